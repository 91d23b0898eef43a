"""hte.estimate, in worlds that are not the paper's."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import hte
from hte.parallel import repeat
from hte.replication import GRID

from . import oracles
from .helpers import named_in_pickle, replicate_once
from .own_worlds import GAMMA, concave, concave_curve, counts, observed, placebo

X, Z, Y = observed(concave(3000, np.random.default_rng(0)))
RESULT = hte.estimate(X, Z, Y, GAMMA)
OUTSIDE = GAMMA.rvs(2000, random_state=1)
Y0 = np.array([0.6, 1.1, 1.9])


def test_a_skewed_world_has_its_ate_and_its_curve():
    def once(rng):
        result = hte.estimate(*observed(concave(3000, rng)), GAMMA)
        return [result.ate, *result.curve(Y0)]

    results, failures = repeat(once, 100)
    ate, *curve = np.mean(results, axis=0)
    # The difference in means is 0.53. A constant y1 would be off by 0.6 at both ends of the curve.
    assert not failures and ate == pytest.approx(0.626, abs=0.03)
    assert_allclose(curve, concave_curve(Y0), atol=0.15)


def test_with_the_papers_maps_and_moments_it_is_the_papers_replication():
    world = hte.PaperDesign()
    town, bound = world.sample(complete=True), 15
    maps = {"x_range": (-5, 5), "y0_range": (-5, 5), "scale_first_stage": False}
    result = hte.estimate(town.x, town.z, town.y, world.reference, bound, x_mean=0, **maps)
    (ate,), (curve,) = replicate_once(town, [bound], hte.Reading(moments="population"))
    assert_allclose(result.curve(GRID) + GRID, curve, atol=1e-9)
    assert result.ate == pytest.approx(ate, abs=3e-4)  # The two sum over p(y0) on different grids.


@given(st.floats(-6, 6), st.floats(-1e4, 1e4), st.floats(-6, 6), st.booleans())
def test_shifting_and_scaling_the_data_shifts_and_scales_the_answer(power, shift, x_power, sample):
    scale = 10**power
    moved = scale * (OUTSIDE + shift) if sample else stats.gamma(4, scale * shift, scale * 0.3)
    before = hte.estimate(X, Z, Y, OUTSIDE) if sample else RESULT
    after = hte.estimate(10**x_power * (X - shift), Z, scale * (Y + shift), moved)
    assert after.ate / scale == pytest.approx(before.ate, abs=1e-7)
    assert_allclose(after.curve(scale * (Y0 + shift)) / scale, before.curve(Y0), atol=1e-7)
    assert_allclose(np.divide(after.ate_range(), scale), before.ate_range(), atol=1e-6)
    edges = after.envelope(scale * (Y0 + shift)).table / scale
    assert_allclose(edges, before.envelope(Y0).table, atol=1e-6)
    assert_allclose(after.mechanism.loc["y0^2"] * scale**2, before.mechanism.loc["y0^2"], 1e-6)


@pytest.mark.parametrize("x_mean", [None, 0])
def test_the_mechanism_solves_the_moment_equations_in_the_users_units(x_mean):
    terms = np.column_stack([X, Y, Y**2])[~Z]
    means = [X.mean() if x_mean is None else 0, GAMMA.mean(), GAMMA.moment(2)]
    table = hte.estimate(X, Z, Y, GAMMA, x_mean=x_mean).mechanism
    assert list(table.index) == ["intercept", "x", "y0", "y0^2"]
    assert_allclose(table.coefficient, oracles.mechanism(terms, means, 3000), rtol=1e-6)


@pytest.mark.parametrize(("x_mean", "outside"), [(None, 0), (0, 0), (None, 6000)])
def test_the_mechanisms_standard_errors_match_its_spread(x_mean, outside):
    def once(rng):
        reference = rng.gamma(4, 0.3, outside) if outside else GAMMA
        return hte.estimate(*observed(concave(3000, rng)), reference, x_mean=x_mean).mechanism

    tables, failures = repeat(once, 300)
    coefficients, errors = np.transpose(tables, (2, 0, 1))
    # With a skewed y0 the errors differ much from sample to sample, so each is set against its own.
    t = (coefficients - [0.2, 0.3, -0.8, 0]) / errors
    assert not failures
    assert_allclose(t.std(axis=0), 1, atol=0.15)


def test_every_kind_of_column_and_reference_agrees_and_no_input_changes():
    arrays = X.to_numpy().copy(), Z.to_numpy(dtype=int), Y.to_numpy().copy()
    for columns in (arrays, map(list, arrays), map(pl.Series, arrays)):
        assert hte.estimate(*columns, GAMMA).ate == pytest.approx(RESULT.ate, abs=1e-9)
    assert_array_equal(arrays, [X, Z, Y])
    quantiles = GAMMA.ppf((np.arange(100_000) + 0.5) / 100_000)
    for reference in (0.3 * stats.make_distribution(stats.gamma)(a=4), pd.Series(quantiles)):
        assert hte.estimate(X, Z, Y, reference).ate == pytest.approx(RESULT.ate, abs=1e-3)


def test_a_discrete_outcome_agrees_with_its_reference_however_its_values_are_rounded():
    rng = np.random.default_rng(0)
    x, z, y = observed(counts(20_000, rng))
    outside = counts(20_000, rng).y0
    tenths = hte.estimate(x, z, y * 0.1, outside / 10)  # 3 * 0.1 is not 3 / 10
    assert 10 * tenths.ate == pytest.approx(hte.estimate(x, z, y, outside).ate)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"z": Z + 1}, r"z must be 1 .* 0 .*\[1.0, 2.0\].* z == 2"),
        ({"z": Z.map({True: "yes", False: "no"})}, r"z \(1 if treated.* must be a number"),
        ({"y": Y.mask(Y.index == 7)}, "y .*missing"),
        ({"x": X.astype("Float64").mask(X.index == 7)}, "^x "),
        ({"x": np.ma.masked_less(X.to_numpy(), -3)}, "x .*missing"),
        ({"y": Y[:-1]}, r"same length.*\(2999,\)"),
        ({"x": np.column_stack([X, X])}, "one column.*hte.fit"),
        ({"y": Y.sort_values()}, "different indexes"),
        ({"reference": stats.norm}, "with its parameters"),
        ({"reference": {"mean": 1.2, "sd": 0.6}}, "must be a scipy distribution"),
        ({"reference": stats.cauchy()}, "finite mean"),
        ({"reference": stats.t(2)}, "finite variance"),
        ({"scale_first_stage": "no"}, "scale_first_stage"),
        ({"reference": [*OUTSIDE, np.nan]}, "reference .*missing"),
        ({"bound": 0}, "bound"),
        ({"degree": 2.5}, "degree"),
        ({"x_mean": "0"}, "x_mean"),
        ({"y0_range": (5, -5)}, "y0_range must be two numbers"),
        ({"x_range": 5}, "x_range must be two numbers"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(hte.InputError, match=message):
        hte.estimate(**{"x": X, "z": Z, "y": Y, "reference": GAMMA, **change})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"reference": hte.PaperDesign().reference}, "controls contradict the reference"),
        ({"reference": stats.gamma(4, scale=300)}, "controls contradict the reference"),
        ({"reference": stats.gamma(4, 0.5, 0.3)}, "controls contradict the reference"),
        ({"reference": OUTSIDE / 2}, "controls contradict the reference"),
        ({"x_mean": 40}, "no weighting of the controls reaches the mean of 'x'"),
        ({"x": X[:8], "z": Z[:8], "y": Y[:8]}, "fewer than 5"),
        ({"z": Z | True}, "fewer than 5"),
        ({"x": 0 * X + 0.1}, "x is constant"),
        ({"y": Y.mask(Z, 1)}, "y1 is constant"),
        ({"y": Y > 1.2, "reference": stats.bernoulli(0.5)}, "y0 .*only two values"),
    ],
)
def test_data_with_no_solution_are_refused_in_terms_of_its_own_arguments(change, message):
    with pytest.raises(hte.EstimationError, match=message) as caught:
        hte.estimate(**{"x": X, "z": Z, "y": Y, "reference": GAMMA, **change})
    assert "=" not in str(caught.value)


@pytest.mark.parametrize(
    ("change", "name"),
    [
        ({"y": Y.mask(Y.index == Z.idxmax(), 20)}, "y1"),
        ({"x": X.mask(X.index == Z.idxmin(), 25)}, "controls' x"),
    ],
)
def test_a_far_outlier_is_warned_of(change, name):
    with pytest.warns(hte.FitWarning, match=f"{name} has far outliers") as caught:
        hte.estimate(**{"x": X, "z": Z, "y": Y, "reference": GAMMA, **change})
    assert caught[0].filename == __file__


@pytest.mark.filterwarnings("ignore:The treated units' x has far outliers")
@pytest.mark.parametrize("far", [25, 1e3, -1e9])
def test_one_treated_unit_far_from_every_control_changes_little(far):
    result = hte.estimate(X.mask(X.index == Z.idxmax(), far), Z, Y, GAMMA)
    assert result.ate == pytest.approx(0.626, abs=0.1)
    assert_allclose(result.ate_range(), RESULT.ate_range(), atol=0.1)


@pytest.mark.filterwarnings("ignore:.*far outliers")
@pytest.mark.parametrize("kind", ["tied", "skewed"])
def test_a_tied_or_skewed_covariate_needs_the_first_stage_normalised(kind):
    rng, n = np.random.default_rng(0), 40_000
    score = rng.normal(size=n)
    x = np.where(score < 0.84, 0, rng.poisson(2, n) + 1) if kind == "tied" else np.exp(score)
    y0, z = x + 0.3 * rng.normal(size=n), rng.random(n) < 0.5
    ours, printed = (hte.estimate(x, z, y0 + z, y0, scale_first_stage=s) for s in (True, False))
    assert abs(ours.ate - 1) < 0.1 < 0.4 < abs(printed.ate - 1)


DAYS = (100 * X).round()
DURATIONS = pd.to_timedelta(DAYS, unit="D")
DATES = pd.Timestamp("1970-01-01") + DURATIONS


@pytest.mark.parametrize(
    "kind",
    [
        lambda gaps: DURATIONS.mask(gaps),
        lambda gaps: DURATIONS.mask(gaps).to_numpy().astype("timedelta64[h]"),
        lambda gaps: DATES.mask(gaps),
        lambda gaps: DATES.mask(gaps).dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"),
        lambda gaps: DATES.mask(gaps).astype("timestamp[ms][pyarrow]"),
        lambda gaps: pl.from_pandas(DATES.mask(gaps)).cast(pl.Date),
        lambda gaps: pl.from_pandas(DURATIONS.mask(gaps)),
        lambda gaps: list(DATES.mask(gaps).to_numpy()),
    ],
)
def test_dates_and_durations_count_in_days_and_a_missing_one_is_missing(kind):
    expected = hte.estimate(DAYS, Z, Y, GAMMA).mechanism
    assert_allclose(hte.estimate(kind(X > 99), Z, Y, GAMMA).mechanism, expected, rtol=1e-6)
    with pytest.raises(hte.InputError, match=r"x .*missing.*\(1 of"):
        hte.estimate(kind(X.index == 7), Z, Y, GAMMA)


@pytest.mark.parametrize("outside", [0, 1500])
def test_the_atts_interval_covers(outside):
    everyone = concave(1_000_000, np.random.default_rng(0)).query("z")

    def once(rng):
        reference = rng.gamma(4, 0.3, outside) if outside else GAMMA
        result = hte.estimate(*observed(concave(1500, rng)), reference)
        return result.att, *result._att_interval()

    results, _ = repeat(once, 300)
    att, lower, upper = np.transpose(results)
    assert att.mean() == pytest.approx((everyone.y1 - everyone.y0).mean(), abs=0.015)
    assert np.mean(upper - lower) == pytest.approx(2 * 1.96 * att.std(), rel=0.12)


def test_a_placebos_intervals_hold_zero_where_the_papers_estimate_is_far_from_it():
    x, z, y = observed(placebo(20_000, np.random.default_rng(0)))
    table = hte.estimate(x, z, y, stats.norm(), bound=2).bootstrap(40)
    assert ((table.lower < 0) & (table.upper > 0)).all()
    assert ((table.lower <= table.low) & (table.low < table.high)).all()
    assert table.estimate["ate"] < -4 * table.std_error["ate"]
    assert abs(table.high["ate"]) < 0.06 and table.upper["ate"] < 0.2


def test_the_result_says_first_what_the_data_identify():
    low, high = RESULT.ate_range()
    figures = [f"{RESULT.att:.3g}", f"{low:.3g} to {high:.3g}", "norm bound (B = 25)"]
    for text in (repr(RESULT), RESULT.summary(), RESULT.summary()._repr_html_()):
        places = [*map(text.index, figures), text.rindex(f"{RESULT.ate:.3g}")]
        assert places == sorted(places)
    ax = RESULT.plot()
    y0, effects = ax.lines[0].get_data()
    assert_allclose([y0[0], y0[-1]], GAMMA.ppf([0.05, 0.95]), atol=0.01)
    assert_allclose(effects, RESULT.curve(y0))
    edges = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert set(edges) == set(RESULT.envelope(y0).table.to_numpy().ravel())
    with pytest.warns(hte.FitWarning, match="1 of the y0 values lie outside"):
        RESULT.curve([1, 50])


def test_the_bootstrap_repeats_every_step_on_resampled_units():
    table = RESULT.bootstrap(20, seed=3, y0=Y0)
    draws, ends = [], []
    for rng in map(np.random.default_rng, np.random.SeedSequence(3).spawn(20)):
        rows = rng.integers(3000, size=3000)
        again = hte.estimate(*(column.to_numpy()[rows] for column in (X, Z, Y)), GAMMA)
        draws.append([again.ate, *again.curve(Y0)])
        ends.append(again._ranges(Y0, cautious=True))
    assert_allclose(table.estimate, [RESULT.ate, *RESULT.curve(Y0)])
    assert_allclose(table.std_error, np.std(draws, axis=0, ddof=1))
    assert_allclose(table[["low", "high"]], [RESULT.ate_range(), *RESULT.envelope(Y0).table.values])
    # Of 20 draws, the 2.5th percentile is the least.
    assert_allclose(table[["lower", "upper"]].T, [np.min(ends, 0)[0], np.max(ends, 0)[1]])
    assert table.equals(pickle.loads(pickle.dumps(RESULT)).bootstrap(20, 3, n_jobs=2, y0=Y0))


def test_the_bootstrap_resamples_a_reference_that_is_a_sample():
    outside, draws = GAMMA.rvs(5000, random_state=0), []
    for rng in map(np.random.default_rng, np.random.SeedSequence(0).spawn(20)):
        rows = rng.integers(3000, size=3000)
        columns = (column.to_numpy()[rows] for column in (X, Z, Y))
        draws.append(hte.estimate(*columns, rng.choice(outside, 5000)).ate)
    table = hte.estimate(X, Z, Y, outside).bootstrap(20)
    assert table.std_error["ate"] == pytest.approx(np.std(draws, ddof=1))


def test_failed_draws_are_counted():
    result = hte.estimate(X[:150], Z[:150], Y[:150], GAMMA)
    with pytest.warns(hte.FitWarning, match=r"\d+ of 60 bootstrap draws failed"):
        result.bootstrap(60)


STORED = Path(__file__).parent / "stored"


@pytest.mark.skipif(pd.__version__ < "3", reason="The file holds tables of pandas 3.")
@pytest.mark.filterwarnings("ignore:.*bootstrap draws failed")
def test_estimates_stored_without_a_format_keep_their_numbers_and_gain_a_range():
    stored = pickle.loads((STORED / "kernel-estimates-unnumbered.pickle").read_bytes())
    assert len(stored) == 2
    for result, expected in stored:
        for copy in (result, pickle.loads(pickle.dumps(result))):
            assert (copy.ate, copy.bound) == (expected["ate"], expected["bound"])
            assert_allclose(copy.curve(Y0), expected["curve"])
            assert_allclose(copy.mechanism, expected["mechanism"])
            assert_allclose(copy.bootstrap(20, y0=Y0).std_error, expected["std_error"], rtol=1e-3)
    afresh = hte.estimate(*observed(concave(600, np.random.default_rng(0))), GAMMA)
    assert_allclose(stored[0][0].ate_range(), afresh.ate_range())


def test_stored_readings_keep_their_meaning():
    stored = pickle.loads((STORED / "readings.pickle").read_bytes())
    assert stored[0][0] == hte.Reading() != stored[1][0]
    for reading, ates in stored:
        assert_allclose(hte.replicate(3, [10, 50], reading=reading).ates, ates, atol=1e-7)


def test_an_estimate_is_stored_as_plain_values_that_open_without_pandas_internals():
    options = {"x_range": pd.Series([-5, 5]), "x_mean": np.float32(0), "bound": np.int64(25)}
    for result in (RESULT, hte.estimate(X, Z, Y, OUTSIDE, **options)):
        assert named_in_pickle(result) == {"hte.stored.blank"}
        copy = pickle.loads(pickle.dumps(result))
        assert copy.summary() == result.summary() and copy.mechanism.equals(result.mechanism)
        assert copy.bootstrap(20).equals(result.bootstrap(20))


def test_estimates_stored_in_format_10_keep_their_numbers():
    result, expected = pickle.loads((STORED / "kernel-estimate-10.pickle").read_bytes())
    found = [result.ate, result.att, *result.curve(Y0), *result.mechanism.to_numpy().ravel()]
    assert_allclose(found, expected)
