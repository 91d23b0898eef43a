"""The least and greatest effect in each group, over every coupling (:doc:`/book/bounds`).

For g in {0, 1} and any q, y1 g <= q g + max(y1 - q, 0) and y1 g >= q g + min(y1 - q, 0). Each
term on the right involves one outcome only. A count g above one is cut into layers, each of
which is such a g.
"""

import numpy as np

from ..arrays import Array
from ..parallel import one_thread
from ..rounding import exceeds
from .effects import Groundwork, Summands
from .model import chances

__all__: list[str] = []


def _levels(work: Groundwork, group: int) -> Array:
    """Where to cut y0's factor of the inverse odds into layers, within this group."""
    if not work.everyone:
        return np.zeros(1)
    own = work.in_y0[~work.margins.treated & (work.group == group)]
    levels = np.sort([own.min(), *work.bin_in_y0[work.bin_group == group]])
    levels = levels[levels < own.max() * (1 - 1e-9)]
    return np.array([0, *levels[np.diff(levels, prepend=0) > 1e-9 * levels], own.max()])


def _filled(in_y0: Array, levels: Array) -> Array:
    """How much of each layer a member of the group fills. The first layer is the count's 1."""
    parts = np.clip((in_y0 - levels[:-1, None]) / np.diff(levels)[:, None], 0, 1)
    return np.vstack([np.ones(len(in_y0)), parts])


def _bin_fills(work: Groundwork, group: int, levels: Array) -> Array:
    """The mean of :func:`_filled` in each bin, and zero in the bins of other groups."""
    layers = (_filled(work.in_y0, levels[k : k + 2])[1] for k in range(len(levels) - 1))
    means = [np.ones(len(work.bin_group)), *map(work.bin_means, layers)]
    return np.array(means) * (work.bin_group == group)


@one_thread()
def bound_summands(work: Groundwork) -> tuple[Summands, Summands]:
    """The summands of every group's lower bound, and of its upper bound."""
    margins, knots, groups = work.margins, work.model.knots, range(len(work.groups))
    levels = [_levels(work, group) for group in groups]
    fills = [_bin_fills(work, group, levels[group]) for group in groups]
    both = Summands.empty(work), Summands.empty(work)
    for block in work.blocks():
        rows, above, less_y0 = block.rows, chances(block.y1), work.less_y0(block)
        y, treated = margins.y[rows], margins.treated[rows]
        areas = np.vstack([np.diff(knots)[:, None] * above, np.zeros(above.shape[1])])
        beyond = np.cumsum(areas[::-1], axis=0)[::-1]  # E[max(y1 - q, 0) | x], with q at each knot
        excess = np.maximum(margins.count[rows] - 1 - block.in_x * work.in_y0[rows], 0)
        excess[excess < 1e-9 * margins.count[rows]] = 0
        for group in groups:
            member, filled = work.group[rows] == group, _filled(work.in_y0[rows], levels[group])
            depths = np.vstack(
                [np.ones(len(y)), np.diff(levels[group])[:, None] * block.in_x * np.ones(len(y))]
            )
            chance = fills[group] @ block.chances
            for upper, summands in enumerate(both):
                # The best q leaves above it (or below) a share of y1 equal to the layer's chance.
                place = exceeds(above[:, None], chance if upper else 1 - chance, 1).sum(axis=0)
                q, hinge = knots[place], np.maximum if upper else np.minimum
                mean = block.pick(beyond, place)
                mean = mean if upper else block.mean_y1 - q - mean
                given = (depths * q * filled).sum(axis=0) + excess * knots[-upper]
                own = np.where(treated, (depths * hinge(y - q, 0)).sum(axis=0), member * given)
                sides = (depths * mean).sum(axis=0), (depths * q * chance).sum(axis=0)
                summands.values[group, rows] = work.summand(block, own, *sides) + less_y0[group]
                each = given / ((depths * filled).sum(axis=0) + excess)
                summands.y1_at_cuts[:, group] += work.at_cuts(rows, each[None])[:, 0]
                if summands.slopes is not None:
                    top = block.pick(
                        q, (1 + exceeds(work.in_y0[rows], levels[group][:-1, None]).sum(axis=0)) - 1
                    )
                    summands.slopes[rows] += member * np.where(excess > 0, knots[-upper], top)
    return both
