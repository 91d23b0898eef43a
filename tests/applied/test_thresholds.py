"""Thresholds and fallbacks that no other test needs, each with an ordinary study that does."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, ndtr
from sklearn.tree import DecisionTreeClassifier

import hte
from hte.applied.gains import correlation
from hte.applied.learning import linear

from ..helpers import RAW, fit, fit_shadow, trial
from . import worlds

pytestmark = pytest.mark.filterwarnings("ignore::hte.FitWarning")


def gains(x, z, y, **design):
    """who_gains on the covariates x (rows,) or (rows, k). Each design column is given by value."""
    frame = pd.DataFrame(x)
    roles = {role: role if np.ndim(value) else value for role, value in design.items()}
    columns = {role: value for role, value in design.items() if np.ndim(value)}
    return hte.who_gains(frame.assign(y=y, z=z, **columns), "y", "z", list(frame), **roles)


def says(result, text):
    return any(text in note for note in result.notes)


def is_near_one(average):
    return abs(average.estimate - 1) < 3 * average.std_error


def fourteen_schools(rng):
    school = np.arange(280) % 14
    x, luck = rng.normal(size=(2, 14))[:, school]
    return gains(x, school % 2, x + 0.5 * luck + rng.normal(size=280), clusters=school)


def blocks_of_four(x, rng):
    rows = np.arange(len(x))
    return gains(x, rows % 2, x.sum(axis=1) + rng.normal(size=len(x)), strata=rows // 4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("study", "most"),
    [
        (fourteen_schools, 5),  # A few clusters seem rare by chance.
        (lambda rng: blocks_of_four(rng.lognormal(size=(60, 2)), rng), 2),  # A weight dips below 0.
        (lambda rng: blocks_of_four(rng.normal(size=(120, 2)), rng), 2),  # Implied odds are noisy.
    ],
    ids=["schools", "skewed blocks", "blocks"],
)
def test_small_fair_trials_are_seldom_told_of_poor_overlap(study, most):
    found = [study(np.random.default_rng(seed)) for seed in range(40)]
    assert sum(says(each, "overlap is poor") for each in found) <= most


@pytest.mark.slow
def test_twenty_clusters_that_could_all_be_in_either_arm_are_not_refused():
    cluster = np.arange(200) % 20
    errors = []
    for rng in map(np.random.default_rng, range(60)):
        x = rng.normal(size=20)
        keenness = 1.5 * x + rng.logistic(size=20)
        z = (keenness > np.median(keenness))[cluster]
        y = x[cluster] + z + rng.normal(size=200)
        errors.append(gains(x[cluster], z, y, clusters=cluster).average.estimate - 1)
    assert np.sqrt(np.mean(np.square(errors))) < 0.25


def test_one_far_control_does_not_hide_poor_overlap_by_taking_its_learned_odds_at_face_value():
    for rng in map(np.random.default_rng, range(4)):
        income = rng.lognormal(size=2000)
        z = (rng.random(2000) < expit(income - 2)) & (income < income.max())
        assert says(gains(income, z, np.log(income) + z + rng.normal(size=2000)), "overlap is poor")


def test_a_tree_may_predict_a_propensity_of_exactly_zero():
    x, noise, draw = np.random.default_rng(0).normal(size=(3, 1000))
    z = draw > 0
    assert is_near_one(gains(x, z, x + z + noise, propensity=DecisionTreeClassifier()).average)


def test_a_stated_propensity_that_varies_within_small_blocks_is_used_alone():
    x, noise, draw = np.random.default_rng(0).normal(size=(3, 800))
    z = draw < x
    frame = pd.DataFrame({"z": z, "y": x + z + noise, "e": ndtr(x).clip(0.01, 0.99)})
    frame["block"] = np.arange(800) // 8
    found, alone = (
        hte.who_gains(frame, "y", "z", propensity="e", strata=s).average for s in ("block", None)
    )
    assert is_near_one(found) and found.equals(alone)


def test_a_few_treated_units_beside_a_large_survey_may_have_many_terms():
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=(3000, 12)), np.arange(3000) < 22
    assert is_near_one(
        gains(x, z, x[:, 0] + z + rng.normal(size=3000), population="treated").average
    )


def test_a_district_that_the_lottery_missed_keeps_its_controls():
    school = np.arange(800) % 40
    district = pd.Categorical(np.where(school < 37, school % 3, 3))
    z = school < 18
    y = z + np.random.default_rng(0).normal(size=800)
    assert not says(gains(district, z, y, clusters=school, population="treated"), "Left out")


def test_an_offer_that_only_one_site_takes_up_still_has_an_average():
    site, offered = np.arange(1200) % 6, np.arange(1200) < 600
    x, noise = np.random.default_rng(0).normal(size=(2, 1200))
    z = offered & (site == 0)
    assert is_near_one(gains(x, z, x + z + noise, arm=offered, clusters=site).average)


@pytest.mark.slow
def test_an_outcome_that_the_covariates_determine_has_narrow_intervals():
    for rng in map(np.random.default_rng, range(4)):
        x, z = rng.normal(size=600), rng.random(600) < 0.5
        bounds = gains(x, z, x + z).bounds()
        assert (bounds.upper - bounds.lower).mean() < 0.08


def test_a_round_adds_few_products_even_if_hundreds_would_help():
    factors = np.random.default_rng(0).normal(size=(20_000, 30))
    assert linear._useful_products(factors, factors.sum(axis=1) ** 2 - 30).shape == (2, 30)


def test_smoothing_brings_the_curve_nearer_the_truth(monkeypatch):
    y0, draw = np.random.default_rng(0).normal(size=(2, 10, 2000))
    found = [gains(np.empty((2000, 0)), d > 0, y + (d > 0)) for y, d in zip(y0, draw, strict=True)]
    grid = np.linspace(-1.5, 1.5, 61)

    def error():
        return np.mean([(each.curve(grid, 1) - 1) ** 2 for each in found])

    smoothed = error()
    monkeypatch.setattr(correlation, "_smooth", lambda sums, _: sums)
    assert smoothed < 0.95 * error()


def test_a_long_tail_with_mild_selection_is_not_warned_of():
    frame, roles = worlds.declining("skewed", 4000, np.random.default_rng(0), steepness=0.3)
    assert not says(hte.who_gains(frame, **roles, population="everyone"), "long tail")


def test_repetitions_whose_ties_leave_fewer_groups_are_left_out():
    rng = np.random.default_rng(0)
    site = rng.choice(6, 600, p=[0.55, 0.09, 0.09, 0.09, 0.09, 0.09])
    found = gains(pd.Categorical(site), np.arange(600) % 2, 0.3 * (site > 0) + rng.normal(size=600))
    assert len({each.groups(4).max() for each in found._repetitions}) > 1
    assert found.by_prediction().estimate.notna().all()


def test_three_rows_tied_at_the_top_are_no_cap():
    y = np.random.default_rng(0).normal(size=200)
    y[:3] = 3.5
    assert not gains(np.empty((200, 0)), np.arange(200) % 2, y).notes


def test_a_covariate_with_three_values_has_no_powers():
    frame = RAW.sample().assign(grade=np.arange(3000) % 3)
    terms = fit(frame, covariates=["x", "grade"], mechanism_x=3).mechanism.index
    assert "x^3" in terms and "grade^2" not in terms


def test_the_logits_test_uses_at_most_ten_covariates():
    """With 60 of them and 1,200 rows, using all rejected a true logit in 11 of 60 trials."""
    frame = trial(2000).join(pd.DataFrame(np.random.default_rng(1).normal(size=(2000, 15))))
    assert fit(frame, covariates=range(15), arm="offered").logit_test().df == 11


def test_odds_that_rest_on_a_few_controls_are_warned_of():
    x, noise = np.random.default_rng(0).normal(size=(2, 300))
    z = np.arange(300) < 100
    frame = pd.DataFrame({"x": x + 2 * z, "z": z, "y": noise + z})
    assert says(fit(frame, reference={"mean": 0}, mechanism_y0=1), "controls, so the groups barely")


def test_a_degree_of_one_that_the_data_chose_does_not_narrow_the_envelope():
    design = hte.ShadowDesign(d=1, shape="linear")
    chosen, cubic = (fit_shadow(design, degree=degree) for degree in ("auto", 3))
    assert chosen.degree == 1
    assert_allclose(chosen.envelope([0, 1]).table, cubic.envelope([0, 1]).table, atol=1e-5)


def test_an_outcome_that_is_nearly_always_zero_has_a_grid():
    frame = trial(8000)
    frame["y"] *= np.random.default_rng(1).random(8000) < 0.04
    assert np.ptp(fit(frame, arm="offered", mechanism_y0=1).sensitivity().grid) > 1
