"""Keeping the warning filters whole when threads share them."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

__all__: list[str] = []

_lock = threading.Lock()
_inside: list[None] = []  # an entry for each call that is in restoring_filters
_saved_filters = ExitStack()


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
