"""Which design the data have, and which of their rows can be compared (:doc:`/book/trials`)."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hte.arrays import Mask
from hte.errors import InputError

from ..descriptive import constant_within
from ..rounding import NOISE, is_constant
from ..wording import some
from .checked import LARGE_STRATUM, Column, Data, Sampling, arm_counts, has_both_arms
from .frames import Roles
from .sizes import FEW_UNITS, UNITS_PER_TERM, check_rows
from .small_levels import strata_column

__all__: list[str] = []


def kind_of_reference(
    reference: Any,
    tables: Sequence[pd.DataFrame],
    roles: Roles,
    population: str,
    treated: Mask,
    offered: Mask,
) -> str:
    """The kind of reference for p(y0), as listed in :class:`Data`; or "" if there is none.

    Without ``reference=``, the arm not offered is the reference in two cases. The first is a call
    from ``hte.fit``, whose ``population`` is "offered". The second is ``population="everyone"``
    when some units did not do as they were assigned.
    """
    if reference is None:
        if population == "treated" and (treated & ~offered).any():
            raise InputError(
                f"Some units were treated without an offer ({roles.arm!r}), and the trial "
                'cannot show their effect. Use population="compliers".'
            )
        if population == "offered" or (population == "everyone" and (treated != offered).any()):
            _check_one_sided(treated, offered, roles.arm)
            return "arm"
        return ""
    in_reference = {name for table in tables[1:] for name in table}
    if roles.strata is not None and roles.strata not in in_reference:
        raise InputError(
            f"strata={roles.strata!r} needs y0 in each block. Pass arm=, or a reference frame "
            "that has this column. Otherwise list the column among the covariates instead."
        )
    if roles.propensity is not None:
        raise InputError(
            "propensity= is a known chance of being assigned to an arm, and with reference= nobody "
            "is assigned. Leave propensity= out or, if the reference is a frame, pass a "
            "classifier."
        )
    if not in_reference:
        return "moments" if isinstance(reference, Mapping) else "distribution"
    return "frame" if in_reference & {*roles.covariates, *roles.shadow, roles.strata} else "sample"


def _check_one_sided(treated: Mask, offered: Mask, arm: Hashable) -> None:
    """Check that the arm not offered can serve as the reference for p(y0).

    Raise an error if any unit in that arm was treated, or if nobody declined the offer.
    """
    take_up = treated[offered].mean()
    crossed = treated[~offered]
    count = f"{crossed.sum()} of the {len(crossed)} units not offered ({arm!r}) were treated"
    if crossed.mean() >= take_up:
        raise InputError(
            f"{count}. That share is at least as large as among the units offered. Check that 1 "
            "means offered."
        )
    if crossed.any():
        raise InputError(
            f"{count}. Such units show y0 in neither arm, so the trial gives neither p(y0) nor the "
            'effect on the treated. Use hte.who_gains with population="compliers", which allows '
            "for them."
        )
    if take_up == 1:
        raise InputError(
            f"Everyone offered ({arm!r}) was treated, so this is a plain trial, with no "
            "choice for a logit to describe. Use hte.who_gains, with no population=."
        )


def comparable(data: Data, roles: Roles, population: str, notes: list[str]) -> Data:
    """The data in the rows that can be compared with the other arm, sorted as in :class:`Data`.

    This also checks that enough rows remain, drops empty levels, and infers strata if it can.
    """
    keep = np.full(len(data.y), True)
    if population == "treated" and roles.arm is None and not data.is_study:
        keep = _like_the_treated(data, roles, notes)
    if _overrules_blocks(data.sampling, data.first_arm):
        data = replace(data, sampling=replace(data.sampling, strata=None))
    if (column := strata_column(data, keep)) is not None:
        data = replace(data, sampling=replace(data.sampling, strata=column.values.astype(np.intp)))
        roles = replace(roles, strata=column.name)
    if data.sampling.strata is not None:
        keep[keep] = _in_full_blocks(data.sampling.take(keep), data.first_arm[keep], roles, notes)
    first = data.treated if data.is_study else data.first_arm
    parts = first, data.first_arm & ~first, ~data.first_arm
    data = data.take(np.concatenate([np.flatnonzero(part & keep) for part in parts]))
    _check_sizes(data, roles)
    if data.is_study and population != "treated":
        _require_events(data)
    return replace(data, columns=tuple(map(_without_empty_levels, data.columns)))


def _overrules_blocks(sampling: Sampling, first_arm: Mask) -> bool:
    """Whether a known propensity score varies within small blocks, and so must be used alone.

    Within a block, each arm's weights are scaled to the block's share of the population. With few
    rows in an arm, that scaling would undo the known score, and bias the effect.
    """
    if sampling.propensity is None or sampling.strata is None:
        return False
    varies = not constant_within(sampling.propensity, sampling.strata, tolerance=NOISE)
    return varies and bool(arm_counts(sampling.strata, first_arm).min() < LARGE_STRATUM)


def _like_the_treated(data: Data, roles: Roles, notes: list[str]) -> Mask:
    """Which rows to keep for the effect on the treated: all but the controls unlike any treated.

    A control is left out if it has a level of a categorical covariate that no treated unit has. A
    control is also left out if a numeric covariate is constant among the treated, and the control
    has another value. But if a covariate's unmatched controls come from fewer than
    ``UNITS_PER_TERM`` clusters, chance may explain the mismatch, and that covariate excludes
    nobody.
    """
    clusters = data.sampling.clusters
    keep = np.full(len(data.y), True)
    causes = []
    for name, column in zip(roles.covariates, data.columns, strict=True):
        seen = np.unique(column.values[data.treated])
        if name == roles.clusters or (column.levels is None and len(seen) > 1):
            continue
        unmatched = ~np.isin(column.values, seen)
        if unmatched.any() and (
            clusters is None or len(set(clusters[unmatched])) >= UNITS_PER_TERM
        ):
            keep &= ~unmatched
            causes.append(name)
    if causes:
        notes.append(
            f"Left out {(~keep).sum()} controls with a value of {some(causes)} that nobody treated "
            "has. The effect on the treated does not need them."
        )
    check_rows((keep & ~data.treated).sum(), "The group of controls who overlap with the treated")
    return keep


def _in_full_blocks(sampling: Sampling, first_arm: Mask, roles: Roles, notes: list[str]) -> Mask:
    """The rows whose block has both arms."""
    strata = sampling.strata_or_zeros(len(first_arm))
    usable = has_both_arms(strata, first_arm)
    if not usable.any():
        raise InputError(
            f"None of the {len(usable)} blocks of strata={roles.strata!r} has both arms. If "
            "whole groups were assigned to an arm, name the column in clusters= instead."
        )
    if not usable.all():
        notes.append(
            f"Dropped {(~usable).sum()} of the {len(usable)} blocks of {roles.strata!r} "
            f"({(~usable[strata]).sum()} rows) because they lack an arm. The effects describe the "
            "remaining blocks."
        )
    return usable[strata]


def _check_sizes(data: Data, roles: Roles) -> None:
    second_arm = len(data.y) - data.n_first
    if not data.is_study:
        name = roles.treatment if roles.arm is None else roles.arm
        check_rows(min(data.n_first, second_arm), f"The smaller arm of column {name!r}")
        if is_constant(data.y):
            raise InputError(f"Column {roles.outcome!r} is constant. Check the column.")
        return
    check_rows(len(data.y1), f"The treated group of column {roles.treatment!r}")
    advice = "" if roles.arm is None else " With so few who declined the offer, use hte.who_gains."
    check_rows(len(data.y0), f"The control group of column {roles.treatment!r}", advice)
    if roles.arm is not None:
        check_rows(second_arm, f"The arm of {roles.arm!r} not offered")
    elif data.points is None:
        check_rows(second_arm, "reference", ' For moments, pass {"mean": ..., "sd": ...}.')


def _require_events(study: Data) -> None:
    """Raise an error if most of an arm has one outcome, and few of its rows or clusters differ.

    The effect on everyone rests on how the odds of treatment vary with y0. So few events cannot
    show that, and no interval here allows for it.
    """
    clusters = study.sampling.clusters
    for name, arm in zip(study.arm_names, (study.first_arm, ~study.first_arm), strict=True):
        if not arm.any():
            continue
        usual = np.median(study.y[arm])
        units = np.arange(arm.sum()) if clusters is None else clusters[arm]
        events = np.count_nonzero(np.bincount(units, study.y[arm] != usual))
        total = np.count_nonzero(np.bincount(units))
        if events < min(FEW_UNITS, total / 2) and not is_constant(study.y):
            raise InputError(
                f"There are too few events to model who chose treatment: {study.outcome!r} is "
                f"other than {usual:g} in {events} of the {total} "
                f"{'rows' if clusters is None else 'clusters'} of the {name}, and {FEW_UNITS} are "
                "needed. For the effect on the treated, use hte.who_gains, with no population=."
            )


def _without_empty_levels(column: Column) -> Column:
    if column.levels is None:
        return column
    codes, used = pd.factorize(column.values.astype(int), sort=True)
    return replace(column, values=codes.astype(float), levels=tuple(column.levels[k] for k in used))
