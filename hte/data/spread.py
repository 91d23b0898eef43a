"""How a column's values are spread: where its outliers begin, and how many distinct ones it has."""

import numpy as np

from ..arrays import Array
from ..basis import Box
from ..rounding import tied

__all__: list[str] = []


def fences(values: Array, weights: Array | None = None) -> tuple[float, float]:
    """Limits past which a value counts as an outlier.

    They lie 1.5 times the distance between the first and last decile beyond those deciles:
    about five standard deviations from the mean for normal data. If a decile falls on a mass
    point, every distinct value counts once. A row counts as many rows as its weight.
    """
    low, high = trimmed_range(values, 0.1, weights)
    deciles = (values == low) | (values == high)
    if not tied(np.count_nonzero(deciles) if weights is None else weights[deciles].sum(), 2):
        low, high = trimmed_range(np.unique(values), 0.1)
    return low - 1.5 * (high - low), high + 1.5 * (high - low)


def trimmed_range(values: Array, share: float, weights: Array | None = None) -> tuple[float, float]:
    """The least and greatest value once this ``share`` is cut from each end."""
    if weights is not None:
        order = np.argsort(values)
        ends = []
        for rows in (order, order[::-1]):
            total = np.cumsum(weights[rows])
            ends.append(
                float(values[rows[np.searchsorted(total, share * total[-1] * (1 - 1e-12))]])
            )
        return ends[0], ends[1]
    cut = int(share * (len(values) - 1))
    partly_sorted = np.partition(values, cut)
    low = float(partly_sorted[cut])
    partly_sorted.partition(-1 - cut)  # two selections are far quicker than one of two ranks
    return low, float(partly_sorted[-1 - cut])


def fenced_box(values: Array, weights: Array | None = None) -> Box:
    """The box around the values, cut back to the fences."""
    (low, high), whole = fences(values, weights), Box.around(values)
    return Box(max(low, whole.low), min(high, whole.high))


def count_distinct(values: Array, enough: int) -> int:
    """The number of distinct values, up to ``enough``. The first rows usually settle it."""
    if len(np.unique(values[:200])) >= enough:
        return enough
    return min(len(np.unique(values)), enough)
