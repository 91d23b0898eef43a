"""From influence functions to cluster-robust standard errors (:doc:`/book/trials`).

To first order, an estimate's error is a sum with one term for each row: the row's *influence*.
It includes the row's weight, so it is of order 1 / rows. Rows of one primary sampling unit (PSU)
may be dependent, and different PSUs are not. So the variance is a sum over PSUs::

    variance = G / (G - 1) x sum over the G PSUs of (the sum of its rows' influences)^2

A name with ``row_influence`` has one entry per row. Plain ``influence`` has one per PSU, and
includes the root of G / (G - 1). Two more small-sample corrections come before that one, in the
rows' influences: ``ArmWeights`` corrects for the terms that it balanced, and ``SelectionModel`` for
each control's leverage.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.special import stdtrit

from hte.arrays import Array, Codes, Mask

from ..data.sampling import Sampling

__all__: list[str] = []

WEAK_F = 10  # the usual rule of thumb for a weak instrument


def std_error(influence: Array) -> Array:
    """The standard errors (k,) of estimates with this ``influence`` (PSUs, k)."""
    return np.linalg.norm(influence, axis=0)


def critical_value(degrees_of_freedom: float, level: float) -> float:
    """The number of standard errors on each side of an interval, by Student's t."""
    return float(stdtrit(degrees_of_freedom, (1 + level) / 2))


class PrimaryUnits:
    """The PSUs of a comparison of two arms. ``codes`` (rows,) numbers them from 0 to ``count``.

    A PSU is a cluster or, without clusters, a row. But a stratum with one of those in some arm
    cannot show that arm's variance, so the whole stratum is one PSU, as a matched pair is. With
    ``whole_strata``, every stratum is.
    """

    def __init__(self, sampling: Sampling, first_arm: Mask, whole_strata: bool = False) -> None:
        self.sampling = sampling
        self.first_arm = first_arm
        self.strata = sampling.strata_or_zeros(len(first_arm))
        self.are_rows = sampling.strata is None and sampling.clusters is None
        self.codes = np.arange(len(first_arm)) if sampling.clusters is None else sampling.clusters
        if sampling.strata is not None:
            too_small = (self.per_stratum_and_arm().min(axis=1) < 2) | whole_strata
            self.codes = _merge_strata(self.codes, self.strata, too_small[self.strata])
        self.count = int(self.codes.max()) + 1

    def per_stratum_and_arm(self) -> Codes:
        """The number of PSUs that each stratum has in each arm: (strata, 2)."""
        cells = 2 * self.strata + self.first_arm
        shape = 2 * (self.strata.max() + 1), self.codes.max() + 1
        rows_by_cell_and_psu = sparse.csr_array((np.ones(len(cells)), (cells, self.codes)), shape)
        occupied_per_cell = np.diff(rows_by_cell_and_psu.indptr)
        return occupied_per_cell.reshape(-1, 2)

    def effective_per_stratum(self, weights: Array) -> Array:
        """Kish's effective number of PSUs in each stratum (strata,), under ``weights`` (rows,)."""
        psu_weights = sparse.csr_array((weights, (self.strata, self.codes)))  # (strata, PSUs)
        return psu_weights.sum(axis=1) ** 2 / (psu_weights * psu_weights).sum(axis=1)

    def totals(self, values: Array) -> Array:
        """The sums of ``values`` (rows, ...) within each PSU: (PSUs, ...)."""
        if self.are_rows:
            return values
        rows = np.arange(len(self.codes))
        return sparse.csr_array((np.ones(len(rows)), (self.codes, rows))) @ values

    def influence(self, row_influence: Array) -> Array:
        """From (rows, k) to (PSUs, k). The estimates' covariance is ``influence.T @ influence``."""
        return self.totals(row_influence) * np.sqrt(self.count / max(self.count - 1, 1))

    def degrees_of_freedom(self, weights: Array) -> float:
        """Satterthwaite's (sum v)^2 / sum v^2 for a mean with these ``weights`` (rows,).

        v is a PSU's share of the variance, taken as the square of its total absolute weight. So
        PSUs of unequal size count for fewer. The result is at most G - 1.
        """
        relative = np.abs(weights) / np.abs(weights).max()
        variances = self.totals(relative) ** 2
        effective = variances.sum() ** 2 / (variances @ variances)
        return float(np.clip(effective, 1, self.count - 1))


def _merge_strata(clusters: Codes, strata: Codes, merged: Mask) -> Codes:
    """New codes, in which clusters that share a stratum in the ``merged`` rows are one.

    A cluster may cross strata, so merges can chain. They are the connected components of a graph
    whose nodes are the clusters and then the strata. All arrays are (rows,).
    """
    first_stratum_node = clusters.max() + 1
    nodes = first_stratum_node + strata.max() + 1
    edges = clusters[merged], first_stratum_node + strata[merged]
    graph = sparse.coo_matrix((np.ones(merged.sum()), edges), (nodes, nodes))
    _, components = connected_components(graph, directed=False)
    return np.unique(components[clusters], return_inverse=True)[1]
