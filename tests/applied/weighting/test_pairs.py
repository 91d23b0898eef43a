"""Matched pairs and small blocks, against least squares on the pairs' differences."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

import hte
from hte.applied.weighting.pairs import BlockBalance
from hte.applied.weighting.screening import Term
from hte.parallel import repeat


def paired(blocks, size, rng, slope=1):
    """A block's units share much of x and of y. Within blocks, y rises by ``slope`` with x."""
    block = np.arange(blocks * size) // size
    z = rng.permuted(np.tile(np.arange(size) < size // 2, (blocks, 1)), axis=1).ravel()
    shared, own = rng.normal(size=blocks)[block], rng.normal(size=len(z))
    y = 4 * shared + slope * own + 0.3 * rng.normal(size=len(z)) + z
    return pd.DataFrame({"block": block, "x": shared + own, "z": z, "y": y})


def test_the_linear_form_is_least_squares_on_the_differences():
    frame = paired(60, 2, np.random.default_rng(0))
    block, x, z, y = (frame[name].to_numpy() for name in frame)
    weights = np.full(120, 1 / 60)
    found = BlockBalance(block, z, weights, weights / 2, [Term("x", x)], linear=True)
    design = sm.add_constant(np.c_[x[z] - x[~z], (x[z] + x[~z]) / 2 - x.mean()])
    expected = sm.OLS(y[z] - y[~z], design).fit().params[0]
    assert (weights * found.factor) @ np.where(z, y, -y) == pytest.approx(expected)


def errors(blocks, size, slope, rng):
    frame = paired(blocks, size, rng, slope)
    ours = hte.who_gains(frame, "y", "z", "x", strata="block", groups=1).average
    within = frame.astype(float) - frame.groupby("block").transform("mean")
    theirs = np.linalg.lstsq(within[["z", "x"]], within.y)[0][0]
    return ours.estimate - 1, theirs - 1, ours.std_error


@pytest.mark.slow
@pytest.mark.parametrize(("size", "slope"), [(2, 1), (2, 0), (3, 1)])
def test_it_is_as_precise_as_block_effects_and_knows_how_precise(size, slope):
    """With a slope of 0, adjusting as if there were no blocks would add much noise."""
    found, failures = repeat(partial(errors, 80, size, slope), 40)
    ours, theirs, reported = np.sqrt(np.mean(np.square(found), axis=0))
    assert not failures and ours < 1.25 * theirs and 0.75 < reported / ours < 1.35


def loosely_matched(n=6000):
    """Each treated unit with the control whose noisy score has the same rank."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(n, 2)), columns=["a", "b"])
    frame["z"] = rng.random(n) < expit(0.8 * frame.a + 0.5 * frame.b)
    frame["effect"] = 1 + frame.a
    frame["y"] = frame.a + frame.b**2 + frame.z * frame.effect + rng.normal(size=n)
    rank = (frame.a + rng.normal(size=n)).groupby(frame.z).rank(ascending=False)
    return frame.assign(pair=rank)[rank <= frame.z.value_counts().min()]


@pytest.mark.parametrize("population", ["everyone", "treated"])
def test_what_a_loose_matching_left_is_adjusted_for(population):
    frame = loosely_matched()
    truth = frame.effect[frame.z | (population == "everyone")].mean()
    run = partial(hte.who_gains, frame, "y", "z", strata="pair", population=population)
    assert run().average.lower > truth + 0.3
    gains = run(["a", "b"], propensity=LogisticRegression())
    assert abs(gains.average.estimate - truth) < 3 * gains.average.std_error < 0.2
    assert "LogisticRegression" in gains.summary()
    assert pickle.loads(pickle.dumps(gains)).average.equals(gains.average)


def test_pairs_of_clusters_use_the_covariates():
    rng = np.random.default_rng(0)
    schools = paired(40, 2, rng).rename_axis("school").reset_index()
    pupils = schools.loc[schools.index.repeat(10)]
    pupils = pupils.assign(y=pupils.y + 0.5 * rng.normal(size=len(pupils)))
    run = partial(hte.who_gains, pupils, "y", "z", strata="block", clusters="school")
    found = run("x").average
    assert abs(found.estimate - 1) < 3 * found.std_error < 1.5 * run().average.std_error


def test_fit_and_its_bootstrap_use_them_too():
    rng = np.random.default_rng(0)
    frame = paired(400, 2, rng).rename(columns={"z": "offered"})
    frame["z"] = frame.offered & (rng.random(800) < 0.6)
    frame["y"] -= frame.offered & ~frame.z
    run = partial(hte.fit, frame, "y", "z", arm="offered", strata="block", mechanism_y0=1)
    result = run("x")
    error = result.tidy().std_error.att
    assert abs(result.att - 1) < 3 * error < 1.5 * run().tidy().std_error.att
    assert result.bootstrap(100).att_draws.std() == pytest.approx(error, rel=0.25)
