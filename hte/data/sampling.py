"""How the rows were drawn, and so which of them vary independently (:doc:`/book/trials`)."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.special import stdtrit

from ..arrays import Array, Codes, Mask
from ..summary import Row, span

__all__: list[str] = []

WEAK_F = 10  # the usual rule of thumb for a weak instrument
LARGE_BLOCK = 20  # units in each arm, from which a block needs no care in resampling


@dataclass(frozen=True, eq=False)
class Sampling:
    """Each row's weight, block and cluster. None means equal, all one, and each its own."""

    weights: Array | None = None
    blocks: Codes | None = None
    clusters: Codes | None = None

    def take(self, rows: Codes | Mask) -> "Sampling":
        """These rows' part, with its blocks and clusters numbered afresh."""
        weights = None if self.weights is None else self.weights[rows]
        return Sampling(weights, _renumbered(self.blocks, rows), _renumbered(self.clusters, rows))

    def describe(self) -> list[Row]:
        """The lines of a summary that say which parts of a design were used."""
        parts = {"Blocks": self.blocks, "Clusters": self.clusters}
        rows: list[Row] = [(k, f"{v.max() + 1:,}") for k, v in parts.items() if v is not None]
        if self.weights is not None:
            rows.append(("Sampling weights", span(self.weights.min(), self.weights.max())))
        return rows

    def weight(self, rows: int) -> Array:
        return np.ones(rows) if self.weights is None else self.weights

    def block(self, rows: int) -> Codes:
        return np.zeros(rows, dtype=np.intp) if self.blocks is None else self.blocks


def _renumbered(codes: Codes | None, rows: Codes | Mask) -> Codes | None:
    return None if codes is None else (np.cumsum(np.bincount(codes[rows]) > 0) - 1)[codes[rows]]


def arm_counts(blocks: Codes, side: Mask) -> Codes:
    """The number of rows that each block has on each side, in two columns."""
    return np.bincount(2 * blocks + side, minlength=2 * blocks.max() + 2).reshape(-1, 2)


def two_sided(blocks: Codes, side: Mask) -> Mask:
    """Which blocks have rows on both sides."""
    return arm_counts(blocks, side).min(axis=1) > 0


class Units:
    """The independent units of a comparison of two sides, numbered from 0 in ``codes``.

    A unit is a cluster or, without clusters, a row. But a block with one unit on some side
    cannot show that side's variance, so the whole block is one unit, as a matched pair is.
    """

    def __init__(self, sampling: Sampling, side: Mask) -> None:
        self.sampling, self.side, self.blocks = sampling, side, sampling.block(len(side))
        self.rows_are_units = sampling.blocks is None and sampling.clusters is None
        self.codes = np.arange(len(side)) if sampling.clusters is None else sampling.clusters
        if sampling.blocks is not None:
            self.codes = self._joined((self._per_arm().min(axis=1) < 2)[self.blocks])
        self.count = int(self.codes.max()) + 1

    def _per_arm(self) -> Codes:
        """The number of units that each block has on each side."""
        seen = sparse.csr_array(
            (np.ones(len(self.side)), (2 * self.blocks + self.side, self.codes))
        )
        return np.append(np.diff(seen.indptr), [0] * (seen.shape[0] % 2)).reshape(-1, 2)

    def _joined(self, tied: Mask) -> Codes:
        """The codes, once all units that share a block among the ``tied`` rows are one."""
        units, nodes = self.codes.max() + 1, self.codes.max() + self.blocks.max() + 2
        links = (np.ones(tied.sum()), (self.codes[tied], units + self.blocks[tied]))
        parts = connected_components(sparse.coo_matrix(links, (nodes, nodes)), directed=False)[1]
        return np.unique(parts[self.codes], return_inverse=True)[1]

    def totals(self, values: Array) -> Array:
        """The sum of each column within each unit."""
        if self.rows_are_units:
            return values
        rows = np.arange(len(self.codes))
        return sparse.csr_array((np.ones(len(rows)), (self.codes, rows))) @ values

    def errors(self, scores: Array) -> Array:
        """Each unit's part in errors that are the sums of these columns of row ``scores``.

        The columns' products estimate the covariances, and their norms the standard errors.
        """
        return self.totals(scores) * np.sqrt(self.count / max(self.count - 1, 1))

    def freedom(self, weights: Array) -> float:
        """Degrees of freedom for a variance. Units of unequal total weight count for fewer."""
        variances = self.totals(np.abs(weights) / np.abs(weights).max()) ** 2
        return float(np.clip(variances.sum() ** 2 / (variances @ variances), 1, self.count - 1))

    def effective(self, weights: Array) -> Array:
        """How many equally weighted units each block's rows are worth, under these weights."""
        table = sparse.csr_array((weights, (self.blocks, self.codes)))
        return table.sum(axis=1) ** 2 / (table * table).sum(axis=1)

    def resample(self, rng: np.random.Generator) -> Codes:
        """The rows of one bootstrap draw, in order, less any block that it leaves one-sided."""
        if self.rows_are_units:
            sides = np.flatnonzero(self.side), np.flatnonzero(~self.side)
            drawn = [rows[rng.integers(len(rows), size=len(rows))] for rows in sides if len(rows)]
            return np.sort(np.concatenate(drawn))
        # Drawing n units from n - 1, one being left out at random, gives their mean its full
        # variance. Drawing from all n would lose the share 1 / n, which matters in small cells.
        cells = self._cells()
        order, sizes = np.argsort(cells, kind="stable"), np.bincount(cells)
        left_out, size = rng.integers(np.maximum(sizes, 1))[cells], sizes[cells]
        picks = (left_out + 1 + rng.integers(np.maximum(size - 1, 1))) % size
        copies = np.bincount(order[np.cumsum(sizes)[cells] - size + picks], minlength=self.count)
        rows = np.repeat(np.arange(len(self.codes)), copies[self.codes])
        if self.sampling.blocks is None:
            return rows
        return rows[two_sided(self.blocks[rows], self.side[rows])[self.blocks[rows]]]

    def _cells(self) -> Codes:
        """The units that are drawn together: each arm of a small block, and all the others."""
        arm = 2 * self.blocks + self.side
        cells = np.zeros(self.count, dtype=np.intp)
        cells[self.codes] = arm
        spread = self.totals(1.0 * (cells[self.codes] != arm)) > 0  # over several arms or blocks
        apart = np.bincount(self.blocks, spread[self.codes]) == 0
        if self.sampling.blocks is not None:
            apart &= self._per_arm().min(axis=1) < LARGE_BLOCK
        return np.where(apart[cells // 2], cells + 1, 0)


def margin(standard_errors: Array, freedom: float, level: float = 0.95) -> Array:
    """Half the width of an interval, by Student's t."""
    return stdtrit(freedom, (1 + level) / 2) * standard_errors
