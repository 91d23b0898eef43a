"""The forms of ``reference=`` that ``hte.reference`` does not read: moments, and tables of rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hte.errors import InputError, check_number
from hte.reference import is_distribution, read_distribution

from . import columns, frames
from .checked import Points
from .frames import Roles
from .labels import recode

__all__: list[str] = []


def is_exact(reference: Any) -> bool:
    """Whether the reference is a distribution or its moments, and so has no rows."""
    return isinstance(reference, Mapping) or is_distribution(reference)


def from_moments(moments: Mapping[str, Any], needed: int) -> Points:
    """Points with the given moments: the mean alone, or the two points mean - sd and mean + sd."""
    if set(moments) not in ({"mean"}, {"mean", "sd"}, {"mean", "variance"}):
        raise InputError(
            f'reference has the keys {list(moments)}. Give "mean", with "sd" or "variance".'
        )
    if needed > len(moments):
        raise InputError(
            f"reference gives {len(moments)} moment(s), but mechanism_y0={needed} needs "
            f"{needed}. Pass mechanism_y0={len(moments)}, or a reference that gives more "
            "moments, such as a sample of y0."
        )
    values = np.array([check_number('reference["mean"]', moments["mean"])])
    for key, power in (("sd", 1), ("variance", 0.5)):
        if key in moments:
            sd = check_number(f'reference["{key}"]', moments[key], low=0) ** power
            values = values + np.array([-sd, sd])
    return Points(values, np.full(len(values), 1 / len(values)))


def from_distribution(distribution: Any, needed: int) -> Points:
    """Weighted points that represent a scipy distribution, of which ``needed`` moments are used."""
    reference = read_distribution(distribution, needs_variance=needed > 1)
    return Points(reference.values, reference.shares)


def reference_table(reference: Any, roles: Roles) -> pd.DataFrame:
    """A reference sample or frame, with y0 under the outcome's name."""
    if not frames.is_frame(reference, "reference"):
        if isinstance(reference, set | str) or np.ndim(np.asarray(reference, dtype=object)) != 1:
            raise InputError(
                "reference must be a frozen scipy distribution, a one-dimensional sample of y0, "
                f'a DataFrame, or {{"mean": ..., "sd": ...}}; not this {type(reference).__name__}.'
            )
        return pd.DataFrame({roles.outcome: frames.as_series(reference, "reference")})
    present = frames.column_names(reference, "reference")
    y0 = "y0" if "y0" in present and "y0" not in roles.names() else roles.outcome
    if y0 != roles.outcome and roles.outcome in present:
        both = frames.select(reference, [y0, roles.outcome], "reference")
        if not columns.agree(both[y0], both[roles.outcome]):
            raise InputError(
                f"reference has both 'y0' and {roles.outcome!r}, and they differ. Keep only "
                "the one that holds untreated outcomes."
            )
    elif y0 == roles.outcome and roles.treatment in present:
        z = frames.select(reference, [roles.treatment], "reference")[roles.treatment]
        label = True if roles.treated is None else roles.treated
        if (recode(z, roles.treatment, [label]) == 0).any():
            raise InputError(
                f"reference has treated units ({roles.treatment!r}), so its {y0!r} is not y0. "
                "Pass a sample that had no access to the treatment, or use arm=."
            )
    optional = [*roles.shadow, roles.strata, roles.clusters, roles.weights]
    names = [y0, *roles.covariates, *(name for name in optional if name in present)]
    try:
        rows = frames.select(reference, list(dict.fromkeys(names)), "reference")
    except InputError as error:
        raise InputError(
            f"{error} A reference frame needs the untreated outcome (named {roles.outcome!r} "
            "or 'y0') and every covariate. If the reference lacks the covariates, pass only its "
            "outcome, as a Series."
        ) from None
    return pd.DataFrame({roles.outcome if name == y0 else name: rows[name] for name in rows})
