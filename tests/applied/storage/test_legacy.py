"""What earlier releases let people store still opens.

The pickles beside this file are never regenerated: a change that breaks one needs a migration.
"""

import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hte
from hte.applied.rounding import exceeds
from hte.replication import estimate_once

from ...helpers import RAW, figures, run_python, slow_except


def load(name):
    return pickle.loads((Path(__file__).parent / name).read_bytes())


def numbers(thing):
    """What a stored thing says when it is used. A result is refitted from its own data too."""
    match type(thing).__name__:
        case "Result" if thing.assumption is None:
            return [thing.att, *thing.ate_range(), *thing.envelope([0]).table.iloc[0]]
        case "Result":
            y0 = np.linspace(*thing.support, 5)[1:-1]
            refits = thing.sensitivity([0.5]).ates
            return [*figures(thing, y0), *thing.mechanism, *thing.odds[:5], *refits]
        case "Gains":
            table = thing.tidy([0.5]).select_dtypes(float).to_numpy()
            return [*table.ravel(), *thing.curve(thing.bounds().y0_to, 1), *thing.limits]
        case "Summary":
            return [len(thing), len(thing._repr_html_())]
        case "Bootstrap":
            return [*thing.conf_int().lower, *thing.band(uniform=True).upper]
        case "Sensitivity" | "Envelope" | "Replication":
            return thing.table.select_dtypes(float).to_numpy().ravel()
        case "Reading":
            return estimate_once(RAW.sample(complete=True), [25], thing)[0]
        case "PaperDesign" | "ShadowDesign":
            return [*thing.truth, *thing.sample(3).y]
        case "Box":
            return thing.to_unit([0.5])
        case "Sieve":
            score, chosen = thing.choose(1.0, 30)
            return [score, *chosen.coefficients, *thing.solve(0.3).coefficients]
        case "Solution":
            return [*thing.coefficients, thing.norm, thing.multiplier]
        case "Curve":
            return thing([-1, 0.5, 3])
        case "Mechanism":
            return [thing.intercept, *thing.coefficients, *thing.odds]
        case "InputError" | "EstimationError" | "FitWarning":
            return [ord(str(thing))]
    raise TypeError(thing)


@pytest.mark.parametrize("layout", ["flat", "folders"])
def test_everything_stored_gives_the_numbers_it_gave(layout):
    """One of each kind of thing, with its numbers. "flat" was written by commit ac9b86c."""
    stored = load(f"format-1-{layout}.pickle")
    assert len(stored) == 20
    for thing, expected in stored:
        assert_allclose(numbers(thing), expected, atol=1e-6, err_msg=type(thing).__name__)


def test_results_stored_in_format_2_give_the_numbers_they_gave(monkeypatch):
    """Fits with a design and limits, what hangs on them, and the results of who_gains.

    In a few rows P(y1 > t | x) is exactly a group's share, and two quantiles are equally good for
    its bound. Rounding error chose between them when the file was written. So a number may be off
    by as much as taking the other quantile moves it, which for most numbers is not at all.
    """
    stored = load("format-2.pickle")
    assert len(stored) == 8
    found = [np.array(numbers(thing)) for thing, _ in stored]
    monkeypatch.setattr(
        "hte.applied.gains.bounds.exceeds", lambda a, b, scale: ~exceeds(b, a, scale)
    )
    for ours, (thing, expected) in zip(found, load("format-2.pickle"), strict=True):
        from_ties = np.abs(np.nan_to_num(numbers(thing)) - np.nan_to_num(ours))
        assert from_ties.max() < 0.005 and np.count_nonzero(from_ties > 1e-9) <= 6
        assert np.isclose(ours, expected, 0, 1e-6 + from_ties, equal_nan=True).all(), thing
    assert "Clusters" in stored[0][0].summary() and stored[0][0].limits == (1, 5)


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("format-3", 8),
        ("format-5", 4),
        ("format-6", 3),
        ("format-7", 3),
        ("format-8", 4),
        ("format-9", 2),
        ("format-9-default-fits", 4),
        ("format-10", 4),
    ],
)
def test_results_stored_in_later_formats_give_the_numbers_they_gave(name, count):
    stored = load(f"{name}.pickle")
    assert len(stored) == count
    for thing, expected, *_ in stored:
        assert_allclose(numbers(thing), expected, atol=1e-6, err_msg=type(thing).__name__)


def test_format_4_gives_the_numbers_it_gave_but_for_two_that_were_impossible():
    """An interval's end and a bound, for everyone, had put a mean of y1 below the least seen."""
    stored = load("format-4.pickle")
    now = np.concatenate([numbers(thing) for thing, _ in stored])
    then = np.concatenate([expected for _, expected in stored])
    moved = ~np.isclose(now, then, atol=1e-6, equal_nan=True)
    assert len(stored) == 5
    assert_allclose(now[moved] - then[moved], [0.129, 0.298], atol=1e-3)


def test_a_stored_result_keeps_its_seed():
    assert [thing._nuisances.seed for thing, _ in load("format-6.pickle")] == [7, 7, 7]


def test_format_9_matches_a_column_to_its_rows_and_older_results_say_that_they_cannot():
    gains, _, sites, table = load("format-9.pickle")[0]
    assert_allclose(gains.by(pd.Series(sites, np.arange(300)[::-1])), table, atol=1e-6)
    with pytest.raises(hte.InputError, match="before format 9"):
        load("format-7.pickle")[0][0].by(sites)


def test_format_7_says_who_is_in_each_group_and_older_results_say_that_they_cannot():
    for gains, _, table, rows in load("format-7.pickle")[:2]:
        assert_allclose(gains.by_prediction(), table, atol=1e-6)
        assert_allclose(gains.predictions().reset_index(), rows, atol=1e-6)
    with pytest.raises(hte.InputError, match="before format 7"):
        load("format-6.pickle")[0][0].predictions()


@pytest.mark.usefixtures("two_splits")
def test_format_5_keeps_its_predicted_groups_and_older_results_gain_them():
    for gains, _, expected in load("format-5.pickle")[:3]:
        assert_allclose(gains.by_prediction(), expected, atol=1e-6)
    for gains, _ in load("format-4.pickle")[:3]:
        assert gains.by_prediction().share.sum() == pytest.approx(1)
    for name in ("format-2", "format-3"):
        summaries = [g.summary() for g, _ in load(f"{name}.pickle") if isinstance(g, hte.Gains)]
        assert any("Outcome, for predicted y0" in summary for summary in summaries)


@pytest.mark.usefixtures("two_splits")
@pytest.mark.parametrize("name", ["format-1-flat", "format-1-folders", "format-2", "format-3"])
def test_an_old_result_can_be_stored_again(name):
    for thing, _ in load(f"{name}.pickle"):
        assert_allclose(numbers(pickle.loads(pickle.dumps(thing))), numbers(thing), atol=1e-12)


def test_a_result_in_format_1_gains_what_format_2_added():
    stored = load("format-1.pickle")
    result, bootstrap = stored["result"], stored["bootstrap"]
    assert result.limits == (0, np.inf) and not result.balance().empty
    error = result.tidy().std_error.att
    assert result.bootstrap(100).att_draws.std() == pytest.approx(error, rel=0.25)
    assert_allclose(bootstrap.att_draws, bootstrap.draws.att)
    assert "Other curves fit as well" in repr(bootstrap) and bootstrap.plot().lines
    again = pickle.loads(pickle.dumps(result))
    assert again.summary() == result.summary() and again.ate_range() == result.ate_range()


def test_results_stored_in_format_1_still_open():
    stored = load("format-1.pickle")
    result = stored["result"]
    assert_allclose(figures(result, [1, 3]), stored["figures"])
    assert "site=" in result.summary() and result.bootstrap(3).failed == 0
    assert_allclose(stored["bootstrap"].conf_int(), stored["conf_int"])
    assert stored["sensitivity"].table.shape[1] == 4 and stored["envelope"].table.shape == (2, 2)
    assert list(stored["replication"].table.index) == [25]


def test_a_reading_stored_without_map_y1_keeps_its_meaning():
    """The file holds readings in format 1, each with the ATEs it gave."""
    stored = load("format-1-readings.pickle")
    complete = hte.PaperDesign().sample(seed=0, complete=True)
    assert stored[0][0] == hte.Reading(map_y1=False) != hte.Reading()
    for reading, ates in stored:
        assert_allclose(estimate_once(complete, (10, 50), reading)[0], ates, atol=1e-7)
        mapped = replace(reading, map_y1=True)
        assert np.abs(estimate_once(complete, (10, 50), mapped)[0] - ates).max() > 1e-3
        assert pickle.loads(pickle.dumps([reading, mapped])) == [reading, mapped]


FILES = sorted(path.name for path in Path(__file__).parent.glob("*.pickle"))


@pytest.mark.parametrize("name", slow_except(FILES, "format-1.pickle", "format-1-readings.pickle"))
def test_a_file_can_be_a_programs_first_use_of_the_package(name):
    """A reading belongs to the paper, so its file must open rightly with nothing else loaded."""
    code = f"""
        import pickle, sys
        stored = pickle.load(open({str(Path(__file__).parent / name)!r}, "rb"))
        sys.stdout.write(pickle.dumps(stored).hex())
    """
    there, here = pickle.loads(bytes.fromhex(run_python(code))), load(name)
    if isinstance(here, dict):
        there, here = ([[stored["result"]]] for stored in (there, here))
    for (thing, *_), (expected, *_) in zip(there, here, strict=True):
        assert type(thing) is type(expected)
        if isinstance(thing, hte.Reading | hte.Result):
            assert_allclose(numbers(thing), numbers(expected), atol=1e-9)
