"""``missing="indicator"``: covariates whose gaps are filled and marked (:doc:`/book/inputs`)."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from hte.errors import InputError

from . import columns
from .study import Column

__all__: list[str] = []

MISSING = "(missing)"  # a category's level for its gaps, and the end of an indicator's name


def fill_gaps(
    tables: Sequence[pd.DataFrame], names: Sequence[Hashable]
) -> tuple[list[pd.DataFrame], list[Hashable]]:
    """Copies of the ``tables`` with no gap in these columns, and the indicators that they gain.

    A frame and its reference are filled together, so that a gap is the same thing in both.
    """
    tables = [table.copy(deep=False) for table in tables]
    indicators: list[Hashable] = []
    for name in names:
        having = [table for table in tables if name in table]
        gaps = [columns.unusable(table[name]) for table in having]
        if not any(rows.any() for rows in gaps):
            continue
        seen = [table[name][~rows] for table, rows in zip(having, gaps, strict=True)]
        fill = _fill(next((part for part in seen if len(part)), pd.Series([0])), name)
        indicator = f"{name} {MISSING}"
        if indicator in tables[0]:
            raise InputError(
                f"The indicator of {name!r} needs the name of column {indicator!r}. Rename it."
            )
        for table, rows in zip(having, gaps, strict=True):
            filled = pd.Series(np.where(rows, fill, table[name].astype(object)), table.index)
            table[name] = filled.astype("category") if fill is MISSING else filled.infer_objects()
        if fill is not MISSING:
            indicators.append(indicator)
            for table, rows in zip(having, gaps, strict=True):
                table[indicator] = rows.astype(int)
    return tables, indicators


def _fill(seen: pd.Series, name: Hashable) -> float | str:
    """A level of its own; or the median, taken from the values so that 0/1 stays 0/1."""
    values, levels = columns.covariate(seen, name)
    return MISSING if levels is not None else float(np.quantile(values, 0.5, method="lower"))


def count_gaps(covariates: Sequence[Column]) -> dict[str, int]:
    """How many gaps were filled in each covariate that had any."""
    counts = {}
    for column in covariates:
        if column.levels is None and column.name.endswith(f" {MISSING}"):
            counts[column.name.removesuffix(f" {MISSING}")] = int(column.values.sum())
        elif column.levels is not None and MISSING in column.levels:
            counts[column.name] = int(np.sum(column.values == column.levels.index(MISSING)))
    return counts
