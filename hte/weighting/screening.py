"""From columns to usable covariates: dummies made, and what cannot be balanced taken out.

A resample can make a category rare, so the selection model screens again in every bootstrap draw.
The arms' weights keep their covariates, and leave out any that no longer vary.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, weighted_gram
from ..basis import Box
from ..data.sizes import MIN_LEVEL_ROWS, check_terms, is_continuous
from ..data.study import Column
from ..errors import EstimationError
from ..rounding import ROUNDING, first_largest
from .outliers import fenced_box

__all__: list[str] = []

COLLINEAR = 1e-9  # share of a column's variance that the columns before it must leave

Pools = dict[str, list[int]]  # each dummy's name, and the levels in which it is 1


@dataclass(frozen=True, eq=False)
class Covariate:
    """A numeric column mapped to [-1, 1] by ``box``, with outliers held at its edges.

    ``parts`` is as in a ``Column``. A dummy's take one byte a row, so that a category can have
    many levels. Only a ``continuous`` covariate has powers. ``shadow`` is as in a ``Column``.
    """

    name: str
    parts: tuple[Array, ...]
    box: Box
    continuous: bool
    shadow: bool

    @property
    def values(self) -> Array:
        """All the parts in turn."""
        return self.parts[0] if len(self.parts) == 1 else np.concatenate(self.parts)

    def degree(self, asked: int) -> int:
        return asked if self.continuous else 1


def screen(
    columns: Sequence[Column], part_names: Sequence[str], weights: Array | None, fenced: bool
) -> tuple[list[Covariate], list[str]]:
    """The covariates, in the columns' order, and a note for each thing pooled or dropped.

    The sampling ``weights`` run through the columns' parts in turn. If ``fenced``, outliers are
    held at the fences.
    """
    notes: list[str] = []
    pools = [{} if c.levels is None else _pools(c, part_names, weights, notes) for c in columns]
    check_terms(sum(map(len, pools)))
    covariates = []
    for column, own_pools in zip(columns, pools, strict=True):
        if column.levels is not None:
            covariates += _dummies(column, own_pools)
        elif _varies(column, part_names, notes):
            covariates.append(_scaled(column, weights, fenced))
    check_terms(len(covariates))
    for part, name in enumerate(part_names):
        covariates = _drop_collinear(covariates, part, name, notes)
    return covariates, notes


def _pools(
    column: Column, part_names: Sequence[str], weights: Array | None, notes: list[str]
) -> Pools:
    """A category's dummies. The commonest level has none, and rare ones share one or join it."""
    levels = column.levels or ()
    counts = np.array([np.bincount(p.astype(int), minlength=len(levels)) for p in column.parts])
    seen = counts.sum(axis=0) > 0
    rare = seen & (counts.min(axis=0) < MIN_LEVEL_ROWS)
    for k in np.flatnonzero(rare):
        what = f"Level {levels[k]!r} of {column.name!r}"
        _require_overlap(what, counts[:, k].tolist(), column.parts, part_names)

    pools = {levels[k]: [k] for k in np.flatnonzero(seen & ~rare).tolist()}
    rare_are_enough = counts[:, rare].sum(axis=1).min() >= MIN_LEVEL_ROWS
    if rare_are_enough:
        pools["(rare levels)"] = np.flatnonzero(rare).tolist()
    baseline = _commonest(column, pools, weights) if pools else ""

    if rare.any():
        names = [levels[k] for k in np.flatnonzero(rare)]
        more = f" and {len(names) - 8} more" if len(names) > 8 else ""
        how = "into one" if rare_are_enough or not pools else f"with {baseline!r}"
        notes.append(
            f"In {column.name!r}, the levels {names[:8]}{more} have fewer than {MIN_LEVEL_ROWS} "
            f"rows in some group, and were pooled {how} as covariates. Blocks within which an "
            "offer was random belong in strata=."
        )
    if len(pools) < 2:
        when = ", once pooled" if rare.any() else ""
        notes.append(f"Dropped {column.name!r}: it is constant{when}.")
    return {name: pool for name, pool in pools.items() if name != baseline}


def _commonest(column: Column, pools: Pools, weights: Array | None) -> str:
    codes = np.concatenate(column.parts).astype(int)
    weights = None if weights is None else weights[: len(codes)]
    level_sizes = np.bincount(codes, weights, len(column.levels or ()))
    pool_sizes = np.array([level_sizes[pool].sum() for pool in pools.values()])
    return list(pools)[first_largest(pool_sizes)]


def _dummies(column: Column, pools: Pools) -> list[Covariate]:
    codes = [part.astype(int) for part in column.parts]
    dummies = []
    for name, pool in pools.items():
        in_pool = np.isin(range(len(column.levels or ())), pool)
        signs = np.where(in_pool, 1, -1).astype(np.int8)
        parts: tuple[np.ndarray, ...] = tuple(signs[part] for part in codes)
        dummies.append(Covariate(f"{column.name}={name}", parts, Box(0, 1), False, column.shadow))
    return dummies


def _require_overlap(
    what: str, counts: Sequence[int], parts: Sequence[Array], part_names: Sequence[str]
) -> None:
    """A rare feature can be pooled away. A common one that some part lacks cannot."""
    for name, count, part in zip(part_names, counts, parts, strict=False):
        if min(counts) == 0 and count >= max(30, len(part) / 5):
            raise EstimationError(
                f"{what} covers {count} of the {len(part)} rows of the {name} and none "
                f"of the {part_names[int(np.argmin(counts))]}, so the groups do not overlap. Keep "
                "only the rows where they do, or leave the column out. If it marks blocks of a "
                "trial, name it in strata= instead."
            )


def _varies(column: Column, part_names: Sequence[str], notes: list[str]) -> bool:
    """Whether enough rows of every part depart from that part's usual value."""
    for name, part in zip(part_names, column.parts, strict=False):
        # If all but a few values agree, the median of twice as many rows is that value.
        head = np.sort(part[: 2 * MIN_LEVEL_ROWS])
        usual = head[min(MIN_LEVEL_ROWS, len(head) - 1)]
        if _departures(part, usual) >= MIN_LEVEL_ROWS:
            continue
        counts = [_departures(other, usual) for other in column.parts]
        _require_overlap(f"{column.name!r} other than {usual:g}", counts, column.parts, part_names)
        reason = (
            f"fewer than {MIN_LEVEL_ROWS} rows of the {name} differ from {usual:g}. Blocks within "
            "which an offer was random belong in strata="
        )
        notes.append(f"Dropped {column.name!r}: {reason if any(counts) else 'it is constant'}.")
        return False
    return True


def _departures(values: Array, usual: float) -> int:
    return int(np.count_nonzero(np.abs(values - usual) > 1e-13 * abs(usual)))


def _scaled(column: Column, weights: Array | None, fenced: bool) -> Covariate:
    values = np.concatenate(column.parts)
    weights = None if weights is None else weights[: len(values)]
    box = fenced_box(values, weights) if fenced else Box.around(values)
    mapped = box.to_unit(values)
    np.clip(mapped, -1, 1, out=mapped)
    ends = np.cumsum([len(part) for part in column.parts])
    parts = tuple(np.split(mapped, ends[:-1]))
    return Covariate(column.name, parts, box, is_continuous(values), column.shadow)


def _drop_collinear(
    covariates: list[Covariate], part: int, name: str, notes: list[str]
) -> list[Covariate]:
    """Drop each covariate that, within this part, those before it determine.

    This is Gram-Schmidt on their covariance matrix S (k, k). Partialling out covariate j leaves
    S - S_j S_j' / S_jj, whose diagonal holds the others' residual variances.
    """
    present = [c for c in covariates if len(c.parts) > part]
    if len(present) < 2:
        return covariates
    values = [c.parts[part] for c in present]
    residual = weighted_gram(values, np.ones(len(values[0])), centred=True)
    variances = np.maximum(residual.diagonal(), ROUNDING)
    dropped = []
    for j, covariate in enumerate(present):
        if residual[j, j] > COLLINEAR * variances[j]:
            residual = residual - np.outer(residual[j], residual[j]) / residual[j, j]
        else:
            dropped.append(covariate)
            notes.append(
                f"Dropped {covariate.name!r}: among the {name} it is collinear with "
                "the columns listed before it."
            )
    return [c for c in covariates if c not in dropped]
