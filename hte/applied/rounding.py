"""Comparisons that rounding error cannot decide.

Discrete data make exact ties common: two shares are both 1/4, or two levels have the same weight.
Computed in floating point, either side may come out larger, and which one depends on the
processor. Each function here treats such numbers as equal, and so settles the tie by a fixed rule.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from hte.arrays import NEGLIGIBLE, Array, Codes, Mask

__all__: list[str] = []

NOISE = 1e-9  # in place of NEGLIGIBLE, for numbers of about unit size that come from a solver
PROBE_ROWS = 2000  # that are searched for ties before a whole column is


def _tolerance(b: ArrayLike, scale: ArrayLike | None) -> Array:
    size = np.abs(b) if scale is None else np.asarray(scale)
    return np.where(np.isfinite(size), NEGLIGIBLE * size, 0.0)


def exceeds(a: ArrayLike, b: ArrayLike, scale: ArrayLike | None = None) -> Mask:
    """Whether a > b by more than rounding error.

    ``scale`` is the size of the numbers from which they were computed. By default it is that of b.
    """
    return np.greater(a, np.asarray(b) + _tolerance(b, scale))


def tied(a: ArrayLike, b: ArrayLike, scale: ArrayLike | None = None) -> Mask:
    """Whether a = b up to rounding error. ``scale`` is as in :func:`exceeds`."""
    return np.abs(np.subtract(a, b)) <= _tolerance(b, scale)


def departs(values: ArrayLike, usual: ArrayLike) -> Mask:
    """Which values differ from the ``usual`` one before their last three digits.

    It is stricter than :func:`tied`, so that a column far from zero still counts as varying.
    """
    return np.abs(np.subtract(values, usual)) > NEGLIGIBLE / 10 * np.abs(usual)


def is_constant(values: Array) -> bool:
    return not departs(values.max(), values.min())


def snap(values: Array, marks: ArrayLike, scale: ArrayLike | None = None) -> Array:
    """The ``values`` (k,), with any that is tied with one of the ``marks`` (m,) moved onto it."""
    marks = np.asarray(marks, dtype=float)
    matches = tied(values[:, None], marks, scale)  # (k, m)
    return np.where(matches.any(axis=1), marks[matches.argmax(axis=1)], values)


def snap_to_zero(values: ArrayLike, scale: float) -> Array:
    """The ``values``, with zero for each that is only rounding error on this ``scale``."""
    return np.where(tied(values, 0, scale), 0.0, values)


def typical_spread(column: Array) -> float:
    """A scale for differences between a column's values, which no outlier or offset inflates.

    It is the median absolute deviation of the distinct values, so a rare 0/1 outcome has one too.
    """
    distinct = np.unique(column)
    return float(np.median(np.abs(distinct - np.median(distinct))))


def merge_ties(values: Array) -> Array:
    """A column in which values that differ only by rounding, as 0.1 + 0.2 and 0.3 do, are one.

    What is left of a zero becomes 0, and each run of tied values becomes its commonest member. So
    == and < can be trusted on the column's mass points. To save time, a long column in which a
    random sample of rows shows no tie is taken to have no mass point, and is returned as it is.
    """
    if len(values) > PROBE_ROWS:
        probe = np.sort(values[_probe_rows(len(values))])
        if not (_ties_previous(probe).any() or _largest_residue(probe)):
            return values
    distinct, counts = np.unique(values, return_counts=True)
    if residue := _largest_residue(distinct):
        return merge_ties(np.where(np.abs(values) <= residue, 0.0, values))
    starts_run = np.append(True, ~_ties_previous(distinct))
    if starts_run.all():
        return values
    run = np.cumsum(starts_run) - 1
    by_run_then_count = np.lexsort((-counts, run))
    commonest = distinct[by_run_then_count[starts_run]]
    return commonest[run[np.searchsorted(distinct, values)]]


@lru_cache(maxsize=8)
def _probe_rows(n: int) -> Codes:
    return np.random.default_rng(0).choice(n, PROBE_ROWS, replace=False)


def _largest_residue(distinct: Array) -> float:
    """The largest size of a value that should be 0, as 0.1 + 0.2 - 0.3 should; or 0 if none is.

    Such a value is negligible both beside 1 and beside the next larger one.
    """
    sizes = np.sort(np.abs(distinct))
    negligible = sizes[:-1] < NEGLIGIBLE * np.minimum(sizes[1:], 1)
    return float(sizes[:-1][negligible].max(initial=0))


def _ties_previous(ordered: Array) -> Mask:
    """For each value but the first, whether it is tied with the one before.

    The scale is capped at the column's range, so that one far from zero keeps its distinct values.
    """
    if len(ordered) < 2:
        return np.zeros(0, dtype=bool)
    scale = np.minimum(np.abs(ordered[1:]), ordered[-1] - ordered[0])
    return tied(ordered[1:], ordered[:-1], scale)
