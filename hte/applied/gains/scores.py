"""What every score shares: the outcome model at some rows, and the AIPW control variate.

A group's effect is (E[y1 I] - E[y0 I]) / E[I], where I is the group's indicator. E[y0 I] is
identified, and its doubly robust score is here. E[y1 I] depends on the coupling, and its scores are
in ``bounds`` and ``copula``. AIPW is augmented inverse propensity weighting
(:doc:`/book/adjustment`).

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
    y1_survival : (gaps, n), y0_survival : (edges, n)
        P(y1 > t | x) for t in each gap, and P(y0 > edge | x).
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
        self.y0_survival = probability(self.y0_logits)
        self.bin_probabilities = -np.diff(self.y0_survival, axis=0, prepend=1, append=0)
        groups = np.arange(len(partition.groups))[:, None]
        self.in_group = (partition.row_group[rows] == groups) & ~self.treated
        self.group_probabilities = partition.group_bins @ self.bin_probabilities
        self.propensity = marginals.propensity(rows, self.bin_probabilities, partition.bin_y0)

    def augment(
        self, score: Array | float, treated_mean: Array | float, control_mean: Array | float
    ) -> Array:
        """Return ``score`` (..., n) with the AIPW control variate added.

        ``treated_mean`` and ``control_mean`` are the score's means given x, in a treated row and in
        a control. The weights give x the same distribution among the treated and the controls. So
        adding a function h(x) to the treated rows' scores, and subtracting it from the controls'
        scores, adds no bias. With e the propensity score, the variance is least for h = e
        control_mean - (1 - e) treated_mean.

        In a plain trial the result is the AIPW score: if the weights are wrong, but these means are
        right, the control variate cancels the bias.
        """
        control_variate = self.propensity * control_mean - (1 - self.propensity) * treated_mean
        return score + np.where(self.treated, control_variate, -control_variate)

    def group_means(self, by_bin: Array) -> Array:
        """E[h(y0) I | x] (groups, n), for a function h with the values ``by_bin`` (bins,)."""
        return (self.partition.group_bins * by_bin) @ self.bin_probabilities

    def mean_near_cuts(self, values: Array) -> Array:
        """Return this chunk's contribution (cuts,) to the mean of ``values`` near each cut.

        ``values`` is (n,) or (cuts, n). The mean is over the two bins beside the cut.
        """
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
        """The control variate for E[y1 - y0] from :meth:`augment`, divided among the groups.

        The result is (groups, n), and each group's part is proportional to its share. However, the
        weights may balance a learned mean of each outcome, which follows a long tail further than
        the outcome model can. In that case the learned means' control variate is the one divided by
        the shares. The difference between the two control variates is divided by the row's
        probability of being in each group.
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
        """The control variate (groups, n) for E[I], centred at each group's share.

        It is what :meth:`augment` would add for the mean P(I = 1 | x) minus the group's share. The
        denominators E[I] are not augmented, so that the groups keep the shares that their cuts
        define. Instead this term, times the average effect, is subtracted from the numerator. That
        works nearly as well as augmenting the denominator.
        """
        return self.augment(0, 0, self.group_probabilities - self.partition.shares[:, None])

    @cached_property
    def mean_excess(self) -> Array:
        """E[max(y1 - t, 0) | x] with t at each knot: (gaps + 1, n).

        It is the integral of the survival function from t upward.
        """
        excess = np.zeros((len(self.knots), self.y1_survival.shape[1]))
        np.multiply(self.gaps[:, None], self.y1_survival, out=excess[:-1])
        # np.cumsum down the rows takes five times as long as this loop.
        for k in reversed(range(len(self.gaps))):
            excess[k] += excess[k + 1]
        return excess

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
        The mean y1 that the coupling would give to the units at each cut, if they were in each
        group. For a single chunk, this is the chunk's contribution to that mean. The array has one
        column if the mean is the same for every group.
    coupled_y1 : (n,), optional
        The y1 that the coupling gives to each control. It is needed only if the expansion factors
        (``Marginals.expansion``) are estimated.
    """

    gain: Array
    y1_at_cuts: Array
    coupled_y1: Array | None = None
