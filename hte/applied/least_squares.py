"""Weighted least squares. Every regression outside ``learning`` has its X'WX and X'Wy from here."""

import numpy as np
import scipy.linalg

from hte.arrays import NEGLIGIBLE, Array, Codes

from .descriptive import sums_by
from .matrices import Columns, pseudo_inverse, transposed_chunks, weighted_gram

__all__ = ["weighted_fit"]


class LeastSquares:
    """Weighted regressions on the ``columns`` X, with positive ``weights`` (rows,).

    If ``strata`` (rows,) are given, each stratum has its own intercept, and X is centred at the
    strata's ``means`` (strata, k). ``gram`` (k, k) is X'WX. ``inverse`` is the pseudo-inverse of
    X'WX, which ignores any direction in which X does not vary.
    """

    def __init__(self, columns: Columns, weights: Array, strata: Codes | None = None) -> None:
        self.columns = columns
        self.weights = weights
        self.strata = strata
        self.gram = weighted_gram(columns, weights)
        if strata is not None:
            self._totals = np.bincount(strata, weights).astype(float)
            sums = [np.bincount(strata, weights * column) for column in columns]
            self.means = (
                np.reshape(sums, (len(columns), len(self._totals))).T / self._totals[:, None]
            )
            self.gram -= weighted_gram(self.means, self._totals)
        self.inverse = pseudo_inverse(self.gram)

    def cross(self, y: Array) -> Array:
        """X'Wy: from ``y`` (rows, ...) to (k, ...)."""
        if self.strata is not None:
            y = y - self._mean(y).take(self.strata, axis=0)
        weighted = (y.T * self.weights).T
        return np.sum(
            [x @ weighted[rows] for rows, x in transposed_chunks(self.columns, len(y))], axis=0
        )

    def slopes(self, y: Array) -> Array:
        """(X'WX)^-1 X'Wy: from ``y`` (rows, ...) to (k, ...)."""
        return self.inverse @ self.cross(y)

    def residuals(self, y: Array) -> Array:
        return y - self.predict(y, self.columns, self.strata)

    def predict(self, y: Array, columns: Columns, strata: Codes | None) -> Array:
        """Regress ``y`` (rows, ...) on X, and predict at rows with these columns and strata."""
        slopes = self.slopes(y)
        if strata is None:
            return combine(columns, slopes, len(columns[0]))
        intercepts = self._mean(y) - self.means @ slopes
        return intercepts.take(strata, axis=0) + combine(columns, slopes, len(strata))

    def leverage(self, clusters: Codes | None = None) -> Array:
        """The leverage (rows,) on the slopes of each row or, given ``clusters``, of its cluster.

        The leverage is h = w x' (X'WX)^-1 x. For a cluster, w is the total weight of its rows and x
        is their weighted mean.
        """
        columns, weights = self.columns, self.weights
        if self.strata is not None:
            columns = [c - m[self.strata] for c, m in zip(columns, self.means.T, strict=True)]
        if clusters is not None:
            weights = np.maximum(np.bincount(clusters, self.weights), 1e-300)
            columns = [np.bincount(clusters, self.weights * c) / weights for c in columns]
        forms = [
            (x * (self.inverse @ x)).sum(axis=0)
            for _, x in transposed_chunks(columns, len(weights))
        ]
        leverage = weights * np.concatenate(forms)
        return leverage if clusters is None else leverage[clusters]

    def _mean(self, y: Array) -> Array:
        assert self.strata is not None
        return sums_by(self.strata, y, self.weights / self._totals[self.strata])


def weighted_fit(regressors: Array, targets: Array, weights: Array) -> Array:
    """Weighted least squares, (X'WX)^-1 X'WY, for ``regressors`` (rows, k), ``targets`` (rows, m).

    With the odds of treatment as weights, a regression among the controls represents the same
    regression among the treated. The columns may be in any units. If some columns are collinear,
    many sets of coefficients fit equally well, and the set with the least norm is returned.

    >>> weighted_fit(np.ones((2, 1)), np.array([[0.0], [4.0]]), np.array([3.0, 1.0]))
    array([[1.]])
    """
    root = np.sqrt(weights)
    x = regressors * root[:, None]
    # Scale every column to length one, so that a column of small numbers is not mistaken for the
    # rounding error of a column of large numbers.
    length = np.linalg.norm(x, axis=0)
    length[length == 0] = 1
    q, r = np.linalg.qr(x / length)
    scaled = np.linalg.lstsq(r, q.T @ (targets.T * root).T, rcond=NEGLIGIBLE)[0]
    coefficients = (scaled.T / length).T
    # Adding any combination of these directions (k, collinear) to the coefficients leaves the
    # fitted values unchanged. Projecting the directions out gives the solution of least norm.
    null = scipy.linalg.null_space(r, rcond=NEGLIGIBLE) / length[:, None]
    return coefficients - null @ np.linalg.lstsq(null, coefficients)[0]


def combine(columns: Columns, coefficients: Array, rows: int) -> Array:
    """X @ ``coefficients``: from (k, ...) to (rows, ...)."""
    return np.concatenate([x.T @ coefficients for _, x in transposed_chunks(columns, rows)])
