import numpy as np
import pytest
from numpy.testing import assert_allclose

import hte

from ...helpers import RAW, fit, trial


@pytest.mark.slow
@pytest.mark.parametrize("rows", [None, 1000])
def test_bootstrap_spread_matches_the_delta_method(frame, rows):
    sample = RAW.reference.rvs(rows or 1, random_state=0)
    result = fit(frame, reference=sample if rows else RAW.reference, covariates=[])
    variance = (frame.y - result.att * frame.z).var() / len(frame) + (
        sample.var() / rows if rows else 0
    )
    assert result.bootstrap(300).draws.att.std() == pytest.approx(
        variance**0.5 / frame.z.mean(), rel=0.12
    )


def test_intervals_and_bands_nest(frame):
    result = fit(frame)
    bootstrap = result.bootstrap(60)
    wide, narrow = bootstrap.conf_int(), bootstrap.conf_int(0.5)
    assert (list(wide.index), list(wide)) == (["ate", "att", "atu"], ["lower", "upper"])
    assert ((wide.lower < narrow.lower) & (narrow.upper < wide.upper)).all()
    pointwise, uniform = bootstrap.band(), bootstrap.band(uniform=True)
    assert_allclose(pointwise.estimate, result.curve(pointwise.index))
    assert (uniform.upper - uniform.lower).mean() > 1.1 * (pointwise.upper - pointwise.lower).mean()
    low, high = bootstrap.range_interval()
    assert low < result.ate_range()[0] < result.ate_range()[1] < high
    with pytest.raises(hte.InputError, match="level"):
        bootstrap.conf_int(95)


@pytest.mark.filterwarnings("ignore:The weights rest")
def test_failed_draws_are_counted():
    result = fit(RAW.sample(200, seed=1))
    with pytest.warns(hte.FitWarning, match=r"\d+ of 100 bootstrap draws failed"):
        bootstrap = result.bootstrap(100)
    assert bootstrap.failed + len(bootstrap.draws) == 100


def test_a_category_that_resampling_makes_rare_fails_no_draw():
    frame = trial()
    frame.loc[frame.groupby(["offered", "z"]).head(5).index, "site"] = "west"
    assert fit(frame, covariates=["x", "site"], arm="offered").bootstrap(50).failed == 0


@pytest.mark.filterwarnings("ignore::hte.FitWarning")
def test_the_att_keeps_the_draws_in_which_only_the_logit_failed():
    frame = RAW.sample(100, seed=0)
    bootstrap, rng = fit(frame).bootstrap(1000), np.random.default_rng(0)
    rows = rng.integers(100, size=(20_000, 100))
    atts = (frame.y.to_numpy()[rows].mean(axis=1) + 0.1) / frame.z.to_numpy()[rows].mean(axis=1)
    assert bootstrap.failed > 300 and len(bootstrap.att_draws) == 1000
    assert_allclose(bootstrap.conf_int().loc["att"], np.quantile(atts, [0.025, 0.975]), atol=0.08)
    assert bootstrap.draws.att.quantile(0.025) > np.quantile(atts, 0.025) + 0.15
