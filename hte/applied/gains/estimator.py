"""From scores to each group's effect and its influence function (:doc:`/book/bounds`)."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from hte.arrays import Array, Mask
from hte.parallel import one_thread, progress

from ..matrices import row_chunks
from ..weighting.variance import std_error
from .bounds import End, group_bound
from .copula import Copula, gaussian_copula, range_scores
from .groups import Groups, Partition
from .marginals import Marginals
from .outcome import OutcomeModel, probability
from .scores import Chunk, Scores

__all__: list[str] = []


class Effects(NamedTuple):
    """Each group's ``estimate`` (groups,) and ``influence`` (PSUs, groups), before any clipping.

    Both are NaN for a group whose estimated share is not positive. The estimate is a ratio, and
    ``of_share`` (PSUs, groups) is the influence on the logarithm of its denominator. ``unseen``
    (groups,) is the further standard error that few events call for.
    """

    estimate: Array
    influence: Array
    of_share: Array
    unseen: Array

    def interval(self, critical_value: float) -> tuple[Array, Array]:
        """The lower and upper ends (groups,) of the estimates' intervals.

        When a group of a discrete outcome is rare, the same chance error can both move its estimate
        away from the truth and shrink its standard error. So for each end we also compute the
        standard error that would hold if the truth were at that end, and use the larger of the two.
        Let a be a PSU's ``influence``, b its entry in ``of_share``, and V the variance. If the
        truth is d below the estimate, then to first order the influence is::

            a + d (b - a^2 / (2 V))

        The term in b is Fieller's correction for a ratio. The term in a^2 allows for a lower count
        having a lower variance, as in Wilson's interval for a proportion. Quantile groups need
        neither term.
        """
        error = std_error(self.influence)
        for_counts = self.influence**2 / (2 * error**2 + 1e-300) * self.of_share.any(axis=0)
        shift = critical_value * error * (self.of_share - for_counts)
        below, above = (np.maximum(std_error(self.influence + s * shift), error) for s in (1, -1))
        below, above = np.hypot(below, self.unseen), np.hypot(above, self.unseen)
        return self.estimate - critical_value * below, self.estimate + critical_value * above


class GroupEstimator:
    """Estimates each group's effect, under a copula or at a bound.

    With w the rows' weights, the effect is theta = (sum of w score) / (sum of w I).
    """

    def __init__(self, marginals: Marginals, model: OutcomeModel, groups: Groups) -> None:
        self.marginals = marginals
        self.model = model
        self.partition = Partition(marginals, groups, model.edges)

    def regrouped(self, groups: Groups) -> "GroupEstimator":
        """The same estimator for other ``groups``, whose cuts must be among the model's edges."""
        return type(self)(self.marginals, self.model, groups)

    @cached_property
    def bounds(self) -> tuple[Effects, Effects]:
        """The lower bounds, and the upper."""
        count = len(self.partition.groups)
        ends: list[End] = ["lower", "upper"]
        lower, upper = self.scores_for_bounds([[end] * count for end in ends])
        return self.effects(lower), self.effects(upper)

    def scores_for_bounds(self, choices: Sequence[Sequence[End]]) -> list[Scores]:
        """Return the scores for each of the ``choices`` of bounds.

        A choice lists "lower" or "upper" for each group.
        """
        return self._score_rows([partial(self.bound_scores, ends=ends) for ends in choices])

    @cached_property
    def explained(self) -> float:
        """The share of y0's variance that the outcome model explains: its R^2, from 0 to 1."""
        marginals = self.marginals
        weights = marginals.y0_weights / marginals.y0_weights.sum()
        if not self.model.has_covariates:
            return 0.0
        bin_y0 = self.partition.bin_y0
        means = [
            bin_y0[0] + np.diff(bin_y0) @ probability(self.model.y0_logits[:, rows])
            for rows in row_chunks(len(weights))
        ]
        error = weights @ (marginals.y - np.concatenate(means)) ** 2
        variance = weights @ (marginals.y - weights @ marginals.y) ** 2
        return float(np.clip(1 - error / variance, 0, 1)) if variance > 0 else 0.0

    @cached_property
    def mean_y0(self) -> Effects:
        """Each group's mean of y0, which is its mean of y1 if the treatment does nothing."""
        y = self.marginals.y
        groups = self.partition.groups
        return self.mean_y1(Scores(np.zeros((len(groups), len(y))), groups.cuts[:, None], y))

    def mean_y1(self, scores: Scores) -> Effects:
        """Estimate each group's mean of y1, by adding y0 back to the ``scores`` for y1 - y0."""
        y = self.marginals.y
        groups = self.partition.groups
        members = self.partition.row_group == np.arange(len(groups))[:, None]
        gain = scores.gain + members * y * self.marginals.expansion
        coupled_y1 = None if scores.coupled_y1 is None else scores.coupled_y1 + y
        return self.effects(Scores(gain, scores.y1_at_cuts + groups.cuts[:, None], coupled_y1))

    def at(self, correlation: float) -> Effects:
        """The effects under a Gaussian copula."""
        return self.effects(self.scores_at(correlation))

    def scores_at(self, correlation: float) -> Scores:
        return self._rank_invariant if correlation == 1 else self._scores_at(correlation)

    @cached_property
    def _rank_invariant(self) -> Scores:
        """The scores at a correlation of 1.

        They are cached, since a summary uses them for a table, a contrast and the breakdown value.
        """
        return self._scores_at(1.0)

    def _scores_at(self, correlation: float) -> Scores:
        scorer = partial(self.copula_scores, copula=gaussian_copula(correlation))
        return self._score_rows([scorer])[0]

    def effects(self, scores: Scores, sets: Mask | None = None) -> Effects:
        """Estimate each group's effect from its ``scores``.

        Given disjoint ``sets`` (sets, groups) of groups, estimate each set's pooled effect instead.
        """
        partition = self.partition
        members = np.eye(len(partition.groups)) if sets is None else sets.astype(float)
        totals = members @ partition.totals
        totals[totals <= 0] = np.nan
        estimate = members @ (scores.gain @ self.marginals.weights) / totals
        by_group = self._adjustment(np.nan_to_num(estimate) @ members, scores.y1_at_cuts)
        influence = self.total_influence(scores, adjustment=by_group[partition.row_group])
        return Effects(
            estimate,
            influence @ members.T / totals,
            partition.total_influence @ members.T / totals,
            self.marginals.y_unseen_error / totals,
        )

    # ``EveryoneEstimator`` overrides the next three methods.

    def bound_scores(self, chunk: Chunk, ends: Sequence[End]) -> Scores:
        bounds = [group_bound(chunk, group, end) for group, end in enumerate(ends)]
        gain = np.array([scores for scores, _ in bounds])
        # One more person in a group adds tau to its bound on y1.
        y1_at_cuts = [chunk.mean_near_cuts(tau) for _, tau in bounds]
        return Scores(gain, np.transpose(y1_at_cuts))

    def copula_scores(self, chunk: Chunk, copula: Copula) -> Scores:
        by_group = range_scores(chunk, copula, self.partition.cut_edge_indices)
        y1_at_cuts = chunk.mean_near_cuts(by_group.y1_at_edges)[:, None]
        return Scores(by_group.scores - chunk.y0_scores, y1_at_cuts)

    def total_influence(self, scores: Scores, adjustment: Array) -> Array:
        """The influence (PSUs, groups) on the weighted sum of the scores and their adjustment.

        ``adjustment`` (rows, groups) holds, for each row of the data, the row of the matrix from
        :meth:`_adjustment` that belongs to its group.
        """
        return self.marginals.influence(self._adjusted(scores, adjustment))

    def _adjusted(self, scores: Scores, adjustment: Array) -> Array:
        """Return the scores (rows, groups) plus the adjustment for each unit a row represents."""
        return scores.gain.T + adjustment * self.marginals.expansion[:, None]

    @one_thread()
    def _score_rows(self, scorers: Sequence[Callable[[Chunk], Scores]]) -> list[Scores]:
        """Run each scorer over all the rows, a chunk at a time."""
        partition = self.partition
        n = len(self.marginals.y)
        groups = len(partition.groups)
        gains = [np.empty((groups, n)) for _ in scorers]
        y1_at_cuts = [np.zeros((groups - 1, groups)) for _ in scorers]
        coupled_y1: list[list[Array]] = [[] for _ in scorers]
        for rows in progress(row_chunks(n, 1024 if self.model.has_covariates else 8192)):
            chunk = Chunk(partition, self.model, rows)
            # These control variates have mean zero, so subtracting them changes no expectation. It
            # makes the groups' unclipped effects under a copula average to exactly the doubly
            # robust estimate of the average effect.
            overall = chunk.overall_control_variate
            overall = overall + self.marginals.typical_effect * chunk.share_control_variate
            for k, scorer in enumerate(scorers):
                scores = scorer(chunk)
                gains[k][:, rows] = scores.gain - overall
                y1_at_cuts[k] += scores.y1_at_cuts
                if scores.coupled_y1 is not None:
                    coupled_y1[k].append(scores.coupled_y1)
        joined = [np.concatenate(parts) if parts else None for parts in coupled_y1]
        return list(map(Scores, gains, y1_at_cuts, joined))

    def _adjustment(self, effects: Array, y1_at_cuts: Array) -> Array:
        """Return the terms (groups, groups) that allow for estimated denominators and cuts.

        Entry [h, g] is added to the score for group g of each member of group h. It has two parts.

        First, the denominator is estimated. Linearising the ratio gives -theta_g 1{h = g}.

        Second, a cut c is estimated if it is a sample quantile, at the cumulative share p_c. A unit
        with y0 <= c lowers the cut. That moves a share 1{y0 <= c} - p_c of units from the group
        below the cut to the group above. Each unit that moves changes a group's total by its own
        effect, y1 - c, minus theta_g for the change in the denominator.
        """
        groups = self.partition.groups
        index = np.arange(len(groups))
        is_below = index[:, None] <= index[:-1]  # (groups, cuts)
        share_moved_up = (is_below - np.cumsum(self.partition.shares)[:-1]) * groups.estimated
        joins_minus_leaves = np.diff(np.eye(len(groups)), axis=0)  # (cuts, groups)
        net_gain = y1_at_cuts - groups.cuts[:, None] - effects  # (cuts, groups)
        return share_moved_up @ (joins_minus_leaves * net_gain) - np.diag(effects)
