"""The values that an outcome can take, as stated or as its data make plain."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import InputError
from ..rounding import exceeds, tied
from ..summary import Row
from .spread import count_distinct

__all__: list[str] = []

FEW_VALUES = 30  # an outcome with no more is tabulated and drawn at its values only
SCALE_POINTS = 12  # an outcome with no more may be a rating scale
PILE = 0.01  # the share of rows that marks a scale's last point, and not a count's thin tail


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
        """Which values are within the limits, up to rounding in an outcome of this ``scale``."""
        return np.abs(self.clip(values) - values) <= 1e-9 * scale

    def describe(self) -> Row:
        return "Limits of the outcome", f"{self} ({self.source})" if self.source else str(self)

    def __str__(self) -> str:
        if self.low == -math.inf:
            return "none" if self.high == math.inf else f"at most {self.high:g}"
        return (
            f"at least {self.low:g}" if self.high == math.inf else f"{self.low:g} to {self.high:g}"
        )


def read_limits(y: Array, support: Any, outcome: str) -> Limits:
    """The limits of every outcome in ``y``: those in ``support`` or, if it is None, inferred."""
    low, high, distinct = (
        float(y.min()) + 0.0,
        float(y.max()) + 0.0,
        count_distinct(y, FEW_VALUES + 1),
    )
    few, size = distinct <= FEW_VALUES, min(max(-low, high), high - low)
    if support is not None:
        stated = Limits(*_ends(support), "stated", few)
        if exceeds(stated.low, low, size) or exceeds(high, stated.high, size):
            raise InputError(
                f"Column {outcome!r} runs from {low:g} to {high:g}, outside support={support!r}. "
                "Widen support, or mend the values."
            )
        return stated
    scale = distinct <= SCALE_POINTS and (not tied(low, 0, size) or np.mean(y == high) >= PILE)
    if distinct == 2 or scale:
        return Limits(low, high, f"inferred from its {distinct} values", few)
    negative = exceeds(0, low, min(size, 1))
    if not negative and exceeds(high, 0.9) and not exceeds(high, 1):
        return Limits(0, 1, "inferred: a share", few)
    if not negative:
        return Limits(0, math.inf, "inferred: none is negative", few)
    return Limits(discrete=few)


def _ends(support: Any) -> tuple[float, float]:
    if isinstance(support, tuple | list | np.ndarray) and np.shape(np.array(support, object)) == (
        2,
    ):
        low, high = support
        low, high = -math.inf if low is None else low, math.inf if high is None else high
        if isinstance(low, Real) and isinstance(high, Real) and float(low) < float(high):
            return float(low), float(high)
    raise InputError(
        f"support must be (low, high), with low below high and None for no limit, not {support!r}."
    )
