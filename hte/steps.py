"""The paper's estimator, in the four steps of :doc:`/book/estimator`.

:func:`four_steps` joins the steps for :func:`hte.estimate`. ``reading`` joins the same steps for
the paper's Monte Carlo study, with the choices of a ``Reading`` as their arguments.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from . import kernel
from .arrays import Array, Mask
from .basis import Box, legendre, sobolev_matrix, tensor
from .curve import Curve, integrate_out_x
from .errors import EstimationError
from .inputs import check_groups, named_columns, within_reach
from .mechanism import Mechanism, solve_moments
from .reference import Reference
from .sieve import Sieve

__all__: list[str] = []

TERMS = ["x", "y0", "y0^2"]  # of the logit, after its intercept
LogOdds = tuple[Array, Array]  # k_0 + k_x(x) and k_y0(y0), as coefficients from the constant up


def four_steps(
    x: Array,
    treated: Mask,
    y: Array,
    reference: Reference,
    bounds: Sequence[float],
    degree: int,
    x_mean: float | None = None,
    x_range: Any = None,
    y0_range: Any = None,
    y1_range: Any = None,
    scale_first_stage: bool = True,
) -> tuple["MappedSample", Mechanism, list[Curve], list[float]]:
    """The mapped sample, the odds, and for each of the ``bounds`` E[y1 | y0] and the ATE.

    The columns are (N,). The options are as in :func:`hte.estimate`.
    """
    # 0. Split the sample, and map every variable to [-1, 1].
    sample = map_sample(x, treated, y, x_range, y0_range, y1_range)

    # 1. The odds of treatment, from the moments E[x], E[y0] and E[y0^2].
    mechanism, log_odds = fit_odds(sample, x_mean, reference)

    # 2. The first stage: the regressors E[q_j(y0) | x, z=1] q_l(x), for each treated unit.
    design = regressors(sample, log_odds, degree, scale_first_stage)

    # 3. Least squares, under a bound on the Sobolev norm.
    gammas = bounded_fits(design, sample.y1, bounds, degree)

    # 4. Average over p(x | y0) for the curve, then over p(y0) for the ATE.
    curves = y1_curves(sample, log_odds, gammas, degree)
    ates = [float(reference.shares @ curve(reference.values) - reference.mean) for curve in curves]
    return sample, mechanism, curves, ates


class MappedSample(NamedTuple):
    """The controls' ``x0`` and ``y0`` (N0,), the treated's ``x1`` and ``y1`` (N1,), and the maps.

    The four arrays are in mapped units, and ``n`` is N = N0 + N1.
    """

    x0: Array
    y0: Array
    x1: Array
    y1: Array
    x_box: Box
    y0_box: Box
    y1_box: Box
    n: int


def map_sample(
    x: Array, treated: Mask, y: Array, x_range: Any, y0_range: Any, y1_range: Any
) -> MappedSample:
    """Step 0: apply :eq:`basis-map` to the columns (N,). Each range is a pair, or None."""
    if min(treated.sum(), (~treated).sum()) < 5:
        raise EstimationError("A group has fewer than 5 units. Use a larger sample.")
    x = within_reach(x, treated)
    x0, y0, x1, y1 = x[~treated], y[~treated], x[treated], y[treated]
    check_groups(named_columns(x0, y0, x1, y1 if y1_range is None else None))
    x_box = _wide_box(x, 5) if x_range is None else Box(*x_range)
    y0_box = _wide_box(y0, 8) if y0_range is None else Box(*y0_range)
    y1_box = Box.around(y1) if y1_range is None else Box(*y1_range)
    return MappedSample(
        x0=x_box.to_unit(x0),
        y0=y0_box.to_unit(y0),
        x1=x_box.to_unit(x1),
        y1=y1_box.to_unit(y1),
        x_box=x_box,
        y0_box=y0_box,
        y1_box=y1_box,
        n=len(y),
    )


def fit_odds(
    sample: MappedSample, x_mean: float | None, reference: Reference
) -> tuple[Mechanism, LogOdds]:
    """Step 1: solve :eq:`eq-moment-equations` for the odds :eq:`mechanism-odds`::

        log odds = (k_0 + beta_0 x) + (beta_1 y0 + beta_2 y0^2)

    The known means are E[x], E[y0] and E[y0^2] = E[y0]^2 + Var(y0), each put into mapped units.
    An ``x_mean`` of None means the sample's. Returns the fitted mechanism,
    and the two brackets as polynomials.
    """
    y0_mean = sample.y0_box.to_unit(reference.mean)
    y0_variance = reference.variance / sample.y0_box.half_width**2
    mapped_mean = (
        np.append(sample.x0, sample.x1).mean() if x_mean is None else sample.x_box.to_unit(x_mean)
    )
    means = np.array([mapped_mean, y0_mean, y0_mean**2 + y0_variance])
    terms = np.array([sample.x0, sample.y0, sample.y0**2]).T
    mechanism = solve_moments(terms, means, sample.n, TERMS)
    beta_0, beta_1, beta_2 = mechanism.coefficients
    return mechanism, (np.array([mechanism.intercept, beta_0]), np.array([0, beta_1, beta_2]))


def regressors(sample: MappedSample, log_odds: LogOdds, degree: int, scaled: bool = True) -> Array:
    """Step 2: the matrix A (N1, (J + 1)^2) of the regression :eq:`eq-regression`::

        A[i, jl] = E[q_j(y0) | x_i, z=1] q_l(x_i)

    ``scaled`` is as in :func:`hte.kernel.first_stage`.
    """
    expected = kernel.first_stage(sample.y0, sample.x0, sample.x1, *log_odds, degree, scaled)
    return tensor(expected, legendre(sample.x1, degree))


def bounded_fits(
    design: Array, y1: Array, bounds: Sequence[float], degree: int, sobolev_order: int = 1
) -> list[Array]:
    """Step 3: for each bound B, the gamma ((J + 1)^2,) that solves :eq:`eq-quadratic-problem`::

        minimise |y1 - A gamma|^2 / N1    subject to    gamma' Lambda gamma <= B

    ``design`` is A, and Lambda is the matrix of the Sobolev norm of this order.
    """
    sieve = Sieve.from_design(design, y1, _penalty(degree, sobolev_order))
    return [sieve.solve(bound).coefficients for bound in bounds]


def y1_curves(
    sample: MappedSample,
    log_odds: LogOdds,
    gammas: Sequence[Array],
    degree: int,
    p_y0: Callable[[Array], Array] | None = None,
) -> list[Curve]:
    """Step 4: for each gamma, the curve :eq:`eq-integrate-x`, in the original units::

        E[y1 | y0] = sum over j and l of gamma_jl q_j(y0) M_l(y0) / M_0(y0)

    M is :func:`hte.kernel.covariate_moments`. The paper divides by the density ``p_y0`` of the
    mapped y0, and not by its estimate M_0. So does this function, if it is given one.
    """
    grid, moments = kernel.covariate_moments(sample.y0, sample.x0, sample.n, *log_odds, degree)
    density = moments[:, 0] if p_y0 is None else p_y0(grid)
    curves = []
    for gamma in gammas:
        mapped = integrate_out_x(gamma, sample.y0_box, grid, moments / density[:, None])
        coefficients = mapped.coefficients * sample.y1_box.half_width
        coefficients[:, 0] += sample.y1_box.from_unit(0)  # since q_0 = 1
        curves.append(replace(mapped, coefficients=coefficients))
    return curves


def _wide_box(values: Array, sds: float) -> Box:
    """So many standard deviations either side of the mean, or as far as the farthest value.

    The selected reading's range, -5 to 5, is 5 of them for the paper's x, and about 8 for its y0.
    """
    half_width = max(sds * values.std(), np.abs(values - values.mean()).max())
    return Box(values.mean() - half_width, values.mean() + half_width)


_penalty = cache(sobolev_matrix)
