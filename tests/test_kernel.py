import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate

import hte
from hte import kernel

from . import oracles
from .helpers import rngs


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
