"""With 200,000 rows, the bounds are nearly sharp and the true correlation gives the truth."""

import pytest
from numpy.testing import assert_allclose

from .. import worlds
from .test_bounds import gains

pytestmark = pytest.mark.slow

CASES = [
    *((s, worlds.DESIGNS[k % 3], (1, 0.7, 0, -0.5)[k % 4]) for k, s in enumerate(worlds.SHAPES)),
    ("skewed", "plain", 1),
    ("skewed", "two-sided", 0.7),
]


@pytest.fixture(scope="module", params=CASES, ids=str)
def case(request):
    """One fit for both tests: the outcome's shape, the true correlation, and the result."""
    shape, design, c = request.param
    return shape, c, gains(shape, design, 200_000, c)


def test_the_bounds_are_nearly_sharp(case):
    shape, c, found = case
    table = found.bounds(0.999)
    truth = worlds.truth_for(shape, c, table)
    assert_allclose((table.high - table.low) / (truth.high - truth.low), 1.025, atol=0.075)
    assert (table.lower <= truth.low + 1e-9).all() and (truth.high <= table.upper + 1e-9).all()


def test_the_true_correlation_gives_the_true_effects(case):
    shape, c, found = case
    table, sd = found.at(c), worlds.y0_sd(shape)
    assert_allclose(table.estimate, worlds.truth_for(shape, c, table).effect, atol=0.05 * sd)
    assert table.share @ table.estimate == pytest.approx(found.average.estimate, abs=0.003 * sd)
