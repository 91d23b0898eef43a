"""Comparisons of floats whose results do not depend on rounding error.

Discrete data make exact ties common: two shares are both 1/4, or two levels have the same weight.
In floating point, either of the two numbers may come out larger, and which one does depends on the
processor. Each function here treats such numbers as equal, and so settles the tie by a fixed rule.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from hte.arrays import NEGLIGIBLE, Array, Codes, Mask

__all__: list[str] = []

# The tolerance for numbers of about unit size that come from a solver. It is looser than
# NEGLIGIBLE, because a solver's error is larger than the rounding error of plain arithmetic.
NOISE = 1e-9
# In a column longer than this, merge_ties first looks for ties in a random sample of this many
# rows. If the sample has none, the time to sort the whole column is saved.
PROBE_ROWS = 2000


def _tolerance(b: ArrayLike, scale: ArrayLike | None) -> Array:
    size = np.abs(b) if scale is None else np.asarray(scale)
    return np.where(np.isfinite(size), NEGLIGIBLE * size, 0.0)


def exceeds(a: ArrayLike, b: ArrayLike, scale: ArrayLike | None = None) -> Mask:
    """Whether a > b by more than rounding error.

    ``scale`` is the size of the numbers from which a and b were computed. The default is
    ``abs(b)``.
    """
    return np.greater(a, np.asarray(b) + _tolerance(b, scale))


def tied(a: ArrayLike, b: ArrayLike, scale: ArrayLike | None = None) -> Mask:
    """Whether a = b up to rounding error. ``scale`` is as in :func:`exceeds`."""
    return np.abs(np.subtract(a, b)) <= _tolerance(b, scale)


def departs(values: ArrayLike, usual: ArrayLike) -> Mask:
    """Which values differ from ``usual`` by more than the last three of a float's 16 digits.

    The tolerance is a tenth of the one in :func:`tied`, so that a column with a large mean and a
    small spread still counts as varying.
    """
    return np.abs(np.subtract(values, usual)) > NEGLIGIBLE / 10 * np.abs(usual)


def is_constant(values: Array) -> bool:
    return not departs(values.max(), values.min())


def snap(values: Array, marks: ArrayLike, scale: ArrayLike | None = None) -> Array:
    """The ``values`` (k,), with each that is tied with one of ``marks`` (m,) set to that mark."""
    marks = np.asarray(marks, dtype=float)
    matches = tied(values[:, None], marks, scale)  # (k, m)
    return np.where(matches.any(axis=1), marks[matches.argmax(axis=1)], values)


def snap_to_zero(values: ArrayLike, scale: float) -> Array:
    """The ``values``, with zero for each that is only rounding error on this ``scale``."""
    return np.where(tied(values, 0, scale), 0.0, values)


def typical_spread(column: Array) -> float:
    """The median absolute deviation of a column's distinct values.

    This is a scale for differences between the values that neither an outlier nor a large mean
    inflates. Using the distinct values keeps the scale above zero for a 0/1 outcome with few ones.
    """
    distinct = np.unique(column)
    return float(np.median(np.abs(distinct - np.median(distinct))))


def merge_ties(values: Array) -> Array:
    """The column, with values that differ only by rounding (as 0.1 + 0.2 and 0.3 do) made equal.

    A value that is zero but for rounding error becomes exactly 0. Each run of tied values is
    replaced by the commonest value in the run. So == and < can be trusted at the column's mass
    points.

    To save time, a long column is first checked on a random sample of rows. If the sample shows no
    tie, the column is assumed to have no mass point, and is returned unchanged.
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
    """The largest absolute value that is zero but for rounding error; or 0 if there is none.

    An example is 0.1 + 0.2 - 0.3. A value counts if it is negligible compared both with 1 and with
    the next larger absolute value in the column.
    """
    sizes = np.sort(np.abs(distinct))
    negligible = sizes[:-1] < NEGLIGIBLE * np.minimum(sizes[1:], 1)
    return float(sizes[:-1][negligible].max(initial=0))


def _ties_previous(ordered: Array) -> Mask:
    """For each of the sorted values but the first, whether it is tied with the one before.

    The scale of the tolerance is at most the column's range. Otherwise a column with a large mean
    and a small spread would have its distinct values merged.
    """
    if len(ordered) < 2:
        return np.zeros(0, dtype=bool)
    scale = np.minimum(np.abs(ordered[1:]), ordered[-1] - ordered[0])
    return tied(ordered[1:], ordered[:-1], scale)
