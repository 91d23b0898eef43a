"""who_gains as a user meets it: designs, groups, labels, limits and refusals."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import hte

from ...helpers import RAW, fit, rngs, trial
from .. import worlds
from .test_bounds import gains

TRIAL = trial(2000)
ROLES = {"outcome": "y", "treatment": "z", "covariates": ["x", "site"], "arm": "offered"}
BASE = hte.who_gains(TRIAL, **ROLES)


def figures(found):
    return found.tidy([0.5])[["estimate", "low", "high", "lower", "upper"]].to_numpy()


def test_average_is_the_difference_in_means_or_walds_ratio_or_the_att():
    frame, _ = worlds.experiment("skewed", "two-sided", 3000, 1, np.random.default_rng(0))
    gaps = frame.groupby("r")[["y", "z"]].mean().diff().iloc[1]
    assert hte.who_gains(frame, "y", "r").average.estimate == pytest.approx(gaps.y)
    assert hte.who_gains(frame, "y", "z", arm="r").average.estimate == pytest.approx(
        gaps.y / gaps.z
    )
    average = hte.who_gains(RAW.sample(), "y", "z", "x", reference=RAW.reference).average
    assert_allclose(average, fit(RAW.sample()).tidy().loc["att"].iloc[:4].tolist())
    assert list(average.index) == ["estimate", "std_error", "lower", "upper"]


@pytest.mark.slow
@pytest.mark.parametrize("kind", worlds.RUNS[1:])
def test_every_way_of_running_a_trial(kind):
    frame, roles = worlds.run(kind, np.random.default_rng(0), 40_000)
    found = hte.who_gains(frame, **roles)
    assert abs(found.average.estimate - 1) < 3 * found.average.std_error
    table = found.bounds(0.999)
    assert (table.lower < 1).all() and (table.upper > 1).all()
    if "clusters" in roles:
        naive = hte.who_gains(frame, **{**roles, "clusters": None}).at(0.5)
        assert (found.at(0.5).eval("upper - lower") > 3 * naive.eval("upper - lower")).all()


def test_whole_weights_are_repeated_rows():
    frame = TRIAL.assign(k=np.random.default_rng(0).integers(4, size=len(TRIAL)))
    for covariates in ([], ["x", "site"]):
        roles = {**ROLES, "covariates": covariates}
        weighted = hte.who_gains(frame, **roles, weights="k")
        copies = frame.loc[frame.index.repeat(frame.k)].reset_index()
        # A row's copies share a fold, but the folds differ, and so does what is learned.
        repeated = hte.who_gains(copies, **roles, clusters="index" if covariates else None)
        slack = 0.3 * weighted.average.std_error if covariates else 1e-9
        assert weighted.average.estimate == pytest.approx(repeated.average.estimate, abs=slack)
        ours, theirs = weighted.bounds(), repeated.bounds()
        same = ["share"] if covariates else ["y0_from", "y0_to", "share"]
        assert_allclose(ours[same], theirs[same], atol=0.01 if covariates else 1e-9)
        margins = np.diff(ours[["lower", "low", "high", "upper"]])[:, ::2]
        assert (np.abs(ours - theirs)[["low", "high"]] < (margins if covariates else 0.01)).all(
            axis=None
        )


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_units_and_row_order(scale):
    frame = TRIAL.assign(y=TRIAL.y * scale, x=TRIAL.x * scale).sample(frac=1, random_state=0)
    assert_allclose(figures(hte.who_gains(frame, **ROLES)) / scale, figures(BASE), atol=1e-5)


def test_the_input_is_unchanged_and_may_be_polars():
    frame = TRIAL.copy()
    found = hte.who_gains(frame, **ROLES)
    assert frame.equals(TRIAL)
    frame.iloc[:, 0] = 0
    assert_allclose(figures(found), figures(hte.who_gains(pl.from_pandas(TRIAL), **ROLES)))


def test_groups_are_quantiles_or_given_and_tied_cuts_merge():
    assert_allclose(gains("constant", n=3000, groups=10).bounds().share, 0.1, atol=0.002)
    given_cuts = gains("count", n=3000, groups=[0, 2.5]).bounds()
    assert given_cuts.y0_to[:2].tolist() == [0, 2] and given_cuts.y0_from.tolist() == [0, 1, 3]
    zeros = gains("zero-heavy", n=3000).bounds()
    assert zeros.y0_to[0] == 0 and zeros.share[0] > 0.35
    for chance in (0.05, 0.5, 0.95):
        frame = TRIAL.assign(y=np.random.default_rng(1).random(2000) < chance)
        assert hte.who_gains(frame, "y", "offered").bounds().y0_to.tolist() == [0, 1]
    whole = gains("constant", n=3000, groups=1)
    assert_allclose(whole.bounds()[["low", "high"]], whole.average.estimate)
    assert "lowest group" not in whole.summary()


@pytest.mark.usefixtures("two_splits")
@pytest.mark.filterwarnings("ignore::hte.FitWarning")
@given(rngs, st.sampled_from(["0/1", "count", "zero-heavy"]), st.sampled_from(worlds.DESIGNS[:2]))
def test_small_samples_stay_within_the_limits_and_nest(rng, shape, design):
    found = gains(shape, design, int(rng.integers(80, 400)), seed=rng, covariates="a")
    bounds, at, (low, high) = found.bounds(), found.at(0.8).dropna(), found.limits
    assert (np.diff(bounds[["lower", "low", "high", "upper"]]) >= 0).all()
    assert (np.diff(at[["lower", "estimate", "upper"]]) >= 0).all()
    assert at.estimate.between(bounds.low[at.index], bounds.high[at.index]).all()
    assert (bounds.lower + bounds.y0_to >= low - 1e-9).all()
    assert (bounds.upper + bounds.y0_from <= high + 1e-9).all()
    y1 = found.curve(bounds.y0_from, 1) + bounds.y0_from
    assert y1.between(low - 1e-9, high + 1e-9).all() and "Bounds" in found.summary()


@pytest.mark.parametrize("covariates", [[], ["x"]])
@pytest.mark.parametrize("constant", [0, 1])
def test_an_outcome_that_never_occurs_in_one_arm(covariates, constant):
    frame = TRIAL.assign(y=(TRIAL.y > 8) & (TRIAL.offered != constant))
    found = hte.who_gains(frame, "y", "offered", covariates)
    expected = [0, -1] if constant else [found.average.estimate]
    for effects in (found.bounds().low, found.bounds().high, found.at(0.5).estimate):
        assert_allclose(effects, expected, atol=0.01)
    assert "Bounds" in found.summary()


@pytest.mark.usefixtures("two_splits")
@pytest.mark.parametrize(
    ("options", "population", "needs"),
    [
        ({"treatment": "offered", "arm": None}, "everyone", "random treatment"),
        ({}, "compliers", "a random offer"),
        ({"population": "treated"}, "treated", "a random offer"),
        ({"population": "everyone"}, "everyone", "weak ignorability"),
        ({"arm": None, "reference": TRIAL[TRIAL.offered == 0]}, "treated", "the logit"),
    ],
)
@pytest.mark.filterwarnings("ignore:The outcome has a long tail")
def test_every_output_names_its_population_and_assumption(options, population, needs):
    found = hte.who_gains(TRIAL, **{**ROLES, **options})
    tidy = found.tidy([0.8])
    for text in (repr(found), found.average.name, found.breakdown().name, found.plot().get_title()):
        assert population in text and needs in text
    assert (tidy.population == population).all() and tidy.rests_on.str.contains(
        needs, regex=False
    ).all()
    for table, coupling in ((found.bounds(), "any coupling"), (found.at(0.8), "correlation 0.8")):
        assert population in str(table) and coupling in str(table)
    assert population in found.summary().splitlines()[0]
    copy = pickle.loads(pickle.dumps(found))
    assert copy.tidy([0.8]).equals(tidy) and copy.notes == found.notes


def test_the_plot_shows_the_tables_and_keeps_users_text():
    name = r"$\bad{$ <b>"
    found, ax = hte.who_gains(TRIAL.rename(columns={"y": name}), name, "offered"), plt.subplots()[1]
    assert found.plot(ax, correlations=[0.3]) is ax and "<b>" not in found.summary()._repr_html_()
    ax.figure.canvas.draw()
    bars = [[bar.get_y(), bar.get_y() + bar.get_height()] for bar in ax.patches]
    assert_allclose(bars, found.bounds()[["low", "high"]])
    (line,) = (line for line in ax.lines if line.get_label() == "correlation 0.3")
    assert_allclose(line.get_ydata(), found.at(0.3).estimate)


def test_the_plot_keeps_two_priors_with_one_mean():
    ax = BASE.plot(correlations=[stats.beta(8, 2), stats.uniform(0.6, 0.4)])
    assert sum(line.get_label().startswith("prior, mean 0.8") for line in ax.lines) == 2


@pytest.mark.filterwarnings("ignore:The outcome has a long tail")
def test_bounds_for_everyone_state_what_they_assume_of_the_tails():
    summaries = [
        " ".join(found.summary().split())
        for found in (hte.who_gains(TRIAL, **ROLES, population="everyone"), hte.fit(TRIAL, **ROLES))
    ]
    assert all("values seen" in text and "rests on about" not in text for text in summaries)
    assert "values seen" not in " ".join(BASE.summary().split())


def test_kinds_that_are_almost_never_treated_are_warned_of():
    frame, roles = worlds.declining("constant", 4000, np.random.default_rng(0), steepness=4)
    with pytest.warns(hte.FitWarning):
        found = hte.who_gains(frame, **roles, population="everyone", mechanism_y0=1)
    (note,) = (note for note in found.notes if "rests on about" in note)
    assert "almost never treated" in note and "about 0 " not in note
    assert " ".join(found.summary().split()).count("within the values seen") == 1


def test_a_weak_offer_warns():
    z = np.random.default_rng(0).random(2000) < 0.3 + 0.04 * TRIAL.offered
    with pytest.warns(hte.FitWarning) as caught:
        hte.who_gains(TRIAL.assign(z=z), **ROLES)
    assert "offer is weak" in str(caught[0].message)


CROSSED = {"z": TRIAL.z | (TRIAL.x > 1)}


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({}, {"groups": 0}, "groups must be a whole number"),
        ({}, {"groups": 2.5}, "groups must be a whole number"),
        ({}, {"groups": [3, 1]}, "rising order"),
        ({}, {"groups": [1, np.nan]}, "groups is empty or has missing"),
        ({}, {"groups": [1, 1e9]}, "nobody with y0 above 1e"),
        ({}, {"population": "all"}, "population must be one of"),
        ({}, {"population": "compliers", "arm": None}, "neither arm= nor reference="),
        ({}, {"reference": RAW.reference}, "not both"),
        (CROSSED, {"population": "treated"}, "without an offer"),
        (CROSSED, {"population": "everyone"}, 'population="compliers"'),
        ({"offered": 1 - TRIAL.offered}, {}, "does not raise take-up"),
        ({"c": 1}, {"clusters": "c"}, "1 independent clusters"),
        ({"y": 1}, {}, "'y' is constant"),
        ({"y": np.nan}, {}, "missing"),
        ({}, {"support": (1, None)}, "outside support"),
    ],
)
def test_refused(columns, options, message):
    with pytest.raises(hte.InputError, match=message):
        hte.who_gains(TRIAL.assign(**columns), **{**ROLES, **options})


@pytest.mark.parametrize(
    "correlation",
    [
        1.01,
        np.nan,
        True,
        "high",
        [0, 1],
        stats.norm(0.5, 0.2),
        stats.beta,
        stats.beta([1, 2], 2),
        stats.Uniform,
    ],
)
def test_a_correlation_is_a_number_or_a_prior_within_its_range(correlation):
    with pytest.raises(hte.InputError, match="correlation must be"):
        BASE.at(correlation)


def test_the_breakdown_of_many_groups_is_where_the_outer_two_meet_and_is_found_once(monkeypatch):
    rng = np.random.default_rng(0)
    y0, z = rng.normal(size=4000), rng.integers(2, size=4000)
    gains = hte.who_gains(pd.DataFrame({"y": y0 * (1 + z), "z": z}), "y", "z", groups=10)
    found = gains.breakdown().estimate
    effects = gains.at(found).estimate
    assert found == pytest.approx(0.5, abs=0.05)
    assert effects[0] == pytest.approx(effects[9], abs=0.01)
    monkeypatch.delattr("hte.applied.gains.result.breakdown")
    assert f"up to {found:.2f}" in gains.summary()
