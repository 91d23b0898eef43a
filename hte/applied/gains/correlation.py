"""The effects at a stated correlation, or under a prior for it (:doc:`/book/correlation`).

Under a prior, they come from the Bayesian bootstrap (Rubin 1981).
"""

from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator

from hte.arrays import Array, Mask
from hte.errors import InputError, blaming
from hte.parallel import progress, repeat
from hte.reference import is_distribution, is_family, quantile_function

from ..rounding import exceeds
from ..weighting.variance import critical_value
from .estimator import GroupEstimator
from .groups import Groups
from .intervals import Interval, within_bounds

__all__: list[str] = []

# The number of correlations at which the effects are computed to represent a prior. Each needs a
# pass over the data, and the effects are smooth enough to interpolate between a few.
PRIOR_POINTS = 13
# If there are more PSUs than this, the Bayesian bootstrap pools them at random into this many. That
# saves time, since every draw needs a weight for every PSU.
MAX_PSUS = 4096


def listed(correlations: Any) -> list[Any]:
    return list(correlations) if np.iterable(correlations) else [correlations]


def check_correlation(correlation: Any, points: int) -> tuple[Array, str]:
    """Check ``correlation``, and return an array of correlations and a label for the tables.

    A number gives an array of one. A prior gives ``points`` evenly spaced quantiles.
    """
    if is_distribution(correlation):
        return _prior_quantiles(correlation, points)
    is_number = isinstance(correlation, Real) and not isinstance(correlation, bool)
    if not (is_number and _are_correlations(np.array(float(correlation)))):
        raise InputError(
            "correlation must be a number from -1 to 1, or a frozen scipy distribution such "
            f"as scipy.stats.beta(8, 2), not {correlation!r}."
        )
    return np.clip([float(correlation)], -1, 1), f"correlation {float(correlation):g}"


@blaming("The prior in correlation", "Use a frozen scipy distribution.")
def _prior_quantiles(prior: Any, points: int) -> tuple[Array, str]:
    quantile = quantile_function(prior)
    ends = np.zeros(0) if is_family(prior) else np.ravel(quantile(np.array([[1e-6], [1 - 1e-6]])))
    if ends.shape != (2,) or not _are_correlations(ends):
        raise InputError(
            "As a prior, correlation must be one frozen distribution with all its mass from -1 to "
            "1, such as scipy.stats.beta(8, 2) or scipy.stats.uniform(0.5, 0.5)."
        )
    values = np.clip(quantile((np.arange(points) + 0.5) / points), -1, 1)
    return values, f"prior, mean {float(np.ravel(prior.mean())[0]):.2g}"


def _are_correlations(values: Array) -> bool:
    return bool(np.isfinite(values).all() and not exceeds(np.abs(values), 1).any())


def at_correlation(
    estimator: GroupEstimator, correlation: float, level: float
) -> tuple[Array, Interval]:
    """The effects at a stated correlation, and their interval."""
    effects = estimator.at(correlation)
    interval = effects.interval(critical_value(estimator.marginals.degrees_of_freedom, level))
    return within_bounds(estimator, effects.estimate, Interval(*interval))


def posterior(
    estimator: GroupEstimator, correlations: Array, level: float, seed: int, n_jobs: int | None
) -> tuple[Array, Interval]:
    """Each group's posterior mean and credible interval, given draws of the prior (draws,).

    Draw d pairs correlation rho_d with Dirichlet weights W_d on the PSUs, of mean one. To first
    order the reweighted effects are theta(rho_d) + (W_d - 1) @ influence(rho_d). Unlike the
    interval at a stated correlation, the credible interval has no correction for few clusters.
    """
    angles = np.arccos(correlations)  # Effects are smoother in the angle than in its cosine.
    nodes = np.linspace(angles.min(), angles.max() + 1e-9, PRIOR_POINTS)
    estimates = []
    influences = []
    for node in progress(nodes):
        effects = estimator.at(float(np.cos(node)))
        estimates.append(effects.estimate)
        # The unseen events of each group enter as one more PSU.
        influences.append(np.vstack([_pooled(effects.influence), np.diag(effects.unseen)]))

    centres = PchipInterpolator(nodes, np.nan_to_num(estimates))(angles)  # (draws, groups)
    centres[:, np.isnan(estimates[0])] = np.nan
    task = partial(_dirichlet_shift, np.nan_to_num(np.array(influences)))
    shifts, _ = repeat(task, len(angles), seed, n_jobs)  # (draws, nodes, groups)
    # Interpolating each node's indicator gives the weights with which a draw mixes the nodes'
    # shifts. That spares one interpolation per draw, but needs the weights scaled to sum to one.
    node_weights = PchipInterpolator(nodes, np.eye(PRIOR_POINTS))(angles)  # (draws, nodes)
    node_weights /= node_weights.sum(axis=1, keepdims=True)
    draws = centres + np.einsum("dn,dng->dg", node_weights, np.array(shifts))
    lower, upper = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
    return within_bounds(estimator, centres.mean(axis=0), Interval(lower, upper))


def _pooled(influence: Array) -> Array:
    """Sum the rows of ``influence`` (PSUs, groups) at random into at most ``MAX_PSUS`` rows.

    The variance stays about the same.
    """
    if len(influence) <= MAX_PSUS:
        return influence
    pools = np.random.default_rng(0).integers(MAX_PSUS, size=len(influence))
    return np.column_stack([np.bincount(pools, column, MAX_PSUS) for column in influence.T])


def _dirichlet_shift(influences: Array, rng: np.random.Generator) -> Array:
    """(W - 1) @ influence at each node: from (nodes, PSUs, groups) to (nodes, groups)."""
    weights = rng.exponential(size=(influences.shape[1],))
    return (weights / weights.mean() - 1) @ influences


def curve(estimator: GroupEstimator, y0: Array, correlations: Array) -> Array:
    """Return HTE(y0) at the points ``y0``, averaged over the ``correlations``.

    Each bin of the outcome model that contains an untreated row is taken as a group. The curve
    joins those groups' effects by straight lines.
    """
    marginals, edges = estimator.marginals, estimator.model.edges
    occupied_bins = np.unique(np.searchsorted(edges, marginals.y[~marginals.treated]))
    estimator = estimator.regrouped(Groups.fixed(edges[occupied_bins[:-1]]))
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

    Two neighbouring groups are averaged only if both are marked in ``smoothed``. A group that is a
    single mass point is not marked, so it keeps its own effect.
    """
    flow = np.diff(sums, axis=1) * (smoothed[1:] & smoothed[:-1]) / 4  # into the group below
    return sums + np.pad(flow, ((0, 0), (0, 1))) - np.pad(flow, ((0, 0), (1, 0)))
