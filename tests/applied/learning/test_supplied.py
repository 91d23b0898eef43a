"""scikit-learn estimators as people build them."""

from typing import ClassVar

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context, get_config
from sklearn.compose import (
    TransformedTargetRegressor,
    make_column_selector,
    make_column_transformer,
)
from sklearn.ensemble import StackingClassifier, StackingRegressor, VotingRegressor
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

import hte

N = 600
RNG = np.random.default_rng(0)
TRIAL = pd.DataFrame(
    {
        "town": RNG.choice(list("bac"), N),
        "age": RNG.normal(40, 10, N),
        "z": RNG.random(N) < 0.5,
        "w": RNG.uniform(1, 5, N),
    }
)
TRIAL["y"] = 3 * (TRIAL.town == "b") + TRIAL.age / 5 + TRIAL.z + RNG.normal(size=N)


def average(frame=TRIAL, **options):
    return hte.who_gains(frame, "y", "z", ["town", "age"], **options).average


class Spy(Ridge):
    """Keeps what every clone is fitted to."""

    calls: ClassVar = []

    def fit(self, X, y, sample_weight=None):
        self.calls.append((X, sample_weight))
        return super().fit(X, y, sample_weight)


@pytest.fixture
def calls():
    Spy.calls.clear()
    return Spy.calls


def test_an_estimator_gets_an_array_in_the_users_order_and_units(calls):
    average(learner=Spy())
    expected = np.column_stack([pd.get_dummies(TRIAL.town), TRIAL.age]).tolist()
    x, weights = calls[0]
    assert type(x) is np.ndarray and weights is None and all(row in expected for row in x.tolist())


@pytest.mark.usefixtures("two_splits")
@pytest.mark.parametrize(
    ("frame", "columns"),
    [
        (TRIAL, ["town"]),
        (pl.from_pandas(TRIAL), ["town"]),
        (TRIAL, make_column_selector(dtype_exclude="number")),
        (TRIAL.astype({"town": "category"}), make_column_selector(dtype_include="category")),
    ],
)
def test_a_pipeline_may_pick_columns_by_name_or_type(frame, columns):
    dummies = make_column_transformer((OneHotEncoder(), columns), remainder="passthrough")
    found = average(frame, learner=make_pipeline(dummies, Ridge()), propensity=0.5)
    assert_allclose(found, average(learner=Ridge(), propensity=0.5))


@pytest.mark.filterwarnings("ignore:The overlap is poor")
def test_a_pipeline_that_picks_the_wrong_column_by_position_is_replaced():
    z = np.random.default_rng(1).normal(40, 10, N) < 40 + (TRIAL.age - 40) ** 3 / 200
    study = TRIAL.assign(z=z, y=TRIAL.y - TRIAL.z + z + 4 * np.sin(TRIAL.age / 4))
    second = make_column_transformer(("passthrough", [1]))  # a dummy of town, and not age
    options = {
        "learner": make_pipeline(second, KNeighborsRegressor()),
        "propensity": make_pipeline(second, LogisticRegression()),
    }
    with pytest.warns(hte.FitWarning, match="in place of those given.*columns that it picks"):
        average(study, **options)


def test_a_stack_of_classifiers():
    stack = StackingClassifier([("logit", LogisticRegression()), ("bayes", GaussianNB())], cv=2)
    assert average(propensity=stack).estimate == pytest.approx(average().estimate, abs=0.03)


def test_a_classifier_serves_a_yes_or_no_outcome_by_its_probabilities():
    frame = TRIAL.assign(y=np.where(TRIAL.y > 9.5, 7, 2))
    by_logit = average(frame, learner=make_pipeline(StandardScaler(), LogisticRegression()))
    assert by_logit.estimate == pytest.approx(average(frame).estimate, abs=by_logit.std_error)
    assert by_logit.std_error < 0.8 * hte.who_gains(frame, "y", "z").average.std_error
    never_untreated = frame.assign(y=TRIAL.z & (TRIAL.age > 40))  # so one arm has one class
    found = average(never_untreated, learner=LogisticRegression(), propensity=0.5)
    assert found.estimate == pytest.approx(np.mean(TRIAL.age > 40), abs=0.02)


@pytest.mark.parametrize(
    "learner",
    [
        make_pipeline(StandardScaler(), Spy()),
        GridSearchCV(Spy(), {"alpha": [1]}, cv=2),
        VotingRegressor([("only", Spy())]),
        StackingRegressor([("only", Spy())], Spy(), cv=2),
        TransformedTargetRegressor(Spy()),
    ],
    ids=lambda learner: type(learner).__name__,
)
def test_weights_reach_a_wrapped_estimator(learner, calls):
    average(learner=learner, weights="w", propensity=0.5)
    assert calls and all(weights.max() > 3 * weights.min() for _, weights in calls)


def test_or_the_user_is_told_that_they_do_not():
    learner = make_pipeline(StandardScaler(), KNeighborsRegressor())
    with pytest.warns(hte.FitWarning, match="KNeighborsRegressor takes no sample_weight"):
        average(learner=learner, weights="w", propensity=0.5)


@pytest.mark.usefixtures("two_splits")
def test_a_search_that_shuffles_without_a_seed_gives_one_answer():
    search = GridSearchCV(Ridge(), {"alpha": np.logspace(-1, 1, 3)}, cv=KFold(2, shuffle=True))
    first, second = (average(learner=search, propensity=0.5, n_jobs=None) for _ in range(2))
    assert first.equals(second) and search.cv.random_state is None


class Fussy(Ridge):
    def fit(self, X, y):
        assert get_config()["working_memory"] == 123
        return super().fit(X, y)


@pytest.mark.usefixtures("two_splits")
def test_workers_keep_scikit_learns_settings():
    with config_context(working_memory=123):
        found = average(learner=Fussy(), propensity=0.5, n_jobs=2)
    assert_allclose(found, average(learner=Ridge(), propensity=0.5))
