"""Effects by predicted y0: against plain means, known truths and placebos."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.dummy import DummyRegressor
from sklearn.neighbors import KNeighborsRegressor
from sklearn.tree import DecisionTreeRegressor

import hte
from hte.applied.data.checked import Column, Sampling
from hte.applied.learning.cross_fitting import Folds
from hte.applied.learning.learner import Learner
from hte.applied.learning.supplied import LearnerOptions
from hte.parallel import repeat

from ...helpers import RAW
from .. import placebos, worlds


def sloped(n, rng):
    """y0 is predicted by x, and the effect is 1 + x / 2. It also varies with the useless v."""
    x, v, noise = rng.normal(size=(3, n))
    people = pd.DataFrame({"x": x, "v": v, "y0": x + noise})
    return people.assign(y1=people.y0 + 1 + x / 2 + v)


def observed(people, z):
    return people.assign(z=z, y=np.where(z, people.y1, people.y0))


@pytest.mark.slow
@pytest.mark.parametrize(
    "design", ["plain", "treated", "two-sided", "weights", "strata", "frame", "sample"]
)
def test_every_design_finds_the_effect_in_each_quarter_of_its_own_population(design):
    rng = np.random.default_rng(0)
    people = sloped(n := 24_000, rng)
    draw, kind = rng.random((2, n))
    z, options = draw < expit(0.7 * people.x), {}
    described = np.ones(n, dtype=bool)
    if design == "treated":
        described, options = z, {"population": "treated"}
    if design == "two-sided":
        never, always = kind < 0.5 * expit(2 * people.y0), kind > 0.85
        people, options = people.assign(r=z), {"arm": "r"}
        z, described = (z & ~never) | always, ~never & ~always
    if design == "strata":
        people, options = people.assign(s=1 * (people.y0 > 0)), {"strata": "s"}
        z = draw < 0.25 + 0.5 * people.s
    if design in ("frame", "sample"):
        others = sloped(n, rng)
        described = z = draw < expit(0.3 * people.x - 0.5 * people.y0)
        options = {"reference": others[["x", "v", "y0"]] if design == "frame" else others.y0}
    frame = observed(people, z)
    if design == "weights":
        chance = np.where(frame.x > 0, 0.4, 1)
        frame, options = frame.assign(w=1 / chance)[kind < chance], {"weights": "w"}

    table = hte.who_gains(frame, "y", "z", ["x", "v"], **options).by_prediction()
    whom = people[described]
    truth = (whom.y1 - whom.y0).groupby(pd.qcut(whom.x, 4, labels=False)).mean()
    assert (abs(table.estimate - truth) < 3.5 * table.std_error).all()
    assert table.std_error.max() < np.ptp(truth) / 8
    assert_allclose(table.share, 0.25, atol=0.02)
    assert (np.diff(table[["y0_from", "y0_to"]].to_numpy().ravel()) >= 0).all()


def test_with_one_discrete_covariate_each_level_has_its_difference_in_means():
    rng = np.random.default_rng(0)
    level, z = rng.choice(3, 3000, p=[0.1, 0.2, 0.7]), rng.random(3000) < 0.5
    frame = pd.DataFrame({"level": np.array(["c", "a", "b"])[level], "z": z})
    frame["y"] = 3 * level + z * level + rng.exponential(size=3000)
    table = hte.who_gains(frame, "y", "z", "level").by_prediction()
    cells = frame.y.groupby([level, z])
    assert_allclose(table.estimate, cells.mean().unstack().diff(axis=1)[True], atol=0.01)
    assert_allclose(table.std_error, (cells.sem().unstack() ** 2).sum(axis=1) ** 0.5, rtol=0.03)
    assert_allclose(table.share, np.bincount(level) / 3000)


@pytest.mark.parametrize("regressor", [None, KNeighborsRegressor(1)])
def test_a_folds_outcomes_reach_neither_its_model_nor_those_of_the_folds_that_it_uses(regressor):
    rng = np.random.default_rng(0)
    x, sides, school = rng.normal(size=3000), rng.random(3000) < 0.3, np.arange(3000) % 100
    y = 3 * (np.sin(4 * x) > 0) + rng.normal(size=3000)
    columns = [Column("x", x)]
    folds = Folds(columns, y, sides, sides, Sampling(), school, seed=0)
    learner = Learner(columns, folds, np.ones(3000), LearnerOptions(outcome=regressor))
    before = [learner.one_way_mean(y, split, True) for split in folds.one_way_splits(~sides)]
    assert regressor or "boosting" in before[0].model
    # The spoiled outcomes keep to the others' range, within which predictions are held.
    spoiled = np.where((folds.codes == 0) | sides, y.min() + y.max() - y, y)
    after = [learner.one_way_mean(spoiled, split, True) for split in folds.one_way_splits(~sides)]
    moved = [
        np.abs(a.predictions - b.predictions).max() > 1e-9
        for a, b in zip(before, after, strict=True)
    ]
    assert not moved[0] and moved[3] and moved[4]


def t_statistic(rng):
    frame = pd.DataFrame(rng.normal(size=(200, 3)), columns=["a", "b", "y"])
    frame["z"] = np.arange(200) < 150  # so that most of the noise is the controls'
    gains = hte.who_gains(frame, "y", "z", ["a", "b"], groups=2, propensity=0.75)
    found = gains.contrast([]).loc["predicted"]
    return found.estimate / found.std_error


@pytest.mark.slow
def test_useless_covariates_give_no_gradient_and_an_honest_standard_error(monkeypatch):
    """The error is right for one split, and cautious for the mean of several, which varies less."""
    averaged, _ = repeat(t_statistic, 15)
    monkeypatch.setattr("hte.applied.gains.predictions.MAX_REPETITIONS", 1)
    t, failures = repeat(t_statistic, 200)
    assert not failures and abs(np.mean(t)) < 0.2 and 0.85 < np.std(t) < 1.15
    assert len(averaged) == 15 and np.std(averaged) < np.std(t[:15])


def test_a_learner_that_memorises_invents_no_gradient_and_its_groups_are_stored():
    frame, roles = placebos.trial("plain", "weak", np.random.default_rng(0))
    gains = hte.who_gains(frame, **roles, learner=DecisionTreeRegressor())
    found = gains.contrast([]).loc["predicted"]
    assert abs(found.estimate) < 3 * found.std_error < 0.7
    assert np.ptp(gains.by_prediction().y0_to) > 1  # The default's would hardly differ.
    assert pickle.loads(pickle.dumps(gains)).by_prediction().equals(gains.by_prediction())


@pytest.mark.slow
@pytest.mark.parametrize("kind", worlds.RUNS[1:])
def test_every_way_of_running_a_trial(kind):
    frame, roles = worlds.run(kind, np.random.default_rng(0), 6000)
    table = hte.who_gains(frame, **roles).by_prediction(0.999)
    assert len(table) == 4 and (table.lower < 1).all() and (table.upper > 1).all()
    if "clusters" in roles:
        naive = hte.who_gains(frame, **{**roles, "clusters": None}).by_prediction()
        assert (table.std_error > 1.25 * naive.std_error).all()


@pytest.mark.slow
def test_a_class_that_shares_its_luck_does_not_predict_itself_through_its_school():
    rng = np.random.default_rng(0)
    classroom = np.arange(4000) // 25
    frame = pd.DataFrame({"school": [f"s{k // 2}" for k in classroom], "z": classroom % 2})
    frame = frame.assign(x=rng.normal(size=4000), y=rng.normal(size=160)[classroom])
    frame["y"] += 0.3 * frame.x + rng.normal(size=4000)
    naive, clustered = (
        hte.who_gains(frame, "y", "z", ["x", "school"], clusters=clusters).contrast([]).iloc[0]
        for clusters in (None, "school")
    )
    assert naive.upper < -1 and abs(clustered.estimate) < 3 * clustered.std_error < 0.6


def test_the_number_of_groups_is_that_asked_for_even_if_the_outcome_has_two_values():
    frame, roles = placebos.trial("plain", "strong", np.random.default_rng(0), outcome="0/1")
    gains = hte.who_gains(frame, **roles, groups=5)
    assert (len(gains.bounds()), len(gains.by_prediction())) == (2, 5)
    assert len(pickle.loads(pickle.dumps(gains)).by_prediction()) == 5
    assert len(gains.by_prediction(groups=3)) == 3
    with pytest.raises(hte.InputError, match="groups must be a whole number"):
        gains.by_prediction(groups=0)


def test_a_group_in_which_nobody_complies_has_no_estimate():
    rng = np.random.default_rng(0)
    people = sloped(4000, rng).assign(r=rng.random(4000) < 0.5, x=np.arange(4000) % 2)
    frame = observed(people.assign(y0=people.y0 + 5 * people.x), people.r & (people.x == 1))
    gains = hte.who_gains(frame, "y", "z", "x", arm="r")
    with pytest.warns(hte.FitWarning, match=r"group\(s\) \[0\] have no estimate"):
        assert gains.by_prediction().estimate.isna().tolist() == [True, False]
    assert gains.contrast([]).isna().all(axis=None)
    assert "too thin" in " ".join(gains.summary().split())


FRAME = observed(sloped(400, np.random.default_rng(0)), np.arange(400) % 2 == 0)


@pytest.mark.filterwarnings("ignore::hte.FitWarning")
@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (FRAME, {}, "no covariates"),
        (FRAME.assign(c=1), {"covariates": "c"}, "each is constant"),
        (FRAME.assign(c=np.arange(400) % 6), {"covariates": "x", "clusters": "c"}, "few clusters"),
        (
            RAW.sample(800),
            {"covariates": "x", "reference": RAW.reference, "population": "everyone"},
            "not identified",
        ),
    ],
)
def test_where_there_are_no_such_groups_the_error_and_the_summary_say_why(frame, options, message):
    gains = hte.who_gains(frame, "y", "z", **options)
    with pytest.raises(hte.InputError, match=message):
        gains.by_prediction()
    assert message in " ".join(gains.summary().split())
    assert gains.contrast().index.tolist() == ["correlation 1"]


def test_a_learner_that_predicts_one_value_gives_one_group():
    gains = hte.who_gains(FRAME, "y", "z", "x", learner=DummyRegressor())
    assert len(gains.by_prediction()) == 1 and "predicted" not in gains.contrast().index


def test_the_picture_shows_the_tables_on_one_scale():
    name = r"$\bad{$"
    gains = hte.who_gains(FRAME.rename(columns={"y": name}), name, "z", "x")
    left, right = gains.plot_by_prediction(plt.subplots(1, 2)[1])
    left.figure.canvas.draw()
    assert_allclose(left.containers[0][0].get_ydata().tolist(), gains.by_prediction().estimate)
    bars = [[bar.get_y(), bar.get_y() + bar.get_height()] for bar in right.patches]
    tables = pd.concat([gains.bounds(), gains.bounds(monotone=True)])
    assert_allclose(bars, tables[["low", "high"]])
    assert left.get_ylim() == right.get_ylim() and left.get_ylim()[0] < tables.low.min()
    with pytest.raises(hte.InputError, match="pair of Axes"):
        gains.plot_by_prediction(left)


@pytest.mark.slow
@pytest.mark.parametrize("strength", placebos.STRENGTHS)
def test_the_seed_moves_a_contrast_by_under_a_third_of_its_standard_error(strength):
    frame, roles = placebos.trial("plain", strength, np.random.default_rng(0), n=600)
    found = pd.concat(hte.who_gains(frame, **roles, seed=seed).contrast([]) for seed in range(8))
    assert 0 < found.estimate.std() < found.std_error.mean() / 3


@pytest.mark.parametrize("design", ["plain", "frame"])
def test_predictions_say_who_is_in_each_group(design):
    rng = np.random.default_rng(0)
    frame = observed(sloped(3000, rng), rng.random(3000) < 0.5).set_axis(rng.permutation(3000) // 2)
    frame["w"] = 1 * (np.arange(3000) % 7 > 0)
    options = {"reference": sloped(3000, rng)[["x", "y0"]]} if design == "frame" else {}
    gains = hte.who_gains(frame.drop(columns="y0"), "y", "z", "x", weights="w", **options)
    rows, table = gains.predictions(), gains.by_prediction()
    assert rows.index.equals(frame.index[frame.w > 0])
    assert list(rows) == ["y0", "group"] and rows.equals(
        pickle.loads(pickle.dumps(gains)).predictions()
    )
    x = frame.x[frame.w > 0].to_numpy()
    assert np.abs(rows.y0 - x).mean() < 0.1 and (rows.group == pd.qcut(x, 4).codes).mean() > 0.9
    assert rows.y0.between(*table[["y0_from", "y0_to"]].to_numpy()[rows.group].T).all()
    assert gains.predictions(groups=2).group.max() == 1


def test_rows_that_are_alike_share_a_group():
    frame = FRAME.assign(x=np.arange(400) % 10 < 2)
    rows = hte.who_gains(frame.assign(y=frame.y + 9 * frame.x), "y", "z", "x").predictions()
    assert rows.group.tolist() == frame.x.tolist()


def test_a_learner_that_the_smaller_samples_defeat_is_replaced_with_a_warning():
    x, noise = np.random.default_rng(0).normal(size=(2, 400))
    frame = pd.DataFrame({"x": x, "y": x + noise, "z": np.arange(400) % 2})
    with pytest.warns(hte.FitWarning, match="default learner, since learner=KNeighbors.* 80 rows"):
        gains = hte.who_gains(frame, "y", "z", "x", learner=KNeighborsRegressor(100))
    assert_allclose(gains.predictions(), hte.who_gains(frame, "y", "z", "x").predictions())
