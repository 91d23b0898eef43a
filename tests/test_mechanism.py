import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose

import hte
from hte import mechanism

from . import oracles
from .helpers import RAW, rngs


@given(rngs)
def test_moment_equations(rng):
    complete = RAW.sample(20_000, rng, complete=True)
    terms = np.column_stack([complete.x, complete.y0, complete.y0**2])
    arguments = terms[complete.z == 0], terms.mean(axis=0), len(terms)
    fitted = mechanism.solve_moments(*arguments)
    assert_allclose([fitted.intercept, *fitted.coefficients], oracles.mechanism(*arguments), 1e-7)


def test_unreachable_moments_are_named():
    a, noise, c = np.random.default_rng(0).normal(size=(3, 500))
    terms, names = np.column_stack([a, a + 0.01 * noise, c]), ["a", "b", "c"]
    with pytest.raises(hte.EstimationError, match="the mean of 'c' that"):
        mechanism.solve_moments(terms, np.array([0, 0, 9]), 1000, names)
    with pytest.raises(hte.EstimationError, match="joint means of 'a', 'b' that"):
        mechanism.solve_moments(terms, np.array([0.3, -0.3, 0]), 1000, names)
