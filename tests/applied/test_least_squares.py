"""The one regression, against statsmodels on a design matrix with its dummies written out."""

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import hte
from hte.applied.least_squares import LeastSquares

from ..helpers import rngs


@given(rngs, st.integers(0, 3), st.sampled_from([60, 9000]))
def test_fixed_effects_are_dummies(rng, k, n):
    x, y, weights = rng.normal(size=(n, k)), rng.normal(size=n), rng.exponential(size=n)
    strata = np.arange(n) % 4
    ours = LeastSquares(list(x.T), weights, strata)
    theirs = sm.WLS(y, np.hstack([x, np.eye(4)[strata]]), weights).fit()
    assert_allclose(ours.slopes(y), theirs.params[:k], atol=1e-10)
    assert_allclose(ours.residuals(y), theirs.resid, atol=1e-10)
    hat = np.sum(np.linalg.qr(theirs.model.wexog)[0] ** 2, axis=1)
    from_the_means = weights / np.bincount(strata, weights)[strata]
    assert_allclose(ours.leverage() + from_the_means, hat, atol=1e-10)


@given(rngs)
def test_a_cluster_of_copies_has_the_leverage_of_one_row_and_a_repeated_column_adds_none(rng):
    x, weights = rng.normal(size=(2, 30)), rng.exponential(size=30)
    row = np.arange(90) // 3
    copies = LeastSquares([*x[:, row], 2 * x[0, row]], weights[row])
    assert_allclose(copies.leverage(row), LeastSquares(list(x), weights).leverage()[row])


@pytest.mark.parametrize("unit", [1e-8, 1e6, 1e11])
def test_weighted_fit_is_right_in_any_units(unit):
    x = np.vander(np.linspace(0.2, 4, 200) * unit, 4, increasing=True)
    slopes = np.array([5, 1, 2, -1]) / unit ** np.arange(4)
    assert_allclose(hte.applied.weighted_fit(x, x @ slopes, np.arange(1.0, 201)), slopes, 1e-9)


def test_weighted_fit_gives_collinear_columns_the_least_coefficients():
    rng = np.random.default_rng(0)
    x = np.column_stack(
        [np.ones(90), np.eye(3)[np.arange(90) % 3], rng.normal(size=90), np.zeros(90)]
    )
    y, root = rng.normal(size=(90, 2)), rng.random((90, 1))
    expected = np.linalg.lstsq(x * root, y * root)[0]
    assert_allclose(hte.applied.weighted_fit(x, y, root[:, 0] ** 2), expected, atol=1e-10)
