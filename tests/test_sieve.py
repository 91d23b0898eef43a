import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from hte import basis, sieve

from .helpers import rngs


@given(rngs, st.sampled_from([(0.5, True), (5, True), (1e5, False)]))
def test_eigenvalue_solver_agrees_with_cvxpy(rng, case):
    bound, active = case
    design, penalty = rng.normal(size=(200, 16)), basis.sobolev_matrix(3)
    y = design @ rng.normal(size=16) + rng.normal(size=200)
    solution = sieve.Sieve.from_design(design, y, penalty).solve(bound)
    assert_allclose(solution.coefficients, sieve.solve_cvxpy(design, y, penalty, bound), atol=1e-3)
    assert (solution.multiplier > 0) == active
    assert solution.norm == pytest.approx(bound) if active else solution.norm < bound


@pytest.mark.parametrize("bound", [1e-4, 1.0, 1e12, np.inf])
@pytest.mark.parametrize(
    ("y_unit", "design_unit", "penalty_unit"),
    [(1e-4, 1, 1), (1e6, 1, 1), (1, 1e-6, 1), (1, 1e5, 1), (1e3, 1e-3, 1e-9)],
)
def test_neither_solver_depends_on_the_units(y_unit, design_unit, penalty_unit, bound):
    rng = np.random.default_rng(0)
    design, penalty = rng.normal(size=(200, 4)), basis.sobolev_matrix(1)
    y = design @ [0.5, -1, 2, 0] + rng.normal(size=200)
    expected = sieve.Sieve.from_design(design, y, penalty).solve(bound).coefficients
    unit = y_unit / design_unit
    problem = design * design_unit, y * y_unit, penalty * penalty_unit
    bound *= penalty_unit * unit**2
    fast = sieve.Sieve.from_design(*problem).solve(bound).coefficients
    for found in (fast, sieve.solve_cvxpy(*problem, bound)):
        assert_allclose(found / unit, expected, atol=1e-3 * np.abs(expected).max())


def test_free_coefficients_agree_with_cvxpy():
    rng = np.random.default_rng(0)
    design, y = rng.normal(size=(100, 6)), rng.normal(size=100)
    design[:, 5] += design[:, 0]
    fast = sieve.Sieve.from_design(design, y, np.eye(4)).solve(0.001).coefficients
    assert_allclose(
        fast, sieve.solve_cvxpy(design, y, np.diag([1.0] * 4 + [0] * 2), 0.001), atol=1e-4
    )


def test_among_equal_fits_the_least_norm_wins():
    rng = np.random.default_rng(0)
    design, y = rng.normal(size=(50, 2)) @ rng.normal(size=(2, 5)), rng.normal(size=50)
    solution = sieve.Sieve.from_design(design, y, np.eye(5)).solve(np.inf)
    assert_allclose(solution.coefficients, np.linalg.lstsq(design, y)[0], atol=1e-10)


@pytest.mark.parametrize("unit", [1e-8, 1e6, 1e11])
@pytest.mark.parametrize("order", [[0, 1], [1, 0], [0, 1, 2, 3], [3, 0, 2, 1]])
@pytest.mark.parametrize("bounded", [1, 4])
def test_columns_may_differ_greatly_in_size(unit, order, bounded):
    design = (np.linspace(0.2, 4, 200)[:, None] * unit) ** np.array(order)
    gamma = np.array([5, 1, 2, -1])[order] / unit ** np.array(order)
    penalty = np.eye(min(bounded, len(order))) + 0.3
    problem = sieve.Sieve.from_design(design, design @ gamma, penalty)
    assert_allclose(problem.solve(np.inf).coefficients, gamma, rtol=1e-7)


@pytest.mark.parametrize("protocol", [0, pickle.HIGHEST_PROTOCOL])
@pytest.mark.parametrize("bounded", [2, 3])
def test_a_sieve_pickles_under_its_public_name(bounded, protocol):
    problem = sieve.Sieve.from_design(np.tri(5, 3), np.arange(5.0), np.eye(bounded))
    stored = pickle.dumps(problem, protocol)
    assert b"applied" not in stored and isinstance(problem, sieve.Sieve)
    assert_allclose(pickle.loads(stored).solve(1).coefficients, problem.solve(1).coefficients)
