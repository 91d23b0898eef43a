"""Missing values: refused, or dropped and counted, or filled and marked (:doc:`/book/inputs`)."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from hte.arrays import Mask
from hte.errors import InputError, check_choice

from ..wording import percent
from . import columns
from .checked import OFFER_ARMS, PLAIN_ARMS, Column
from .frames import Roles
from .labels import factorize

__all__: list[str] = []

# The level given to a categorical covariate's missing values. It is also the suffix of the
# indicator that marks a numeric covariate's missing values, as in "income (missing)".
MISSING = "(missing)"
# The user is warned if the arms' shares of dropped rows differ by more than this many standard
# errors, which is roughly a test at the 5% level.
UNEQUAL_Z = 2
ASSUMPTION = (
    "The estimates assume that, in each arm and given the covariates, the dropped rows are like "
    "the rows that were kept."
)
CODE_REMEDY = (
    'replace it by NaN, as with frame.replace({column: {code: float("nan")}}), and pass '
    'missing="drop" or missing="indicator"'
)
LOST_OUTCOMES = (
    "To see how much lost outcomes could matter, use Lee's bounds, as the book does in the chapter "
    '"What a referee will ask".'
)


def usable_rows(table: pd.DataFrame, argument: str, roles: Roles) -> tuple[pd.DataFrame, str]:
    """The rows that can be used, and a sentence on any rows dropped for missing values (or "").

    A row can be used if its weight is positive and it has no missing value, other than values that
    will be filled in later. Dates among the covariates are converted to days. The returned table's
    index still gives each row's position in the original table.
    """
    check_choice("missing", roles.missing, ("raise", "drop", "indicator"))
    table = _counted(table, roles).copy(deep=False)
    for name in roles.covariates + roles.shadow:
        if name in table and (days := columns.in_days(table[name])) is not None:
            table[name] = days
    loss = ""
    if bad := _lacking(table, roles):
        counts = ", ".join(f"{name!r} ({rows.sum()})" for name, rows in bad.items())
        if roles.missing == "raise":
            raise InputError(
                f"{argument} has missing or infinite values in {counts}. Fill them in, or "
                'pass missing="drop" to drop those rows, or missing="indicator" to keep any that '
                "lack only covariates." + f" {LOST_OUTCOMES}" * (roles.outcome in bad)
            )
        dropped = np.logical_or.reduce(list(bad.values()))
        loss = (
            f"Dropped {dropped.sum()} of {len(table)} rows of the {argument} for missing or "
            f"infinite values in {counts}."
        )
        table = table[~dropped]
    if table.empty:
        raise InputError(f"{argument} has no complete rows. Check {list(bad) or 'its source'}.")
    if roles.weights is not None and roles.weights in table:
        table = table[columns.weights(table[roles.weights], roles.weights) > 0]
    return table, loss


def _counted(table: pd.DataFrame, roles: Roles) -> pd.DataFrame:
    """The table without its rows of weight zero, whose missing values do not matter.

    If every weight is zero, the table is returned whole, and a later check refuses the weights.
    """
    if roles.weights is None or roles.weights not in table:
        return table
    is_zero = table[roles.weights].astype(object).isin([0])
    return table[~is_zero] if is_zero.any() and not is_zero.all() else table


def _lacking(table: pd.DataFrame, roles: Roles) -> dict[Hashable, Mask]:
    """Which rows are missing or infinite, for each column with gaps that will not be filled."""
    filled = roles.fillable() if roles.missing == "indicator" else []
    required = [name for name in table if name not in filled]
    return {name: rows for name in required if (rows := columns.unusable(table[name])).any()}


def fill_gaps(
    tables: Sequence[pd.DataFrame], roles: Roles
) -> tuple[list[pd.DataFrame], list[Hashable]]:
    """Copies of the ``tables`` with the covariates' gaps filled, and the new indicators' names.

    Gaps are filled only under ``missing="indicator"``. A frame and its reference are filled
    together, so that a missing value is replaced by the same value in both.
    """
    tables = [table.copy(deep=False) for table in tables]
    indicators: list[Hashable] = []
    for name in roles.fillable() if roles.missing == "indicator" else []:
        having = [table for table in tables if name in table]
        gaps = [columns.unusable(table[name]) for table in having]
        if not any(rows.any() for rows in gaps):
            continue
        seen = [table[name][~rows] for table, rows in zip(having, gaps, strict=True)]
        fill = _fill(next((part for part in seen if len(part)), pd.Series([0])), name)
        indicator = f"{name} {MISSING}"
        if indicator in tables[0]:
            raise InputError(
                f"The indicator of missing values in {name!r} would be named {indicator!r}, but "
                "the frame already has a column of that name. Rename that column."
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
    """The value that fills a column's gaps: the level ``MISSING``, or a numeric column's median.

    The median is the lower one, which is an observed value, so that a 0/1 column stays 0/1.
    """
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


def require_both_arms(table: pd.DataFrame, kept: pd.DataFrame, roles: Roles, note: str) -> None:
    """Raise an error if dropping rows has left only one arm, only the treated or only controls."""
    for name in [roles.treatment] + [roles.arm] * (roles.arm is not None):
        before, after = (factorize(rows[name], name)[1] for rows in (table, kept))
        if len(after) < 2 <= len(before):
            raise InputError(
                f"{note} Only rows with {name!r} = {after[0]!r} are left, so there is nothing to "
                "compare. Fill in those values, or leave out a covariate that one group lacks."
            )


def losses_by_arm(table: pd.DataFrame, kept: pd.DataFrame, first_arm: Mask, roles: Roles) -> str:
    """Text that says how many of the ``table``'s rows each arm lost to missing values.

    The text also says if the losses differ by more than chance. ``kept`` holds the rows that were
    not dropped, and ``first_arm`` marks which of the kept rows are in the first arm.
    """
    table = _counted(table, roles)
    lacking = _lacking(table, roles)
    dropped = np.logical_or.reduce(list(lacking.values()))
    name = roles.treatment if roles.arm is None else roles.arm
    labels = (kept[name][arm].iloc[0] for arm in (first_arm, ~first_arm))
    arms = [table[name].isin([label]).to_numpy(dtype=bool) for label in labels]
    sizes = np.array([arm.sum() for arm in arms])
    losses = np.array([dropped[arm].sum() for arm in arms])
    rates = losses / sizes
    names = PLAIN_ARMS if roles.arm is None else OFFER_ARMS
    counts = " and ".join(
        f"{loss} of the {size} {who} ({percent(rate, 1)})"
        for loss, size, who, rate in zip(losses, sizes, names, rates, strict=True)
    )
    overall = losses.sum() / sizes.sum()
    variance = overall * (1 - overall) * (1 / sizes).sum()
    if roles.clusters is not None:  # Rows with no cluster have the code -1, and form one cluster.
        clusters, _ = factorize(table[roles.clusters], roles.clusters)
        influence = (dropped - overall) * (arms[0] / sizes[0] - arms[1] / sizes[1])
        variance = max(variance, np.sum(np.bincount(clusters + 1, influence) ** 2))
    is_unequal = bool(np.ptp(rates) ** 2 > UNEQUAL_Z**2 * variance)
    return (
        f"They are {counts}"
        + ", so the arms' losses differ by more than chance" * is_unequal
        + f". {ASSUMPTION}"
        + " If the treatment or the outcome affects who is lost, every estimate is biased."
        * is_unequal
        + f" {LOST_OUTCOMES}" * (roles.outcome in lacking)
    )
