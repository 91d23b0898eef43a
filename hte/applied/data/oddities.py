"""Warnings about values that can be used, but may be mistakes (:doc:`/book/inputs`)."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from hte.arrays import Array

from ..rounding import tied
from ..wording import some
from .checked import Data
from .frames import Roles
from .limits import MASS_POINT_SHARE, Limits
from .sizes import FEW_UNITS

__all__: list[str] = []

# A categorical covariate with more numeric levels than this is probably a quantity read as labels,
# and the user is warned. The threshold is halved if some levels are not numbers.
MANY_LEVELS = 20
LEVEL_ADVICE = (
    "The numbers are used as labels. If the column is a quantity, convert it with "
    "pandas.to_numeric, or read the Stata file with convert_categoricals=False. If it labels the "
    "blocks of a trial, name it in strata=."
)


def notes(data: Data, roles: Roles) -> list[str]:
    """One note for each kind of oddity in the data."""
    design = str(roles.strata), str(roles.clusters)
    categories = {c.name: c.levels for c in data.columns if c.levels and c.name not in design}
    numbered = [
        text for name, levels in categories.items() for text in _numbers_as_levels(levels, name)
    ]
    found = [f"Column {some(numbered, str, '; column ')}. {LEVEL_ADVICE}"] if numbered else []
    return found + _unstated_caps(data.y, data.limits, roles.outcome)


def _unstated_caps(y: Array, limits: Limits, name: Hashable) -> list[str]:
    """A note for each end of the outcome that has a mass point but no stated or inferred limit.

    The least or greatest value is a mass point if it meets two conditions. It has at least
    ``FEW_UNITS`` rows and at least ``MASS_POINT_SHARE`` of all rows. It also has over twice as many
    rows as the nearest other value. No note is made if the user stated ``support=``.
    """
    if limits.source == "stated":
        return []
    notes = []
    ends = [
        ("least", y.min(), limits.low, "({:g}, None)"),
        ("greatest", y.max(), limits.high, "(None, {:g})"),
    ]
    for which, end, limit, support in ends:
        count = np.count_nonzero(y == end)
        if count < max(FEW_UNITS, MASS_POINT_SHARE * len(y)) or tied(end, limit, np.ptp(y)):
            continue
        rest = y[y != end]
        if len(rest) and count > 2 * np.count_nonzero(rest == rest[np.abs(rest - end).argmin()]):
            notes.append(
                f"Column {name!r} is at its {which} value, {end:g}, in {count} rows, as if capped "
                f"there. If nothing can lie beyond it, pass support={support.format(end)}, with "
                "any other limit in place of None. Otherwise the results allow for outcomes "
                "beyond that value."
            )
    return notes


def _numbers_as_levels(levels: Sequence[str], name: Hashable) -> list[str]:
    """Describe a categorical covariate, if it has many levels and most of them are numbers.

    This happens when a quantity is read from a Stata column that has value labels.
    """
    numeric = pd.to_numeric(pd.Series(levels), errors="coerce").notna().to_numpy()
    if numeric.sum() <= (MANY_LEVELS if numeric.all() else MANY_LEVELS / 2) or numeric.mean() < 0.7:
        return []
    other = "" if numeric.all() else f" (and {levels[int(numeric.argmin())]!r})"
    return [f"{name!r} is a category of {numeric.sum()} numbers{other}"]
