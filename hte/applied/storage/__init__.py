"""How the results of ``hte.fit`` and ``hte.who_gains`` are pickled.

A result is pickled as its public name and one dict. The dict holds the number of the format, and
otherwise only numbers, text, lists, tuples, dicts and arrays. So any version of the package can
read the format's number first, and the private classes are free to change. ``layouts`` defines the
dict, and ``legacy`` converts older formats to the current one as they open. From then on an old
result is served by the same code as a new one.

To store something new, increase ``hte.stored.FORMAT``, change ``layouts``, and add a step to
``legacy.upgrade``. Then add a pickle in the new format to ``tests/applied/storage``, where every
file must still open.
"""

from hte.stored import FORMAT, Record, stored_format

from . import legacy
from .layouts import LAYOUTS

__all__: list[str] = []


def pack(result: object) -> Record:
    return {"format": FORMAT, **LAYOUTS[_kind(result)].pack(result)}


def unpack(blank: object, record: Record) -> object:
    """The result that a ``record`` of any format holds. It is of the same kind as ``blank``."""
    kind = _kind(blank)
    return LAYOUTS[kind].unpack(legacy.upgrade(kind, record, stored_format(record)))


def _kind(result: object) -> type:
    return next(kind for kind in LAYOUTS if isinstance(result, kind))
