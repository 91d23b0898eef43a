"""The paper's estimator, in the four steps of :doc:`/book/estimator`.

:func:`estimate` joins the steps for a user's data. ``reading`` joins the same steps for the
Monte Carlo study, with the choices of a ``Reading`` as their arguments.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.linalg
from numpy.typing import ArrayLike

from . import kernel
from .agreement import Rows, require_agreement
from .arrays import Array, Mask
from .basis import Box, legendre, sobolev_matrix, tensor
from .curve import Curve, integrate_out_x
from .errors import (
    InputError,
    check_bound,
    check_choice,
    check_integer,
    check_number,
    check_points,
)
from .estimated import KernelEstimate
from .inputs import check_groups, check_sample, within_reach
from .mechanism import Mechanism, powers, solve_moments
from .reference import Reference, read_reference
from .sieve import Sieve

__all__ = ["estimate"]

TERMS = ["x", "y0", "y0^2"]  # of the logit, after its intercept
LogOdds = tuple[Array, Array]  # k_0 + k_x(x) and k_y0(y0), as coefficients from the constant up


def estimate(
    x: ArrayLike,
    z: ArrayLike,
    y: ArrayLike,
    reference: Any,
    bound: float = 25,
    *,
    degree: int = 3,
    x_mean: float | None = None,
    x_range: tuple[float, float] | None = None,
    y0_range: tuple[float, float] | None = None,
    y1_range: tuple[float, float] | None = None,
    scale_first_stage: bool = True,
) -> KernelEstimate:
    """Estimate HTE(y0) = E[y1 - y0 | y0] and its average, by Takahata and Hoshino's method.

    It assumes that the reference is right, and that the log odds of treatment are linear in x, y0
    and y0^2, whatever y1 is. That identifies the average effect on the treated, and gives a range
    for the ATE and for the curve (:doc:`/book/identified-set`). The result reports those first.

    The paper's estimate is one answer. It also assumes that, of the surfaces E[y1 | y0, x] that fit
    the data, the true one is near that of least norm. No data can check that
    (:doc:`/book/twin-world`).

    Parameters
    ----------
    x, z, y : (N,)
        Arrays or Series: one covariate, 1 for the treated and 0 for the controls, and the observed
        outcome. The rows must be independent. They are not changed. Dates and durations are counted
        in days.
    reference
        p(y0), the distribution of the untreated outcome among the treated and the controls
        together. It is a frozen scipy distribution, or a sample of y0 from other people. Your own
        controls will not do, since they are a selected group.
    bound
        The paper's B: the most that the squared Sobolev norm of E[y1 | y0, x] may be, once the
        variables have been mapped to [-1, 1].
    degree
        The paper's J, from 1 to 10: the degree of the series in each of y0 and x.
    x_mean
        E[x], if the source of p(y0) gives it too. That makes the odds much less noisy than the
        default does, which is the sample's mean (:doc:`/book/mechanism`).
    x_range, y0_range, y1_range
        The values (low, high) that are mapped to -1 and 1. The meaning of B depends on these maps
        (:doc:`/book/reading`). The defaults give B about the meaning that it has in the paper's
        table, whatever your units. They reach 5 standard deviations either side of the mean of x,
        and 8 either side of the controls' mean y0, or farther if some value lies farther out. For
        y1 they are the treated units' least and greatest value.
    scale_first_stage
        Whether the estimate of p(y0 | x, z=1) is scaled to integrate to one (:doc:`/book/kernel`).
        ``False`` uses c(x) as the paper prints it, which fails if x is tied or skewed.

    Examples
    --------
    >>> import hte
    >>> world = hte.PaperDesign()
    >>> town = world.sample(30_000)
    >>> result = hte.estimate(town.x, town.z, town.y, world.reference, x_mean=0)
    >>> np.round(result.ate_range(), 2)
    array([0.87, 0.92])
    >>> round(result.ate, 1), result.curve([-1, 0]).round(0)
    (0.9, array([2., 1.]))
    """
    x, treated, y = check_sample(x, z, y)
    reference = read_reference(reference)
    check_choice("scale_first_stage", scale_first_stage, (True, False))
    options: dict[str, Any] = {
        "bound": check_bound(bound),
        "degree": check_integer("degree", degree, 1, 10),
        "x_mean": None if x_mean is None else check_number("x_mean", x_mean),
        "x_range": _check_range("x_range", x_range),
        "y0_range": _check_range("y0_range", y0_range),
        "y1_range": _check_range("y1_range", y1_range),
        "scale_first_stage": scale_first_stage,
    }
    x = within_reach(x, treated)
    require_agreement(Rows.observed(y, treated), Rows.of(reference))

    # 0. Split the sample, and map every variable to [-1, 1].
    sample = map_sample(x, treated, y, x_range, y0_range, y1_range)

    # 1. The odds of treatment, from the moments E[x], E[y0] and E[y0^2].
    mechanism, log_odds = fit_odds(sample, x.mean() if x_mean is None else x_mean, reference)

    # 2. The first stage: the regressors E[q_j(y0) | x, z=1] q_l(x), for each treated unit.
    design = regressors(sample, log_odds, degree, scale_first_stage)

    # 3. Least squares, under a bound on the Sobolev norm.
    gammas = bounded_fits(design, sample.y1, [bound], degree)

    # 4. Average over p(x | y0) for the curve, then over p(y0) for the ATE.
    (y1_curve,) = y1_curves(sample, log_odds, gammas, degree)
    ate = float(reference.shares @ y1_curve(reference.values) - reference.mean)

    table = mechanism_table(sample, mechanism, reference, x_mean is not None)
    again = partial(estimate, **options)
    return KernelEstimate(
        ate, bound, table, y1_curve, (x, treated, y), mechanism.odds, reference, again
    )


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
    """Step 0: apply :eq:`basis-map` to the columns (N,). The ranges are as in :func:`estimate`."""
    x0, y0, x1, y1 = x[~treated], y[~treated], x[treated], y[treated]
    varying = {"The controls' x": x0, "The controls' y0": y0, "The treated units' x": x1}
    check_groups(varying | ({"The treated units' y1": y1} if y1_range is None else {}))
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
    sample: MappedSample, x_mean: float, reference: Reference
) -> tuple[Mechanism, LogOdds]:
    """Step 1: solve :eq:`eq-moment-equations` for the odds :eq:`mechanism-odds`::

        log odds = (k_0 + beta_0 x) + (beta_1 y0 + beta_2 y0^2)

    The known means are E[x], E[y0] and E[y0^2] = E[y0]^2 + Var(y0), each put into mapped units.
    Returns the fitted mechanism, and the two brackets as polynomials.
    """
    y0_mean = sample.y0_box.to_unit(reference.mean)
    y0_variance = reference.variance / sample.y0_box.half_width**2
    means = np.array([sample.x_box.to_unit(x_mean), y0_mean, y0_mean**2 + y0_variance])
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


def mechanism_table(
    sample: MappedSample, mechanism: Mechanism, reference: Reference, x_known: bool
) -> pd.DataFrame:
    """The logit's coefficients in the original units, with their standard errors.

    With f = (1, x, y0, y0^2), their covariance matrix is the sandwich :eq:`mechanism-sandwich`::

        H^-1 V H^-1,    H = sum over the controls of odds f f',    V = sum over all units of g g'
        g = (1 - z) (1 + odds) f - E[f]

    Unless E[x] is known, each unit's own x takes its place in g. If the reference is a sample of m,
    then N E[f] has an error too, which adds N^2 Cov(f) / m to the entries of V for y0 and y0^2.
    """
    f = np.column_stack([np.ones(len(sample.x0)), sample.x0, powers(sample.y0, 2)])
    inverse = scipy.linalg.pinvh((f.T * mechanism.odds) @ f)
    g = np.vstack([(1 + mechanism.odds[:, None]) * f, np.zeros((len(sample.x1), 4))])
    if not x_known:
        g[:, 1] -= np.append(sample.x0, sample.x1)
    variance = sample.n * np.cov(g.T)  # The equations hold, so centring g takes E[f] from it.
    if reference.is_sample:
        outside = powers(sample.y0_box.to_unit(reference.values), 2)
        variance[2:, 2:] += sample.n**2 * np.cov(outside.T) / len(outside)

    # The mapped x is a + b x, and the mapped y0 is c + d y0. Column j is term j, multiplied out.
    (a, b), (c, d) = ((box.to_unit(0), 1 / box.half_width) for box in (sample.x_box, sample.y0_box))
    unmap = np.array([[1, a, c, c**2], [0, b, 0, 0], [0, 0, d, 2 * c * d], [0, 0, 0, d**2]])
    return pd.DataFrame(
        {
            "coefficient": unmap @ [mechanism.intercept, *mechanism.coefficients],
            "std_error": np.sqrt(np.diag(unmap @ inverse @ variance @ inverse @ unmap.T)),
        },
        index=["intercept", *TERMS],
    )


def _wide_box(values: Array, sds: float) -> Box:
    """So many standard deviations either side of the mean, or as far as the farthest value.

    The selected reading's range, -5 to 5, is 5 of them for the paper's x, and about 8 for its y0.
    """
    half_width = max(sds * values.std(), np.abs(values - values.mean()).max())
    return Box(values.mean() - half_width, values.mean() + half_width)


def _check_range(name: str, ends: Any) -> tuple[float, float] | None:
    if ends is not None and not (check_points(name, ends).shape == (2,) and np.less(*ends)):
        raise InputError(f"{name} must be two numbers, the lower first, not {ends!r}.")
    return None if ends is None else tuple(ends)


_penalty = cache(sobolev_matrix)
