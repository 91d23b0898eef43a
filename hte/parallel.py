"""Repeat a random task, with the same numbers for any number of workers."""

import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from numbers import Integral
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from .errors import EstimationError, FitWarning, InputError, check_integer

__all__ = ["repeat"]

T = TypeVar("T")
MAX_TIMES = 1_000_000
PROGRESS_DELAY = 1  # seconds; shorter runs show no bar

_lock = threading.Lock()
_inside: list[None] = []  # an entry for each call that is in restoring_filters
_saved_filters = ExitStack()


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
    """Undo any change that the enclosed code, ours or a library's, makes to the warning filters.

    All threads share one list of filters. So the first thread to enter this context saves the
    filters, and the last thread to leave restores them.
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


@one_thread()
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
    root = np.random.SeedSequence(check_integer("seed", seed, 0))
    streams = root.spawn(check_integer("times", times, 1, MAX_TIMES))
    outcomes = Parallel(check_jobs(n_jobs))(
        delayed(_attempt)(task, stream) for stream in progress(streams)
    )
    results = [each for each in outcomes if not isinstance(each, EstimationError)]
    return results, [str(each) for each in outcomes if isinstance(each, EstimationError)]


@one_thread()
def _attempt(task: Callable[[np.random.Generator], T], stream: np.random.SeedSequence) -> Any:
    """The task's result, or its failure. It may run in a worker, which has threads of its own."""
    try:
        return task(np.random.default_rng(stream))
    except EstimationError as error:
        return EstimationError(str(error))  # without the traceback, which holds all the data


def check_jobs(n_jobs: Any) -> int:
    n_jobs = 1 if n_jobs is None else n_jobs
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise InputError(f"n_jobs must be a number of workers, or -1 for all, not {n_jobs!r}.")
    return int(n_jobs)


def progress(steps: Iterable[Any]) -> tqdm:
    """A progress bar that shows only in a long run, and only to a person."""
    return tqdm(steps, disable=not _person_is_watching(), leave=False, delay=PROGRESS_DELAY)


def _person_is_watching() -> bool:
    """True in a terminal or a live notebook. Tools that run notebooks in batch allow no input."""
    ipython = sys.modules.get("IPython")
    kernel = getattr(ipython.get_ipython(), "kernel", None) if ipython else None
    if kernel is not None:
        return bool(kernel.get_parent().get("content", {}).get("allow_stdin"))
    # stderr may be None, closed, or a logger that has only write and flush.
    return not getattr(sys.stderr, "closed", False) and getattr(sys.stderr, "isatty", bool)()


def report_failures(failures: Sequence[str], successes: int, what: str, more: str = "") -> None:
    """Warn of failed repetitions, and add ``more`` to say. Under two successes is an error."""
    count = f"{len(failures)} of {len(failures) + successes} {what} failed"
    if successes < 2:
        raise EstimationError(f"{count}. The first: {failures[0]}")
    if failures:
        warnings.warn(
            f"{count}. The figures describe the others, and may understate the spread. "
            f"The first failure: {failures[0]}{more}",
            FitWarning,
            stacklevel=3,
        )
