"""The current format. ``test_legacy`` opens the files of every format."""

import pickle
import subprocess
import sys
from dataclasses import fields, is_dataclass

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.linear_model import LogisticRegression

import hte

from ...helpers import RAW, fit, named_in_pickle, trial

FRAME = trial(800).assign(school=np.arange(800) % 50, w=1 + np.arange(800) % 3)
DESIGN = {"arm": "offered", "strata": "site", "clusters": "school", "weights": "w"}


@pytest.fixture(scope="module")
def results():
    result = fit(FRAME, covariates=["x", "site"], **DESIGN)
    return [
        result,
        fit(RAW.sample(800), slope=1),
        fit(RAW.sample(800), bound=None),
        fit(RAW.sample(800), bound=None).bootstrap(3),
        result.bootstrap(3),
        result.sensitivity(),
        result.envelope([2.0]),
        hte.who_gains(FRAME, "y", "z", ["x", "site"], **DESIGN),
        hte.who_gains(FRAME, "y", "offered", "x", propensity=LogisticRegression()),
        hte.who_gains(FRAME.assign(e=0.62), "y", "z", arm="offered", propensity="e"),
        hte.who_gains(RAW.sample(800), "y", "z", reference=RAW.reference),
    ]


def test_a_pickle_names_one_function_and_numpy_and_nothing_else(results):
    for result in results:
        assert named_in_pickle(result) == {"hte.stored.blank"}
        assert result.__getstate__()["format"] == 11
    assert named_in_pickle(hte.ShadowDesign()) == {"hte.stored.blank"}


def assert_same(copy, original):
    assert type(copy) is type(original) or isinstance(original, pd.RangeIndex)
    if is_dataclass(original):
        for field in fields(original):
            assert_same(getattr(copy, field.name), getattr(original, field.name))
    elif isinstance(original, tuple):
        for pair in zip(copy, original, strict=True):
            assert_same(*pair)
    else:
        assert_array_equal(copy, original, strict=True)


def test_every_field_at_every_depth_survives(results):
    """This fails if a stored class gains a field that its layout lacks."""
    for result in results:
        assert_same(pickle.loads(pickle.dumps(result)), result)


def test_a_later_format_is_refused_whatever_it_holds(results, monkeypatch):
    for result in results:
        with monkeypatch.context() as patch:
            patch.setattr(type(result), "__getstate__", lambda _: {"format": 99, "new": [1.0]})
            data = pickle.dumps(result)
        with pytest.raises(hte.InputError, match=r"format 99.*Upgrade"):
            pickle.loads(data)


def test_a_pickle_can_be_a_programs_first_use_of_the_package(results):
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).bounds().shape)"
    run = [sys.executable, "-c", code]
    assert b"(4, 7)" in subprocess.check_output(run, input=pickle.dumps(results[-1]))
