import numpy as np
import pytest
from numpy.testing import assert_allclose

from hte import basis

from . import oracles


@pytest.mark.parametrize("degree", [0, 1, 3, 10])
def test_legendre(degree):
    v = np.linspace(-1.2, 1.2, 9)
    assert_allclose(basis.legendre(v, degree), oracles.q(v, degree), atol=1e-12)


@pytest.mark.parametrize(("degree", "order"), [(1, 0), (3, 1), (3, 2), (5, 3), (2, 4)])
def test_sobolev_matrix(degree, order):
    assert_allclose(basis.sobolev_matrix(degree, order), oracles.sobolev(degree, order), atol=1e-7)
