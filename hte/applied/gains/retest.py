"""Evidence on the correlation, from the same units measured twice (:doc:`/book/correlation`)."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from pandas.api.types import is_hashable
from scipy.special import ndtri
from scipy.stats import zscore

from hte.arrays import Array, Codes
from hte.errors import InputError
from hte.missing_codes import refuse_codes

from ..data import columns, frames
from ..data.frames import Roles, name_list
from ..data.missing import CODE_REMEDY, fill_gaps, usable_rows
from ..data.sizes import FEW_UNITS, check_terms
from ..descriptive import mid_ranks
from ..least_squares import LeastSquares
from ..rounding import NOISE, is_constant
from ..wording import warn_of

__all__ = ["rank_correlation"]

# A measurement is refused if its ties hide more than this share of the variance that the covariates
# leave unexplained. Ties hide the ranks, and so would bias the correlation.
MAX_HIDDEN = 0.05


def rank_correlation(
    frame: Any,
    first: Hashable,
    second: Hashable,
    covariates: Sequence[Hashable] | str = (),
    *,
    missing: str = "raise",
    real_values: Sequence[float] | None = None,
) -> float:
    """Estimate how well units keep their ranks between two measurements, given the covariates.

    The columns ``first`` and ``second`` are each regressed on the ``covariates``, by least squares.
    The result is the correlation of the residuals' normal scores (the standard normal quantiles of
    their ranks). It estimates the parameter of a Gaussian copula. A coarse measurement, such as a
    binary answer or a short rating scale, raises an error, because its ties hide the ranks.
    ``missing`` and ``real_values`` are as in :func:`hte.fit`.

    The result is a guide to the correlation of y0 and y1 that you state in :meth:`hte.Gains.at`,
    but it is **neither a lower nor an upper bound** on that correlation. The correlation of y0 and
    y1 may be higher, because they share the chance events of one day, and measurements on two days
    do not. It may be lower, if the treatment helps some units more than others.

    Examples
    --------
    Two tests share half their variance through x, and half of the rest through ability:

    >>> import numpy as np, pandas as pd, hte
    >>> x, ability, *luck = np.random.default_rng(0).normal(size=(4, 100_000))
    >>> may, june = 2**0.5 * x + ability + luck
    >>> frame = pd.DataFrame({"x": x, "may": may, "june": june})
    >>> round(hte.rank_correlation(frame, "may", "june", ["x"]), 1)
    0.5
    """
    given = name_list(covariates, "covariates", frame)
    names = [first, second, *given]
    if not all(map(is_hashable, names)) or len(set(names)) < len(names):
        raise InputError("first, second and the covariates must each name a different column.")
    roles = Roles(first, second, given, [], missing=missing)
    rows, loss = usable_rows(frames.select(frame, names, "frame"), "frame", roles)
    (table,), indicators = fill_gaps([rows], roles)
    warn_of([loss] if loss else [])

    numbers = {name: columns.outcome(table[name], name) for name in (first, second)}
    terms = [np.ones(len(table))]
    for name in given + indicators:
        values, levels = columns.covariate(table[name], name)
        if levels is not None:
            terms += [1.0 * (values == level) for level in range(1, len(levels))]
        elif not is_constant(values):
            numbers[name] = values
            terms.append(zscore(values))
        check_terms(len(terms))
    refuse_codes({f"Column {name!r}": v for name, v in numbers.items()}, real_values, CODE_REMEDY)
    if len(table) < len(terms) + FEW_UNITS:
        raise InputError(
            f"frame has {len(table)} complete rows, and {len(terms)} coefficients need "
            f"{len(terms) + FEW_UNITS}. Use more rows, or fewer covariates."
        )
    design = LeastSquares(terms, np.ones(len(table)))
    scores = [_residual_scores(numbers[n], design, n) for n in (first, second)]
    return float(np.mean(zscore(scores[0]) * zscore(scores[1])))


def _residual_scores(y: Array, design: LeastSquares, name: Hashable) -> Array:
    """Phi^-1 of the mid-ranks of y - X b: from ``y`` (rows,) to (rows,)."""
    y = np.zeros(len(y)) if is_constant(y) else zscore(y)
    residuals = design.residuals(y)
    places = np.unique(np.round(residuals / NOISE), return_inverse=True)[1]
    if not places.any():
        raise InputError(
            f"Column {name!r} is constant, given the covariates, so it has no ranks. Check the "
            "column, or leave out any covariate that is a copy of it."
        )
    ties = np.unique(y, return_counts=True)[1]
    if _hidden_by(ties) > MAX_HIDDEN * residuals.var():
        raise InputError(
            f"Column {name!r} has too many ties to show its ranks: it takes {len(ties)} values, "
            f"and {ties.max()} of the {len(y)} rows share one. Use a finer measurement, or a "
            "polychoric correlation; or rely on Gains.bounds(), which needs no correlation."
        )
    return ndtri(mid_ranks(places))


def _hidden_by(ties: Codes) -> float:
    """Return the variance that ties hide, given the number of rows (runs,) at each distinct value.

    Give every row a distinct standard normal score, as if there were no ties. The result is the
    variance of those normal scores within the runs of tied rows.
    """
    scores = ndtri((np.arange(ties.sum()) + 0.5) / ties.sum())
    run = np.repeat(np.arange(len(ties)), ties)
    means = np.bincount(run, scores) / ties
    return float(np.mean((scores - means[run]) ** 2))
