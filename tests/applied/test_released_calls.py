"""Calls that gave a sound answer in an earlier release, and must go on giving it.

Each was run at commit 0e099f5. A limit or a screen that is tightened must leave them all working.
"""

import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator
from sklearn.linear_model import Ridge

import hte

from ..helpers import slow_except


def trial(n, rng, z=None, **columns):
    """The effect is 1."""
    z = rng.random(n) < 0.5 if z is None else z
    x = rng.normal(size=n)
    return pd.DataFrame({"x": x, "z": z, "y": x + rng.normal(size=n) + z, **columns})


def many_constant_columns(rng):
    frame = trial(400, rng, **{f"v{k}": np.zeros(400) for k in range(1100)})
    return frame, {"covariates": list(frame.columns.drop(["y", "z"]))}


def levels_that_are_rare_once_blocks_are_dropped(rng):
    block = np.arange(4000) % 4
    z = np.where(block % 3 == 0, block == 3, rng.random(4000) < 0.5)
    levels = {name: pd.Categorical(rng.integers(180, size=4000)) for name in "abc"}
    return trial(4000, rng, z, block=block, **levels), {"covariates": [*"abc"], "strata": "block"}


def columns_with_few_values_among_the_treated(rng):
    """Each makes one term, and not two, so that there are under 500."""
    z = np.arange(1500) < 750
    counts = {
        f"v{k}": rng.integers(4, size=1500) + 0.5 * (np.arange(1500) > 1495) for k in range(260)
    }
    return trial(1500, rng, z, **counts), {"covariates": list(counts), "propensity": 0.5}


def a_level_that_chance_gave_to_one_arm(rng):
    cluster = np.repeat(np.arange(50), 20)
    frame = trial(1000, rng, cluster >= 40, c=cluster, v=np.where(cluster >= 44, "a", "b"))
    return frame, {"covariates": "v", "clusters": "c"}


class Wrapper(BaseEstimator):
    """It has a pipeline's and a search's attributes, but takes no weights."""

    def __init__(self, estimator, estimators=3):
        self.estimator, self.estimators = estimator, estimators

    def fit(self, x, y):
        self.fitted_ = Ridge(**self.estimator.get_params()).fit(x, y)
        return self

    def predict(self, x):
        return self.fitted_.predict(x)


class Untagged(Wrapper):
    def __sklearn_tags__(self):
        raise AttributeError("'super' object has no attribute '__sklearn_tags__'")


def a_wrapper_that_takes_no_weights(rng):
    frame = trial(600, rng, w=rng.uniform(1, 2, 600))
    return frame, {"covariates": "x", "weights": "w", "learner": Wrapper(Ridge())}


def an_estimator_that_cannot_give_its_tags(rng):
    return trial(600, rng), {"covariates": "x", "learner": Untagged(Ridge())}


QUICK = [
    many_constant_columns,
    a_level_that_chance_gave_to_one_arm,
    a_wrapper_that_takes_no_weights,
    an_estimator_that_cannot_give_its_tags,
]
CALLS = [
    *QUICK,
    levels_that_are_rare_once_blocks_are_dropped,
    columns_with_few_values_among_the_treated,
]


@pytest.mark.filterwarnings("error::pandas.errors.PerformanceWarning")
@pytest.mark.parametrize("call", slow_except(CALLS, *QUICK))
def test_it_still_gives_its_answer(call):
    frame, options = call(np.random.default_rng(0))
    with warnings.catch_warnings(action="ignore", category=hte.FitWarning):
        average = hte.who_gains(frame, "y", "z", **options).average
    assert abs(average.estimate - 1) < 3 * average.std_error < 0.7
