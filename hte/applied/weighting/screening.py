"""Turn the user's columns into covariates and terms that the models can balance.

Screening makes dummies for categories, pools rare levels, and leaves out columns that cannot be
balanced.

Resampling can make a level rare, so the selection model screens again in every bootstrap draw. The
arms' weights do not screen again. They keep the original covariates, and leave out any that no
longer vary.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np

from hte.arrays import NEGLIGIBLE, Array, Codes, Mask
from hte.basis import Box
from hte.errors import EstimationError

from ..data.checked import PLAIN_ARMS, Column, Sampling
from ..data.missing import MISSING
from ..data.sizes import ENOUGH_UNITS, TEST_SIZE, UNITS_PER_TERM, is_continuous
from ..descriptive import constant_within, winsorised_box
from ..matrices import weighted_gram
from ..rounding import NOISE, departs, tied
from ..wording import some

__all__: list[str] = []


Parts = dict[str, slice]  # the runs of rows that are compared, such as two arms, by name
Pools = dict[str, list[int]]  # each dummy's name, and the levels in which it is 1
Changes = dict[str, list[str]]  # maps each message template below to the columns that it names

CONSTANT = "Dropped {}: it is constant."
POOLED = f"Levels with fewer than {UNITS_PER_TERM} rows in some group are not balanced alone: {{}}."
UNUSED = "{{only}} {{}}: {}."


@dataclass(frozen=True, eq=False)
class Covariate:
    """A numeric column mapped to [-1, 1] by ``box``. Outliers are clipped to -1 or 1.

    A dummy's ``values`` take one byte a row, so that a category can have many levels. Only a
    ``continuous`` covariate has powers. ``shadow`` is true for an instrument for y0.
    """

    name: str
    values: Array
    box: Box
    continuous: bool
    shadow: bool

    def degree(self, asked: int) -> int:
        return asked if self.continuous else 1


@dataclass(frozen=True, eq=False)
class Term:
    """A covariate or a prediction, to some ``power``: one column of a model."""

    name: str
    values: Array
    power: int = 1


def polynomial_terms(covariates: Sequence[Covariate], degree: int) -> list[Term]:
    """Each covariate and, if it is continuous, its powers up to ``degree``."""
    terms = []
    for covariate in covariates:
        terms.append(Term(covariate.name, covariate.values))
        for power in range(2, covariate.degree(degree) + 1):
            values = terms[-1].values * covariate.values
            terms.append(Term(f"{covariate.name}^{power}", values, power))
    return terms


class Screened(NamedTuple):
    """The ``covariates``, in the columns' order, and a note on what was pooled or left out."""

    covariates: list[Covariate]
    notes: list[str]


def screen(
    columns: Sequence[Column],
    parts: Parts,
    sampling: Sampling,
    strata: Codes | None = None,
) -> Screened:
    """Return the covariates that can be balanced across the ``parts``, with notes on any changes.

    Numeric columns are clipped to their winsorising limits.

    A category that is constant within each of the ``strata`` is already balanced by the strata.
    Pooling its rare levels loses nothing, so the notes do not mention that category.
    """
    changes: Changes = defaultdict(list)
    covariates = []
    for column in columns:
        if column.levels is not None:
            is_balanced = strata is not None and constant_within(column.values, strata)
            own_changes = defaultdict(list) if is_balanced else changes
            covariates += _dummies(column, _pools(column, parts, sampling, own_changes))
        elif _varies(column, parts, sampling, changes):
            covariates.append(_scaled(column, sampling.weights))
    # Keep a continuous covariate that is a linear combination of several others. Its powers are new
    # terms, and the solvers can cope with its collinear first power.
    sums = _sums(covariates)
    others = [c for c in covariates if c not in sums]
    for name, rows in parts.items():
        for covariate in _collinear(others, rows):
            others.remove(covariate)
            reason = f"among the {name} it is collinear with the columns listed before it"
            changes[UNUSED.format(reason)].append(repr(covariate.name))
    # Models are learned only to compare two arms, which needs a covariate that the last part has.
    is_learned = any(len(c.values) > max(p.start for p in parts.values()) for c in columns)
    return Screened(
        [c for c in covariates if c in others or c in sums], _notes(changes, is_learned)
    )


def _split(values: np.ndarray, parts: Parts) -> dict[str, np.ndarray]:
    """Split ``values`` by part. A part that lacks the column, as a reference may, is left out."""
    return {name: values[rows] for name, rows in parts.items() if rows.start < len(values)}


def _notes(changes: Changes, is_learned: bool) -> list[str]:
    """Return the ``changes`` as one note, or an empty list if there is nothing to report.

    Indicators of missing values are not mentioned. The user did not name them and cannot change
    them.
    """
    only = "Only the learned models use" if is_learned else "The logit of treatment leaves out"
    sentences = [
        sentence.format(some(named, str), only=only)
        for sentence, found in changes.items()
        if (named := [text for text in found if not text.endswith(f"{MISSING}'")])
    ]
    if sentences and set(changes) != {CONSTANT}:
        sentences.append(
            "Name any blocks within which assignment was random in strata=, and leave out any "
            "column that the treatment can change."
        )
    return [" ".join(sentences)] if sentences else []


def _pools(column: Column, parts: Parts, sampling: Sampling, changes: Changes) -> Pools:
    """Return a category's dummies, each as a name and the levels in which the dummy is 1.

    The commonest level is the baseline, and has no dummy. A level is rare if it has fewer than five
    rows in some part. The rare levels are pooled into one level if together they have five rows in
    every part. Otherwise they join the baseline.
    """
    levels = column.levels or ()
    by_part = _split(column.values.astype(int), parts).values()
    counts = np.array([np.bincount(codes, minlength=len(levels)) for codes in by_part])
    seen = counts.sum(axis=0) > 0
    rare = seen & (counts.min(axis=0) < UNITS_PER_TERM)
    for k in np.flatnonzero(seen & (counts.min(axis=0) == 0)):
        what = f"Level {levels[k]!r} of {column.name!r}"
        _require_overlap(what, column.values == k, parts, sampling)

    pools = {levels[k]: [k] for k in np.flatnonzero(seen & ~rare).tolist()}
    rare_are_enough = counts[:, rare].sum(axis=1).min() >= UNITS_PER_TERM
    if rare_are_enough:
        pools["(rare levels)"] = np.flatnonzero(rare).tolist()
    baseline = _commonest(column, pools, parts, sampling.weights) if pools else ""

    if names := [levels[k] for k in np.flatnonzero(rare) if levels[k] != MISSING]:
        how = "into one" if rare_are_enough or not pools else f"with {baseline!r}"
        changes[POOLED].append(f"in {column.name!r} ({some(names)} pooled {how})")
    if len(pools) < 2:
        sentence = UNUSED.format("it is constant, once pooled") if seen.sum() > 1 else CONSTANT
        changes[sentence].append(repr(column.name))
    return {name: pool for name, pool in pools.items() if name != baseline}


def _commonest(column: Column, pools: Pools, parts: Parts, weights: Array | None) -> str:
    """Return the name of the pool with the greatest total weight.

    A tie is broken by the weight in the first part, then in the first two parts, and so on. The
    order of the labels decides only if the pools are still tied.
    """
    codes = column.values.astype(int)
    weights = np.ones(len(codes)) if weights is None else weights[: len(codes)]
    names = list(pools)
    for end in (None, *(rows.stop for rows in parts.values())):
        level_sizes = np.bincount(codes[:end], weights[:end], len(column.levels or ()))
        sizes = np.array([level_sizes[pools[name]].sum() for name in names])
        names = list(compress(names, tied(sizes, sizes.max())))
    return names[0]


def _dummies(column: Column, pools: Pools) -> list[Covariate]:
    codes = column.values.astype(int)
    dummies = []
    for name, pool in pools.items():
        in_pool = np.isin(range(len(column.levels or ())), pool)
        signs: np.ndarray = np.where(in_pool, 1, -1).astype(np.int8)[codes]
        dummies.append(Covariate(f"{column.name}={name}", signs, Box(0, 1), False, column.shadow))
    return dummies


def _require_overlap(what: str, has_it: Mask, parts: Parts, sampling: Sampling) -> None:
    """Raise an error if a feature is common in one part and absent from another.

    ``has_it`` marks the rows that have the feature. A feature is common in a part if it covers at
    least 30 rows and at least a fifth of that part. A rare feature is no error, because it can be
    pooled or left out.

    A feature of only a few clusters counts as rare, however many rows they have, because random
    assignment may give a part none of those clusters. An error needs far stronger evidence than a
    warning does, so the chance of such an assignment must be below the square of ``TEST_SIZE``.
    """
    by_part = _split(has_it, parts)
    lacking = next((name for name, rows in by_part.items() if not rows.any()), None)
    if lacking is None:
        return
    for name, rows in by_part.items():
        chance = 0.0
        if (clusters := sampling.clusters) is not None:
            share_drawn = len(np.unique(clusters[parts[lacking]])) / (clusters.max() + 1)
            chance = (1 - share_drawn) ** len(np.unique(clusters[parts[name]][rows]))
        if rows.sum() >= max(ENOUGH_UNITS, len(rows) / 5) and chance < TEST_SIZE**2:
            raise EstimationError(
                f"{what} covers {rows.sum()} of the {len(rows)} rows of the {name} and none of the "
                f"{lacking}, so the groups do not overlap. Keep only the rows where they do, or "
                "leave the column out. If the column marks blocks of a trial, name it in strata= "
                "instead."
                + ' For the effect on the treated, pass population="treated".'
                * (tuple(parts) == PLAIN_ARMS and lacking == "treated")
            )


def _varies(column: Column, parts: Parts, sampling: Sampling, changes: Changes) -> bool:
    """Return whether, in every part, at least five rows differ from the part's usual value."""
    for name, part in _split(column.values, parts).items():
        # If fewer than five rows differ from the usual value, it is the median of any ten rows.
        head = np.sort(part[: 2 * UNITS_PER_TERM])
        usual = head[min(UNITS_PER_TERM, len(head) - 1)]
        if departs(part, usual).sum() >= UNITS_PER_TERM:
            continue
        unusual = departs(column.values, usual)
        _require_overlap(f"{column.name!r} other than {usual:g}", unusual, parts, sampling)
        reason = f"fewer than {UNITS_PER_TERM} rows of the {name} differ from the rest"
        sentence = UNUSED.format(reason) if unusual.any() else CONSTANT
        changes[sentence].append(repr(column.name))
        return False
    return True


def _scaled(column: Column, weights: Array | None) -> Covariate:
    values = column.values
    weights = None if weights is None else weights[: len(values)]
    box = winsorised_box(values, weights)
    mapped = box.to_unit(values)
    np.clip(mapped, -1, 1, out=mapped)
    return Covariate(column.name, mapped, box, is_continuous(values), column.shadow)


def _sums(covariates: list[Covariate]) -> list[Covariate]:
    """Return the continuous covariates that are linear combinations of several earlier ones.

    A covariate that is collinear with a single earlier covariate is a copy, and is not returned.
    """
    rows = slice(0, max((len(c.values) for c in covariates), default=0))
    whole = [c for c in covariates if len(c.values) == rows.stop and not c.shadow]
    return [
        c
        for c in _collinear(whole, rows)
        if c.continuous
        and not any(_collinear([earlier, c], rows) for earlier in whole[: whole.index(c)])
    ]


def _collinear(covariates: list[Covariate], rows: slice) -> list[Covariate]:
    """Each covariate that, within these rows, is a linear function of those before it.

    This is Gram-Schmidt on their covariance matrix S (k, k). Partialling out covariate j leaves
    S - S_j S_j' / S_jj, whose diagonal holds the others' residual variances.
    """
    present = [c for c in covariates if len(c.values) > rows.start]
    if len(present) < 2:
        return []
    values = [c.values[rows] for c in present]
    residual = weighted_gram(values, np.ones(len(values[0])), centred=True)
    variances = np.maximum(residual.diagonal(), NEGLIGIBLE)
    found = []
    for j, covariate in enumerate(present):
        if residual[j, j] > NOISE * variances[j]:
            residual = residual - np.outer(residual[j], residual[j]) / residual[j, j]
        else:
            found.append(covariate)
    return found
