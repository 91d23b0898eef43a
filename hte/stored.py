"""How results are pickled: by public name, as plain values and arrays, with a format number.

A class may move to another file, but a public name such as ``hte.Gains`` will not change.
``applied.storage`` says how to add a format.
"""

from importlib import import_module
from typing import Any

from .errors import InputError

__all__: list[str] = []

FORMAT = 11
Record = dict[str, Any]


class Stored:
    """A class that a pickle names by its public name. A user's subclass keeps its own path."""

    def __reduce__(self) -> tuple[Any, ...]:
        kind = type(self)
        is_ours = getattr(import_module("hte"), kind.__name__, None) is kind
        return blank, (kind.__name__ if is_ours else kind,), self.__getstate__()


def blank(kind: str | type) -> Any:
    """An empty result, for pickle to fill. Stored files name this function, so it must stay."""
    return object.__new__(getattr(import_module("hte"), kind) if isinstance(kind, str) else kind)


def stored_format(record: Record) -> int:
    """The format of a pickled ``record``. A later one is refused, since we cannot know its keys."""
    found = record.get("format", 1)  # The earliest files have no number.
    if found > FORMAT:
        raise InputError(
            f"This result was saved in format {found}, and this version of hte reads up to "
            f"{FORMAT}. Upgrade hte."
        )
    return found
