import numpy as np
from hypothesis import given

from hte import basis
from hte.applied.descriptive import count_distinct, trimmed_range, winsorised_box

from ..helpers import rngs


@given(rngs)
def test_trimmed_range_and_distinct_count_match_sorting(rng):
    values = np.sort(rng.integers(0, rng.integers(1, 30), size=501) * 1.0)
    assert trimmed_range(rng.permutation(values), 0.1) == (values[50], values[450])
    assert count_distinct(values, 11) == min(len(set(values)), 11)


def test_box_ignores_an_outlier_and_survives_a_mass_point():
    values = np.concatenate([np.zeros(950), np.arange(1.0, 50), [1e9]])
    assert winsorised_box(values) == basis.Box(0, 45 + 1.5 * 40)
