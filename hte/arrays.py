"""The array types, and the sums and counts that every stage shares."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

__all__: list[str] = []

Array = NDArray[np.float64]
Codes = NDArray[np.intp]
Mask = NDArray[np.bool_]

NEGLIGIBLE = 1e-12  # eigenvalues below this share of the largest are rounding error


def row_chunks(n: int, size: int = 8192) -> list[slice]:
    """Runs of rows short enough for their temporary arrays to stay in the processor's cache."""
    return [slice(start, start + size) for start in range(0, n, size)]


def weighted_gram(columns: Array | Sequence[Array], weights: Array, centred: bool = False) -> Array:
    """X' diag(weights) X, of shape (k, k), without copying all of X at once.

    ``columns`` is X (rows, k), or a list of its k columns. ``centred`` first takes its weighted
    mean from each, so weights that sum to one give the covariance matrix.
    """
    variables = columns.T if isinstance(columns, np.ndarray) else columns
    means = np.array([[weights @ v] for v in variables]) / weights.sum() if centred else None
    total = np.zeros((len(variables),) * 2)
    for rows in row_chunks(len(weights)):
        if isinstance(variables, np.ndarray):
            chunk = variables[:, rows]
        else:
            chunk = np.array([v[rows] for v in variables])
        chunk = (chunk if means is None else chunk - means) * np.sqrt(weights[rows])
        total += chunk @ chunk.T
    return total


def combine(columns: Sequence[Array], coefficients: Array) -> Array:
    """X @ coefficients, where X (rows, k) is given as a list of columns and is never formed."""
    chunks = row_chunks(len(columns[0]))
    return np.concatenate(
        [np.array([v[rows] for v in columns]).T @ coefficients for rows in chunks]
    )


def effective_size(weights: Array) -> float:
    """Kish's (sum w)^2 / sum w^2: how many equally weighted rows give as precise a mean."""
    return float(weights.sum() ** 2 / (weights @ weights))


def pseudo_inverse(gram: Array) -> Array:
    """The inverse of a Gram matrix on the directions in which the data vary."""
    values, vectors = np.linalg.eigh(gram)
    keep = values > NEGLIGIBLE * values.max(initial=0)
    return (vectors[:, keep] / values[keep]) @ vectors[:, keep].T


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
