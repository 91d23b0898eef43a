"""Strata, clusters and weights: the estimates, their errors, and the refusals."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from linearmodels import IV2SLS
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

import hte
from hte.applied.weighting.wald import average_effect
from hte.parallel import repeat

from ...helpers import RAW, fit, rngs, trial
from .. import worlds

ROLES = {"outcome": "y", "treatment": "z", "arm": "offered"}


def run(kind, seed=0):
    return worlds.run(kind, np.random.default_rng(seed))[0]


def sites(rates, size=20, count=100):
    """Sites that differ in the offer's rate and in y0. The effect is 1."""
    rng = np.random.default_rng(0)
    site, seat = np.divmod(np.arange(size * count), size)
    offered = seat < size * np.take(rates, site % 2)
    z = offered & (rng.random(len(site)) < 0.5)
    y = 2 * (site % 2) + rng.normal(size=len(site)) + z
    return pd.DataFrame({"y": y, "z": z, "offered": offered, "site": [f"s{k}" for k in site]})


def wald_within(frame, block):
    others = frame[~frame.offered].groupby(block).y.mean()
    offered = frame[frame.offered]
    return (offered.y - offered[block].map(others)).sum() / offered.z.sum()


@pytest.mark.parametrize("kind", ["100 blocks of 20", "matched pairs"])
def test_strata_give_the_block_by_block_estimate(kind):
    frame = run(kind)
    result = hte.fit(frame, **ROLES, strata="strata")
    assert result.att == pytest.approx(wald_within(frame, "strata"))
    offered, others = frame[frame.offered], frame[~frame.offered]
    framed = hte.fit(offered, "y", "z", reference=others, strata="strata")
    assert framed.tidy().std_error.att == pytest.approx(result.tidy().std_error.att)


def test_matched_pairs_have_the_paired_standard_error():
    frame = run("matched pairs")
    att = hte.fit(frame, **ROLES, strata="strata").tidy().loc["att"]
    gaps = np.diff((frame.y - att.estimate * frame.z).to_numpy().reshape(-1, 2))
    take_up = frame.z[frame.offered].mean()
    assert att.std_error == pytest.approx(gaps.std(ddof=1) / len(gaps) ** 0.5 / take_up)


@pytest.mark.usefixtures("unlearned")
def test_balancing_within_blocks_is_balancing_on_their_dummies():
    frame = trial(confounded=True)
    within, dummies = (
        fit(frame, arm="offered", **options).att
        for options in ({"strata": "site"}, {"covariates": ["x", "site"]})
    )
    assert within == pytest.approx(dummies) != fit(frame, arm="offered").att


def test_blocks_that_lack_an_arm_are_dropped_and_counted():
    frame = sites([0.2, 0.8])
    broken = frame[frame.offered | ~frame.site.isin(["s0", "s1"])]
    with pytest.warns(hte.FitWarning, match=r"2 of the 100 blocks of 'site' \(20 rows\)"):
        att = hte.fit(broken, **ROLES, strata="site").att
    assert att == pytest.approx(wald_within(frame[40:], "site"))


@pytest.mark.filterwarnings("ignore::hte.FitWarning")
@pytest.mark.parametrize("rates", [(0.2, 0.8), (0.4, 0.6), (0.05, 0.5)])
def test_blocks_given_as_a_covariate_are_not_pooled_away(rates):
    frame = sites(rates)
    result = hte.fit(frame, **ROLES, covariates="site")
    assert result.att == pytest.approx(wald_within(frame, "site"), abs=0.05)  # half its error
    assert result.bootstrap(30).att_draws.mean() == pytest.approx(result.att, abs=0.1)


@pytest.mark.usefixtures("unlearned")
@pytest.mark.filterwarnings("ignore::hte.FitWarning")
def test_a_covariate_dropped_for_the_controls_sake_is_still_balanced():
    frame = sites((0.2, 0.8), size=150, count=10).assign(rich=lambda f: f.site == "s1")
    frame.loc[frame.rich & frame.offered, "z"] = np.arange(120) > 2
    result = hte.fit(frame, **ROLES, covariates="rich")
    assert "Only the learned models use 'rich'" in result.notes[0]
    assert result.att == pytest.approx(wald_within(frame, "rich"))


@pytest.mark.slow
@pytest.mark.parametrize("entry", [hte.fit, hte.who_gains])
def test_pooling_that_would_undo_the_design_is_mended_by_learning(entry):
    """Pooled, the estimate is above 3. The standard error is about 0.1."""
    frame = sites([0.2, 0.8])
    dummies = pd.get_dummies(frame.site)
    for data, names in ((frame[4:], ["site"]), (frame.join(dummies), list(dummies))):
        with pytest.warns(hte.FitWarning):
            average = (
                entry(data, **ROLES, covariates=names).tidy().estimate.filter(["att", "average"])
            )
        assert average.item() == pytest.approx(wald_within(frame, "site"), abs=0.25)


@pytest.mark.filterwarnings("ignore:There are 8 independent clusters")
def test_a_handful_of_pairs_leave_no_room_to_balance_covariates():
    frame = run("matched pairs").assign(school=np.arange(2000) // 250)
    frame["pair_of_schools"], frame["school"] = frame.school, 2 * frame.school + frame.offered
    with pytest.warns(hte.FitWarning, match="too few rows or clusters within each block.*'x'"):
        result = hte.fit(
            frame, **ROLES, covariates="x", strata="pair_of_schools", clusters="school"
        )
    assert result.att == pytest.approx(wald_within(frame, "pair_of_schools"))


@pytest.mark.parametrize("kind", ["arm", "weights", "50 clusters", "50 clusters, both arms"])
def test_standard_errors_are_those_of_2sls(kind):
    frame = run(kind).astype(float)
    design = {name: name for name in ("weights", "clusters") if name in frame}
    model = IV2SLS.from_formula("y ~ 1 + [z ~ offered]", frame, weights=frame.get("weights"))
    how = {"cov_type": "clustered", "clusters": frame.clusters} if "clusters" in frame else {}
    iv, units = model.fit(**how), 50 if how else len(frame)
    expected = [iv.params.z, iv.std_errors.z * np.sqrt(units / (units - 1))]
    assert_allclose(hte.fit(frame, **ROLES, **design).tidy().loc["att"].iloc[:2].tolist(), expected)
    assert_allclose(hte.who_gains(frame, **ROLES, **design).average.iloc[:2], expected)


@pytest.mark.slow
@pytest.mark.usefixtures("unlearned")
@pytest.mark.parametrize("entry", ["fit", "who_gains"])
def test_the_standard_error_with_covariates_is_the_jackknifes(entry):
    frame, roles = worlds.run("offer random given x", np.random.default_rng(0), 1500)
    frame["batch"] = np.arange(1500) % 60

    def average(rows, **options):
        result = getattr(hte, entry)(rows, **roles, **options)
        return result.average if entry == "who_gains" else result

    left_out = [average(frame[frame.batch != k]) for k in range(60)]
    whole = average(frame, clusters="batch")
    error = whole.std_error if entry == "who_gains" else whole.tidy().std_error.att
    estimates = [r.estimate if entry == "who_gains" else r.att for r in left_out]
    assert error == pytest.approx(np.std(estimates) * np.sqrt(59), rel=0.04)


def covers(kind, rng):
    frame, roles = worlds.run(kind, rng)
    # The ATT is the same whatever the slope, and with one given no bound is tuned.
    result = hte.fit(frame, **roles, slope=0)
    att = average_effect(result._study, result._arms)
    return att.lower < 1 < att.upper


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["arm", "100 blocks of 20", "50 clusters", "weights"])
def test_intervals_cover(kind, request):
    if kind != "50 clusters":  # Learning is slow, and matters most where the units are few.
        request.getfixturevalue("unlearned")
    held, failures = repeat(partial(covers, kind), 400)
    assert not failures and 0.92 <= np.mean(held) <= 0.98


@pytest.mark.slow
@pytest.mark.parametrize("kind", worlds.RUNS[2:])
def test_the_bootstrap_follows_the_design(kind):
    frame, roles = worlds.run(kind, np.random.default_rng(1))
    result = hte.fit(frame, **roles)
    spread = result.bootstrap(200, y0=[0]).att_draws.std()
    assert spread == pytest.approx(result.tidy().std_error.att, rel=0.15)


def test_few_clusters_warn():
    frame = run("50 clusters, both arms")
    with pytest.warns(hte.FitWarning, match="10 independent clusters"):
        hte.fit(frame.assign(clusters=frame.clusters // 5), **ROLES, clusters="clusters")


def numbers(result):
    y0 = np.linspace(*result.support, 5)[1:-1]
    sweep = result.sensitivity([0.3], y0)
    return [
        result.ate,
        result.att,
        *result.curve(y0),
        *result.mechanism,
        *sweep.ates,
        sweep.max_slope,
    ]


@pytest.mark.slow
@pytest.mark.usefixtures("unlearned")
@pytest.mark.filterwarnings("ignore::hte.FitWarning")
@settings(max_examples=8)
@given(
    rngs,
    st.sampled_from([{"slope": 0.5}, {"bound": 5}, {"shadow": "w", "bound": 50}]),
    st.booleans(),
)
def test_whole_weights_are_repeated_rows(rng, options, blocked):
    frame = trial(3000, rng, confounded=True)
    frame = frame.assign(w=np.log1p(frame.y) + rng.normal(size=3000), k=rng.integers(4, size=3000))
    options = {
        **options,
        "arm": "offered",
        "covariates": ["x", "site"],
        "strata": "site" if blocked else None,
    }
    weighted = fit(frame, weights="k", **options)
    repeated = fit(frame.loc[frame.index.repeat(frame.k)], **options)
    assert_allclose(numbers(weighted), numbers(repeated), rtol=1e-6, atol=1e-8)
    assert_allclose(weighted.balance(), repeated.balance(), atol=1e-8)


@pytest.mark.slow
def test_weights_reach_every_kind_of_reference_and_their_scale_is_immaterial():
    everyone = RAW.sample(200_000, complete=True)
    rng, chance = np.random.default_rng(1), expit(-1 + everyone.x - everyone.y)
    survey = everyone.assign(w=1 / chance)[rng.random(len(everyone)) < chance]
    for reference in (RAW.reference, survey[["x", "y0", "w"]]):
        result = fit(survey, weights="w", reference=reference, slope=1.25)
        assert_allclose([result.att, result.ate], RAW.truth[["att", "ate"]], atol=0.03)
        assert_allclose(result.ate_range(), [0.66, 0.98], atol=0.1)
    scaled = fit(survey.assign(w=survey.w * 1e-7), weights="w", reference=reference, slope=1.25)
    assert scaled.ate == pytest.approx(result.ate)


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"w": lambda f: f.x}, {"weights": "w"}, "'w' runs from.*zero or more"),
        ({"w": 0}, {"weights": "w"}, "not all zero"),
        ({"w": lambda f: np.exp(20 * f.x)}, {"weights": "w"}, "count for nothing"),
        ({"c": np.nan}, {"clusters": "c"}, "missing.*'c'"),
        (
            {"c": lambda f: f.offered},
            {"clusters": "c"},
            "2 independent clusters.*cannot be measured",
        ),
        ({"c": lambda f: f.offered}, {"strata": "c"}, "None of the 2 blocks.*clusters="),
        ({}, {"strata": ["site", "x"]}, "strata takes one column name"),
        ({}, {"strata": "y"}, "'y' is named twice"),
        ({}, {"strata": "site", "arm": None, "reference": RAW.reference}, "needs y0 in each block"),
    ],
)
def test_refused(columns, options, message):
    with pytest.raises(hte.InputError, match=message):
        fit(trial().assign(**columns), **{"arm": "offered", **options})


@pytest.mark.usefixtures("unlearned")
def test_the_balance_table():
    frame = trial(confounded=True)
    result = fit(frame, covariates=["x", "site"], arm="offered")
    table, means = result.balance(), frame.groupby("offered").x.mean()
    assert list(table.index) == ["x", "site=east", "site=north", "site=south"]
    assert_allclose(table.loc["x"].iloc[:3], [means[1], means[0], means[1]], atol=1e-9)
    sd = frame.x[frame.offered == 1].std(ddof=0)
    assert table.gap_before.x == pytest.approx((means[0] - means[1]) / sd)
    assert "Gap in x" in result.summary() and fit(RAW.sample()).balance().empty


def logit_p(extra, rng):
    x, e = rng.normal(size=(2, 6000))
    offered, y0 = rng.random(6000) < 0.5, 0.5 * x + e
    z = offered & (rng.random(6000) < expit(0.3 * x - 0.4 * y0 + extra * x * y0))
    frame = pd.DataFrame({"x": x, "y": y0 + z, "z": z, "offered": offered})
    return fit(frame, arm="offered", slope=0).logit_test().p_value


@pytest.mark.slow
@pytest.mark.usefixtures("unlearned")
def test_the_logits_test_has_its_size_and_finds_an_interaction():
    sound, wrong = (np.array(repeat(partial(logit_p, e), n)[0]) for e, n in ((0, 300), (0.6, 30)))
    assert 0.02 <= np.mean(sound < 0.05) <= 0.08 and np.mean(wrong < 0.05) > 0.9
    assert stats.kstest(sound, "uniform").pvalue > 0.01
    assert "Test of the logit" in fit(trial(), arm="offered").summary()
    assert fit(RAW.sample()).logit_test() is None


@pytest.mark.filterwarnings("ignore::hte.FitWarning")
def test_a_rare_outcome_that_defeats_the_logit_is_sent_to_who_gains():
    sent = 0
    for seed in range(30):
        rng = np.random.default_rng(seed)
        offered = rng.random(10_000) < 0.5
        z = offered & (rng.random(10_000) < 0.1)
        frame = pd.DataFrame(
            {"y": rng.random(10_000) < 0.02 + 0.02 * z, "z": z, "offered": offered}
        )
        try:
            hte.fit(frame, **ROLES)
        except hte.EstimationError as error:
            gains, sent = hte.who_gains(frame, **ROLES), sent + ("hte.who_gains" in str(error))
            assert gains.average.estimate == pytest.approx(wald_within(frame.assign(b=0), "b"))
            assert gains.bounds().iloc[1, -4:].tolist() == [-1, 0, -1, 0]
            assert "cannot show that any of the compliers" in gains.summary()
    assert sent >= 3


@pytest.mark.filterwarnings("ignore::hte.FitWarning")
def test_a_category_that_cuts_across_the_clusters_does_not_merge_them():
    """A stepped wedge: 40 sites start in turn, and only one is treated in the first period."""
    rng = np.random.default_rng(0)
    site, period = np.arange(2000) % 40, np.arange(2000) // 400
    z = site < np.array([1, 10, 20, 30, 36])[period]
    y = z + 0.3 * period + 0.3 * rng.normal(size=40)[site] + rng.normal(size=2000)
    frame = pd.DataFrame({"y": y, "z": z, "site": site, "period": pd.Categorical(period)})
    average = hte.who_gains(frame, "y", "z", "period", clusters="site").average
    assert abs(average.estimate - 1) < 3 * average.std_error < 0.6
