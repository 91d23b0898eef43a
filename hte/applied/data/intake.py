"""From a user's frame to checked :class:`Data`, in one pass."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from hte.arrays import Array, Codes, Mask
from hte.errors import InputError, check_number
from hte.missing_codes import refuse_codes

from ..rounding import merge_ties
from . import columns, design, frames, labels, missing, oddities
from .checked import Column, Data, Sampling
from .frames import Roles
from .limits import Limits, read_limits
from .reference_forms import from_distribution, from_moments, is_exact, reference_table
from .sizes import check_terms, count_terms
from .small_levels import refuse_confounding_levels

__all__: list[str] = []

# The name of the column that is added to hold propensity scores given as a number or an array.
STATED = "propensity="
EXACT = {"moments": from_moments, "distribution": from_distribution}  # references with no rows


def read_data(
    frame: Any,
    reference: Any,
    roles: Roles,
    population: str,
    support: Any,
    degrees: tuple[int, int],
    notes: list[str],
) -> tuple[Data, dict[str, pd.Index]]:
    """The checked data, and the covariates' forms, which hold the user's names, types and labels.

    ``population`` is as in :func:`hte.who_gains`, or "offered" for :func:`hte.fit`. ``degrees[0]``
    is the number of terms that a continuous covariate makes. ``degrees[1]`` is the number of
    moments of y0 that are to be matched. Any warnings are appended to ``notes``.
    """
    table, roles = _named_columns(frame, roles)
    for name in [roles.treatment] + [roles.arm] * (roles.arm is not None):
        table[name] = labels.without_case(table[name], name)

    # Find the usable rows of the frame, and of the reference if it has rows.
    kept, loss = missing.usable_rows(table, "frame", roles)
    if loss:
        missing.require_both_arms(table, kept, roles, loss)
    treated, offered = _assignment(kept, roles)
    if loss:
        notes.append(f"{loss} {missing.losses_by_arm(table, kept, offered, roles)}")
    tables = [kept]
    if reference is not None and not is_exact(reference):
        outside, loss = missing.usable_rows(reference_table(reference, roles), "reference", roles)
        tables.append(outside)
        notes += [loss] if loss else []
    tables, indicators = missing.fill_gaps(tables, roles)
    roles = replace(roles, covariates=roles.covariates + indicators)

    # Convert the usable rows to arrays.
    kind = design.kind_of_reference(reference, tables, roles, population, treated, offered)
    first_arm = np.full(len(treated), True) if reference is not None else offered
    no_more = (0, sum(map(len, tables[1:])))
    data = Data(
        outcome=str(roles.outcome),
        y=_stacked(
            tables,
            roles.outcome,
            columns.outcome(tables[0][roles.outcome], roles.outcome),
            columns.outcome,
        ),
        treated=np.pad(treated & first_arm if kind else treated, no_more),
        first_arm=np.pad(first_arm, no_more),
        columns=tuple(_column(tables, name, roles) for name in roles.covariates + roles.shadow),
        sampling=_sampling(tables, roles),
        limits=Limits(),
        reference=kind,
        points=EXACT[kind](reference, degrees[1]) if kind in EXACT else None,
        positions=tables[0].index.to_numpy(),
        frame=frames.fingerprint(frame),
    )
    _refuse_codes(data, len(tables[0]), roles)

    data = design.comparable(data, roles, population, notes)
    check_terms(count_terms(data, degrees[0]))
    refuse_confounding_levels(data)
    data = replace(data, limits=read_limits(data.y, support, data.outcome))
    notes += oddities.notes(data, roles)
    return data, columns.forms_of(data.columns, tables[0])


def _refuse_codes(data: Data, size: int, roles: Roles) -> None:
    """Look for missing-value codes in the ``size`` rows of the frame, and in the reference's."""
    numbers = {c.name: c.values for c in data.columns if c.levels is None} | {data.outcome: data.y}
    named = {f"Column {name!r}": values[:size] for name, values in numbers.items()}
    named |= {f"The reference's {n!r}": v[size:] for n, v in numbers.items() if len(v) > size}
    refuse_codes(named, roles.real_values, missing.CODE_REMEDY)


def _named_columns(frame: Any, roles: Roles) -> tuple[pd.DataFrame, Roles]:
    """A table of the columns that ``roles`` names, and the roles to use with that table.

    A propensity score given as a number or an array is added to the table as the column ``STATED``,
    and the returned roles name that column.
    """
    given = roles.propensity
    is_number = isinstance(given, Real) and given not in frames.column_names(frame, "frame")
    is_column = not isinstance(given, Hashable) and np.asarray(given, dtype=object).ndim == 1
    if not (is_number or is_column):
        return frames.select(frame, roles.names(), "frame"), roles
    # The copy joins the columns in memory. Without it, pandas warns when we add to a wide table.
    table = frames.select(frame, replace(roles, propensity=None).names(), "frame").copy()
    if is_number:
        table[STATED] = check_number("propensity", given, 0, 1)
    else:
        table[STATED] = frames.as_column(given, frames.fingerprint(frame), "propensity")
    return table, replace(roles, propensity=STATED)


def _assignment(table: pd.DataFrame, roles: Roles) -> tuple[Mask, Mask]:
    """Which rows were treated, and which were offered the treatment.

    In a 0/1 arm column, 1 means offered. With any other two labels, the label with the higher
    take-up means offered. If there is no arm column, the treated count as the offered.
    """
    treated = labels.flag(table[roles.treatment], roles.treatment, roles.treated)
    if roles.arm is None:
        return treated, treated
    levels = labels.two_levels(table[roles.arm], roles.arm)
    if set(levels) == {0, 1}:
        return treated, labels.flag(table[roles.arm], roles.arm, None)
    second = labels.flag(table[roles.arm], roles.arm, levels[1])
    return treated, ~second if treated[second].mean() < treated[~second].mean() else second


def _stacked(tables: Sequence[pd.DataFrame], name: Hashable, values: Array, read: Any) -> Array:
    """The frame's ``values`` of a column, followed by the reference's if it has that column.

    ``read`` is the function that converts the reference's column to numbers.
    """
    if len(tables) == 1 or name not in tables[1]:
        return values
    try:
        return merge_ties(np.append(values, read(tables[1][name], name)))
    except InputError as error:
        raise InputError(f"{error} (These rows are in the reference.)") from None


def _column(tables: Sequence[pd.DataFrame], name: Hashable, roles: Roles) -> Column:
    values, known = columns.covariate(tables[0][name], name)
    if known is None:
        values = _stacked(tables, name, values, columns.numbers)
        return Column(str(name), values, None, name in roles.shadow)
    values = _stacked(tables, name, values, partial(labels.recode, known=known))
    levels = (*map(str, known), "(only in the reference)")
    return Column(str(name), values, levels, name in roles.shadow)


def _sampling(tables: Sequence[pd.DataFrame], roles: Roles) -> Sampling:
    """The weights, strata, clusters and known propensity scores of the frame and any reference.

    If the reference lacks the column of weights, its rows each have weight 1. If it lacks the
    column of clusters, each of its rows is a cluster of its own.
    """
    weights = propensity = None
    if (name := roles.weights) is not None:
        parts = [columns.numbers(t[name], name) if name in t else np.ones(len(t)) for t in tables]
        weights = np.concatenate(parts)
    if roles.propensity is not None:
        propensity = columns.probabilities(tables[0][roles.propensity], roles.propensity)
    return Sampling(
        weights, _codes(tables, roles.strata), _codes(tables, roles.clusters), propensity
    )


def _codes(tables: Sequence[pd.DataFrame], name: Hashable | None) -> Codes | None:
    """An integer code for each row's label in column ``name``, shared across all the tables.

    If the reference lacks the column, each of its rows gets a new code of its own.
    """
    if name is None:
        return None
    codes = labels.design_codes([table[name] for table in tables if name in table], name)
    return np.append(codes, codes.max() + 1 + np.arange(sum(map(len, tables)) - len(codes)))
