"""From influence functions to cluster-robust standard errors (:doc:`/book/trials`).

To first order, an estimate's error is a sum with one term for each row: the row's *influence*. The
influence includes the row's weight, so it is of order 1 / rows. Rows of one primary sampling unit
(PSU) may be dependent, and different PSUs are independent. So the variance is a sum over PSUs::

    variance = G / (G - 1) x sum over the G PSUs of (the sum of its rows' influences)^2

Elsewhere in the package, an ``influence`` array has one row for each PSU, and already includes the
square root of G / (G - 1). Fitting shrinks residuals, so the residuals are inflated before they are
summed. :func:`residual_factor` allows for the number of coefficients, and :func:`leverage_factor`
allows for a unit with high leverage. Every interval that is based on an influence function uses
:func:`std_error` or :func:`covariance`.

**To add a variance estimator**, first decide which of three kinds it is:

- An estimator that regroups or rescales the PSUs needs changes only in :class:`PrimaryUnits`.
- An estimator that is not a sum of squares, such as two-way clustering, is far more work. Its
  cluster labels go in ``Sampling``, which needs a new storage format. Its PSUs are the finest
  cells, and every call of :func:`std_error` and :func:`covariance` must pass the cells' labels. The
  factor G / (G - 1) and the degrees of freedom change. So does all other code that takes PSUs or
  clusters to be independent: ``Folds``, the bootstrap, the draws under a prior, the checks in
  ``overlap`` and ``missing``, and ``fit``'s design effects.
- An estimator that refits, such as a jackknife, goes beside ``fitting.bootstrap.redraw``, and uses
  ``Data.take`` and ``ArmWeights.refit``. Nothing in ``gains`` refits.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.special import fdtrc, stdtrit

from hte.arrays import NEGLIGIBLE, Array, Codes, Mask

from ..data.checked import Sampling, arm_counts
from ..data.sizes import FEW_UNITS
from ..descriptive import sums_by
from ..matrices import pseudo_inverse
from ..rounding import NOISE, exceeds

__all__: list[str] = []

# Leverage is capped at this value, so that no single unit's correction dominates the variance.
MAX_LEVERAGE = 0.7
# An instrument whose F statistic is below this is reported as weak, by the usual rule of thumb.
WEAK_F = 10


class Estimate(NamedTuple):
    """An effect or a contrast, with its interval."""

    estimate: float
    std_error: float
    lower: float
    upper: float

    @classmethod
    def around(
        cls, estimate: float, error: float, degrees_of_freedom: float, level: float = 0.95
    ) -> "Estimate":
        half_width = critical_value(degrees_of_freedom, level) * error
        return cls(estimate, error, estimate - half_width, estimate + half_width)


UNKNOWN = Estimate(np.nan, np.nan, np.nan, np.nan)


def leverage_factor(leverage: Array) -> Array:
    """Return 1 / (1 - h) for each leverage h, which is first capped at ``MAX_LEVERAGE``.

    A unit with leverage h draws a fit toward itself, which shrinks its residual. To correct for
    that, the HC3 covariance multiplies residuals by this factor, and HC2 by its square root.
    """
    return 1 / (1 - np.clip(leverage, 0, MAX_LEVERAGE))


def leverage_on_mean(cells: Codes, psus: Codes, shares: Array) -> Array:
    """For each row, return its PSU's share of the weight in the row's cell.

    That share is the PSU's leverage on the cell's mean. ``shares`` is each row's share of its
    cell's weight. All arrays are (rows,).
    """
    pairs = np.unique(cells * (psus.max() + 1) + psus, return_inverse=True)[1]
    return sums_by(pairs, shares)[pairs]


def std_error(influence: Array) -> Array:
    """The standard errors (k,) of estimates with this ``influence`` (PSUs, k)."""
    return np.linalg.norm(influence, axis=0)


def covariance(influence: Array) -> Array:
    """The covariance matrix (k, k) of estimates with this ``influence`` (PSUs, k)."""
    return influence.T @ influence


def wald_test(gaps: Array, v: Array, d: float) -> pd.Series | None:
    """Test that the ``gaps`` (k,) have mean zero. Returns the statistic, its rank and a p-value.

    ``v`` (k, k) is their covariance, of rank q, and is estimated with ``d`` degrees of freedom. So
    the statistic W = gaps' v^-1 gaps is Hotelling's::

        W (d - q + 1) / (d q)  ~  F(q, d - q + 1)

    The result is None if there is nothing to test, or if d is no more than q.
    """
    q = int(np.linalg.matrix_rank(v, tol=max(NEGLIGIBLE * v.max(), 1e-20)))
    if q == 0 or not exceeds(d, q):
        return None
    statistic = float(gaps @ pseudo_inverse(v) @ gaps)
    p_value = fdtrc(q, d - q + 1, statistic * (d - q + 1) / (d * q))
    return pd.Series({"statistic": statistic, "df": q, "p_value": p_value})


def critical_value(degrees_of_freedom: float, level: float) -> float:
    """The number of standard errors on each side of an interval, by Student's t."""
    return float(stdtrit(degrees_of_freedom, (1 + level) / 2))


class PrimaryUnits:
    """The primary sampling units (PSUs) of a comparison of two arms.

    ``codes`` (rows,) gives each row's PSU, numbered from 0 to ``count`` - 1.

    A PSU is a cluster or, without clusters, a row. But if a stratum has only one cluster or row in
    some arm, that arm's variance cannot be estimated in the stratum. All the rows of such a stratum
    are merged into one PSU, as the two rows of a matched pair are. ``is_merged`` (rows,) marks
    those rows. With ``whole_strata``, every stratum is merged in this way.
    """

    def __init__(self, sampling: Sampling, first_arm: Mask, whole_strata: bool = False) -> None:
        self.sampling = sampling
        self.first_arm = first_arm
        self.strata = sampling.strata_or_zeros(len(first_arm))
        self.are_rows = sampling.strata is None and sampling.clusters is None
        self.codes = np.arange(len(first_arm)) if sampling.clusters is None else sampling.clusters
        self.is_merged = np.full(len(first_arm), False)
        if sampling.strata is not None:
            counts = arm_counts(self.strata, first_arm, self.codes)
            self.is_merged = (counts.min(axis=1) < 2)[self.strata] | whole_strata
            is_alone = counts[self.strata, 1 * first_arm] == 1
            self.codes = _merge_strata(self.codes, self.strata, self.is_merged, is_alone)
        self.count = int(self.codes.max()) + 1

    def effective_per_stratum(self, weights: Array) -> Array:
        """Kish's effective number of PSUs in each stratum (strata,), under ``weights`` (rows,)."""
        psu_weights = sparse.csr_array((weights, (self.strata, self.codes)))  # (strata, PSUs)
        return psu_weights.sum(axis=1) ** 2 / (psu_weights * psu_weights).sum(axis=1)

    def totals(self, values: Array) -> Array:
        """The sums of ``values`` (rows, ...) within each PSU: (PSUs, ...)."""
        return values if self.are_rows else sums_by(self.codes, values)

    def influence(self, row_influence: Array) -> Array:
        """Sum the rows' influence (rows, k) within PSUs, times sqrt(G / (G - 1)): (PSUs, k)."""
        return self.totals(row_influence) * np.sqrt(self.count / max(self.count - 1, 1))

    def degrees_of_freedom(self, weights: Array) -> float:
        """Return Satterthwaite's (sum v)^2 / sum v^2 for a mean with these ``weights`` (rows,).

        v is a PSU's share of the variance, taken as the square of its total absolute weight. So
        PSUs of unequal size give fewer degrees of freedom. The result is at most G - 1. If
        ``weights`` covers only the first rows, the remaining rows have weight 0.

        One PSU that dwarfs the rest would make the result about 1. The interval would then be
        several times too wide, since that PSU's error raises the standard error too. So the largest
        PSU's weight is capped at the next largest PSU's weight or a tenth of the total, whichever
        is greater.
        """
        weights = np.pad(weights, (0, len(self.codes) - len(weights)))
        totals = self.totals(np.abs(weights) / np.abs(weights).max())
        variances = np.minimum(totals, max(np.sort(totals)[-2:][0], totals.sum() / FEW_UNITS)) ** 2
        effective = variances.sum() ** 2 / (variances @ variances)
        return float(np.clip(effective, 1, self.count - 1))


def residual_factor(
    slopes: int, arm: Mask, population_weights: Array, psus: PrimaryUnits, kept: Array
) -> Array:
    """Return the small-sample factor c (arm's rows,) by which an arm's residuals are multiplied.

    Fitting k slopes to an arm's n rows shrinks the squared residuals by 1 - k / n, as in the HC1
    covariance. The fit's error also appears in the predictions for the population's N rows, which
    restores the share k / N of the variance.

    A stratum's mean is one more coefficient. Removing it leaves the share ``kept`` (arm's rows,) of
    a residual's variance. The predictions restore the share 1 / N_s, where N_s is the stratum's
    effective number of PSUs. So::

        c^2 = (1 - k / N) / (1 - k / n) x (1 - 1 / N_s) / kept

    The formula is an approximation. The factor (1 - 1 / N_s) / kept is left out if there are no
    strata. Both 1 - k / N and 1 - k / n are floored at 0.25. The floors keep c real when there are
    as many coefficients as rows, as with a few treated units and a large survey.
    """
    given_back = max(1 - slopes / np.count_nonzero(population_weights), 0.25)
    squared = np.full(arm.sum(), given_back / max(1 - slopes / arm.sum(), 0.25))
    if psus.sampling.strata is not None:
        in_population = psus.effective_per_stratum(population_weights)[psus.strata[arm]]
        # A stratum with one PSU in an arm is merged into one PSU, and needs no correction.
        has_several = (kept > NOISE) & (in_population > 1 + NOISE)
        squared *= np.where(has_several, (1 - 1 / in_population) / np.maximum(kept, NOISE), 1)
    return np.sqrt(squared)


def variance_kept(weights: Array, arm: Mask, psus: PrimaryUnits) -> Array:
    """Return the share of a PSU's variance that is left once its stratum's mean is subtracted.

    Let h be each PSU's share of the ``weights`` in its stratum. The result is 1 - 2 h + the
    stratum's sum of h^2. For n_s PSUs of equal weight, that is 1 - 1 / n_s. ``weights`` and the
    result are both (arm's rows,).
    """
    strata = psus.strata[arm]
    shares = weights / np.bincount(strata, weights)[strata]
    h = leverage_on_mean(strata, psus.codes[arm], shares)
    return 1 - 2 * h + np.bincount(strata, h * shares)[strata].astype(float)


def _merge_strata(clusters: Codes, strata: Codes, is_merged: Mask, is_alone: Mask) -> Codes:
    """Return PSU codes under which each stratum marked by ``is_merged`` lies within one PSU.

    A merged stratum's clusters join the same PSU. A cluster may cross strata, so one merge can lead
    to another. The PSUs are the connected components of a graph whose nodes are the clusters and
    then the strata.

    There is one exception. Most of a merged stratum's noise comes from the cluster that
    ``is_alone`` in its arm. So if any other cluster of the stratum also has rows in unmerged
    strata, those rows do not join the PSU. Without this exception, the first period of a
    stepped-wedge trial would merge every site into one PSU. All arrays are (rows,).
    """
    stratum_nodes = clusters.max() + 1 + strata
    is_elsewhere = np.bincount(clusters, ~is_merged)[clusters] > 0
    joins = is_merged & (is_alone | ~is_elsewhere)
    edges = clusters[joins], stratum_nodes[joins]
    graph = sparse.coo_matrix((np.ones(joins.sum()), edges), (stratum_nodes.max() + 1,) * 2)
    _, components = connected_components(graph, directed=False)
    row_nodes = np.where(is_merged, stratum_nodes, clusters)
    return np.unique(components[row_nodes], return_inverse=True)[1]
