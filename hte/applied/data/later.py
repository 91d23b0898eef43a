"""Reading what a user passes to a result after the fit: a frame of new units, or a grouping."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from hte.arrays import Array, Codes
from hte.errors import InputError, blaming
from hte.missing_codes import FAMILIAR, refuse_codes
from hte.summary import span

from ..wording import some
from . import columns, frames
from .checked import Column, Data
from .labels import factorize, recode, refuse_twins
from .missing import MISSING

__all__: list[str] = []


def read_new_units(
    frame: Any, study: Sequence[Column], real_values: Any, notes: list[str]
) -> tuple[list[Array], pd.DataFrame]:
    """Read a ``frame`` of new units, coding each column as it was coded for the fit.

    ``study`` holds the columns of the data that were fitted. Returns a list with the new units'
    values for each of those columns, and a table of the same columns with the user's names, labels
    and index. A level that the fitted data lack is NaN.
    """
    by_name = {column.name: column for column in study}
    indicators = {name: by_name.get(f"{name} {MISSING}") for name in by_name}
    given = {str(name): name for name in frames.column_names(frame, "new")}
    derived = {c.name for c in indicators.values() if c is not None} - set(given)
    names = [given.get(name, name) for name in by_name if name not in derived]
    table = frames.select(frame, names, "new")

    values = {}
    for name in names:
        column, indicator = by_name[str(name)], indicators[str(name)]
        if column.levels is None and (days := columns.in_days(table[name])) is not None:
            table[name] = days
        gaps = columns.unusable(table[name])
        if gaps.any() and indicator is None and MISSING not in (column.levels or ()):
            raise InputError(
                f"Column {name!r} of new has {gaps.sum()} missing or infinite value(s), and the "
                "study had no missing values in that column to learn from. Fill them in, or leave "
                "those rows out."
            )
        # Fill each missing value with the value that filled this column's gaps in the fit.
        fill = MISSING if indicator is None else column.values[indicator.values.argmax()]
        filled = table[name].astype(object).mask(gaps, fill) if gaps.any() else table[name]
        values[column.name] = (_codes if column.levels else _numbers)(filled, column, notes)
        if indicator is not None and indicator.name in derived:
            table[indicator.name] = values[indicator.name] = gaps.astype(float)
    refuse_codes(
        {f"Column {c.name!r} of new": _suspects(values[c.name], c) for c in study if not c.levels},
        real_values,
        "replace it by NaN, or leave those rows out",
    )
    index = frames.index_at(frame, np.arange(len(table)))
    return [values[name] for name in by_name], table.set_axis(index)


def _suspects(values: Array, column: Column) -> Array:
    """The fitted range of a column, with each familiar code among new ``values`` beyond it.

    Each code is listed twice, so that whether it is refused does not depend on how many have it.
    """
    low, high = column.values.min(), column.values.max()
    codes = np.intersect1d(values[(values < low) | (values > high)], FAMILIAR)
    return np.concatenate([column.values, codes, codes]) if len(codes) else np.zeros(1)


def _numbers(series: pd.Series, column: Column, notes: list[str]) -> Array:
    """The new units' values of a numeric column, with a note if any are far outside its range.

    A value is far outside if its distance from the fitted range is over half that range's width.
    For example, if the fitted values run from 0 to 10, values below -5 or above 15 are noted.
    """
    values = columns.numbers(series, column.name)
    low, high = column.values.min(), column.values.max()
    is_far = np.abs(values - values.clip(low, high)) > (high - low) / 2
    if is_far.any() and low < high:
        notes.append(
            f"Column {column.name!r} has {is_far.sum()} value(s) far outside the study's range of "
            f"{span(low, high)}, such as {values[is_far][0]:g}. The study says little about such "
            "units. Check that the column has the same units as in the study."
        )
    return values


def _codes(labels: pd.Series, column: Column, notes: list[str]) -> Array:
    """Each new unit's index into the fitted levels, or NaN for a level that the study lacks."""
    levels = column.levels or ()
    codes = recode(labels, column.name, levels)
    unseen = codes == len(levels)
    if unseen.any():
        notes.append(
            f"Column {column.name!r} has {unseen.sum()} row(s) with a level that the study lacks: "
            f"{some(labels[unseen].unique().tolist())}. Those rows get no prediction. Check the "
            "spelling, or recode them."
        )
    return np.where(unseen, np.nan, codes)


def read_grouping(values: Any, data: Data, most: int) -> tuple[Codes, pd.Index]:
    """Each row's group (rows,) in the ``data``, and the groups' labels.

    ``values`` has a label for each row of the user's frame, including any row that was dropped.
    More than ``most`` distinct labels are refused. Rows with a missing label form one further
    group.
    """
    if data.frame is None:
        raise InputError(
            "This result was saved before format 9, without the size and index of its frame, so "
            "by() cannot match a column to its rows. Run hte.who_gains again."
        )
    if not isinstance(values, list | tuple) and np.ndim(values) != 1:
        raise InputError(
            'by() takes one column of the frame, as in by(frame["sex"]), and not a '
            f"{type(values).__name__}. To cross two columns, join their labels into one."
        )
    name = getattr(values, "name", None)
    series = frames.as_column(values, data.frame, "The column for by()").iloc[data.positions]
    _, distinct = factorize(series, name or "group")
    refuse_twins(series, name or "group")
    if len(distinct) > most:
        raise InputError(
            f"by() takes up to {most} groups, and this column has {len(distinct)} values. Cut it "
            "into ranges first, as with pandas.qcut(column, 4)."
        )
    with blaming("Sorting the column for by()", "Give all its labels one type.", TypeError):
        codes, in_order = pd.factorize(series, sort=True)
    labels = list(in_order) + [MISSING] * bool((codes < 0).any())
    return codes % len(labels), pd.Index(labels, name=name, tupleize_cols=False)
