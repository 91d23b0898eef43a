"""One column of a user's frame, read as numbers, categories or a yes-or-no flag."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.types import infer_dtype

from ..arrays import Array
from ..errors import InputError

__all__: list[str] = []

MAX_LEVELS = 200
LARGEST = 1e100  # squares and their sums must stay finite
NUMERIC = {"integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"}


def unusable(series: pd.Series) -> NDArray[np.bool_]:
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
    text = series.astype(str)
    digits = text.str.replace(r"[\s,$€£%]", "", regex=True)
    parsed = pd.to_numeric(digits, errors="coerce").notna()
    if parsed.mean() > 0.5:
        odd = "" if parsed.all() else f", among other text such as {text[~parsed].iloc[0]!r}"
        raise InputError(
            f"Column {name!r} holds numbers stored as text, such as {text[parsed].iloc[0]!r}"
            f"{odd}. Clean it and convert it with pandas.to_numeric{also}."
        )


def numbers(series: pd.Series, name: Hashable) -> Array:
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
    if (
        0 < (size := max(values.max(initial=0), -values.min(initial=0))) < 1 / LARGEST
        or size > LARGEST
    ):
        raise InputError(f"Column {name!r} has values of size {size:g}. Change its units.")
    return values


def covariate(series: pd.Series, name: Hashable) -> tuple[Array, tuple[str, ...] | None]:
    """A column's numbers; or, for text and categoricals, its codes and sorted levels."""
    if not isinstance(series.dtype, pd.CategoricalDtype):
        if _is_numeric(series) or not infer_dtype(series).startswith(("string", "mixed")):
            return numbers(series, name), None
        _refuse_text_numbers(series, name, ', or with .astype("category") if they are labels')
    codes, levels = pd.factorize(series.astype(str), sort=True)
    if len(levels) > min(MAX_LEVELS, len(series) / 2):
        raise InputError(
            f"Column {name!r} has {len(levels)} categories in {len(series)} rows, so it looks "
            f"like an identifier (the limit is {MAX_LEVELS}, or one for every two rows). "
            "Leave it out, or group its values."
        )
    return codes.astype(float), tuple(str(level) for level in levels)


def two_levels(series: pd.Series, name: Hashable) -> list[Any]:
    levels = sorted(pd.Series(series.unique()).tolist(), key=str)
    if len(levels) != 2:
        raise InputError(
            f"Column {name!r} must have exactly two values, but has {len(levels)}: "
            f"{levels[:6]}. Recode it, or keep the rows of the two groups to compare."
        )
    return levels


def flag(series: pd.Series, name: Hashable, label: Any) -> NDArray[np.bool_]:
    """Where a two-valued column equals ``label``, which may be left out for 0/1 and bool."""
    levels = two_levels(series, name)
    if label is None and set(levels) != {0, 1}:
        raise InputError(
            f"Column {name!r} has the values {levels}. Say which one means treated, as in "
            f"treated={levels[1]!r}."
        )
    label = 1 if label is None else label
    if not np.isscalar(label) or label not in levels:
        raise InputError(f"treated={label!r} is not in column {name!r}. Use one of {levels}.")
    return (series == levels[levels.index(label)]).to_numpy(dtype=bool)
