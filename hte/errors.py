"""What the package raises and warns, and the checks of single arguments."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

__all__ = ["EstimationError", "FitWarning", "InputError"]


class InputError(ValueError):
    """An argument or a column cannot be used. The message says why, and what to do."""


class EstimationError(RuntimeError):
    """The input is well formed, but the estimator has no solution on these data."""


class FitWarning(UserWarning):
    """The answer stands, but something was changed to get it or limits its meaning."""


@contextmanager
def blaming(argument: str, advice: str, kind: type[Exception] = Exception) -> Iterator[None]:
    """Around calls to a user's own object: what it raises becomes an error that names it."""
    try:
        yield
    except (InputError, EstimationError):
        raise
    except kind as error:
        raise InputError(f"{argument} failed. {advice} {type(error).__name__}: {error}") from error


def check_integer(name: str, value: Any, low: int, high: float = math.inf) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not (low <= int(value) <= high)
    ):
        span = f"of at least {low}" if high == math.inf else f"from {low} to {high:,}"
        raise InputError(f"{name} must be a whole number {span}, not {value!r}.")
    return int(value)


def check_number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """A finite number strictly between ``low`` and ``high``."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        limits = [
            f" {word} {v:g}" for word, v in (("above", low), ("below", high)) if math.isfinite(v)
        ]
        raise InputError(f"{name} must be a finite number{' and'.join(limits)}, not {value!r}.")
    return float(value)


def check_bound(value: Any) -> float:
    """A positive bound B, where infinity means no bound."""
    return (
        math.inf
        if isinstance(value, Real) and value == math.inf
        else check_number("bound", value, low=0)
    )


def check_choice(name: str, value: Any, choices: Sequence[Any]) -> None:
    if not np.isscalar(value) or value not in choices:
        raise InputError(f"{name} must be one of {list(choices)}, not {value!r}.")


def check_points(name: str, values: Any, most: float = math.inf) -> NDArray[np.float64]:
    """One or more finite numbers, as a new float array of the same shape.

    Dates and durations are counted in days.
    """
    try:
        if getattr(getattr(values, "dtype", None), "kind", None) == "M":  # It may have a time zone.
            values = np.asarray(values, dtype="datetime64[us]")
        array = np.asanyarray(values)
        if array.dtype.kind in "mM":  # As a float, a missing one would be -9e18.
            array = (array - np.zeros((), array.dtype)) / np.timedelta64(1, "D")
        points = np.asarray(np.ma.filled(array.astype(float), np.nan))
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number or an array of numbers.") from None
    if points.size == 0 or not np.isfinite(points).all():
        raise InputError(
            f"{name} is empty or has missing or infinite values ({np.sum(~np.isfinite(points))} of "
            f"{points.size}). Pass finite ones."
        )
    if points.size > most:
        raise InputError(
            f"{name} has {points.size:,} values, and the limit is {most:,}. Pass fewer."
        )
    return points
