"""The values that an outcome can take, as stated by the user or inferred from the data."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hte.arrays import Array
from hte.errors import InputError

from ..descriptive import count_distinct
from ..rounding import NOISE, exceeds, tied

__all__: list[str] = []

# An outcome with at most this many distinct values is treated as discrete. It is tabulated and
# drawn only at those values, since values between them may be impossible.
DISCRETE_VALUES = 30
# An outcome with at most this many distinct values is taken to be a rating scale, unless it looks
# like a count. The least and greatest values of a rating scale are used as its limits.
RATING_POINTS = 12
# An outcome's extreme value can be a mass point, and not the end of a thin tail, only if at least
# this share of the rows have it. This tells a rating scale from a count, and is one of the
# conditions for the warning that an outcome looks capped.
MASS_POINT_SHARE = 0.01


@dataclass(frozen=True)
class Limits:
    """The least and greatest possible outcome.

    ``source`` says in words whether the limits were stated or how they were inferred. ``discrete``
    is true if the outcome has at most ``DISCRETE_VALUES`` distinct values.
    """

    low: float = -math.inf
    high: float = math.inf
    source: str = ""
    discrete: bool = False

    def clip(self, values: ArrayLike) -> Array:
        return np.clip(np.asarray(values, dtype=float), self.low, self.high)

    def hold(self, values: Array, scale: float) -> np.ndarray:
        """Which values are within the limits, up to a solver's error on this ``scale``."""
        return np.abs(self.clip(values) - values) <= NOISE * scale

    def __str__(self) -> str:
        if self.low == -math.inf:
            return "none" if self.high == math.inf else f"at most {self.high:g}"
        return (
            f"at least {self.low:g}" if self.high == math.inf else f"{self.low:g} to {self.high:g}"
        )


def read_limits(y: Array, support: Any, outcome: str) -> Limits:
    """The outcome's limits: those stated in ``support`` or, if that is None, inferred from ``y``.

    The first of these rules that applies is used. An outcome with two values, or a rating scale, is
    limited to its least and greatest values. An outcome with a negative value has no limits. An
    outcome whose greatest value is above 0.9 and at most 1 is a share, limited to 0 and 1. Any
    other outcome has a lower limit of 0.
    """
    low = float(y.min()) + 0.0  # Adding zero turns -0 into 0.
    high = float(y.max()) + 0.0
    scale = min(max(-low, high), high - low)  # the scale of the rounding error in low and high
    distinct = count_distinct(y, DISCRETE_VALUES + 1)
    discrete = distinct <= DISCRETE_VALUES
    if support is not None:
        stated = Limits(*_check_support(support), "stated", discrete)
        if exceeds(stated.low, low, scale) or exceeds(high, stated.high, scale):
            raise InputError(
                f"Column {outcome!r} runs from {low:g} to {high:g}, outside support={support!r}. "
                "Widen support, or correct the values."
            )
        return stated
    is_count = tied(low, 0, scale) and np.mean(y == high) < MASS_POINT_SHARE
    if distinct == 2 or (distinct <= RATING_POINTS and not is_count):
        return Limits(low, high, f"inferred from its {distinct} values", discrete)
    # The scale is capped at 1, so that a huge outlier cannot make a negative value look like
    # rounding error.
    if exceeds(0, low, min(scale, 1)):
        return Limits(discrete=discrete)
    if exceeds(high, 0.9) and not exceeds(high, 1):
        return Limits(0, 1, "inferred: a share", discrete)
    return Limits(0, math.inf, "inferred: none is negative", discrete)


def _check_support(support: Any) -> tuple[float, float]:
    is_sequence = isinstance(support, tuple | list | np.ndarray)
    if is_sequence and np.array(support, object).shape == (2,):
        low = -math.inf if support[0] is None else support[0]
        high = math.inf if support[1] is None else support[1]
        if isinstance(low, Real) and isinstance(high, Real) and float(low) < float(high):
            return float(low), float(high)
    raise InputError(
        f"support must be (low, high), with low below high and None for no limit, not {support!r}."
    )
