"""The bounds and their intervals as they are reported (:doc:`/book/bounds`).

Both are clipped to the effects that the outcome's limits allow. Unless its shape is stated, each
array here has one entry for each group.
"""

from typing import NamedTuple

import numpy as np

from hte.arrays import Array, Mask
from hte.parallel import progress

from ..rounding import NOISE
from ..weighting.variance import critical_value
from .bounds import End
from .estimator import GroupEstimator
from .groups import Groups, Partition

__all__: list[str] = []


class Interval(NamedTuple):
    lower: Array
    upper: Array


def possible_effects(partition: Partition) -> Interval:
    """Return the least and greatest effect that the outcome's limits allow in each group.

    The group's mean of y0 may lie anywhere in the group's range. An infinite limit is replaced by a
    point one range beyond the data: if y runs from 0 to 10, the limits become -10 and 20.
    """
    y = partition.marginals.y
    limits = partition.marginals.data.limits
    least_y1 = limits.low if np.isfinite(limits.low) else y.min() - np.ptp(y)
    greatest_y1 = limits.high if np.isfinite(limits.high) else y.max() + np.ptp(y)
    return Interval(least_y1 - partition.greatest_y0, greatest_y1 - partition.least_y0)


def identified_set(estimator: GroupEstimator) -> Interval:
    """Return the two bounds in order, clipped so that the mean of y1 is within its limits."""
    partition = estimator.partition
    # Sampling error can put the lower bound above the upper, so sort the two.
    ordered = np.sort([bound.estimate for bound in estimator.bounds], axis=0)
    mean_y1 = estimator.marginals.y1_limits.clip(ordered + partition.mean_y0)
    bounds = mean_y1 - partition.mean_y0
    return Interval(*np.where(np.isnan(bounds), possible_effects(partition), bounds))


def bounds_interval(estimator: GroupEstimator, level: float) -> Interval:
    """Return a confidence interval that covers both bounds, and therefore the effect.

    It runs from the least to the greatest end of the two bounds' own intervals.
    """
    t = critical_value(estimator.marginals.degrees_of_freedom, level)
    lower, upper = np.swapaxes([bound.interval(t) for bound in estimator.bounds], 0, 1)
    union = Interval(lower.min(axis=0), upper.max(axis=0))
    interval = restrict(estimator.partition, union, holding=identified_set(estimator))
    interval.lower[0] += estimator.marginals.open_ends[0]
    interval.upper[-1] += estimator.marginals.open_ends[1]
    return interval


def within_bounds(
    estimator: GroupEstimator, estimate: Array, interval: Interval
) -> tuple[Array, Interval]:
    """Clip an ``estimate`` to the bounds, and its ``interval`` to the possible effects."""
    estimate = np.clip(estimate, *identified_set(estimator))
    return estimate, restrict(estimator.partition, interval, holding=Interval(estimate, estimate))


def restrict(partition: Partition, interval: Interval, holding: Interval) -> Interval:
    """Clip ``interval`` to the possible effects, then widen it if needed to contain ``holding``.

    ``holding`` is the range of the reported estimates. A group that may be empty gets the whole
    range of possible effects.
    """
    possible = possible_effects(partition)
    lower, upper = np.where(partition.may_be_empty, possible, np.clip(interval, *possible))
    return Interval(np.fmin(lower, holding.lower), np.fmax(upper, holding.upper))


class Merged(NamedTuple):
    """Bounds on the mean of y1 when the groups are merged into two, on either side of one cut.

    ``mean_y1`` (2,) has the lower bound for the units at or below the cut, and the upper bound for
    the units above it. With no cut, both bounds are for the whole population.
    """

    mean_y1: Array
    influence: Array
    may_be_empty: Mask


def monotone_bounds(estimator: GroupEstimator, level: float) -> tuple[Interval, Interval]:
    """Return the bounds and their confidence intervals, assuming that E[y1 | y0] never falls.

    A group a < y0 <= b has the highest y0 among the units with y0 <= b, and the lowest y0 among the
    units with y0 > a. So the assumption gives::

        E[y1 | y0 <= b]  <=  E[y1 | a < y0 <= b]  <=  E[y1 | y0 > a]

    Each outer term is the mean of y1 in a merged group, which has valid bounds under any outcome
    model. The bounds that follow are intersected with the plain bounds, and their intervals with
    the plain intervals. If a group's two intervals do not overlap, the data contradict the
    assumption, and both results are NaN for that group.
    """
    plain = identified_set(estimator)
    plain_interval = bounds_interval(estimator, level)

    halves = [
        _merged(estimator, slice(k, k + 1))
        for k in progress(range(len(estimator.partition.groups) - 1))
    ]
    whole = _merged(estimator, slice(0))
    floors, floor_margins = _implied(estimator, [*halves, whole], end=0, level=level)
    ceilings, ceiling_margins = _implied(estimator, [whole, *halves], end=-1, level=level)

    lower = np.fmax(plain_interval.lower, floors - floor_margins)
    upper = np.fmin(plain_interval.upper, ceilings + ceiling_margins)
    contradicted = lower > upper + NOISE * estimator.marginals.y_spread
    low = np.fmin(np.fmax(plain.lower, floors), plain.upper)
    high = np.fmax(np.fmin(plain.upper, ceilings), plain.lower)
    # If sampling error puts low above high, set both to their midpoint.
    middle = (low + high) / 2
    low, high = np.minimum(low, middle), np.maximum(high, middle)
    ends = np.where(contradicted, np.nan, [low, high, np.fmin(lower, low), np.fmax(upper, high)])
    return Interval(*ends[:2]), Interval(*ends[2:])


def _merged(estimator: GroupEstimator, kept: slice) -> Merged:
    """Bound the mean of y1 in the merged groups that remain when one cut, or none, is ``kept``."""
    groups = estimator.partition.groups
    fewer = Groups(groups.cuts[kept], groups.estimated[kept])
    merged = estimator.regrouped(fewer)
    ends: list[list[End]] = [["lower", "upper"]] if len(fewer) == 2 else [["lower"], ["upper"]]
    bounds = [merged.mean_y1(scores) for scores in merged.scores_for_bounds(ends)]
    estimate = np.concatenate([bound.estimate for bound in bounds])
    influence = np.hstack([bound.influence for bound in bounds])
    return Merged(estimate, influence, merged.partition.may_be_empty)


def _implied(
    estimator: GroupEstimator, merged: list[Merged], end: int, level: float
) -> tuple[Array, Array]:
    """Return the bound (groups,) on each effect that monotonicity implies, and its margin of error.

    The bound is the ``merged`` group's bound on the mean of y1, minus the group's own mean of y0.
    It is NaN if either group may be empty. ``end`` is 0 for the lower bounds, and -1 for the upper.
    """
    bounds = -estimator.mean_y0.estimate
    influence = -estimator.mean_y0.influence
    doubtful = estimator.partition.may_be_empty.copy()
    for group, wider in enumerate(merged):
        bounds[group] += wider.mean_y1[end]
        influence[:, group] += wider.influence[:, end]
        doubtful[group] |= wider.may_be_empty[end]
    margins = estimator.marginals.half_width(influence, level, estimator.mean_y0.unseen)
    return np.where(doubtful, np.nan, bounds), margins + abs(estimator.marginals.open_ends[end])
