"""Repeat a random task through joblib, with the same numbers for any number of workers."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from numbers import Integral
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from threadpoolctl import ThreadpoolController, threadpool_limits
from tqdm import tqdm

from .errors import EstimationError, InputError, check_integer

__all__ = ["repeat"]

T = TypeVar("T")
BATCH = 25
MAX_TIMES = 1_000_000
PROGRESS_DELAY = 1  # seconds; shorter runs show no bar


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
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise InputError(f"n_jobs must be a number of workers, or -1 for all, not {n_jobs!r}.")
    root = np.random.SeedSequence(check_integer("seed", seed, 0))
    streams = root.spawn(check_integer("times", times, 1, MAX_TIMES))
    size = max(min(BATCH, times // (2 * max(effective_n_jobs(n_jobs), 1))), 1)
    jobs = (delayed(_batch)(task, streams[k : k + size]) for k in range(0, times, size))
    try:
        parallel = Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:  # The multiprocessing backend gives its results only at the end.
        parallel = Parallel(n_jobs=n_jobs)
    results: list[T] = []
    failures: list[str] = []
    # The limit is set here too, so that workers that are threads cannot lift it for each other.
    with threadpool_limits(1), progress(total=times) as bar:
        for done, failed in parallel(jobs):
            results += done
            failures += failed
            bar.update(len(done) + len(failed))
    return results, failures


def _batch(
    task: Callable[[np.random.Generator], T], streams: Sequence[np.random.SeedSequence]
) -> tuple[list[T], list[str]]:
    results, failures = [], []
    with threadpool_limits(1):
        for stream in streams:
            try:
                results.append(task(np.random.default_rng(stream)))
            except EstimationError as error:
                failures.append(str(error))
    return results, failures


_controller = cache(ThreadpoolController)  # finding the libraries takes milliseconds


@contextmanager
def one_thread() -> Iterator[None]:
    """For work made of many small products, which threads slow down badly on a busy machine."""
    with _controller().limit(limits=1):
        yield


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
