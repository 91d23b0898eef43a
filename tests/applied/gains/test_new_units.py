"""Gains.predict: the rule that is deployed, and how it reads a frame of new units."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pandas.testing import assert_frame_equal
from sklearn.compose import make_column_transformer
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

import hte

from ...helpers import RAW, slow_except
from ..worlds import prognosis

NAMES = ["income", "region", "grade", "applied"]


def people(n, seed):
    rng = np.random.default_rng(seed)
    income, days = rng.normal(50, 10, n), rng.integers(300, size=n)
    region, grade = rng.choice(["north", "south", "west"], n), rng.integers(3, size=n)
    no_income, no_region = rng.random((2, n)) < 0.1
    expected = np.where(no_income, 9, income / 10) + days / 100 + grade
    expected += np.where(no_region, -3, 2 * (region == "south"))
    z = rng.random(n) < 0.5
    columns = {
        "income": np.where(no_income, np.nan, income),
        "region": np.where(no_region, None, region),
        "grade": pd.Categorical(1.0 * grade),
        "applied": pd.Timestamp("2024-01-08") + pd.to_timedelta(days, "D"),
        "z": z,
        "y": expected + 0.3 * rng.normal(size=n) + z,
        "expected": expected,
    }
    return pd.DataFrame(columns)


NEW = people(300, 1).set_axis([f"person {k}" for k in range(300)])
pytestmark = pytest.mark.usefixtures("two_splits")


@pytest.fixture(scope="module")
def gains():
    return hte.who_gains(people(800, 0), "y", "z", NAMES, missing="indicator")


def test_categories_dates_and_gaps_are_read_as_in_the_fit(gains):
    before = NEW.copy()
    found, table = gains.predict(NEW[NAMES[::-1]]), gains.by_prediction()
    assert found.index.equals(NEW.index) and list(found) == ["y0", "group", "effect"]
    for rows in (NEW.income.isna(), NEW.region.isna(), NEW.income.notna()):
        assert (found.y0 - NEW.expected)[rows].abs().median() < 0.2
    own = table.iloc[found.group].set_axis(NEW.index)
    assert found.y0.between(own.y0_from, own.y0_to).all() and found.effect.equals(own.estimate)
    assert_frame_equal(NEW, before)


def test_the_answer_depends_on_a_units_covariates_alone(gains):
    found = gains.predict(NEW)
    assert_frame_equal(gains.predict(NEW.iloc[[7, 3]]), found.iloc[[7, 3]])
    assert_frame_equal(pickle.loads(pickle.dumps(gains)).predict(NEW[:9]), found[:9])
    other_library = pl.from_pandas(NEW[:9].astype({"grade": int}))
    assert_frame_equal(gains.predict(other_library), found[:9].reset_index(drop=True))
    assert gains.predict(NEW[:0]).empty and set(gains.predict(NEW, groups=2).group) == {0, 1}


def test_what_the_study_never_saw_is_named(gains):
    few = NEW[:3]
    with pytest.warns(hte.FitWarning, match=r"'region' has 3 row.*'east'"):
        assert gains.predict(few.assign(region="east")).isna().all(axis=None)
    with pytest.warns(hte.FitWarning, match="'income' has 3 value.*far outside"):
        gains.predict(few.assign(income=50_000))
    with pytest.raises(hte.InputError, match="'applied' of new has 3 missing"):
        gains.predict(few.assign(applied=pd.NaT))
    with pytest.raises(hte.InputError, match="new has no column 'grade'"):
        gains.predict(few.drop(columns="grade"))
    with pytest.raises(hte.InputError, match="leave learner= out"):
        gains.predict(few, learner=Ridge())


def test_a_users_learner_is_needed_again_only_after_pickling():
    by_name = make_column_transformer(
        (OneHotEncoder(), ["region", "grade"]), remainder="passthrough"
    )
    learner = make_pipeline(by_name, Ridge())
    gains = hte.who_gains(people(600, 0), "y", "z", NAMES, missing="indicator", learner=learner)
    found, stored = gains.predict(NEW), pickle.dumps(gains)
    assert found.y0.corr(NEW.expected) > 0.95 and b"sklearn" not in stored
    opened = pickle.loads(stored)
    with pytest.raises(hte.InputError, match="your own Pipeline to Ridge"):
        opened.predict(NEW)
    assert_frame_equal(opened.predict(NEW[:1], learner=learner), found[:1])
    with pytest.warns(hte.FitWarning, match="do not repeat"):
        opened.predict(NEW[:1], learner=make_pipeline(by_name, Ridge(alpha=1000)))


class ByName(Ridge):
    """It needs a frame, and checks the form of every frame that it is given."""

    def _numbers(self, frame):
        assert frame.visits.dtype == "int64" and frame.plan.cat.categories.tolist() == [10, 2, 1]
        return np.column_stack([frame.visits, frame.plan.cat.codes])

    def fit(self, frame, y):
        return super().fit(self._numbers(frame), y)

    def predict(self, frame):
        return super().predict(self._numbers(frame))


def test_new_rows_reach_a_users_model_in_the_studys_form():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"visits": rng.integers(120, size=600, dtype="int8"), "z": np.arange(600) % 2}
    )
    frame["plan"] = pd.Categorical(rng.choice([1, 2, 10], 600), [10, 2, 1])
    frame["y"] = frame.visits / 20 + rng.normal(size=600)
    gains = hte.who_gains(frame, "y", "z", ["visits", "plan"], learner=ByName())
    new = pd.DataFrame({"visits": [160.0, 1], "plan": 2})
    assert gains.predict(new).group.tolist() == [3, 0]
    opened = pickle.loads(pickle.dumps(gains))
    assert_frame_equal(opened.predict(new, learner=ByName()), gains.predict(new))


def test_few_distinct_predictions_keep_their_groups():
    frame = people(600, 0).assign(y=lambda f: f.y - f.expected + f.grade.astype(float))
    found = hte.who_gains(frame, "y", "z", "grade").predict(NEW)
    assert found.group.tolist() == NEW.grade.astype(int).tolist()


def test_a_study_with_a_reference_predicts_too():
    gains = hte.who_gains(RAW.sample(1500), "y", "z", "x", reference=RAW.reference)
    assert gains.predict(pd.DataFrame({"x": [-2.0, 2.0]})).group.tolist() == [3, 0]


@pytest.mark.parametrize("kind", slow_except(["strong", "weak"], "strong"))
def test_the_table_describes_new_units(kind, monkeypatch):
    """With weak covariates, the mean of all the models gives a contrast about a third too large."""
    monkeypatch.setattr("hte.applied.gains.predictions.MAX_REPETITIONS", 5)
    rng = np.random.default_rng(5)
    gaps = []
    for _ in range(1 if kind == "strong" else 20):
        (frame, _), (new, effect) = prognosis(kind, 2000, rng), prognosis(kind, 8000, rng)
        gains = hte.who_gains(frame, "y", "z", list(frame)[:5])
        table, group = gains.by_prediction(), gains.predict(new).group
        assert (group.value_counts(normalize=True) - table.share).abs().max() < 0.03
        gaps.append((effect.groupby(group).mean() - table.estimate) / table.std_error)
    assert (np.abs(np.mean(gaps, axis=0)) < 3 / len(gaps) ** 0.5).all()
