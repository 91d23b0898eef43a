import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose

import hte
from hte.applied.fitting import coupling

from ... import oracles
from ...helpers import RAW, fit, rngs


@given(rngs)
def test_pairing_solves_the_transport_problem(rng):
    y1, odds = rng.normal(size=9).round(), rng.lognormal(size=7)
    expected = oracles.group_bounds(y1, np.ones(9), np.zeros(7), odds, count=1 / odds)
    assert_allclose(np.sort(coupling.paired_means(y1, odds)), expected, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("rho", [-0.9, 0, 0.5, 0.9])
def test_range_holds_the_truth(rho):
    low, high = fit(hte.PaperDesign("raw", rho).sample(300_000)).ate_range()
    assert low < 0.9 < high
    assert high - low == pytest.approx(0.34, abs=0.04)


@pytest.mark.slow
def test_range_closes_when_assignment_ignores_y0():
    complete = RAW.sample(100_000, complete=True)
    z = np.random.default_rng(1).random(len(complete)) < 0.4
    frame = complete.assign(z=z, y=complete.y1.where(z, complete.y0))
    assert_allclose(fit(frame, reference=complete[["x", "y0"]]).ate_range(), 0.9, atol=0.02)
