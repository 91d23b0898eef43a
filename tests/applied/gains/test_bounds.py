"""The bounds: against linear programs, known truths, and wrong outcome models."""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

import hte
from hte.parallel import repeat

from ... import oracles
from ...helpers import RAW, fit, rngs
from .. import worlds


def gains(shape, design="plain", n=60_000, correlation=1, seed=0, **options):
    frame, roles = worlds.experiment(shape, design, n, correlation, np.random.default_rng(seed))
    return hte.who_gains(frame, **{**roles, **options})


@given(rngs)
def test_without_covariates_the_bounds_solve_the_linear_program(rng):
    y1, y0 = rng.lognormal(size=23).round(1), rng.normal(size=26).round(int(rng.integers(2)))
    weights = rng.integers(1, 4, size=49)
    frame = pd.DataFrame({"y": [*y1, *y0], "z": np.arange(49) < 23, "w": weights})
    for row in hte.who_gains(frame, "y", "z", weights="w").bounds().itertuples():
        member = (row.y0_from <= y0) & (y0 <= row.y0_to)
        expected = oracles.group_bounds(y1, weights[:23], y0, weights[23:], 1.0 * member)
        assert_allclose([row.low, row.high], expected, atol=1e-3)
        assert row.share == pytest.approx(np.average(member, weights=weights[23:]))


@given(rngs)
def test_for_everyone_they_solve_the_program_with_inverse_odds(rng):
    y0, z = rng.integers(5, size=120) * 1.0, rng.random(120) < 0.5
    frame = pd.DataFrame({"y": np.where(z, rng.normal(3, size=120), y0), "z": z})
    roles = {
        "reference": {"mean": y0[~z].mean() - 0.15},
        "mechanism_y0": 1,
        "support": (None, None),
    }
    result, y1 = hte.fit(frame, "y", "z", **roles), frame.y[z].to_numpy()
    program = partial(oracles.group_bounds, y1, np.ones(len(y1)), y0[~z], result.odds)
    assert_allclose(result.ate_range(), program(1 + 1 / result.odds), atol=1e-3)
    table = hte.who_gains(frame, "y", "z", groups=[1], population="everyone", **roles).bounds()
    for ends, member in zip(table[["low", "high"]].to_numpy(), (y0 <= 1, y0 > 1), strict=True):
        assert_allclose(ends, program(member[~z] * (1 + 1 / result.odds)), atol=1e-3)


@pytest.mark.slow
def test_a_wrong_outcome_model_widens_the_bounds_and_cannot_break_them():
    good = gains("unequal spreads")
    truth, model = worlds.truth_for("unequal spreads", 1, good.bounds()), good._model
    shuffled = np.random.default_rng(0).permutation(model.y1_logits, axis=1)
    for wrong in (
        replace(model, y1_logits=shuffled),
        replace(model, y0_logits=model.y0_logits // 3 + 900),
    ):
        table = replace(good, _model=wrong).bounds()
        assert (table.low < truth.low).all() and (truth.high < table.high).all()


def at_the_edge(shape, design, n, noise, rng):
    frame, roles = worlds.experiment(shape, design, n, 1, rng)
    extra = pd.DataFrame(rng.normal(size=(len(frame), noise)), frame.index)
    roles["covariates"] += list(extra)
    roles["propensity"] = 0.5
    table = hte.who_gains(pd.concat([frame, extra], axis=1), **roles).bounds()
    truth = worlds.truth_for(shape, 1, table).effect[0]
    return table.lower[0] <= truth, table.low[0] - truth


@pytest.mark.slow
@pytest.mark.parametrize(("design", "n", "noise"), [("two-sided", 2000, 0), ("plain", 600, 50)])
def test_intervals_cover_a_truth_at_the_very_edge(design, n, noise):
    results, failures = repeat(partial(at_the_edge, "constant", design, n, noise), 100)
    held, excess = np.mean(results, axis=0)
    assert not failures and held >= 0.93 and excess < 0.02  # an overfitted bound would be higher


@pytest.mark.slow
@pytest.mark.parametrize(
    ("design", "options"),
    [("two-sided", {}), ("reference", {}), ("reference", {"population": "everyone"})],
)
def test_errors_count_the_noise_in_cuts_and_weights(design, options):
    def once(rng):
        found = gains("constant", design, 3000, 0.5, rng, covariates=[], **options)
        bounds, at = found.bounds(), found.at(0.5)
        return [bounds.low, at.estimate, bounds.low - bounds.lower, at.upper - at.estimate]

    results = np.array(repeat(once, 300)[0])
    assert_allclose(results[:, 2:].mean(axis=0) / 1.96, results[:, :2].std(axis=0), rtol=0.15)


@pytest.mark.slow
def test_the_ates_range_holds_when_spreads_are_unequal():
    rng = np.random.default_rng(0)
    (x, e, u), g = rng.normal(size=(3, 60_000)), rng.integers(2, size=60_000)
    y0, y1 = x + e, 1 + x + np.where(g, 2, 0.5) * (0.9 * e + 0.44 * u)
    z = rng.random(60_000) < expit(1 - 2.5 * g - 0.8 * y0)
    frame = pd.DataFrame({"x": x, "g": g, "z": z, "y": np.where(z, y1, y0)})
    roles = {
        "outcome": "y",
        "treatment": "z",
        "covariates": ["x", "g"],
        "reference": stats.norm(0, 2**0.5),
    }
    result, average = (
        hte.fit(frame, **roles),
        hte.who_gains(frame, **roles, population="everyone").average,
    )
    assert result.ate_range()[0] < 1 < result.ate_range()[1] < 1.25
    assert_allclose(average[["low", "high"]], result.ate_range(), atol=0.01)
    assert np.isnan(average.estimate)


@pytest.mark.slow
def test_the_ranges_interval_holds_its_sharp_ends_and_matches_its_bootstrap():
    def once(rng):
        return fit(RAW.sample(3000, rng)).tidy().loc["ate_low", ["lower", "upper"]].tolist()

    lower, upper = np.array(repeat(once, 120)[0]).T
    assert np.mean(lower < 0.66) >= 0.92 and np.mean(upper > 0.98) >= 0.92
    assert np.median(upper - lower) < 2 * (0.98 - 0.66)
    result = fit(RAW.sample())
    spreads = result.bootstrap(300).draws[["range_low", "range_high"]].std()
    assert_allclose(spreads, result.tidy().std_error[["ate_low", "ate_high"]], rtol=0.15)


@pytest.mark.slow
@pytest.mark.parametrize(("shape", "warned"), [("skewed", True), ("constant", False)])
def test_steep_selection_opens_the_interval_if_and_only_if_the_tail_is_long(shape, warned):
    for seed in range(8):
        frame, roles = worlds.declining(shape, 4000, np.random.default_rng(seed), steepness=1.5)
        with warnings.catch_warnings(action="ignore", category=hte.FitWarning):
            gains = hte.who_gains(frame, **roles, population="everyone")
        assert any("long tail" in note for note in gains.notes) == warned
        assert np.isinf(gains.average.upper) == warned


def test_a_cut_just_below_a_ceiling_is_fixed():
    """Half of the controls are at the cap, so the top group is theirs in any sample."""
    y0, z = np.random.default_rng(0).normal(size=2000), np.arange(2000) % 2
    frame = pd.DataFrame({"y": np.minimum(y0 + z, -0.2), "z": z})
    gains = hte.who_gains(frame, "y", "z", support=(None, -0.2))
    assert gains._groups.estimated.tolist() == [True, False]
