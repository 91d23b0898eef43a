"""The extremes over every coupling, among units with equal covariates (:doc:`/book/range`)."""

import numpy as np

from hte.arrays import Array

__all__ = ["paired_means"]


def paired_means(y1: Array, odds: Array) -> Array:
    """The least and greatest mean of y1 among controls who share their covariates.

    Weighted by their ``odds`` (n0,), the controls stand for the treated. Each control, in order
    of its odds, takes a slice of the treated's sorted ``y1`` (n1,) as wide as its odds, and gets
    that slice's mean. The two directions of sorting give the two extremes.

    >>> paired_means(np.array([0.0, 0.0, 0.0, 4.0]), np.array([3.0, 1.0])).round(3)
    array([0.667, 2.   ])
    """
    widths = np.maximum(np.sort(odds) / odds.sum(), 1e-8)  # wide enough to divide by
    edges = np.concatenate([[0], np.cumsum(widths)]) / widths.sum()
    integral = np.concatenate([[0], np.cumsum(np.sort(y1))]) / len(y1)  # of y1's quantiles
    ranks = np.arange(len(y1) + 1) / len(y1)
    slices = np.array([edges, 1 - edges])  # in each direction
    slice_means = np.diff(np.interp(slices, ranks, integral)) / np.diff(slices)
    return slice_means.mean(axis=1)
