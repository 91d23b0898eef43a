"""What ``population="everyone"`` adds, when people chose their treatment (:doc:`/book/range`).

A study's weights describe its treated units. The odds of treatment are o = P(z=1 | y0, x) /
P(z=0 | y0, x). *Weak ignorability* is the paper's assumption that z is independent of y1 given y0
and x. Under that assumption a treated unit represents itself and 1 / o controls. The total, 1 + 1 /
o, is the unit's *expansion factor*. A group's effect in the whole population is then::

    E[(y1 - y0) I (1 + 1 / o) | z = 1] / E[I (1 + 1 / o) | z = 1]

The term 1 alone gives the effect on the treated, which ``GroupEstimator`` estimates. This module
adds the term 1 / o to the weights, to the bounds, and to the scores under a copula.

Some controls have a y0 at which almost nobody is treated (:class:`InverseOdds` says which), so the
data say nothing of their y1. The bounds give those controls the least or the greatest y1 seen
(``Layers.bound``). A copula gives them its mean of y1 for their bin of y0 (``_y1_in_own_bin``).
Every result is then clipped to the outcome's limits. The summary states this assumption, and
:class:`EveryoneMarginals` warns if the results depend heavily on it.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hte.arrays import Array

from ..data.limits import Limits
from ..data.sizes import ENOUGH_UNITS
from ..rounding import NOISE, exceeds
from ..weighting.selection import SelectionModel
from .bounds import End, dual_bound, group_bound
from .copula import Copula, RangeScores, range_scores
from .estimator import GroupEstimator
from .groups import Partition
from .marginals import StudyMarginals
from .scores import Chunk, Scores, pick

__all__: list[str] = []

# An interval's end is left open if y0's skewness, times the standard deviations by which the
# treated lie farther from its tail than the controls do, is above this. Below it, finite intervals
# covered over 90% of the time with the truth at their edge. Above it they fell toward 70%.
UNSEEN_TAIL = 1
# A bin's mean of y1 is computed as E[y1 I | x] / P(I = 1 | x) only if the denominator exceeds this.
# With a smaller denominator the ratio is unstable.
LIKELY_BIN = 0.1
OPEN_END = (
    "The outcome has a long tail, and units far out in it may be almost never treated. The data "
    "set no limit on their y1, so on that side the interval for the effect on everyone is open. "
    "Report the effect on the treated too, or take the logarithm of the outcome."
)


class EveryoneMarginals(StudyMarginals):
    """The marginals for the whole population of a study.

    They are the marginals for the treated, except that each row that shows y0 has the expansion
    factor 1 + 1 / odds. ``overlap_notes`` is the part of ``notes`` that warns of units who are
    almost never treated. ``open_ends`` is -inf or inf on a side of y0 that has a long tail of such
    units, and otherwise zero. The bounds give nobody a y1 beyond those seen: the ``y1_limits``.
    """

    def __init__(self, selection: SelectionModel) -> None:
        super().__init__(selection)
        # The odds may underflow to zero. The weights and the expansion factors use the same floor
        # on the odds, so their product is still w (1 + odds).
        odds = np.maximum(selection.mechanism.odds, 1e-100)
        self.weights[~self.treated] = selection.control_weights * odds
        self.expansion = np.zeros(len(self.y))
        self.expansion[~self.treated] = 1 + 1 / odds
        self.y1_limits = Limits(selection.study.y1.min(), selection.study.y1.max())
        self.open_ends = self._open_ends()
        self.overlap_notes = self._check_overlap() + [OPEN_END] * bool(self.open_ends.any())
        self.notes = self.overlap_notes + self.notes

    def _check_overlap(self) -> list[str]:
        """Return a warning if the effective number of treated units is small.

        That number is Kish's n1 E[k]^2 / E[k^2], for the expansion factors k among the treated.
        """
        treated_weight = self.weights[self.treated].sum()
        mean = self.y0_weights.sum() / treated_weight
        mean_square = self.y0_weights @ self.expansion / treated_weight
        size = self.treated.sum() * mean**2 / mean_square
        if not exceeds(ENOUGH_UNITS, size):
            return []
        return [
            "Some kinds of unit are almost never treated, so the effect on everyone rests on "
            f"about {max(size, 1):.0f} of the treated. The estimate depends on the assumption "
            "about y1's tails that summary() states, and its intervals may be too short. Report "
            "the effect on the treated too."
        ]

    def _open_ends(self) -> Array:
        """The ``open_ends`` (2,): does y0 have a long, unbounded tail that the treated avoid?

        If so, the logit's term in y0^2 is set by the few units farthest out. When a sample happens
        to lack such controls, the logit makes up for them with treated units. The expansion factors
        then look harmless, and the bound and its standard error are both far too small. So the
        check uses the treated units' mean of y0, which the data give without the logit.
        """
        weights = self.y0_weights / self.y0_weights.sum()
        centred = self.y - weights @ self.y
        standardised = centred / np.sqrt(weights @ centred**2)
        skewness = weights @ standardised**3
        treated_mean, control_mean = (
            np.average(standardised[~self.treated], weights=w)
            for w in (self.selection.odds_weights, self.selection.control_weights)
        )
        ends = np.array([self.data.limits.low, self.data.limits.high])
        is_avoided = skewness * (control_mean - treated_mean) > UNSEEN_TAIL
        return np.where(is_avoided & np.isinf(ends) & (np.sign(ends) == np.sign(skewness)), ends, 0)


class EveryoneEstimator(GroupEstimator):
    """Estimates each group's effect in the whole population of a study.

    Each score is the score for E[(y1 - y0) I] among the treated, plus a score for
    E[(y1 - y0) I / o]. Here 1 / o = a(x) b(y0), as in :class:`InverseOdds`. Array shapes are as in
    ``scores``.
    """

    marginals: EveryoneMarginals

    def bound_scores(self, chunk: Chunk, ends: Sequence[End]) -> Scores:
        """Score each group's bound: the bound for the treated, plus the bound from :class:`Layers`.

        The influence function needs two values of y1. Moving a cut moves a row together with all
        the units that the row represents, so ``y1_at_cuts`` uses the average y1 of those units.
        That average is needed for the rows just outside a group too. Changing a row's odds adds one
        more unit, so ``coupled_y1`` is the y1 that the bound would give to that extra unit.
        """
        gain = -self._added_y0_scores(chunk)
        y1_at_cuts = []
        coupled_y1 = np.zeros(len(chunk.y))
        for group, (layers, end) in enumerate(zip(self._layers, ends, strict=True)):
            plain_scores, tau = group_bound(chunk, group, end)
            added = layers.bound(chunk, self._x_factor(chunk), end)
            gain[group] += plain_scores + added.scores
            y1_per_person = (tau + added.y1_total) / (1 + added.people)
            y1_at_cuts.append(chunk.mean_near_cuts(y1_per_person))
            coupled_y1 += chunk.in_group[group] * added.marginal_y1
        return Scores(gain, np.transpose(y1_at_cuts), coupled_y1)

    def copula_scores(self, chunk: Chunk, copula: Copula) -> Scores:
        """Score each group's effect under the ``copula``.

        1 / o varies within a group. So each bin of y0 is scored separately, and weighted by a(x)
        times the bin's mean of b. A control's own 1 / o may differ from that weight. The
        difference, times the y1 that the copula gives the control, is added to the control's score.
        """
        partition = self.partition
        by_bin = range_scores(chunk, copula, np.arange(len(self.model.edges)))
        plain_scores = partition.group_bins @ by_bin.scores - chunk.y0_scores

        bin_inverse_odds = self._bin_y0_factor[:, None] * self._x_factor(chunk)  # (bins, n)
        own_bin = partition.row_bin[chunk.rows]
        departure = self._uncapped_inverse_odds(chunk) - pick(bin_inverse_odds, own_bin)
        coupled_y1 = _y1_in_own_bin(chunk, by_bin)
        added_y1_scores = partition.group_bins @ (bin_inverse_odds * by_bin.scores)
        added_y1_scores += chunk.in_group * departure * coupled_y1

        gain = plain_scores + added_y1_scores - self._added_y0_scores(chunk)
        at_cuts = by_bin.y1_at_edges[partition.cut_edge_indices]
        y1_at_cuts = chunk.mean_near_cuts(at_cuts)[:, None]
        return Scores(gain, y1_at_cuts, coupled_y1)

    def total_influence(self, scores: Scores, adjustment: Array) -> Array:
        """As in :class:`GroupEstimator`, but allowing for the estimated odds inside the scores.

        A control's adjusted score for group g depends on the odds through its expansion factor k =
        1 + 1 / o. Treat tau, the layers and the outcome model as fixed: near their best values,
        none of them moves the estimate to first order. The scores of the treated rows are then
        constant. For a control, with y1 its ``coupled_y1``::

            d score / d k = I_g (y1 - y0) + adjustment_g,        d k / d log o = -(k - 1)
        """
        assert scores.coupled_y1 is not None
        expansion = self.marginals.expansion[:, None]
        in_group = self.partition.row_group[:, None] == np.arange(len(self.partition.groups))
        own_gain = in_group * (scores.coupled_y1 - self.marginals.y)[:, None]
        log_odds_derivative = -(own_gain + adjustment) * (expansion - 1)
        return self.marginals.influence(self._adjusted(scores, adjustment), log_odds_derivative)

    def _added_y0_scores(self, chunk: Chunk) -> Array:
        """The scores (groups, n) for E[y0 I / o]."""
        score = chunk.in_group * chunk.y * self._uncapped_inverse_odds(chunk)
        mean = self._x_factor(chunk) * chunk.group_means(
            self.partition.bin_y0 * self._bin_y0_factor
        )
        return chunk.augment(score, 0, mean)

    def _uncapped_inverse_odds(self, chunk: Chunk) -> Array:
        """Each control's own 1 / o (n,). In a treated row it means nothing."""
        return self.marginals.expansion[chunk.rows] - 1

    def _x_factor(self, chunk: Chunk) -> Array:
        """a(x) (n,), capped so that no treated unit stands for more controls than there are.

        A logit that is fitted to few controls can give treated units inverse odds of a billion,
        and each one's y1 would be multiplied by that.
        """
        selection = self.marginals.selection
        most = selection.control_weights.sum() / selection.treated_weights.mean()
        mean_y0_factor = self._bin_y0_factor @ chunk.bin_probabilities  # E[b | x]
        return np.minimum(self.marginals.inverse_odds.x_factor[chunk.rows], most / mean_y0_factor)

    @cached_property
    def _y0_factor(self) -> Array:
        """b(y0) in each row (rows,), and zero for the treated."""
        controls = ~self.marginals.treated
        factor = np.zeros(len(controls))
        factor[controls] = self.marginals.inverse_odds.y0_factor(self.marginals.y[controls])
        return factor

    @cached_property
    def _bin_y0_factor(self) -> Array:
        return self.partition.bin_means(self._y0_factor)

    @cached_property
    def _layers(self) -> "list[Layers]":
        groups = range(len(self.partition.groups))
        return [Layers(self.partition, self._y0_factor, group) for group in groups]


def _y1_in_own_bin(chunk: Chunk, by_bin: RangeScores) -> Array:
    """E[y1 | y0 in the row's own bin, x]: (n,).

    It is E[y1 I | x] / P(I = 1 | x). For a narrow bin, which most are unless y0 has mass points,
    that ratio is unstable. The mean of E[y1 | y0, x] at the bin's two edges then takes its place;
    an end bin has only its inner edge.
    """
    own_bin = chunk.partition.row_bin[chunk.rows]
    probability = pick(chunk.bin_probabilities, own_bin)
    ratio = pick(by_bin.means, own_bin) / np.maximum(probability, LIKELY_BIN)
    last_edge = len(by_bin.y1_at_edges) - 1
    at_lower_edge = pick(by_bin.y1_at_edges, np.clip(own_bin - 1, 0, last_edge))
    at_upper_edge = pick(by_bin.y1_at_edges, np.clip(own_bin, 0, last_edge))
    return np.where(probability > LIKELY_BIN, ratio, (at_lower_edge + at_upper_edge) / 2)


class LayerBound(NamedTuple):
    """One bound on a group's E[y1 I / o]. All arrays are (n,).

    A member of the group represents 1 / o controls, and ``people`` is that number. ``y1_total`` is
    the sum of the y1 that the bound gives to those controls. ``marginal_y1`` is the y1 that the
    bound would give to one more control.
    """

    scores: Array
    y1_total: Array
    people: Array
    marginal_y1: Array


class Layers:
    """One group's bounds on E[y1 I / o], by the layer-cake formula.

    ``bounds.dual_bound`` bounds the mean of y1 times an indicator. Here y1 is instead multiplied by
    I / o = I a(x) b(y0), where a and b are the factors of :class:`InverseOdds`. So we cut the graph
    of b at some ``heights`` 0 = h[0] < h[1] < ... A *layer* is the horizontal slice between two
    neighbouring heights, and its *fill* is the fraction of the slice that lies below b::

        b(y0) = sum_l (h[l+1] - h[l]) fill_l,   fill_l = clip((b - h[l]) / (h[l+1] - h[l]), 0, 1)

    The dual inequality holds for any multiplier from 0 to 1, such as a fill. So each layer gets its
    own bound and its own tau. Any heights give a valid bound. Heights at each bin's mean of b give
    nearly the sharp bound.

    ``y0_factor`` (rows,) is b(y0), and zero for the treated. ``bin_fills`` (layers, bins) is the
    mean fill in each bin.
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

        # Find the highest layer that each row's b reaches. At a mass point of y0, b equals one of
        # the heights exactly, and the layer that ends at that height counts as the highest.
        top_layer = np.maximum(exceeds(y0_factor, bottoms).sum(axis=0) - 1, 0)
        return LayerBound(
            scores=(thickness * scores).sum(axis=0) + member * above_cap * extreme_y1,
            y1_total=(thickness * fills * tau).sum(axis=0) + above_cap * extreme_y1,
            people=(thickness * fills).sum(axis=0) + above_cap,
            marginal_y1=np.where(above_cap > 0, extreme_y1, pick(tau, top_layer)),
        )


def _heights(member_factors: Array, bin_factors: Array) -> Array:
    """Return the heights at which a group's layers meet, in rising order.

    They are 0, the members' least b, the mean of b in each bin, and the members' greatest b.
    """
    greatest = member_factors.max()
    inner = np.sort([member_factors.min(), *bin_factors])
    # Drop any height that equals the greatest height, or the one before it, up to rounding error.
    inner = inner[inner < greatest * (1 - NOISE)]
    inner = inner[np.diff(inner, prepend=0) > NOISE * inner]
    return np.array([0, *inner, greatest])


def _fill(y0_factor: Array, bottom: Array, top: Array) -> Array:
    return np.clip((y0_factor - bottom) / (top - bottom), 0, 1)
