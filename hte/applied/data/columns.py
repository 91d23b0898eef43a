"""One column of a user's frame, read as numbers or as a category."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from hte.arrays import Array, Mask
from hte.errors import InputError
from hte.inputs import parse_dates

from ..rounding import merge_ties, tied
from .checked import Column
from .labels import factorize, folded, is_declared, recode, refuse_twins, spelling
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
    if is_declared(series):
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
    plain = series.astype(object) if is_declared(series) else series
    if _is_numeric(plain) or not infer_dtype(plain).startswith(("string", "mixed")):
        return numbers(series, name)
    codes, labels = factorize(series, name)
    words = [folded(label) for label in labels]
    if set(words) <= set(YES_OR_NO):
        return np.array([YES_OR_NO[word] for word in words], dtype=float)[codes]
    _refuse_text_numbers(plain, name)
    if len(labels) > DISCRETE_VALUES:
        return numbers(series, name)
    every = series.cat.categories if is_declared(series) else sorted(labels, key=str)
    ordered = [label for label in every if label in labels]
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
    series = parse_dates(series, f"Column {series.name!r}")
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


def covariate(series: pd.Series, name: Hashable) -> tuple[Array, list[Any] | None]:
    """A covariate's values and levels.

    A numeric column gives its numbers and None. A text or categorical column gives each row's index
    into the sorted levels, and those levels.
    """
    if not is_declared(series):
        if _is_numeric(series) or not infer_dtype(series).startswith(("string", "mixed")):
            return numbers(series, name), None
        _refuse_text_numbers(series, name, ', or with .astype("category") if they are labels')
    refuse_twins(series, name)
    _, labels = factorize(series, name)
    one_for_each_spelling = {spelling(label): label for label in labels}
    levels = sorted(one_for_each_spelling.values(), key=str)
    if len(levels) > min(MAX_LEVELS, len(series) / 2):
        raise InputError(
            f"Column {name!r} has {len(levels)} categories in {len(series)} rows, so it looks "
            f"like an identifier (the limit is {MAX_LEVELS}, or one for every two rows). "
            "Leave it out, or group its values. Any number of blocks or clusters can go in strata= "
            "or clusters=."
        )
    return recode(series, name, levels).astype(float), levels


def forms_of(columns: Sequence[Column], table: pd.DataFrame) -> dict[str, pd.Index]:
    """The form in which a user's own estimator is given each of the ``columns`` of a ``table``.

    A form has the column's original name and type and, for a category, each level's label. Whole
    numbers take the widest type, so that a new unit's value cannot overflow it.
    """
    names = {str(name): name for name in table}
    forms = {}
    for column in columns:
        given = table[names[column.name]]
        if column.levels is None:
            widest = {"b": bool, "i": np.int64, "u": np.int64}.get(given.dtype.kind, float)
            labels = pd.Index([], dtype=widest)
        else:
            labels = pd.Index(given.drop_duplicates().dropna(), tupleize_cols=False)
            places = recode(pd.Series(column.levels), column.name, labels.tolist())
            as_text = pd.Index(column.levels, dtype="category" if is_declared(given) else None)
            labels = labels[places] if places.max() < len(labels) else as_text
        forms[column.name] = labels.rename(names[column.name])
    return forms


def in_form(column: Column, form: pd.Index) -> pd.Series:
    """A checked ``column`` in its ``form``. Numbers stay floats if its type would change them."""
    if column.levels is not None:
        return pd.Series(form[column.values.astype(int)])
    with np.errstate(invalid="ignore"):
        converted = column.values.astype(form.dtype)
    return pd.Series(converted if (converted == column.values).all() else column.values)
