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
from .events import unseen_variance
from .propensity import ArmWeights
from .variance import WEAK_F, Estimate, critical_value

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

    If the offer is weak, the ratio is far from normal, and the interval is Fieller's, which is also
    Anderson and Rubin's. Let a be the influence on the ratio, and b the influence on the logarithm
    of its denominator. The interval holds each ratio + d for which d^2 <= t^2 |a - d b|^2. It has
    no ends if the gap in take-up is not itself significant.
    """
    ratio, take_up, linearised = (np.squeeze(part) for part in overall(data, arms))
    signs = np.where(arms.first_arm, 1, -1)
    a, b = arms.influence(np.column_stack([signs * linearised, data.treated * signs / take_up])).T
    unseen = unseen_variance(data.y, 1 * arms.first_arm, arms.weights, data.sampling.clusters)
    variance = a @ a + unseen.sum() / take_up**2
    freedom = arms.psus.degrees_of_freedom(arms.weights)
    usual = Estimate.around(float(ratio), float(np.sqrt(variance)), freedom)
    if data.is_study or WEAK_F * b @ b <= 1:
        return usual
    leading = critical_value(freedom, 0.95) ** -2 - b @ b
    roots = np.sort(np.roots([leading, 2 * a @ b, -variance])) if leading > 0 else [-np.inf, np.inf]
    return usual._replace(lower=float(ratio + roots[0]), upper=float(ratio + roots[1]))
