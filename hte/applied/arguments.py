"""Checks of arguments that both entry points take: scipy's distributions, and points on a curve."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from hte.arrays import Array
from hte.errors import FitWarning, check_points

from .rounding import exceeds

__all__: list[str] = []


def is_distribution(value: Any) -> bool:
    return hasattr(value, "ppf") or hasattr(value, "icdf")


def is_family(distribution: Any) -> bool:
    """Whether it still lacks its parameters, as ``stats.norm`` and ``stats.Normal`` do."""
    return isinstance(distribution, type) or type(distribution).__name__.endswith("_gen")


def quantile_function(distribution: Any) -> Callable[[Any], Any]:
    return distribution.ppf if hasattr(distribution, "ppf") else distribution.icdf


def check_y0(y0: Any, support: tuple[float, float], stacklevel: int) -> Array:
    """Points on a curve, with a warning for any beyond the data's ``support``."""
    points = check_points("y0", y0)
    low, high = support
    if outside := np.count_nonzero(exceeds(low, points) | exceeds(points, high)):
        warnings.warn(
            f"{outside} of the y0 values lie outside the data's support, {low:.4g} to "
            f"{high:.4g}. The curve there is extrapolation.",
            FitWarning,
            stacklevel=stacklevel,
        )
    return points
