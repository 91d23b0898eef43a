"""The second step of reading: from the sample's rows to a trial or a study."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hte.arrays import Array, Codes, Mask
from hte.errors import InputError

from ..rounding import merge_ties
from ..summary import some
from . import columns, oddities
from .design import infer_strata, read_sampling
from .limits import read_limits
from .reference import from_distribution, from_moments
from .roles import Roles
from .sample import Rows, Sample
from .sizes import MIN_LEVEL_ROWS, check_rows
from .study import Column, Reference, Study, Trial

__all__: list[str] = []

MAX_CROSSOVER = 0.05  # the share treated in an arm that is to show p(y0)


def make_trial(sample: Sample, support: Any, both_arms: bool, notes: list[str]) -> Trial:
    """The sample as two arms, with any noncompliance or none.

    Unless the effects are to describe ``both_arms``, controls of a kind never treated are left out.
    """
    if not both_arms:
        sample = _without_unmatched_controls(sample, notes)
    roles = sample.roles
    offered = sample.offered
    arms = [sample.rows.take(offered), sample.rows.take(~offered)]
    keep, sampling = read_sampling(arms, roles, notes)
    parts = np.flatnonzero(offered)[keep[0]], np.flatnonzero(~offered)[keep[1]]
    name = roles.treatment if roles.arm is None else roles.arm
    check_rows(min(map(len, parts)), f"The smaller arm of column {name!r}")

    order = np.concatenate(parts)
    y = columns.outcome(sample.rows.table[roles.outcome], roles.outcome)[order]
    if columns.is_constant(y):
        raise InputError(f"Column {roles.outcome!r} is constant. Check the column.")
    covariates = _read_covariates(sample.rows, parts, None, roles, notes)
    limits = read_limits(y, support, str(roles.outcome))
    notes += oddities.in_outcome(y, limits, roles.outcome)
    sampling = infer_strata(sampling, covariates)
    treated = sample.treated[order]
    positions = sample.rows.table.index.to_numpy()[order]
    return Trial(
        str(roles.outcome), y, treated, offered[order], covariates, sampling, limits, positions
    )


def make_study(
    sample: Sample, reference: Any, support: Any, moments_needed: int, notes: list[str]
) -> Study:
    """The treated and the controls, beside the user's ``reference`` or else the arm not offered.

    ``moments_needed`` is how many moments of y0 the selection model will match. As in a trial,
    strata that lack an arm are dropped, and a category may be taken for the strata.
    """
    roles = sample.roles
    # The reference is either points that are known exactly, or the rows of a second arm.
    points = None
    outside = sample.outside
    if roles.arm is not None:
        _check_one_sided(sample, notes)
        outside = sample.rows.take(~sample.offered)
    elif outside is None:
        as_points = from_moments if isinstance(reference, Mapping) else from_distribution
        points = as_points(reference, moments_needed)
    if roles.strata is not None and (outside is None or roles.strata not in outside.table):
        raise InputError(
            f"strata={roles.strata!r} needs y0 in each block: an arm=, or a reference frame that "
            "has the column. Otherwise list it among the covariates."
        )
    in_first_arm = np.full(len(sample.rows), True) if roles.arm is None else sample.offered
    first_arm = sample.rows.take(in_first_arm)
    arms = [first_arm] if outside is None else [first_arm, outside]
    keep, sampling = read_sampling(arms, roles, notes)
    rows = first_arm.take(keep[0])
    outside = None if outside is None else outside.take(keep[1])
    treated = sample.treated[in_first_arm][keep[0]]
    _check_sizes(treated, outside, roles)

    y = every_y = columns.outcome(rows.table[roles.outcome], roles.outcome)
    if outside is not None:
        y, outside_y = _with_reference([y], outside.table, roles.outcome, columns.outcome)
        every_y = np.concatenate([y, outside_y])
        weights = outside.weights / outside.weights.sum()
        points = Reference(_kind_of_sample(outside, roles), outside_y, weights)
    assert points is not None

    parts = np.flatnonzero(treated), np.flatnonzero(~treated)
    covariates = _read_covariates(rows, parts, outside, roles, notes)
    treated_controls_reference = np.concatenate([*parts, np.arange(len(y), len(every_y))])
    sampling = sampling.take(treated_controls_reference)
    limits = read_limits(every_y, support, str(roles.outcome))
    notes += oddities.in_outcome(every_y, limits, roles.outcome)
    study = Study(str(roles.outcome), y[treated], y[~treated], covariates, points, sampling, limits)
    positions = rows.table.index.to_numpy()[np.concatenate(parts)]
    return replace(
        study, sampling=infer_strata(sampling, study.columns_by_arm), positions=positions
    )


def _without_unmatched_controls(sample: Sample, notes: list[str]) -> Sample:
    """Drop the controls in a level, or off a constant value, that the treated never have.

    If they come from only a few clusters, chance may explain them, and they stay.
    """
    table = sample.rows.table
    clusters = sample.roles.clusters
    keep = np.ones(len(table), dtype=bool)
    causes = []
    for name in sample.roles.covariates:
        values, labels = columns.covariate(table[name], name)
        seen = np.unique(values[sample.treated])
        unmatched = ~np.isin(values, seen)
        if name == clusters or (labels is None and len(seen) > 1) or not unmatched.any():
            continue
        if clusters is None or table[clusters][unmatched].nunique() >= MIN_LEVEL_ROWS:
            keep &= ~unmatched
            causes.append(name)
    if causes:
        notes.append(
            f"Left out {(~keep).sum()} controls with a value of {some(causes)} that nobody treated "
            "has. The effect on the treated does not need them."
        )
    check_rows((keep & ~sample.treated).sum(), "The group of controls who overlap with the treated")
    rows = sample.rows.take(keep)
    return replace(sample, rows=rows, treated=sample.treated[keep], offered=sample.offered[keep])


def _kind_of_sample(outside: Rows, roles: Roles) -> str:
    """A "frame" has columns on which it can be matched to the first arm, and a "sample" none."""
    if roles.arm is not None:
        return "arm"
    matched_on = {*roles.covariates, *roles.shadow, roles.strata} & set(outside.table)
    return "frame" if matched_on else "sample"


def _check_sizes(treated: Mask, outside: Rows | None, roles: Roles) -> None:
    check_rows(treated.sum(), f"The treated group of column {roles.treatment!r}")
    advice = "" if roles.arm is None else " With so few who declined the offer, use hte.who_gains."
    check_rows((~treated).sum(), f"The control group of column {roles.treatment!r}", advice)
    if outside is not None:
        source = "reference" if roles.arm is None else f"The arm of {roles.arm!r} not offered"
        check_rows(len(outside), source, ' For moments, pass {"mean": ..., "sd": ...}.')


def _check_one_sided(sample: Sample, notes: list[str]) -> None:
    """Refuse a trial whose arm not offered does not show p(y0), or in which nobody declined."""
    arm = sample.roles.arm
    take_up = sample.treated[sample.offered].mean()
    crossed = sample.treated[~sample.offered]
    count = f"{crossed.sum()} of the {len(crossed)} units not offered ({arm!r}) were treated"
    if crossed.mean() >= take_up:
        raise InputError(
            f"{count}, no smaller a share than if offered. Check that 1 means offered."
        )
    if crossed.mean() > MAX_CROSSOVER:
        raise InputError(
            f"{count}. The limit is {MAX_CROSSOVER:.0%}: past it that arm does not show p(y0). For "
            'noncompliance in both arms, use hte.who_gains, with population="compliers".'
        )
    if take_up == 1:
        raise InputError(
            f"Everyone offered ({arm!r}) was treated, so this is a plain trial, with no "
            "choice for a logit to describe. Use hte.who_gains, with no population=."
        )
    if crossed.any():
        notes.append(
            f"{count}. They were kept in the reference as if untreated, since dropping them "
            "would break the randomisation. If their effect is like the others', this pulls "
            f"the ATT toward zero by {crossed.mean() / take_up:.1%}. The compliers' "
            "effect from hte.who_gains has no such pull."
        )


def _with_reference(
    parts: Sequence[Array],
    table: pd.DataFrame,
    name: Hashable,
    read: Callable[[pd.Series, Hashable], Array],
) -> list[Array]:
    """A numeric column's ``parts``, then its values in the reference, with ties merged in all."""
    try:
        outside = read(table[name], name)
    except InputError as error:
        raise InputError(f"{error} (These rows are in the reference.)") from None
    merged = merge_ties(np.concatenate([*parts, outside]))
    return np.split(merged, np.cumsum([len(part) for part in parts]))


def _read_covariates(
    rows: Rows, parts: Sequence[Codes], outside: Rows | None, roles: Roles, notes: list[str]
) -> tuple[Column, ...]:
    """The covariates and shadows in each of these ``parts`` of the rows, then in a reference."""
    read = []
    codes = []
    numbered = []
    for name in roles.covariates + roles.shadow:
        values, labels = columns.covariate(rows.table[name], name)
        found = [values[part] for part in parts]
        levels = None
        if labels is None:
            if outside is not None and name in outside.table:
                found = _with_reference(found, outside.table, name, columns.numbers)
            codes += oddities.missing_codes(found, name)
        else:
            levels = tuple(map(str, labels))
            if outside is not None and name in outside.table:
                found.append(columns.recode(outside.table[name], name, labels))
                if found[-1].max() == len(labels):
                    levels += ("(only in the reference)",)
            if name not in (roles.strata, roles.clusters):
                numbered += oddities.numbers_as_levels(levels, name)
        read.append(Column(str(name), tuple(found), levels, name in roles.shadow))
    notes += oddities.note(codes, oddities.CODE_ADVICE)
    notes += oddities.note(numbered, oddities.LEVEL_ADVICE)
    return tuple(read)
