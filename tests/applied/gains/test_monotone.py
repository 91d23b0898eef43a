"""The monotone bounds: against a linear program, known truths, and a wrong outcome model."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from scipy.optimize import linprog
from sklearn.dummy import DummyRegressor

import hte
from hte.parallel import repeat

from ...helpers import rngs
from .. import worlds
from .test_bounds import gains


def linear_program(y1, w1, y0, w0, member):
    """The least and greatest effect, over joint distributions in which E[y1 | y0] never falls."""
    values, codes = np.unique(y0, return_inverse=True)
    p0, p1 = np.bincount(codes, w0) / w0.sum(), w1 / w1.sum()
    k, m = len(values), len(y1)
    margins = np.vstack([np.kron(np.eye(k), np.ones(m)), np.tile(np.eye(m), k)])
    falls = -np.diff(np.kron(np.diag(1 / p0), y1), axis=0)
    inside = member(values)
    effect = (inside[:, None] * (y1 - values[:, None])).ravel() / p0[inside].sum()
    return [
        sign * linprog(sign * effect, falls, np.zeros(k - 1), margins, [*p0, *p1]).fun
        for sign in (1, -1)
    ]


@given(rngs)
def test_without_covariates_they_solve_the_linear_program(rng):
    y1, y0 = rng.lognormal(size=21).round(1), rng.normal(size=24).round(int(rng.integers(2)))
    w = rng.integers(1, 4, size=45)
    frame = pd.DataFrame({"y": [*y1, *y0], "z": np.arange(45) < 21, "w": w})
    for row in hte.who_gains(frame, "y", "z", weights="w").bounds(monotone=True).itertuples():
        member = pd.Interval(row.y0_from, row.y0_to, "both").__contains__
        expected = linear_program(y1, w[:21], y0, w[21:], np.vectorize(member))
        assert_allclose([row.low, row.high], expected, atol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "design"),
    [("skewed", "plain"), ("constant", "two-sided"), ("zero-heavy", "reference")],
)
def test_with_covariates_they_approach_the_truth_and_nest_in_the_plain_bounds(shape, design):
    found = gains(shape, design, n=30_000)
    plain, table = found.bounds(), found.bounds(monotone=True)
    assert table.columns.equals(plain.columns)
    truth = worlds.monotone_truth(shape, worlds.quartiles(shape))
    margins = np.array([table.low - table.lower, table.upper - table.high])
    assert (abs(table[["low", "high"]].T - truth) < 1.5 * margins).all(axis=None)
    assert np.median(margins) < 0.1
    assert (table.lower >= plain.lower).all() and (table.upper <= plain.upper).all()
    assert (table.high - table.low).sum() < 0.75 * (plain.high - plain.low).sum()


def test_they_hold_under_a_useless_outcome_model_and_for_everyone():
    frame, roles = worlds.declining("constant", 20_000, np.random.default_rng(0))
    found = hte.who_gains(frame, **roles, population="everyone", learner=DummyRegressor())
    table, plain = found.bounds(monotone=True), found.bounds()
    assert (table.lower < 0.5).all() and (table.upper > 0.5).all()
    assert table.high[0] < plain.high[0] - 0.5


def ends_and_margins(rng):
    frame = pd.DataFrame({"y": rng.exponential(size=600), "z": np.arange(600) < 300})
    table = hte.who_gains(frame, "y", "z", groups=3, support=(None, None)).bounds(monotone=True)
    return np.array([[table.low[1], table.high[1]], np.diff(table.iloc[1, [5, 3, 4, 6]])[::2]])


@pytest.mark.slow
def test_the_margins_match_the_spread_of_the_bounds():
    ends, margins = np.swapaxes(repeat(ends_and_margins, 150)[0], 0, 1)
    assert_allclose(margins.mean(axis=0) / 1.96, ends.std(axis=0), rtol=0.15)


def test_data_that_contradict_the_assumption_get_no_numbers():
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=2000), rng.random(2000) < 0.5
    frame = pd.DataFrame({"x": x, "z": z, "y": np.where(z, -x, x) + 0.2 * rng.normal(size=2000)})
    found = hte.who_gains(frame, "y", "z", "x")
    with pytest.warns(hte.FitWarning, match="contradict"):
        assert found.bounds(monotone=True).low[[0, 3]].isna().all()
    assert "contradict" in found.summary()
    with pytest.raises(hte.InputError, match="monotone"):
        found.bounds(monotone="yes")
