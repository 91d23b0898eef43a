"""No result turns on the last bit of a float.

Another processor changes the last digits of every sum. Nudging the inputs does the same on any.
"""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal

import hte
from hte.applied.rounding import merge_ties
from hte.mechanism import solve_moments

from ..helpers import rngs, slow_except
from . import worlds

EPSILON = np.finfo(float).eps


def nudged(values, rng):
    """Each number moved by up to three units in its last place, each row on its own."""
    if isinstance(values, pd.DataFrame):
        floats = values.select_dtypes(float)
        return values.assign(**{name: nudged(floats[name], rng) for name in floats})
    return values * (1 + EPSILON * rng.integers(-3, 4, size=np.shape(values)))


def report(entry, frame, roles):
    """The numbers and the text that a user sees."""
    with warnings.catch_warnings(action="ignore", category=hte.FitWarning):
        result = entry(frame, **roles)
        if entry is hte.who_gains:
            tables = [result.tidy([-1, 0.5, 1], full=True), result.curve(result.bounds().y0_to, 1)]
        else:
            sweep = result.sensitivity()
            tables = [result.tidy(), sweep.table.astype({"allowed": float}), sweep.hte]
        numbers = [pd.DataFrame(table).select_dtypes(float).to_numpy().ravel() for table in tables]
        return np.concatenate(numbers), result.summary()


def assert_nudges_change_nothing(entry, frame, roles):
    numbers, text = report(entry, frame, roles)
    rng = np.random.default_rng(0)
    moved = {k: nudged(v, rng) if isinstance(v, pd.DataFrame) else v for k, v in roles.items()}
    other_numbers, other_text = report(entry, nudged(frame, rng), moved)
    assert_allclose(other_numbers, numbers, atol=1e-8)
    assert other_text == text


def ratings(n):
    """A small trial with equal arms, in which every column has few values, so that ties abound."""
    rng = np.random.default_rng(0)
    a, b, offered = rng.integers(2, size=n), rng.integers(1, 4, size=n), np.arange(n) % 2 == 0
    z = offered & (rng.random(n) < 0.6)
    points = np.clip(np.round(a + b + rng.normal(size=n) + 0.5 * z), 0, 4)
    return pd.DataFrame(
        {
            "y": 0.1 * points,
            "z": z,
            "offered": offered,
            "crossed": np.where(rng.random(n) < 0.6, offered, rng.random(n) < 0.5),
            "a": 0.3 * a,
            "b": 0.7 * b,
            "site": np.tile(list("ppqqrrss"), n // 8),
            "v": rng.normal(size=n),
            "one": 1.0,
            "w": 0.1 * rng.integers(1, 4, size=n),
            "school": rng.integers(40, size=n),
        }
    )


DESIGNS = {
    "plain": (hte.who_gains, {"treatment": "offered", "weights": "one"}),
    "stated cuts and limits": (
        hte.who_gains,
        {"treatment": "offered", "groups": [0.1, 0.3], "support": (0, 0.4)},
    ),
    "two-sided": (hte.who_gains, {"treatment": "crossed", "arm": "offered", "weights": "one"}),
    "clusters": (hte.who_gains, {"arm": "offered", "clusters": "school", "weights": "w"}),
    "everyone": (hte.who_gains, {"arm": "offered", "population": "everyone", "weights": "one"}),
    "fit": (hte.fit, {"arm": "offered", "mechanism_y0": 1, "strata": "site", "weights": "one"}),
}


@pytest.mark.parametrize("covariates", slow_except([[], ["a", "b"], ["site", "v"]], []), ids=str)
@pytest.mark.parametrize("design", DESIGNS)
def test_discrete_data(design, covariates):
    entry, roles = DESIGNS[design]
    roles = {"outcome": "y", "treatment": "z", "covariates": covariates, **roles}
    assert_nudges_change_nothing(entry, ratings(200), roles)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "design", "options"),
    [
        ("constant", "plain", {}),
        ("skewed", "two-sided", {}),
        ("zero-heavy", "reference", {}),
        ("count", "reference", {"population": "everyone"}),
    ],
)
def test_continuous_covariates(shape, design, options):
    frame, roles = worlds.experiment(shape, design, 1200, 0.7, np.random.default_rng(0))
    assert_nudges_change_nothing(hte.who_gains, frame, {**roles, **options})


@given(rngs)
def test_a_lead_of_exactly_zero_is_no_lead(rng):
    """Both arms are 0/1 with the same share, so under rank invariance nobody's outcome moves."""
    frame = pd.DataFrame({"y": np.tile([0.1, 0.7], 40), "z": np.arange(80) < 40, "w": 1.0})
    gains = hte.who_gains(nudged(frame, rng), "y", "z", weights="w")
    assert gains.at(1).estimate.tolist() == [0, 0]
    assert gains.breakdown().verdict.startswith("holds up to 0.99")


@given(rngs)
def test_a_group_whose_weights_cancel_is_empty(rng):
    """Each arm has ten untreated rows at the top, so no complier would have been there."""
    offered = np.arange(200) < 100
    z = np.arange(200) < 60
    y = np.where(np.arange(200) % 100 >= 90, 1.0, 0.0) + z
    frame = pd.DataFrame({"y": y, "z": z, "offered": offered, "w": 1.0})
    with pytest.warns(hte.FitWarning, match=r"group\(s\) \[1\]"):
        gains = hte.who_gains(nudged(frame, rng), "y", "z", arm="offered", weights="w")
    assert gains.bounds().share[1] == 0 and np.isnan(gains.at(1).estimate[1])


@given(rngs)
def test_a_target_at_the_edge_of_the_controls_reach_is_out_of_reach(rng):
    """The controls alone make up the mean, so all the treated would have to be at the least."""
    terms = np.array([[0.1], [0.1], [0.7]])
    with pytest.raises(hte.EstimationError, match="no solution"):
        solve_moments(terms, nudged(np.array([1.2 / 6]), rng), n=6)


@given(rngs)
def test_values_that_differ_by_rounding_become_one_and_others_are_left_alone(rng):
    before, after = rng.integers(600, 620, size=(2, 5000))
    change = after / 10 - before / 10
    merged = merge_ties(change)
    assert len(np.unique(change)) > len(np.unique(merged)) == len(np.unique(after - before))
    assert_allclose(merged, change, rtol=1e-12)
    far_from_zero = 1e13 + rng.integers(5, size=100)
    for column in (far_from_zero, np.append(rng.integers(5, size=100), 1e20), rng.normal(size=99)):
        assert_array_equal(merge_ties(column), column)


def test_what_is_left_of_a_zero_is_zero():
    assert merge_ties(np.array([0, 0.1 + 0.2 - 0.3, 0.3 - 0.2 - 0.1, 1, 1])).tolist() == [
        0,
        0,
        0,
        1,
        1,
    ]
    assert merge_ties(np.array([0, 0.1 + 0.2 - 0.3, 1, 2])).tolist() == [0, 0, 1, 2]
    tiny_units = np.array([0, 1e-20, 1e-20, 3e-20])
    assert_array_equal(merge_ties(tiny_units), tiny_units)


def test_a_reference_may_hold_y0_twice_up_to_rounding():
    frame = ratings(200)
    sample, others = frame[frame.offered], frame.loc[~frame.offered, ["y"]]
    twice = others.assign(y0=nudged(others.y, np.random.default_rng(0)))
    atts = [hte.fit(sample, "y", "z", reference=r, mechanism_y0=1).att for r in (others, twice)]
    assert atts[0] == pytest.approx(atts[1])


def test_an_offset_does_not_turn_an_effect_into_rounding_error():
    rng = np.random.default_rng(0)
    z = np.arange(4000) % 2 == 0
    y = rng.normal(size=4000) + z
    assert hte.who_gains(pd.DataFrame({"y": y + 1e12, "z": z}), "y", "z").average.estimate > 0.9
