"""Each group's effect when a normal copula joins y1 to y0 given x (:doc:`/book/correlation`).

The model's answer is corrected by its first-order error, as each row's own outcome shows it.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.special import ndtr, ndtri

from ..arrays import Array
from ..parallel import one_thread
from .effects import Block, Groundwork, Summands
from .learner import EDGE
from .model import TICKS, chances

__all__: list[str] = []

NODE = 128  # ticks between the nodes of the copula's table

# From the ticks of P(y1 > t) = u and P(y0 > e) = v, for each e: u, v, C(u, v), dC/du and dC/dv.
Copula = Callable[[np.ndarray, np.ndarray], Iterator[tuple[Array, ...]]]


def normal_copula(correlation: float) -> Copula:
    """The chance that both are above, and its derivatives. Between -1 and 1, from a table."""

    def extreme(a: np.ndarray, edges: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
        u = chances(a)
        for b, v in zip(edges, chances(edges), strict=True):
            if correlation > 0:
                yield u, v, np.minimum(u, v), 1.0 * (a <= b), 1.0 * (a > b)
            else:
                yield u, v, np.maximum(u + v - 1, 0), 1.0 * (a > -b), 1.0 * (a > -b)

    if abs(correlation) > 1 - 1e-5:
        return extreme
    nodes = chances(np.arange(-EDGE * TICKS, EDGE * TICKS + 1, NODE))
    scores = ndtri(nodes)
    by_u = ndtr((scores[:, None] - correlation * scores) / np.sqrt(1 - correlation**2))
    steps = (by_u + np.column_stack([by_u[:, 0], by_u[:, :-1]])) / 2 * np.diff(nodes, prepend=0)
    tables = np.cumsum(steps, axis=1).ravel(), by_u.ravel(), by_u.T.ravel()

    def tabulated(a: np.ndarray, edges: np.ndarray) -> Iterator[tuple[Array, ...]]:
        i, rows = ((t.astype(np.intp) + EDGE * TICKS + NODE // 2) // NODE for t in (a, edges))
        u = nodes.take(i)
        for j in rows:
            cell = j * len(nodes) + i
            yield u, nodes[j], *(table.take(cell) for table in tables)

    return tabulated


def _above(work: Groundwork, block: Block, copula: Copula, edges: np.ndarray) -> list[Array]:
    """For y1 times 1{y0 > edge}: its summand, its mean given x, and E[y1 | x] at the edge's rank.

    Each has a row for each edge, and the first two have one more at each end, for -inf and inf.
    """
    knots, y, treated = (
        work.model.knots,
        work.margins.y[block.rows],
        work.margins.treated[block.rows],
    )
    gaps, zero = np.diff(knots), np.zeros(len(y))
    summands = [work.summand(block, treated * y, block.mean_y1, zero)]
    means, at_rank = [block.mean_y1 + zero], []
    # The length of each gap that lies below the row's own y1. Without covariates the gaps are
    # many but the copula is one for all rows, and a running sum is far quicker.
    shared = block.y1.shape[1] == 1
    below = None if shared else np.clip(y - knots[:-1, None], 0, gaps[:, None])
    for edge, (u, v, joint, by_u, by_v) in zip(
        edges, copula(block.y1, block.y0[edges]), strict=True
    ):
        mean, q, from_y1 = knots[0] * v + gaps @ joint, knots[0] + gaps @ by_v, gaps @ (by_u * u)
        if below is None:  # the integral of dC/du up to the row's own y1
            own = np.interp(y, knots, np.append(0, np.cumsum(gaps * by_u[:, 0])))
        else:
            own = np.einsum("kn,kn->n", below, by_u)
        own = np.where(treated, own, mean - from_y1 + q * ((work.bins[block.rows] > edge) - v))
        summands.append(work.summand(block, own, from_y1, mean - from_y1))
        means.append(mean + zero)
        at_rank.append(q + zero)
    return [
        np.array([*summands, zero]),
        np.array([*means, zero]),
        np.reshape(at_rank, (-1, len(y))),
    ]


@one_thread()
def copula_summands(work: Groundwork, correlation: float) -> Summands:
    copula, summands = normal_copula(correlation), Summands.empty(work)
    edges = np.arange(len(work.model.edges)) if work.everyone else work.cut_edges
    for block in work.blocks():
        rows, (above, means, at_rank) = block.rows, _above(work, block, copula, edges)
        values = -np.diff(above, axis=0)
        if summands.slopes is not None:
            # Each bin counts as its average member does, and each row then adds its own excess.
            bins, counts = work.bins[rows], 1 + work.bin_in_y0[:, None] * block.in_x
            chance, mean = (
                block.pick(block.chances, bins),
                block.pick(-np.diff(means, axis=0), bins),
            )
            beside = [block.pick(at_rank, np.clip(bins - k, 0, len(edges) - 1)) for k in (0, 1)]
            y1 = np.where(chance > 0.1, mean / np.maximum(chance, 0.1), sum(beside) / 2)
            excess = (work.margins.count[rows] - block.pick(counts, bins)) * ~work.margins.treated[
                rows
            ]
            values = values * counts + (bins == np.arange(len(counts))[:, None]) * y1 * excess
            values = (work.bin_group == np.arange(len(work.groups))[:, None]) @ values
            summands.slopes[rows], at_rank = y1, at_rank[work.cut_edges]
        summands.values[:, rows] = values + work.less_y0(block)
        summands.y1_at_cuts[:] += work.at_cuts(rows, at_rank).diagonal()[:, None]
    return summands
