"""The number of the format in which results are pickled. ``applied.storage`` says more."""

from typing import Any

from .errors import InputError

__all__: list[str] = []

FORMAT = 10


def stored_format(record: dict[str, Any]) -> int:
    """The format of a pickled ``record``. A later one is refused, since we cannot know its keys."""
    found = record.get("format", 1)  # Before format 3, only a Result and a Gains had a number.
    if found > FORMAT:
        raise InputError(
            f"This result was saved in format {found}, and this version of hte reads up to "
            f"{FORMAT}. Upgrade hte."
        )
    return found
