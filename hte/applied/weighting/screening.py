"""From columns to usable covariates: dummies made, and what cannot be balanced taken out.

A resample can make a category rare, so the selection model screens again in every bootstrap draw.
The arms' weights keep their covariates, and leave out any that no longer vary.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from hte.arrays import Array, Mask, weighted_gram
from hte.basis import Box
from hte.errors import EstimationError

from ..data.gaps import MISSING
from ..data.outliers import fenced_box
from ..data.sampling import Sampling
from ..data.sizes import MIN_LEVEL_ROWS, check_terms, is_continuous
from ..data.study import PLAIN_ARMS, Column
from ..rounding import ROUNDING, tied
from ..summary import some

__all__: list[str] = []

COLLINEAR = 1e-9  # share of a column's variance that the columns before it must leave
BY_CHANCE = 1e-6  # the least probability with which a fair draw of clusters may miss a feature

Pools = dict[str, list[int]]  # each dummy's name, and the levels in which it is 1
Changes = dict[str, list[str]]  # from each of the sentences below to the columns that it is about

CONSTANT = "Dropped {}: it is constant."
POOLED = f"Levels with fewer than {MIN_LEVEL_ROWS} rows in some group are not balanced alone: {{}}."
UNUSED = "Only the learned models use {{}}: {}."


@dataclass(frozen=True, eq=False)
class Covariate:
    """A numeric column mapped to [-1, 1] by ``box``, with outliers held at its edges.

    ``parts`` is as in a ``Column``. A dummy's take one byte a row, so that a category can have
    many levels. Only a ``continuous`` covariate has powers. ``shadow`` is as in a ``Column``,
    and ``column`` is that one's name.
    """

    name: str
    column: str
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
    columns: Sequence[Column], part_names: Sequence[str], sampling: Sampling, fenced: bool
) -> tuple[list[Covariate], list[str]]:
    """The covariates, in the columns' order, and one note for all that was pooled or left out.

    The ``sampling`` runs through the columns' parts in turn. If ``fenced``, outliers are
    held at the fences.
    """
    changes: Changes = defaultdict(list)
    pools = [{} if c.levels is None else _pools(c, part_names, sampling, changes) for c in columns]
    check_terms(sum(map(len, pools)))
    covariates = []
    for column, own_pools in zip(columns, pools, strict=True):
        if column.levels is not None:
            covariates += _dummies(column, own_pools)
        elif _varies(column, part_names, sampling, changes):
            covariates.append(_scaled(column, sampling.weights, fenced))
    check_terms(len(covariates))
    for part, name in enumerate(part_names):
        covariates = _drop_collinear(covariates, part, name, changes)
    return covariates, _notes(changes)


def _notes(changes: Changes) -> list[str]:
    """It leaves out the indicators of gaps, which the user did not name and cannot change."""
    sentences = []
    for sentence, found in changes.items():
        if named := [text for text in found if not text.endswith(f"{MISSING}'")]:
            sentences.append(sentence.format(some(named, str)))
    if sentences and set(changes) != {CONSTANT}:
        sentences.append(
            "Name any blocks within which assignment was random in strata=, and leave out any "
            "column that the treatment can change."
        )
    return [" ".join(sentences)] if sentences else []


def _pools(
    column: Column, part_names: Sequence[str], sampling: Sampling, changes: Changes
) -> Pools:
    """A category's dummies. The commonest level has none, and rare ones share one or join it."""
    levels = column.levels or ()
    counts = np.array([np.bincount(p.astype(int), minlength=len(levels)) for p in column.parts])
    seen = counts.sum(axis=0) > 0
    rare = seen & (counts.min(axis=0) < MIN_LEVEL_ROWS)
    for k in np.flatnonzero(seen & (counts.min(axis=0) == 0)):
        what = f"Level {levels[k]!r} of {column.name!r}"
        _require_overlap(what, [part == k for part in column.parts], part_names, sampling)

    pools = {levels[k]: [k] for k in np.flatnonzero(seen & ~rare).tolist()}
    rare_are_enough = counts[:, rare].sum(axis=1).min() >= MIN_LEVEL_ROWS
    if rare_are_enough:
        pools["(rare levels)"] = np.flatnonzero(rare).tolist()
    baseline = _commonest(column, pools, sampling.weights) if pools else ""

    if names := [levels[k] for k in np.flatnonzero(rare) if levels[k] != MISSING]:
        how = "into one" if rare_are_enough or not pools else f"with {baseline!r}"
        changes[POOLED].append(f"in {column.name!r} ({some(names)} pooled {how})")
    if len(pools) < 2:
        sentence = UNUSED.format("it is constant, once pooled") if seen.sum() > 1 else CONSTANT
        changes[sentence].append(repr(column.name))
    return {name: pool for name, pool in pools.items() if name != baseline}


def _commonest(column: Column, pools: Pools, weights: Array | None) -> str:
    """The largest pool. Ties go by the size in the first parts, and only then by the label."""
    codes = column.values.astype(int)
    weights = np.ones(len(codes)) if weights is None else weights[: len(codes)]
    names = list(pools)
    *part_ends, last = np.cumsum([len(part) for part in column.parts])
    for end in (last, *part_ends):
        level_sizes = np.bincount(codes[:end], weights[:end], len(column.levels or ()))
        sizes = np.array([level_sizes[pools[name]].sum() for name in names])
        names = list(compress(names, tied(sizes, sizes.max())))
    return names[0]


def _dummies(column: Column, pools: Pools) -> list[Covariate]:
    codes = [part.astype(int) for part in column.parts]
    dummies = []
    for name, pool in pools.items():
        in_pool = np.isin(range(len(column.levels or ())), pool)
        signs = np.where(in_pool, 1, -1).astype(np.int8)
        parts: tuple[np.ndarray, ...] = tuple(signs[part] for part in codes)
        dummies.append(
            Covariate(f"{column.name}={name}", column.name, parts, Box(0, 1), False, column.shadow)
        )
    return dummies


def _require_overlap(
    what: str, has_it: Sequence[Mask], part_names: Sequence[str], sampling: Sampling
) -> None:
    """A rare feature can be pooled away. A common one that some part lacks cannot.

    ``has_it`` marks the rows of each part. A feature of a few clusters is rare, whatever their
    size.
    """
    counts = [int(rows.sum()) for rows in has_it]
    if min(counts) > 0:
        return
    lacking = counts.index(0)
    for part, rows in enumerate(has_it):
        is_common = counts[part] >= max(30, len(rows) / 5)
        if is_common and _chance_of_missing(has_it, part, lacking, sampling) < BY_CHANCE:
            raise EstimationError(
                f"{what} covers {counts[part]} of the {len(rows)} rows of the {part_names[part]} "
                f"and none of the {part_names[lacking]}, so the groups do not overlap. Keep "
                "only the rows where they do, or leave the column out. If it marks blocks of a "
                "trial, name it in strata= instead."
                + ' For the effect on the treated, pass population="treated".'
                * (tuple(part_names) == PLAIN_ARMS and lacking == 0)
            )


def _chance_of_missing(
    has_it: Sequence[Mask], part: int, lacking: int, sampling: Sampling
) -> float:
    """The chance that a random draw gives one part none of the clusters with another's feature."""
    if sampling.clusters is None:
        return 0.0
    clusters = np.split(sampling.clusters, np.cumsum([len(rows) for rows in has_it]))
    with_feature = len(np.unique(clusters[part][has_it[part]]))
    share_drawn = len(np.unique(clusters[lacking])) / (sampling.clusters.max() + 1)
    return float((1 - share_drawn) ** with_feature)


def _varies(
    column: Column, part_names: Sequence[str], sampling: Sampling, changes: Changes
) -> bool:
    """Whether enough rows of every part depart from that part's usual value."""
    for name, part in zip(part_names, column.parts, strict=False):
        # If all but a few values agree, the median of twice as many rows is that value.
        head = np.sort(part[: 2 * MIN_LEVEL_ROWS])
        usual = head[min(MIN_LEVEL_ROWS, len(head) - 1)]
        if _departs(part, usual).sum() >= MIN_LEVEL_ROWS:
            continue
        departs = [_departs(other, usual) for other in column.parts]
        _require_overlap(f"{column.name!r} other than {usual:g}", departs, part_names, sampling)
        reason = f"fewer than {MIN_LEVEL_ROWS} rows of the {name} differ from the rest"
        sentence = UNUSED.format(reason) if any(map(np.any, departs)) else CONSTANT
        changes[sentence].append(repr(column.name))
        return False
    return True


def _departs(values: Array, usual: float) -> Mask:
    return np.abs(values - usual) > 1e-13 * abs(usual)


def _scaled(column: Column, weights: Array | None, fenced: bool) -> Covariate:
    values = column.values
    weights = None if weights is None else weights[: len(values)]
    box = fenced_box(values, weights) if fenced else Box.around(values)
    mapped = box.to_unit(values)
    np.clip(mapped, -1, 1, out=mapped)
    ends = np.cumsum([len(part) for part in column.parts])
    parts = tuple(np.split(mapped, ends[:-1]))
    return Covariate(column.name, column.name, parts, box, is_continuous(values), column.shadow)


def _drop_collinear(
    covariates: list[Covariate], part: int, name: str, changes: Changes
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
            reason = f"among the {name} it is collinear with the columns listed before it"
            changes[UNUSED.format(reason)].append(repr(covariate.name))
    return [c for c in covariates if c not in dropped]
