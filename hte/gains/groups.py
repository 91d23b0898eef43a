"""Groups of y0, and the finer bins that the outcome model works in."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from ..arrays import Array, Codes, effective_size
from ..errors import InputError, check_integer, check_points
from ..rounding import exceeds, snap, typical_spread
from .margins import Margins

__all__: list[str] = []

MAX_GROUPS = 50
STEP = 0.2  # between neighbouring points of a grid, in normal scores
TAIL_ROWS = 8  # left beyond each end of a grid


@dataclass(frozen=True, eq=False)
class Groups:
    """A group runs from above one of the ``cuts`` up to and including the next.

    ``moving`` marks the cuts that are sample quantiles, and would differ in another sample.
    """

    cuts: Array
    moving: np.ndarray

    def __len__(self) -> int:
        return len(self.cuts) + 1

    def of(self, y0: Array) -> Codes:
        return np.searchsorted(self.cuts, y0)


def check_groups(groups: Any) -> int | Array:
    """A number of quantile groups, or cut points in rising order."""
    if isinstance(groups, Integral) or np.ndim(groups) == 0:
        return check_integer("groups", groups, 1, MAX_GROUPS)
    cuts = check_points("groups", groups, MAX_GROUPS - 1)
    if cuts.ndim > 1 or (np.diff(cuts) <= 0).any():
        raise InputError(f"groups must list cut points in rising order, not {groups!r}.")
    return cuts


def make_groups(margins: Margins, asked: int | Array) -> Groups:
    shown = ~margins.treated
    values, which = np.unique(margins.y[shown], return_inverse=True)
    if not isinstance(asked, int):
        after = np.searchsorted(values, asked)
        asked = snap(
            asked, values.take([*after, *(after - 1)], mode="clip"), typical_spread(values)
        )
        sizes = np.bincount(np.searchsorted(asked, values), minlength=len(asked) + 1)
        if not sizes.all():
            low, high = np.array([-np.inf, *asked, np.inf])[sizes.argmin() :][:2]
            raise InputError(
                f"groups leaves nobody with y0 above {low:g} and up to {high:g}. The untreated "
                f"run from {values[0]:g} to {values[-1]:g}: give only the cuts between groups."
            )
        return Groups(asked, np.zeros(len(asked), dtype=bool))
    weights = (margins.weights * margins.count)[shown]
    mass = np.bincount(which, weights) / weights.sum()
    # Negative weights can make the running total fall. Sorting it puts that right.
    ranks = np.searchsorted(np.sort(np.cumsum(mass)), np.arange(1, asked) / asked - 1e-9)
    if 1 < len(values) <= asked:
        ranks = np.arange(len(values) - 1)
    ranks = np.unique(np.minimum(ranks, len(values) - 2)) if len(values) > 1 else ranks[:0]
    # A cut stays put if it sits on a mass point that is larger than the sampling error.
    ties = np.bincount(which)[ranks]
    return Groups(
        values[ranks], (ties < 2) | exceeds(0.4 / np.sqrt(effective_size(weights)), mass[ranks])
    )


def grid(y: Array, weights: Array, step: float = STEP) -> Array:
    """Values of y at evenly spaced normal scores, so that they crowd into the tails."""
    values, which = np.unique(y, return_inverse=True)
    if len(values) <= round(6 / step):
        return values
    reach = min(-ndtri(min(TAIL_ROWS / len(y), 0.2)), 3.399)
    shares = ndtr(step * np.arange(-(reach // step), reach // step + 1))
    total = np.cumsum(np.bincount(which, np.abs(weights)))
    return np.unique(values[[0, *np.searchsorted(total, shares * total[-1] * (1 - 1e-9)), -1]])
