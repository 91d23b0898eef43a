"""The effect in groups that were fixed before treatment: those of predicted y0, or a user's own.

A group's effect is Wald's ratio within the group, which in a plain trial is a difference of means.

With u = y - m(x) for a cross-fitted mean m, and bars for a side's weighted mean in the group::

    theta = (u_bar_1 - u_bar_0) / (z_bar_1 - z_bar_0)

Taking out m(x) changes no effect, since x has one distribution on both sides. It removes noise, and
the bias of weights that are a little wrong.

The sides are those of a ``Comparison``, which ``populations`` makes. A *dealing* is one random
split of the rows into folds, and ``predictions`` gives the groups in each.
"""

from collections.abc import Sequence
from statistics import mode

import numpy as np

from hte.arrays import Array, Codes
from hte.parallel import progress

from ..data.checked import arm_counts
from ..rounding import NOISE
from ..weighting.variance import (
    UNKNOWN,
    Estimate,
    covariance,
    critical_value,
    leverage_factor,
    leverage_on_mean,
    std_error,
    wald_test,
)
from ..weighting.wald import wald
from .predictions import Comparison, Prediction, consensus

__all__: list[str] = []


class PredictedGroups:
    """At most ``count`` groups, lowest first, whose effects are averaged over the ``repetitions``.

    Attributes
    ----------
    dealings
        Those that are used, by their numbers.
    row_y0, row_group : (rows,)
        The dealings' consensus on each row.
    shares, least_y0, greatest_y0 : (groups,)
        Each group's part of the population, and its range of predictions.
    """

    def __init__(
        self, comparison: Comparison, repetitions: Sequence[Prediction], count: int
    ) -> None:
        # Ties can leave a dealing with fewer groups, which could not be lined up with the others'.
        highest = [int(each.groups(count).max()) for each in repetitions]
        self.repetitions = {r: repetitions[r] for r, k in enumerate(highest) if k == mode(highest)}
        self.count = count
        repetitions = list(self.repetitions.values())
        y_range = comparison.y.min(), comparison.y.max()
        found = [
            GroupEffects(comparison, d.groups(count), d.y0.clip(*y_range))
            for d in progress(repetitions)
        ]
        self._estimates = np.array([each.estimates for each in found])
        self._covariances = np.array([each.covariance for each in found])
        self.shares: Array = np.mean([each.shares for each in found], axis=0)
        self._last = found[-1]  # Degrees of freedom hardly differ between dealings.

        if len(repetitions) == 1:  # as in a result stored before format 7
            y0, self.row_group = repetitions[0].y0, found[0].row_group
        else:
            y0, self.row_group = consensus(repetitions, comparison.population, self.shares)
        self.row_y0 = y0.clip(*y_range)
        in_order = np.sort(self.row_y0)
        sizes = np.bincount(self.row_group, minlength=len(self))
        self.least_y0 = in_order.take(np.cumsum(sizes) - sizes, mode="clip")
        self.greatest_y0 = in_order.take(np.cumsum(sizes) - 1, mode="clip")

    def __len__(self) -> int:
        return len(self.shares)

    def combination(self, coefficients: Array, level: float) -> Estimate:
        """The sum of the groups' effects times ``coefficients`` (groups,).

        A mean varies no more than its parts do, so the dealings' mean standard error is enough.
        It is NaN if half of the dealings lack an estimate for some group that it uses.
        """
        used = coefficients != 0
        estimates = self._estimates[:, used] @ coefficients[used]  # (dealings,)
        usable = np.isfinite(estimates)
        if not (used.any() and usable.mean() > 0.5):
            return UNKNOWN
        variances = coefficients @ self._covariances[usable] @ coefficients
        error = float(np.sqrt(np.abs(variances)).mean())
        degrees_of_freedom = self._last.degrees_of_freedom(coefficients)
        return Estimate.around(float(estimates[usable].mean()), error, degrees_of_freedom, level)


class GroupEffects:
    """The effects in the groups that ``row_group`` numbers from 0.

    ``baseline`` serves as m(x) if the comparison has no learned mean of its own.

    Attributes
    ----------
    row_group : (rows,)
    shares, estimates : (groups,), covariance : (groups, groups)
        An estimate is NaN if a side has under two PSUs, or the offer is not shown to raise take-up.
    """

    def __init__(self, comparison: Comparison, row_group: Codes, baseline: Array | float) -> None:
        self.comparison = comparison
        self.row_group = row_group
        masses = np.bincount(self.row_group, comparison.population)
        self.shares: Array = np.clip(masses / masses.sum(), 0, 1)

        # A *cell* is one side of one group.
        self._cells = 2 * self.row_group + comparison.first_side
        totals = np.bincount(self._cells, comparison.weights, 2 * len(self))
        self._row_totals = np.maximum(totals, NOISE)[self._cells]
        self._row_shares = comparison.weights / self._row_totals
        psus = comparison.arms.psus.codes[: len(self._cells)]
        self._leverage = leverage_on_mean(self._cells, psus, self._row_shares)
        psus_in_cell = arm_counts(self.row_group, comparison.first_side, psus).ravel()
        is_filled = (psus_in_cell >= 2) & (totals > NOISE)
        self._usable = is_filled[1::2] & is_filled[::2]

        u = comparison.y - (
            baseline if comparison.learned_mean is None else comparison.learned_mean
        )
        self._signs = np.where(comparison.first_side, 1.0, -1.0)
        found = wald(u, comparison.treated, self._signs * self._row_shares, self.row_group)
        if (comparison.treated != comparison.first_side).any():
            errors = std_error(self._influence(comparison.treated.astype(float)))
            self._usable &= found.take_up > critical_value(np.inf, 0.95) * errors + NOISE
        self._take_up = np.where(self._usable, found.take_up, 1)
        self.estimates = np.where(self._usable, found.ratio, np.nan)
        self.covariance = covariance(self._influence(found.linearised))

    def __len__(self) -> int:
        return len(self.shares)

    def effect(self, group: int, level: float) -> Estimate:
        error = np.sqrt(self.covariance[group, group]) if self._usable[group] else np.nan
        degrees_of_freedom = self.degrees_of_freedom(np.eye(len(self))[group])
        return Estimate.around(self.estimates[group], error, degrees_of_freedom, level)

    def equality_test(self) -> float:
        """The p-value for equal effects in all groups that have an estimate; NaN if too few do."""
        if self._usable.sum() < 2:
            return np.nan
        # The differences between neighbouring groups, in standard deviations of y: (k, groups).
        differences = np.diff(np.eye(len(self))[self._usable], axis=0) / self.comparison.y.std()
        test = wald_test(
            differences @ np.nan_to_num(self.estimates),
            differences @ self.covariance @ differences.T,
            self.degrees_of_freedom(self._usable.astype(float)),
        )
        return np.nan if test is None else test.p_value

    def degrees_of_freedom(self, coefficients: Array) -> float:
        """For a sum of the groups' effects. Only the PSUs of the groups that it uses count."""
        row_weights = (coefficients / self._take_up)[self.row_group] * self._row_shares
        return self.comparison.arms.psus.degrees_of_freedom(row_weights)

    def _influence(self, values: Array) -> Array:
        """Each PSU's influence (PSUs, groups) on the sides' gaps in these ``values`` (rows,).

        A PSU's leverage on its cell's mean is its share of the cell. The correction is HC2.
        """
        residuals = values - np.bincount(self._cells, self._row_shares * values)[self._cells]
        scores = self._signs * residuals / self._row_totals * leverage_factor(self._leverage) ** 0.5
        members = self.row_group[:, None] == np.arange(len(self))
        influence = self.comparison.influence(members * scores[:, None])
        return influence * self.comparison.arms.leverage_factor[:, None]
