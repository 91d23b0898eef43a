"""How results are pickled.

A result pickles as its public class and one dict, which holds the format's number and otherwise
only numbers, text, lists, tuples, dicts and arrays. So any version can read the number first, and
the private classes are free to change. ``layouts`` defines the dict, and ``legacy`` turns older
formats into it. ``tests/applied/storage`` holds a file of each format, which must still open.

To store something new, raise ``FORMAT``, change ``layouts``, add a step to ``legacy.upgrade``, and
add a file there.

A result balances its weights again when it is opened. So that an old one gives the numbers that it
gave, the working code branches on ``Nuisances.before_format_4``, ``before_format_6`` and
``before_format_9``. A ``Gains`` also allows for having no positions, no fingerprint of its frame,
one dealing, or no note on rare events.
"""

from functools import partialmethod
from typing import Any

from hte.errors import InputError

from . import legacy
from .layouts import LAYOUTS, Record

__all__: list[str] = []

FORMAT = 9


def install() -> None:
    """Give each kind of result the two methods that pickle calls."""
    for kind in LAYOUTS:
        kind.__getstate__ = partialmethod(_get_state, kind)  # type: ignore[assignment, method-assign]
        kind.__setstate__ = partialmethod(_set_state, kind)  # type: ignore[attr-defined]


def _get_state(result: Any, kind: type) -> Record:
    return {"format": FORMAT, **LAYOUTS[kind].pack(result)}


def _set_state(result: Any, kind: type, record: Record) -> None:
    found = record.get("format", 1)  # Before format 3, only a Result and a Gains had a number.
    if found > FORMAT:
        raise InputError(
            f"This result was saved in format {found}, and this version of hte reads up to "
            f"{FORMAT}. Upgrade hte."
        )
    record = legacy.upgrade(kind, record, found)
    vars(result).update(vars(LAYOUTS[kind].unpack(record)))
