"""The correlation of two measurements, against scipy and statsmodels."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf
from scipy.stats import norm, rankdata

import hte

rng = np.random.default_rng(0)
x, shared, *own = rng.normal(size=(4, 3000))
site = rng.integers(3, size=3000)
first, second = 2 * x + site**2 + shared + own
FRAME = pd.DataFrame({"x": x, "site": np.array(list("abc"))[site], "a": first, "b": second})


def test_it_is_the_correlation_of_the_residuals_normal_scores():
    left = [smf.ols(f"{name} ~ x + site", FRAME).fit().resid for name in "ab"]
    expected = np.corrcoef(norm.ppf((rankdata(left, axis=1) - 0.5) / 3000))[0, 1]
    rescaled = pl.DataFrame(FRAME.assign(x=1e9 + 1e3 * x, a=1e-8 * first).to_dict("list"))
    for frame in (FRAME, rescaled):
        assert hte.rank_correlation(frame, "a", "b", ["x", "site"]) == pytest.approx(expected)
    assert expected == pytest.approx(0.5, abs=0.04)


def test_skew_does_not_matter_and_ties_are_not_broken_by_rounding_error():
    plain = hte.rank_correlation(FRAME, "a", "b")
    assert hte.rank_correlation(FRAME.assign(a=np.exp(first / 3)), "a", "b") == pytest.approx(plain)
    coarse = FRAME.round()
    found = [hte.rank_correlation(f, "a", "b", "site") for f in (coarse, coarse[::-1])]
    assert found[0] == pytest.approx(found[1], abs=1e-12)


def test_missing_rows_are_dropped_on_request_and_counted():
    with pytest.warns(hte.FitWarning, match="Dropped 5 of"):
        found = hte.rank_correlation(FRAME.assign(a=FRAME.a[5:]), "a", "b", missing="drop")
    assert found == pytest.approx(hte.rank_correlation(FRAME[5:], "a", "b"))


@pytest.mark.parametrize(
    ("frame", "names", "message"),
    [
        (FRAME, ("a", "a"), "different column"),
        (FRAME, ("a", "c"), "no column 'c'"),
        (FRAME, ("a", "site"), "'site' must hold real numbers"),
        (FRAME.assign(a=np.nan), ("a", "b"), "missing"),
        (FRAME.assign(a=3 * x), ("a", "b", "x"), "'a' is constant, given"),
        (FRAME[:8], ("a", "b", "x"), "8 complete rows"),
    ],
)
def test_refused(frame, names, message):
    with pytest.raises(hte.InputError, match=message):
        hte.rank_correlation(frame, *names)


@pytest.mark.parametrize("cuts", [[0], [1.5], [-1, 0, 1], np.linspace(0, 3, 300)])
def test_a_measurement_whose_ties_hide_its_ranks_is_refused(cuts):
    x, may, june = np.random.default_rng(0).normal(size=(3, 2000))
    frame = pd.DataFrame({"x": x, "may": x + may, "june": np.digitize(x + june, cuts)})
    with pytest.raises(hte.InputError, match="'june' has too many ties"):
        hte.rank_correlation(frame, "may", "june", "x")


@pytest.mark.parametrize("correlation", [0, 0.6])
def test_whole_number_scores_with_gaps_in_a_covariate_give_the_right_answer(correlation):
    x, may, luck = np.random.default_rng(0).normal(size=(3, 20_000))
    june = correlation * may + np.sqrt(1 - correlation**2) * luck
    x[::5] = 0
    frame = pd.DataFrame({"may": 2 * (x + may), "june": 2 * (x + june)}).round()
    frame["x"] = np.where(x == 0, np.nan, x)
    found = hte.rank_correlation(frame, "may", "june", "x", missing="indicator")
    assert found == pytest.approx(correlation, abs=0.03)
