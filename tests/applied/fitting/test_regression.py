import numpy as np
import statsmodels.api as sm
from numpy.testing import assert_allclose

from hte.applied import weighted_fit


def test_weighted_fit_is_weighted_least_squares():
    rng = np.random.default_rng(0)
    x, y, weights = rng.normal(size=(20_000, 3)), rng.normal(size=20_000), rng.random(20_000)
    assert_allclose(weighted_fit(x, y, weights), sm.WLS(y, x, weights).fit().params)
