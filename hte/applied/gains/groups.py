"""The groups of y0 whose effects are reported."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hte.arrays import Array, Mask
from hte.errors import InputError, check_integer, check_points

from ..arrays import effective_size
from ..rounding import exceeds, snap, typical_spread
from .marginals import Marginals

__all__: list[str] = []

MAX_GROUPS = 50


@dataclass(frozen=True, eq=False)
class Groups:
    """A group runs from above one of the ``cuts`` (groups - 1,) up to and including the next.

    ``estimated`` marks the cuts that are sample quantiles, and would differ in another sample.
    """

    cuts: Array
    estimated: Mask

    @classmethod
    def fixed(cls, cuts: Array) -> "Groups":
        return cls(cuts, np.zeros(len(cuts), dtype=bool))

    def outer(self) -> "Groups":
        """The lowest group, the highest, and all those between as one."""
        kept = np.unique([0, len(self.cuts) - 1])
        return Groups(self.cuts[kept], self.estimated[kept])

    def __len__(self) -> int:
        return len(self.cuts) + 1


def check_groups(groups: Any) -> int | Array:
    """A number of quantile groups, or cut points in rising order."""
    if isinstance(groups, str) or not np.iterable(groups):
        return check_integer("groups", groups, 1, MAX_GROUPS)
    cuts = check_points("groups", groups, MAX_GROUPS - 1)
    if cuts.ndim > 1 or (np.diff(cuts) <= 0).any():
        raise InputError(f"groups must list cut points in rising order, not {groups!r}.")
    return cuts


def make_groups(marginals: Marginals, asked: int | Array) -> Groups:
    y0 = marginals.y[~marginals.treated]
    if isinstance(asked, int):
        return _quantile_groups(y0, marginals.y0_weights[~marginals.treated], asked)
    return _stated_groups(np.unique(y0), asked)


def _quantile_groups(y0: Array, weights: Array, count: int) -> Groups:
    """Cut at the quantiles 1 / count, 2 / count, ... of ``y0`` under these ``weights``.

    Tied cuts merge. If there are no more distinct values than groups, each is a group.
    """
    values, codes = np.unique(y0, return_inverse=True)
    masses = np.bincount(codes, weights) / weights.sum()
    if len(values) <= count:
        positions = np.arange(len(values) - 1)
    else:
        # Negative weights can make the running total fall. Sorting it (rearrangement) mends that.
        cdf = np.sort(np.cumsum(masses))
        positions = np.searchsorted(cdf, np.arange(1, count) / count - 1e-9)
        positions = np.unique(np.minimum(positions, len(values) - 2))
    # A cut stays put if it sits on a mass point that is larger than the cdf's standard error.
    cdf_error = 0.4 / np.sqrt(effective_size(weights))  # sqrt(p (1 - p)) is about 0.4 at a quartile
    on_one_row = np.bincount(codes)[positions] < 2
    estimated = on_one_row | exceeds(cdf_error, masses[positions])
    # So does one that was moved down to just below a mass point at the top.
    below_ceiling = (positions == len(values) - 2) & exceeds(masses[-1], 1 / count + cdf_error)
    return Groups(values[positions], estimated & ~below_ceiling)


def _stated_groups(values: Array, cuts: Array) -> Groups:
    """The user's ``cuts``, if each group has some of the distinct ``values`` of y0."""
    after = np.searchsorted(values, cuts)
    neighbours = values.take([*after, *(after - 1)], mode="clip")
    cuts = snap(cuts, neighbours, typical_spread(values))
    sizes = np.bincount(np.searchsorted(cuts, values), minlength=len(cuts) + 1)
    if not sizes.all():
        ends = [-np.inf, *cuts, np.inf]
        empty = sizes.argmin()
        raise InputError(
            f"groups leaves nobody with y0 above {ends[empty]:g} and up to {ends[empty + 1]:g}. "
            f"The untreated run from {values[0]:g} to {values[-1]:g}: give only the cuts between "
            "groups."
        )
    return Groups.fixed(cuts)
