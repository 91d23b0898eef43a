import os
import sys
import time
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
from .helpers import RAW, fit, run_python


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


def test_who_gains_shows_progress_through_its_folds_rows_groups_and_repetitions(
    capsys, monkeypatch
):
    monkeypatch.setattr(hte.parallel, "PROGRESS_DELAY", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    frame, roles = confounded.study("steps", np.random.default_rng(0), 3000)
    hte.who_gains(frame, **roles, groups=8).summary()
    shown = capsys.readouterr().err
    assert all(f" 0/{steps} " in shown for steps in (5, 3, 7, 10))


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


def test_threads_leave_the_limits_as_they_were():
    """In a fresh process, with no outer limit that would hide a failure to restore one."""
    code = """
        import threading, joblib, numpy as np, threadpoolctl, hte
        from concurrent.futures import ThreadPoolExecutor
        from hte.parallel import one_thread

        def state():
            pools = threadpoolctl.threadpool_info()
            return [pool["num_threads"] for pool in pools]

        frame = hte.PaperDesign("raw").sample(800)
        result = hte.fit(frame, "y", "z", "x", reference={"mean": 0, "sd": 0.6})
        calls = [lambda: result.bootstrap(4), lambda: result.envelope([0])]
        calls += [lambda: hte.who_gains(frame, "y", "z", "x")]
        for call in calls:  # Importing a library may add pools of its own.
            call()
        before = state()
        assert max(before) == 2

        # The thread that is first in is not last out.
        inside, done = threading.Event(), threading.Event()
        def outlast():
            with one_thread():
                inside.set()
                done.wait()
        other = threading.Thread(target=outlast)
        with one_thread():
            assert max(state()) == 1
            other.start()
            inside.wait()
        done.set()
        other.join()
        assert state() == before

        with joblib.parallel_config(backend="threading"):
            result.bootstrap(20, n_jobs=2)
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(lambda call: call(), calls * 4))
        assert state() == before
    """
    two = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "2")
    run_python(code, env=os.environ | two, timeout=300)


def test_no_number_of_jobs_leaves_it_to_joblib(tmp_path):
    assert set(repeat(lambda rng: os.getpid(), 4, n_jobs=None)[0]) == {os.getpid()}
    with joblib.parallel_config(n_jobs=2):
        results, _ = repeat(partial(process, tmp_path, time.time() + 60), 25, n_jobs=None)
    assert len({pid for pid, _ in results}) == 2
