"""Restoring Python's warning filters after code in several threads has changed them."""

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
