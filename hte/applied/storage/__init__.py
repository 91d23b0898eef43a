"""How results are pickled.

A result is pickled as its public class and one dict. The dict holds the number of the format, and
otherwise only numbers, text, lists, tuples, dicts and arrays. So any version of the package can
read the format's number first, and the private classes are free to change. ``layouts`` defines the
dict, and ``legacy`` converts older formats to the current one. ``tests/applied/storage`` holds a
pickle in each format, and every one of those files must still open.

To store something new, increase ``hte.formats.FORMAT``, change ``layouts``, add a step to
``legacy.upgrade``, and add a pickle in the new format to ``tests/applied/storage``.

The balancing weights are not stored, but are computed again once a result is opened. An old result
must still give the numbers that it gave when it was saved. So the estimation code branches on
``Nuisances.before_format_4``, ``before_format_6`` and ``before_format_9``. The code of ``Gains``
also allows for an old result that lacks the rows' positions, the fingerprint of the frame or the
note on rare events, or that has only one repetition of sample splitting.
"""

from functools import partialmethod
from typing import Any

from hte.formats import FORMAT, stored_format

from . import legacy
from .layouts import LAYOUTS, Record

__all__: list[str] = []


def install() -> None:
    """Give each class of result the ``__getstate__`` and ``__setstate__`` that pickle calls."""
    for kind in LAYOUTS:
        kind.__getstate__ = partialmethod(_get_state, kind)  # type: ignore[assignment, method-assign]
        kind.__setstate__ = partialmethod(_set_state, kind)  # type: ignore[attr-defined]


def _get_state(result: Any, kind: type) -> Record:
    return {"format": FORMAT, **LAYOUTS[kind].pack(result)}


def _set_state(result: Any, kind: type, record: Record) -> None:
    record = legacy.upgrade(kind, record, stored_format(record))
    vars(result).update(vars(LAYOUTS[kind].unpack(record)))
