"""The groups of y0 whose effects are reported, and where each row falls among them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hte.arrays import Array, Mask
from hte.errors import InputError, check_integer, check_points

from ..descriptive import effective_size
from ..rounding import NOISE, exceeds, snap, snap_to_zero, typical_spread
from .marginals import Marginals

__all__: list[str] = []

# The most groups that a user may ask for. Time and memory grow with the number of groups, since
# every row has a score for every group.
MAX_GROUPS = 50


@dataclass(frozen=True, eq=False)
class Groups:
    """Groups of y0, defined by their ``cuts`` (groups - 1,).

    A group runs from above one cut up to and including the next. ``estimated`` marks the cuts that
    are sample quantiles, and would differ in another sample.
    """

    cuts: Array
    estimated: Mask

    @classmethod
    def fixed(cls, cuts: Array) -> "Groups":
        return cls(cuts, np.zeros(len(cuts), dtype=bool))

    def outer(self) -> "Groups":
        """Keep the lowest group and the highest, and merge all the groups between them."""
        kept = np.unique([0, len(self.cuts) - 1])
        return Groups(self.cuts[kept], self.estimated[kept])

    def __len__(self) -> int:
        return len(self.cuts) + 1


def check_groups(groups: Any) -> int | Array:
    """Check ``groups``, and return a number of quantile groups or cut points in rising order."""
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
        positions = np.searchsorted(cdf, np.arange(1, count) / count - NOISE)
        positions = np.unique(np.minimum(positions, len(values) - 2))
    # A cut counts as fixed, not estimated, if it is at a mass point whose mass exceeds the cdf's
    # standard error. Another sample would probably give the same cut.
    cdf_error = 0.4 / np.sqrt(effective_size(weights))  # sqrt(p (1 - p)) is about 0.4 at a quartile
    on_one_row = np.bincount(codes)[positions] < 2  # One heavy row is not a mass point.
    estimated = on_one_row | exceeds(cdf_error, masses[positions])
    # A cut also counts as fixed if it was moved down to just below a large mass point at the
    # greatest y0.
    below_ceiling = (positions == len(values) - 2) & exceeds(masses[-1], 1 / count + cdf_error)
    return Groups(values[positions], estimated & ~below_ceiling)


def _stated_groups(values: Array, cuts: Array) -> Groups:
    """Make groups at the user's ``cuts``. Each must contain one of the ``values`` of y0 seen."""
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
            "groups, not the two outer ends, and drop any cut that leaves a group empty."
        )
    return Groups.fixed(cuts)


class Partition:
    """Each row's group and bin of y0, and the groups' weights, means and ranges.

    These come from the rows that show y0, and need no model and no coupling. The *bins* are the
    intervals between the outcome model's ``edges``. Every cut is an edge, so each bin lies in one
    group.

    Attributes
    ----------
    row_group, row_bin : (rows,)
        Each row's group and bin. For a treated row they mean nothing.
    cut_edge_indices : (groups - 1,)
        Each cut's position among the edges.
    group_bins : (groups, bins)
        True where the bin is in the group.
    totals, shares : (groups,)
        Each group's weight, which is the denominator of its effect; and the same scaled to sum to
        one. Negative weights can make a total zero or less.
    y0_totals, mean_y0, least_y0, greatest_y0 : (groups,)
        The weighted sum of y0, its mean and range. The mean is NaN if the total is not positive.
    bin_y0 : (bins,)
        Each bin's mean of y0.
    """

    def __init__(self, marginals: Marginals, groups: Groups, edges: Array) -> None:
        self.marginals = marginals
        self.groups = groups
        y = marginals.y
        y0_weights = marginals.y0_weights
        self.row_group = np.searchsorted(groups.cuts, y)
        self.row_bin = np.searchsorted(edges, y)
        self.cut_edge_indices = np.searchsorted(edges, groups.cuts)
        bin_group = np.searchsorted(self.cut_edge_indices, np.arange(len(edges) + 1))
        self.group_bins = bin_group == np.arange(len(groups))[:, None]

        totals = np.bincount(self.row_group, y0_weights, len(groups))
        self.totals = snap_to_zero(totals, np.abs(y0_weights).sum())
        self.shares = self.totals / self.totals.sum()
        seen = [y[~marginals.treated & (self.row_group == g)] for g in range(len(groups))]
        self.least_y0 = np.array([values.min() for values in seen])
        self.greatest_y0 = np.array([values.max() for values in seen])
        self.y0_totals = np.bincount(self.row_group, y0_weights * y, len(groups)).astype(float)
        self.mean_y0 = np.clip(self.per_member(self.y0_totals), self.least_y0, self.greatest_y0)
        self.bin_y0 = self.bin_means(y)

    def per_member(self, sums: Array) -> Array:
        """Divide ``sums`` (..., groups) by the groups' totals; NaN if a total is not positive."""
        return sums / np.where(self.totals > 0, self.totals, np.nan)

    def bin_means(self, values: Array) -> Array:
        """The mean (bins,) of ``values`` (rows,) over the rows that show y0 in each bin."""
        weights, totals = self._bin_weights
        return np.bincount(self.row_bin, weights * values, len(totals)) / totals

    @cached_property
    def may_be_empty(self) -> Mask:
        """Which groups (groups,) may be empty: the data do not show that their totals are positive.

        A group between two sample quantiles has its share by construction. A group with a fixed cut
        may be empty if some weights are negative and the 95% interval for its total reaches zero.
        """
        marginals = self.marginals
        fixed = np.pad(~self.groups.estimated, 1)  # The two outer ends are not cuts.
        has_fixed_cut = fixed[:-1] | fixed[1:]
        if not (has_fixed_cut.any() and (marginals.y0_weights < 0).any()):
            return self.totals <= 0
        members = self.row_group[:, None] == np.arange(len(self.groups))
        influence = marginals.influence(members * marginals.expansion[:, None])
        half_widths = marginals.half_width(influence, 0.95)
        return self.totals <= np.where(has_fixed_cut, half_widths, 0)

    @cached_property
    def total_influence(self) -> Array:
        """The influence (PSUs, groups) on each group's total, from the cuts that are fixed.

        The share below a sample quantile is known by construction, so such a cut contributes
        nothing. The share below a fixed cut is estimated, and so has sampling error.
        """
        marginals, groups = self.marginals, self.groups
        is_below = self.row_group[:, None] <= np.arange(len(groups) - 1)  # (rows, cuts)
        errors = (is_below - np.cumsum(self.shares)[:-1]) * marginals.expansion[:, None]
        errors *= ~groups.estimated
        return marginals.influence(np.diff(errors, axis=1, prepend=0, append=0))

    @cached_property
    def _bin_weights(self) -> tuple[Array, Array]:
        """The untreated rows' absolute weights (rows,), and their totals in each bin (bins,).

        Signed weights could cancel within a narrow bin.
        """
        weights = np.abs(self.marginals.weights) * ~self.marginals.treated
        totals = np.bincount(self.row_bin, weights, self.group_bins.shape[1])
        return weights, np.maximum(totals, 1e-300)

    @cached_property
    def near_cuts(self) -> Array:
        """Factors (cuts, bins) for taking a weighted mean over the two bins beside each cut.

        The factor is one over the two bins' total weight in those bins, and zero elsewhere. The two
        bins hold the units that a slightly different cut would move to the next group.
        """
        bins = np.arange(self.group_bins.shape[1])
        edge = self.cut_edge_indices[:, None]
        beside = (bins == edge) | (bins == edge + 1)
        bin_totals = np.bincount(self.row_bin, np.abs(self.marginals.y0_weights), len(bins))
        return beside / np.maximum(beside @ bin_totals, 1e-300)[:, None]
