"""The array types, and the weighted sums that every stage shares."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

__all__: list[str] = []

Array = NDArray[np.float64]
Codes = NDArray[np.intp]
Mask = NDArray[np.bool_]

NEGLIGIBLE = 1e-12  # eigenvalues below this share of the largest are rounding error


def row_blocks(n: int, size: int = 8192) -> list[slice]:
    """Runs of rows short enough for their temporary arrays to stay in the processor's cache."""
    return [slice(start, start + size) for start in range(0, n, size)]


def weighted_gram(columns: Array | Sequence[Array], weights: Array, centred: bool = False) -> Array:
    """The weighted sum of products of each pair of columns, without copying them all at once.

    ``columns`` is a matrix or a list of separate columns. ``centred`` first takes its weighted
    mean from each, so weights that sum to one give the covariance matrix.
    """
    variables = columns.T if isinstance(columns, np.ndarray) else columns
    means = np.array([[weights @ v] for v in variables]) / weights.sum() if centred else None
    total = np.zeros((len(variables),) * 2)
    for rows in row_blocks(len(weights)):
        if isinstance(variables, np.ndarray):
            block = variables[:, rows]
        else:
            block = np.array([v[rows] for v in variables])
        block = (block if means is None else block - means) * np.sqrt(weights[rows])
        total += block @ block.T
    return total


def combine(columns: Sequence[Array], coefficients: Array) -> Array:
    """The matrix of these separate columns times ``coefficients``, without forming it whole."""
    blocks = row_blocks(len(columns[0]))
    return np.concatenate(
        [np.array([v[rows] for v in columns]).T @ coefficients for rows in blocks]
    )


def effective_size(weights: Array) -> float:
    """How many equally weighted rows would give a mean as precise as these weights do."""
    return float(weights.sum() ** 2 / (weights @ weights))


def pseudo_inverse(gram: Array) -> Array:
    """The inverse of a Gram matrix on the directions in which the data vary."""
    values, vectors = np.linalg.eigh(gram)
    keep = values > NEGLIGIBLE * values.max(initial=0)
    return (vectors[:, keep] / values[keep]) @ vectors[:, keep].T
