"""How a column's values are spread: where its outliers begin, and how many distinct ones it has."""

import numpy as np

from ..arrays import Array
from ..basis import Box

__all__: list[str] = []


def fences(values: Array) -> tuple[float, float]:
    """Limits past which a value counts as an outlier.

    They lie 1.5 times the distance between the first and last decile beyond those deciles:
    about five standard deviations from the mean for normal data. If a decile falls on a mass
    point, every distinct value counts once.
    """
    low, high = trimmed_range(values, 0.1)
    if np.count_nonzero((values == low) | (values == high)) > 2:
        low, high = trimmed_range(np.unique(values), 0.1)
    return low - 1.5 * (high - low), high + 1.5 * (high - low)


def trimmed_range(values: Array, share: float) -> tuple[float, float]:
    """The least and greatest value once this ``share`` is cut from each end."""
    cut = int(share * (len(values) - 1))
    partly_sorted = np.partition(values, cut)
    low = float(partly_sorted[cut])
    partly_sorted.partition(-1 - cut)  # two selections are far quicker than one of two ranks
    return low, float(partly_sorted[-1 - cut])


def fenced_box(values: Array) -> Box:
    """The box around the values, cut back to the fences."""
    (low, high), whole = fences(values), Box.around(values)
    return Box(max(low, whole.low), min(high, whole.high))


def count_distinct(values: Array, enough: int) -> int:
    """The number of distinct values, up to ``enough``. The first rows usually settle it."""
    if len(np.unique(values[:200])) >= enough:
        return enough
    return min(len(np.unique(values)), enough)
