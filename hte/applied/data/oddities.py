"""Values that can be used as they are, but that a user should know of (:doc:`/book/inputs`)."""

import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from hte.arrays import Array

from ..descriptive import count_distinct
from ..rounding import exceeds, tied
from ..summary import some
from .checked import Data
from .frames import Roles
from .limits import MASS_POINT_SHARE, Limits
from .sizes import FEW_UNITS

__all__: list[str] = []

CODE = re.compile(r"-9|-?(9+[5-9]|8{2,}|7{2,}|6{2,})")  # as surveys write "no answer"
FAMILY = 4  # Such codes come in families, as -999 to -995 do.
MANY_LEVELS = 20
CODE_ADVICE = (
    "That looks like a missing-value code, and it was used as a number. If it is one, replace it "
    'by NaN and pass missing="drop" or missing="indicator".'
)
LEVEL_ADVICE = (
    "The numbers are used as labels. Convert a quantity with pandas.to_numeric, or read it with "
    "convert_categoricals=False. Name the blocks of a trial in strata=."
)


def notes(data: Data, roles: Roles) -> list[str]:
    """One note for each kind of oddity in the data."""
    design = str(roles.strata), str(roles.clusters)
    numbers = [c for c in data.columns if c.levels is None]
    categories = {c.name: c.levels for c in data.columns if c.levels and c.name not in design}
    codes = [text for c in numbers for text in _missing_codes(c.values, c.name)]
    numbered = [
        text for name, levels in categories.items() for text in _numbers_as_levels(levels, name)
    ]
    in_outcome = _missing_codes(data.y, roles.outcome)
    found = (codes + in_outcome, CODE_ADVICE), (numbered, LEVEL_ADVICE)
    return [
        *(f"Column {some(texts, str, '; column ')}. {advice}" for texts, advice in found if texts),
        *([] if in_outcome else _unstated_caps(data.y, data.limits, roles.outcome)),
        *rare_event_notes(data),
    ]


def blank_label_notes(tables: Sequence[pd.DataFrame], roles: Roles) -> list[str]:
    """A note for each label of a cluster or a block that is text for "missing", as Stata's is."""
    return [
        f"Column {name!r} has the label {label!r} in {count} rows. That looks like a missing "
        f"label, but those rows were treated as one {kind}. Give them their true labels, or "
        'replace the label by NaN and pass missing="drop".'
        for kind, name in (("cluster", roles.clusters), ("block", roles.strata))
        for table in tables
        if name in table and table[name].dtype.kind not in "biuf"
        for label, count in table[name].value_counts().items()
        if count > 1 and str(label).strip().lower() in ("", ".", "nan", "none", "<na>")
    ]


def _missing_codes(values: Array, name: Hashable) -> list[str]:
    """Any whole number at either end of a column that stands far from all the rest."""
    found = []
    for end in (values.min(), values.max()):
        if end == 0 or not tied(end, np.round(end)):
            continue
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


def _unstated_caps(y: Array, limits: Limits, name: Hashable) -> list[str]:
    """A note for an outcome that piles up at an end where no limit was stated or inferred.

    A pile has more than a few rows, and over twice as many as the next value.
    """
    if limits.source == "stated":
        return []
    notes = []
    ends = [
        ("least", y.min(), limits.low, "({:g}, None)"),
        ("greatest", y.max(), limits.high, "(None, {:g})"),
    ]
    for which, end, limit, support in ends:
        count = np.count_nonzero(y == end)
        if count < max(FEW_UNITS, MASS_POINT_SHARE * len(y)) or tied(end, limit, np.ptp(y)):
            continue
        rest = y[y != end]
        if len(rest) and count > 2 * np.count_nonzero(rest == rest[np.abs(rest - end).argmin()]):
            notes.append(
                f"Column {name!r} is at its {which} value, {end:g}, in {count} rows, as if capped "
                f"there. If nothing can lie beyond it, pass support={support.format(end)}, with "
                "any other limit in place of None. Otherwise effects that go past it are allowed."
            )
    return notes


def _numbers_as_levels(levels: Sequence[str], name: Hashable) -> list[str]:
    """The category, if its many levels are numbers, as a labelled Stata column's are."""
    numeric = pd.to_numeric(pd.Series(levels), errors="coerce").notna().to_numpy()
    if numeric.sum() <= (MANY_LEVELS if numeric.all() else MANY_LEVELS / 2) or numeric.mean() < 0.7:
        return []
    other = "" if numeric.all() else f" (and {levels[int(numeric.argmin())]!r})"
    return [f"{name!r} is a category of {numeric.sum()} numbers{other}"]


def rare_event_notes(data: Data) -> list[str]:
    """A note if most of an arm has one outcome, and few of its rows or clusters have another.

    Those are its *events*: a yes among noes, a no among yeses, or a purchase among zeros. An arm's
    variance is estimated from them alone, and with none it is zero.
    """
    y = data.y
    clusters = data.sampling.clusters
    found = []
    for name, arm in zip(data.arm_names, (data.first_arm, ~data.first_arm), strict=True):
        if not arm.any():
            continue
        usual = np.median(y[arm])
        is_event = y[arm] != usual
        units = np.arange(arm.sum()) if clusters is None else clusters[arm]
        events = np.count_nonzero(np.bincount(units, is_event))
        total = np.count_nonzero(np.bincount(units))
        if events < min(FEW_UNITS, total / 2):
            kind = "rows" if clusters is None else "clusters"
            found.append(f"other than {usual:g} in {events} of the {total} {kind} of the {name}")
    if not found:
        return []
    return [
        f"There are too few events: {data.outcome!r} is {', and '.join(found)}. With under "
        f"{FEW_UNITS} in an arm, the intervals can be far too short. Use more data or a commoner "
        "outcome; for a fair trial's average, use an exact test such as scipy.stats.fisher_exact."
    ]
