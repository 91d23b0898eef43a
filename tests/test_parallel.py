import os
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import joblib
import numpy as np
import pytest
import threadpoolctl
from dask.distributed import Client, LocalCluster
from numpy.testing import assert_array_equal

import hte
from hte.parallel import repeat

from .applied import confounded
from .helpers import RAW, fit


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


def test_who_gains_shows_progress_through_its_folds_rows_groups_and_dealings(capsys, monkeypatch):
    monkeypatch.setattr(hte.parallel, "PROGRESS_DELAY", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    frame, roles = confounded.study("steps", np.random.default_rng(0), 3000)
    hte.who_gains(frame, **roles, groups=8).summary()
    shown = capsys.readouterr().err
    assert all(f" 0/{steps} " in shown for steps in (5, 3, 7, 20))


def process(folder, deadline, rng):
    """Sign in, and wait for a second worker to do so, lest the first take every task."""
    (folder / str(os.getpid())).touch()
    while len(list(folder.iterdir())) < 2 and time.time() < deadline:
        time.sleep(0.01)
    return os.getpid(), rng.random()


@pytest.mark.parametrize("backend", ["loky", "multiprocessing"])
def test_a_short_run_uses_every_worker(backend, tmp_path):
    task = partial(process, tmp_path, time.time() + 60)
    with joblib.parallel_config(backend=backend):
        processes, numbers = zip(*repeat(task, 25, n_jobs=2)[0], strict=True)
    assert len(set(processes)) == 2 and list(numbers) == repeat(np.random.Generator.random, 25)[0]


def test_fits_in_several_threads_leave_no_global_state_changed(frame):
    steps, roles = confounded.study("steps", np.random.default_rng(0), 800)
    calls = [lambda: fit(frame).bootstrap(4), lambda: fit(frame).envelope([0])] * 6
    calls += [lambda: hte.who_gains(steps, **roles)] * 4
    for call in calls[:2] + calls[-1:]:  # Importing a library may add filters of its own.
        call()
    with threadpoolctl.threadpool_limits(2):
        before = list(warnings.filters), threadpoolctl.threadpool_info()
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(lambda call: call(), calls))
        assert (warnings.filters, threadpoolctl.threadpool_info()) == before
