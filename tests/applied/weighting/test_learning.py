"""Confounding that balance on means misses, the user's own learners, and overlap."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.cluster import KMeans
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import (
    GammaRegressor,
    LinearRegression,
    LogisticRegression,
    Ridge,
    RidgeClassifier,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler

import hte
from hte.parallel import repeat

from ...helpers import RAW
from .. import confounded, placebos, worlds

PRODUCTS, ROLES = confounded.study("products", np.random.default_rng(0))
PRODUCTS["chance"] = expit(0.7 * PRODUCTS.x0 * PRODUCTS.x1)
GOOD_LOGIT = make_pipeline(PolynomialFeatures(2), LogisticRegression())
GOOD_LINE = make_pipeline(PolynomialFeatures(2), LinearRegression())


def is_near_one(average):
    return abs(average.estimate - 1) < 3 * average.std_error < 0.3


@pytest.mark.slow
@pytest.mark.parametrize(
    "design", ["cells", "steps", "waves", "log income", "long tail", "slopes by site"]
)
def test_confounding_that_balance_misses_is_removed(design):
    frame, roles = confounded.study(design, np.random.default_rng(0))
    gains = hte.who_gains(frame, **roles)
    assert is_near_one(gains.average)
    assert_allclose(gains.at(0.5).estimate, confounded.truth(design, 0.5), atol=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("design", ["cells", "products", "long tail"])
def test_an_offer_is_adjusted_as_a_treatment_is(design):
    """Take-up, too, follows the confounder."""
    rng = np.random.default_rng(0)
    x, log_odds, mean = confounded.DESIGNS[design](rng, 8000)
    offered = rng.random(8000) < expit(log_odds)
    z = offered & (rng.random(8000) < expit(0.8 + 0.4 * np.tanh(log_odds)))
    frame = x.assign(offered=offered, z=z, y=mean + rng.normal(size=8000) + z)
    assert is_near_one(hte.fit(frame, "y", "z", list(x), arm="offered").tidy().loc["att"])
    assert is_near_one(hte.who_gains(frame, "y", "z", list(x), arm="offered").average)


@pytest.mark.parametrize(
    ("propensity", "learner"),
    [
        (GOOD_LOGIT, DummyRegressor()),
        (DummyClassifier(), GOOD_LINE),
        ("chance", LinearRegression()),
        (make_pipeline(PolynomialFeatures(2), RidgeClassifier()), None),
    ],
)
def test_either_model_may_be_wrong(propensity, learner):
    gains = hte.who_gains(PRODUCTS, **ROLES, propensity=propensity, learner=learner)
    assert is_near_one(gains.average)
    assert_allclose(gains.at(1).estimate, 1, atol=0.3)


def test_if_both_are_wrong_the_default_models_take_their_place():
    options = {"propensity": LogisticRegression(), "learner": LinearRegression()}
    with pytest.warns(hte.FitWarning, match=r"in place of those given.*differing by 0\.[3-9]"):
        found = hte.who_gains(PRODUCTS, **ROLES, **options).average
    assert is_near_one(found) and found.equals(hte.who_gains(PRODUCTS, **ROLES).average)


def test_the_average_is_the_aipw_estimate_with_its_standard_error():
    """The oracle is the textbook formula, with the true propensity score and least squares."""
    frame = PRODUCTS[PRODUCTS.chance.between(0.1, 0.9)]  # Tilting moves an extreme weight far.
    gains = hte.who_gains(frame, **ROLES, propensity="chance", learner=GOOD_LINE)
    x = PolynomialFeatures(2).fit_transform(frame[ROLES["covariates"]])
    y, z, e = frame.y, frame.z, frame.chance
    m1, m0 = (x @ np.linalg.lstsq(x[arm], y[arm])[0] for arm in (z, ~z))
    scores = m1 - m0 + z * (y - m1) / e - ~z * (y - m0) / (1 - e)
    assert gains.average.estimate == pytest.approx(scores.mean(), abs=0.3 * scores.sem())
    assert gains.average.std_error == pytest.approx(scores.sem(), rel=0.05)


def test_a_known_propensity_needs_no_covariates():
    gains = hte.who_gains(PRODUCTS, "y", "z", propensity="chance")
    assert is_near_one(gains.average) and not is_near_one(hte.who_gains(PRODUCTS, "y", "z").average)
    assert "known" in gains.summary() and "as stated" in gains.summary()


@pytest.mark.parametrize("form", [pd.Series, np.array, list, pl.Series])
def test_a_known_propensity_may_be_given_row_by_row(form):
    frame = PRODUCTS.set_axis(np.arange(4000)[::-1])
    by_name, by_value = (
        hte.who_gains(frame, "y", "z", propensity=e) for e in ("chance", form(frame.chance))
    )
    assert by_value.average.equals(by_name.average)


def test_a_propensity_that_the_data_contradict_is_warned_of():
    with pytest.warns(hte.FitWarning, match="stated propensity"):
        hte.who_gains(PRODUCTS, **ROLES, propensity=0.5)
    with pytest.warns(hte.FitWarning, match="stated propensity"):
        hte.who_gains(PRODUCTS, "y", "z", propensity=0.2)


@pytest.mark.usefixtures("two_splits")
def test_estimators_are_cloned_seeded_and_not_stored():
    frame = PRODUCTS[:600].assign(z=np.arange(600) % 2)
    forests = RandomForestClassifier(10, max_depth=3), RandomForestRegressor(10)
    before = pickle.dumps(forests)
    options = {"propensity": forests[0], "learner": forests[1]}
    first, second = (hte.who_gains(frame, **ROLES, **options, n_jobs=k) for k in (1, 2))
    assert first.tidy().equals(second.tidy()) and pickle.dumps(forests) == before
    stored = pickle.dumps(first)
    assert b"sklearn" not in stored and pickle.loads(stored).summary() == first.summary()
    assert "RandomForestClassifier" in first.summary()
    assert first.summary().count("RandomForestRegressor") == 3


def test_no_row_is_predicted_by_a_model_that_saw_it():
    """A forest of full trees would explain most of pure noise in sample."""
    noise = PRODUCTS[:1000].assign(y=np.random.default_rng(1).normal(size=1000), z=[0, 1] * 500)
    gains = hte.who_gains(noise, **ROLES, learner=RandomForestRegressor(10))
    assert gains._estimator.explained < 0.03
    assert gains.average.std_error == pytest.approx(2 / 1000**0.5, rel=0.1)


def test_the_learned_odds_are_those_of_the_weighted_population():
    """Only half of the controls were sampled, so each weighs two."""
    sample = PRODUCTS[PRODUCTS.z | (np.arange(4000) % 2 == 0)]
    gains = hte.who_gains(sample.assign(w=2 - sample.z), **ROLES, weights="w")
    assert np.median(gains._nuisances.log_odds) == pytest.approx(0, abs=0.15)


def test_a_line_is_kept_where_it_suffices():
    x, e, u = np.random.default_rng(0).normal(size=(3, 3000))
    gains = hte.who_gains(pd.DataFrame({"x": x, "z": u > 0, "y": x + e}), "y", "z", "x")
    assert gains._nuisances.outcome_model == "ridge"
    assert gains._estimator.explained == pytest.approx(0.5, abs=0.05)


def test_most_of_a_confounder_that_takes_three_covariates_to_see_is_removed():
    frame, roles = confounded.study("three at once", np.random.default_rng(0))
    assert hte.who_gains(frame, "y", "z").average.estimate > 1.5
    assert hte.who_gains(frame, **roles).average.estimate == pytest.approx(1, abs=0.25)


def test_the_bootstrap_of_a_learned_fit_has_the_formulas_spread():
    frame = PRODUCTS.assign(offered=PRODUCTS.z, z=PRODUCTS.z & (np.arange(4000) % 3 > 0))
    result = hte.fit(frame.assign(y=frame.y - frame.offered + frame.z), **ROLES, arm="offered")
    att, draws = result.tidy().loc["att"], result.bootstrap(100, y0=[0]).att_draws
    assert draws.std() == pytest.approx(att.std_error, rel=0.2)
    assert draws.mean() == pytest.approx(att.estimate, abs=0.5 * att.std_error)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"propensity": 1}, "propensity must be a finite number above 0 and below 1"),
        ({"propensity": "x0"}, "'x0' runs from.*above 0 and below 1"),
        ({"propensity": "chanse"}, "Did you mean 'chance'"),
        ({"propensity": np.full((4000, 2), 0.5)}, "propensity takes.*column"),
        ({"propensity": np.full(10, 0.5)}, "each of the frame's 4000 rows"),
        ({"propensity": PRODUCTS.chance[::-1]}, "with their index"),
        ({"propensity": 2 * PRODUCTS.chance}, "above 0 and below 1"),
        ({"learner": KMeans(3)}, "regressor.*not KMeans"),
        ({"learner": FrozenEstimator(Ridge())}, "FrozenEstimator"),
        ({"learner": make_pipeline(FrozenEstimator(StandardScaler()), Ridge())}, "FrozenEstimator"),
        ({"propensity": FrozenEstimator(LogisticRegression())}, "FrozenEstimator"),
        ({"seed": -1}, "seed must be"),
        ({"propensity": LinearRegression()}, "classifier.*not LinearRegression"),
        ({"propensity": LogisticRegression}, "the class LogisticRegression itself"),
        ({"propensity": LogisticRegression(), "covariates": []}, "needs covariates"),
        ({"propensity": 0.5, "reference": RAW.reference}, "nobody is assigned"),
        ({"learner": LogisticRegression()}, "regressor.*not LogisticRegression"),
        ({"learner": "forest"}, "regressor.*not 'forest'"),
        ({"learner": LinearRegression(), "covariates": []}, "from covariates"),
        ({"learner": GammaRegressor()}, "learner=GammaRegressor failed"),
        ({"n_jobs": 0}, "n_jobs must be"),
    ],
)
def test_refused(options, message):
    with pytest.raises(hte.InputError, match=message):
        hte.who_gains(PRODUCTS, **{**ROLES, **options})


def steep(slope, rng, intercept=0):
    x = rng.normal(size=2000)
    z = rng.random(2000) < expit(intercept + slope * x)
    return pd.DataFrame({"x": x, "z": z, "y": x + rng.normal(size=2000) + z * (1 + x)})


def test_overlap_is_passed_warned_of_or_refused_as_it_worsens():
    rng = np.random.default_rng(0)
    assert not hte.who_gains(steep(1, rng), "y", "z", "x").notes
    assert not hte.who_gains(steep(0, rng, intercept=-4), "y", "z", "x").notes
    with pytest.warns(hte.FitWarning, match="overlap is poor.*almost never among the treated"):
        hte.who_gains(steep(3, rng), "y", "z", "x")
    with pytest.raises(hte.EstimationError, match="all but decide the arm, so there is no overlap"):
        hte.who_gains(steep(100, rng), "y", "z", "x")


@pytest.mark.slow
def test_the_treated_need_no_match_for_every_control():
    rng = np.random.default_rng(0)
    near = steep(0.5, rng).assign(kind="near")
    far = pd.DataFrame({"x": rng.normal(-7, 1, 1000), "z": False, "kind": "far"})
    far["y"] = rng.normal(20, 1, 1000)
    frame, att = pd.concat([near, far]), 1 + near.x[near.z].mean()
    with pytest.warns(hte.FitWarning, match='population="treated"'):
        hte.who_gains(frame, "y", "z", "x")
    with pytest.raises(hte.EstimationError, match=r'none of the treated.*population="treated"'):
        hte.who_gains(frame, "y", "z", ["x", "kind"])
    gains = hte.who_gains(frame, "y", "z", "x", population="treated")
    with pytest.warns(hte.FitWarning) as caught:
        by_kind = hte.who_gains(frame, "y", "z", ["x", "kind"], population="treated")
    assert "Left out 1000 controls" in str(caught[0].message)
    for found in (gains, by_kind, pickle.loads(pickle.dumps(gains))):
        assert found.average.estimate == pytest.approx(att, abs=0.12)
        assert found.at(1).estimate.is_monotonic_increasing and "the treated" in found.summary()


@pytest.mark.usefixtures("unlearned")
def test_effective_sizes_and_the_plot_follow_the_propensity_score():
    frame = pd.DataFrame({"z": [1, 1, 1, 1, 0] * 200 + [1, 0, 0, 0, 0] * 200})
    frame = frame.assign(x=np.arange(2000) < 1000, y=np.random.default_rng(0).normal(size=2000))
    gains = hte.who_gains(frame, "y", "z", "x")
    assert gains.summary().count("640 rows") == 2  # 2000^2 / (800 x 1.25^2 + 200 x 5^2)
    bars = gains.plot_propensity().containers[-1]
    heights = {round(bar.get_center()[0], 1): bar.get_height() for bar in bars if bar.get_height()}
    assert heights == pytest.approx({0.2: 0.8, 0.8: 0.2})
    with pytest.raises(hte.InputError, match="compares two arms"):
        hte.fit(RAW.sample(), "y", "z", reference=RAW.reference).plot_propensity()


def schools(rng):
    """Forty schools are randomised, and everyone gains 1. One covariate is a rare region."""
    school = np.arange(800) // 20
    x, z = rng.normal(size=(40, 3))[school], (rng.permutation(40) < 20)[school]
    y = 0.5 * x[:, 0] + 0.5 * rng.normal(size=40)[school] + rng.normal(size=800) + z
    region = rng.choice(list("ABCDEF"), 40)[school]
    frame = pd.DataFrame(x).assign(y=y, z=z, school=school, region=region)
    return hte.who_gains(frame, "y", "z", [0, 1, 2, "region"], clusters="school")


def small(rng):
    x, z = rng.normal(size=(200, 9)), rng.random(200) < 0.5
    frame = pd.DataFrame(x).assign(y=x[:, :3].sum(axis=1) / 2 + rng.normal(size=200) + z, z=z)
    return hte.who_gains(frame, "y", "z", range(9))


def tilt_at_one(make, rng):
    gains = make(rng)
    effects = gains.at(1).estimate
    return effects.iloc[-1] - effects.iloc[0], gains.average.lower < 1 < gains.average.upper


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hte.FitWarning")
@pytest.mark.parametrize("make", [schools, small])
def test_a_constant_effect_is_nearly_flat_with_few_clusters_or_rows(make):
    """Noise in a cross-fitted model widens the bounds, and so tilts the effects at their edge."""
    results, failures = repeat(partial(tilt_at_one, make), 40)
    tilts, covered = np.transpose(results)
    assert not failures and abs(tilts.mean()) < 0.75 * tilts.std() and covered.mean() >= 0.85


@pytest.mark.filterwarnings("ignore::hte.FitWarning")
def test_a_fair_cluster_trial_whose_predictions_happen_to_differ_in_spread_is_not_refused():
    average = schools(np.random.default_rng(512)).average
    assert average.lower < 1 < average.upper and average.std_error < 0.4


def test_naming_blocks_as_clusters_too_changes_no_estimate():
    rng, school = np.random.default_rng(0), np.arange(2400) // 40
    z = np.arange(2400) % 2
    y = rng.normal(size=60)[school] + rng.normal(size=2400) + z
    frame = pd.DataFrame({"y": y, "z": z, "school": [f"s{k}" for k in school]})
    apart, together = (
        hte.who_gains(frame, "y", "z", "school", strata="school", clusters=name).at(0.5).estimate
        for name in (None, "school")
    )
    assert_allclose(apart, together, atol=0.04)
    assert apart[0] == pytest.approx(1 + 0.5 * 1.27 / 2**0.5, abs=0.15)  # given the school


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hte.FitWarning")
def test_blocks_at_different_rates_and_a_step_within_them():
    frame, roles = worlds.run("100 blocks of 20", np.random.default_rng(0))
    frame["y"] += 3 * (frame.x > 0.5)
    gains = hte.who_gains(frame, **roles)
    assert "boosting" in gains.summary() and abs(gains.average.estimate - 1) < 0.35


def selected(rng, n=1200):
    x = rng.normal(size=n)
    z = rng.random(n) < expit(1.2 * x)
    return pd.DataFrame({"x": x, "z": z, "y": 2 * x + z + rng.normal(size=n)})


@pytest.mark.filterwarnings("ignore::hte.FitWarning")
@pytest.mark.parametrize("size", [4, 8, 20])
def test_confounding_within_blocks_too_small_for_positive_weights(size):
    """Within blocks alone the estimate is about 3."""
    frame = selected(np.random.default_rng(0)).assign(block=np.arange(1200) // size)
    average = hte.who_gains(frame, "y", "z", "x", strata="block").average
    assert abs(average.estimate - 1) < 3 * average.std_error < 0.7


@pytest.mark.filterwarnings("ignore:The overlap is poor")
def test_pairs_that_were_matched_on_nothing_are_adjusted_all_the_same():
    frame = selected(np.random.default_rng(0))
    frame = frame.assign(pair=frame.groupby("z").cumcount()).query("pair < 500")
    found = hte.who_gains(frame, "y", "z", "x", strata="pair", learner=LinearRegression()).average
    assert abs(found.estimate - 1) < 3 * found.std_error < 0.4


def test_a_poor_classifier_does_not_hide_a_lack_of_overlap():
    frame = steep(1000, np.random.default_rng(0))
    with pytest.warns(hte.FitWarning, match="overlap is poor: no positive weights"):
        assert is_near_one(
            hte.who_gains(frame, "y", "z", "x", propensity=DummyClassifier()).average
        )


@pytest.mark.filterwarnings("ignore::hte.FitWarning")
def test_a_fair_cluster_trial_whose_arms_happen_to_differ_in_spread_is_not_refused():
    """In this sample, x1 has s.d. 0.66 among the treated clusters and 1.1 among the others."""
    frame, roles = placebos.trial("clustered", "strong", np.random.default_rng([7, 225]))
    average = hte.who_gains(frame, **roles).average
    assert average.lower < 0 < average.upper and average.std_error < 0.2


@pytest.mark.parametrize("blocked", [False, True])
def test_the_treated_need_enough_controls_like_them_and_not_a_large_share(blocked):
    rng = np.random.default_rng(0)
    x = np.r_[rng.normal(1.2, 0.6, size=(200, 4)), rng.normal(size=(16_000, 4))]
    frame = pd.DataFrame(x, columns=[*"abcd"]).assign(z=np.arange(16_200) < 200)
    frame = frame.assign(y=x.sum(axis=1) + frame.z + rng.normal(size=16_200), s=frame.index % 2)
    options = {"population": "treated", "strata": "s" if blocked else None}
    with pytest.warns(hte.FitWarning, match=r"the controls count as \d+ rows"):
        found = hte.who_gains(frame, "y", "z", [*"abcd"], **options).average
    assert abs(found.estimate - 1) < 3 * found.std_error < 0.45
    with pytest.raises(hte.EstimationError, match="no overlap"):
        hte.who_gains(frame.assign(a=frame.a + 6 * frame.z), "y", "z", [*"abcd"], **options)
