"""Bounds on the share helped, P(y1 > y0), and on the share harmed (:doc:`/book/bounds`).

They are Makarov's bounds given the covariates (Fan and Park 2010). For any threshold t, which may
depend on x::

    1{y1 > t} - 1{y0 > t}  <=  1{y1 > y0}  <=  1 + 1{y1 > t} - 1{y0 >= t}

For the share harmed, y1 and y0 change places. Each indicator involves only one outcome, so one arm
gives its mean. The outcome model picks the t that it expects to give the tightest bound. A poor
choice widens the bounds, and they remain valid.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy import sparse

from hte.arrays import Array
from hte.parallel import one_thread, progress

from ..matrices import row_chunks
from ..rounding import snap_to_zero
from ..weighting.nuisances import folds_within
from .estimator import GroupEstimator
from .outcome import survival
from .scores import Chunk, pick

__all__: list[str] = []


@one_thread()
def share_bounds(estimator: GroupEstimator, level: float) -> Array:
    """Return bounds (2, 4) on the share helped, and on the share harmed.

    Each row has the lower and upper bounds, and then the lower and upper confidence limits.

    Each fold's thresholds are chosen on the other folds. Where y1 and y0 have much the same
    distribution, that choice follows chance differences between the arms, which makes the folds'
    errors positively correlated. This can double the variance, so the interval allows for twice the
    variance.
    """
    marginals = estimator.marginals
    y, treated = marginals.y, marginals.treated
    # The candidate thresholds are the knots (thinned to at most 200), the edges, and the least and
    # greatest y0, which need not be edges. An infinite threshold gives the trivial bounds 0 and 1.
    knots = estimator.model.knots[:: 1 + len(estimator.model.knots) // 200]
    extremes = [-np.inf, y[~treated].min(), y[~treated].max(), np.inf]
    thresholds = np.unique([*knots, *estimator.model.edges, *extremes])
    # y >= t is the same event as y > (the float just below t).
    points = np.column_stack([np.nextafter(thresholds, -np.inf), thresholds]).ravel()
    model = (_given_x if estimator.model.has_covariates else _from_other_folds)(estimator, points)

    events, scores = np.empty((2, len(y), 4))
    for rows in progress(row_chunks(len(y), 1024)):
        chunk = Chunk(estimator.partition, estimator.model, rows)
        above = model(chunk)
        both = np.hstack([_scores(chunk, points, above, helped) for helped in (True, False)])
        events[rows], scores[rows] = both.swapaxes(1, 2)
    total = marginals.weights @ treated
    gaps = marginals.weights @ scores / total
    influence = marginals.influence(scores - gaps * treated[:, None]) / total
    unseen = np.array([marginals.unseen_error(column) for column in events.T]) / total
    margins = marginals.half_width(np.sqrt(2) * influence, level, unseen).reshape(2, 2)
    bounds = gaps.reshape(2, 2) + np.array([0, 1])
    lower, upper = (bounds - margins).min(axis=1), (bounds + margins).max(axis=1)
    # Sampling error can put the lower bound above the upper, so sort the two.
    ends = np.column_stack([np.sort(bounds), lower, upper])
    return snap_to_zero(np.clip(ends, 0, 1), 1)


def _scores(chunk: Chunk, points: Array, above: Sequence[Array], helped: bool) -> Array:
    """Return the indicators and the scores (2, 2, n), for the lower bound and the upper minus 1.

    ``points`` holds each threshold at an odd position, preceded by the float just below that
    threshold. ``above`` (2, points, n) is the model's P(y1 > point | x) and P(y0 > point | x).
    """
    first, second = above if helped else above[::-1]  # The event is first > second.
    # Rounding lets the lowest threshold win among those that are equally good.
    for_low = 2 * (first[1::2] - second[1::2]).round(9).argmax(axis=0) + 1
    for_high = 2 * (first[1::2] - second[::2]).round(9).argmin(axis=0) + 1
    chosen = np.array([[for_low, for_high], [for_low, for_high - 1]])  # for first, and for second
    for_y1, for_y0 = chosen if helped else chosen[::-1]
    event = chunk.y > np.where(chunk.treated, points[for_y1], points[for_y0])
    score = np.where(chunk.treated, 1.0, -1.0) * event
    score = chunk.augment(score, pick(above[0], for_y1), -pick(above[1], for_y0))
    return np.array([event, score if helped else -score])


def _given_x(estimator: GroupEstimator, points: Array) -> Callable[[Chunk], Sequence[Array]]:
    """Return a function that evaluates the cross-fitted outcome model at the ``points``.

    The function takes a chunk, and returns the array ``above`` of :func:`_scores`. The model has
    one grid for y1 and another for y0. Between a grid's points, we interpolate linearly in the rank
    of t among the pooled outcomes of both arms. Ranks suit both mass points and long tails. Pooling
    them keeps chance differences between the arms out of the interpolation.
    """
    y, model = estimator.marginals.y, estimator.model
    y0 = y[~estimator.marginals.treated]
    below, up_to = (partial(np.searchsorted, np.sort(y), side=side) for side in ("left", "right"))
    # Each survival function is 1 at the first of these ranks, 0 at the last, and modelled between.
    gap_middles = (up_to(model.knots[:-1]) + below(model.knots[1:])) / 2
    y1_ranks = np.r_[below(model.knots[0]), gap_middles, up_to(model.knots[-1])]
    y0_ranks = np.r_[below(y0.min()), up_to(model.edges), up_to(y0.max())]
    matrices = [  # each (points, ranks), with at most two entries in a row
        np.column_stack([np.interp(up_to(points), ranks, unit) for unit in np.eye(len(ranks))])
        for ranks in (y1_ranks, y0_ranks)
    ]
    starts = [matrix[:, :1] for matrix in matrices]
    slopes = [sparse.csr_array(matrix[:, 1:-1]) for matrix in matrices]

    def above(chunk: Chunk) -> Sequence[Array]:
        survivals = chunk.y1_survival, chunk.y0_survival
        return [m @ s + start for m, s, start in zip(slopes, survivals, starts, strict=True)]

    return above


def _from_other_folds(
    estimator: GroupEstimator, points: Array
) -> Callable[[Chunk], Sequence[Array]]:
    """Like :func:`_given_x` without covariates: use each outcome's distribution in other folds.

    Without covariates the outcome model is the whole sample's distribution, and is not
    cross-fitted. Using that model would pick the threshold at which the rows being scored differ
    most by chance.
    """
    marginals = estimator.marginals
    y, treated = marginals.y, marginals.treated
    folds = folds_within(marginals.arms, [], y, treated)
    above = np.empty((2, len(points), folds.codes.max() + 1))
    for fold, training, _, _ in folds.splits(treated):
        arms = training[treated[training]], training[~treated[training]]
        above[..., fold] = [survival(y[rows], marginals.weights[rows], points) for rows in arms]
    return lambda chunk: list(above[..., folds.codes[chunk.rows]])
