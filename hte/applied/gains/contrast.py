"""Comparing groups: a contrast, and the correlation at which the lowest group's lead ends.

See :doc:`/book/targeting` and :doc:`/book/correlation`.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtr, chdtri

from hte.arrays import NEGLIGIBLE, Array, Mask
from hte.errors import InputError, check_integer

from ..weighting.variance import UNKNOWN, Estimate, critical_value, std_error
from .estimator import Effects, GroupEstimator
from .intervals import identified_set
from .scores import Scores

__all__: list[str] = []

SIGNS = np.array([1.0, -1.0])
COARSE = 0.25  # a step between neighbouring outcomes, in standard deviations, that makes a kink
KINK_DIRECTIONS = 4  # Scheffe's degrees of freedom: a cautious choice, and not derived
TOLERANCE = 1e-3  # in the correlation


def check_sets(of: Any, minus: Any, count: int, kind: str) -> Mask:
    """Which of ``count`` groups are in each of the user's two sets: (2, groups)."""
    if count < 2:
        raise InputError(
            f"There is only one group of {kind}, so none to compare. Ask for more groups."
        )
    sets = np.zeros((2, count), dtype=bool)
    for members, name, given in zip(sets, ("of", "minus"), (of, minus), strict=True):
        label = f"There are {count} groups of {kind}, so each group in {name}="
        for group in given if np.iterable(given) else [given]:
            members[check_integer(label, group, -count, count - 1)] = True
    if not sets.any(axis=1).all() or sets.all(axis=0).any():
        raise InputError(
            f"of={of!r} and minus={minus!r} must each name a group of {kind}, and share none. "
            "For halves of four groups, use of=[2, 3], minus=[0, 1]."
        )
    return sets


def coefficients(sets: Mask, shares: Array) -> Array:
    """Each group's part (groups,) in the difference of the two ``sets``' mean effects."""
    parts = sets * np.maximum(shares, NEGLIGIBLE)  # An empty group must not drop out unnoticed.
    return SIGNS @ (parts / parts.sum(axis=1, keepdims=True))


def actual_contrast(
    estimator: GroupEstimator, correlation: float, sets: Mask, level: float
) -> Estimate:
    """For two ``sets`` (2, groups) of actual y0. NaN if one of their groups may be empty.

    The estimate is made of the effects as ``at`` reports them, within their bounds. As there, the
    interval is centred on the effects before those limits, which would bias it at the edge.
    """
    partition = estimator.partition
    used = sets.any(axis=0)
    if partition.may_be_empty[used].any():
        return UNKNOWN
    scores = estimator.scores_at(correlation)
    found = _difference(estimator, scores, correlation, sets, level)
    by_group = partition.per_member(scores.gain @ estimator.marginals.weights)
    by_group = np.clip(by_group, *identified_set(estimator))
    reported = float(coefficients(sets, partition.shares)[used] @ by_group[used])
    return Estimate(
        reported, found.std_error, min(found.lower, reported), max(found.upper, reported)
    )


def _difference(
    estimator: GroupEstimator, scores: Scores, correlation: float, sets: Mask, level: float
) -> Estimate:
    """The first set's effect less the second's, before any limits."""
    marginals = estimator.marginals
    pooled = estimator.effects(scores, sets)
    influence = pooled.influence @ SIGNS * marginals.arms.leverage_factor
    # An error in the difference is shared between the two sets in proportion to their variances.
    variances = std_error(pooled.influence) ** 2 + np.finfo(float).tiny
    of_share = pooled.of_share @ (variances / variances.sum())
    if correlation == 1 and _has_kink(estimator):
        level = float(chdtr(1, chdtri(KINK_DIRECTIONS, 1 - level)))
    difference = Effects(SIGNS @ pooled.estimate, influence, of_share)
    ends = difference.interval(critical_value(marginals.degrees_of_freedom, level))
    return Estimate(*map(float, (difference.estimate, std_error(influence), *ends)))


def _has_kink(estimator: GroupEstimator) -> bool:
    """Whether the outcome is coarse at some cut, and the outcome model uses covariates.

    With ranks kept, any gap between the two distributions at such a cut, of either sign, raises the
    lower group's effect. The estimate is then far from normal, and even when cross-fitted it is too
    often clearly negative. So the interval is widened, by Scheffe's rule.
    """
    partition = estimator.partition
    steps = partition.least_y0[1:] - partition.greatest_y0[:-1]
    return estimator.model.has_covariates and bool(
        (steps > COARSE * partition.marginals.y.std()).any()
    )


def breakdown(estimator: GroupEstimator, level: float) -> tuple[float, float]:
    """The roots in rho of the lead, and of its one-sided lower confidence limit at this ``level``.

    The lead is the lowest group's effect less the highest's. It falls as rho rises. The effects
    are taken before any limits. The second root is NaN if either group may be empty.
    """
    rounding = NEGLIGIBLE * estimator.marginals.y_spread  # A lead of no more than this is no lead.
    outer = estimator.regrouped(estimator.partition.groups.outer())  # fewer groups to score

    @cache
    def lead(correlation: float) -> Estimate:
        scorer = estimator if correlation == 1 else outer  # Its scores at 1 are kept.
        sets = np.eye(len(scorer.partition.groups), dtype=bool)[[0, -1]]
        return _difference(scorer, scorer.scores_at(correlation), correlation, sets, 2 * level - 1)

    estimated = _last_positive(lambda correlation: lead(correlation).estimate - rounding)
    if estimator.partition.may_be_empty[[0, -1]].any():
        return estimated, np.nan
    confident = _last_positive(lambda correlation: lead(correlation).lower - rounding)
    return estimated, float(np.minimum(confident, estimated))


def _last_positive(lead: Callable[[float], float]) -> float:
    """Where a falling function reaches zero. NaN if it is never positive, and 1 if always."""
    if lead(1.0) > 0:
        return 1.0
    if not lead(-1.0) > 0:
        return np.nan
    return min(float(brentq(lead, -1.0, 1.0, xtol=TOLERANCE)), 1 - TOLERANCE)
