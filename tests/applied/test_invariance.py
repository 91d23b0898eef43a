"""The same study, written down another way, gives the same answer.

Every case has a step that a linear model misses, so that boosting is among the things tested.
"""

from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import hte

from ..helpers import slow_except

pytestmark = pytest.mark.filterwarnings("ignore::hte.FitWarning")
N = 1200
COVARIATES = ["age", "flag", "rating", "region"]
BLOCKS = {"strata": "block"}
CASES = {  # the entry point, the source of y0, the outcome, and more arguments
    "plain": ("who_gains", None, "number", {}),
    "plain, the treated": ("who_gains", None, "number", {"population": "treated", "weights": "w"}),
    "plain, all discrete": ("who_gains", None, "rating", {"clusters": "school"}),
    "plain, 0/1 in blocks": ("who_gains", None, "0/1", BLOCKS),
    "clusters assigned": ("who_gains", "schools", "number", {"clusters": "school"}),
    "two-sided": ("who_gains", "two-sided", "rating", {"weights": "w", **BLOCKS}),
    "everyone": ("who_gains", "arm", "number", {"population": "everyone"}),
    "reference frame": ("who_gains", "frame", "number", {"clusters": "school"}),
    "reference sample": ("who_gains", "sample", "rating", {}),
    "fit, arm": ("fit", "arm", "number", {"weights": "w", "clusters": "school"}),
    "fit, arm, discrete": ("fit", "arm", "rating", BLOCKS),
    "fit, reference frame": ("fit", "frame", "number", {"slope": 0.5}),
}


def study(source, outcome):
    rng = np.random.default_rng(0)
    age = rng.uniform(20, 90, N) if outcome == "number" else 10.0 * rng.integers(2, 10, N)
    school = rng.integers(60, size=N)
    frame = pd.DataFrame(
        {
            "age": age,
            "flag": rng.integers(2, size=N),
            "rating": rng.integers(1, 4, size=N),
            "region": [f"r{k}" for k in rng.permutation(N) % 3],  # levels of equal size
            "school": school,
            "block": rng.permutation(N) % 12,
            "w": rng.integers(1, 4, size=N),
        }
    )
    step = 1.0 * ((age > 35) & (age < 65))
    y0 = 2.5 * step + 0.4 * frame.flag + 0.3 * (frame.region == "r1") + rng.normal(size=N)
    offered = school % 2 == 0 if source == "schools" else rng.random(N) < expit(1.4 * step - 0.6)
    z = offered.copy()
    if source not in (None, "schools"):
        z &= rng.random(N) < expit(0.5 - 0.15 * y0.to_numpy())
    if source == "two-sided":
        z = (offered & (rng.random(N) < 0.8)) | (rng.random(N) < 0.1)
    y = {"number": y0 + z, "rating": np.clip(np.round(y0 + z), -1, 5), "0/1": 1.0 * (y0 + z > 2)}
    return frame.assign(offered=offered, z=z, y=y[outcome])


def answer(case, frame, covariates=COVARIATES, convert=lambda table: table, seed=0):
    """Every effect and interval, in the outcome's units; and the result."""
    entry, source, _, options = CASES[case]
    options = {**options, "seed": seed}
    if source in ("arm", "two-sided"):
        options["arm"] = "offered"
    if source in ("frame", "sample"):
        others, frame = frame[~frame.offered], frame[frame.offered]
        options["reference"] = convert(others) if source == "frame" else others.y
    result = getattr(hte, entry)(convert(frame), "y", "z", covariates, **options)
    table = result.tidy([0.6], full=True) if entry == "who_gains" else result.tidy()
    effects = table.filter(["estimate", "std_error", "low", "high", "lower", "upper"])
    return effects.to_numpy(dtype=float), result


@cache
def as_written(case):
    frame = study(*CASES[case][1:3])
    return frame, *answer(case, frame)


def rewritten(frame, rng):
    """Other units, origins and labels; and the outcome's change of scale."""
    scale = 10 ** rng.uniform(-3, 3)
    changes = {"y": scale * (frame.y - rng.uniform(0, 10_000)), "w": frame.w / 1}
    for name in ("age", "flag", "rating"):
        factor = rng.choice([-1, 1]) * 10 ** rng.uniform(-3, 3)
        changes[name] = factor * (frame[name] + rng.uniform(-1000, 1000))
    for name in ("region", "school", "block"):
        codes, levels = pd.factorize(frame[name])
        changes[name] = np.array([f"id-{k}" for k in rng.permutation(len(levels))])[codes]
    return frame.assign(**changes), scale


def as_polars(table):
    return pl.DataFrame(table.to_dict("list"))


def as_arrow(table):
    return pa.table(table.to_dict("list"))


@pytest.mark.parametrize("case", slow_except(CASES, "plain", "fit, arm", "fit, arm, discrete"))
def test_order_and_library_change_nothing(case):
    number = list(CASES).index(case)
    rng = np.random.default_rng(number)
    frame, expected, _ = as_written(case)
    convert = (as_polars, as_arrow, pd.DataFrame)[number % 3]
    shuffled = frame.iloc[rng.permutation(N), ::-1]
    found, _ = answer(case, shuffled, rng.permutation(COVARIATES).tolist(), convert)
    assert_allclose(found, expected, atol=2e-6)


def average(result):
    return result.average if isinstance(result, hte.Gains) else result.tidy().loc["att"]


@pytest.mark.slow
@pytest.mark.parametrize("case", ["plain", "fit, arm"])
def test_another_seed_or_other_units_and_labels_move_the_average_by_less_than_its_error(case):
    frame, _, result = as_written(case)
    estimate, error = average(result)[["estimate", "std_error"]]
    other, scale = rewritten(frame, np.random.default_rng(0))
    assert abs(average(answer(case, other)[1]).estimate / scale - estimate) < error
    assert 1e-6 < abs(average(answer(case, frame, seed=1)[1]).estimate - estimate) < error


@pytest.mark.parametrize(
    "case", slow_except(["plain", "plain, all discrete", "two-sided", "fit, arm"], "plain")
)
def test_those_cases_do_use_boosting(case):
    assert "gradient boosting" in as_written(case)[2].summary()


@pytest.mark.usefixtures("unlearned")
def test_labels_do_not_choose_which_of_two_equal_levels_a_rare_one_joins():
    rng = np.random.default_rng(0)
    site = np.repeat([0, 1, 2], [300, 300, 4])
    z = np.append(np.tile([0, 1, 0], 100), [*np.tile([0, 1], 150), 1, 1, 1, 1])
    frame = pd.DataFrame({"z": z, "y": site + z + rng.normal(size=len(z))})
    first, second = (
        hte.who_gains(frame.assign(site=np.array(names)[site]), "y", "z", "site").average.estimate
        for names in (["a", "b", "c"], ["b", "a", "c"])
    )
    assert_allclose(first, second, atol=1e-6)
