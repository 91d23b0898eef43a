"""Wald's ratio, which gives the average effect in every design (:doc:`/book/trials`).

It is the arms' gap in y over their gap in take-up. In a plain trial the second gap is one. In a
study nobody in the reference is treated, so this is Bloom's (E[y] - E[y0]) / P(z = 1).
"""

from typing import NamedTuple

import numpy as np

from hte.arrays import Array, Codes, Mask

from ..data.checked import Data
from ..rounding import NOISE
from .propensity import ArmWeights
from .variance import Estimate, std_error

__all__: list[str] = []


class Wald(NamedTuple):
    """Each group's ``ratio``, and its denominator ``take_up``: (groups,).

    To first order, a ratio's error is the arms' gap in ``linearised`` (rows,), which is
    (y - ratio z) / take_up. Where there is no gap in take-up, the ratio means nothing.
    """

    ratio: Array
    take_up: Array
    linearised: Array


def wald(y: Array, treated: Mask, signed_weights: Array, groups: Codes) -> Wald:
    """Within each of the ``groups``, for weights negated in the second arm: all (rows,)."""
    gap, take_up = (np.bincount(groups, signed_weights * v).astype(float) for v in (y, treated))
    divisor = np.where(np.abs(take_up) > NOISE, take_up, 1)
    ratio = gap / divisor
    return Wald(ratio, take_up, (y - ratio[groups] * treated) / divisor[groups])


def overall(data: Data, arms: ArmWeights) -> Wald:
    """For all the rows as one group. A reference with no rows is allowed for by its mean."""
    origin = data.y[0] if data.points is None else data.points.weights @ data.points.values
    one_group = np.zeros(len(data.y), dtype=np.intp)
    return wald(data.y - origin, data.treated, arms.signed_weights, one_group)


def average_effect(data: Data, arms: ArmWeights) -> Estimate:
    """The effect on a trial's compliers, or on a study's treated. It needs no selection model."""
    ratio, _, linearised = overall(data, arms)
    error = std_error(arms.influence(np.where(arms.first_arm, linearised, -linearised)[:, None]))
    return Estimate.around(ratio.item(), error.item(), arms.psus.degrees_of_freedom(arms.weights))
