import pickle
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import joblib
import numpy as np
import pytest
import threadpoolctl
from dask.distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal

import hte
from hte.parallel import repeat
from hte.replication import estimate_once

from . import oracles
from .helpers import RAW, fit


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


@pytest.mark.parametrize("seed", range(4))
def test_one_replication_matches_the_dense_form(seed):
    complete, bounds = hte.PaperDesign().sample(seed=seed, complete=True), (10, 15, 25, 50)
    assert_allclose(
        estimate_once(complete, bounds)[0], oracles.paper_estimate(complete, bounds), atol=5e-4
    )


def test_a_reading_stored_without_map_y1_keeps_its_meaning():
    """The file holds readings in format 1, each with the ATEs it gave. It is never regenerated."""
    stored = pickle.loads((Path(__file__).parent / "data/format-1-readings.pickle").read_bytes())
    complete = hte.PaperDesign().sample(seed=0, complete=True)
    assert stored[0][0] == hte.Reading(map_y1=False) != hte.Reading()
    for reading, ates in stored:
        assert_allclose(estimate_once(complete, (10, 50), reading)[0], ates, atol=1e-7)
        mapped = replace(reading, map_y1=True)
        assert np.abs(estimate_once(complete, (10, 50), mapped)[0] - ates).max() > 1e-3
        assert pickle.loads(pickle.dumps([reading, mapped])) == [reading, mapped]


def test_mapping_y1_frees_the_bound_from_its_units():
    complete = hte.PaperDesign().sample(complete=True)
    in_cents = complete.assign(y1=100 * complete.y1 + 7)
    assert_allclose(estimate_once(in_cents, [25])[1], 100 * estimate_once(complete, [25])[1] + 7)
    with pytest.raises(hte.EstimationError, match="y1 is constant"):
        estimate_once(complete.assign(y1=1.0), [25])


def test_only_an_observable_reading_runs_on_observed_columns():
    complete = hte.PaperDesign().sample(complete=True)
    observed, reading = complete[["x", "z", "y"]], hte.Reading(moments="population")
    assert_array_equal(*(estimate_once(f, [25], reading)[1] for f in (observed, complete)))
    for peeking in (hte.Reading(), replace(reading, box="minmax")):
        with pytest.raises(hte.InputError, match=r"lacks the columns \['y0', 'y1'\]"):
            estimate_once(observed, [25], peeking)


def test_table():
    table = hte.replicate(5, bounds=(25, 10), seed=5).table
    assert (list(table.index), list(table)) == ([25, 10], ["mean", "sd"])
    streams = map(np.random.default_rng, np.random.SeedSequence(5).spawn(5))
    samples = [hte.PaperDesign().sample(seed=rng, complete=True) for rng in streams]
    ates = np.array([oracles.paper_estimate(complete, (25, 10)) for complete in samples])
    assert_allclose(table.T, [ates.mean(axis=0), ates.std(axis=0, ddof=1)], atol=5e-4)


def test_failed_replications_are_counted():
    with pytest.warns(hte.FitWarning, match=r"\d+ of 60 replications failed"):
        study = hte.replicate(60, n=60, reading=hte.Reading(design="raw", moments="population"))
    assert len(study.failures) + len(study.ates) == 60


@pytest.mark.parametrize(
    "options",
    [
        {"replications": 1},
        {"bounds": 25},
        {"bounds": (10, -1)},
        {"bounds": ()},
        {"seed": None},
        {"n_jobs": 0},
        {"rho": 2},
        {"reading": "raw"},
    ],
)
def test_bad_arguments(options):
    with pytest.raises(hte.InputError, match=next(iter(options)).rstrip("s")):
        hte.replicate(**options)


def test_same_numbers_for_any_number_of_workers(frame):
    result = fit(frame)
    assert_array_equal(hte.replicate(60, n_jobs=2).curves, hte.replicate(60).curves)
    assert result.bootstrap(30, n_jobs=2).draws.equals(result.bootstrap(30).draws)
    assert not result.bootstrap(30, seed=1).draws.equals(result.bootstrap(30).draws)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_tasks_get_one_blas_thread(n_jobs):
    def threads(rng):
        return max(pool["num_threads"] for pool in threadpoolctl.threadpool_info())

    assert set(repeat(threads, 50, n_jobs=n_jobs)[0]) == {1}


def test_dask_cluster_gives_the_same_numbers():
    result = fit(RAW.sample(1000))
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with (
        LocalCluster(**options, dashboard_address="127.0.0.1:0") as cluster,
        Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        study, draws = hte.replicate(60, n_jobs=-1), result.bootstrap(30, n_jobs=-1).draws
        assert any(client.run(lambda: "hte.replication" in sys.modules).values())
    assert_array_equal(study.ates, hte.replicate(60).ates)
    assert draws.equals(result.bootstrap(30).draws)


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_is_shown_only_to_a_person(terminal, capsys, monkeypatch):
    monkeypatch.setattr(hte.parallel, "PROGRESS_DELAY", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    repeat(np.random.Generator.random, 30)
    assert ("/30" in capsys.readouterr().err) == terminal


def test_import_is_light():
    code = "import sys, hte; print({'cvxpy', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
