import pytest
from numpy.testing import assert_allclose

import hte


@pytest.mark.parametrize(
    "design", [hte.PaperDesign(), hte.PaperDesign("raw", -0.9), hte.ShadowDesign(3, 1.2, "sine")]
)
def test_truths_match_a_large_sample(design):
    s = design.sample(1_000_000, complete=True)
    effect, z = s.y1 - s.y0, s.z == 1
    seen = [
        effect.mean(),
        effect[z].mean(),
        effect[~z].mean(),
        z.mean(),
        s.y[z].mean() - s.y[~z].mean(),
    ]
    assert_allclose(design.truth, seen, atol=0.006)
    for y0 in (-0.8, 0.5):
        assert effect[(s.y0 - y0).abs() < 0.03].mean() == pytest.approx(design.curve(y0), abs=0.02)
