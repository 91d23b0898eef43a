"""Bounds on E[y1 I / o], by the layer-cake formula (:doc:`/book/range`).

``bounds.dual_bound`` bounds the mean of y1 times an indicator. Here y1 is multiplied by
I / o = I a(x) b(y0), the factors of :class:`InverseOdds`, so we slice b at some heights
0 = h[0] < h[1] < ... and write it as a stack of layers::

    b(y0) = sum_l (h[l+1] - h[l]) fill_l,     fill_l = clip((b - h[l]) / (h[l+1] - h[l]), 0, 1)

The dual inequality holds for any multiplier from 0 to 1, so each layer gets its own bound and tau.
Any heights give a valid bound. Those at each bin's mean of b give nearly the sharp one.

b is capped at values of y0 at which almost nobody is treated. The part of 1 / o above the cap is
given the least or the greatest y1 that was seen. Shapes are as in ``scores``.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hte.arrays import Array

from ..rounding import NOISE, exceeds
from .bounds import End, dual_bound
from .groups import Partition
from .scores import Chunk, pick

__all__: list[str] = []


class LayerBound(NamedTuple):
    """One bound on a group's E[y1 I / o]. All arrays are (n,).

    ``y1_total`` is the y1 that the bound gives, in all, to the 1 / o controls for whom a member
    stands, and ``people`` is their number. ``marginal_y1`` is what one more of them would get.
    """

    scores: Array
    y1_total: Array
    people: Array
    marginal_y1: Array


class Layers:
    """One group's ``heights`` (layers + 1,), and the ``bin_fills`` (layers, bins) of each layer.

    ``y0_factor`` (rows,) is b(y0), and zero for the treated.
    """

    def __init__(self, partition: Partition, y0_factor: Array, group: int) -> None:
        self.group = group
        self.y0_factor = y0_factor
        in_group = partition.group_bins[group]
        members = ~partition.marginals.treated & (partition.row_group == group)
        self.heights = _heights(y0_factor[members], partition.bin_means(y0_factor)[in_group])
        fills = (_fill(y0_factor, bottom, top) for bottom, top in pairwise(self.heights))
        self.bin_fills = np.array([partition.bin_means(fill) for fill in fills]) * in_group

    def bound(self, chunk: Chunk, x_factor: Array, end: End) -> LayerBound:
        """The bound at these rows, whose a(x) is ``x_factor`` (n,)."""
        member = chunk.in_group[self.group]
        y0_factor = self.y0_factor[chunk.rows]
        bottoms, tops = self.heights[:-1, None], self.heights[1:, None]
        fills = _fill(y0_factor, bottoms, tops)  # (layers, n)
        probabilities = self.bin_fills @ chunk.bin_probabilities  # E[I fill | x]: (layers, n)
        scores, tau = dual_bound(chunk, member * fills, probabilities, end)
        thickness = (tops - bottoms) * x_factor  # in controls per treated unit: (layers, n)

        expansion = chunk.partition.marginals.expansion[chunk.rows]
        above_cap = expansion - 1 - x_factor * y0_factor
        above_cap[above_cap < NOISE * expansion] = 0
        extreme_y1 = chunk.knots[-1] if end == "upper" else chunk.knots[0]

        # At a mass point b is exactly a height, and the layer that ends there is her top one.
        top_layer = np.maximum(exceeds(y0_factor, bottoms).sum(axis=0) - 1, 0)
        return LayerBound(
            scores=(thickness * scores).sum(axis=0) + member * above_cap * extreme_y1,
            y1_total=(thickness * fills * tau).sum(axis=0) + above_cap * extreme_y1,
            people=(thickness * fills).sum(axis=0) + above_cap,
            marginal_y1=np.where(above_cap > 0, extreme_y1, pick(tau, top_layer)),
        )


def _heights(member_factors: Array, bin_factors: Array) -> Array:
    """0, the least b of a group's members, each of its bins' mean of b, and the greatest b."""
    greatest = member_factors.max()
    inner = np.sort([member_factors.min(), *bin_factors])
    # No layer may be so thin that its thickness is rounding error: neither the top, nor any other.
    inner = inner[inner < greatest * (1 - NOISE)]
    inner = inner[np.diff(inner, prepend=0) > NOISE * inner]
    return np.array([0, *inner, greatest])


def _fill(y0_factor: Array, bottom: Array, top: Array) -> Array:
    return np.clip((y0_factor - bottom) / (top - bottom), 0, 1)
