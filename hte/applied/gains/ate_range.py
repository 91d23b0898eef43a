"""Bounds on the average treatment effect (ATE) when people chose their treatment.

They are the bounds on a group's effect, for a single group that contains everyone
(:doc:`/book/range`). Those give every control a y1 between the least and the greatest seen. So the
ATE is also above a *floor*, at which every control has the least, and below a *ceiling*. These two
need no logit, and they keep the range possible when the logit rests on a handful of units.
"""

from dataclasses import dataclass

import numpy as np

from hte.arrays import Array

from ..learning.supplied import LearnerOptions
from ..weighting import wald
from ..weighting.selection import SelectionModel
from .everyone import EveryoneEstimator, EveryoneMarginals
from .groups import Groups
from .outcome import OutcomeModel, fit_outcome_model

__all__: list[str] = []


@dataclass(frozen=True, eq=False)
class AteRange:
    """The lower and upper bounds on the ATE, with their sampling error.

    ``estimates`` (4,) are the two bounds before any clipping, the floor and the ceiling.
    ``influence`` (PSUs, 4) is their influence. ``interval`` (2,) is a 95% confidence interval that
    covers both bounds, and ``atu_interval`` is the same for the average effect on the untreated.
    ``open_ends`` and ``notes`` are as in :class:`EveryoneMarginals`.
    """

    estimates: Array
    influence: Array
    interval: Array
    atu_interval: Array
    open_ends: Array
    notes: list[str]

    def ends(self, extra_copies: Array | None = None) -> tuple[float, float]:
        """Return the two bounds, in order and clipped to the floor and the ceiling.

        With ``extra_copies`` (PSUs,), return a first-order approximation to the bounds in a
        bootstrap resample that has that many extra copies of each PSU.
        """
        shifted = self.estimates + (0 if extra_copies is None else extra_copies @ self.influence)
        low, high = np.clip(np.sort(shifted[:2]), *shifted[2:])
        return float(low), float(high)


def ate_range(marginals: EveryoneMarginals, model: OutcomeModel | None = None) -> AteRange:
    """Estimate the bounds on the ATE. If no outcome ``model`` is given, fit one."""
    selection = marginals.selection
    y0, y1 = selection.study.y0, selection.study.y1
    one_group = Groups.fixed(np.zeros(0))
    model = model or fit_outcome_model(marginals, one_group.cuts, LearnerOptions())
    bounds = EveryoneEstimator(marginals, model, one_group).bounds

    extreme_gains = np.array([y1.min(), y1.max()]) - y0[:, None]
    extreme_ates = treated_part(selection) + selection.control_weights @ extreme_gains
    estimates = np.concatenate([*(bound.estimate for bound in bounds), extreme_ates])
    influence = np.hstack([*(b.influence for b in bounds), _influence(selection, extreme_gains)])

    # The ATU's error is what is left of the ATE's, once the error with the ATU held fixed is out.
    atus = to_atu(selection, estimates)
    with_atu_fixed = _influence(selection, np.tile(atus, (len(y0), 1)))
    atu_influence = (influence - with_atu_fixed) / selection.control_weights.sum()
    return AteRange(
        estimates,
        influence,
        _interval(marginals, estimates, influence),
        _interval(marginals, atus, atu_influence),
        marginals.open_ends,
        marginals.overlap_notes,
    )


def treated_part(selection: SelectionModel) -> float:
    """P(z=1) ATT, which is the treated units' part of the ATE."""
    att = wald.overall(selection.study, selection.arms).ratio.item()
    return selection.treated_weights.sum() * att


def to_atu(selection: SelectionModel, ates: Array) -> Array:
    """The ATU that goes with each of the ``ates``: (ATE - P(z=1) ATT) / P(z=0)."""
    return (ates - treated_part(selection)) / selection.control_weights.sum()


def _influence(selection: SelectionModel, gains: Array) -> Array:
    """The influence (PSUs, k) on the ATE, if the controls were known to have ``gains`` (n0, k).

    That ATE is E[y] - E[y0] + E[(1 - z) gain].
    """
    study = selection.study
    centred = study.y - study.y.mean()
    scores = np.tile(np.where(study.first_arm, centred, -centred)[:, None], gains.shape[1])
    scores[study.control_rows] += gains
    return selection.arms.influence(scores)


def _interval(marginals: EveryoneMarginals, estimates: Array, influence: Array) -> Array:
    """The union (2,) of the bounds' 95% intervals, cut off at those of the floor and ceiling."""
    margins = marginals.half_width(influence, 0.95)
    bounds = np.clip(estimates[:2], *estimates[2:])
    lower = max(np.min(bounds - margins[:2]), estimates[2] - margins[2])
    upper = min(np.max(bounds + margins[:2]), estimates[3] + margins[3])
    return np.array([lower, upper]) + marginals.open_ends
