"""What hte.fit reports when the user states no assumption."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

import hte
from hte.parallel import repeat

from ...helpers import RAW, Y0, fit, trial
from ...own_worlds import observed, placebo


def fit_placebo(n, rng, **options):
    x, z, y = observed(placebo(n, rng))
    frame = pd.DataFrame({"x": x, "z": z, "y": y})
    return hte.fit(frame, "y", "z", "x", reference=stats.norm(), **options)


RESULT = fit_placebo(4000, np.random.default_rng(0))


def test_there_is_no_single_answer_and_the_error_names_three_ways_to_one():
    for ask in (lambda r: r.ate, lambda r: r.atu, lambda r: r.curve([0])):
        for result in (RESULT, pickle.loads(pickle.dumps(RESULT))):
            with pytest.raises(hte.InputError, match=r'slope=.*shadow=.*bound="auto"'):
                ask(result)
    assert (RESULT.assumption, RESULT.bound, RESULT.degree) == (None, None, None)
    assert "norm bound" not in repr(RESULT) + str(RESULT.tidy()) + repr(RESULT.bootstrap(5))
    assert RESULT.tidy().estimate[["ate", "atu"]].isna().all()


def test_a_placebo_is_held_by_every_interval_where_the_norm_bounds_all_miss():
    bounded = fit_placebo(4000, np.random.default_rng(0), bound="auto")
    assert bounded.att == RESULT.att and bounded.ate_range() == RESULT.ate_range()
    ours, theirs = (r.bootstrap(60, y0=[-1.28, 1.28]) for r in (RESULT, bounded))
    for table in (RESULT.tidy(), ours.conf_int(), ours.band(), ours.band(uniform=True)):
        assert ((table.lower < 0) & (table.upper > 0)).all()
    for table in (theirs.conf_int().drop("att"), theirs.band()):
        assert ((table.lower > 0) | (table.upper < 0)).all()
    assert tuple(ours.conf_int().loc["ate"]) == ours.range_interval()
    assert_allclose(ours.band()[["low", "high"]], RESULT.envelope([-1.28, 1.28]).table)
    copy = pickle.loads(pickle.dumps(ours))
    assert copy.band(uniform=True).equals(ours.band(uniform=True)) and copy.draws.ate.isna().all()


def test_the_atus_interval_by_formula_is_that_of_the_bootstrap():
    for result in (RESULT, hte.fit(trial(), "y", "z", "x", arm="offered")):
        by_formula, by_draws = result.tidy(), result.bootstrap(400, y0=result.support).conf_int()
        for term in ("ate", "atu"):
            ends = by_formula.loc[term, ["lower", "upper"]].to_numpy(dtype=float)
            assert_allclose(by_draws.loc[term], ends, atol=0.05 * np.ptp(ends))


@pytest.mark.slow
def test_the_intervals_cover_with_the_truth_at_the_edge():
    results, failures = repeat(lambda rng: fit_placebo(3000, rng).tidy(), 200)
    held = np.mean([(t.lower < 0) & (t.upper > 0) for t in results], axis=0)
    assert not failures and held.min() > 0.92


def test_the_envelope_is_that_of_estimate_and_the_plots_show_it(frame):
    result = hte.fit(frame, "y", "z", "x", reference=RAW.reference)
    papers = hte.estimate(frame.x, frame.z, frame.y, RAW.reference)
    assert_allclose(result.envelope(Y0).table, papers.envelope(Y0).table, atol=0.03)
    assert fit(frame).envelope(Y0).table.equals(result.envelope(Y0).table)
    for ax, lines in ((result.plot(), 0), (fit(frame).plot(), 1)):
        y0, edges = ax.collections[0].get_paths()[0].vertices.T
        assert len(ax.lines) == lines
        assert_allclose(edges.max(), result.envelope(y0).upper.max())


def test_the_envelope_holds_a_truth_that_is_not_additive_in_many_covariates():
    rng, n = np.random.default_rng(0), 40_000
    x = rng.normal(size=(n, 6))
    y0 = 0.3 * x.sum(axis=1) + 0.7 * rng.normal(size=n)
    gain, z = 1.5 * y0 * x[:, 0], rng.random(n) < expit(0.3 * x[:, 1] - 0.7 * y0)
    frame = pd.DataFrame(x).assign(z=z, y=y0 + z * gain)
    envelope = hte.fit(frame, "y", "z", range(6), reference=stats.norm(0, 1.03**0.5)).envelope(Y0)
    truth = 1.5 * 0.3 / 1.03 * envelope.grid**2
    assert ((envelope.lower < truth) & (truth < envelope.upper)).all()


def few_decliners(seed):
    rng, n = np.random.default_rng(seed), 800
    x = rng.lognormal(0, 0.6, size=(n, 3))
    y0, offered = 50 + 2 * x[:, 0] + 8 * rng.normal(size=n), rng.integers(2, size=n)
    z = offered * (rng.random(n) < expit(1.8 + 1.2 * x[:, 1]))
    return pd.DataFrame(x).assign(offered=offered, z=z, y=y0 + 2 * z)


@pytest.mark.filterwarnings("ignore::hte.FitWarning")
@pytest.mark.parametrize("seed", [43, 65, 80, 87])
def test_a_logit_from_a_few_decliners_gives_no_impossible_range(seed):
    """These samples give some treated units inverse odds in the thousands, or far more."""
    frame = few_decliners(seed)
    roles = frame, "y", "z", [0, 1, 2]
    gains = hte.who_gains(*roles, arm="offered", population="everyone")
    for ends in (hte.fit(*roles, arm="offered").tidy().loc["ate"], gains.average):
        assert -5 < ends.lower < 2 < ends.upper < 9
    assert gains.bounds()[["low", "high"]].abs().max(axis=None) < np.ptp(frame.y)
    assert np.abs(gains._estimator.bounds[1].estimate).max() < 20 * np.ptp(frame.y)


@pytest.mark.filterwarnings("ignore::hte.FitWarning")
@pytest.mark.parametrize("sign", [1, -1])
def test_a_long_tail_that_the_treated_avoid_leaves_that_end_open(sign):
    rng, n = np.random.default_rng(33), 4000
    x, luck = rng.normal(size=(2, n))
    y0, offered = np.exp(0.5 * x + 0.6 * luck), rng.integers(2, size=n)
    z = offered * (rng.random(n) < expit(1.6 - 1.2 * y0))
    roles = pd.DataFrame({"x": x, "offered": offered, "z": z, "y": sign * (y0 + z)}), "y", "z", "x"
    result = hte.fit(*roles, arm="offered")
    gains = hte.who_gains(*roles, arm="offered", population="everyone")
    ends = ["lower", "upper"][::sign]
    tables = result.tidy(), result.bootstrap(20, y0=sign).conf_int()
    groups = (gains.bounds(monotone=m).iloc[::sign].iloc[-1] for m in (False, True))
    for row in (*(t.loc[k] for t in tables for k in ("ate", "atu")), gains.average, *groups):
        near, far = sign * row[ends].to_numpy(dtype=float)
        assert -np.inf < near < 1 and far == np.inf
    assert np.isfinite(result.ate_range()).all() and "open" in gains.summary()
    ax = gains.plot()
    whisker = ax.collections[0].get_segments()[::sign][-1][:, 1]
    assert (sign * whisker).max() > (sign * np.array(ax.get_ylim())).max()


def test_a_mild_tail_leaves_both_ends_finite():
    assert np.isfinite(hte.fit(trial(), "y", "z", "x", arm="offered").tidy().upper).all()
