"""Run tasks through joblib, with the same numbers for any number of workers."""

import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import lru_cache, partial
from numbers import Integral
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from .errors import EstimationError, InputError, check_integer

__all__ = ["repeat"]

T = TypeVar("T")
Job = TypeVar("Job")
BATCH = 25
MAX_TIMES = 1_000_000
PROGRESS_DELAY = 1  # seconds; shorter runs show no bar

_lock = threading.Lock()
_inside: list[None] = []  # an entry for each call that is in restoring_filters
_saved_filters = ExitStack()


def repeat(
    task: Callable[[np.random.Generator], T], times: int, seed: int = 0, n_jobs: int = 1
) -> tuple[list[T], list[str]]:
    """Call ``task(rng)`` so many ``times``; return the results and the failures' messages.

    Each call has its own random stream and one BLAS thread. A failure is an
    :class:`hte.EstimationError`; any other exception is a bug, and stops the run.
    ``n_jobs=-1`` uses every worker of the active joblib backend.

    >>> results, failures = repeat(lambda rng: rng.normal(), times=3)
    >>> len(results), failures
    (3, [])
    """
    n_jobs = check_jobs(n_jobs)
    workers = max(effective_n_jobs(n_jobs), 1)
    root = np.random.SeedSequence(check_integer("seed", seed, 0))
    streams = root.spawn(check_integer("times", times, 1, MAX_TIMES))
    size = max(min(BATCH, times // (2 * workers)), 1)
    batches = [streams[k : k + size] for k in range(0, times, size)]
    results: list[T] = []
    failures: list[str] = []
    for done, failed in run_each(partial(_batch, task), batches, n_jobs, list(map(len, batches))):
        results += done
        failures += failed
    return results, failures


def check_jobs(n_jobs: Any) -> int:
    n_jobs = 1 if n_jobs is None else n_jobs
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise InputError(f"n_jobs must be a number of workers, or -1 for all, not {n_jobs!r}.")
    return int(n_jobs)


def run_each(
    task: Callable[[Job], T], jobs: Sequence[Job], n_jobs: int, sizes: Sequence[int] | None = None
) -> list[T]:
    """``task(job)`` for each job, on one thread each. The progress bar counts their ``sizes``."""
    sizes = sizes or [1] * len(jobs)
    try:
        parallel = Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:  # The multiprocessing backend gives its results only at the end.
        parallel = Parallel(n_jobs=n_jobs)
    results = []
    with one_thread(), progress(total=sum(sizes)) as bar:
        calls = (delayed(_on_one_thread)(task, job) for job in jobs)
        for result, size in zip(parallel(calls), sizes, strict=True):
            results.append(result)
            bar.update(size)
    return results


def _on_one_thread(task: Callable[[Job], T], job: Job) -> T:
    with one_thread():
        return task(job)


def _batch(
    task: Callable[[np.random.Generator], T], streams: Sequence[np.random.SeedSequence]
) -> tuple[list[T], list[str]]:
    results, failures = [], []
    for stream in streams:
        try:
            results.append(task(np.random.default_rng(stream)))
        except EstimationError as error:
            failures.append(str(error))
    return results, failures


@lru_cache(maxsize=1)
def _thread_pools(modules_loaded: int) -> ThreadpoolController:
    """Finding the libraries takes milliseconds, so it is done again only after an import."""
    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """For work made of many small products, which threads slow down badly on a busy machine.

    A library that is already at one thread is left alone. Whoever limited it will restore it, and
    to restore it here as well would leave it at one for good.
    """
    with _lock:
        pools = _thread_pools(len(sys.modules))
        busy = [pool.filepath for pool in pools.lib_controllers if pool.num_threads > 1]
        limit = pools.select(filepath=busy).limit(limits=1)
    with limit:
        yield


@contextmanager
def restoring_filters() -> Iterator[None]:
    """Around code that changes the warning filters, ours or a library's.

    All threads share them. So the first thread in saves them, and the last one out puts them back.
    """
    with _lock:
        if not _inside:
            _saved_filters.enter_context(warnings.catch_warnings())
        _inside.append(None)
    try:
        yield
    finally:
        with _lock:
            _inside.pop()
            if not _inside:
                _saved_filters.close()


def progress(steps: Iterable[Any] | None = None, total: int | None = None) -> tqdm:
    """A progress bar that shows only in a long run, and only to a person."""
    hidden = not _person_is_watching()
    return tqdm(steps, total=total, disable=hidden, leave=False, delay=PROGRESS_DELAY)


def _person_is_watching() -> bool:
    """True in a terminal or a live notebook. Tools that run notebooks in batch allow no input."""
    ipython = sys.modules.get("IPython")
    kernel = getattr(ipython.get_ipython(), "kernel", None) if ipython else None
    if kernel is not None:
        return bool(kernel.get_parent().get("content", {}).get("allow_stdin"))
    return sys.stderr is not None and sys.stderr.isatty()


def report_failures(failures: Sequence[str], successes: int, what: str) -> str | None:
    """The warning that failed repetitions call for. Fewer than two successes is an error."""
    if not failures:
        return None
    count = f"{len(failures)} of {len(failures) + successes} {what} failed"
    if successes < 2:
        raise EstimationError(f"{count}. The first: {failures[0]}")
    return (
        f"{count}. The figures describe the others, and may understate the spread. "
        f"The first failure: {failures[0]}"
    )
