"""The bounds and their intervals as they are reported (:doc:`/book/bounds`).

They keep within what the outcome's limits allow. Every array here has one entry for each group.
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
    """The effects that the limits allow, wherever in its group the mean of y0 lies.

    In place of an infinite limit stands a point as far beyond the data as they are wide.
    """
    y = partition.marginals.y
    limits = partition.marginals.data.limits
    least_y1 = limits.low if np.isfinite(limits.low) else y.min() - np.ptp(y)
    greatest_y1 = limits.high if np.isfinite(limits.high) else y.max() + np.ptp(y)
    return Interval(least_y1 - partition.greatest_y0, greatest_y1 - partition.least_y0)


def identified_set(estimator: GroupEstimator) -> Interval:
    """The two bounds, in order, each with a mean y1 that is within the limits."""
    partition = estimator.partition
    ordered = np.sort(
        [bound.estimate for bound in estimator.bounds], axis=0
    )  # Noise can cross them.
    mean_y1 = estimator.marginals.data.limits.clip(ordered + partition.mean_y0)
    bounds = mean_y1 - partition.mean_y0
    return Interval(*np.where(np.isnan(bounds), possible_effects(partition), bounds))


def bounds_interval(estimator: GroupEstimator, level: float) -> Interval:
    """An interval that holds both bounds, and so the effect: the union of their own intervals."""
    t = critical_value(estimator.marginals.degrees_of_freedom, level)
    lower, upper = np.swapaxes([bound.interval(t) for bound in estimator.bounds], 0, 1)
    union = Interval(lower.min(axis=0), upper.max(axis=0))
    return restrict(estimator.partition, union, holding=identified_set(estimator))


def within_bounds(
    estimator: GroupEstimator, estimate: Array, interval: Interval
) -> tuple[Array, Interval]:
    """An ``estimate`` under some coupling, held within the bounds; and its restricted interval."""
    estimate = np.clip(estimate, *identified_set(estimator))
    return estimate, restrict(estimator.partition, interval, holding=Interval(estimate, estimate))


def restrict(partition: Partition, interval: Interval, holding: Interval) -> Interval:
    """The ``interval`` cut back to what is possible, but still ``holding`` the reported estimates.

    A group that may be empty gets all that is possible.
    """
    possible = possible_effects(partition)
    lower, upper = np.where(partition.may_be_empty, possible, np.clip(interval, *possible))
    return Interval(np.fmin(lower, holding.lower), np.fmax(upper, holding.upper))


class Merged(NamedTuple):
    """Bounds on the ``mean_y1`` (2,): the lower for those up to a cut, the upper for those above.

    With no cut, both are for everyone.
    """

    mean_y1: Array
    influence: Array
    may_be_empty: Mask


def monotone_bounds(estimator: GroupEstimator, level: float) -> tuple[Interval, Interval]:
    """The merged groups' bounds intersected with the plain ones; and likewise their intervals.

    They hold if E[y1 | y0] never falls as y0 rises. A group a < y0 <= b is then the top of all
    those up to b, and the bottom of all those above a::

        E[y1 | y0 <= b]  <=  E[y1 | a < y0 <= b]  <=  E[y1 | y0 > a]

    Each outer term is a merged group's mean of y1, which has bounds under any outcome model.
    Both results are NaN for a group whose intervals do not meet: the data contradict that order.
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
    middle = (low + high) / 2  # Noise can cross the two, which then meet.
    low, high = np.minimum(low, middle), np.maximum(high, middle)
    ends = np.where(contradicted, np.nan, [low, high, np.fmin(lower, low), np.fmax(upper, high)])
    return Interval(*ends[:2]), Interval(*ends[2:])


def _merged(estimator: GroupEstimator, kept: slice) -> Merged:
    """The groups that are left if only these cuts are ``kept``, which are one or none."""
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
    """The bound (groups,) that each group takes from its ``merged`` one, and its margin of error.

    It is the merged group's bound on y1 less the group's own mean of y0, or NaN if either may be
    empty. ``end`` is 0 for the lower bounds, and -1 for the upper.
    """
    bounds = -estimator.mean_y0.estimate
    influence = -estimator.mean_y0.influence
    doubtful = estimator.partition.may_be_empty.copy()
    for group, wider in enumerate(merged):
        bounds[group] += wider.mean_y1[end]
        influence[:, group] += wider.influence[:, end]
        doubtful[group] |= wider.may_be_empty[end]
    return np.where(doubtful, np.nan, bounds), estimator.marginals.half_width(influence, level)
