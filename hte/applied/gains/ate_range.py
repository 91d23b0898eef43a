"""The range of the ATE: the bounds for one group that holds everyone (:doc:`/book/range`)."""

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
    """The two ends' ``estimates`` (2,) before any limits, and their ``influence`` (PSUs, 2).

    The outcome's limits put the ATE within ``possible`` (2,). The 95% ``interval`` (2,) holds the
    whole range.
    """

    estimates: Array
    influence: Array
    possible: Array
    interval: Array
    notes: list[str]

    def ends(self, extra_copies: Array | None = None) -> tuple[float, float]:
        """The ends; or, to first order, those of a resample with ``extra_copies`` (PSUs,)."""
        shift = 0 if extra_copies is None else extra_copies @ self.influence
        low, high = np.clip(np.sort(self.estimates + shift), *self.possible)
        return float(low), float(high)


def ate_range(marginals: EveryoneMarginals, model: OutcomeModel | None = None) -> AteRange:
    """The range, by this outcome ``model`` or by one fitted for the purpose."""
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
    """P(z=1) ATT + P(z=0) (y1 - E[y0 | z=0]), with the controls' y1 at each limit: (2,)."""
    selection = marginals.selection
    study = selection.study
    control_weights = selection.control_weights
    treated_part = (
        selection.treated_weights.sum() * wald.overall(study, marginals.arms).ratio.item()
    )
    limits = np.array([study.limits.low, study.limits.high])
    return treated_part - control_weights @ study.y0 + control_weights.sum() * limits
