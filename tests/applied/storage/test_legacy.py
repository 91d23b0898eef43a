"""What earlier releases let people store still opens.

The pickles beside this file are never regenerated: a change that breaks one needs a migration.
"""

import pickle
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hte

from ...helpers import RAW, figures, replicate_once, run_python, slow_except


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
            return replicate_once(RAW.sample(complete=True), [25], thing)[0]
        case "PaperDesign" | "ShadowDesign":
            return [*thing.truth, *thing.sample(3).y]
        case "Box":
            return thing.to_unit([0.5])
        case "Sieve":
            score, chosen = hte.applied.choose(thing, 1.0, 30)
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


def moves(gains, then):
    """How far a Gains's figures have moved, as shares of the widths of their stored intervals.

    Returns the move in the average effect, the largest in an estimate or a bound, and the largest
    in the end of an interval.
    """
    now = gains.tidy([0.5]).select_dtypes(float)
    old = pd.DataFrame(np.reshape(then[: now.size], now.shape), now.index, now.columns)
    assert now.isna().equals(old.isna())
    assert_allclose(now[["y0_from", "y0_to"]], old[["y0_from", "y0_to"]])
    moved = (now - old).abs().div(old.upper - old.lower, axis=0).fillna(0)
    figures, ends = moved[["estimate", "low", "high"]], moved[["lower", "upper"]]
    return moved.estimate["average"], figures.max(axis=None), ends.max(axis=None)


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("1-flat", 20),  # one of each kind of thing
        ("1-folders", 20),
        ("2", 8),
        ("3", 8),
        ("4", 5),
        ("5", 4),
        ("6", 3),
        ("7", 3),
        ("8", 4),
        ("9", 2),
        ("9-default-fits", 4),
        ("9-kernel", 1),
        ("10", 4),
        ("11", 1),
    ],
)
def test_a_file_of_every_format_keeps_its_numbers(name, count):
    """A Gains stores no group's figures, so those of an old format follow today's formulas."""
    stored = load(f"format-{name}.pickle")
    assert len(stored) == count
    for thing, expected, *_ in stored:
        if isinstance(thing, hte.Gains) and name not in ("9", "10", "11"):
            average, figures, ends = moves(thing, expected)
            # Files 3 and 6 hold rare groups, whose old intervals were too short. File 4 holds a
            # bound that put a mean of y1 below the least seen.
            assert average < 1e-6 and figures < (0.04 if name == "4" else 0.016)
            assert ends < {"3": 0.2, "6": 0.51}.get(name, 0.1)
        else:
            assert_allclose(numbers(thing), expected, atol=1e-5, err_msg=type(thing).__name__)


def test_format_2_keeps_its_design_and_its_limits():
    result = load("format-2.pickle")[0][0]
    assert "Clusters" in result.summary() and result.limits == (1, 5)


def test_a_stored_kernel_fit_keeps_its_summary_and_is_not_refitted_by_another_method():
    ((result, _, summary),) = load("format-9-kernel.pickle")
    for copy in (result, pickle.loads(pickle.dumps(result))):
        figures = [line for line in summary.splitlines() if re.match(r"  \S.*\s{3}", line)]
        assert len(figures) > 15 and set(figures) <= set(copy.summary().splitlines())
        with pytest.raises(hte.InputError, match=r"hte\.estimate"):
            copy.bootstrap(5)


def test_a_stored_result_keeps_its_seed():
    assert [thing._nuisances.seed for thing, _ in load("format-6.pickle")] == [7, 7, 7]


def test_format_9_matches_a_column_to_its_rows_and_older_results_say_that_they_cannot():
    gains, _, sites, table = load("format-9.pickle")[0]
    found = gains.by(pd.Series(sites, np.arange(300)[::-1]))
    assert_allclose(found.iloc[:, :3], table[:, :3], atol=1e-6)
    assert_allclose(found, table, atol=0.014)  # Two groups have under 30 degrees of freedom.
    with pytest.raises(hte.InputError, match="before format 9"):
        load("format-7.pickle")[0][0].by(sites)


def test_format_11_keeps_the_frames_index_and_the_covariates_forms():
    ((gains, _),) = load("format-11.pickle")
    assert gains.rows().index.names == ["ward", "bed"] and gains.rows().index[0] == ("w9", 299)
    assert gains._forms["plan"].tolist() == [1, 10, 2] and gains._forms["visits"].dtype == "int64"


def test_format_7_says_who_is_in_each_group_and_older_results_say_that_they_cannot():
    for gains, _, table, rows in load("format-7.pickle")[:2]:
        assert_allclose(gains.by_prediction(), table, atol=1e-6)
        assert_allclose(gains.predictions().reset_index(), rows, atol=1e-6)
    with pytest.raises(hte.InputError, match="before format 7"):
        load("format-6.pickle")[0][0].predictions()


@pytest.mark.usefixtures("two_splits")
def test_format_5_keeps_its_predicted_groups_and_older_results_gain_them():
    for gains, _, expected in load("format-5.pickle")[:3]:
        # The first two columns are each group's approximate range of predictions.
        table, expected = gains.by_prediction().iloc[:, 2:], np.asarray(expected)[:, 2:]
        assert_allclose(table[["share", "estimate"]], expected[:, :2], atol=1e-6)
        if gains._data.limits.discrete:  # A group with few events has a wider interval now.
            assert (table.std_error >= expected[:, 2]).all()
        else:
            assert_allclose(table, expected, atol=1e-6)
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
        assert_allclose(replicate_once(complete, (10, 50), reading)[0], ates, atol=1e-7)
        mapped = replace(reading, map_y1=True)
        assert np.abs(replicate_once(complete, (10, 50), mapped)[0] - ates).max() > 1e-3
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
