"""The paper's ``steps`` on a user's data, with the checks and the logit's table."""

from typing import Any

import numpy as np
import pandas as pd
import scipy.linalg
from numpy.typing import ArrayLike

from .agreement import Rows, require_agreement
from .errors import InputError, check_bound, check_choice, check_integer, check_number, check_points
from .inputs import check_sample, named_columns, warn_of_outliers
from .kernel_estimate import KernelEstimate, coefficient_table
from .mechanism import Mechanism, powers
from .missing_codes import refuse_codes
from .old_pickles import __getattr__ as __getattr__  # Old files name a private class here.
from .reference import Reference, read_reference
from .steps import MappedSample, four_steps

__all__ = ["estimate"]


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
    real_values: ArrayLike | None = None,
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
    real_values
        A number that looks like a missing-value code, such as -999, raises an error unless it is
        listed here.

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
    columns = {"x": x, "y": y} | ({"reference": reference.values} if reference.is_sample else {})
    refuse_codes(columns, real_values, "leave those rows out")
    check_choice("scale_first_stage", scale_first_stage, (True, False))
    bound = check_bound(bound)
    options: dict[str, Any] = {
        "degree": check_integer("degree", degree, 1, 10),
        "x_mean": None if x_mean is None else check_number("x_mean", x_mean),
        "x_range": _check_range("x_range", x_range),
        "y0_range": _check_range("y0_range", y0_range),
        "y1_range": _check_range("y1_range", y1_range),
        "scale_first_stage": bool(scale_first_stage),
    }
    require_agreement(Rows.observed(y, treated), Rows.of(reference))

    sample, mechanism, (curve,), (ate,) = four_steps(x, treated, y, reference, [bound], **options)

    mapped_y1 = sample.y1 if y1_range is None else None
    warn_of_outliers(named_columns(sample.x0, sample.y0, sample.x1, mapped_y1))
    table = mechanism_table(sample, mechanism, reference, x_mean is not None)
    return KernelEstimate(
        ate, bound, table, curve, (x, treated, y), mechanism.odds, reference, options
    )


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
    coefficients = unmap @ [mechanism.intercept, *mechanism.coefficients]
    std_errors = np.sqrt(np.diag(unmap @ inverse @ variance @ inverse @ unmap.T))
    return coefficient_table(np.column_stack([coefficients, std_errors]))


def _check_range(name: str, ends: Any) -> tuple[float, float] | None:
    if ends is not None and not (check_points(name, ends).shape == (2,) and np.less(*ends)):
        raise InputError(f"{name} must be two numbers, the lower first, not {ends!r}.")
    return None if ends is None else (float(np.min(ends)), float(np.max(ends)))
