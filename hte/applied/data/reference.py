"""Where p(y0) comes from: a distribution, moments or a sample, each as weighted points."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from hte.arrays import Array
from hte.errors import InputError, blaming, check_number
from hte.inputs import is_distribution, is_family, quantile_function

from ..parallel import restoring_filters
from . import columns, frames
from .checked import Points
from .frames import Roles

__all__: list[str] = []


def is_exact(reference: Any) -> bool:
    """Whether the reference is a distribution or its moments, and so has no rows."""
    return isinstance(reference, Mapping) or is_distribution(reference)


def from_moments(moments: Mapping[str, Any], needed: int) -> Points:
    """Points with the given moments: the mean alone, or the two points mean - sd and mean + sd."""
    if set(moments) not in ({"mean"}, {"mean", "sd"}, {"mean", "variance"}):
        raise InputError(
            f'reference has the keys {list(moments)}. Give "mean", with "sd" or "variance".'
        )
    if needed > len(moments):
        raise InputError(
            f"reference gives {len(moments)} moment(s), but mechanism_y0={needed} needs "
            f"{needed}. Pass mechanism_y0={len(moments)}, or a reference that gives more "
            "moments, such as a sample of y0."
        )
    values = np.array([check_number('reference["mean"]', moments["mean"])])
    for key, power in (("sd", 1), ("variance", 0.5)):
        if key in moments:
            sd = check_number(f'reference["{key}"]', moments[key], low=0) ** power
            values = values + np.array([-sd, sd])
    return Points(values, np.full(len(values), 1 / len(values)))


@blaming("reference", "Check the distribution, or pass a large sample from it.")
def from_distribution(distribution: Any, needed: int) -> Points:
    """Weighted points that represent a scipy distribution, and have exactly its mean.

    The points are the quantiles at evenly spaced normal scores z, that is, at the probabilities
    Phi(z). This quadrature rule reaches far into the tails. A discrete distribution is represented
    by its mass points and their probabilities.
    """
    if is_family(distribution):
        raise InputError(
            "reference is a family of distributions. Give its parameters, as in "
            "scipy.stats.norm(0, 1)."
        )
    mean = distribution.mean()
    if np.ndim(mean) != 0 or not np.isfinite(mean):
        raise InputError(
            f"reference must be one distribution with a finite mean, but its mean is {mean}. "
            "Check its parameters."
        )
    variance = distribution.var if hasattr(distribution, "var") else distribution.variance
    variance = float(variance())
    if needed > 1 and not np.isfinite(variance):
        raise InputError(
            "reference has no finite variance, so the mechanism cannot match y0's spread, and a "
            "mean of y0 has no standard error. Transform the outcome, or pass mechanism_y0=1."
        )
    normal_scores, values = _quantiles(distribution)
    weights = np.exp(-(normal_scores**2) / 2)
    if len(atoms := np.unique(values)) < len(values) / 2:  # discrete: use its exact masses
        # Evaluate the CDF just above each mass point, since rounding can put the point itself just
        # below the CDF's step.
        above = atoms + 1e-6 * np.diff(atoms).min(initial=1)
        values = atoms
        weights = np.diff(distribution.cdf(above), prepend=0)
    values, weights = _restore_tail(values, weights / weights.sum(), mean, variance)
    return Points(values + (mean - weights @ values), weights)


def _restore_tail(
    values: Array, weights: Array, mean: float, variance: float
) -> tuple[Array, Array]:
    """The values and weights (k,), with one point added if they miss part of a long tail.

    Suppose that the points fall short of the true mean by a, and of the true variance by b. Then a
    point at mean + b / a with weight a^2 / b makes up both shortfalls.
    """
    lost_mean = -weights @ (values - mean)
    lost_variance = variance - weights @ (values - mean) ** 2
    if not (1e-4 * variance < lost_variance < np.inf and lost_mean**2 > 1e-14 * variance):
        return values, weights
    far_value = mean + lost_variance / lost_mean
    far_weight = lost_mean**2 / lost_variance
    return np.append(values, far_value), np.append(weights, far_weight) / (1 + far_weight)


def _quantiles(distribution: Any) -> tuple[Array, Array]:
    """Normal scores and their quantiles, as far into the tails as scipy can find them."""
    quantile = quantile_function(distribution)
    for reach in (7, 5, 4):
        normal_scores = np.linspace(-reach, reach, 80 * reach + 1)
        with suppress(RuntimeError, ValueError), restoring_filters(), np.errstate(all="ignore"):
            warnings.filterwarnings("ignore", module=f"scipy|{__name__}")
            quantile(ndtr([-reach, reach]))  # Try the extremes first, as the likeliest to fail.
            if np.isfinite(values := quantile(ndtr(normal_scores))).all():
                return normal_scores, values
    raise InputError(
        "scipy cannot compute the quantiles of reference. Pass a large sample from it, as in "
        'reference.rvs(100_000), or {"mean": ..., "sd": ...}.'
    )


def reference_table(reference: Any, roles: Roles) -> pd.DataFrame:
    """A reference sample or frame, with y0 under the outcome's name."""
    if not frames.is_frame(reference, "reference"):
        if isinstance(reference, set | str) or np.ndim(np.asarray(reference, dtype=object)) != 1:
            raise InputError(
                "reference must be a frozen scipy distribution, a one-dimensional sample of y0, "
                f'a DataFrame, or {{"mean": ..., "sd": ...}}; not this {type(reference).__name__}.'
            )
        return pd.DataFrame({roles.outcome: frames.as_series(reference)})
    present = frames.column_names(reference, "reference")
    y0 = "y0" if "y0" in present and "y0" not in roles.names() else roles.outcome
    if y0 != roles.outcome and roles.outcome in present:
        both = frames.select(reference, [y0, roles.outcome], "reference")
        if not columns.agree(both[y0], both[roles.outcome]):
            raise InputError(
                f"reference has both 'y0' and {roles.outcome!r}, and they differ. Keep only "
                "the one that holds untreated outcomes."
            )
    elif y0 == roles.outcome and roles.treatment in present:
        z = frames.select(reference, [roles.treatment], "reference")[roles.treatment]
        if z.astype(object).isin([1 if roles.treated is None else roles.treated]).any():
            raise InputError(
                f"reference has treated units ({roles.treatment!r}), so its {y0!r} is not y0. "
                "Pass a sample that had no access to the treatment, or use arm=."
            )
    optional = [*roles.shadow, roles.strata, roles.clusters, roles.weights]
    names = [y0, *roles.covariates, *(name for name in optional if name in present)]
    try:
        rows = frames.select(reference, list(dict.fromkeys(names)), "reference")
    except InputError as error:
        raise InputError(
            f"{error} A reference frame needs the untreated outcome (named {roles.outcome!r} "
            "or 'y0') and every covariate. If the reference lacks the covariates, pass only its "
            "outcome, as a Series."
        ) from None
    return pd.DataFrame({roles.outcome if name == y0 else name: rows[name] for name in rows})
