"""The estimates: against known truths, and against the formulas written out."""

import re
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import hte

from ... import oracles, own_worlds
from ...helpers import RAW, figures, fit, fit_shadow, trial


def test_the_summarys_standard_errors_are_those_of_estimate():
    x, z, y = own_worlds.observed(own_worlds.concave(20_000, np.random.default_rng(0)))
    frame = pd.DataFrame({"x": x, "z": z, "y": y})
    outside = own_worlds.GAMMA.rvs(5000, random_state=0)
    for reference in (own_worlds.GAMMA, outside):
        text = fit(frame, reference=reference).summary()
        rows = re.findall(r"(\S+) \(s\.e\. (\S+)\)", text.partition("Mechanism")[2])
        expected = hte.estimate(x, z, y, reference).mechanism
        values, errors = np.array(rows, dtype=float).T
        # fit winsorises y0 before it squares it, which moves both a little.
        assert (np.abs(values - expected.coefficient) < 0.1 * errors).all()
        assert_allclose(errors, expected.std_error, rtol=0.03)


def test_bias_on_the_raw_design():
    results = [fit(RAW.sample(seed=s), slope=1.25) for s in range(200)]
    y0 = np.linspace(-1.1, 0.9, 21)
    assert np.mean([r.att for r in results]) == pytest.approx(RAW.truth.att, abs=0.01)
    assert np.mean([r.ate for r in results]) == pytest.approx(0.9, abs=0.01)
    assert np.mean([(r.curve(y0) - RAW.curve(y0)) ** 2 for r in results]) < 0.05**2


def test_effects_are_consistent_with_each_other(frame):
    result, share, y0 = fit(frame), frame.z.mean(), frame.y[frame.z == 0]
    assert result.att == pytest.approx((frame.y.mean() - RAW.reference.mean()) / share)
    assert result.ate == pytest.approx(share * result.att + (1 - share) * result.atu)
    assert result.ate == pytest.approx(np.average(result.curve(y0), weights=1 + result.odds))


def test_mechanism_in_the_users_units(frame):
    controls = frame[frame.z == 0]
    terms = np.column_stack([controls.x, controls.x**2, controls.y, controls.y**2])
    means = [frame.x.mean(), (frame.x**2).mean(), -0.1, 0.41]
    result = fit(frame, mechanism_x=2, reference={"mean": -0.1, "variance": 0.4})
    assert list(result.mechanism.index) == ["intercept", "x", "x^2", "y0", "y0^2"]
    assert_allclose(result.mechanism, oracles.mechanism(terms, np.array(means), 3000), rtol=1e-6)


def test_stated_slope_is_the_formula(frame):
    result, treated, controls = fit(frame, slope=0.7), frame[frame.z == 1], frame[frame.z == 0]
    cubic = np.vander(controls.x, 4)
    mean_y1 = cubic @ sm.OLS(treated.y, np.vander(treated.x, 4)).fit().params
    mean_y0 = sm.WLS(controls.y, cubic, result.odds).fit().fittedvalues
    assert result.atu == pytest.approx(np.mean(mean_y1 + 0.7 * (controls.y - mean_y0) - controls.y))


def test_shadow_fit_is_two_sample_least_squares():
    design = hte.ShadowDesign(d=1)
    frame = design.sample(30_000)
    result = fit_shadow(design, 30_000, bound=np.inf, degree=2, covariate_degree=1)
    treated, controls = frame[frame.z == 1], frame[frame.z == 0]
    index = sm.WLS(controls.y, sm.add_constant(controls[["x1", "w"]]), result.odds).fit()
    low, high = np.quantile(index.fittedvalues, [0.01, 0.99], method="nearest")

    def instruments(rows):
        linear = sm.add_constant(rows[["x1", "w"]])
        return np.column_stack([linear, np.vander(index.predict(linear).clip(low, high), 6)[:, :4]])

    first = [
        sm.WLS(controls.y**j, instruments(controls), result.odds)
        .fit()
        .predict(instruments(treated))
        for j in (1, 2)
    ]
    second = sm.OLS(treated.y, np.column_stack([*first, treated.x1, np.ones(len(treated))])).fit()
    phi = second.predict(
        np.column_stack([controls.y, controls.y**2, controls.x1, np.ones(len(controls))])
    )
    assert result.atu == pytest.approx(np.mean(phi - controls.y), abs=1e-4)


@pytest.mark.parametrize("slope", [0.2, 1.2])
def test_a_shadow_recovers_the_curve(slope):
    design, y0 = hte.ShadowDesign(slope=slope), np.linspace(-1.6, 1.6, 21)
    results = [fit_shadow(design, 30_000, seed) for seed in range(30)]
    assert np.mean([r.ate for r in results]) == pytest.approx(design.truth.ate, abs=0.015)
    assert np.mean([(r.curve(y0) - design.curve(y0)) ** 2 for r in results]) < 0.035**2
    assert results[0].shadow_strength.partial_r2 == pytest.approx(0.49 / 0.74, abs=0.04)


def test_weak_shadow_warns():
    with pytest.warns(hte.FitWarning, match="shadow is weak"):
        fit_shadow(hte.ShadowDesign(strength=0.02))


def test_automatic_choices_can_be_stated_again(frame):
    auto = fit(frame, degree="auto")
    again = fit(frame, degree=auto.degree, bound=auto.bound)
    assert_allclose(figures(again), figures(auto), atol=1e-8)


def test_automatic_degree_finds_a_bend():
    assert fit_shadow(hte.ShadowDesign(shape="sine"), 30_000, degree="auto").degree == 5


def test_bound_active_or_not(frame):
    assert fit(frame, bound=0.5).bound_active
    assert not fit(frame, bound=1e6).bound_active


def test_nonlinear_dependence_on_several_covariates():
    rng = np.random.default_rng(0)
    a, b, e0, e1 = rng.normal(size=(4, 60_000))
    y0 = 0.3 * a**2 + 0.5 * b + 0.6 * e0
    y1 = y0 + np.sin(a) + 0.4 * b**2 + e1
    z = rng.random(len(a)) < stats.logistic.cdf(0.5 * a - 0.5 * y0)
    frame = pd.DataFrame({"a": a, "b": b, "z": z, "y": np.where(z, y1, y0)})
    result = fit(frame, covariates=["a", "b"], reference=y0, slope=1)
    assert result.ate == pytest.approx(np.mean(y1 - y0), abs=0.03)


def test_every_kind_of_reference_agrees(frame):
    quantiles = RAW.reference.ppf((np.arange(200_000) + 0.5) / 200_000)
    expected = figures(fit(frame))
    for reference in (
        quantiles,
        pd.Series(quantiles),
        list(quantiles),
        pl.Series(quantiles),
        pa.chunked_array([quantiles]),
        {"mean": -0.1, "sd": 0.4**0.5},
        stats.Normal(mu=-0.1, sigma=0.4**0.5),
    ):
        assert_allclose(figures(fit(frame, reference=reference)), expected, atol=1e-3)


@pytest.mark.parametrize(
    "law", [stats.poisson(3), stats.bernoulli(0.4), stats.lognorm(1), stats.t(3)]
)
def test_discrete_and_heavy_tailed_references(law):
    rng = np.random.default_rng(0)
    y0, x = law.rvs(20_000, random_state=rng), rng.normal(size=20_000)
    z = rng.random(20_000) < stats.logistic.cdf(0.5 * x - 0.1 * y0)
    result = fit(pd.DataFrame({"x": x, "z": z, "y": y0 + z}), reference=law, slope=0.5)
    assert result.att == pytest.approx(((y0 + z).mean() - law.mean()) / z.mean())


def test_a_reference_frame_is_balanced_to_the_sample():
    frame, other = RAW.sample(30_000), RAW.sample(200_000, seed=1, complete=True)
    tilted = other[np.random.default_rng(2).random(len(other)) < np.exp(0.4 * other.x - 2)]
    assert abs(tilted.y0.mean() + 0.1) > 0.2
    assert fit(frame, reference=tilted[["x", "y0"]]).att == pytest.approx(RAW.truth.att, abs=0.03)


def test_trial_without_covariates_gives_the_wald_estimate():
    frame = trial()
    means = frame.groupby("offered")[["y", "z"]].mean().diff().iloc[1]
    assert fit(frame, covariates=[], arm="offered").att == pytest.approx(means.y / means.z)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:slope=1 would")
def test_skewed_trial_with_an_offer_random_only_given_covariates():
    frame = trial(100_000, confounded=True)
    result = fit(frame, covariates=["x", "site"], arm="offered", slope=1)
    assert result.att == pytest.approx(2, abs=0.3)  # three standard errors
    assert_allclose([result.ate, *result.curve([0, 3, 10])], result.att, atol=0.15)


def test_outliers_do_not_wreck_the_basis(frame):
    clean, dirty = fit(frame, slope=1), frame.copy()
    dirty.loc[dirty.index[dirty.z == 1][0], "x"] = 1e9
    assert fit(dirty, slope=1).ate == pytest.approx(clean.ate, abs=0.03)
    heavy = trial(20_000)
    heavy.loc[heavy.y.nlargest(20).index, "y"] *= 10
    with pytest.warns(hte.FitWarning, match="Outliers in 'y'"):
        curve = fit(heavy, arm="offered", slope=0).curve([0, 2, 5])
    assert_allclose(np.diff(curve) / [2, 3], -1, atol=0.35)


def test_any_unit_treated_without_an_offer_is_refused():
    frame = trial()
    frame.loc[frame.index[frame.offered == 0][:2], "z"] = 1
    for call in (hte.fit, partial(hte.who_gains, population="everyone")):
        with pytest.raises(hte.InputError, match=r'2 of the .* population="compliers"'):
            call(frame, "y", "z", arm="offered")


@pytest.mark.parametrize("wrong", [stats.norm(-100, 630), stats.norm(0, 630), stats.norm(0, 1e-3)])
def test_reference_in_the_wrong_units(frame, wrong):
    with pytest.raises(hte.EstimationError, match=r"y0.*units"):
        fit(frame, reference=wrong)


def test_reference_frame_with_covariates_in_other_units(frame):
    other = RAW.sample(seed=1, complete=True)[["x", "y0"]]
    with pytest.raises(hte.EstimationError, match=r"balanced.*'x"):
        fit(frame, reference=other.assign(x=other.x + 50))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hte.FitWarning")
def test_small_skewed_trials_fall_back_to_a_linear_mechanism():
    trials = [trial(400, seed) for seed in range(40)]
    results = [fit(frame, arm="offered") for frame in trials]
    simpler = [k for k, result in enumerate(results) if "linear in y0" in " ".join(result.notes)]
    assert simpler
    for k in simpler:
        assert results[k].ate == fit(trials[k], arm="offered", mechanism_y0=1).ate


@pytest.mark.filterwarnings("ignore:The shadow is weak")
@pytest.mark.parametrize("strength", [0.05, 0.7])
def test_copies_of_a_row_count_once_and_clusters_that_share_nothing_cost_little(strength):
    world = hte.ShadowDesign(d=2, strength=strength)
    frame = world.sample(1500).rename_axis("row").reset_index()
    options = {"covariates": world.covariates, "reference": world.reference, "shadow": "w"}
    once = fit(frame, **options, degree="auto")
    copied = fit(pd.concat([frame] * 10), **options, degree="auto", clusters="row")
    assert copied.degree == once.degree and copied.ate == pytest.approx(once.ate, abs=0.005)
    assert_allclose(copied.shadow_strength, once.shadow_strength, rtol=0.05)
    assert_allclose(copied.envelope([0]).table, once.envelope([0]).table, atol=0.01)
    arbitrary = fit(frame.assign(row=frame.row % 100), **options, clusters="row")
    assert arbitrary.shadow_strength.f > 0.7 * once.shadow_strength.f
