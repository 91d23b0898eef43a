"""Categories with many small levels, on which assignment depends or does not."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import hte
from hte.applied.data.small_levels import _equal_means


def sites(selection, seed=0, n=1000):
    rng = np.random.default_rng(seed)
    site = rng.integers(150, size=n)
    level = rng.normal(size=150)[site]
    z = rng.random(n) < expit(selection * level)
    frame = pd.DataFrame({"site": [f"s{k}" for k in site], "z": z, "ward": np.arange(n) % 5})
    return frame.assign(y=level + z + rng.normal(size=n))


@pytest.mark.filterwarnings("ignore:Left out")
@pytest.mark.parametrize("population", ["everyone", "treated"])
def test_levels_that_differ_in_assignment_are_strata(population):
    frame = sites(1)
    with pytest.warns(hte.FitWarning, match="blocks of 'site'"):
        found, named = (
            hte.who_gains(frame, "y", "z", "site", population=population, strata=strata).average
            for strata in (None, "site")
        )
    assert found.equals(named) and abs(found.estimate - 1) < 2 * found.std_error


@pytest.mark.filterwarnings("ignore::hte.FitWarning")
def test_a_lottery_usually_keeps_every_row_and_is_not_refused():
    kept = [len(hte.who_gains(sites(0, seed, 500), "y", "z", "site").rows()) for seed in range(10)]
    assert kept.count(500) >= 6


@pytest.mark.parametrize("form", ["second", "dummies"])
def test_those_that_cannot_be_strata_are_refused(form):
    frame = sites(1.5)
    x = pd.get_dummies(frame.site) if form == "dummies" else frame[["site"]]
    frame = frame.drop(columns="site").join(x)
    with pytest.raises(hte.EstimationError, match=r"too small to balance.*strata="):
        hte.who_gains(frame, "y", "z", list(x), strata="ward")


def test_the_test_is_the_analysis_of_variance_of_the_clusters_means():
    rng = np.random.default_rng(0)
    values, levels = rng.normal(size=60), 2 * rng.integers(9, size=60)
    expected = stats.f_oneway(*(values[levels == k] for k in set(levels))).pvalue
    assert _equal_means(values, levels, None) == pytest.approx(expected)
    rows = np.arange(60).repeat(3)
    assert _equal_means(values[rows], levels[rows], rows) == pytest.approx(expected)
