"""phi as a series in y0 plus a series in each covariate (:doc:`/book/regression`).

Its coefficients come in one order everywhere: y0's terms, the covariates' terms, the constant.
"""

from functools import cached_property

import numpy as np

from ..arrays import Array, pseudo_inverse
from ..curve import Curve, tamed_legendre
from ..sieve import Sieve
from . import regression
from .options import AUTO_DEGREES
from .weighted import WeightedStudy

__all__: list[str] = []

MIN_CURVE_DEGREE = 3  # of the regression on y0 that averages the covariates out


class AdditiveModel:
    """What the regression first stage says of phi, before any identifying assumption.

    Each part is computed when first asked for, so a kernel fit pays for none of them.
    """

    def __init__(self, data: WeightedStudy) -> None:
        self.data = data
        self.top = max(*AUTO_DEGREES, *data.options.degrees)

    @cached_property
    def instruments(self) -> regression.Instruments:
        d = self.data
        weights = None if d.study.sampling.weights is None else d.w0
        return regression.instruments(
            d.covariates, d.y0, d.stand_in, weights, len(d.y1), d.options.covariate_degree, self.top
        )

    @cached_property
    def q(self) -> Array:
        """q_0(y0), q_1(y0), ... at the controls."""
        return tamed_legendre(self.data.y0, self.top)

    @cached_property
    def moments(self) -> regression.Moments:
        d = self.data
        return regression.moments(self.instruments, self.q[:, 1:], d.stand_in, d.y1, d.w1)

    @cached_property
    def mean_y1(self) -> Array:
        """The coefficients of y1 on the instruments, among the treated."""
        return pseudo_inverse(self.moments.gram) @ self.moments.cross

    @cached_property
    def noise(self) -> float:
        """The variance of y1 that the instruments leave, among the treated."""
        return max(1 - float(self.moments.cross @ self.mean_y1), 1e-12)

    @property
    def max_slope(self) -> float:
        """sd(y1 | x, z=1) / sd(y0 | x, z=1), in the user's units."""
        ratio = np.sqrt(self.noise / max(self.moments.within[0, 0], 1e-24))
        return float(ratio * self.data.scale / self.data.box.half_width)

    @property
    def information(self) -> float:
        """The treated sample's size, discounted for the noise that the first stage adds.

        A slope b on y0 carries the first stage's error into the fit, b^2 Var(y0 | x) over the
        controls' effective size, beside the second stage's own Var(y1 | x) / n1.
        """
        m, carried = self.moments, 0.0
        if self.data.has_shadow:
            slope = self.sieve(1).solve(np.inf).coefficients[0]
            carried = min(slope**2 * m.within[0, 0] / self.noise, 1)
        return 1 / (1 / m.n_treated + carried / m.n_effective)

    def penalty(self, degree: int) -> Array:
        """With a shadow, only the series in y0 is bounded: the rest is a plain regression."""
        return self.instruments.penalty(degree, covariates=not self.data.has_shadow)

    def sieve(self, degree: int) -> Sieve:
        m, to_h = self.moments, self.moments.to_instruments(degree)
        return Sieve(to_h.T @ m.gram @ to_h, to_h.T @ m.cross, self.penalty(degree))

    def series(self, coefficients: Array, degree: int) -> Array:
        """The Legendre coefficients of standardised E[y1 | y0], for each column of phi's.

        The first ``degree`` multiply q_1(y0), q_2(y0), ... and the rest the first instruments.
        """
        in_y0, in_x = np.split(coefficients, [degree])
        d, top = self.data, min(max(degree, MIN_CURVE_DEGREE), self.data.weighting.y0_degree)
        x_part = self.instruments.controls[:, : len(in_x)] @ in_x
        series = regression.weighted_fit(self.q[:, : top + 1], x_part, d.whole)
        series[1 : degree + 1] += in_y0
        # The treated's mean of y1 is seen (it is 0 here), so the model's error there is removed.
        series[0] -= d.stand_in @ (x_part + self.q[:, 1 : degree + 1] @ in_y0)
        return series

    def curve(self, coefficients: Array, degree: int) -> Curve:
        return Curve(self.data.box, np.zeros(1), self.series(coefficients, degree)[None])
