"""Gram matrices of many rows, and their inverses."""

from collections.abc import Iterator, Sequence

import numpy as np

from hte.arrays import NEGLIGIBLE, Array

__all__: list[str] = []

Columns = Sequence[Array]  # X (rows, k) as a list of its columns, so that it is never formed whole


def row_chunks(n: int, size: int = 8192) -> list[slice]:
    """Slices that split ``n`` rows into chunks whose temporary arrays fit the processor's cache."""
    return [slice(start, start + size) for start in range(0, n, size)]


def transposed_chunks(columns: Columns, n: int) -> Iterator[tuple[slice, Array]]:
    """Yield each chunk of the ``n`` rows of X, as a slice and the matching part (k, rows) of X'."""
    for rows in row_chunks(n):
        yield rows, np.array([c[rows] for c in columns]).reshape(len(columns), len(range(n)[rows]))


def weighted_gram(columns: Array | Columns, weights: Array, centred: bool = False) -> Array:
    """X' diag(weights) X, of shape (k, k), without copying all of X at once.

    ``columns`` is X (rows, k), or a list of its k columns. If ``centred`` is true, each column's
    weighted mean is subtracted first. Weights that sum to one then give the covariance matrix.
    """
    variables = list(columns.T) if isinstance(columns, np.ndarray) else columns
    means = np.array([[weights @ v] for v in variables]) / weights.sum() if centred else 0
    total = np.zeros((len(variables),) * 2)
    for rows, chunk in transposed_chunks(variables, len(weights)):
        scaled = (chunk - means) * np.sqrt(weights[rows])
        total += scaled @ scaled.T
    return total


def pseudo_inverse(gram: Array) -> Array:
    """The inverse of a Gram matrix on the directions in which the data vary.

    numpy's ``pinv`` does the same, but makes a bootstrap a tenth slower.
    """
    values, vectors = np.linalg.eigh(gram)
    keep = values > NEGLIGIBLE * values.max(initial=0)
    return (vectors[:, keep] / values[keep]) @ vectors[:, keep].T
