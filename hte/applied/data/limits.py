"""The values that an outcome can take, as stated or as its data make plain."""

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

DISCRETE_VALUES = 30  # an outcome with no more is tabulated and drawn at its values only
RATING_POINTS = 12  # an outcome with no more may be a rating scale
MASS_POINT_SHARE = 0.01  # of the rows at an outcome's last value, from which that is no thin tail


@dataclass(frozen=True)
class Limits:
    """The least and greatest possible outcome, where they came from, and if it has few values."""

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
    """The limits of every outcome in ``y``: those in ``support`` or, if it is None, inferred."""
    low = float(y.min()) + 0.0  # Adding zero turns -0 into 0.
    high = float(y.max()) + 0.0
    scale = min(max(-low, high), high - low)  # of the rounding error in those two
    distinct = count_distinct(y, DISCRETE_VALUES + 1)
    discrete = distinct <= DISCRETE_VALUES
    if support is not None:
        stated = Limits(*_check_support(support), "stated", discrete)
        if exceeds(stated.low, low, scale) or exceeds(high, stated.high, scale):
            raise InputError(
                f"Column {outcome!r} runs from {low:g} to {high:g}, outside support={support!r}. "
                "Widen support, or mend the values."
            )
        return stated
    is_count = tied(low, 0, scale) and np.mean(y == high) < MASS_POINT_SHARE
    if distinct == 2 or (distinct <= RATING_POINTS and not is_count):
        return Limits(low, high, f"inferred from its {distinct} values", discrete)
    if exceeds(0, low, min(scale, 1)):  # capped, so that a huge outlier hides no negative value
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
