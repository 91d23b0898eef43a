"""Gram matrices of many rows, and their inverses."""

from collections.abc import Sequence

import numpy as np

from hte.arrays import NEGLIGIBLE, Array

__all__: list[str] = []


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


def pseudo_inverse(gram: Array) -> Array:
    """The inverse of a Gram matrix on the directions in which the data vary.

    numpy's ``pinv`` does the same, but makes a bootstrap a tenth slower.
    """
    values, vectors = np.linalg.eigh(gram)
    keep = values > NEGLIGIBLE * values.max(initial=0)
    return (vectors[:, keep] / values[keep]) @ vectors[:, keep].T
