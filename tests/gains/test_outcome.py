"""The outcome model's solvers, against general-purpose ones; and its folds."""

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.special import expit

from hte.gains.outcome import folds, logits, ridge

from ..helpers import rngs


@pytest.mark.parametrize("negative", [0, 0.15])
def test_the_logits_maximise_their_objective(negative, monkeypatch):
    monkeypatch.setattr(logits, "CONVERGED", 1e-12)
    monkeypatch.setattr(logits, "MAX_STEPS", 100)
    rng = np.random.default_rng(0)
    x = rng.normal(size=500)
    terms, prior_sds = np.array([x**0, x, x**2]), np.array([10, 1, 0.1])
    targets = np.array([1.0 * (x + rng.logistic(size=500) > 0.5), expit(x**2 - rng.random(500))])
    weights = rng.uniform(1, 2, 500) * np.where(rng.random(500) < negative, -1, 1)
    weights /= np.abs(weights).sum()
    n = weights.sum() / (weights @ weights)

    def loss(b, target):
        likelihood = weights @ (target * (b @ terms) - np.logaddexp(0, b @ terms))
        return np.sum((b / prior_sds) ** 2) / 2 - n * likelihood

    found = logits.fit_logits(terms, targets, weights, prior_sds, np.zeros((2, 3)))
    expected = [optimize.minimize(loss, np.zeros(3), target).x for target in targets]
    assert_allclose(found, expected, atol=1e-4)


def one_tier(x, y):
    design = np.vstack([np.ones(len(y)), x])
    return ridge.TieredRidge(design, np.full(len(y), 1 / len(y)), [np.arange(1, len(design))]).fit(
        y
    )


def test_many_weak_features_get_the_ridge_with_the_least_gcv():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(40, 300))
    y = 0.07 * x.sum(axis=0) + rng.normal(size=300)
    x, y = x - x.mean(axis=1, keepdims=True), y - y.mean()

    def solver(penalty):
        return np.linalg.solve(x @ x.T + 300 * penalty * np.eye(40), x)

    def gcv(penalty):
        hat = x.T @ solver(penalty)
        return np.mean((y - hat @ y) ** 2) / (1 - 1.4 * np.trace(hat) / 300) ** 2

    best = min(ridge.PENALTIES, key=gcv)
    assert ridge.PENALTIES[0] < best < ridge.PENALTIES[-1]
    assert_allclose(one_tier(x, y)[1:], solver(best) @ y, atol=1e-10)


def test_a_few_strong_features_are_not_shrunk():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(40, 300))
    x[1] += x[0]
    y = 2 * x[0] - x[1] + rng.normal(size=300)
    expected = np.linalg.lstsq(np.column_stack([np.ones(300), *x[:2]]), y)[0]
    assert_allclose(one_tier(x, y), np.pad(expected, (0, 38)), atol=0.02)


@given(rngs)
def test_folds_keep_psus_whole_and_have_equally_many(rng):
    psus = rng.permutation(np.repeat(np.arange(40), rng.integers(1, 30, size=40)))
    found = folds.assign_folds(psus, rng.permutation(len(psus)))
    pairs = np.unique([psus, found], axis=1)
    assert pairs.shape[1] == 40 and np.bincount(pairs[1]).tolist() == [8] * 5
