"""Bounds on the average treatment effect (ATE) when people chose their treatment.

They are the bounds on a group's effect, for a single group that contains everyone
(:doc:`/book/range`).
"""

from dataclasses import dataclass

import numpy as np

from hte.arrays import Array

from ..learning.supplied import LearnerOptions
from ..weighting import wald
from .everyone import EveryoneEstimator, EveryoneMarginals
from .groups import Groups
from .intervals import bounds_interval
from .outcome import OutcomeModel, fit_outcome_model

__all__: list[str] = []


@dataclass(frozen=True, eq=False)
class AteRange:
    """The lower and upper bounds on the ATE, with their sampling error.

    ``estimates`` (2,) are the two bounds before any clipping, and ``influence`` (PSUs, 2) is their
    influence. ``possible`` (2,) is the range of ATEs that the outcome's limits allow. ``interval``
    (2,) is a 95% confidence interval that covers both bounds.
    """

    estimates: Array
    influence: Array
    possible: Array
    interval: Array
    notes: list[str]

    def ends(self, extra_copies: Array | None = None) -> tuple[float, float]:
        """Return the two bounds, in order and clipped to the ``possible`` range.

        With ``extra_copies`` (PSUs,), return a first-order approximation to the bounds in a
        bootstrap resample that has that many extra copies of each PSU.
        """
        shift = 0 if extra_copies is None else extra_copies @ self.influence
        low, high = np.clip(np.sort(self.estimates + shift), *self.possible)
        return float(low), float(high)


def ate_range(marginals: EveryoneMarginals, model: OutcomeModel | None = None) -> AteRange:
    """Estimate the bounds on the ATE. If no outcome ``model`` is given, fit one."""
    one_group = Groups.fixed(np.zeros(0))
    model = model or fit_outcome_model(marginals, one_group.cuts, LearnerOptions())
    estimator = EveryoneEstimator(marginals, model, one_group)
    estimates = np.concatenate([bound.estimate for bound in estimator.bounds])
    influence = np.hstack([bound.influence for bound in estimator.bounds])
    possible = _possible_ates(marginals)
    ends = np.clip(estimates, *possible)
    lower, upper = bounds_interval(estimator, 0.95)
    interval = np.array([min(lower.item(), *ends), max(upper.item(), *ends)])
    return AteRange(estimates, influence, possible, interval, marginals.overlap_notes)


def _possible_ates(marginals: EveryoneMarginals) -> Array:
    """Return the least and greatest ATE (2,) that the outcome's limits allow.

    Each is P(z=1) ATT + P(z=0) (y1 - E[y0 | z=0]), with the controls' y1 set to one limit.
    """
    selection = marginals.selection
    study = selection.study
    control_weights = selection.control_weights
    treated_part = (
        selection.treated_weights.sum() * wald.overall(study, marginals.arms).ratio.item()
    )
    limits = np.array([study.limits.low, study.limits.high])
    return treated_part - control_weights @ study.y0 + control_weights.sum() * limits
