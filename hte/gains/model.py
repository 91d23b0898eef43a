"""Both outcomes' distributions at every row's x, each predicted without that row's unit."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from ..arrays import Array, Codes, row_blocks
from ..parallel import one_thread
from .groups import STEP, grid
from .learner import EDGE, Features, learn
from .margins import Margins

__all__: list[str] = []

TICKS = 2048  # logits are kept as whole numbers of ticks, in two bytes
FINE_STEP = 0.005  # of y1's grid when there are no covariates, so that one distribution serves all
MANY_ROWS = 20_000  # from which two folds do as well as five
MAX_TRAINING = 40_000  # rows for one outcome in one fold


@dataclass(frozen=True, eq=False)
class Model:
    """Logits, in ticks, with a column for each row; or one column, if there are no covariates.

    ``above0`` has a row for each of the ``edges``: the chance that y0 is above it. ``above1``
    has one for each gap between ``knots``: the chance that y1 is above a point drawn from it.
    """

    knots: Array
    edges: Array
    above1: np.ndarray
    above0: np.ndarray


def chances(ticks: np.ndarray) -> Array:
    return expit(ticks / TICKS)


def _ticks(logits: Array) -> np.ndarray:
    """Rounded, and sorted so that the chances fall as the threshold rises."""
    return -np.sort(np.rint(-TICKS * np.clip(logits, -EDGE, EDGE)).astype(np.int16), axis=0)


def _ramps(y: Array, knots: Array) -> Array:
    """The share of each gap between knots that lies below y."""
    return np.clip((y - knots[:-1, None]) / np.diff(knots)[:, None], 0, 1)


@one_thread()
def fit_model(margins: Margins, cuts: Array) -> Model:
    y, treated, weights = margins.y, margins.treated, margins.weights
    knots = grid(y[treated], weights[treated], STEP / 2 if margins.x else FINE_STEP)
    edges = np.union1d(grid(y[~treated], (weights * margins.count)[~treated])[:-1], cuts)
    if len(edges) > len(cuts) and np.count_nonzero(y[~treated] == edges[0]) == 1:
        edges = np.union1d(edges[1:], cuts)  # The least value needs no bin to itself.
    if not margins.x:
        return Model(knots, edges, *_pooled(margins, knots, edges))

    features, (order, folds) = Features(margins.x, margins.curved), _folds(margins)
    above = [np.empty((size, len(y)), dtype=np.int16) for size in (len(knots) - 1, len(edges))]
    for fold in range(folds.max() + 1):
        others, learners = order[folds[order] != fold], []
        for shows_y1 in (True, False):
            rows = others[treated[others] == shows_y1][:MAX_TRAINING]
            if len(rows) < 2:  # Nothing to learn from but the fold itself.
                rows = np.flatnonzero(treated == shows_y1)
            targets = _ramps(y[rows], knots) if shows_y1 else 1.0 * (y[rows] > edges[:, None])
            learners.append(
                learn(features.at(rows), features.tiers, y[rows], targets, weights[rows])
            )
        own = np.flatnonzero(folds == fold)
        for block in row_blocks(len(own)):
            at = features.at(own[block])
            for table, learner in zip(above, learners, strict=True):
                table[:, own[block]] = _ticks(learner.logits(at))
    return Model(knots, edges, *above)


def _pooled(margins: Margins, knots: Array, edges: Array) -> Iterator[np.ndarray]:
    """The two weighted distributions themselves, as ticks."""
    for rows, points in ((margins.treated, knots), (~margins.treated, edges)):
        y, weights = margins.y[rows], margins.weights[rows] / margins.weights[rows].sum()
        bins, size = np.searchsorted(points, y), len(points) + 1
        above: Array = 1 - np.cumsum(np.bincount(bins, weights, size), dtype=float)[:-1]
        if points is knots:  # add the part of each gap that its own rows reach
            reached = weights * (y - knots[np.maximum(bins - 1, 0)])
            above = above[1:] + np.bincount(bins, reached, size)[1:-1] / np.diff(knots)
        yield _ticks(logit(np.clip(above, 1e-9, 1 - 1e-9))[:, None])


def _folds(margins: Margins) -> tuple[Codes, Codes]:
    """The rows in a random order, and each one's fold. A cluster is never split.

    The shuffle starts from the rows sorted by their values, so their given order is immaterial.
    """
    n, tie_break = len(margins.y), np.zeros(len(margins.y))
    for k, column in enumerate(margins.x):
        tie_break += np.abs(column) + 1e-7 * np.sqrt(k + 2) * column
    kind = margins.treated + 2 * margins.comparison.side[:n]
    order = np.lexsort((tie_break.round(12), margins.y, kind))[
        np.random.default_rng(0).permutation(n)
    ]
    count, units = 5 if n < MANY_ROWS else 2, margins.comparison.units.codes[:n]
    first = np.full(units.max() + 1, n)
    np.minimum.at(first, units[order], np.arange(n))
    turns = np.cumsum(np.bincount(first, minlength=n + 1) > 0) - 1
    return order, (turns[first] % count)[units]
