"""Which column plays which part."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

from pandas.api.types import is_hashable

from hte.errors import InputError

from . import frames
from .sizes import check_columns

__all__: list[str] = []

# A column in one of these roles may be in the other, or a covariate. So may the weights and
# the propensity score.
LABELS = {"strata", "clusters"}


@dataclass(frozen=True)
class Roles:
    """The column names that the user gave, under the arguments that took them.

    ``treated`` and ``missing`` are her arguments too. A reference frame obeys them as well.
    """

    outcome: Hashable
    treatment: Hashable
    covariates: list[Hashable]
    shadow: list[Hashable]
    arm: Hashable | None = None
    strata: Hashable | None = None
    clusters: Hashable | None = None
    weights: Hashable | None = None
    propensity: Any = None
    treated: Any = None
    missing: str = "raise"

    def names(self) -> list[Hashable]:
        """Every column used, after checking that none has two roles that clash."""
        roles = [("outcome", self.outcome), ("treatment", self.treatment)]
        roles += [("covariates", name) for name in self.covariates]
        roles += [("shadow", name) for name in self.shadow]
        for role in ("arm", "weights", "strata", "clusters", "propensity"):
            roles += [] if (name := getattr(self, role)) is None else [(role, name)]
        seen: dict[Hashable, str] = {}
        for role, name in roles:
            if not is_hashable(name):
                many = "column names" if role not in LABELS else "one column name"
                many = "a number, a column or a classifier" if role == "propensity" else many
                raise InputError(f"{role} takes {many}, not a {type(name).__name__}.")
            first = seen.get(name)
            if (first, role) == ("treatment", "arm"):
                raise InputError(
                    f"Column {name!r} is named as both treatment and arm. That is a plain "
                    "trial: use hte.who_gains, without arm=."
                )
            shared = role in (*LABELS, "weights", "propensity") and first in (*LABELS, "covariates")
            if first and not shared:
                raise InputError(
                    f"Column {name!r} is named twice: in {first} and in {role}. Give it one role."
                )
            seen.setdefault(name, role)
        return list(seen)

    def fillable(self) -> list[Hashable]:
        """The covariates and shadows that are no part of the design, and so may have gaps."""
        design = self.strata, self.clusters, self.weights, self.propensity
        return [name for name in self.covariates + self.shadow if name not in design]


def name_list(names: Any, argument: str, frame: Any) -> list[Hashable]:
    """A list of names, from any collection or from one. A tuple may be one column's name."""
    if frames.is_frame(names, argument):
        raise InputError(f"{argument} takes column names, not a DataFrame.")
    is_name = isinstance(names, tuple) and is_hashable(names)
    if is_name and names in frames.column_names(frame, "frame"):
        return [names]
    if isinstance(names, Iterable) and not isinstance(names, str):
        listed = sorted(names, key=str) if isinstance(names, set) else list(names)
        check_columns(len(listed))
        return listed
    return [] if names is None else [names]
