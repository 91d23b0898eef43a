"""The rows dropped for missing values, counted by arm."""

import numpy as np
import pandas as pd

from ..arrays import Mask
from ..summary import percent
from . import columns
from .roles import Roles
from .study import OFFER_ARMS, PLAIN_ARMS

__all__: list[str] = []

UNEQUAL_Z = 2  # the losses' difference, in standard errors, from which it is reported
ASSUMPTION = (
    "The estimates assume that, in each arm and given the covariates, they are like the rest."
)


def by_arm(table: pd.DataFrame, kept: pd.DataFrame, first_arm: Mask, roles: Roles) -> str:
    """What to say of a ``table``'s incomplete rows. ``first_arm`` marks some of those ``kept``."""
    dropped = np.logical_or.reduce([columns.unusable(table[name]) for name in table])
    name = roles.treatment if roles.arm is None else roles.arm
    labels = (kept[name][arm].iloc[0] for arm in (first_arm, ~first_arm))
    arms = [table[name].isin([label]).to_numpy(dtype=bool) for label in labels]
    sizes = np.array([arm.sum() for arm in arms])
    losses = np.array([dropped[arm].sum() for arm in arms])
    rates = losses / sizes
    names = PLAIN_ARMS if roles.arm is None else OFFER_ARMS
    counts = " and ".join(
        f"{loss} of the {size} {who} ({percent(rate, 1)})"
        for loss, size, who, rate in zip(losses, sizes, names, rates, strict=True)
    )
    overall = losses.sum() / sizes.sum()
    variance = overall * (1 - overall) * (1 / sizes).sum()
    if np.ptp(rates) ** 2 <= UNEQUAL_Z**2 * variance:
        return f"They are {counts}. {ASSUMPTION}"
    return (
        f"They are {counts}, so the arms' losses differ by more than chance. {ASSUMPTION} If the "
        "treatment or the outcome affects who is lost, every estimate is biased. Fill in the "
        "worst and best plausible values to see by how much."
    )
