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


def test_a_full_set_of_dummies_gives_the_same_coefficients_in_any_order_of_rows():
    rng = np.random.default_rng(0)
    terms = np.column_stack([rng.normal(size=500), np.eye(3)[rng.integers(3, size=500)]])
    means = np.array([0.1, 0.3, 0.3, 0.4])
    slope, *levels = mechanism.solve_moments(terms[:, :3], means[:3], 800).coefficients
    least_norm = np.array([*levels, 0]) - sum(levels) / 3
    for _ in range(5):
        found = mechanism.solve_moments(rng.permutation(terms), means, 800)
        assert_allclose(found.coefficients, [slope, *least_norm], atol=1e-9)
    with pytest.raises(hte.EstimationError, match="joint means"):  # The shares add to over one.
        mechanism.solve_moments(terms, np.array([0.1, 0.3, 0.3, 0.41]), 800)


@pytest.mark.parametrize(
    ("means", "n", "message"),
    [
        ([0, 0], 99, "n counts .* above the 100 rows"),
        ([0, 0], 100, "n counts"),
        ([0], 200, r"\(100, 2\), and means has 1"),
        ([0, 0, 0], 200, "means has 3"),
        ([0, np.nan], 200, "means a finite number"),
    ],
)
def test_impossible_arguments_are_refused(means, n, message):
    with pytest.raises(hte.InputError, match=message):
        mechanism.solve_moments(np.random.default_rng(0).normal(size=(100, 2)), np.array(means), n)


def test_with_no_terms_every_control_has_the_same_odds():
    assert_allclose(mechanism.solve_moments(np.empty((4, 0)), np.empty(0), 6).odds, 0.5)
