import numpy as np
import pytest
from numpy.testing import assert_allclose

import hte

from ..helpers import RAW, Y0, fit, fit_shadow


def test_envelope_holds_the_truth_and_narrows_with_each_condition():
    result = fit(RAW.sample(30_000))
    wide, rising, bounded = (
        result.envelope(Y0, **o) for o in ({}, {"increasing": True}, {"bound": 20})
    )
    for inner in (rising, bounded):
        assert (wide.lower <= inner.lower + 1e-6).all() and (inner.upper <= wide.upper + 1e-6).all()
        assert np.sum(inner.upper - inner.lower) < 0.8 * np.sum(wide.upper - wide.lower)
    assert ((rising.lower < RAW.curve(Y0)) & (RAW.curve(Y0) < rising.upper)).all()
    assert ((bounded.lower < result.curve(Y0)) & (result.curve(Y0) < bounded.upper)).all()
    with pytest.raises(hte.EstimationError, match="infeasible"):
        result.envelope(Y0, bound=1e-3)


def test_linear_envelope_is_the_span_of_the_slopes():
    result = fit(RAW.sample(100_000), degree=1)
    envelope, curves = result.envelope(Y0, level=1e-6), result.sensitivity(y0=Y0).curves
    assert_allclose(envelope.table, curves.agg(["min", "max"], axis=1), atol=0.01)


def test_a_shadow_narrows_the_envelope():
    design = hte.ShadowDesign(d=2)
    envelope = fit_shadow(design, 30_000).envelope(Y0)
    assert ((envelope.lower < design.curve(Y0)) & (design.curve(Y0) < envelope.upper)).all()
    assert (envelope.upper - envelope.lower).max() < 0.2
