"""Bounds over every coupling of y1 and y0, for units with equal covariates (:doc:`/book/range`)."""

import numpy as np

from hte.arrays import Array
from hte.ranges import paired_products

__all__ = ["paired_means"]


def paired_means(y1: Array, odds: Array) -> Array:
    """Return the least and greatest possible mean of y1 among controls with the same covariates.

    Weighted by their ``odds`` (n0,), the controls represent the treated, whose outcomes are ``y1``
    (n1,). The controls are sorted by their odds, and ``y1`` is sorted and cut into one slice for
    each control. A slice's width is proportional to that control's odds, and the control is given
    the slice's mean. Sorting ``y1`` upwards gives the least mean, and sorting it downwards gives
    the greatest.

    >>> paired_means(np.array([0.0, 0.0, 0.0, 4.0]), np.array([3.0, 1.0])).round(3)
    array([0.667, 2.   ])
    """
    odds = np.maximum(odds / odds.sum(), 1e-8)  # wide enough to divide by
    return odds.mean() * paired_products(1 / odds, odds, y1, np.ones(len(y1)))
