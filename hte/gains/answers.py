"""The numbers that a user asks for, held within what the outcome's limits allow."""

from functools import cached_property, partial

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.optimize import brentq

from ..arrays import Array
from ..parallel import progress, repeat
from ..rounding import ROUNDING, typical_spread
from .bounds import bound_summands
from .copula import copula_summands
from .effects import Groundwork
from .groups import Groups
from .margins import Margins

__all__: list[str] = []

PRIOR_NODES = 13  # correlations at which a prior's effects are computed, and then interpolated
MAX_BAGS = 4096  # more units than this are summed in bags before the Bayesian bootstrap


class Answers:
    """Effects with their intervals, as rows of an array with a column for each group."""

    def __init__(self, work: Groundwork) -> None:
        self.work, self.margins = work, work.margins

    @cached_property
    def raw_bounds(self) -> tuple[Array, list[Array]]:
        """The two bounds before any limit is applied, and the errors of each."""
        both = bound_summands(self.work)
        return np.array([self.work.effects(s) for s in both]), [self.work.errors(s) for s in both]

    @cached_property
    def possible(self) -> Array:
        """The effects that the limits allow, whatever the group's mean y0 is."""
        limits, y = np.array([self.margins.limits.low, self.margins.limits.high]), self.margins.y
        far = [y.min() - np.ptp(y), y.max() + np.ptp(y)]  # to stand in for a limit that is infinite
        return np.where(np.isfinite(limits), limits, far)[:, None] - self.work.ends[::-1]

    @cached_property
    def unsure(self) -> np.ndarray:
        """Which groups might be empty: their estimated share is within its own margin of zero."""
        work, index = self.work, np.arange(len(self.work.groups))
        moving = np.pad(work.groups.moving, 1, constant_values=True)
        fixed = ~(moving[:-1] & moving[1:])
        if not (fixed.any() and (self.margins.weights[~self.margins.treated] < 0).any()):
            return work.totals <= 0
        members = (work.group[:, None] == index) * self.margins.count[:, None]
        return work.totals <= fixed * self.margins.half_width(self.margins.errors(members), 0.95)

    def within_limits(self, effects: Array) -> Array:
        return self.margins.limits.clip(effects + self.work.mean_y0) - self.work.mean_y0

    @cached_property
    def bounds(self) -> Array:
        ends = self.within_limits(np.sort(self.raw_bounds[0], axis=0))
        return np.where(np.isnan(ends), self.possible, ends)

    def _interval(self, ends: Array, inner: Array) -> Array:
        """``ends``, cut back to what is possible, and holding the ``inner`` estimates."""
        lower, upper = np.where(self.unsure, self.possible, np.clip(ends, *self.possible))
        return np.array([np.fmin(lower, inner.min(axis=0)), np.fmax(upper, inner.max(axis=0))])

    def bounds_interval(self, level: float) -> Array:
        """An interval that holds both bounds, and so the effect."""
        estimates, errors = self.raw_bounds
        half = np.array([self.margins.half_width(e, level) for e in errors])
        ends = np.array([(estimates - half).min(axis=0), (estimates + half).max(axis=0)])
        return self._interval(ends, self.bounds)

    def raw_at(self, correlation: float) -> tuple[Array, Array]:
        summands = copula_summands(self.work, correlation)
        return self.work.effects(summands), self.work.errors(summands)

    def at(self, correlation: float, level: float) -> Array:
        """The estimates, and the lower and upper ends of their intervals."""
        effects, errors = self.raw_at(correlation)
        half, estimates = self.margins.half_width(errors, level), np.clip(effects, *self.bounds)
        return np.vstack(
            [estimates, self._interval(effects + np.array([-half, half]), estimates[None])]
        )

    def posterior(self, correlations: Array, level: float, seed: int, n_jobs: int) -> Array:
        """As :meth:`at`, with one draw of the Bayesian bootstrap for each of a prior's draws."""
        angles = np.arccos(correlations)  # Effects are smoother in the angle than in its cosine.
        nodes = np.linspace(angles.min(), angles.max() + 1e-9, PRIOR_NODES)
        effects, bags = [], []
        for node in progress(nodes):
            effect, errors = self.raw_at(float(np.cos(node)))
            effects.append(effect)
            bags.append(_bagged(errors))
        task = partial(_dirichlet_shift, np.nan_to_num(np.array(bags)))
        shifts = np.array(repeat(task, len(angles), seed, n_jobs)[0])
        blend = PchipInterpolator(nodes, np.eye(PRIOR_NODES))(angles)
        blend /= blend.sum(axis=1, keepdims=True)
        centres = PchipInterpolator(nodes, np.nan_to_num(effects))(angles) + 0 * effects[0]
        draws = centres + np.einsum("dn,dng->dg", blend, shifts)
        estimates = np.clip(centres.mean(axis=0), *self.bounds)
        ends = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
        return np.vstack([estimates, self._interval(ends, estimates[None])])

    def breakdown(self, level: float) -> tuple[float, float]:
        """Where the lowest group's lead over the highest ends: as estimated, and at this level."""
        known: dict[float, Array] = {}
        spread = typical_spread(self.margins.y)

        def lead(correlation: float, confident: bool) -> float:
            if correlation not in known:
                effects, errors = self.raw_at(correlation)
                half = self.margins.half_width(errors[:, :1] - errors[:, -1:], 2 * level - 1)
                known[correlation] = (
                    effects[0] - effects[-1] - np.append(0, half) - ROUNDING * spread
                )
            return float(known[correlation][int(confident)])

        def end(confident: bool) -> float:
            if (confident and self.unsure[[0, -1]].any()) or not lead(-1.0, confident) > 0:
                return np.nan
            if lead(1.0, confident) > 0:
                return 1.0
            root = float(brentq(lead, -1.0, 1.0, (confident,), xtol=1e-3))
            return root if root < 1 else 1 - 1e-3

        estimate = end(False)
        return estimate, float(np.minimum(end(True), estimate))

    def curve(self, y0: Array, correlations: Array) -> Array:
        """The mean effect in each of the model's bins, joined by straight lines."""
        margins, edges = self.margins, self.work.model.edges
        fine = Groundwork(margins, self.work.model, Groups(_occupied(margins, edges), edges[:0]))
        gains = np.mean(
            [copula_summands(fine, c).values @ margins.weights for c in correlations], 0
        )
        mass = margins.weights * margins.count
        sums = np.array([gains, np.bincount(fine.group, mass * margins.y), fine.totals])
        if not margins.limits.discrete:  # A bin that is not one value borrows from its neighbours.
            loose = fine.ends[0] < fine.ends[1]
            shared = np.diff(sums, axis=1) * (loose[1:] & loose[:-1]) / 4
            sums = sums + np.pad(shared, ((0, 0), (0, 1))) - np.pad(shared, ((0, 0), (1, 0)))
        occupied = sums[2] > ROUNDING
        effects, at = sums[:2, occupied] / sums[2, occupied]
        order = np.argsort(at)
        return margins.limits.clip(y0 + np.interp(y0, at[order], effects[order])) - y0


def _occupied(margins: Margins, edges: Array) -> Array:
    """The edges, less any that would leave a bin with no row in it."""
    return edges[np.unique(np.searchsorted(edges, margins.y[~margins.treated]))[:-1]]


def _bagged(errors: Array) -> Array:
    if len(errors) <= MAX_BAGS:
        return errors
    bags = np.random.default_rng(0).integers(MAX_BAGS, size=len(errors))
    return np.column_stack([np.bincount(bags, column, MAX_BAGS) for column in errors.T])


def _dirichlet_shift(errors: Array, rng: np.random.Generator) -> Array:
    """How far the effects move, to first order, when the units get Dirichlet weights."""
    weights = rng.exponential(size=(errors.shape[1],))
    return (weights / weights.mean() - 1) @ errors
