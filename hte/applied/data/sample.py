"""The first step of reading: the rows that count, who was treated, and who was offered."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from hte.arrays import Array, Mask
from hte.errors import InputError, check_choice, check_number

from . import attrition, columns, frames
from .gaps import fill_gaps
from .reference import is_exact, reference_table
from .roles import Roles
from .sizes import check_terms, is_continuous

__all__: list[str] = []

MAX_WEIGHT_RATIO = 1e12  # of the largest weight to the smallest
STATED = "propensity="  # the column for probabilities that came as an argument


@dataclass(frozen=True, eq=False)
class Rows:
    """A ``table`` with no missing value, and its rows' positive sampling ``weights``.

    ``propensity`` is each row's probability of the first arm, if that is known.
    """

    table: pd.DataFrame
    weights: Array
    propensity: Array | None = None

    def __len__(self) -> int:
        return len(self.table)

    def take(self, keep: Mask) -> "Rows":
        if keep.all():
            return self
        propensity = None if self.propensity is None else self.propensity[keep]
        return Rows(self.table[keep], self.weights[keep], propensity)


@dataclass(frozen=True, eq=False)
class Sample:
    """The user's rows, in her order. With no ``arm=``, ``offered`` is the same as ``treated``.

    The table's index is each row's position in her frame. ``outside`` holds the rows of her
    ``reference=``, if that is a sample or a frame. The ``roles`` include any indicators of gaps.
    """

    rows: Rows
    roles: Roles
    treated: Mask
    offered: Mask
    outside: Rows | None


def read_sample(
    frame: Any,
    reference: Any,
    roles: Roles,
    treated_label: Any,
    missing: str,
    degree: int,
    notes: list[str],
) -> Sample:
    """The sample in a user's frame. ``degree`` is the number of terms per continuous covariate.

    ``roles.propensity`` may be a probability, or one for each row, in place of a column's name.
    """
    stated = _stated_propensity(frame, roles.propensity)
    if stated is not None:
        roles = replace(roles, propensity=None)
    table = frames.select(frame, roles.names(), "frame")
    if stated is not None:
        roles = replace(roles, propensity=STATED)
        table[STATED] = stated
    _refuse_too_many_terms(table, roles, degree)
    fillable = roles.fillable()
    rows = usable_rows(table, "frame", roles.weights, fillable, missing, notes)
    if notes:  # There is one so far only if rows were dropped.
        attrition.require_both_arms(table, rows.table, roles, notes[-1])
    treated = columns.flag(rows.table[roles.treatment], roles.treatment, treated_label)
    offered = treated if roles.arm is None else _offer(rows.table[roles.arm], treated, roles.arm)
    if roles.propensity is not None:
        column = rows.table[roles.propensity]
        rows = replace(rows, propensity=_probabilities(column, roles.propensity))
    if notes:
        required = table.drop(columns=fillable) if missing == "indicator" else table
        notes[-1] += " " + attrition.by_arm(required, rows.table, offered, roles)

    outside = None
    if reference is not None and not is_exact(reference):
        table = reference_table(reference, roles, treated_label)
        outside = usable_rows(table, "reference", roles.weights, fillable, missing, notes)
    sample = Sample(rows, roles, treated, offered, outside)
    return _with_indicators(sample) if missing == "indicator" else sample


def _with_indicators(sample: Sample) -> Sample:
    """The sample with its gaps filled. A shadow's indicator is an ordinary covariate."""
    roles = sample.roles
    given = [rows.table for rows in (sample.rows, sample.outside) if rows is not None]
    tables, indicators = fill_gaps(given, roles.fillable())
    return replace(
        sample,
        rows=replace(sample.rows, table=tables[0]),
        outside=None if sample.outside is None else replace(sample.outside, table=tables[1]),
        roles=replace(roles, covariates=roles.covariates + indicators),
    )


def _stated_propensity(frame: Any, propensity: Any) -> float | pd.Series | None:
    """The number or the numbers in ``propensity=``; None if it is not given, or names a column."""
    present = frames.column_names(frame, "frame")
    if isinstance(propensity, Real) and propensity not in present:
        return check_number("propensity", propensity, 0, 1)
    if isinstance(propensity, Hashable) or np.asarray(propensity, dtype=object).ndim != 1:
        return None
    is_indexed = isinstance(propensity, pd.Series) and isinstance(frame, pd.DataFrame)
    if len(propensity) != len(frame) or (is_indexed and not propensity.index.equals(frame.index)):
        raise InputError(
            f"propensity must have a value for each of the frame's {len(frame)} rows, in their "
            "order and, if it is a pandas Series, with their index. Make it a column of the "
            "frame, and pass that column's name."
        )
    return frames.as_series(propensity)


def usable_rows(
    table: pd.DataFrame,
    argument: str,
    weights: Hashable | None,
    covariates: Sequence[Hashable],
    missing: str,
    notes: list[str],
) -> Rows:
    """The complete rows of positive weight. Without the column ``weights``, each weighs one.

    Dates among the ``covariates`` become days, and ``missing="indicator"`` leaves their gaps in.
    """
    table = table.copy(deep=False)
    for name in covariates:
        if name in table and (days := columns.in_days(table[name])) is not None:
            table[name] = days
    table = _complete(table, argument, covariates, missing, notes)
    if weights is None or weights not in table:
        return Rows(table, np.ones(len(table)))
    values = _weights(table[weights], weights)
    return Rows(table, values).take(values > 0)


def _refuse_too_many_terms(table: pd.DataFrame, roles: Roles, degree: int) -> None:
    """Count the numeric columns' terms from their first rows, before anything is copied."""
    terms = 1
    for name in roles.covariates + roles.shadow:
        head = table[name].head(1000).dropna()
        if head.dtype.kind in "biuf" and head.nunique() > 1:
            terms += degree if is_continuous(head.to_numpy(float)) else 1
    check_terms(terms)


def _complete(
    table: pd.DataFrame,
    argument: str,
    covariates: Sequence[Hashable],
    missing: str,
    notes: list[str],
) -> pd.DataFrame:
    """The rows with no missing or infinite value, if the others may be dropped."""
    check_choice("missing", missing, ("raise", "drop", "indicator"))
    required = [name for name in table if missing != "indicator" or name not in covariates]
    bad = {name: rows for name in required if (rows := columns.unusable(table[name])).any()}
    if bad:
        counts = ", ".join(f"{name!r} ({rows.sum()})" for name, rows in bad.items())
        if missing == "raise":
            raise InputError(
                f"{argument} has missing or infinite values in {counts}. Fill them in, or "
                'pass missing="drop" to drop those rows, or missing="indicator" to keep any that '
                "lack only covariates."
            )
        dropped = np.logical_or.reduce(list(bad.values()))
        notes.append(
            f"Dropped {dropped.sum()} of {len(table)} rows of the {argument} for missing or "
            f"infinite values in {counts}."
        )
        table = table[~dropped]
    if table.empty:
        raise InputError(f"{argument} has no complete rows. Check {list(bad) or 'its source'}.")
    return table


def _weights(column: pd.Series, name: Hashable) -> Array:
    weights = columns.numbers(column, name)
    if weights.min() < 0 or weights.max() == 0:
        raise InputError(
            f"Column {name!r} runs from {weights.min():g} to {weights.max():g}, but weights must "
            "be zero or more, and not all zero. Mend it, or leave weights= out."
        )
    least = weights[weights > 0].min()
    if least * MAX_WEIGHT_RATIO < weights.max():
        raise InputError(
            f"The weights in {name!r} run from {least:g} to {weights.max():g}, so some rows count "
            "for nothing beside others. Set the least to zero, or trim the largest."
        )
    return weights


def _probabilities(column: pd.Series, name: Hashable) -> Array:
    values = columns.numbers(column, name)
    if not 0 < values.min() <= values.max() < 1:
        raise InputError(
            f"Column {name!r} runs from {values.min():g} to {values.max():g}, but propensity must "
            "be above 0 and below 1: a unit that is sure of its arm has no overlap with the other. "
            "Mend the column, or leave those rows out."
        )
    return values


def _offer(arm: pd.Series, treated: Mask, name: Hashable) -> Mask:
    """The offered arm: the one coded 1 or, between two labels, the one with more take-up."""
    levels = columns.two_levels(arm, name)
    if set(levels) == {0, 1}:
        return columns.flag(arm, name, None)
    second = columns.flag(arm, name, levels[1])
    return ~second if treated[second].mean() < treated[~second].mean() else second
