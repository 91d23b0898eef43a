"""The error in a mean that has few events, which its residuals understate (:doc:`/book/inputs`).

Where most rows have one value, the others are *events*: a yes among noes, or a purchase among
zeros. The usual variance rests on the events alone. It is too small just when chance gave too few,
and is zero if there are none. So the variance of such a mean counts a few more events than were
seen, in the manner of Agresti and Coull's interval for a proportion.
"""

import numpy as np
import pandas as pd

from hte.arrays import Array, Codes

from ..data.sizes import ENOUGH_UNITS
from ..descriptive import sums_by

__all__: list[str] = []

# The events that are added to a mean that has none. With 1.96^2 of them, the 95% interval for a
# proportion then ends where Wilson's does.
UNSEEN = 1.96**2


def unseen_variance(y: Array, cells: Codes, weights: Array, clusters: Codes | None) -> Array:
    """The variance (cells,) to add to that of each cell's weighted sum of ``y``.

    All arguments are (rows,). Let a cell have the total weight W, and Kish's effective size n. Let
    e be each row's distance from its cell's median, and s the size of an event. Then::

        k = n (the weighted mean of |e|) / s        the number of events
        c = 1.96^2 (1 - k / min(30, n / 2))         the events to add, if that is positive
        variance = c (W s / (n + c))^2

    Nothing is added to a cell in which at least half of the rows are events.
    """
    e = y - pd.Series(y).groupby(cells).transform("median").to_numpy()
    is_rare = 2 * np.bincount(cells, e != 0) < np.bincount(cells)
    if not is_rare.any() or np.ptp(y) == 0:
        return np.zeros(len(is_rare))
    size = _event_size(e, cells, clusters) if e.any() else np.ptp(y)
    total, squares, mass = (
        sums_by(cells, v) + 1e-300 for v in (np.abs(weights), weights**2, np.abs(weights * e))
    )
    n = total**2 / squares + 1e-300
    events = n * mass / total / size
    added = is_rare * UNSEEN * np.maximum(1 - events / np.minimum(ENOUGH_UNITS, n / 2), 0)
    return added * (total * size / (n + added)) ** 2


def _event_size(e: Array, cells: Codes, clusters: Codes | None) -> float:
    """The size of an event in all the cells together: the sum of e^2 over the sum of |e|.

    It is 1 for a 0/1 outcome. If events come in clumps, a whole clump is one event. The squares are
    then those of the clusters' totals, after each cell's mean has been taken from e.
    """
    squares = e @ e
    if clusters is not None:
        totals = sums_by(clusters, e - sums_by(cells, e)[cells] / np.bincount(cells)[cells])
        squares = max(squares, totals @ totals)
    return float(squares / np.abs(e).sum())
