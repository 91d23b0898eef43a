"""The estimator on a checked study: screen, mechanism, first stage, constrained fit, effects.

Inside, y0 and the covariates are in [-1, 1] and y1 has mean 0 and variance 1 among the treated,
so a bound means the same whatever the user's units.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from . import kernel, regression
from .basis import Array, legendre, sobolev_matrix, tamed_legendre, tensor
from .curve import Curve, integrate_out_x
from .errors import InputError
from .options import AUTO_DEGREES, Options
from .screening import screen
from .sieve import Sieve, Solution, pseudo_inverse, select
from .study import Study
from .weighting import weigh

__all__: list[str] = []

MIN_CURVE_DEGREE = 3  # of the regression on y0 that averages the covariates out


@dataclass(frozen=True, eq=False)
class Estimate:
    """One fit, in the user's units. ``degree`` and ``solution`` are None under a stated slope."""

    ate: float
    att: float
    atu: float
    mean_y1: Curve
    degree: int | None
    solution: Solution | None


class Stages:
    """The stages that do not depend on the identifying assumption, each computed once."""

    def __init__(self, study: Study, options: Options) -> None:
        self.study, self.options = study, options
        self.covariates, self.notes = screen(
            study, options.covariate_degree, clip=options.method == "regression"
        )
        self.weighting = weigh(study, self.covariates, options)
        self.notes += self.weighting.notes
        self.odds, self.box = self.weighting.mechanism.odds, self.weighting.y0_box
        self.centre, self.scale = float(study.y1.mean()), float(study.y1.std())
        self.y0, self.y1 = self.box.to_unit(study.y0), (study.y1 - self.centre) / self.scale
        self.share = len(study.y1) / study.n
        self.att = self.centre - float(np.average(study.y0, weights=self.odds))
        self.has_shadow = any(c.shadow for c in self.covariates)
        self.degrees = sorted({min(j, self.weighting.y0_degree) for j in options.degrees})
        self.top = max(*AUTO_DEGREES, *options.degrees)

    @cached_property
    def instruments(self) -> regression.Instruments:
        return regression.instruments(
            self.covariates,
            self.y0,
            self.odds,
            len(self.y1),
            self.options.covariate_degree,
            self.top,
        )

    @cached_property
    def q(self) -> Array:
        """q_0(y0), q_1(y0), ... at the controls."""
        return tamed_legendre(self.y0, self.top)

    @cached_property
    def moments(self) -> regression.Moments:
        return regression.moments(self.instruments, self.q[:, 1:], self.odds, self.y1)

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
        return float(ratio * self.scale / self.box.half_width)

    @property
    def information(self) -> float:
        """The treated sample's size, discounted for the noise that the first stage adds.

        A slope b on y0 carries the first stage's error into the fit, b^2 Var(y0 | x) over the
        controls' effective size, beside the second stage's own Var(y1 | x) / n1.
        """
        m, carried = self.moments, 0.0
        if self.has_shadow:
            slope = self.sieve(1).solve(np.inf).coefficients[0]
            carried = min(slope**2 * m.within[0, 0] / self.noise, 1)
        return 1 / (1 / m.n_treated + carried / m.n_effective)

    def sieve(self, degree: int) -> Sieve:
        """With a shadow, only the series in y0 is bounded: the rest is a plain regression."""
        m, to_h = self.moments, self.moments.to_instruments(degree)
        penalty = self.instruments.penalty(degree, covariates=not self.has_shadow)
        return Sieve(to_h.T @ m.gram @ to_h, to_h.T @ m.cross, penalty)

    def curve_series(self, in_y0: Array, in_x: Array) -> Array:
        """The Legendre coefficients of standardised E[y1 | y0], for each column of the inputs.

        ``in_y0`` multiplies q_1(y0), q_2(y0), ... and ``in_x`` the first instruments.
        """
        degree = min(max(len(in_y0), MIN_CURVE_DEGREE), self.top)
        x_part = self.instruments.controls[:, : len(in_x)] @ in_x
        series = regression.weighted_fit(self.q[:, : degree + 1], x_part, 1 + self.odds)
        series[1 : len(in_y0) + 1] += in_y0
        # The treated's mean of y1 is seen (it is 0 here), so the model's error there is removed.
        modelled = self.odds @ (x_part + self.q[:, 1 : len(in_y0) + 1] @ in_y0)
        series[0] -= modelled / self.study.n
        return series

    def estimate(self) -> Estimate:
        if self.options.slope is not None:
            return self.at_slope(self.options.slope)
        if self.options.method == "kernel":
            return self._kernel()
        sieves = {degree: self.sieve(degree) for degree in self.degrees}
        degree, solution = select(sieves, self.options.bound, self.information)
        in_y0, in_x = np.split(solution.coefficients, [degree])
        return self._finish(self._additive(in_y0, np.roll(in_x, 1)), degree, solution)

    def at_slope(self, slope: float) -> Estimate:
        """phi = E[y1 | x, z=1] + slope (y0 - E[y0 | x, z=1])."""
        unit = slope * self.box.half_width / self.scale
        in_x = self.mean_y1 - unit * self.moments.first_stage[:, 0]
        return self._finish(self._additive(np.array([unit]), in_x), None, None)

    def _additive(self, in_y0: Array, in_x: Array) -> Curve:
        return Curve(self.box, np.zeros(1), self.curve_series(in_y0, in_x)[None])

    def _kernel(self) -> Estimate:
        if len(self.covariates) != 1 or not self.covariates[0].curved:
            raise InputError(
                f'method="kernel" takes exactly one continuous covariate, but covariates gives '
                f"{[c.name for c in self.covariates]}. {' '.join([*self.notes, kernel.WAY_OUT])}"
            )
        x1, x0 = self.covariates[0].parts[:2]
        (*_, in_x), (*_, in_y0) = self.weighting.polynomials
        k_x, k_y0 = np.array([self.weighting.mechanism.intercept, *in_x]), np.array([0, *in_y0])
        top = max(self.degrees)
        expected, q_x = kernel.first_stage(self.y0, x0, x1, k_x, k_y0, top), legendre(x1, top)
        designs = {j: tensor(expected[:, : j + 1], q_x[:, : j + 1]) for j in self.degrees}
        sieves = {j: Sieve.from_design(a, self.y1, sobolev_matrix(j)) for j, a in designs.items()}
        degree, solution = select(sieves, self.options.bound, len(self.y1))
        grid, joint = kernel.covariate_moments(self.y0, x0, self.study.n, k_x, k_y0, degree)
        curve = integrate_out_x(solution.coefficients, self.box, grid, joint / joint[:, :1])
        return self._finish(curve, degree, solution)

    def _finish(self, curve: Curve, degree: int | None, solution: Solution | None) -> Estimate:
        coefficients = curve.coefficients * self.scale
        coefficients[:, 0] += self.centre
        curve, y0 = replace(curve, coefficients=coefficients), self.study.y0
        ate = float(np.average(curve(y0) - y0, weights=1 + self.odds))
        atu = (ate - self.share * self.att) / (1 - self.share)
        return Estimate(ate, self.att, atu, curve, degree, solution)
