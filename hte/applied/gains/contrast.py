"""Contrasts between groups' effects, and the breakdown value.

The breakdown value is the correlation above which the lowest group's effect no longer exceeds the
highest group's. See :doc:`/book/targeting` and :doc:`/book/correlation`.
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

# A contrast is the first set's effect minus the second set's.
SIGNS = np.array([1.0, -1.0])
# The outcome is coarse at a cut if the values of y0 on either side of the cut are more than this
# many standard deviations apart. The estimate is then not normal: see _has_kink.
COARSE = 0.25
# The degrees of freedom in Scheffe's rule, which widens the interval for a coarse outcome. The
# value is a cautious choice, and is not derived from theory.
KINK_DIRECTIONS = 4
# The precision to which the breakdown correlation is found. The summary prints only two decimals.
TOLERANCE = 1e-3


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
            f"of={of!r} and minus={minus!r} must each name a group of {kind}, and share none: no "
            "group may be in both. "
            "For halves of four groups, use of=[2, 3], minus=[0, 1]."
        )
    return sets


def coefficients(sets: Mask, shares: Array) -> Array:
    """Return each group's coefficient (groups,) in the difference of two ``sets``' mean effects."""
    parts = sets * np.maximum(shares, NEGLIGIBLE)  # An empty group must not drop out unnoticed.
    return SIGNS @ (parts / parts.sum(axis=1, keepdims=True))


def actual_contrast(
    estimator: GroupEstimator, correlation: float, sets: Mask, level: float
) -> Estimate:
    """Estimate the difference in effect between two ``sets`` (2, groups) of groups of actual y0.

    The result is NaN if a group in either set may be empty. The estimate uses the effects that
    ``Gains.at`` reports, which are clipped to their bounds. As in ``Gains.at``, the interval is
    centred on the unclipped effects, because clipping biases an effect that lies near a bound.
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
    """Estimate the first set's effect minus the second set's, without clipping either."""
    marginals = estimator.marginals
    pooled = estimator.effects(scores, sets)
    influence = pooled.influence @ SIGNS * marginals.arms.leverage_factor
    # An error in the difference is shared between the two sets in proportion to their variances.
    variances = std_error(pooled.influence) ** 2 + np.finfo(float).tiny
    of_share = pooled.of_share @ (variances / variances.sum())
    if correlation == 1 and _has_kink(estimator):
        level = float(chdtr(1, chdtri(KINK_DIRECTIONS, 1 - level)))
    difference = Effects(SIGNS @ pooled.estimate, influence, of_share, pooled.unseen.sum())
    ends = difference.interval(critical_value(marginals.degrees_of_freedom, level))
    error = np.hypot(std_error(influence), difference.unseen)
    return Estimate(*map(float, (difference.estimate, error, *ends)))


def _has_kink(estimator: GroupEstimator) -> bool:
    """Whether the outcome is coarse at some cut, and the outcome model uses covariates.

    Under rank invariance, any difference between the distributions of y1 and y0 at such a cut
    raises the lower group's effect, whatever the sign of the difference. The contrast thus has a
    kink where the distributions are equal, and its estimate is far from normal. Even with
    cross-fitting, the estimate is significantly negative too often. So the caller widens the
    interval, by Scheffe's rule.
    """
    partition = estimator.partition
    steps = partition.least_y0[1:] - partition.greatest_y0[:-1]
    return estimator.model.has_covariates and bool(
        (steps > COARSE * partition.marginals.y.std()).any()
    )


def breakdown(estimator: GroupEstimator, level: float) -> tuple[float, float]:
    """Return the correlations at which the lead, and its lower confidence limit, reach zero.

    The *lead* is the lowest group's effect minus the highest group's, without clipping either. The
    lead falls as the correlation rises. The confidence limit is one-sided, at this ``level``. The
    second correlation is NaN if either group may be empty.
    """
    # A lead no larger than this is rounding error, and counts as zero.
    rounding = NEGLIGIBLE * estimator.marginals.y_spread
    outer = estimator.regrouped(estimator.partition.groups.outer())  # fewer groups to score

    @cache
    def lead(correlation: float) -> Estimate:
        # At a correlation of 1, use the full estimator, which caches those scores.
        scorer = estimator if correlation == 1 else outer
        sets = np.eye(len(scorer.partition.groups), dtype=bool)[[0, -1]]
        return _difference(scorer, scorer.scores_at(correlation), correlation, sets, 2 * level - 1)

    estimated = _last_positive(lambda correlation: lead(correlation).estimate - rounding)
    if estimator.partition.may_be_empty[[0, -1]].any():
        return estimated, np.nan
    confident = _last_positive(lambda correlation: lead(correlation).lower - rounding)
    return estimated, float(np.minimum(confident, estimated))


def _last_positive(lead: Callable[[float], float]) -> float:
    """Return the correlation, from -1 to 1, at which the decreasing function ``lead`` is zero.

    Return NaN if the function is never positive, and 1 if it is always positive.
    """
    if lead(1.0) > 0:
        return 1.0
    if not lead(-1.0) > 0:
        return np.nan
    return min(float(brentq(lead, -1.0, 1.0, xtol=TOLERANCE)), 1 - TOLERANCE)
