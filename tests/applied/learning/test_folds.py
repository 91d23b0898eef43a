import numpy as np
import pandas as pd
from hypothesis import given
from numpy.testing import assert_array_equal

from hte.applied.data.checked import Column, Sampling
from hte.applied.learning.cross_fitting import Folds

from ...helpers import rngs


def deal(psus, first_arm, columns=(), y=None, seed=0):
    y = np.arange(len(psus), dtype=float) if y is None else y
    return Folds(columns, y, first_arm, first_arm, Sampling(), psus, seed)


def category(codes):
    return Column("c", codes.astype(float), levels=tuple(map(str, np.unique(codes))))


@given(rngs)
def test_folds_keep_units_whole_and_have_equally_many_of_each_arm(rng):
    units = rng.permutation(np.repeat(np.arange(40), rng.integers(1, 30, size=40)))
    pairs = np.unique([units, deal(units, units < 10).codes], axis=1)
    assert pairs.shape[1] == 40 and np.bincount(pairs[1]).tolist() == [8] * 5
    assert np.bincount(pairs[1, :10]).tolist() == [2] * 5


def test_no_cluster_is_both_learned_from_and_validated_on_or_predicted():
    school = np.arange(400) // 10
    first_arm = school % 3 == 0
    folds = deal(school, first_arm)
    for split in folds.splits(first_arm):
        assert {*school[split.training]} == {*school} - {*school[split.predicted]}
        assert {*split.validation} == {*split.predicted}
    for split in folds.one_way_splits(~first_arm):
        used = folds.codes[split.training], folds.codes[split.validation], [split.fold]
        assert sorted(fold for each in used for fold in {*each}) == [0, 1, 2, 3, 4]


def test_clusters_are_split_only_if_a_covariate_names_them_and_they_hold_both_arms():
    rows = np.arange(200)
    school, district, within, between = rows // 10, rows // 50, rows % 2 == 0, rows < 100

    def are_split(first_arm, named):
        codes = pd.Series(deal(school, first_arm, [category(named)]).codes)
        return codes.groupby(school).nunique().max() > 1

    assert are_split(within, school)
    assert not are_split(within, district) and not are_split(between, school)


@given(rngs)
def test_tied_rows_come_in_one_order_however_they_are_listed(rng):
    table = rng.integers(2, size=(300, 4)).astype(float)

    def in_order(rows, step, seed=0):
        arm, y, a, b = rows.T
        columns = [Column("a", a), Column("b", b)][::step]
        folds = deal(np.arange(300), arm == 1, columns, y, seed)
        return np.column_stack([rows, folds.codes])[folds.order]

    assert_array_equal(in_order(table, 1), in_order(rng.permutation(table), -1))
    assert (in_order(table, 1) != in_order(table, 1, seed=1)).any()
