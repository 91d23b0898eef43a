"""A first stage without kernels (:doc:`/book/regression`, :doc:`/book/shadow`).

E[q_j(y0) | x, z=1] is the regression of q_j(y0) on the instruments H(x), among controls weighted by
their odds. Q holds q_1(y0) to q_J(y0), for the highest J that any fit may ask for, and H has h
columns. H is a function of the covariates x and of any *shadows* w, which are the instruments for
y0 that the user names in ``shadow=``.

h grows linearly with the covariates. Each covariate has a Legendre series of its own,
and interactions come from a series in one *index*: the best linear predictor of y0.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hte.arrays import NEGLIGIBLE, Array, Codes
from hte.basis import Box, derivative_gram, legendre

from ..descriptive import effective_size, sums_by, trimmed_range
from ..least_squares import LeastSquares, combine
from ..matrices import pseudo_inverse, weighted_gram
from ..rounding import NOISE
from ..weighting.screening import Covariate
from .options import DEFAULT_DEGREE
from .weighted import WeightedStudy

__all__: list[str] = []

# The index is winsorised at this quantile of each tail, that is, at the 1st and 99th percentiles.
# Further out, the coefficients of its powers would depend on a few controls.
INDEX_TAIL = 0.01


class _Series(NamedTuple):
    """The Legendre polynomials of these ``degrees``, in a variable with these ``values``."""

    values: Array
    degrees: range


@dataclass(frozen=True, eq=False)
class Instruments:
    """The h columns of H, evaluated at the ``treated`` and at the ``controls``.

    The first ``included`` columns are also terms of phi. They are a series in each variable, of the
    degrees in ``included_degrees``, followed by the constant. The remaining columns are excluded
    from phi, and come from the instruments for y0.
    """

    treated: list[Array]
    controls: list[Array]
    included: int
    included_degrees: list[range]

    def penalty(self, degree: int, with_covariates: bool) -> Array:
        """Return the matrix Lambda of the squared norm of an additive phi.

        Lambda covers the series in y0 of this ``degree``. If ``with_covariates``, it also covers
        the covariates' series. It has a row and a column for each coefficient covered, and none for
        the constant.

        A series in one variable has the paper's squared H1 norm 2 gamma' (G_0 + G_1) gamma. The
        factor 2 is the length of [-1, 1], over which the paper's other variable is integrated.
        Series in different variables are orthogonal, and the index is treated as one more variable,
        so Lambda is block diagonal.
        """
        series = [range(1, degree + 1), *(self.included_degrees if with_covariates else [])]
        column_degree = np.concatenate(series)
        column_series = np.repeat(np.arange(len(series)), [len(s) for s in series])
        top = column_degree.max()
        one_series = 2 * (derivative_gram(top, 0) + derivative_gram(top, 1))
        same_series = column_series[:, None] == column_series
        return one_series[np.ix_(column_degree, column_degree)] * same_series


def make_instruments(weighted: WeightedStudy, y0_degree: int) -> Instruments:
    """Return the columns of H.

    If there are instruments for y0, H has enough excluded columns to identify a series in y0 of
    degree ``y0_degree``.
    """
    covariates = weighted.covariates
    degree = weighted.options.covariate_degree
    ordinary = [c for c in covariates if not c.shadow]
    shadows = [c for c in covariates if c.shadow]
    study = weighted.study

    included = [_Series(c.values, range(1, c.degree(degree) + 1)) for c in ordinary]
    if len(ordinary) > 1 and degree > 1:
        included.append(
            _Series(_index(weighted, ordinary), range(2, min(degree, DEFAULT_DEGREE) + 1))
        )
    constant = _Series(study.y, range(1))  # q_0 of anything
    excluded = [_Series(c.values, range(1, c.degree(degree) + 1)) for c in shadows]
    if shadows:
        excluded.append(_Series(_index(weighted, covariates), range(2, y0_degree + 1)))

    series = [*included, constant, *excluded]
    degrees = [s.degrees for s in included]
    count = sum(map(len, degrees)) + 1
    return Instruments(
        _stack(series, study.treated_rows), _stack(series, study.control_rows), count, degrees
    )


def _index(weighted: WeightedStudy, covariates: list[Covariate]) -> Array:
    """Return the index (n,): a linear prediction of y0 from the covariates, mapped to [-1, 1].

    The regression is fitted to the controls, who are weighted by their odds to represent the
    treated.
    """
    study = weighted.study
    at_controls = [np.ones(len(study.y0)), *(c.values[study.control_rows] for c in covariates)]
    slopes = LeastSquares(at_controls, weighted.odds_weights).slopes(weighted.y0)[1:]
    index = combine([c.values[: study.n_first] for c in covariates], slopes, study.n_first)
    weights = None if study.sampling.weights is None else weighted.control_weights
    box = Box(*trimmed_range(index[study.control_rows], INDEX_TAIL, weights))
    if box.half_width < NOISE:  # The covariates predict nothing.
        return np.zeros(study.n_first)
    return np.clip(box.to_unit(index), -1, 1)


def _stack(series: list[_Series], rows: slice) -> list[Array]:
    """A column for each polynomial of each series, in these rows."""
    return [
        column
        for values, degrees in series
        for column in np.asfortranarray(legendre(values[rows], degrees.stop - 1)).T[degrees.start :]
    ]


class FirstStage:
    """The first-stage regressions, reduced to the quantities that the second stage needs.

    Attributes
    ----------
    treated_gram : (h, h), treated_cross : (h,)
        The means of H H' and of H y1 among the treated.
    reduced_form : (h,)
        The coefficients of y1 on H, among the treated.
    coefficients : (h, J)
        The coefficients of Q on H, among the odds-weighted controls.
    residual_covariance : (J, J)
        The covariance of the residuals of Q on H, which estimates the mean of Cov(Q | x, w, z=1).
    included
        The number of H's columns that are terms of phi.
    effective_treated, effective_controls
        Kish's effective size of the treated, and of the odds-weighted controls. With clusters, each
        size is divided by its design effect.
    shadow_r2, shadow_f
        The share of y0's variance given x that the excluded instruments explain, and the F
        statistic for that share. The statistic is for y0 alone, not its powers, and its sample size
        is ``effective_controls``. Both are set only if there is an instrument for y0.
    """

    def __init__(self, weighted: WeightedStudy, instruments: Instruments, q: Array) -> None:
        """Regress ``q`` (n0, J) on H among the controls, and y1 on H among the treated."""
        self.included = instruments.included
        odds_weights, treated_weights = weighted.odds_weights, weighted.treated_weights
        controls = LeastSquares(instruments.controls, odds_weights / odds_weights.sum())
        cross = controls.cross(q)  # H'WQ
        squares = weighted_gram(q, controls.weights)  # Q'WQ
        self.coefficients = controls.inverse @ cross
        self.residual_covariance = squares - cross.T @ self.coefficients

        treated = LeastSquares(instruments.treated, treated_weights / treated_weights.sum())
        self.treated_gram = treated.gram
        self.treated_cross = treated.cross(weighted.y1)
        self.reduced_form = treated.inverse @ self.treated_cross

        self.effective_treated = effective_size(treated_weights)
        self.effective_controls = effective_size(odds_weights)
        study = weighted.study
        if (clusters := study.sampling.clusters) is not None:
            of_treated, of_controls = clusters[study.treated_rows], clusters[study.control_rows]
            self.effective_treated /= self._design_effects(treated, weighted.y1, of_treated).max()
            self.effective_controls /= self._design_effects(controls, q[:, 0], of_controls)[-1]

        if not weighted.has_shadow:
            return

        # Compare y0's residual variance with that from the included columns alone.
        k = self.included
        given_x = controls.gram[:k, :k]
        variance = squares[0, 0] - cross[:k, 0] @ pseudo_inverse(given_x) @ cross[:k, 0]
        r2 = float(np.clip(1 - self.residual_covariance[0, 0] / max(variance, 1e-12), 0, 1 - 1e-12))
        excluded = _rank(controls.gram) - _rank(given_x)
        self.shadow_r2 = r2
        self.shadow_f = r2 / (1 - r2) * self.effective_controls / max(excluded, 1)

    def to_instruments(self, degree: int) -> Array:
        """M (h, degree + included), such that the second stage's design matrix is H M."""
        included_columns = np.eye(len(self.treated_gram), self.included)
        return np.hstack([self.coefficients[:, :degree], included_columns])

    def _design_effects(self, regression: LeastSquares, y: Array, clusters: Codes) -> Array:
        """Return the factors by which clustering raises the variance of the regression's slopes.

        The first factor is for the slopes on all of H. If H has excluded columns, a second factor
        is for the slopes on those columns alone.

        With r the residual, a row's least-squares score is s = w r H. The design effect is the sum
        of s' (H'WH)^-1 s over the clusters' total scores, divided by the same sum over the rows'
        scores. It is floored at one. For example, clusters made of ten copies of one row give a
        design effect of ten, and clusters of independent rows give about one.
        """
        scores = np.transpose(regression.columns * (regression.weights * regression.residuals(y)))
        metrics = [regression.inverse]
        if excluded := len(regression.gram) - self.included:
            # The metric for the excluded columns, once the included columns are partialled out.
            own = pseudo_inverse(regression.gram[: self.included, : self.included])
            metrics.append(regression.inverse - np.pad(own, (0, excluded)))
        totals = sums_by(clusters, scores)
        by_cluster, by_row = (np.tensordot(metrics, s.T @ s) for s in (totals, scores))
        return np.maximum(by_cluster / np.maximum(by_row, 1e-300), 1)


def _rank(gram: Array) -> int:
    return int(np.linalg.matrix_rank(gram, rtol=NEGLIGIBLE))
