"""Labels as people type them: one rule for every column (:doc:`/book/inputs`).

Spaces around a label never count, so a blank label is a missing value. Letter case does not count
where only one reading is possible: in a treatment or an arm, and in a label that is looked up among
known ones. Elsewhere two labels may differ in case on purpose, as the genotypes AA and Aa do. Text
with such *twins* is refused, and a declared category is taken as it is.
"""

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from hte.arrays import Codes, Mask
from hte.errors import InputError

__all__: list[str] = []

# What a missing value becomes when Stata or pandas writes it as text, in lower case.
WRITTEN_GAPS = {".", "nan", "none", "<na>"}


def is_declared(series: pd.Series) -> bool:
    return isinstance(series.dtype, pd.CategoricalDtype)


def spelling(label: Any) -> str:
    """A label as text that does not depend on the label's type: 1, 1.0 and True all give "1"."""
    whole = isinstance(label, Real | np.bool_) and float(label).is_integer()
    return str(int(label) if whole else label)


def folded(label: Any) -> str:
    """A label as text without its case, or the spaces around it."""
    return str(label).strip().casefold()


def factorize(series: pd.Series, name: Hashable) -> tuple[Codes, list[Any]]:
    """Each row's index into the column's distinct labels, and the list of those labels."""
    try:
        codes, labels = pd.factorize(series)
    except (TypeError, NotImplementedError):
        raise InputError(
            f"Column {name!r} holds several values in each row, such as {series.iloc[0]!r}. "
            "Split it into columns that each hold one value."
        ) from None
    return codes, labels.tolist()


def _relabelled(series: pd.Series, new_label: Callable[[Any], Any]) -> pd.Series:
    """Each label replaced by its ``new_label``. A declared category keeps its order."""
    values = series.astype(object).map(new_label, na_action="ignore")
    if not is_declared(series):
        return values
    levels = series.cat.categories.map(new_label).dropna().unique()
    return values.astype(pd.CategoricalDtype(levels, series.cat.ordered))


def stripped(series: pd.Series, name: Hashable) -> pd.Series:
    """The column without the spaces around its labels, and with blank labels as missing values."""

    def strip(label: Any) -> Any:
        return (label.strip() or None) if isinstance(label, str) else label

    if series.dtype.kind in "biufcmM":
        return series
    is_tidy = all(strip(label) is label for label in factorize(series, name)[1])
    return series if is_tidy else _relabelled(series, strip)


def refuse_twins(series: pd.Series, name: Hashable) -> None:
    """Raise an error if two labels differ only in case, unless the column is a category."""
    if is_declared(series):
        return
    first: dict[str, str] = {}
    for label in sorted(v for v in factorize(series, name)[1] if isinstance(v, str)):
        if (twin := first.setdefault(folded(label), label)) != label:
            column = f"frame[{name!r}]"
            raise InputError(
                f"Column {name!r} has labels that differ only in letter case, such as {twin!r} and "
                f"{label!r}. Say whether they mean the same.\n"
                f"To merge them: {column} = {column}.str.casefold()\n"
                f'To keep them apart: {column} = {column}.astype("category")'
            )


def recode(series: pd.Series, name: Hashable, known: Sequence[Any]) -> Codes:
    """Each row's index into the ``known`` labels. A row with any other label gets ``len(known)``.

    A label that is not known as it stands is matched without its case, if that gives one match.
    """
    codes, own = factorize(series, name)
    matches = Counter(map(folded, known))
    loose = {folded(label): k for k, label in enumerate(known) if matches[folded(label)] == 1}
    # A result keeps its labels as text, in which the number 1 may be "1.0".
    exact = {str(label).removesuffix(".0"): k for k, label in enumerate(known)}
    exact |= {str(label): k for k, label in enumerate(known)}
    exact |= {spelling(label): k for k, label in enumerate(known)}
    found = [
        exact.get(spelling(v), exact.get(str(v), loose.get(folded(v), len(known)))) for v in own
    ]
    return np.array([*found, len(known)])[codes]  # A missing label has the code -1.


def design_codes(parts: Sequence[pd.Series], name: Hashable) -> Codes:
    """A code for each row's block or cluster, in the frame and then in any reference.

    A part's labels are first looked up among those of the part before it. The labels are numbered
    in sorted order, so that the order of the rows does not affect the folds.
    """
    known: list[Any] = []
    codes = []
    for series in parts:
        new = series[recode(series, name, known) == len(known)] if known else series
        refuse_twins(new, name)
        known += factorize(new, name)[1]
        codes.append(recode(series, name, known))
        gaps = [] if is_declared(series) else [v for v in known if folded(v) in WRITTEN_GAPS]
        if gaps:
            raise InputError(
                f"Column {name!r} has the label {gaps[0]!r}, which looks like a missing value. "
                'Give those rows their true labels, or replace it by NaN and pass missing="drop". '
                'If it is a true label, convert the column with .astype("category").'
            )
    ranks = np.unique([spelling(label) for label in known], return_inverse=True)[1]
    return ranks[np.concatenate(codes)]


def without_case(series: pd.Series, name: Hashable) -> pd.Series:
    """A treatment or an arm with its twins merged, and with the text true and false as booleans.

    If that would leave only one label, the twins may be the two groups, and are not merged.
    """
    labels = factorize(series, name)[1]
    merged = {folded(label): label for label in sorted(labels, key=str)}
    if len(merged) < 2:
        refuse_twins(series, name)
        return series
    if set(merged) == {"false", "true"}:
        merged = {"false": False, "true": True}
    is_tidy = all(merged[folded(label)] == label for label in labels)
    return series if is_tidy else _relabelled(series, lambda v: merged.get(folded(v), v))


def two_levels(series: pd.Series, name: Hashable) -> list[Any]:
    levels = sorted(factorize(series, name)[1], key=str)
    if len(levels) != 2:
        raise InputError(
            f"Column {name!r} must have exactly two values, but has {len(levels)}: "
            f"{levels[:6]}. Recode it, or keep the rows of the two groups to compare."
        )
    return levels


def flag(series: pd.Series, name: Hashable, label: Any) -> Mask:
    """Which rows of a two-valued column have this ``label``.

    For a 0/1 or bool column, ``label`` may be None, which means 1 or True.
    """
    levels = two_levels(series, name)
    if label is None and set(levels) != {0, 1}:
        raise InputError(
            f"Column {name!r} has the values {levels}. Say which one means treated, as in "
            f"treated={levels[1]!r}."
        )
    label = 1 if label is None else label
    which = recode(pd.Series([label]), name, levels)[0] if isinstance(label, Hashable) else 2
    if which == 2:
        raise InputError(f"treated={label!r} is not in column {name!r}. Use one of {levels}.")
    return (series == levels[which]).to_numpy(dtype=bool)
