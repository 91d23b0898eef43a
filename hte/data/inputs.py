"""From a user's frame and column names to a checked study."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array, Codes, Mask
from ..errors import InputError
from ..rounding import merge_ties
from . import columns, frames, oddities
from .design import read_sampling, read_weights, with_plain_blocks
from .limits import read_limits
from .reference import from_distribution, from_moments, is_distribution, reference_rows
from .roles import Roles, complete
from .screening import check_terms, is_curved
from .study import Column, Reference, Study

__all__: list[str] = []

MIN_GROUP = 20
MAX_CROSSOVER = 0.05


def read_rows(
    frame: Any, roles: Roles, degree: int, missing: str, notes: list[str]
) -> pd.DataFrame:
    """The columns in use, and the rows that count. Too many terms are refused before any copy."""
    data = frames.select(frame, roles.names(), "frame")
    tops = [data[name].head(1000).dropna() for name in roles.covariates + roles.shadow]
    numeric = [
        top.to_numpy(float) for top in tops if top.dtype.kind in "biuf" and top.nunique() > 1
    ]
    check_terms(1 + sum(degree if is_curved(top) else 1 for top in numeric))
    return _counted(data, "frame", roles, missing, notes)


def _counted(
    data: pd.DataFrame, argument: str, roles: Roles, missing: str, notes: list[str]
) -> pd.DataFrame:
    data = complete(data, argument, missing, notes)
    return data if roles.weights is None else data[read_weights(data, roles.weights) > 0]


def read_study(
    data: pd.DataFrame,
    roles: Roles,
    reference: Any,
    treated: Any,
    missing: str,
    support: Any,
    moments_needed: int,
    notes: list[str],
) -> Study:
    """The study in these rows. ``notes`` gains a line for each liberty taken with the data."""
    z = columns.flag(data[roles.treatment], roles.treatment, treated)
    known, parts, kind = None, [data], "sample"
    if roles.arm is not None:
        offered = read_offer(data[roles.arm], z, roles.arm)
        _check_one_sided(offered, z, roles, notes)
        parts, z, kind = [data[offered], data[~offered]], z[offered], "arm"
    elif isinstance(reference, Mapping):
        known = from_moments(reference, moments_needed)
    elif is_distribution(reference):
        known = from_distribution(reference, moments_needed)
    else:
        outside = reference_rows(reference, roles, treated)
        parts.append(_counted(outside, "reference", roles, missing, notes))
        kind = "frame" if set(outside) - {roles.outcome, roles.weights, roles.clusters} else kind
    if roles.strata is not None and (known is not None or roles.strata not in parts[1]):
        raise InputError(
            f"strata={roles.strata!r} needs y0 in each block: an arm=, or a reference frame that "
            "has the column. Otherwise list it among the covariates."
        )
    keep, sampling = read_sampling(parts, roles, notes)
    if roles.strata is not None:
        parts, z = [part[rows] for part, rows in zip(parts, keep, strict=True)], z[keep[0]]

    check_size(z.sum(), f"The treated group of column {roles.treatment!r}")
    few = " With so few who declined the offer, use hte.who_gains." * (roles.arm is not None)
    check_size((~z).sum(), f"The control group of column {roles.treatment!r}", few)
    y = columns.numbers(parts[0][roles.outcome], roles.outcome)
    rows = np.flatnonzero(z), np.flatnonzero(~z)
    if known is None:
        source = "reference" if roles.arm is None else f"The arm of {roles.arm!r} not offered"
        check_size(len(parts[1]), source, ' For moments, pass {"mean": ..., "sd": ...}.')
        weights = read_weights(parts[1], roles.weights)
        known = Reference(kind, _outside(parts[1], roles.outcome), weights / weights.sum())
    every_y = y
    if known.is_sample:
        every_y = merge_ties(np.concatenate([y, known.values]))
        y, known = every_y[: len(y)], replace(known, values=every_y[len(y) :])
    read = read_columns(parts, rows, roles, every_y, notes)
    sampling = sampling.take(np.concatenate([*rows, np.arange(len(y), len(every_y))]))
    limits = read_limits(every_y, support, str(roles.outcome))
    study = Study(str(roles.outcome), y[z], y[~z], read, known, sampling, limits)
    return replace(study, sampling=with_plain_blocks(sampling, study.shared, notes))


def check_size(size: int, group: str, advice: str = "") -> None:
    if size < MIN_GROUP:
        raise InputError(
            f"{group} has too few rows: {size}, where at least {MIN_GROUP} are needed."
            + (advice or " Use more data.")
        )


def read_offer(arm: pd.Series, z: Mask, name: Hashable) -> Mask:
    """The offered arm: the one coded 1 or, between two labels, the one with more take-up."""
    levels = columns.two_levels(arm, name)
    offered = columns.flag(arm, name, None if set(levels) == {0, 1} else levels[1])
    if set(levels) != {0, 1} and z[offered].mean() < z[~offered].mean():
        return ~offered
    return offered


def _check_one_sided(offered: Mask, z: Mask, roles: Roles, notes: list[str]) -> None:
    crossed = z[~offered]
    count = f"{crossed.sum()} of the {len(crossed)} units not offered ({roles.arm!r}) were treated"
    if crossed.mean() >= z[offered].mean():
        raise InputError(
            f"{count}, no smaller a share than if offered. Check that 1 means offered."
        )
    if crossed.mean() > MAX_CROSSOVER:
        raise InputError(
            f"{count}. The limit is {MAX_CROSSOVER:.0%}: past it that arm does not show p(y0). For "
            'noncompliance in both arms, use hte.who_gains, with population="compliers".'
        )
    if z[offered].all():
        raise InputError(
            f"Everyone offered ({roles.arm!r}) was treated, so this is a plain trial, with no "
            "choice for a logit to describe. Use hte.who_gains, with no population=."
        )
    if crossed.any():
        notes.append(
            f"{count}. They were kept in the reference as if untreated, since dropping them "
            "would break the randomisation. If their effect is like the others', this pulls "
            f"the ATT toward zero by {crossed.mean() / z[offered].mean():.1%}. The compliers' "
            "effect from hte.who_gains has no such pull."
        )


def _outside(outside: pd.DataFrame, name: Hashable) -> Array:
    try:
        return columns.numbers(outside[name], name).copy()
    except InputError as error:
        raise InputError(f"{error} (These rows are in the reference.)") from None


def read_columns(
    parts: Sequence[pd.DataFrame], rows: Sequence[Codes], roles: Roles, y: Array, notes: list[str]
) -> tuple[Column, ...]:
    """The covariates and shadows in each set of ``rows`` of the first frame, then in a second."""
    notes += oddities.missing_codes([y], roles.outcome)
    read = []
    for name in roles.covariates + roles.shadow:
        values, labels = columns.covariate(parts[0][name], name)
        found, levels = (
            [values[r] for r in rows],
            None if labels is None else list(map(str, labels)),
        )
        if len(parts) > 1 and name in parts[1]:
            if labels is None or levels is None:
                ends = np.cumsum([len(part) for part in found])
                found = np.split(
                    merge_ties(np.concatenate([*found, _outside(parts[1], name)])), ends
                )
            else:  # A level that only the reference has gets the last code.
                found.append(columns.recode(parts[1][name], name, labels))
                levels += ["(only in the reference)"] * bool(found[-1].max() == len(labels))
        if levels is None:
            notes += oddities.missing_codes(found, name)
        elif name not in (roles.strata, roles.clusters):
            notes += oddities.numbers_as_levels(levels, name)
        kept = None if levels is None else tuple(levels)
        read.append(Column(str(name), tuple(found), kept, name in roles.shadow))
    return tuple(read)
