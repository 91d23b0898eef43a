"""Columns that are not what the call takes them for."""

import datetime

import numpy as np
import pandas as pd
import pytest

import hte
from hte.applied.data.columns import in_days

rng = np.random.default_rng(0)
X, NOISE, Z = rng.normal(size=600), rng.normal(size=600), rng.random(600) < 0.5
FRAME = pd.DataFrame({"x": X, "z": Z, "y": X + NOISE + 0.5 * Z})


@pytest.mark.parametrize("copy", [100 * FRAME.y, np.exp(FRAME.y), FRAME.y - FRAME.x])
def test_the_outcome_among_the_covariates_is_warned_of(copy):
    with pytest.warns(hte.FitWarning, match="determine 'y' almost exactly"):
        hte.who_gains(FRAME.assign(copy=copy), "y", "z", ["x", "copy"])


def test_a_very_good_covariate_is_not_taken_for_the_outcome():
    assert not hte.who_gains(FRAME.assign(y=10 * X + NOISE + Z), "y", "z", "x").notes


@pytest.mark.parametrize("options", [{"slope": 1}, {"mechanism_x": 2, "bound": "auto"}])
def test_a_sum_of_covariates_keeps_its_powers_in_any_order(options):
    rng = np.random.default_rng(1)
    a, b, luck = rng.normal(size=(3, 20_000))
    y0, total = 0.5 * a + luck, a + b
    z = rng.random(20_000) < 1 / (1 + np.exp(0.5 - 0.5 * y0 - 0.3 * total))
    frame = pd.DataFrame({"a": a, "b": b, "total": total, "z": z, "y": y0 + z * total**2})
    first, second = (
        hte.fit(frame, "y", "z", names, reference={"mean": 0, "variance": 1.25}, **options)
        for names in (["a", "b", "total"], ["total", "b", "a"])
    )
    assert first.ate == pytest.approx(second.ate, abs=1e-6) and "total" in first.summary()
    assert "slope" not in options or first.ate == pytest.approx(2, abs=0.07)


def test_a_copy_is_not_said_to_go_to_learned_models_where_there_are_none():
    with pytest.warns(hte.FitWarning, match="The logit of treatment leaves out 'twice'"):
        hte.fit(FRAME.assign(twice=2 * X), "y", "z", ["x", "twice"], reference=X + NOISE)


@pytest.mark.parametrize("kind", [datetime.date, datetime.datetime, "period", "M8[s]"])
def test_the_last_date_of_all_is_read(kind):
    if kind == "period":
        series = pd.Series([pd.Period("1970-01-02"), pd.Period("9999-12-31"), None])
    elif kind == "M8[s]":
        series = pd.Series(np.array(["1970-01-02", "9999-12-31", "NaT"], kind))
    else:
        series = pd.Series([kind(1970, 1, 2), kind(9999, 12, 31), None], dtype=object)
    np.testing.assert_array_equal(in_days(series), [1, 2_932_896, np.nan])
