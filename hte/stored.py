"""How results are pickled. ``tests/data`` holds a file of each format, which must still open."""

from dataclasses import dataclass, fields
from typing import Any

from .errors import InputError

__all__: list[str] = []

FORMAT = 2


@dataclass(frozen=True, eq=False, repr=False)
class Stored:
    """A result that pickles as its fields and the format's number, without what it has cached."""

    def __getstate__(self) -> dict[str, Any]:
        return {**{f.name: getattr(self, f.name) for f in fields(self)}, "format": FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if (found := state.pop("format")) > FORMAT:
            raise InputError(
                f"This result was saved in format {found}, and this version of hte reads up to "
                f"{FORMAT}. Upgrade hte."
            )
        self.__dict__.update(state)
