"""HTE(y0) at a stated correlation: the effects in many narrow groups, joined by straight lines."""

import numpy as np

from hte.arrays import Array, Mask

from ..rounding import exceeds
from .groups import Groups
from .marginals import Marginals
from .outcome import OutcomeModel
from .populations import make_estimator

__all__: list[str] = []


def curve(marginals: Marginals, model: OutcomeModel, y0: Array, correlations: Array) -> Array:
    """The curve at ``y0``, averaged over the ``correlations``. Each occupied bin is a group."""
    occupied_bins = np.unique(np.searchsorted(model.edges, marginals.y[~marginals.treated]))
    estimator = make_estimator(marginals, model, Groups.fixed(model.edges[occupied_bins[:-1]]))
    partition = estimator.partition

    by_correlation = [estimator.scores_at(c).gain @ marginals.weights for c in correlations]
    gain_sums = np.mean(by_correlation, axis=0)
    sums = np.array([gain_sums, partition.y0_totals, partition.totals])
    if not marginals.data.limits.discrete:
        sums = _smooth(sums, partition.least_y0 < partition.greatest_y0)
    gain_sums, y0_sums, totals = sums[:, exceeds(sums[2], 0, scale=1)]

    mean_y0 = y0_sums / totals
    order = np.argsort(mean_y0)
    effects = np.interp(y0, mean_y0[order], (gain_sums / totals)[order])
    return marginals.data.limits.clip(y0 + effects) - y0


def _smooth(sums: Array, smoothed: Mask) -> Array:
    """A (1/4, 1/2, 1/4) moving average along ``sums`` (k, groups), which keeps their totals.

    Neighbours share only if both are ``smoothed``, so a mass point keeps its own effect.
    """
    flow = np.diff(sums, axis=1) * (smoothed[1:] & smoothed[:-1]) / 4  # into the group below
    return sums + np.pad(flow, ((0, 0), (0, 1))) - np.pad(flow, ((0, 0), (1, 0)))
