"""phi = E[y1 | y0, x] as a series in y0 plus a series in each covariate (:doc:`/book/regression`).

    phi(y0, x) = sum_j psi_j q_j(y0) + (the included instruments at x) @ (their coefficients)

The coefficients gamma of phi come in this order: psi, the covariates' terms, the constant.

A *shadow* is an instrument for y0, named in ``shadow=``. Under a stated slope, a shadow is treated
as one more covariate, and the coefficients of the excluded instruments follow the constant.
Wherever a quantity below is conditional on x, x includes any shadow.

y0 and y1 are in the standard units of :class:`WeightedStudy`, so y1 has variance one.
"""

from functools import cached_property

import numpy as np

from hte.arrays import Array
from hte.curve import Curve, tamed_legendre
from hte.ranges import effect_ranges
from hte.sieve import Sieve

from ..least_squares import LeastSquares, combine
from .options import AUTO_DEGREES, DEFAULT_DEGREE
from .regression import FirstStage, Instruments, make_instruments
from .weighted import WeightedStudy

__all__: list[str] = []


class AdditiveModel:
    """The additive model of phi with its regression first stage, before any identifying assumption.

    Each attribute is computed when first needed, since a fit with no assumption uses few of them.
    """

    def __init__(self, weighted: WeightedStudy) -> None:
        self.weighted = weighted
        self.max_degree = max(*AUTO_DEGREES, *weighted.options.degrees)

    @cached_property
    def instruments(self) -> Instruments:
        return make_instruments(self.weighted, self.max_degree)

    @cached_property
    def q(self) -> Array:
        """q_0(y0), q_1(y0), ... at the controls: (n0, max_degree + 1)."""
        return tamed_legendre(self.weighted.y0, self.max_degree)

    @cached_property
    def first_stage(self) -> FirstStage:
        return FirstStage(self.weighted, self.instruments, self.q[:, 1:])

    @cached_property
    def y1_residual_variance(self) -> float:
        """Var(y1 | x, z=1): the residual variance of the reduced form, which regresses y1 on x."""
        stage = self.first_stage
        return max(1 - float(stage.treated_cross @ stage.reduced_form), 1e-12)

    @property
    def y0_residual_variance(self) -> float:
        """Var(y0 | x, z=1): the residual variance of q_1(y0) in the first stage."""
        return float(self.first_stage.residual_covariance[0, 0])

    @property
    def max_slope(self) -> float:
        """The largest size of slope that the data allow, in the user's units.

        It is sd(y1 | x, z=1) / sd(y0 | x, z=1), as in the equation "range-limit".
        """
        ratio = np.sqrt(self.y1_residual_variance / max(self.y0_residual_variance, 1e-24))
        return float(ratio * self.weighted.y1_sd / self.weighted.y0_box.half_width)

    @property
    def effective_size(self) -> float:
        """The treated sample's size n, discounted for the noise that the first stage adds.

        A slope b on y0 carries the first stage's error into the fit, and adds to the second
        stage's own error::

            Var(y1 | x) / n = Var(y1 | x) / n1 + b^2 Var(y0 | x) / n0

        n1 and n0 are the first stage's effective sizes, which allow for clusters. The estimate of
        b^2 Var(y0 | x) is capped at Var(y1 | x), which the true value cannot exceed. Without an
        instrument for y0, b is taken as 0.
        """
        variance_ratio = 0.0
        if self.weighted.has_shadow:
            slope = self.sieve(1).solve(np.inf).coefficients[0]
            variance_ratio = min(
                slope**2 * self.y0_residual_variance / self.y1_residual_variance, 1
            )
        stage = self.first_stage
        return 1 / (1 / stage.effective_treated + variance_ratio / stage.effective_controls)

    def envelope(self, grid: Array, cautious: bool = False) -> Array:
        """The least and greatest HTE(y0) along the ``grid`` (m,), over every coupling: (2, m).

        It borrows the model's regressors for :func:`hte.ranges.effect_ranges`, and does not assume
        that phi is additive.
        """
        weighted, study = self.weighted, self.weighted.study
        h0, h1 = np.transpose(self.instruments.controls), np.transpose(self.instruments.treated)
        weights = weighted.control_weights, weighted.treated_weights
        odds = weighted.selection.mechanism.odds
        degree = min(weighted.options.degree or DEFAULT_DEGREE, weighted.selection.max_y0_degree)
        ends = effect_ranges(h0, h1, odds, study.y0, study.y1, grid, degree, weights, cautious)
        return study.limits.clip(ends[:, 1:] + grid) - grid

    def penalty(self, degree: int) -> Array:
        """Return the matrix Lambda of the squared norm, for a series in y0 of this ``degree``.

        With an instrument for y0, the norm covers only the series in y0, and the covariates'
        coefficients are not bounded.
        """
        return self.instruments.penalty(degree, with_covariates=not self.weighted.has_shadow)

    def sieve(self, degree: int) -> Sieve:
        """The second stage: y1 on the design matrix H M, whose Gram matrix is M' (H'H / n1) M."""
        stage = self.first_stage
        m = stage.to_instruments(degree)
        return Sieve(m.T @ stage.treated_gram @ m, m.T @ stage.treated_cross, self.penalty(degree))

    def integrate_out_x(self, coefficients: Array, degree: int) -> Array:
        """Convert phi's ``coefficients`` (terms, ...) to the Legendre coefficients of E[y1 | y0].

        The first ``degree`` coefficients multiply q_1(y0), q_2(y0), ... The remaining coefficients
        multiply the leading columns of the instruments. E[y1 | y0] is the sum of two parts. One is
        phi's series in y0. The other is the regression on y0 of phi's part in x, among controls who
        are weighted to represent the whole population.
        """
        weighted = self.weighted
        for_y0, for_x = np.split(coefficients, [degree])
        x_part = combine(self.instruments.controls[: len(for_x)], for_x, len(self.q))
        y0_part = self.q[:, 1 : degree + 1] @ for_y0
        curve_degree = min(max(degree, DEFAULT_DEGREE), weighted.selection.max_y0_degree)
        basis = list(self.q.T[: curve_degree + 1])
        series = LeastSquares(basis, weighted.inverse_probability_weights).slopes(x_part)
        series[1 : degree + 1] += for_y0
        # The treated units' mean of y1 is observed, and is 0 in standard units. So the model's mean
        # for the treated is pure error. The odds weights sum to P(z = 1), so this line subtracts
        # P(z = 1) times that error, which is the error's contribution to the overall mean.
        series[0] -= weighted.odds_weights @ (x_part + y0_part)
        return series

    def y1_curve(self, coefficients: Array, degree: int) -> Curve:
        """Return the curve E[y1 | y0] for one phi, with y0 in user's units and y1 standardised."""
        series = self.integrate_out_x(coefficients, degree)
        return Curve(self.weighted.y0_box, np.zeros(1), series[None])
