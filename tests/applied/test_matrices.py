import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hte.applied.matrices import weighted_gram


@pytest.mark.parametrize("separate", [True, False])
def test_weighted_gram_across_several_row_blocks(separate):
    rng = np.random.default_rng(0)
    x, weights = 5 + rng.normal(size=(20_000, 3)), rng.random(20_000)
    before = x.copy()
    columns = list(x.T) if separate else x
    assert_allclose(weighted_gram(columns, weights), np.einsum("ij,i,ik", x, weights, x))
    covariance = weighted_gram(columns, weights, centred=True) / weights.sum()
    assert_allclose(covariance, np.cov(x.T, aweights=weights, bias=True))
    assert_array_equal(x, before)
