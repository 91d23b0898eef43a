"""Repeat a random task, with the same numbers for any number of workers."""

import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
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


@lru_cache(maxsize=1)
def _thread_pools(modules_loaded: int) -> ThreadpoolController:
    """Finding the libraries takes milliseconds, so it is done again only after an import."""
    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """For work made of many small products, which threads slow down badly on a busy machine.

    ``threadpool_limits(1)`` would be much slower, in two ways. It searches for the libraries on
    every call, which takes as long as a replication. And if two threads overlap in it, the second
    "restores" a limit of one for good. So a library that is already at one thread is left alone.
    """
    with _lock:
        pools = _thread_pools(len(sys.modules))
        busy = [pool.filepath for pool in pools.lib_controllers if pool.num_threads > 1]
        limit = pools.select(filepath=busy).limit(limits=1)
    with limit:
        yield


@one_thread()
def repeat(
    task: Callable[[np.random.Generator], T], times: int, seed: int = 0, n_jobs: int | None = 1
) -> tuple[list[T], list[str]]:
    """Call ``task(rng)`` so many ``times``; return the results and the failures' messages.

    Each call has its own random stream and one BLAS thread. A failure is an
    :class:`hte.EstimationError`; any other exception is a bug, and stops the run.
    ``n_jobs=-1`` uses every worker of the active joblib backend, and None leaves the number to
    ``joblib.parallel_config``.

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


def check_jobs(n_jobs: Any) -> int | None:
    is_number = isinstance(n_jobs, Integral) and not isinstance(n_jobs, bool) and n_jobs != 0
    if not (is_number or n_jobs is None):
        raise InputError(f"n_jobs must be a number of workers, or -1 for all, not {n_jobs!r}.")
    return n_jobs


def progress(steps: Iterable[Any]) -> tqdm:
    """A progress bar that shows only in a long run, and only in a terminal."""
    # tqdm's own disable=None would crash a fit if stderr is closed, or is None as under pythonw.
    shown = not getattr(sys.stderr, "closed", False) and getattr(sys.stderr, "isatty", bool)()
    return tqdm(steps, disable=not shown, leave=False, delay=PROGRESS_DELAY)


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
