"""Descriptive statistics of weighted rows: sums, counts, quantiles, ranks, winsorising limits."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from hte.arrays import Array, Codes
from hte.basis import Box

from .rounding import NOISE, tied

__all__: list[str] = []


def sums_by(groups: Codes, values: Array, weights: Array | None = None) -> Array:
    """The weighted sums of ``values`` (rows, ...) within the ``groups`` (rows,): (groups, ...)."""
    weights = np.ones(len(groups)) if weights is None else weights
    if values.ndim == 1:
        return np.bincount(groups, weights * values).astype(float)
    rows = np.arange(len(groups) + 1)  # A column for each row, with one entry in each.
    return sparse.csc_array((weights, groups, rows), (groups.max() + 1, len(groups))) @ values


def effective_size(weights: Array) -> float:
    """Kish's (sum w)^2 / sum w^2: how many equally weighted rows give as precise a mean."""
    return float(weights.sum() ** 2 / (weights @ weights))


def constant_within(values: np.ndarray, groups: Codes, tolerance: float = 0) -> bool:
    """Whether the ``values`` (rows,) are constant within each of the ``groups`` (rows,)."""
    one_from_each = np.zeros(groups.max() + 1)
    one_from_each[groups] = values
    return bool((np.abs(values - one_from_each[groups]) <= tolerance).all())


def count_distinct(values: Array, enough: int) -> int:
    """The number of distinct values, or ``enough`` if there are at least that many.

    The first 200 rows are counted first, since they usually have ``enough`` distinct values.
    """
    if len(np.unique(values[:200])) >= enough:
        return enough
    return min(len(np.unique(values)), enough)


def quantiles(values: Array, shares: ArrayLike, weights: Array) -> Array:
    """The weighted quantiles of ``values`` at the given ``shares``, for positive ``weights``.

    Each quantile is the least value that has at least that share of the total weight at or below
    it. With equal weights, the cumulative share can equal a requested share exactly, and the lower
    value is then returned. For example, the median of 1, 2, 3 and 4 is 2.
    """
    return np.quantile(
        values, np.multiply(shares, 1 - NOISE), weights=weights, method="inverted_cdf"
    )


def mid_ranks(places: Codes, weights: Array | None = None) -> Array:
    """Each row's weighted mid-rank, as a share of the total weight. All arrays are (rows,).

    ``places`` numbers the distinct values in increasing order. A row's mid-rank is the share of the
    weight in lower places, plus half the share in the row's own place. Negative weights could give
    a higher place a lower mid-rank, so the places' mid-ranks are sorted.
    """
    masses = np.bincount(places, weights)
    return (np.sort(np.cumsum(masses) - masses / 2) / masses.sum())[places]


def winsor_limits(values: Array, weights: Array | None = None) -> tuple[float, float]:
    """The winsorising limits q10 - 1.5 (q90 - q10) and q90 + 1.5 (q90 - q10).

    This is Tukey's rule for outliers, with the deciles q10 and q90 in place of the quartiles. For
    normal data the limits lie about five standard deviations from the mean.

    If either decile falls on a mass point, both are replaced by the unweighted deciles of the
    distinct values. In looking for a mass point, a row of weight w counts as w rows. So with
    unequal weights the deciles of the distinct values are the ones usually used.
    """
    low, high = trimmed_range(values, 0.1, weights)
    on_a_decile = (values == low) | (values == high)
    rows = np.count_nonzero(on_a_decile) if weights is None else weights[on_a_decile].sum()
    one_row_on_each = tied(rows, 2)
    if not one_row_on_each:
        low, high = trimmed_range(np.unique(values), 0.1)
    return low - 1.5 * (high - low), high + 1.5 * (high - low)


def trimmed_range(values: Array, share: float, weights: Array | None = None) -> tuple[float, float]:
    """The least and greatest value once this ``share`` is cut from each end."""
    if weights is not None:
        return float(quantiles(values, share, weights)), -float(quantiles(-values, share, weights))
    trimmed = int(share * (len(values) - 1))
    partly_sorted = np.partition(values, trimmed)
    low = float(partly_sorted[trimmed])
    partly_sorted.partition(-1 - trimmed)  # two selections are far quicker than one of two ranks
    return low, float(partly_sorted[-1 - trimmed])


def winsorised_box(values: Array, weights: Array | None = None) -> Box:
    """The box around the values, narrowed where it extends past the winsorising limits."""
    low, high = winsor_limits(values, weights)
    whole = Box.around(values)
    return Box(max(low, whole.low), min(high, whole.high))
