"""One column of a user's frame, read as numbers, categories or a yes-or-no flag."""

from collections.abc import Hashable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from hte.arrays import Array, Codes, Mask
from hte.errors import InputError

from ..rounding import merge_ties, tied
from .checked import Column
from .limits import DISCRETE_VALUES

__all__: list[str] = []

# A categorical covariate with more levels than this is refused, as it is probably an identifier.
MAX_LEVELS = 200
# Weights are refused if the largest is over this many times the smallest positive one, because the
# smallest would then be lost in the rounding error of a sum.
MAX_WEIGHT_RATIO = 1e12
YES_OR_NO = {"no": 0, "yes": 1, "false": 0, "true": 1}
# A column is refused if its largest absolute value is above this, or is nonzero and below its
# reciprocal. Squares and their sums could otherwise overflow or underflow.
LARGEST = 1e100
NUMERIC = {"integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"}


def unusable(series: pd.Series) -> Mask:
    """Which rows are missing or infinite."""
    if series.dtype == np.float64:
        return ~np.isfinite(series.to_numpy())
    bad = series.isna().to_numpy()
    if _is_numeric(series[~bad]):
        bad = bad.copy()
        bad[~bad] = ~np.isfinite(series[~bad].to_numpy(dtype=float))
    return bad


def _is_numeric(series: pd.Series) -> bool:
    kind = infer_dtype(series)
    return kind in NUMERIC or (
        kind.startswith("mixed") and all(hasattr(v, "__float__") for v in series)
    )


def _refuse_text_numbers(series: pd.Series, name: Hashable, also: str = "") -> None:
    text = series.head(10_000).astype(str)
    digits = text.str.replace(r"[\s,$€£%]", "", regex=True)
    parsed = pd.to_numeric(digits, errors="coerce").notna()
    if parsed.mean() > 0.5:
        odd = "" if parsed.all() else f", among other text such as {text[~parsed].iloc[0]!r}"
        raise InputError(
            f"Column {name!r} holds numbers stored as text, such as {text[parsed].iloc[0]!r}"
            f"{odd}. Clean it and convert it with pandas.to_numeric{also}."
        )


def numbers(series: pd.Series, name: Hashable) -> Array:
    """A column as floats, with values that differ only by rounding error made equal."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = series.astype(object)
    if not _is_numeric(series):
        if infer_dtype(series).startswith(("string", "mixed")):
            _refuse_text_numbers(series, name)
        raise InputError(
            f"Column {name!r} must hold real numbers, but has values such as "
            f"{series.iloc[0]!r}. Convert it to numbers."
        )
    values = series.to_numpy(dtype=float)
    size = max(values.max(initial=0), -values.min(initial=0))
    if 0 < size < 1 / LARGEST or size > LARGEST:
        raise InputError(f"Column {name!r} has values of size {size:g}. Change its units.")
    return merge_ties(values)


def outcome(series: pd.Series, name: Hashable) -> Array:
    """The outcome as floats. The labels yes/no and true/false become 1/0.

    Any other labels are refused, because their order and spacing are not known.
    """
    plain = series.astype(object) if isinstance(series.dtype, pd.CategoricalDtype) else series
    if _is_numeric(plain) or not infer_dtype(plain).startswith(("string", "mixed")):
        return numbers(series, name)
    codes, labels = factorize(series, name)
    words = [str(label).strip().lower() for label in labels]
    if set(words) <= set(YES_OR_NO):
        return np.array([YES_OR_NO[word] for word in words], dtype=float)[codes]
    _refuse_text_numbers(plain, name)
    if len(labels) > DISCRETE_VALUES:
        return numbers(series, name)
    has_order = isinstance(series.dtype, pd.CategoricalDtype)
    ordered = (
        [v for v in series.cat.categories if v in labels] if has_order else sorted(labels, key=str)
    )
    scores = {label: k for k, label in enumerate(ordered)}
    raise InputError(
        f"Column {name!r} must hold real numbers, but has labels. Give each label a numeric "
        "score, checking that the order is right, as in "
        f"frame[{name!r}] = frame[{name!r}].map({scores}).astype(float)"
    )


def weights(column: pd.Series, name: Hashable) -> Array:
    values = numbers(column, name)
    if values.min() < 0 or values.max() == 0:
        raise InputError(
            f"Column {name!r} runs from {values.min():g} to {values.max():g}, but weights must "
            "be zero or more, and not all zero. Correct the column, or leave weights= out."
        )
    least = values[values > 0].min()
    if least * MAX_WEIGHT_RATIO < values.max():
        raise InputError(
            f"The weights in {name!r} run from {least:g} to {values.max():g}, so some rows count "
            "for nothing beside others. Set the smallest weights to zero, or cap the largest."
        )
    return values


def probabilities(column: pd.Series, name: Hashable) -> Array:
    values = numbers(column, name)
    if not 0 < values.min() <= values.max() < 1:
        raise InputError(
            f"Column {name!r} runs from {values.min():g} to {values.max():g}, but propensity must "
            "be above 0 and below 1: a unit that is certain to be in one arm has no overlap with "
            "the other arm. Correct the column, or leave those rows out."
        )
    return values


def in_days(series: pd.Series) -> pd.Series | None:
    """Dates as days since 1970, and durations as days. None for a column of anything else."""
    if series.dtype.kind in "biuf":  # Returning early avoids copying every numeric column.
        return None
    kind = infer_dtype(series.dropna())
    if kind.startswith("timedelta"):
        return (pd.to_timedelta(series) / np.timedelta64(1, "D")).astype(float)
    if series.dtype.kind == "M":
        return in_days(pd.to_datetime(series, utc=True) - pd.Timestamp("1970-01-01", tz="UTC"))
    if not kind.startswith(("date", "period")):
        return None
    # Convert the dates one at a time. pandas 2 would convert the whole column to nanoseconds, which
    # cannot represent a date after 2262.
    seconds = (
        series.dropna()
        .astype(object)
        .map(
            lambda d: (
                d.asfreq("s", "start").ordinal if kind == "period" else pd.Timestamp(d).timestamp()
            )
        )
    )
    return seconds.astype(float).reindex(series.index) / 86_400


def agree(one: pd.Series, other: pd.Series) -> bool:
    """Whether two columns hold the same values: up to rounding error, if they are numbers."""
    bad = unusable(one)
    if not (_is_numeric(one[~bad]) and _is_numeric(other[~bad])):
        return bool(one.equals(other))
    if not np.array_equal(bad, unusable(other)):
        return False
    return bool(tied(one[~bad].to_numpy(dtype=float), other[~bad].to_numpy(dtype=float)).all())


def spelling(label: Any) -> str:
    """A label as text that does not depend on the label's type: 1, 1.0 and True all give "1"."""
    whole = isinstance(label, Real | np.bool_) and float(label).is_integer()
    return str(int(label) if whole else label)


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


def recode(series: pd.Series, name: Hashable, labels: list[Any]) -> Array:
    """Each row's index into ``labels``. A row with any other label gets ``len(labels)``."""
    codes, own = factorize(series, name)
    # A result keeps its labels as text, in which the number 1 may be "1.0".
    known = {str(label).removesuffix(".0"): k for k, label in enumerate(labels)}
    known |= {str(label): k for k, label in enumerate(labels)}
    known |= {spelling(label): k for k, label in enumerate(labels)}
    found = [known.get(spelling(v), known.get(str(v), len(labels))) for v in own]
    return np.array(found, dtype=float)[codes]


def covariate(series: pd.Series, name: Hashable) -> tuple[Array, list[Any] | None]:
    """A covariate's values and levels.

    A numeric column gives its numbers and None. A text or categorical column gives each row's index
    into the sorted levels, and those levels.
    """
    if not isinstance(series.dtype, pd.CategoricalDtype):
        if _is_numeric(series) or not infer_dtype(series).startswith(("string", "mixed")):
            return numbers(series, name), None
        _refuse_text_numbers(series, name, ', or with .astype("category") if they are labels')
    _, labels = factorize(series, name)
    one_for_each_spelling = {spelling(label): label for label in labels}
    levels = sorted(one_for_each_spelling.values(), key=str)
    if len(levels) > min(MAX_LEVELS, len(series) / 2):
        raise InputError(
            f"Column {name!r} has {len(levels)} categories in {len(series)} rows, so it looks "
            f"like an identifier (the limit is {MAX_LEVELS}, or one for every two rows). "
            "Leave it out, or group its values. Convert dates with pandas.to_datetime. Any number "
            "of blocks or clusters can go in strata= or clusters=."
        )
    return recode(series, name, levels), levels


def as_given(column: Column, given: pd.Series) -> pd.Series:
    """Convert a checked ``column`` back to the type and labels of the user's ``given`` column."""
    if column.levels is None:
        values = pd.Series(column.values)
        return values.astype(given.dtype) if (values % 1 == 0).all() else values
    labels = given.drop_duplicates()
    by_level = labels.set_axis(list(map(str, labels))).groupby(level=0).first()
    if not set(column.levels) <= set(by_level.index):  # New units may lack some levels.
        by_level = pd.Series(
            column.levels, column.levels, "category" if given.dtype == "category" else None
        )
    return by_level.reindex(column.levels).iloc[column.values.astype(int)].reset_index(drop=True)


def two_levels(series: pd.Series, name: Hashable) -> list[Any]:
    levels = sorted(factorize(series, name)[1], key=str)
    if len(levels) != 2:
        raise InputError(
            f"Column {name!r} must have exactly two values, but has {len(levels)}: "
            f"{levels[:6]}. Recode it, or keep the rows of the two groups to compare."
        )
    return levels


def flag(series: pd.Series, name: Hashable, label: Any) -> Mask:
    """Which rows of a two-valued column equal ``label``.

    For a 0/1 or bool column, ``label`` may be None, which means 1 or True.
    """
    levels = two_levels(series, name)
    if label is None and set(levels) != {0, 1}:
        raise InputError(
            f"Column {name!r} has the values {levels}. Say which one means treated, as in "
            f"treated={levels[1]!r}."
        )
    label = 1 if label is None else label
    if not isinstance(label, Hashable) or label is pd.NA or label not in levels:
        raise InputError(f"treated={label!r} is not in column {name!r}. Use one of {levels}.")
    return (series == levels[levels.index(label)]).to_numpy(dtype=bool)
