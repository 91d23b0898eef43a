"""Weighted regression on tiers of features, by forward selection and ridge.

Everything is computed from the Gram matrix, so a second outcome costs almost nothing.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Array, Codes, effective_size, pseudo_inverse
from ...rounding import first_largest

__all__: list[str] = []

PENALTIES = np.logspace(-5, 2, 15)
GCV_INFLATION = 1.4  # on the degrees of freedom, since plain GCV tends to overfit
MAX_SELECTED = 10  # features in one tier


class _Tier(NamedTuple):
    """One tier's k features, with all earlier features partialled out.

    ``to_features`` (features, k) turns coefficients on those residuals into coefficients on the
    features. ``gram`` (k, k) is the residuals', with its ``eigenvalues`` and ``eigenvectors``.
    """

    to_features: Array
    gram: Array
    eigenvalues: Array
    eigenvectors: Array


class TieredRidge:
    """Each tier is fitted to what those before it leave, so simple terms are preferred.

    Within a tier, features that plainly matter are selected and fitted without a penalty, and a
    ridge on them all fits the residual. ``design`` is (features, rows), with the constant first.
    The ``weights`` (rows,) are positive, and sum to one.
    """

    def __init__(self, design: Array, weights: Array, tiers: list[Codes]) -> None:
        self._weights = weights
        self._weighted_design = design * weights
        self._n = effective_size(weights)
        gram = self._weighted_design @ design.T
        self._tiers = [_partial_out(gram, tier) for tier in tiers if len(tier)]

    def fit(self, y: Array) -> Array:
        """The coefficients (features,) for an outcome ``y`` (rows,)."""
        cross = self._weighted_design @ y
        coefficients = np.zeros(len(cross))
        coefficients[0] = mean = cross[0]
        mse = self._weights @ (y - mean) ** 2
        for tier in self._tiers:
            tier_cross = cross @ tier.to_features
            unpenalised, mse = _forward_selection(tier.gram, tier_cross, mse, self._n)
            shrunk, mse = _ridge(tier, tier_cross - tier.gram @ unpenalised, mse, self._n)
            coefficients += tier.to_features @ (unpenalised + shrunk)
        return coefficients


def _partial_out(gram: Array, positions: Codes) -> _Tier:
    earlier = slice(positions[0])
    to_features = np.eye(len(gram))[:, positions]
    to_features[earlier] = -pseudo_inverse(gram[earlier, earlier]) @ gram[earlier, positions]
    residual_gram = to_features.T @ gram @ to_features
    eigenvalues, eigenvectors = np.linalg.eigh(residual_gram)
    return _Tier(to_features, residual_gram, np.maximum(eigenvalues, 0), eigenvectors)


def _forward_selection(gram: Array, cross: Array, mse: float, n: float) -> tuple[Array, float]:
    """Least squares coefficients (k,) on the features that beat noise, and the ``mse`` left.

    ``gram`` (k, k) is X'WX and ``cross`` (k,) is X'Wy. Adding feature j lowers the mean squared
    error by cross_j^2 / gram_jj. The best is added if its t^2 = n x that fall / mse is above
    2 log k + 4, which the best of k useless features seldom is. It is then partialled out.
    """
    k = len(cross)
    coefficients = np.zeros(k)
    to_original = np.eye(k)  # each column is a partialled-out feature, in terms of the originals
    for _ in range(min(k, MAX_SELECTED)):
        falls = cross**2 / np.maximum(gram.diagonal(), 1e-6)
        best = first_largest(falls)
        if n * falls[best] <= (2 * np.log(k) + 4) * max(mse, 1e-9):
            break
        slope = cross[best] / gram[best, best]
        coefficients = coefficients + slope * to_original[:, best]
        mse = mse - falls[best]
        projections = gram[best] / gram[best, best]  # of every feature on the best
        cross = cross - slope * gram[best]
        to_original = to_original - np.outer(to_original[:, best], projections)
        gram = gram - np.outer(gram[best], projections)
    return coefficients, mse


def _ridge(tier: _Tier, cross: Array, mse: float, n: float) -> tuple[Array, float]:
    """Ridge coefficients (k,) and the ``mse`` left, by generalised cross-validation (GCV).

    With eigenvalues d, the cross products s in the eigenvectors' basis, and a penalty p::

        coefficients = s / (d + p)
        mse(p)       = mse - sum of s^2 (d + 2 p) / (d + p)^2
        GCV(p)       = mse(p) / (1 - df / n)^2,    df = 1.4 sum of d / (d + p), and at most 0.99 n
    """
    d = tier.eigenvalues
    s = cross @ tier.eigenvectors
    penalised = d + PENALTIES[:, None]  # (penalties, k)
    mses = mse - (s**2 * (2 * penalised - d) / penalised**2).sum(axis=1)
    df = GCV_INFLATION * (d / penalised).sum(axis=1)
    best = np.argmin(mses / (1 - np.minimum(df / n, 0.99)) ** 2)
    return tier.eigenvectors @ (s / penalised[best]), mses[best]
