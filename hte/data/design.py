"""The columns that say how a trial was run, its strata, clusters and weights, as a sampling."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..arrays import Array, Codes, Mask
from ..errors import InputError
from . import columns
from .roles import Roles
from .sampling import LARGE_BLOCK, Sampling, arm_counts, two_sided
from .screening import MIN_COUNT
from .study import Column

__all__: list[str] = []

WEIGHT_SPAN = 1e12  # of the largest weight over the smallest


def read_weights(data: pd.DataFrame, name: Hashable | None) -> Array:
    """The named column, or ones if the rows have no such column."""
    if name is None or name not in data:
        return np.ones(len(data))
    weights = columns.numbers(data[name], name)
    if weights.min() < 0 or weights.max() == 0:
        raise InputError(
            f"Column {name!r} runs from {weights.min():g} to {weights.max():g}, but weights must "
            "be zero or more, and not all zero. Mend it, or leave weights= out."
        )
    if (least := weights[weights > 0].min()) * WEIGHT_SPAN < weights.max():
        raise InputError(
            f"The weights in {name!r} run from {least:g} to {weights.max():g}, so some rows count "
            "for nothing beside others. Set the least to zero, or trim the largest."
        )
    return weights


def _codes(parts: Sequence[pd.DataFrame], name: Hashable) -> Codes:
    """A number for each row's label, through all the parts. Rows with none get one each."""
    known: dict[str, int] = {}
    found = []
    for part in parts:
        if name in part:
            codes, labels = columns.factorize(part[name], name)
            numbers = [known.setdefault(columns.spelling(v), len(known)) for v in labels]
            found.append(np.array(numbers)[codes])
        else:
            found.append(len(known) + np.arange(len(part)))
    return np.concatenate(found)


def read_sampling(
    parts: Sequence[pd.DataFrame], roles: Roles, notes: list[str]
) -> tuple[list[Mask], Sampling]:
    """Which rows to keep from one or two arms, and the sampling of those rows in turn."""
    side = np.arange(sum(map(len, parts))) < len(parts[0])
    sampling = Sampling(
        None
        if roles.weights is None
        else np.concatenate([read_weights(part, roles.weights) for part in parts]),
        None if roles.strata is None else _codes(parts, roles.strata),
        None if roles.clusters is None else _codes(parts, roles.clusters),
    )
    keep = np.ones(len(side), dtype=bool)
    if sampling.blocks is not None:
        whole = two_sided(sampling.blocks, side)
        keep = whole[sampling.blocks]
        if not whole.any():
            raise InputError(
                f"None of the {len(whole)} blocks of strata={roles.strata!r} has both arms. If "
                "whole groups were offered the treatment, name the column in clusters= instead."
            )
        if not whole.all():
            notes.append(
                f"Dropped {(~whole).sum()} of the {len(whole)} blocks of {roles.strata!r} "
                f"({(~keep).sum()} rows) because they lack an arm. The effects describe the rest."
            )
    return np.split(keep, [len(parts[0])]), sampling.take(keep)


def with_plain_blocks(sampling: Sampling, arms: Sequence[Column], notes: list[str]) -> Sampling:
    """The sampling, with a category as its blocks if it has none and the category needs it.

    Balancing within a category's levels is balancing on its dummies, but needs no level pooled
    and allows for small ones in the standard error. It takes both arms in every level.
    """
    found = []
    for column in arms if sampling.blocks is None else []:
        if column.levels is not None:
            codes = np.unique(np.concatenate(column.parts), return_inverse=True)[1]
            counts = arm_counts(codes, np.arange(len(codes)) < len(column.parts[0]))
            if 0 < counts.min() < LARGE_BLOCK and len(counts) > 1:
                found.append((len(counts), counts.min(), column.name, codes))
    if not found:
        return sampling
    _, least, name, codes = max(found, key=lambda entry: entry[0])
    if least < MIN_COUNT:
        notes.append(
            f"The arms are compared within every level of {name!r}, as with strata={name!r}, so "
            "pooling its levels does not affect the average effect."
        )
    return replace(sampling, blocks=codes)
