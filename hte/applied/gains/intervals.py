"""Effects and their intervals as they are reported: within what the outcome's limits allow.

Every array here has one entry for each group.
"""

from typing import NamedTuple

import numpy as np

from hte.arrays import Array

from .estimator import GroupEstimator
from .groups import Partition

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
    estimates = np.array([bound.estimate for bound in estimator.bounds])
    half_widths = [estimator.marginals.half_width(b.influence, level) for b in estimator.bounds]
    union = Interval((estimates - half_widths).min(axis=0), (estimates + half_widths).max(axis=0))
    return restrict(estimator.partition, union, holding=identified_set(estimator))


def at_correlation(
    estimator: GroupEstimator, correlation: float, level: float
) -> tuple[Array, Interval]:
    """The effects at a stated correlation, and their interval."""
    estimate, influence = estimator.at(correlation)
    half_width = estimator.marginals.half_width(influence, level)
    return within_bounds(
        estimator, estimate, Interval(estimate - half_width, estimate + half_width)
    )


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
