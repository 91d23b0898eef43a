"""From columns to usable covariates: dummies made, and what cannot be balanced taken out.

This runs on every bootstrap draw too, because a resample can make a category rare.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, weighted_gram
from ..basis import Box
from ..errors import EstimationError, InputError
from ..rounding import first_largest
from .spread import count_distinct, fenced_box
from .study import Column

__all__: list[str] = []

MIN_COUNT = 5  # rows that a category, or a departure from a constant, needs in every group
FEW_VALUES = 5  # a column with no more distinct values enters linearly
MAX_TERMS = 500
COLLINEAR = 1e-9  # share of a column's variance that the columns before it must leave


@dataclass(frozen=True, eq=False)
class Covariate:
    """A numeric column mapped to [-1, 1] by ``box``, with outliers held at its edges.

    A dummy's parts take one byte a row, so that a category can have many levels.
    """

    name: str
    parts: tuple[Array, ...]
    box: Box
    curved: bool
    shadow: bool

    def degree(self, asked: int) -> int:
        return asked if self.curved else 1


def is_curved(values: Array) -> bool:
    return count_distinct(values, FEW_VALUES + 1) > FEW_VALUES


def check_terms(terms: int) -> None:
    if terms > MAX_TERMS:
        raise InputError(
            f"The covariates make {terms} terms or more, and the limit is {MAX_TERMS}. Use fewer "
            "covariates or categories, or a lower covariate_degree. Blocks belong in strata=."
        )


def screen(
    columns: Sequence[Column], groups: Sequence[str], weights: Array | None, clip: bool = True
) -> tuple[list[Covariate], list[str]]:
    """The covariates, in the columns' order, and a note for each thing pooled or dropped.

    ``groups`` names the columns' parts, and ``weights`` runs through all of them in turn.
    """
    notes: list[str] = []
    pools = [{} if c.levels is None else _pools(c, groups, weights, notes) for c in columns]
    check_terms(sum(map(len, pools)))
    covariates = []
    for column, pool in zip(columns, pools, strict=True):
        if column.levels is not None:
            covariates += _dummies(column, pool)
        elif _varies(column, groups, notes):
            covariates.append(_scaled(column, weights, clip))
    check_terms(len(covariates))
    for group, name in enumerate(groups):
        covariates = _independent(covariates, group, name, notes)
    return covariates, notes


def _pools(
    column: Column, groups: Sequence[str], weights: Array | None, notes: list[str]
) -> dict[str, list[int]]:
    """The levels in each dummy. The commonest has none, and rare ones share one or join it."""
    levels = column.levels or ()
    counts = np.array([np.bincount(p.astype(int), minlength=len(levels)) for p in column.parts])
    seen = counts.sum(axis=0) > 0
    rare = seen & (counts.min(axis=0) < MIN_COUNT)
    for k in np.flatnonzero(rare):
        what = f"Level {levels[k]!r} of {column.name!r}"
        _require_overlap(what, counts[:, k].tolist(), column.parts, groups)
    pools = {levels[k]: [k] for k in np.flatnonzero(seen & ~rare).tolist()}
    pooled = counts[:, rare].sum(axis=1).min() >= MIN_COUNT
    if pooled:
        pools["(rare levels)"] = np.flatnonzero(rare).tolist()
    codes = np.concatenate(column.parts).astype(int)
    sizes = np.bincount(codes, None if weights is None else weights[: len(codes)], len(levels))
    base = (
        list(pools)[first_largest(np.array([sizes[p].sum() for p in pools.values()]))]
        if pools
        else ""
    )
    if rare.any():
        names = [levels[k] for k in np.flatnonzero(rare)]
        notes.append(
            f"In {column.name!r}, the levels {names[:8]}"
            + f" and {len(names) - 8} more" * (len(names) > 8)
            + f" have fewer than {MIN_COUNT} rows in some group, and were pooled "
            + ("into one" if pooled or not pools else f"with {base!r}")
            + " as covariates. Blocks within which an offer was random belong in strata=."
        )
    if len(pools) < 2:
        notes.append(
            f"Dropped {column.name!r}: it is constant{', once pooled' * rare.any().item()}."
        )
    return {name: pool for name, pool in pools.items() if name != base}


def _dummies(column: Column, pools: dict[str, list[int]]) -> list[Covariate]:
    codes, dummies = [part.astype(int) for part in column.parts], []
    for name, pool in pools.items():
        signs = np.where(np.isin(range(len(column.levels or ())), pool), 1, -1).astype(np.int8)
        parts: tuple[np.ndarray, ...] = tuple(signs[c] for c in codes)
        dummies.append(Covariate(f"{column.name}={name}", parts, Box(0, 1), False, column.shadow))
    return dummies


def _require_overlap(
    what: str, counts: Sequence[int], parts: Sequence[Array], groups: Sequence[str]
) -> None:
    """A rare feature can be pooled away. A common one that a group lacks cannot."""
    for group, count, part in zip(groups, counts, parts, strict=False):
        if min(counts) == 0 and count >= max(30, len(part) / 5):
            raise EstimationError(
                f"{what} covers {count} of the {len(part)} rows of the {group} and none "
                f"of the {groups[int(np.argmin(counts))]}, so the groups do not overlap. Keep "
                "only the rows where they do, or leave the column out. If it marks blocks of a "
                "trial, name it in strata= instead."
            )


def _varies(column: Column, groups: Sequence[str], notes: list[str]) -> bool:
    for group, part in zip(groups, column.parts, strict=False):
        # If all but a few values agree, the median of any 2 * MIN_COUNT rows is that value.
        usual = np.sort(part[: 2 * MIN_COUNT])[min(MIN_COUNT, len(part) - 1)]
        if np.count_nonzero(np.abs(part - usual) > 1e-13 * abs(usual)) >= MIN_COUNT:
            continue
        counts = [int((np.abs(p - usual) > 1e-13 * abs(usual)).sum()) for p in column.parts]
        _require_overlap(f"{column.name!r} other than {usual:g}", counts, column.parts, groups)
        reason = (
            f"fewer than {MIN_COUNT} rows of the {group} differ from {usual:g}. Blocks within "
            "which an offer was random belong in strata="
        )
        notes.append(f"Dropped {column.name!r}: {reason if any(counts) else 'it is constant'}.")
        return False
    return True


def _scaled(column: Column, weights: Array | None, clip: bool) -> Covariate:
    values = np.concatenate(column.parts)
    weights = None if weights is None else weights[: len(values)]
    box = fenced_box(values, weights) if clip else Box.around(values)
    unit = box.to_unit(values)
    ends = np.cumsum([len(part) for part in column.parts])
    parts = tuple(np.split(np.clip(unit, -1, 1, out=unit), ends[:-1]))
    return Covariate(column.name, parts, box, is_curved(values), column.shadow)


def _independent(
    covariates: list[Covariate], group: int, name: str, notes: list[str]
) -> list[Covariate]:
    """Drop each column that, within this group, the columns before it determine."""
    present = [c for c in covariates if len(c.parts) > group]
    if len(present) < 2:
        return covariates
    values = [c.parts[group] for c in present]
    left = weighted_gram(values, np.ones(len(values[0])), centred=True)
    variances, dropped = left.diagonal().copy(), []
    for k, covariate in enumerate(present):
        if left[k, k] > COLLINEAR * max(variances[k], 1e-12):
            left = left - np.outer(left[k], left[k]) / left[k, k]
        else:
            dropped.append(covariate)
            notes.append(
                f"Dropped {covariate.name!r}: among the {name} it is collinear with "
                "the columns listed before it."
            )
    return [c for c in covariates if c not in dropped]
