"""A trial's rows, with any noncompliance or none, as two arms."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array, Mask
from ..errors import InputError
from . import columns
from .design import read_sampling, with_plain_blocks
from .inputs import check_size, read_columns, read_offer
from .limits import Limits, read_limits
from .roles import Roles
from .sampling import Sampling
from .study import Column

__all__: list[str] = []


@dataclass(frozen=True, eq=False)
class Trial:
    """The offered rows, then the others. In a plain trial the offer is the treatment."""

    outcome: str
    y: Array
    treated: Mask
    offered: Mask
    columns: tuple[Column, ...]
    sampling: Sampling
    limits: Limits


def read_trial(
    data: pd.DataFrame, roles: Roles, treated: Any, support: Any, notes: list[str]
) -> Trial:
    z = columns.flag(data[roles.treatment], roles.treatment, treated)
    offered = z if roles.arm is None else read_offer(data[roles.arm], z, roles.arm)
    keep, sampling = read_sampling([data[offered], data[~offered]], roles, notes)
    rows = np.flatnonzero(offered)[keep[0]], np.flatnonzero(~offered)[keep[1]]
    name = roles.treatment if roles.arm is None else roles.arm
    check_size(min(map(len, rows)), f"The smaller arm of column {name!r}")
    order = np.concatenate(rows)
    y = columns.numbers(data[roles.outcome], roles.outcome)[order]
    if np.ptp(y) <= 1e-13 * abs(y[0]):
        raise InputError(f"Column {roles.outcome!r} is constant. Check the column.")
    read = read_columns([data], rows, roles, y, notes)
    limits = read_limits(y, support, str(roles.outcome))
    sampling = with_plain_blocks(sampling, read, notes)
    return Trial(str(roles.outcome), y, z[order], offered[order], read, sampling, limits)
