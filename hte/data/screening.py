"""From columns to usable covariates: dummies made, and what cannot be balanced taken out.

This runs on every bootstrap draw too, because a resample can make a category rare.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, weighted_gram
from ..basis import Box
from ..errors import EstimationError, InputError
from .spread import count_distinct, fenced_box
from .study import GROUPS, Column, Study

__all__: list[str] = []

MIN_COUNT = 5  # rows that a category, or a departure from a constant, needs in every group
FEW_VALUES = 5  # a column with no more distinct values enters linearly
MAX_TERMS = 500
COLLINEAR = 1e-9  # share of a column's variance that the columns before it must leave


@dataclass(frozen=True, eq=False)
class Covariate:
    """A numeric column mapped to [-1, 1] by ``box``, with outliers held at its edges."""

    name: str
    parts: tuple[Array, ...]
    box: Box
    curved: bool
    shadow: bool

    def degree(self, asked: int) -> int:
        return asked if self.curved else 1


def screen(study: Study, degree: int, clip: bool = True) -> tuple[list[Covariate], list[str]]:
    """The covariates, shadows last, and a note for each thing pooled or dropped."""
    notes: list[str] = []
    covariates = []
    for column in study.columns:
        for numeric in [column] if column.levels is None else _dummies(column, notes):
            if _varies(numeric, notes):
                covariates.append(_scaled(numeric, clip))
    _check_terms(len(covariates))
    for group in range(len(GROUPS)):
        covariates = _independent(covariates, group, notes)
    terms = 1 + sum(c.degree(degree) for c in covariates)
    _check_terms(terms)
    if 2 * terms > (rows := min(len(study.y1), len(study.y0))):
        raise InputError(
            f"The covariates make {terms} terms, but the smaller group has too few rows for "
            f"them: {rows}, where two for each term are needed. Use fewer covariates, or "
            "covariate_degree=1."
        )
    shadows = [c.name for c in study.columns if c.shadow]
    if shadows and not any(c.shadow for c in covariates):
        raise InputError(
            f"shadow={shadows} adds nothing to the covariates. {' '.join(notes)} "
            "Choose another shadow variable, or none."
        )
    return covariates, notes


def _check_terms(terms: int) -> None:
    if terms > MAX_TERMS:
        raise InputError(
            f"The covariates make {terms} terms or more, and the limit is {MAX_TERMS}. Use fewer "
            "covariates or categories, or a lower covariate_degree."
        )


def _dummies(column: Column, notes: list[str]) -> list[Column]:
    """A 0/1 column for each level but the commonest. Rare levels share one, or join that."""
    levels = column.levels or ()
    codes = [part.astype(int) for part in column.parts]
    counts = np.array([np.bincount(part, minlength=len(levels)) for part in codes])
    seen = counts.sum(axis=0) > 0
    rare = seen & (counts.min(axis=0) < MIN_COUNT)
    for k in np.flatnonzero(rare):
        _require_overlap(f"Level {levels[k]!r} of {column.name!r}", counts[:, k].tolist(), codes)
    pools = {levels[k]: [k] for k in np.flatnonzero(seen & ~rare)}
    pooled = counts[:, rare].sum(axis=1).min() >= MIN_COUNT
    if pooled:
        pools["(rare levels)"] = list(np.flatnonzero(rare))
    base = max(pools, key=lambda name: counts[:, pools[name]].sum(), default="")
    if rare.any():
        notes.append(
            f"In {column.name!r}, the levels {[levels[k] for k in np.flatnonzero(rare)]} have "
            f"fewer than {MIN_COUNT} rows in some group, and were pooled "
            + ("into one." if pooled or not pools else f"with {base!r}.")
        )
    if len(pools) < 2:
        notes.append(
            f"Dropped {column.name!r}: it is constant{', once pooled' * rare.any().item()}."
        )
    members = {name: np.isin(range(len(levels)), pool) * 1.0 for name, pool in pools.items()}
    return [
        Column(f"{column.name}={name}", tuple(member[c] for c in codes), None, column.shadow)
        for name, member in members.items()
        if name != base
    ]


def _require_overlap(what: str, counts: Sequence[int], parts: Sequence[np.ndarray]) -> None:
    """A rare feature can be pooled away. A common one that a group lacks cannot."""
    for group, (count, part) in enumerate(zip(counts, parts, strict=True)):
        if min(counts) == 0 and count >= max(30, len(part) / 5):
            raise EstimationError(
                f"{what} covers {count} of the {len(part)} rows of the {GROUPS[group]} and none "
                f"of the {GROUPS[int(np.argmin(counts))]}, so the groups do not overlap. Keep "
                "only the rows where they do, or leave the column out."
            )


def _varies(column: Column, notes: list[str]) -> bool:
    for group, part in zip(GROUPS, column.parts, strict=False):
        # If all but a few values agree, the median of any 2 * MIN_COUNT rows is that value.
        usual = np.sort(part[: 2 * MIN_COUNT])[min(MIN_COUNT, len(part) - 1)]
        if np.count_nonzero(np.abs(part - usual) > 1e-13 * abs(usual)) >= MIN_COUNT:
            continue
        counts = [int((np.abs(p - usual) > 1e-13 * abs(usual)).sum()) for p in column.parts]
        _require_overlap(f"{column.name!r} other than {usual:g}", counts, column.parts)
        reason = f"fewer than {MIN_COUNT} rows of the {group} differ from {usual:g}"
        notes.append(f"Dropped {column.name!r}: {reason if any(counts) else 'it is constant'}.")
        return False
    return True


def _scaled(column: Column, clip: bool) -> Covariate:
    values = np.concatenate(column.parts)
    box = fenced_box(values) if clip else Box.around(values)
    curved = count_distinct(values, FEW_VALUES + 1) > FEW_VALUES
    unit = box.to_unit(values)
    ends = np.cumsum([len(part) for part in column.parts])
    parts = tuple(np.split(np.clip(unit, -1, 1, out=unit), ends[:-1]))
    return Covariate(column.name, parts, box, curved, column.shadow)


def _independent(covariates: list[Covariate], group: int, notes: list[str]) -> list[Covariate]:
    """Drop each column that, within this group, the columns before it determine."""
    present = [c for c in covariates if len(c.parts) > group]
    if len(present) < 2:
        return covariates
    values = [c.parts[group] for c in present]
    left = weighted_gram(values, np.ones(len(values[0])), centred=True)
    variances, dropped = left.diagonal().copy(), []
    for k, covariate in enumerate(present):
        if left[k, k] > COLLINEAR * variances[k]:
            left = left - np.outer(left[k], left[k]) / left[k, k]
        else:
            dropped.append(covariate)
            notes.append(
                f"Dropped {covariate.name!r}: among the {GROUPS[group]} it is collinear with "
                "the columns listed before it."
            )
    return [c for c in covariates if c not in dropped]
