"""Each numerical step against its oracle."""

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

import hte
from hte import basis, coupling, kernel, mechanism, regression, sieve

from . import oracles
from .helpers import RAW

rngs = st.integers(0, 10**6).map(np.random.default_rng)


@pytest.mark.parametrize("degree", [0, 1, 3, 10])
def test_legendre(degree):
    v = np.linspace(-1.2, 1.2, 9)
    assert_allclose(basis.legendre(v, degree), oracles.q(v, degree), atol=1e-12)


@pytest.mark.parametrize(("degree", "order"), [(1, 0), (3, 1), (3, 2), (5, 3), (2, 4)])
def test_sobolev_matrix(degree, order):
    assert_allclose(basis.sobolev_matrix(degree, order), oracles.sobolev(degree, order), atol=1e-7)


@given(rngs)
def test_trimmed_range_and_distinct_count_match_sorting(rng):
    values = np.sort(rng.integers(0, rng.integers(1, 30), size=501) * 1.0)
    assert basis.trimmed_range(rng.permutation(values), 0.1) == (values[50], values[450])
    assert basis.count_distinct(values, 11) == min(len(set(values)), 11)


def test_box_ignores_an_outlier_and_survives_a_mass_point():
    values = np.concatenate([np.zeros(950), np.arange(1.0, 50), [1e9]])
    assert basis.fenced_box(values) == basis.Box(0, 45 + 1.5 * 40)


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


@pytest.mark.parametrize("k", [[0], [0.3, -2], [0, -2, 4], [0, 1, -3], [0, 1, 1, -1]])
def test_t_hat(k):
    def integrand(v):
        tilt = np.exp(np.polynomial.polynomial.polyval(v, k))
        return oracles.q(v, 5) * tilt * oracles.gaussian((v - 0.3) / 0.1)

    exact = integrate.quad_vec(integrand, -1.2, 1.8)[0]
    assert_allclose(kernel.t_hat(np.array([0.3]), 0.1, np.array(k), 5)[0], exact, atol=1e-8)


def test_divergent_t_hat_is_an_error():
    with pytest.raises(hte.EstimationError, match="diverges"):
        kernel.t_hat(np.zeros(1), 0.5, np.array([0, 0, 2.0]), 3)


@given(rngs, st.floats(0.02, 1))
def test_kernel_sums(rng, h):
    points, centres, values = rng.normal(size=50), rng.normal(size=300), rng.random((300, 2))
    dense = oracles.gaussian((points[:, None] - centres) / h) @ values
    assert_allclose(kernel.kernel_sums(points, centres, h, values), dense, atol=2e-3 * dense.max())


def test_kernel_first_stage(frame):
    x0, y0, x1 = (
        v.to_numpy() / 5 for v in (*map(frame[frame.z == 0].get, "xy"), frame.x[frame.z == 1])
    )
    k_x, k_y0 = np.polynomial.Polynomial([-1.5, -10]), np.polynomial.Polynomial([0, -10, 25])
    fast = kernel.first_stage(y0, x0, x1, k_x.coef, k_y0.coef, 3, scaled=False)
    assert_allclose(fast, oracles.first_stage(y0, x0, x1, k_x, k_y0), rtol=0.01, atol=1e-3)


@given(rngs, st.sampled_from([(0.5, True), (5, True), (1e5, False)]))
def test_eigenvalue_solver_agrees_with_cvxpy(rng, case):
    bound, active = case
    design, penalty = rng.normal(size=(200, 16)), basis.sobolev_matrix(3)
    y = design @ rng.normal(size=16) + rng.normal(size=200)
    solution = sieve.Sieve.from_design(design, y, penalty).solve(bound)
    assert_allclose(solution.coefficients, sieve.solve_cvxpy(design, y, penalty, bound), atol=1e-3)
    assert (solution.multiplier > 0) == active
    assert solution.norm == pytest.approx(bound) if active else solution.norm < bound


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
    assert_allclose(solution.coefficients, np.linalg.pinv(design) @ y, atol=1e-10)


def test_evidence_is_the_marginal_likelihood():
    rng = np.random.default_rng(0)
    design = rng.normal(size=(40, 4))
    y = design @ [0.5, 0.2, 0, 0] + rng.normal(size=40)

    def score(multiplier):
        shape = np.eye(40) + design @ design.T / (40 * multiplier)
        variance = y @ np.linalg.solve(shape, y) / 40
        return -2 * stats.multivariate_normal(cov=variance * shape).logpdf(y)

    best, solution = sieve.Sieve.from_design(design, y, np.eye(4)).choose(y @ y / 40, 40)
    assert solution.multiplier == min(sieve.MULTIPLIERS, key=score)
    assert best + 40 * (1 + np.log(2 * np.pi)) == pytest.approx(score(solution.multiplier))


def test_weighted_fit_and_covariance_across_several_row_blocks():
    rng = np.random.default_rng(0)
    x, y, weights = rng.normal(size=(20_000, 3)), rng.normal(size=20_000), rng.random(20_000)
    assert_allclose(regression.weighted_fit(x, y, weights), sm.WLS(y, x, weights).fit().params)
    expected = np.cov(x.T, aweights=weights, bias=True)
    assert_allclose(mechanism.covariance(list(x.T), weights), expected)


@given(rngs)
def test_pairing_solves_the_transport_problem(rng):
    y1, odds = rng.normal(size=9).round(), rng.lognormal(size=7)
    assert_allclose(
        np.sort(coupling.paired_means(y1, odds)), oracles.transport(y1, odds), atol=1e-7
    )
