"""The plain estimator, plus the scores of the controls for whom the treated stand."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from hte.arrays import Array

from ..bounds import Side, group_bound
from ..copula import Copula, RangeScores, range_scores
from ..estimator import GroupEstimator
from ..scores import Chunk, Scores, pick
from .layers import Layers
from .marginals import EveryoneMarginals

__all__: list[str] = []

LIKELY_BIN = 0.1  # the probability from which a bin's own mean of y1 is safe to divide out


class EveryoneEstimator(GroupEstimator):
    """Each score is the plain one, for E[(y1 - y0) I], plus one for E[(y1 - y0) I / o].

    1 / o = a(x) b(y0), as in :class:`InverseOdds`. Shapes are as in ``scores``.
    """

    marginals: EveryoneMarginals

    def bound_scores(self, chunk: Chunk, sides: Sequence[Side]) -> Scores:
        """The plain bound on each group, plus its layers'.

        Moving a cut moves a row and all for whom she stands, so it takes their average y1; that is
        needed for the rows just outside a group too. Changing her odds adds one more person, so it
        takes the marginal y1.
        """
        gain = -self._added_y0_scores(chunk)
        y1_at_cuts = []
        coupled_y1 = np.zeros(len(chunk.y))
        for group, (layers, side) in enumerate(zip(self._layers, sides, strict=True)):
            plain_scores, tau = group_bound(chunk, group, side)
            added = layers.bound(chunk, self._x_factor(chunk), side)
            gain[group] += plain_scores + added.scores
            y1_per_person = (tau + added.y1_total) / (1 + added.people)
            y1_at_cuts.append(chunk.mean_near_cuts(y1_per_person))
            coupled_y1 += chunk.in_group[group] * added.marginal_y1
        return Scores(gain, np.transpose(y1_at_cuts), coupled_y1)

    def copula_scores(self, chunk: Chunk, copula: Copula) -> Scores:
        """1 / o varies within a group, so every bin is scored, and counted at its own mean of b.

        A control whose own 1 / o departs from her bin's adds the difference, times her y1.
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
        """As in the plain case, but the scores now hold the estimated odds, in 1 + 1 / o.

        A control's adjusted score for group g depends on the odds through her expansion factor
        k = 1 + 1 / o. Hold tau, the layers and the outcome model fixed: near their best values,
        none moves the estimate to first order. The treated's scores are then constant, and with y1
        the ``coupled_y1``::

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
        return self.marginals.inverse_odds.x_factor[chunk.rows]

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
    def _layers(self) -> list[Layers]:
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
