"""Numbers and lists in messages, and the warnings that a call gives."""

import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

from hte.errors import FitWarning
from hte.summary import settled

__all__: list[str] = []

# A message lists at most this many items and counts the rest, so that it stays readable.
MOST_LISTED = 10


def fixed_precision(scale: float) -> Callable[[float], str]:
    """A function that formats numbers with enough decimals to show two digits of ``scale``."""
    power = math.floor(math.log10(settled(scale)))
    form = f"z,.{max(1 - power, 0)}f" if -7 < power < 10 else "z.3e"
    return lambda value: "-" if math.isnan(value) else format(settled(value), form)


def percent(share: float, decimals: int = 0) -> str:
    return f"{settled(share):.{decimals}%}"


def some(items: Sequence[Any], show: Callable[[Any], str] = repr, between: str = ", ") -> str:
    """Text that lists the first ``MOST_LISTED`` of the ``items``, and says how many more remain."""
    more = f" and {len(items) - MOST_LISTED} more" if len(items) > MOST_LISTED else ""
    return between.join(map(show, items[:MOST_LISTED])) + more


def warn_of(notes: Sequence[str]) -> None:
    """Issue each note as a ``FitWarning``, attributed to the line that called our caller."""
    for note in notes:
        warnings.warn(note, FitWarning, stacklevel=3)
