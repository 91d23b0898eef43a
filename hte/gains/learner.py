"""One outcome's distribution given x: a few indexes, then a logit at each threshold.

Any model gives valid bounds (:doc:`/book/bounds`). This one aims to give narrow ones, quickly.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.special import ndtri

from ..arrays import Array, Codes, effective_size, pseudo_inverse
from ..rounding import first_largest

__all__: list[str] = []

MAX_PAIRS = 80  # products of two covariates
PENALTIES = np.logspace(-5, 2, 15)
# The powers of the two indexes in the logits, each with its coefficient's prior spread.
POWERS = {
    (0, 0): 10,
    (1, 0): 10,
    (2, 0): 1,
    (3, 0): 0.5,
    (0, 1): 3,
    (1, 1): 3,
    (0, 2): 1,
    (2, 1): 0.5,
    (1, 2): 1,
}
MAX_STANDOUTS = 10
MAX_STEPS = 12
EDGE = 12  # the largest logit


class Features:
    """Standardised covariates, then their squares, then cubes and products: three tiers."""

    def __init__(self, x: list[Array], curved: list[bool]) -> None:
        self.x, self.curved = x, np.flatnonzero(curved)
        self.centres, self.scales = np.array([[v.mean(), v.std()] for v in x]).T[:, :, None]
        pairs = len(x) * (len(x) - 1) // 2
        among = range(len(x)) if pairs <= MAX_PAIRS else []
        self.pairs = np.array(list(combinations(among, 2)), dtype=int).reshape(-1, 2).T
        sizes = [1, len(x), len(self.curved), len(self.curved) + self.pairs.shape[1]]
        self.tiers = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])[1:]

    def at(self, rows: Codes) -> Array:
        """A row for each feature, the constant first, and a column for each of these rows."""
        x = (np.array([v[rows] for v in self.x]) - self.centres) / self.scales
        bent, (left, right) = x[self.curved], self.pairs
        square = bent * bent
        return np.vstack([np.ones(len(rows)), x, square, square * bent / 3, x[left] * x[right]])


class _Ridge:
    """Each tier is fitted to what those before it leave: its standouts, then a ridge on the rest.

    The ridge's penalty is chosen by generalised cross-validation.
    """

    def __init__(self, features: Array, weights: Array, tiers: list[Codes]) -> None:
        self.weighted, self.n = features * weights, effective_size(weights)
        gram, self.tiers = self.weighted @ features.T, []
        for tier in (tier for tier in tiers if len(tier)):
            before, turn = slice(tier[0]), np.eye(len(gram))[:, tier]
            turn[before] = -pseudo_inverse(gram[before, before]) @ gram[before, tier]
            values, vectors = np.linalg.eigh(own := turn.T @ gram @ turn)
            self.tiers.append((turn, own, np.maximum(values, 0), vectors))

    def fit(self, y: Array) -> Array:
        cross, coefficients = self.weighted @ y, np.zeros(len(self.weighted))
        coefficients[0] = cross[0]
        left = self.weighted[0] @ (y - cross[0]) ** 2
        for turn, gram, values, vectors in self.tiers:
            plain, left = self._standouts(gram, cross @ turn, left)
            scores, shrunk = (cross @ turn - gram @ plain) @ vectors, values + PENALTIES[:, None]
            misfit = left - (scores**2 * (2 * shrunk - values) / shrunk**2).sum(axis=1)
            used = np.minimum(1.4 * (values / shrunk).sum(axis=1) / self.n, 0.99)
            best = np.argmin(misfit / (1 - used) ** 2)
            coefficients += turn @ (plain + vectors @ (scores / shrunk[best]))
            left = misfit[best]
        return coefficients

    def _standouts(self, gram: Array, cross: Array, left: float) -> tuple[Array, float]:
        """Least squares on the features that beat the best of pure noise, and what it leaves."""
        coefficients, turn = np.zeros(len(cross)), np.eye(len(cross))
        for _ in range(min(len(cross), MAX_STANDOUTS)):
            gains = cross**2 / np.maximum(gram.diagonal(), 1e-6)
            if self.n * gains[k := first_largest(gains)] <= (2 * np.log(len(cross)) + 4) * max(
                left, 1e-9
            ):
                break
            slope, overlap = cross[k] / gram[k, k], gram[k] / gram[k, k]
            coefficients, left = coefficients + slope * turn[:, k], left - gains[k]
            cross, turn = cross - slope * gram[k], turn - np.outer(turn[:, k], overlap)
            gram = gram - np.outer(gram[k], overlap)
        return coefficients, left


@dataclass(frozen=True, eq=False)
class Learner:
    """``indexes`` turn features into the outcome's level and spread, held within ``ends``."""

    indexes: Array
    ends: Array
    coefficients: Array

    def logits(self, features: Array) -> Array:
        """A row for each threshold, and a column for each column of ``features``."""
        return self.coefficients @ _powers(self.indexes @ features, self.ends)


def _powers(indexes: Array, ends: Array) -> Array:
    level, spread = ([1, v, v * v, v * v * v] for v in np.clip(indexes, *ends[:, :, None]))
    return np.array([np.broadcast_to(level[a] * spread[b], indexes.shape[1]) for a, b in POWERS])


def learn(features: Array, tiers: list[Codes], y: Array, targets: Array, weights: Array) -> Learner:
    """Fit ``targets``, which lie from 0 to 1 and have a row for each threshold of ``y``."""
    sizes = np.abs(weights) / np.abs(weights).sum()
    which = np.unique(y, return_inverse=True)[1]
    mass = np.bincount(which, sizes)
    scores = ndtri(np.clip(np.cumsum(mass) - mass / 2, 1e-6, 1 - 1e-6))[which]
    scores = (scores - sizes @ scores) / max(np.sqrt(np.cov(scores, aweights=sizes, ddof=0)), 1e-9)
    ridge = _Ridge(features, sizes, tiers)
    level = ridge.fit(scores)
    misses = np.abs(scores - level @ features)
    indexes = np.array([level, ridge.fit(misses / max(sizes @ misses, 1e-9) - 1)])
    values = indexes @ features
    ends = np.quantile(values, [0.001, 0.999], axis=1)
    # Start where normal scores with this much noise would put each threshold.
    signed, start = sizes * np.sign(weights), np.zeros((len(targets), len(POWERS)))
    start[:, 0] = ndtri(np.clip(targets @ sizes, 1e-4, 1 - 1e-4))
    start[:, 1] = 1
    start *= 1.7 / max(np.sqrt(sizes @ misses**2), 0.15)
    return Learner(indexes, ends, _logits(_powers(values, ends), targets, signed, start))


def _logits(terms: Array, targets: Array, weights: Array, start: Array) -> Array:
    """Newton's method on every threshold's penalised logit at once. Weights may be negative."""
    size, net, sizes = len(terms), max(weights.sum(), 0.05), np.abs(weights)
    rows = effective_size(sizes) * net  # per unit of weight, after the negative ones cancel
    prior = 1 / rows / np.array(list(POWERS.values())) ** 2
    products, totals = (terms[:, None] * terms).reshape(size**2, -1), (targets * weights) @ terms.T
    best, steps, values = start.copy(), np.zeros(start.shape), np.full(len(start), -np.inf)
    active = np.arange(len(start))
    for _ in range(MAX_STEPS):
        trial = best[active] + steps[active]
        odds = np.exp(np.minimum(trial @ terms, 50))
        value = (trial * (totals[active] - prior * trial / 2)).sum(axis=1) - np.log1p(
            odds
        ) @ weights
        rose = value > values[active]
        steps[active[~rose]] /= 3
        moved, trial, odds = active[rose], trial[rose], odds[rose]
        best[moved], values[moved], chances = trial, value[rose], odds / (1 + odds)
        gradient = totals[moved] - (chances * weights) @ terms.T - prior * trial
        variances = chances / (1 + odds)
        curvature = ((variances * weights) @ products.T).reshape(-1, size, size) + np.diag(prior)
        if (weights < 0).any():
            ceiling = ((variances * sizes) @ products.T).reshape(-1, size, size) + np.diag(prior)
            curvature = _at_least(curvature, ceiling, net / 2)
        steps[moved] = np.linalg.solve(curvature, gradient[:, :, None])[:, :, 0]
        done = moved[rows * (steps[moved] * gradient).sum(axis=1) < 0.3]  # in log likelihood
        if not (active := np.setdiff1d(active, done)).size:
            break
    return best


def _at_least(matrices: Array, positive: Array, share: float) -> Array:
    """Each matrix, raised in any direction where it is below this share of a positive one."""
    root = np.linalg.cholesky(positive)
    inverse = np.linalg.inv(root)
    values, vectors = np.linalg.eigh(inverse @ matrices @ inverse.mT)
    turned = root @ vectors
    return turned * np.maximum(values, share)[:, None] @ turned.mT
