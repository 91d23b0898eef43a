"""Gains.by and Gains.rows."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import hte

from .. import worlds


def trial(n=2000, seed=0):
    """The effect is +1 for women and -1 for men, and sex has nothing to do with y0."""
    rng = np.random.default_rng(seed)
    x, sex, z = rng.normal(size=n), rng.choice(["f", "m"], n), rng.random(n) < 0.5
    y = x + rng.normal(size=n) + z * np.where(sex == "f", 1, -1)
    return pd.DataFrame({"x": x, "sex": sex, "z": z, "y": y}, index=np.arange(n)[::-1])


FRAME = trial()


def test_a_column_that_is_no_covariate_shows_what_the_prediction_hides(two_splits):
    gains = hte.who_gains(FRAME, "y", "z", "x")
    table = gains.by(FRAME.sex)
    assert table.index.tolist() == ["f", "m"] and table.index.name == "sex"
    assert (abs(table.estimate - [1, -1]) < 3 * table.std_error).all()
    assert table.std_error.max() < 0.075 and table.attrs["p_value"] < 1e-20
    assert gains.by_prediction().estimate.abs().max() < 0.3
    assert_frame_equal(pickle.loads(pickle.dumps(gains)).by(FRAME.sex), table)


def test_without_covariates_it_is_a_regression_with_hc2_errors():
    frame = FRAME.assign(third=np.arange(2000) % 3, z=1 * FRAME.z)
    table = hte.who_gains(frame, "y", "z").by(frame.third)
    model = smf.ols("y ~ 0 + C(third) + C(third):z", frame).fit(cov_type="HC2")
    assert_allclose(table.estimate, model.params[3:])
    assert_allclose(table.std_error, model.bse[3:], rtol=1e-3)
    equal = model.f_test(np.diff(np.eye(6)[3:], axis=0)).pvalue
    assert table.attrs["p_value"] == pytest.approx(equal, abs=0.002)


def test_dropped_rows_and_gaps_line_up():
    frame = FRAME.assign(y=FRAME.y.mask(FRAME.index < 500))
    with pytest.warns(hte.FitWarning, match="Lee's bounds"):
        gains = hte.who_gains(frame, "y", "z", missing="drop")
    rest = frame.dropna()
    assert_frame_equal(gains.by(frame.sex), hte.who_gains(rest, "y", "z").by(rest.sex))
    assert_allclose(gains.by(frame.sex.tolist()), gains.by(frame.sex))
    labels = pd.Categorical(frame.sex.mask(frame.x > 1), ["unused", "m", "f"])
    assert gains.by(labels).index.tolist() == ["m", "f", "(missing)"]
    for wrong in (rest.sex, frame.sex.sort_values()):
        with pytest.raises(hte.InputError, match="each of the frame's 2000 rows"):
            gains.by(wrong)
    for wrong, message in (("sex", "one column"), (frame, "one column"), (frame.x, "qcut")):
        with pytest.raises(hte.InputError, match=message):
            gains.by(wrong)


def test_groups_that_cannot_be_estimated_are_named():
    gains = hte.who_gains(FRAME, "y", "z")
    with pytest.warns(hte.FitWarning, match=r"\[False, True\] have no estimate"):
        assert np.isnan(gains.by(FRAME.z).attrs["p_value"])


@pytest.mark.parametrize(
    "index",
    [
        FRAME.index,
        pd.Index([f"id {k}" for k in FRAME.index], name="id"),
        pd.date_range("2020", periods=2000, tz="Asia/Tokyo")[::-1],
        pd.MultiIndex.from_arrays([FRAME.sex.astype("category"), FRAME.index]),
    ],
)
def test_rows_and_predictions_join_the_frame(index, two_splits):
    frame = FRAME.set_axis(index).assign(w=np.arange(2000) % 9)
    gains = hte.who_gains(frame, "y", "z", ["x", "sex"], weights="w")
    for each in (gains, pickle.loads(pickle.dumps(gains))):
        pd.testing.assert_index_equal(each.rows().index, index[frame.w > 0])
        joined = frame.join(each.rows().score).join(each.predictions())
        assert_allclose(joined.score.groupby(frame.sex.array).mean(), [1, -1], atol=0.2)
        assert joined.y0.corr(joined.x) > 0.95


def test_awkward_groupings_work_or_are_refused_in_words():
    gains = hte.who_gains(FRAME, "y", "z")
    crossed = gains.by(pd.MultiIndex.from_arrays([FRAME.sex, FRAME.x > 0]))
    assert_allclose(crossed, gains.by(FRAME.sex + (FRAME.x > 0).astype(str)))
    with pytest.raises(hte.InputError, match="several values"):
        gains.by([[1], [1, 2]] * 1000)
    with pytest.raises(hte.InputError, match="one type"):
        gains.by([pd.Timestamp("2020"), 1] * 1000)


def test_many_small_groups_are_tested_by_the_approximate_hotelling_rule():
    """With equal spreads, 50 separate groups of 6 and 6 have 10 x 50^2 / 98 degrees of freedom."""
    rng = np.random.default_rng(0)
    effects, site, z = rng.normal(0, 1.2, 50), np.arange(600) // 12, np.arange(600) % 2
    noise = np.tile(np.repeat([-1, 1, 0, 2, -2, 0], 2), 50)
    table = hte.who_gains(pd.DataFrame({"z": z, "y": effects[site] * z + noise}), "y", "z").by(site)
    wald = np.sum((effects - effects.mean()) ** 2 / table.std_error**2)
    d = 10 * 50**2 / 98
    assert table.attrs["p_value"] == pytest.approx(stats.f.sf(wald * (d - 48) / d / 49, 49, d - 48))
    assert_allclose(table.upper - table.estimate, stats.t.ppf(0.975, 10) * table.std_error)


@pytest.mark.parametrize("kind", worlds.RUNS)
def test_every_design_is_honoured(kind):
    frame, roles = worlds.run(kind, np.random.default_rng(0), 1000)
    gains = hte.who_gains(frame, **roles)
    average, one = gains.average, gains.by(np.zeros(1000)).iloc[0]
    assert one.estimate == pytest.approx(average.estimate, abs=average.std_error / 10)
    assert one.std_error == pytest.approx(average.std_error, rel=0.1)
    rows = gains.rows()
    assert np.average(rows.score, weights=rows.weight) == pytest.approx(average.estimate)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["weights", "100 blocks of 20", "50 clusters", "matched pairs"])
def test_the_intervals_cover_and_the_test_keeps_its_size(kind):
    rng = np.random.default_rng(1)
    covered, rejected = [], []
    for _ in range(300):
        frame, roles = worlds.run(kind, rng)
        table = hte.who_gains(frame, **roles | {"covariates": []}).by(np.digitize(frame.x, [0, 1]))
        covered.append(((table.lower < 1) & (table.upper > 1)).mean())
        rejected.append(table.attrs["p_value"] < 0.05)
    assert 0.925 < np.mean(covered) < 0.975 and 0.015 < np.mean(rejected) < 0.085


def test_the_rows_hold_the_textbook_score():
    frame, roles = worlds.run("offer random given x", np.random.default_rng(0))
    frame["z"], frame["y"] = frame.offered, frame.y - frame.z + frame.offered
    gains = hte.who_gains(frame, "y", "z", "x")
    rows = gains.rows()
    weight = rows.balancing_weight.where(frame.z, -rows.balancing_weight)
    residual = frame.y - rows.y1.where(frame.z, rows.y0)
    assert_allclose(rows.score, rows.y1 - rows.y0 + weight * residual, atol=1e-6)
    assert rows.score.sem() == pytest.approx(gains.average.std_error, rel=0.05)
    assert (rows.propensity - 1 / (1 + np.exp(-0.8 * frame.x))).abs().mean() < 0.03
    assert (weight * rows.propensity)[frame.z].median() == pytest.approx(1, abs=0.05)
    assert abs((weight * frame.x).mean()) < 0.02
    for options in ({"population": "treated"}, {"propensity": 1 / (1 + np.exp(-0.8 * frame.x))}):
        gains = hte.who_gains(frame, "y", "z", roles["covariates"], **options)
        assert gains.rows().score.sem() == pytest.approx(gains.average.std_error, rel=0.05)


def test_a_design_that_cannot_support_a_method_is_refused_by_name():
    frame, roles = worlds.experiment("constant", "reference", 1000, 1, np.random.default_rng(0))
    gains = hte.who_gains(frame, **roles)
    with pytest.raises(hte.InputError, match=r"by\(\) cannot be used with a reference frame"):
        gains.by(frame.b)
    with pytest.raises(hte.InputError, match=r"rows\(\) needs"):
        gains.rows()
    table = hte.who_gains(frame, **roles | {"reference": roles["reference"].y}).by(frame.b)
    assert (abs(table.estimate - 0.5) < 3 * table.std_error).all()
    everyone = hte.who_gains(frame, **roles, population="everyone")
    with pytest.raises(hte.InputError, match=r'share_harmed\(\) cannot be used with population="'):
        everyone.share_harmed()
    with pytest.raises(hte.InputError, match='population="everyone"'):
        everyone.by(frame.b)
