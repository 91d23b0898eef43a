"""From a user's frame and column names to a checked study."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..errors import InputError, check_choice
from . import columns, frames
from .reference import from_distribution, from_moments, from_sample, is_distribution
from .study import Column, Study

__all__: list[str] = []

MIN_GROUP = 20
MAX_CROSSOVER = 0.05


@dataclass(frozen=True)
class Roles:
    """Which column plays which part."""

    outcome: Hashable
    treatment: Hashable
    arm: Hashable | None
    covariates: list[Hashable]
    shadow: list[Hashable]

    def names(self) -> list[Hashable]:
        """Every column used, after checking that each has one role."""
        roles = [("outcome", self.outcome), ("treatment", self.treatment)]
        roles += [] if self.arm is None else [("arm", self.arm)]
        roles += [("covariates", name) for name in self.covariates]
        roles += [("shadow", name) for name in self.shadow]
        seen: dict[Hashable, str] = {}
        for role, name in roles:
            if not isinstance(name, Hashable):
                raise InputError(f"{role} takes column names, not a {type(name).__name__}.")
            if name in seen:
                raise InputError(
                    f"Column {name!r} is named twice: in {seen[name]} and in {role}. "
                    "Give it one role."
                )
            seen[name] = role
        return list(seen)


def name_list(names: Any, argument: str) -> list[Hashable]:
    if frames.is_frame(names, argument):
        raise InputError(f"{argument} takes column names, not a DataFrame.")
    if isinstance(names, Iterable) and not isinstance(names, str):
        return sorted(names, key=str) if isinstance(names, set) else list(names)
    return [] if names is None else [names]


def read_study(
    frame: Any, roles: Roles, reference: Any, treated: Any, missing: str, moments_needed: int
) -> tuple[Study, list[str]]:
    """The study, and a note for each liberty taken with the data."""
    check_choice("missing", missing, ("raise", "drop"))
    if (reference is None) == (roles.arm is None):
        raise InputError(
            "Give exactly one source for p(y0): reference= (a distribution, a sample, a frame "
            "or moments) or arm= (the column that says who was offered the treatment)."
        )
    notes: list[str] = []
    data = _complete(frames.select(frame, roles.names(), "frame"), "frame", missing, notes)
    z = columns.flag(data[roles.treatment], roles.treatment, treated)
    known, outside, kind = None, None, "sample"
    if roles.arm is not None:
        offered = _offered(data[roles.arm], z, roles, notes)
        data, z, outside, kind = data[offered], z[offered], data[~offered], "arm"
    elif isinstance(reference, Mapping):
        known = from_moments(reference, moments_needed)
    elif is_distribution(reference):
        known = from_distribution(reference)
    else:
        outside = _complete(_reference_rows(reference, roles, treated), "reference", missing, notes)
        kind = "frame" if outside.shape[1] > 1 else "sample"

    _check_size(z.sum(), f"The treated group of column {roles.treatment!r}")
    _check_size((~z).sum(), f"The control group of column {roles.treatment!r}")
    y = columns.numbers(data[roles.outcome], roles.outcome)
    if known is None:
        assert outside is not None
        source = "reference" if roles.arm is None else f"The arm of {roles.arm!r} not offered"
        _check_size(len(outside), source, ' For moments, pass {"mean": ..., "sd": ...}.')
        known = from_sample(_reference_numbers(outside, roles.outcome), kind)
    rows = np.flatnonzero(z), np.flatnonzero(~z)
    read = tuple(
        _column(name, data, outside, rows, name in roles.shadow)
        for name in roles.covariates + roles.shadow
    )
    return Study(str(roles.outcome), y[z], y[~z], read, known), notes


def _complete(data: pd.DataFrame, argument: str, missing: str, notes: list[str]) -> pd.DataFrame:
    bad = {name: rows for name in data if (rows := columns.unusable(data[name])).any()}
    if bad:
        counts = ", ".join(f"{name!r} ({rows.sum()})" for name, rows in bad.items())
        if missing == "raise":
            raise InputError(
                f"{argument} has missing or infinite values in {counts}. Fill them in, or "
                'pass missing="drop" to drop those rows.'
            )
        dropped = np.logical_or.reduce(list(bad.values()))
        notes.append(
            f"Dropped {dropped.sum()} of {len(data)} rows of the {argument} for missing or "
            f"infinite values in {counts}."
        )
        data = data[~dropped]
    if data.empty:
        raise InputError(f"{argument} has no complete rows. Check {list(bad) or 'its source'}.")
    return data


def _check_size(size: int, group: str, advice: str = "") -> None:
    if size < MIN_GROUP:
        raise InputError(
            f"{group} has too few rows: {size}, where at least {MIN_GROUP} are needed. "
            f"Use more data.{advice}"
        )


def _offered(
    arm: pd.Series, z: NDArray[np.bool_], roles: Roles, notes: list[str]
) -> NDArray[np.bool_]:
    """The offered arm: the one coded 1 or, between two labels, the one with more take-up."""
    levels = columns.two_levels(arm, roles.arm)
    offered = columns.flag(arm, roles.arm, None if set(levels) == {0, 1} else levels[1])
    if set(levels) != {0, 1} and z[offered].mean() < z[~offered].mean():
        offered = ~offered
    crossed = z[~offered]
    count = f"{crossed.sum()} of the {len(crossed)} units not offered ({roles.arm!r}) were treated"
    if crossed.mean() > MAX_CROSSOVER or crossed.mean() >= z[offered].mean():
        raise InputError(
            f"{count}. The limit is {MAX_CROSSOVER:.0%}, and less than the offered arm's share: "
            "past it that arm does not show p(y0). Check that 1 means offered, or pass "
            "reference= from another source."
        )
    if crossed.any():
        notes.append(
            f"{count}. They were kept in the reference as if untreated, since dropping them "
            "would break the randomisation. If their effect is like the others', this pulls "
            f"the ATT toward zero by {crossed.mean() / z[offered].mean():.1%}."
        )
    return offered


def _reference_rows(reference: Any, roles: Roles, treated: Any) -> pd.DataFrame:
    """A reference sample or frame, with y0 under the outcome's name."""
    if not frames.is_frame(reference, "reference"):
        if isinstance(reference, set | str) or np.ndim(np.asarray(reference, dtype=object)) != 1:
            raise InputError(
                "reference must be a frozen scipy distribution, a one-dimensional sample of y0, "
                f'a DataFrame, or {{"mean": ..., "sd": ...}}; not this {type(reference).__name__}.'
            )
        return pd.DataFrame({roles.outcome: frames.as_series(reference)})
    present = frames.column_names(reference, "reference")
    y0 = "y0" if "y0" in present and "y0" not in roles.names() else roles.outcome
    if y0 != roles.outcome and roles.outcome in present:
        both = frames.select(reference, [y0, roles.outcome], "reference")
        if not both[y0].equals(both[roles.outcome]):
            raise InputError(
                f"reference has both 'y0' and {roles.outcome!r}, and they differ. Keep only "
                "the one that holds untreated outcomes."
            )
    elif y0 == roles.outcome and roles.treatment in present:
        z = frames.select(reference, [roles.treatment], "reference")[roles.treatment]
        if z.astype(object).isin([1 if treated is None else treated]).any():
            raise InputError(
                f"reference has treated units ({roles.treatment!r}), so its {y0!r} is not y0. "
                "Pass a sample that had no access to the treatment, or use arm=."
            )
    shadow = [name for name in roles.shadow if name in present]
    try:
        rows = frames.select(reference, [y0, *roles.covariates, *shadow], "reference")
    except InputError as error:
        raise InputError(
            f"{error} A reference frame needs the untreated outcome (named {roles.outcome!r} "
            "or 'y0') and every covariate; without them, pass the outcome as a Series."
        ) from None
    return rows.rename(columns={y0: roles.outcome})


def _reference_numbers(outside: pd.DataFrame, name: Hashable) -> NDArray[np.float64]:
    try:
        return columns.numbers(outside[name], name).copy()
    except InputError as error:
        raise InputError(f"{error} (These rows are in the reference.)") from None


def _column(
    name: Hashable,
    data: pd.DataFrame,
    outside: pd.DataFrame | None,
    rows: tuple[NDArray[np.intp], ...],
    shadow: bool,
) -> Column:
    values, levels = columns.covariate(data[name], name)
    parts = [values[r] for r in rows]
    if outside is not None and name in outside:
        if levels is None:
            parts.append(_reference_numbers(outside, name))
        else:  # A level that only the reference has gets the last code.
            codes = pd.Index(levels).get_indexer(outside[name].astype(str))
            parts.append(np.where(codes < 0, len(levels), codes).astype(float))
            levels += ("(only in the reference)",) * bool((codes < 0).any())
    return Column(str(name), tuple(parts), levels, shadow)
