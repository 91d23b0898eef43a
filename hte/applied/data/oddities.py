"""Warnings about values that can be used, but may be mistakes (:doc:`/book/inputs`)."""

import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from hte.arrays import Array

from ..descriptive import count_distinct
from ..rounding import exceeds, tied
from ..wording import some
from .checked import Data
from .frames import Roles
from .limits import MASS_POINT_SHARE, Limits
from .sizes import FEW_UNITS

__all__: list[str] = []

# The numbers that surveys commonly use for "no answer", such as -9, 99, -998 and 777.
CODE = re.compile(r"-9|-?(9+[5-9]|8{2,}|7{2,}|6{2,})")
# Missing-value codes come in families, such as -999 to -995. So whole numbers within this distance
# of a familiar code are counted as codes too.
FAMILY = 4
# A categorical covariate with more numeric levels than this is probably a quantity read as labels,
# and the user is warned. The threshold is halved if some levels are not numbers.
MANY_LEVELS = 20
CODE_ADVICE = (
    "That looks like a missing-value code, and it was used as a number. If it is one, replace it "
    'by NaN and pass missing="drop" or missing="indicator".'
)
LEVEL_ADVICE = (
    "The numbers are used as labels. If the column is a quantity, convert it with "
    "pandas.to_numeric, or read the Stata file with convert_categoricals=False. If it labels the "
    "blocks of a trial, name it in strata=."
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
    """A note for each cluster or block label that looks like a missing value stored as text.

    Examples are an empty string, "nan", and Stata's ".". A label on only one row is not noted.
    """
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
    """Describe a column's least or greatest value, if it looks like a missing-value code.

    Such a value is a whole number that lies far from the column's other values. A familiar code,
    such as -999, need not lie as far away as another number must.
    """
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
        gap = distance / np.ptp(rest)  # as a multiple of the other values' range
        if familiar:
            only_negatives = end < 0 and not exceeds(0, rest.min(), np.ptp(rest))
            odd = exceeds(gap, 1) or (only_negatives and coded.sum() > 1)
        else:
            # A 0/1 column whose gaps were filled with its mean may hold 0, 0.05 and 1. The 1 is
            # far from the rest, but is not a code. So an unfamiliar code must be at least 1 away
            # from the other values, and those must take at least three distinct values.
            is_apart = not exceeds(1, distance) and count_distinct(rest, 3) > 2
            odd = exceeds(gap, 5) and coded.sum() > 2 and is_apart
        if odd:
            found.append(
                f"{name!r} is {end:g} in {(values == end).sum()} rows, far from its other values "
                f"({rest.min():.4g} to {rest.max():.4g})"
            )
    return found


def _unstated_caps(y: Array, limits: Limits, name: Hashable) -> list[str]:
    """A note for each end of the outcome that has a mass point but no stated or inferred limit.

    The least or greatest value is a mass point if it meets two conditions. It has at least
    ``FEW_UNITS`` rows and at least ``MASS_POINT_SHARE`` of all rows. It also has over twice as many
    rows as the nearest other value. No note is made if the user stated ``support=``.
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
                "any other limit in place of None. Otherwise the results allow for outcomes "
                "beyond that value."
            )
    return notes


def _numbers_as_levels(levels: Sequence[str], name: Hashable) -> list[str]:
    """Describe a categorical covariate, if it has many levels and most of them are numbers.

    This happens when a quantity is read from a Stata column that has value labels.
    """
    numeric = pd.to_numeric(pd.Series(levels), errors="coerce").notna().to_numpy()
    if numeric.sum() <= (MANY_LEVELS if numeric.all() else MANY_LEVELS / 2) or numeric.mean() < 0.7:
        return []
    other = "" if numeric.all() else f" (and {levels[int(numeric.argmin())]!r})"
    return [f"{name!r} is a category of {numeric.sum()} numbers{other}"]


def rare_event_notes(data: Data) -> list[str]:
    """A note if most of an arm has the same outcome, and few of its rows or clusters differ.

    The rows that differ are the arm's *events*, such as a yes among noes, a no among yeses, or a
    purchase among zeros. The estimate of an arm's variance rests on its events alone, and is zero
    if there are none.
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
        f"{FEW_UNITS} events in an arm, the intervals can be far too short. Use more data or a "
        "commoner outcome. For the average effect in a simple randomised trial, use an exact test "
        "such as scipy.stats.fisher_exact."
    ]
