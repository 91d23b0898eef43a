"""The sums and counts that every stage shares."""

import numpy as np
from scipy import sparse

from hte.arrays import Array, Codes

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
    """Whether each of the ``groups`` (rows,) has only one of the ``values`` (rows,)."""
    one_from_each = np.zeros(groups.max() + 1)
    one_from_each[groups] = values
    return bool((np.abs(values - one_from_each[groups]) <= tolerance).all())


def count_distinct(values: Array, enough: int) -> int:
    """The number of distinct values, up to ``enough``. The first rows usually settle it."""
    if len(np.unique(values[:200])) >= enough:
        return enough
    return min(len(np.unique(values)), enough)
