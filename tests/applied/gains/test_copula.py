"""A stated correlation, a prior on it, and the correlation at which a conclusion ends."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import expit

import hte
from hte.applied.gains.copula import NODE_SPACING, gaussian_copula

from ...helpers import RAW
from .test_bounds import gains


@given(st.floats(-0.999, 0.999), st.integers(-80, 80), st.integers(-80, 80))
def test_the_table_is_the_normal_copula(c, i, j):
    y1_logits, y0_logits = NODE_SPACING * np.array(i), NODE_SPACING * np.array([j])
    ((u, v, joint, by_u, by_v),) = gaussian_copula(c)(y1_logits, y0_logits)
    a, b = stats.norm.ppf([u, v])
    assert joint == pytest.approx(
        stats.multivariate_normal(cov=[[1, c], [c, 1]]).cdf([a, b]), abs=5e-4
    )
    assert_allclose(
        [by_u, by_v], stats.norm.cdf([b, a], [c * a, c * b], np.sqrt(1 - c * c)), atol=1e-9
    )


@pytest.mark.slow
def test_everyone_in_the_papers_design():
    town = RAW.sample(100_000, complete=True)
    found = hte.who_gains(town, "y", "z", "x", reference=town[["x", "y0"]], population="everyone")
    truth = (town.y1 - town.y0).groupby(pd.qcut(town.y0, 4), observed=True).mean()
    assert_allclose(found.at(0.5).estimate, truth, atol=0.03)
    y0 = np.linspace(-1.1, 0.9, 9)
    assert_allclose(found.curve(y0, 0.5), RAW.curve(y0), atol=0.04)


def test_everyone_means_both_arms_when_the_offer_depends_on_x():
    rng = np.random.default_rng(0)
    x, e = rng.normal(size=(2, 60_000))
    offered = rng.random(60_000) < expit(x)
    z = offered & (rng.random(60_000) < expit(0.5 - 0.5 * e))
    frame = pd.DataFrame({"x": x, "y": e + z * (1 + x), "z": z, "r": offered})
    table = hte.who_gains(frame, "y", "z", "x", arm="r", population="everyone").at(1)
    assert_allclose(table.estimate, 1, atol=0.08)  # 1.41 in the offered arm


@pytest.mark.slow
def test_a_constant_effect_is_flat_if_ranks_are_kept_and_falls_if_they_are_not():
    found, y0 = gains("constant", "two-sided"), np.array([-1.5, 0, 1.5])
    assert_allclose(found.curve(y0, correlation=1), 0.5, atol=0.06)
    # Given x, y1 forgets e, whose mean given y0 is y0 / 1.36.
    assert_allclose(found.curve(y0, correlation=0), 0.5 - y0 / 1.36, atol=0.06)
    bounds, kept = found.bounds(), found.at(1).estimate
    assert_allclose([kept[0], kept[3]], [bounds.low[0], bounds.high[3]], atol=2e-3)
    assert found.curve([[0.0]], 1).shape == (1, 1)
    with pytest.warns(hte.FitWarning, match="outside the data's support"):
        found.curve(100, 1)


def test_the_curve_of_a_discrete_outcome_is_its_groups():
    found = gains("0/1", n=5000)
    assert_allclose(found.curve([0, 1], 0.5), found.at(0.5).estimate)


@pytest.mark.slow
def test_a_narrow_prior_is_a_stated_value_and_a_wide_one_mixes_them():
    found = gains("constant", n=4000)
    stated, columns = found.at(0.6), ["estimate", "lower", "upper"]
    for prior in (stats.uniform(0.599, 0.002), stats.rv_discrete(values=([0.6], [1]))):
        assert_allclose(found.at(prior)[columns], stated[columns], atol=0.01)
    prior, rng = stats.beta(4, 2), np.random.default_rng(0)
    tables = [found.at(c) for c in prior.ppf((np.arange(60) + 0.5) / 60)]
    draws = np.vstack(
        [rng.normal(t.estimate, (t.upper - t.lower) / 3.92, (300, 4)) for t in tables]
    )
    expected = np.column_stack([draws.mean(axis=0), *np.quantile(draws, [0.025, 0.975], axis=0)])
    assert_allclose(found.at(prior)[columns], expected, atol=0.025)
    assert found.at(prior, draws=100, n_jobs=2).equals(found.at(prior, draws=100))


def spreading(slope, n=40_000):
    rng = np.random.default_rng(0)
    y0, z = rng.normal(size=n), rng.random(n) < 0.5
    return hte.who_gains(pd.DataFrame({"y": np.where(z, slope * y0, y0), "z": z}), "y", "z")


def test_breakdown_is_where_the_outer_groups_meet():
    """E[y1 | y0] is c x slope x y0, so the effect is flat at c = 1 / slope."""
    found = spreading(2)
    ends = found.breakdown()
    assert ends.estimate == pytest.approx(0.5, abs=0.015) and 0.47 < ends.lower < ends.estimate
    meet = optimize.brentq(lambda c: np.subtract(*found.at(c).estimate[[0, 3]]), 0, 1)
    assert ends.estimate == pytest.approx(meet, abs=0.003) and "up to 0.5" in ends.verdict
    assert found.breakdown(0.999).lower < ends.lower


def test_breakdown_says_all_or_none():
    assert spreading(0.5).breakdown().tolist() == [1, 1, "holds for all; for all at 95%"]
    rng = np.random.default_rng(1)
    x, z = rng.normal(size=5000), rng.random(5000) < 0.5
    frame = pd.DataFrame({"x": x, "y": x * (1 + z) + 0.1 * rng.normal(size=5000), "z": z})
    none = hte.who_gains(frame, "y", "z", "x").breakdown()
    assert none.iloc[:2].isna().all() and "holds for none" in none.verdict
