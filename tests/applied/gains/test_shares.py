"""The bounds on the shares helped and harmed, and what the summary says of any coupling."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linear_sum_assignment

import hte

from ...helpers import slow_except
from .. import placebos, worlds


@pytest.mark.parametrize("seed", range(4))
def test_the_bounds_are_the_best_and_worst_pairings_with_ties_as_neither(seed):
    y0, y1 = np.random.default_rng(seed).integers(6, size=(2, 8)) + np.array([[0], [seed % 2]])
    frame = pd.DataFrame({"y": [*y0, *y1] * 300, "z": ([0] * 8 + [1] * 8) * 300})
    gains = hte.who_gains(frame, "y", "z")
    for found, event in (
        (gains.share_helped(), y1[:, None] > y0),
        (gains.share_harmed(), y1[:, None] < y0),
    ):
        ends = [event[linear_sum_assignment(event, most)].mean() for most in (False, True)]
        assert_allclose(found[["low", "high"]], ends, atol=0.02)
        assert found.lower <= ends[0] and ends[1] <= found.upper


CASES = [(shape, design) for shape in worlds.SHAPES for design in worlds.DESIGNS]


@pytest.mark.parametrize(
    "case", slow_except(CASES, ("interactions", "plain"), ("zero-heavy", "two-sided"))
)
def test_covariates_bring_the_bounds_near_the_sharp_ones(case):
    frame, roles = worlds.experiment(*case, 12_000, 1, np.random.default_rng(0))
    found = hte.who_gains(frame, **roles).share_helped()
    least, most = worlds.sharp_shares(case[0])
    assert_allclose(found[["low", "high"]], [least, most], atol=0.05)
    assert found.lower <= least and most - 1 / 2000 <= found.upper


def test_the_share_harmed_is_the_share_helped_on_the_reversed_outcome():
    frame, roles = worlds.experiment("count", "plain", 4000, 1, np.random.default_rng(0))
    harmed = hte.who_gains(frame.assign(y=-frame.y), **roles).share_harmed()
    assert_allclose(harmed, hte.who_gains(frame, **roles).share_helped(), atol=0.015)
    assert harmed.lower > 0.1 and harmed.upper < 0.95


@pytest.mark.slow
@pytest.mark.parametrize("outcome", ["normal", "0/1"])
def test_a_placebo_helps_nobody_even_with_no_covariates(outcome):
    """Thresholds that are chosen on the same rows claim in over a tenth of these trials."""
    rng = np.random.default_rng(1)
    frames = [placebos.trial("plain", "weak", rng, outcome=outcome, n=500)[0] for _ in range(400)]
    assert np.mean([hte.who_gains(f, "y", "z").share_helped().lower > 0 for f in frames]) < 0.04


@pytest.mark.parametrize("squeeze", [0.2, 1])
def test_the_summary_says_what_holds_for_any_coupling(squeeze):
    y0, z = np.random.default_rng(0).normal(size=4000), np.arange(4000) % 2
    gains = hte.who_gains(pd.DataFrame({"z": z, "y": np.where(z, squeeze, 1) * y0}), "y", "z")
    text = " ".join(gains.summary().split())
    is_real = squeeze < 1
    assert ("for any coupling, the effect is lower in the highest group" in text) == is_real
    assert (f"raises y for at least {gains.share_helped().lower:.0%}" in text) == is_real
    assert ("Any other answer by actual y0 depends" in text) != is_real
