"""The checks of a user's sample and of the reference distribution p(y0)."""

import warnings
from collections.abc import Callable
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .arrays import NEGLIGIBLE, Array, Mask
from .errors import EstimationError, FitWarning, InputError, blaming, check_points

__all__: list[str] = []

QUANTILES = (np.arange(2000) + 0.5) / 2000  # that represent a distribution
BEYOND_CHANCE = 5  # standard errors


class Reference(NamedTuple):
    """p(y0): equally likely ``values`` (m,), with the distribution's ``mean`` and ``variance``.

    The values are an outside sample if ``is_sample``, and otherwise the quantiles of a known p(y0).
    """

    values: Array
    mean: float
    variance: float
    is_sample: bool = False


def is_distribution(value: Any) -> bool:
    """Whether it is a scipy distribution, of the older kind or the newer."""
    return hasattr(value, "ppf") or hasattr(value, "icdf")


def is_family(distribution: Any) -> bool:
    """Whether it still lacks its parameters, as ``stats.norm`` and ``stats.Normal`` do."""
    return isinstance(distribution, type) or type(distribution).__name__.endswith("_gen")


def quantile_function(distribution: Any) -> Callable[[Any], Any]:
    return distribution.ppf if hasattr(distribution, "ppf") else distribution.icdf


def check_sample(x: Any, z: Any, y: Any) -> tuple[Array, Mask, Array]:
    """The covariate, whether each unit is treated, and the outcome: all (N,)."""
    indexes = [column.index for column in (x, z, y) if isinstance(column, pd.Series)]
    x, z, y = map(check_points, ("x", "z (1 if treated, and 0 if not)", "y"), (x, z, y))
    if not x.shape == z.shape == y.shape == (y.size,):
        raise InputError(
            "x, z and y must each be one column, of the same length, with an entry for every unit. "
            f"Their shapes are {x.shape}, {z.shape} and {y.shape}. (For several covariates, use "
            "hte.fit.)"
        )
    if not all(index.equals(indexes[0]) for index in indexes):
        raise InputError(
            "x, z and y have different indexes, so their rows may not match. Take them from one "
            "frame or, if the rows do match, pass arrays."
        )
    if ((z != 0) & (z != 1)).any():
        raise InputError(
            "z must be 1 for the treated and 0 for the controls, but its values include "
            f"{np.unique(z)[-3:].tolist()}. Pass a comparison, such as z == {z.max():g}."
        )
    return x, z == 1, y


def check_groups(treated: Mask, columns: dict[str, Array]) -> None:
    """Refuse groups or named ``columns`` that no kernel suits, and warn of far outliers."""
    if min(treated.sum(), (~treated).sum()) < 5:
        raise EstimationError("A group has fewer than 5 units. Use a larger sample.")
    for name, values in columns.items():
        ordered, tail = np.sort(values), len(values) // 100
        if np.sum(np.diff(ordered) > NEGLIGIBLE * np.abs(ordered[1:])) < 2:
            raise EstimationError(
                f"{name} is constant, or has only two values, and the kernel estimator needs more. "
                "Check that column. For a yes-or-no outcome or covariate, use hte.who_gains."
            )
        if ordered[-1] - ordered[0] > 4 * (ordered[-1 - tail] - ordered[tail]):
            warnings.warn(
                f"{name} has far outliers: its range is over four times that of its central 98%. "
                "They stretch the map to [-1, 1], which changes what the bound means and can ruin "
                "the estimate. Check the extreme values, or take logarithms.",
                FitWarning,
                stacklevel=4,
            )


@blaming("reference", "Pass a scipy distribution, or a sample of y0.")
def check_reference(reference: Any) -> Reference:
    """A frozen scipy distribution, or an outside sample of y0, as a :class:`Reference`."""
    if isinstance(reference, Reference):
        return reference
    if is_distribution(reference) and not is_family(reference):
        variance = reference.var() if hasattr(reference, "var") else reference.variance()
        if np.ndim(variance) or not 0 < variance < np.inf:
            raise InputError(
                f"reference must be one distribution with a finite variance, not {variance}. Check "
                "its parameters, or transform the outcome."
            )
        return Reference(quantile_function(reference)(QUANTILES), reference.mean(), variance)
    if np.ndim(reference) != 1 or len(reference) < 10:
        raise InputError(
            "reference must be a scipy distribution with its parameters, such as "
            "scipy.stats.norm(0, 1), or one column that holds a sample of at least ten y0."
        )
    values = check_points("reference", reference)
    return Reference(values, values.mean(), values.var(), is_sample=True)


def contradiction(y0: Array, n: int, reference: Reference) -> str | None:
    """How these values of y0, seen among ``n`` units, contradict the reference, if they do.

    No range of y0 can hold more controls than it holds people. So for each range between two of the
    reference's deciles, or beyond one, we compare the share of all n units that are seen in it with
    the reference's share. The square root of a share of n units has a variance of about 1 / (4n).
    """
    deciles = np.quantile(reference.values, np.linspace(0, 1, 11))
    ranges = np.array(list(combinations([-np.inf, *deciles, np.inf], 2)))
    # A value that ties with an end counts only for the reference, however it was rounded.
    margin = 1e-6 * np.sqrt(reference.variance) * np.array([-1, 1])
    seen = np.diff(np.sort(y0).searchsorted(ranges - margin)).clip(0) / n
    known = np.diff(np.sort(reference.values).searchsorted(ranges + margin)) / len(reference.values)
    excess = 2 * (np.sqrt(seen) - np.sqrt(known)) / np.sqrt(1 / n + 1 / len(reference.values))
    k = excess.argmax()
    return (
        f"at least {seen.item(k):.1%} of the units have a y0 between {ranges[k, 0]:.4g} and "
        f"{ranges[k, 1]:.4g}, where the reference has {known.item(k):.1%}"
        if excess.item(k) > BEYOND_CHANCE
        else None
    )


def check_y0(y0: Any, support: tuple[float, float], stacklevel: int) -> Array:
    """Points on a curve, with a warning for any beyond the data's ``support``."""
    points = check_points("y0", y0)
    low, high = support
    beyond = (points < low - NEGLIGIBLE * abs(low)) | (points > high + NEGLIGIBLE * abs(high))
    if beyond.any():
        warnings.warn(
            f"{beyond.sum()} of the y0 values lie outside the data's support, {low:.4g} to "
            f"{high:.4g}. The curve there is extrapolation.",
            FitWarning,
            stacklevel=stacklevel,
        )
    return points
