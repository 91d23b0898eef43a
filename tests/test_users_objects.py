"""A user's own estimators, functions and surroundings."""

import contextlib
import inspect
import io
import pickle

import numpy as np
import pytest
from sklearn.linear_model import LassoCV, LogisticRegression, Ridge
from sklearn.model_selection import KFold
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC

import hte

from .helpers import trial

FRAME = trial(500)


class Copies(Ridge):
    def __init__(self, tried=(1,)):
        super().__init__()
        self.tried = list(tried)


class Forgets(LogisticRegression):
    def __init__(self, strength=1):
        super().__init__(C=strength)


class Broken:
    def ppf(self, shares):
        raise KeyError("no table")

    mean = var = lambda self: 1.0


@pytest.mark.parametrize(
    ("argument", "estimator"),
    [
        ("learner", LassoCV(cv=KFold(3).split(FRAME))),
        ("learner", Copies()),
        ("learner", Pipeline([("scale", StandardScaler), ("fit", Ridge())])),
        ("learner", Pipeline([("scale", StandardScaler()), ("fit", Ridge)])),
        ("propensity", Forgets()),
    ],
    ids=["generator", "copies", "class first", "class last", "forgets"],
)
def test_an_estimator_that_cannot_be_copied_is_named(argument, estimator):
    with pytest.raises(hte.InputError, match=argument):
        hte.who_gains(FRAME, "y", "offered", "x", **{argument: estimator})


def test_what_a_distribution_or_a_world_raises_names_its_argument():
    calls = {
        "reference": lambda: hte.estimate(FRAME.x, FRAME.z, FRAME.y, Broken()),
        "reference failed": lambda: hte.fit(FRAME, "y", "z", reference=Broken()),
        "correlation": lambda: hte.who_gains(FRAME, "y", "offered").at(Broken()),
        "world": lambda: hte.replicate(2, world=lambda n, rng: Broken().ppf(n)),
    }
    for name, call in calls.items():
        with pytest.raises(hte.InputError, match=f"{name}.*no table") as caught:
            call()
        assert isinstance(caught.value.__cause__, KeyError)


def test_odd_arguments_of_replicate_and_a_lack_of_memory_are_input_errors(monkeypatch):
    for options in ({"bounds": [10, [15, 25]]}, {"rho": np.array([0.1, 0.5])}):
        with pytest.raises(hte.InputError, match=r"bound|rho"):
            hte.replicate(2, **options)
    monkeypatch.setattr("hte.replication.in_papers_world", lambda *_: np.empty(2**55))
    with pytest.raises(hte.InputError, match=r"n=50,000,000 failed.*GB"):
        hte.replicate(2, n=50_000_000)


def test_a_classifier_without_probabilities_still_ranks_the_units(two_splits):
    frame = FRAME.assign(y=FRAME.y > 4)
    with pytest.warns(hte.FitWarning, match="LinearSVC has no predict_proba"):
        gains = hte.who_gains(frame, "y", "offered", "x", learner=LinearSVC())
    assert np.allclose(gains.by_prediction().share, 0.25, atol=0.03)
    assert gains.predictions().group.corr(frame.x) > 0.9


def test_any_stderr_will_do():
    class ToLog:
        write = flush = print

    closed = io.StringIO()
    closed.close()
    expected = hte.who_gains(FRAME, "y", "offered").bounds()
    for stream in (ToLog(), closed, None):
        with contextlib.redirect_stderr(stream):
            assert hte.who_gains(FRAME, "y", "offered").bounds().equals(expected)


class MyDesign(hte.ShadowDesign):
    pass


def test_a_public_class_shows_its_source_and_a_subclass_keeps_its_own_name():
    for name in ("Gains", "Result", "Summary", "ShadowDesign"):
        assert f"class {name}(" in inspect.getsource(getattr(hte, name))
    assert type(pickle.loads(pickle.dumps(MyDesign()))) is MyDesign
