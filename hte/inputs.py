"""The checks of a user's sample, and of the points at which a curve is asked for."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from .arrays import NEGLIGIBLE, Array, Mask
from .errors import EstimationError, FitWarning, InputError, check_points
from .reference import Reference as Reference  # Stored estimates look for it here.

__all__: list[str] = []

# Text that looks like a date: 2020-03-04, 2020-03, 04/03/20, 4 Mar 2020 or March 4, 2020.
MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
DATE = (
    r"(?i)(\d{4}[-/.]\d\d?[-/.]\d\d?|(19|20)\d\d-(0[1-9]|1[0-2])|\d\d?[-/.]\d\d?[-/.](\d\d){1,2}"
    rf"|\d\d?[- ]?{MONTH}[-, ]*(\d\d){{1,2}}|{MONTH} \d\d?,? \d{{4}})([ T]\d.*)?"
)


def parse_dates(column: pd.Series, name: str) -> pd.Series:
    """The column as dates if it is text that mostly looks like dates, and otherwise as it is.

    Only ISO dates, with the year first, have one reading. Any other spelling raises an error.
    """
    if infer_dtype(column) not in ("string", "mixed"):
        return column
    text = column.dropna().astype(str).str.strip()
    labels = text.drop_duplicates()
    looks_like_date = labels.str.fullmatch(DATE)
    if looks_like_date.sum() <= len(labels) / 2:
        return column
    dates = pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce")
    if len(unread := [*labels[~looks_like_date], *text[dates.isna()]]):
        raise InputError(
            f"{name} holds dates as text, and {unread[0]!r} is not an ISO date such as "
            "'2020-03-25'. Convert the column with pandas.to_datetime, and state its format=. If "
            'the values are only labels, convert it with .astype("category").'
        )
    return dates.reindex(column.index)


def check_sample(x: Any, z: Any, y: Any) -> tuple[Array, Mask, Array]:
    """The covariate, whether each unit is treated, and the outcome: all (N,)."""
    indexes = [column.index for column in (x, z, y) if isinstance(column, pd.Series)]
    if isinstance(x, pd.Series):
        x = parse_dates(x.reset_index(drop=True), "x")
    x, z, y = map(check_points, ("x", "z (1 if treated, and 0 if not)", "y"), (x, z, y))
    if not x.shape == z.shape == y.shape == (y.size,):
        raise InputError(
            "x, z and y must each be one column, of the same length, with an entry for every unit. "
            f"Their shapes are {x.shape}, {z.shape} and {y.shape}. (For several covariates, use "
            "hte.fit.)"
        )
    if not all(index.equals(indexes[0]) for index in indexes):
        raise InputError(
            "x, z and y have different indexes, so their rows may not match. Take them from one "
            "frame or, if the rows do match, pass arrays."
        )
    if ((z != 0) & (z != 1)).any():
        raise InputError(
            "z must be 1 for the treated and 0 for the controls, but its values include "
            f"{np.unique(z)[-3:].tolist()}. Pass a comparison, such as z == {z.max():g}."
        )
    return x, z == 1, y


def named_columns(x0: Array, y0: Array, x1: Array, y1: Array | None) -> dict[str, Array]:
    """The controls' and the treated units' columns, by their names in messages."""
    columns = {"The controls' x": x0, "The controls' y0": y0, "The treated units' x": x1}
    return columns if y1 is None else columns | {"The treated units' y1": y1}


def check_groups(columns: dict[str, Array]) -> None:
    """Refuse named ``columns`` that no kernel suits."""
    for name, values in columns.items():
        low, high = values.min(), values.max()
        if not np.any(
            (values > low + NEGLIGIBLE * abs(low)) & (values < high - NEGLIGIBLE * abs(high))
        ):
            raise EstimationError(
                f"{name} is constant, or has only two values, and the kernel estimator needs more. "
                "Check that column. For a yes-or-no outcome or covariate, use hte.who_gains."
            )


def warn_of_outliers(columns: dict[str, Array]) -> None:
    for name, values in columns.items():
        ordered, tail = np.sort(values), len(values) // 100
        if ordered[-1] - ordered[0] > 4 * (ordered[-1 - tail] - ordered[tail]):
            warnings.warn(
                f"{name} has far outliers: its range is over four times that of its central 98%. "
                "They stretch the map to [-1, 1], which changes what the bound means and can ruin "
                "the estimate. Check the extreme values, or take logarithms.",
                FitWarning,
                stacklevel=3,
            )


def within_reach(x: Array, treated: Mask) -> Array:
    """x (N,), with any treated unit that is far from all the controls moved in toward them.

    It is put as far beyond the controls' range as that range is wide. No control resembles such a
    unit wherever it is. Left far out, it would alone decide the mean of x that they must match.
    """
    x0 = x[~treated]
    low, high = x0.min(), x0.max()
    return np.clip(x, low - (high - low), high + (high - low))


def check_y0(y0: Any, support: tuple[float, float], stacklevel: int) -> Array:
    """Points on a curve, with a warning for any beyond the data's ``support``."""
    points = check_points("y0", y0)
    low, high = support
    beyond = (points < low - NEGLIGIBLE * abs(low)) | (points > high + NEGLIGIBLE * abs(high))
    if beyond.any():
        warnings.warn(
            f"{beyond.sum()} of the y0 values lie outside the data's support, {low:.4g} to "
            f"{high:.4g}. The curve there is extrapolation.",
            FitWarning,
            stacklevel=stacklevel,
        )
    return points
