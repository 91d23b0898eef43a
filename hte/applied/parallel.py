"""Running jobs side by side, and keeping the warning filters whole when threads share them."""

import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import TypeVar

from joblib import Parallel, delayed

from hte.parallel import one_thread, progress

__all__: list[str] = []

T = TypeVar("T")
Job = TypeVar("Job")

_lock = threading.Lock()
_inside: list[None] = []  # an entry for each call that is in restoring_filters
_saved_filters = ExitStack()


@one_thread()
def run_each(task: Callable[[Job], T], jobs: Sequence[Job], n_jobs: int) -> list[T]:
    """``task(job)`` for each job, in ``n_jobs`` workers that use one thread each."""
    return Parallel(n_jobs)(delayed(_on_one_thread)(task, job) for job in progress(jobs))


@one_thread()
def _on_one_thread(task: Callable[[Job], T], job: Job) -> T:
    return task(job)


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
