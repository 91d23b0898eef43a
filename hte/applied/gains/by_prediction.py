"""The effect in groups that were fixed before treatment: those of predicted y0, or a user's own.

Each group's effect compares two *sides*, which ``populations`` sets out in a ``Comparison``. The
sides are the two arms or, where the selection model is needed, the treated and the odds-weighted
controls. The effect is Wald's ratio within the group. In a plain trial that ratio is a difference
of means.

Let u = y - m(x) for a cross-fitted mean m, and let a bar denote the weighted mean over one side of
the group. Then::

    theta = (u_bar_1 - u_bar_0) / (z_bar_1 - z_bar_0)

Subtracting m(x) does not change the estimand, since the weights give x the same distribution on
both sides. It reduces the variance, and removes the bias from weights that are slightly wrong.

A *repetition* is one random split of the rows into folds. ``predictions`` gives the groups of
predicted y0 in each repetition.
"""

from collections.abc import Sequence
from statistics import mode

import numpy as np
from scipy import sparse

from hte.arrays import Array, Codes
from hte.parallel import progress

from ..data.checked import arm_counts
from ..data.sizes import ENOUGH_UNITS
from ..rounding import NOISE, exceeds
from ..weighting.events import unseen_variance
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
    repetitions
        The repetitions of sample splitting that are used, keyed by their numbers.
    row_y0, row_group : (rows,)
        Each row's predicted y0 and group, combined over the repetitions.
    shares, least_y0, greatest_y0 : (groups,)
        Each group's share of the population, and its least and greatest prediction.
    """

    def __init__(
        self, comparison: Comparison, repetitions: Sequence[Prediction], count: int
    ) -> None:
        # Tied predictions can leave a repetition with fewer groups, which cannot be matched to the
        # groups of the others. Keep only the repetitions with the most common number of groups.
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
        self._last = found[-1]  # Degrees of freedom hardly differ between repetitions.

        y0, self.row_group = consensus(repetitions, comparison.population, self.shares)
        self.row_y0 = y0.clip(*y_range)
        in_order = np.sort(self.row_y0)
        sizes = np.bincount(self.row_group, minlength=len(self))
        self.least_y0 = in_order.take(np.cumsum(sizes) - sizes, mode="clip")
        self.greatest_y0 = in_order.take(np.cumsum(sizes) - 1, mode="clip")

    def __len__(self) -> int:
        return len(self.shares)

    def combination(self, coefficients: Array, level: float) -> Estimate:
        """Estimate the sum of the groups' effects times ``coefficients`` (groups,).

        The estimate is the mean over the repetitions, and so is the standard error. That is
        conservative, since the standard deviation of a mean is at most the mean of the standard
        deviations. The result is NaN if at least half of the repetitions lack an estimate for a
        group whose coefficient is not zero.
        """
        used = coefficients != 0
        estimates = self._estimates[:, used] @ coefficients[used]  # (repetitions,)
        usable = np.isfinite(estimates)
        if not (used.any() and usable.mean() > 0.5):
            return UNKNOWN
        variances = coefficients @ self._covariances[usable] @ coefficients
        error = float(np.sqrt(np.abs(variances)).mean())
        degrees_of_freedom = self._last.degrees_of_freedom(coefficients)
        return Estimate.around(float(estimates[usable].mean()), error, degrees_of_freedom, level)


class GroupEffects:
    """The effect in each group, where ``row_group`` gives each row's group, numbered from 0.

    ``baseline`` serves as m(x) if the comparison has no learned mean of its own.

    Attributes
    ----------
    row_group : (rows,)
    shares, estimates : (groups,), covariance : (groups, groups)
        An estimate is NaN if either side of the group has fewer than two PSUs, or if the offer does
        not significantly raise take-up in the group.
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
        clusters = comparison.arms.sampling.take(np.arange(len(u))).clusters
        unseen = unseen_variance(comparison.y, self._cells, self._row_shares, clusters)
        unseen = np.bincount(np.arange(len(unseen)) // 2, unseen) / self._take_up**2
        self._linearised = found.linearised
        self.covariance = covariance(self._influence(found.linearised)) + np.diag(unseen)

    def __len__(self) -> int:
        return len(self.shares)

    def effect(self, group: int, level: float) -> Estimate:
        error = np.sqrt(self.covariance[group, group]) if self._usable[group] else np.nan
        degrees_of_freedom = self.degrees_of_freedom(np.eye(len(self))[group])
        if exceeds(ENOUGH_UNITS, degrees_of_freedom):  # The two sides' means then take one each.
            degrees_of_freedom = max(degrees_of_freedom - 2, 1)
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
            self._test_freedom(),
        )
        return np.nan if test is None else test.p_value

    def _test_freedom(self) -> float:
        """The degrees of freedom of the usable groups' covariance matrix, for Hotelling's test.

        The rule is Tipton and Pustejovsky's (2015). It takes the Wishart distribution whose entries
        have the same total variance as those of the differences' standardised covariance. Let s_jg
        be PSU j's share of group g's variance v_g, and h its leverage. For k groups::

            M = S' diag(1 / (1 - h)) S        P = I - u u',  u_g^2 = (1 / v_g) / sum(1 / v)
            degrees of freedom = k (k - 1) / sum over g and h of (P_gg P_hh + P_gh^2) M_gh

        So G clusters that each span every group give G - 1. And k separate groups, whose variances
        each have f degrees of freedom, give about k f / 2. A row's standard deviation is taken to
        be that of its cell, and the rows of one PSU are taken to be alike.
        """
        psus = self.comparison.arms.psus.codes[: len(self._cells)]
        spreads = np.sqrt(np.bincount(self._cells, self._residuals(self._linearised) ** 2))
        spreads = spreads / np.sqrt(np.maximum(np.bincount(self._cells) - 1, 1))
        errors = np.abs(self._row_shares) * (spreads[self._cells] + NOISE * spreads.max() + 1e-100)
        plain, inflated = (
            sparse.csc_array((e, (psus, self.row_group)))[:, self._usable].power(2)
            for e in (errors, errors * leverage_factor(self._leverage) ** 0.25)
        )
        shares = inflated / plain.sum(axis=0)
        precisions = 1 / self.covariance.diagonal()[self._usable]
        u = np.sqrt(precisions / precisions.sum())
        p = np.eye(len(u)) - np.outer(u, u)
        spread = (np.outer(p.diagonal(), p.diagonal()) + p**2) * (shares.T @ shares).toarray()
        return float(len(u) * (len(u) - 1) / spread.sum())

    def _residuals(self, values: Array) -> Array:
        """The ``values`` (rows,), less their weighted mean in each cell."""
        return values - np.bincount(self._cells, self._row_shares * values)[self._cells]

    def degrees_of_freedom(self, coefficients: Array) -> float:
        """Return the degrees of freedom for the sum of the groups' effects times ``coefficients``.

        Only the PSUs in groups with a nonzero coefficient count.
        """
        row_weights = (coefficients / self._take_up)[self.row_group] * self._row_shares
        return self.comparison.arms.psus.degrees_of_freedom(row_weights)

    def _influence(self, values: Array) -> Array:
        """Return the influence (PSUs, groups) on each group's difference in mean ``values``.

        ``values`` is (rows,), and the difference is between the group's two sides. The residuals
        get the HC2 correction, in which a PSU's leverage is its share of its cell's weight.
        """
        residuals = self._residuals(values)
        scores = self._signs * residuals / self._row_totals * leverage_factor(self._leverage) ** 0.5
        members = self.row_group[:, None] == np.arange(len(self))
        influence = self.comparison.influence(members * scores[:, None])
        return influence * self.comparison.arms.leverage_factor[:, None]
