"""Values that can be used as they are, but that a user probably did not mean."""

import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from hte.arrays import Array

from ..arrays import count_distinct
from ..rounding import exceeds, tied
from ..summary import some
from .limits import Limits

__all__: list[str] = []

CODE = re.compile(r"-9|-?(9+[5-9]|8{2,}|7{2,}|6{2,})")  # as surveys write "no answer"
FAMILY = 4  # Such codes come in families, as -999 to -995 do.
MANY_LEVELS = 20
PILE_SHARE = 0.01  # of the rows, at a cap. It must also be twice the share at the next value.
MIN_PILE = 10
CODE_ADVICE = (
    "That looks like a missing-value code, and it was used as a number. If it is one, replace it "
    'by NaN and pass missing="drop" or missing="indicator".'
)
LEVEL_ADVICE = (
    "The numbers are used as labels. Convert a quantity with pandas.to_numeric, or read it with "
    "convert_categoricals=False. Name the blocks of a trial in strata=."
)


def note(findings: list[str], advice: str) -> list[str]:
    """One note for all the ``findings`` of a kind, if there are any."""
    return [f"Column {some(findings, str, '; column ')}. {advice}"] if findings else []


def missing_codes(parts: Sequence[Array], name: Hashable) -> list[str]:
    """Any whole number at either end of a column that stands far from all the rest."""
    found = []
    for end in (min(part.min() for part in parts), max(part.max() for part in parts)):
        if end == 0 or not tied(end, np.round(end)):
            continue
        values = np.concatenate(parts)
        familiar = bool(CODE.fullmatch(f"{end:.0f}"))
        reach = FAMILY if familiar else 0
        coded = (np.abs(np.round(values - end)) <= reach) & tied(values, np.round(values))
        rest = values[~coded]
        if coded.mean() > 0.5 or np.ptp(rest) == 0:
            continue
        distance = np.abs(rest - end).min()
        gap = distance / np.ptp(rest)  # in widths of the other values
        if familiar:
            only_negatives = end < 0 and not exceeds(0, rest.min(), np.ptp(rest))
            odd = exceeds(gap, 1) or (only_negatives and coded.sum() > 1)
        else:  # The rarer of two answers, with means filled in between them, is no code.
            is_apart = not exceeds(1, distance) and count_distinct(rest, 3) > 2
            odd = exceeds(gap, 5) and coded.sum() > 2 and is_apart
        if odd:
            found.append(
                f"{name!r} is {end:g} in {(values == end).sum()} rows, far from its other values "
                f"({rest.min():.4g} to {rest.max():.4g})"
            )
    return found


def in_outcome(y: Array, limits: Limits, name: Hashable) -> list[str]:
    return note(missing_codes([y], name), CODE_ADVICE) or _unstated_caps(y, limits, name)


def _unstated_caps(y: Array, limits: Limits, name: Hashable) -> list[str]:
    """A note for an outcome that piles up at an end where no limit was stated or inferred."""
    if limits.source == "stated":
        return []
    notes = []
    ends = [
        ("least", y.min(), limits.low, "({:g}, None)"),
        ("greatest", y.max(), limits.high, "(None, {:g})"),
    ]
    for which, end, limit, support in ends:
        count = np.count_nonzero(y == end)
        if count < max(MIN_PILE, PILE_SHARE * len(y)) or tied(end, limit, np.ptp(y)):
            continue
        rest = y[y != end]
        if len(rest) and count > 2 * np.count_nonzero(rest == rest[np.abs(rest - end).argmin()]):
            notes.append(
                f"Column {name!r} is at its {which} value, {end:g}, in {count} rows, as if capped "
                f"there. If nothing can lie beyond it, pass support={support.format(end)}, with "
                "any other limit in place of None. Otherwise effects that go past it are allowed."
            )
    return notes


def numbers_as_levels(levels: Sequence[str], name: Hashable) -> list[str]:
    """The category, if its many levels are numbers, as a labelled Stata column's are."""
    numeric = pd.to_numeric(pd.Series(levels), errors="coerce").notna().to_numpy()
    if numeric.sum() <= (MANY_LEVELS if numeric.all() else MANY_LEVELS / 2) or numeric.mean() < 0.7:
        return []
    other = "" if numeric.all() else f" (and {levels[int(numeric.argmin())]!r})"
    return [f"{name!r} is a category of {numeric.sum()} numbers{other}"]
