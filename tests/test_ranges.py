"""The range of the ATE and the envelope, from arrays."""

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.special import expit

from hte.ranges import effect_ranges, paired_products

from .helpers import rngs


def by_linear_program(u, u_weights, v, v_weights):
    """The least and greatest mean of u v, over every table with these margins."""
    rows = np.kron(np.eye(len(u)), np.ones(len(v)))
    columns = np.kron(np.ones(len(u)), np.eye(len(v)))
    margins = np.append(u_weights / u_weights.sum(), v_weights / v_weights.sum())
    problem = {"A_eq": np.vstack([rows, columns]), "b_eq": margins}
    return np.array(
        [s * optimize.linprog(s * np.outer(u, v).ravel(), **problem).fun for s in (1, -1)]
    )


@given(rngs)
def test_sorting_solves_the_transport_problem(rng):
    u, v = rng.integers(-3, 4, 7), rng.normal(size=5)
    arguments = u, rng.uniform(0.1, 1, 7), v, rng.uniform(0.1, 1, 5)
    assert_allclose(paired_products(*arguments), by_linear_program(*arguments), atol=1e-7)


def test_with_no_covariate_the_range_is_sharp():
    rng = np.random.default_rng(0)
    y0, y1 = rng.normal(size=20), rng.exponential(size=30)
    odds = np.exp(-0.5 * y0) * 30 / np.exp(-0.5 * y0).sum()
    ends = effect_ranges(np.ones((20, 1)), np.ones((30, 1)), odds, y0, y1)[:, 0]
    mean_y1 = 0.6 * by_linear_program(1 + 1 / odds, odds, y1, np.ones(30))
    assert_allclose(ends, mean_y1 - (1 + odds) @ y0 / 50, atol=1e-7)


def world(effect, n=100_000, d=1, seed=0, untreated=lambda score: score):
    """The arguments of effect_ranges, with the true odds, and everyone's y0 and gain."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, d))
    index = x.sum(axis=1) / d**0.5
    score = 0.6 * index + 0.8 * rng.normal(size=n)
    y0, log_odds = untreated(score), 0.4 * index - 0.8 * score
    gain, z = effect(y0, index), rng.random(n) < expit(log_odds)
    h = np.column_stack([np.ones(n), x, x**2])
    return (h[~z], h[z], np.exp(log_odds[~z]), y0[~z], (y0 + gain)[z]), y0, gain


@pytest.mark.parametrize("d", [1, 12])
def test_a_constant_effect_is_at_the_edge_and_the_twin_is_in_the_middle(d):
    arrays, _, _ = world(lambda y0, x: 0 * y0 + 1, d=d)
    low, high = effect_ranges(*arrays)[:, 0]
    wider = effect_ranges(*arrays, cautious=True)[:, 0]
    assert high == pytest.approx(1, abs=0.025) and low < 0.6
    assert wider[0] < low and high < wider[1] and np.ptp(wider) < 1.3 * (high - low)


def test_poor_regressors_cost_only_width_and_nothing_need_be_additive():
    arrays, y0, gain = world(lambda y0, x: np.sin(x) + x * y0)
    h0, h1, *rest = arrays
    at = np.array([-1, 0, 1])
    truth = [gain.mean(), *(gain[np.abs(y0 - v) < 0.05].mean() for v in at)]
    good, poor = effect_ranges(*arrays, at), effect_ranges(h0[:, :1], h1[:, :1], *rest, at)
    for low, high in (good, poor):
        assert ((low < truth) & (truth < high)).all()
    assert np.ptp(good, axis=0).sum() < np.ptp(poor, axis=0).sum()


def test_a_long_tail_does_not_bend_the_curve_where_the_people_are():
    """x is y0 itself, so the envelope is the fitted polynomial. A plain cubic is off by 0.3."""
    rng = np.random.default_rng(0)
    y0, z = rng.lognormal(size=100_000), rng.random(100_000) < 0.5
    h = np.column_stack([np.ones(len(y0)), np.sqrt(y0)])
    at = np.array([0.5, 1, 3])
    ends = effect_ranges(h[~z], h[z], np.ones((~z).sum()), y0[~z], 2 * np.sqrt(y0[z]), at)
    assert_allclose(ends[:, 1:], [2 * np.sqrt(at) - at] * 2, atol=0.1)


def test_weights_count_as_repeated_rows():
    (h0, h1, odds, y0, y1), _, _ = world(lambda y0, x: x, n=4000)
    odds = odds.clip(0.2)  # so that the cap, which counts rows, binds in neither
    k0, k1 = 1 + np.arange(len(y0)) % 3, 1 + np.arange(len(y1)) % 2
    weights = k0 / (k0.sum() + k1.sum()), k1 / (k0.sum() + k1.sum())
    repeated = [
        a.repeat(k, axis=0)
        for a, k in zip((h0, h1, odds, y0, y1), (k0, k1, k0, k0, k1), strict=True)
    ]
    assert_allclose(
        effect_ranges(h0, h1, odds, y0, y1, [0], 3, weights), effect_ranges(*repeated, [0])
    )


def test_those_who_are_never_treated_may_have_any_y1_that_was_seen():
    y0, y1 = np.tile([-1.0, 1], 100), np.tile([1.0, 3], 50)
    odds = np.repeat([1.0, 0], 100)  # Half of the controls are of a kind that is never treated.
    ends = effect_ranges(np.ones((200, 1)), np.ones((100, 1)), odds, y0, y1)[:, 0]
    assert_allclose(ends, [2 - 1 / 3, 2 + 1 / 3])


def test_the_cautious_bounds_allow_for_a_curve_that_no_cubic_follows():
    arrays, _, _ = world(lambda y0, x: np.cos(1.5 * y0))
    plain, cautious = (effect_ranges(*arrays, [0], cautious=c)[:, 1] for c in (False, True))
    assert plain[1] < 1 < cautious[1]
