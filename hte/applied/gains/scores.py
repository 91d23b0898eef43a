"""What every score shares: the outcome model at some rows, and the AIPW control variate.

A group's effect is (E[y1 I] - E[y0 I]) / E[I]. The second term is identified, and its score is
here. The first depends on the coupling, and its scores are in ``bounds`` and ``copula``.

In this module and those two, n is the number of rows in a chunk, and arrays run along the rows in
their last axis. Without covariates the model's arrays have 1 in place of n, and broadcast.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hte.arrays import Array, Codes

from .groups import Partition
from .outcome import OutcomeModel, probability

__all__: list[str] = []


class Chunk:
    """Some consecutive ``rows``, with the cross-fitted outcome model at their x.

    Attributes
    ----------
    y, treated : (n,)
    knots : (gaps + 1,)
        The grid of y1, and ``gaps`` the distances between its points.
    y1_logits : (gaps, n), y0_logits : (edges, n)
        The model, as in :class:`OutcomeModel`.
    y1_survival : (gaps, n)
        P(y1 > t | x), for t in each gap.
    mean_y1 : (n,)
        E[y1 | x], which is the first knot plus the integral of the survival function.
    bin_probabilities : (bins, n)
        P(y0 in the bin | x).
    in_group : (groups, n)
        The indicator I. It is False in a treated row, whose y0 is unknown.
    group_probabilities : (groups, n)
        P(I = 1 | x).
    """

    def __init__(self, partition: Partition, model: OutcomeModel, rows: slice) -> None:
        marginals = partition.marginals
        self.partition = partition
        self.rows = rows
        self.y = marginals.y[rows]
        self.treated = marginals.treated[rows]
        self.knots = model.knots
        self.gaps = np.diff(model.knots)
        self.y1_logits, self.y0_logits = model.at(rows)
        self.y1_survival = probability(self.y1_logits)
        self.mean_y1 = self.knots[0] + self.gaps @ self.y1_survival
        self.bin_probabilities = -np.diff(probability(self.y0_logits), axis=0, prepend=1, append=0)
        groups = np.arange(len(partition.groups))[:, None]
        self.in_group = (partition.row_group[rows] == groups) & ~self.treated
        self.group_probabilities = partition.group_bins @ self.bin_probabilities
        self.propensity = marginals.propensity(rows, self.bin_probabilities, partition.bin_y0)

    def augment(
        self, score: Array | float, treated_mean: Array | float, control_mean: Array | float
    ) -> Array:
        """A ``score`` (..., n) with the AIPW control variate added.

        The other two arguments are the score's means given x, in a treated row and in a control.
        The weights give x one distribution among both. So a function h(x) can be added to the
        treated's scores and taken from the controls' at no cost in bias. With e the propensity
        score, the variance is least for h = e control_mean - (1 - e) treated_mean.

        In a plain trial the result is the AIPW score: if the weights are wrong, but these means are
        right, the control variate cancels the bias.
        """
        control_variate = self.propensity * control_mean - (1 - self.propensity) * treated_mean
        return score + np.where(self.treated, control_variate, -control_variate)

    def group_means(self, by_bin: Array) -> Array:
        """E[h(y0) I | x] (groups, n), for a function h with the values ``by_bin`` (bins,)."""
        return (self.partition.group_bins * by_bin) @ self.bin_probabilities

    def mean_near_cuts(self, values: Array) -> Array:
        """These rows' part (cuts,) of the mean beside each cut, of ``values`` (n,) or (cuts, n)."""
        return (self._near_cut_weights * values).sum(axis=1)

    def integral_up_to_y(self, heights: Array) -> Array:
        """The integral (n,), from the first knot to each row's y, of ``heights`` (gaps, n)."""
        if heights.shape[1] == 1:  # One function serves all rows, so a running sum is quicker.
            running = np.append(0, np.cumsum(self.gaps * heights[:, 0]))
            return np.interp(self.y, self.knots, running)
        return np.einsum("kn,kn->n", self._lengths_below_y, heights)

    @cached_property
    def _lengths_below_y(self) -> Array:
        """How much of each gap lies below each row's y: (gaps, n)."""
        return np.clip(self.y - self.knots[:-1, None], 0, self.gaps[:, None])

    @cached_property
    def y0_scores(self) -> Array:
        """The scores (groups, n) for E[y0 I]."""
        return self.augment(self.in_group * self.y, 0, self.group_means(self.partition.bin_y0))

    @cached_property
    def overall_control_variate(self) -> Array:
        """What :meth:`augment` adds to the scores for E[y1 - y0], shared among the groups.

        It is (groups, n), and goes by the groups' shares. But the weights may balance a learned
        mean of each outcome, which follows a long tail further than this model can. What the two
        differ by belongs to the groups that the row is likely to be in.
        """
        mean_y0 = self.partition.bin_y0 @ self.bin_probabilities
        own = self.augment(0, self.mean_y1, -mean_y0)
        shares = self.partition.shares[:, None]
        if (learned := self.partition.marginals.learned_means) is None:
            return shares * own
        balanced = self.augment(0, learned[0, self.rows], -learned[1, self.rows])
        return shares * balanced + self.group_probabilities * (own - balanced)

    @cached_property
    def share_control_variate(self) -> Array:
        """What :meth:`augment` would add to the scores for E[I], less the groups' shares of it.

        It is (groups, n). The denominators are not augmented, so that the shares stay those of the
        cuts. Taking this from the numerator, times the average effect, does nearly as well.
        """
        return self.augment(0, 0, self.group_probabilities - self.partition.shares[:, None])

    @cached_property
    def mean_excess(self) -> Array:
        """E[max(y1 - t, 0) | x] with t at each knot: (gaps + 1, n).

        It is the integral of the survival function from t upward.
        """
        areas = self.gaps[:, None] * self.y1_survival
        from_the_top = np.cumsum(areas[::-1], axis=0)[::-1]
        return np.pad(from_the_top, ((0, 1), (0, 0)))

    @cached_property
    def _near_cut_weights(self) -> Array:
        """Weights (cuts, n) for a mean over the rows in the two bins beside each cut."""
        by_row = self.partition.near_cuts[:, self.partition.row_bin[self.rows]]
        return by_row * np.abs(self.partition.marginals.y0_weights[self.rows])


def pick(table: Array, index: Codes) -> Array:
    """From each column of ``table`` (k, n), the entries that ``index`` (..., n) gives."""
    return table[index, np.arange(table.shape[1])]


@dataclass(frozen=True, eq=False)
class Scores:
    """Under one coupling, the scores for some rows, and what their influence function needs.

    Attributes
    ----------
    gain : (groups, n)
        The scores for E[(y1 - y0) I].
    y1_at_cuts : (cuts, groups)
        The mean y1 that people at each cut would be given, were they in each group. A chunk holds
        its own rows' part of that mean, in one column if it is the same for every group.
    coupled_y1 : (n,), optional
        The y1 that each control is given. It is needed only if the expansion factors are estimated.
    """

    gain: Array
    y1_at_cuts: Array
    coupled_y1: Array | None = None
