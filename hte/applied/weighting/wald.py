"""Wald's ratio, which gives the average effect in every design (:doc:`/book/trials`).

The ratio is the arms' gap in y divided by their gap in take-up. If every unit complied with its
assignment, the gap in take-up is one. If the second arm is a reference for p(y0), nobody in that
arm is treated, so the ratio is Bloom's (E[y] - E[y0]) / P(z = 1).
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
    """Return Wald's ratio within each of the ``groups``. Every argument has shape (rows,).

    ``signed_weights`` are the arms' weights, negated in the second arm.
    """
    gap, take_up = (np.bincount(groups, signed_weights * v).astype(float) for v in (y, treated))
    divisor = np.where(np.abs(take_up) > NOISE, take_up, 1)
    ratio = gap / divisor
    return Wald(ratio, take_up, (y - ratio[groups] * treated) / divisor[groups])


def overall(data: Data, arms: ArmWeights) -> Wald:
    """Return Wald's ratio for all the rows as one group.

    A reference given as a distribution or as moments has no rows, so its mean is subtracted from y.
    """
    origin = data.y[0] if data.points is None else data.points.weights @ data.points.values
    one_group = np.zeros(len(data.y), dtype=np.intp)
    return wald(data.y - origin, data.treated, arms.signed_weights, one_group)


def average_effect(data: Data, arms: ArmWeights) -> Estimate:
    """Return the average effect with its 95% interval. No selection model is needed.

    In a trial, this is the effect on the compliers. In a study, which has a reference for p(y0), it
    is the effect on the treated.
    """
    ratio, _, linearised = overall(data, arms)
    error = std_error(arms.influence(np.where(arms.first_arm, linearised, -linearised)[:, None]))
    return Estimate.around(ratio.item(), error.item(), arms.psus.degrees_of_freedom(arms.weights))
