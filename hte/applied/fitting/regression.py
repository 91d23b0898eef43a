"""A first stage without kernels (:doc:`/book/regression`, :doc:`/book/shadow`).

E[q_j(y0) | x, z=1] is the regression of q_j(y0) on the instruments H(x), among controls weighted by
their odds. Q holds q_1(y0) to q_J(y0), for the highest J that any fit may ask for, and H has h
columns. H is a function of the covariates x and of any shadows w.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hte.arrays import Array, Codes, pseudo_inverse, weighted_gram

from ..arrays import effective_size
from .instruments import Instruments

__all__ = ["weighted_fit"]


def weighted_fit(regressors: Array, targets: Array, weights: Array) -> Array:
    """Weighted least squares, (X'WX)^-1 X'WY, for ``regressors`` (rows, k), ``targets`` (rows, m).

    With the odds as weights, a regression among the controls stands for one among the treated.

    >>> weighted_fit(np.ones((2, 1)), np.array([[0.0], [4.0]]), np.array([3.0, 1.0]))
    array([[1.]])
    """
    cross = regressors.T @ (targets.T * weights).T
    return pseudo_inverse(weighted_gram(regressors, weights)) @ cross


@dataclass(frozen=True, eq=False)
class FirstStage:
    """All that the second stage needs from the rows.

    Attributes
    ----------
    treated_gram : (h, h), treated_cross : (h,)
        The means of H H' and of H y1 among the treated.
    coefficients : (h, J)
        Of Q on H, among the odds-weighted controls.
    residual_covariance : (J, J)
        Of that regression: the mean of Cov(Q | x, w, z=1).
    included
        The number of H's columns that are terms of phi.
    effective_treated, effective_controls
        Kish's effective sizes, the second under the odds weights, each over its design effect.
    shadow_r2, shadow_f
        The share of y0's variance given x that the excluded instruments explain, and its F
        statistic. It tests y0 alone, not its powers, and counts ``effective_controls``.
    """

    treated_gram: Array
    treated_cross: Array
    coefficients: Array
    residual_covariance: Array
    included: int
    effective_treated: float
    effective_controls: float
    shadow_r2: float
    shadow_f: float

    def to_instruments(self, degree: int) -> Array:
        """M (h, degree + included), such that the second stage's design matrix is H M."""
        included_columns = np.eye(len(self.treated_gram), self.included)
        return np.hstack([self.coefficients[:, :degree], included_columns])


def fit_first_stage(
    instruments: Instruments,
    q: Array,
    odds_weights: Array,
    y1: Array,
    treated_weights: Array,
    clusters: Codes | None,
) -> FirstStage:
    """Regress ``q`` (n0, J) on H among the controls, and sum up H and ``y1`` among the treated.

    Any ``clusters`` are those of the study's rows.
    """
    weights = odds_weights / odds_weights.sum()
    weighted_q = q * weights[:, None]
    gram = weighted_gram(instruments.controls, weights)  # H'WH
    cross = instruments.controls.T @ weighted_q  # H'WQ
    squares = q.T @ weighted_q  # Q'WQ
    coefficients = pseudo_inverse(gram) @ cross
    residual_covariance = squares - cross.T @ coefficients

    k = instruments.included
    effective_treated = effective_size(treated_weights)
    effective_controls = effective_size(odds_weights)
    if clusters is not None:
        of_treated, of_controls, _ = np.split(clusters, [len(y1), len(y1) + len(q)])
        effective_treated /= _design_effects(
            instruments.treated, k, y1, treated_weights, of_treated
        ).max()
        effective_controls /= _design_effects(
            instruments.controls, k, q[:, 0], weights, of_controls
        )[-1]
    r2 = f = 0.0
    if k < len(gram):  # Compare y0's residual variance with that from the included columns alone.
        given_x = squares[0, 0] - cross[:k, 0] @ pseudo_inverse(gram[:k, :k]) @ cross[:k, 0]
        r2 = float(np.clip(1 - residual_covariance[0, 0] / max(given_x, 1e-12), 0, 1 - 1e-12))
        excluded = _rank(gram) - _rank(gram[:k, :k])
        f = r2 / (1 - r2) * effective_controls / max(excluded, 1)

    treated_weights = treated_weights / treated_weights.sum()
    if np.ptp(treated_weights):
        treated_gram = weighted_gram(instruments.treated, treated_weights)
    else:  # the same, and quicker
        treated_gram = instruments.treated.T @ instruments.treated / len(y1)
    return FirstStage(
        treated_gram=treated_gram,
        treated_cross=instruments.treated.T @ (treated_weights * y1),
        coefficients=coefficients,
        residual_covariance=residual_covariance,
        included=k,
        effective_treated=effective_treated,
        effective_controls=effective_controls,
        shadow_r2=r2,
        shadow_f=f,
    )


def _design_effects(h: Array, included: int, y: Array, weights: Array, clusters: Codes) -> Array:
    """By how much clusters raise the variance of y's slopes: on all of H, and on its excluded part.

    With r the residual, a row's score is s = w r H. The design effect is the sum of the clusters'
    total s' (H'WH)^-1 s over the sum of the rows' own, and is at least one. Copying each row ten
    times makes it ten, and clusters that share nothing leave it near one. ``h`` is (rows, h).
    """
    scores = h * (weights * (y - h @ weighted_fit(h, y, weights)))[:, None]
    totals = sparse.csr_array((np.ones(len(y)), (clusters, np.arange(len(y))))) @ scores
    gram = weighted_gram(h, weights)
    metrics = [pseudo_inverse(gram)]
    if included < len(gram):  # What the included columns do not explain of the others.
        own = pseudo_inverse(gram[:included, :included])
        metrics.append(metrics[0] - np.pad(own, (0, len(gram) - included)))
    by_cluster, by_row = (np.tensordot(metrics, s.T @ s) for s in (totals, scores))
    return np.maximum(by_cluster / np.maximum(by_row, 1e-300), 1)


def _rank(gram: Array) -> int:
    return int(np.linalg.matrix_rank(gram, rtol=1e-12))
