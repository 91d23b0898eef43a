"""From each row's summand to a group's effect and its sampling error (:doc:`/book/bounds`)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Codes, row_blocks
from ..rounding import tied
from .groups import Groups
from .margins import Margins
from .model import Model, chances

__all__: list[str] = []


@dataclass(frozen=True, eq=False)
class Block:
    """Some rows, with the model at their x. Arrays run along the rows in their last axis.

    ``y1`` and ``y0`` are the model's ticks, ``chances`` those of y0's bins, and ``mean_y1`` the
    model's mean. ``in_x`` is that factor of the inverse odds, and ``lean`` is as in
    :meth:`Margins.chance`.
    """

    rows: slice
    y1: np.ndarray
    y0: np.ndarray
    chances: Array
    mean_y1: Array
    in_x: Array | float
    lean: Array | float

    def pick(self, table: Array, index: Codes) -> Array:
        """For each row, the entry of its column of ``table`` that ``index`` gives."""
        return table[index, np.arange(table.shape[1])]


class Groundwork:
    """What the bounds and a stated correlation share, for one set of groups.

    A *summand* is a number for each row whose weighted sum is a group's total gain.
    """

    def __init__(self, margins: Margins, model: Model, groups: Groups) -> None:
        self.margins, self.model, self.groups = margins, model, groups
        self.everyone, y = margins.inverse_odds is not None, margins.y
        self.in_y0 = np.zeros(len(y)) if margins.inverse_odds is None else margins.inverse_odds[1]
        self.bins, self.group = np.searchsorted(model.edges, y), groups.of(y)
        self.sizes = np.abs(margins.weights) * ~margins.treated
        self.bin_y0, self.bin_in_y0 = self.bin_means(y), self.bin_means(self.in_y0)
        self.cut_edges = np.searchsorted(model.edges, groups.cuts)
        self.bin_group = np.searchsorted(self.cut_edges, np.arange(len(model.edges) + 1))
        mass = margins.weights * margins.count
        self.totals = np.bincount(self.group, mass, len(groups))
        self.totals[tied(self.totals, 0, np.abs(mass).sum())] = 0
        self.shares = self.totals / self.totals.sum()
        positive = np.where(self.totals > 0, self.totals, np.nan)
        self.mean_y0 = np.bincount(self.group, mass * y, len(groups)) / positive
        shown = [y[~margins.treated & (self.group == k)] for k in range(len(groups))]
        self.ends = np.array([[values.min(), values.max()] for values in shown]).T
        self.mean_y0 = np.clip(self.mean_y0, *self.ends)
        # The rows in the two bins beside each cut show what moving it would add or take away.
        self.near = np.zeros((len(groups.cuts), len(model.edges) + 1))
        for side in (0, 1):
            self.near[np.arange(len(groups.cuts)), self.cut_edges + side] = 1
        beside = np.bincount(self.bins, self.sizes * margins.count, self.near.shape[1])
        self.near /= np.maximum(self.near @ beside, 1e-300)[:, None]

    def bin_means(self, values: Array) -> Array:
        size = len(self.model.edges) + 1
        total = np.bincount(self.bins, self.sizes, size)
        return np.bincount(self.bins, self.sizes * values, size) / np.maximum(total, 1e-300)

    def blocks(self) -> Iterator[Block]:
        model, odds = self.model, self.margins.inverse_odds
        for rows in row_blocks(len(self.bins), 1024 if self.margins.x else 8192):
            columns = rows if model.above0.shape[1] > 1 else slice(None)
            y1, y0 = model.above1[:, columns], model.above0[:, columns]
            bins = -np.diff(chances(y0), axis=0, prepend=1, append=0)
            mean = model.knots[0] + np.diff(model.knots) @ chances(y1)
            lean = self.margins.chance(rows, bins, self.bin_y0)
            yield Block(rows, y1, y0, bins, mean, 0.0 if odds is None else odds[0][rows], lean)

    def summand(self, block: Block, own: Array, from_y1: Array, from_y0: Array) -> Array:
        """A row's ``own`` term, once a function of x is moved from one side to the other.

        ``from_y1`` and ``from_y0`` are the two sides' means at its x, by the model. Moving a
        function of x changes no mean, and this one leaves the least variance.
        """
        moved = block.lean * from_y0 - (1 - block.lean) * from_y1
        return own + np.where(self.margins.treated[block.rows], moved, -moved)

    def less_y0(self, block: Block) -> Array:
        """The summand of minus each group's total y0, in a row for each group."""
        rows, member = block.rows, self.bin_group == np.arange(len(self.groups))[:, None]
        own = (self.group[rows] == np.arange(len(self.groups))[:, None]) * self.margins.count[rows]
        mean = (member * self.bin_y0) @ block.chances
        # So that the groups add up to the effect that the weights identify, with no outcome model.
        whole = self.summand(block, np.zeros(1), block.mean_y1, -mean.sum(axis=0))
        if self.everyone:
            mean = mean + block.in_x * ((member * self.bin_y0 * self.bin_in_y0) @ block.chances)
        less = self.summand(block, -own * self.margins.y[rows], np.zeros(1), -mean)
        return less - self.shares[:, None] * whole

    def at_cuts(self, rows: slice, y1: Array) -> Array:
        """These rows' part in the mean, beside each cut, of each row of ``y1``."""
        weights = self.sizes[rows] * self.margins.count[rows]
        return (self.near[:, self.bins[rows]] * weights) @ np.broadcast_to(
            y1, (len(y1), len(weights))
        ).T

    def effects(self, summands: "Summands") -> Array:
        """Each group's effect. It is NaN if the group's estimated share is not positive."""
        return (
            summands.values @ self.margins.weights / np.where(self.totals > 0, self.totals, np.nan)
        )

    def errors(self, summands: "Summands") -> Array:
        """As :meth:`Margins.errors`, for the effects, counting the noise in shares and cuts."""
        effects, index = np.nan_to_num(self.effects(summands)), np.arange(len(self.groups))
        # Raising a cut adds its people to the group below, and takes them from the group above.
        joins = np.eye(len(index))[:-1] - np.eye(len(index))[1:]
        gains = summands.y1_at_cuts - self.groups.cuts[:, None] - effects
        below = (index[:, None] <= index[:-1]) - np.cumsum(self.shares)[:-1]
        slopes = (-np.diag(effects) - below @ (joins * gains * self.groups.moving[:, None]))[
            self.group
        ]
        values = summands.values.T + slopes * self.margins.count[:, None]
        if summands.slopes is None:
            errors = self.margins.errors(values)
        else:
            own = (self.group[:, None] == index) * (summands.slopes - self.margins.y)[:, None]
            errors = self.margins.errors(values, slopes + own)
        return errors / np.where(self.totals > 0, self.totals, np.nan)


@dataclass(frozen=True, eq=False)
class Summands:
    """``values`` has a row for each group, and ``y1_at_cuts`` a column for each.

    The latter is the mean y1 that the coupling gives to people at each cut. ``slopes`` is the y1
    that it gives to each row that shows y0, which is needed only if the row's count is estimated.
    """

    values: Array
    y1_at_cuts: Array
    slopes: Array | None

    @classmethod
    def empty(cls, work: Groundwork) -> "Summands":
        groups, rows = len(work.groups), len(work.bins)
        slopes = np.zeros(rows) if work.everyone else None
        return cls(np.empty((groups, rows)), np.zeros((groups - 1, groups)), slopes)
