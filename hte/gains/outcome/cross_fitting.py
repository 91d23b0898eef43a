"""Cross-fitting: each row's distributions are predicted from folds that do not hold its PSU."""

import numpy as np
from scipy.special import logit, ndtr, ndtri

from ...arrays import Array, Codes, Mask, row_chunks
from ...parallel import one_thread
from ..marginals import Marginals
from .distribution_regression import fit_distribution
from .features import Features
from .folds import assign_folds, shuffle
from .model import OutcomeModel, Ticks, to_ticks

__all__: list[str] = []

# The distance between neighbouring points of a grid, in normal scores.
EDGE_STEP = 0.2
KNOT_STEP = 0.1
FINE_KNOT_STEP = 0.005  # without covariates, when one distribution serves all the rows
TAIL_ROWS = 8  # left beyond each end of a grid
MAX_NORMAL_SCORE = 3.399  # just short of a multiple of the steps, so that rounding adds no point
MAX_TRAINING_ROWS = 40_000  # for one outcome in one fold


@one_thread()
def fit_outcome_model(marginals: Marginals, cuts: Array) -> OutcomeModel:
    """The model at every row, with an edge at each of the groups' ``cuts``."""
    y = marginals.y
    treated = marginals.treated
    weights = marginals.weights
    knots = _grid(
        y[treated], weights[treated], KNOT_STEP if marginals.covariates else FINE_KNOT_STEP
    )
    # The edges are spaced for the population that the groups describe.
    edges = _edges(y[~treated], marginals.y0_weights[~treated], cuts)
    if marginals.covariates:
        y1_ticks, y0_ticks = _cross_fit(marginals, knots, edges)
    else:
        y1_ticks = _as_column(_mean_survival_in_gaps(y[treated], weights[treated], knots))
        y0_ticks = _as_column(_survival(y[~treated], weights[~treated], edges))
    return OutcomeModel(knots, edges, y1_ticks, y0_ticks)


def _cross_fit(marginals: Marginals, knots: Array, edges: Array) -> tuple[Ticks, Ticks]:
    """The out-of-fold ticks of y1 (gaps, rows) and of y0 (edges, rows)."""
    y = marginals.y
    treated = marginals.treated
    weights = marginals.weights
    features = Features(marginals.covariates, marginals.continuous)
    order = shuffle(marginals)
    folds = assign_folds(marginals.arms.psus.codes[: len(y)], order)
    y1_ticks = np.empty((len(knots) - 1, len(y)), dtype=np.int16)
    y0_ticks = np.empty((len(edges), len(y)), dtype=np.int16)

    for fold in range(folds.max() + 1):
        other_folds = order[folds[order] != fold]

        rows = _training_rows(other_folds, treated)
        # The share of each gap that lies below y1. Its mean is the mean of P(y1 > t) in the gap.
        targets = np.clip((y[rows] - knots[:-1, None]) / np.diff(knots)[:, None], 0, 1)
        y1_learner = fit_distribution(features, rows, y[rows], targets, weights[rows])

        rows = _training_rows(other_folds, ~treated)
        targets = (y[rows] > edges[:, None]).astype(float)
        y0_learner = fit_distribution(features, rows, y[rows], targets, weights[rows])

        held_out = np.flatnonzero(folds == fold)
        for chunk in row_chunks(len(held_out)):
            rows = held_out[chunk]
            design = features.at(rows)
            y1_ticks[:, rows] = to_ticks(y1_learner.predict_logits(design))
            y0_ticks[:, rows] = to_ticks(y0_learner.predict_logits(design))
    return y1_ticks, y0_ticks


def _training_rows(other_folds: Codes, shows_outcome: Mask) -> Codes:
    """The other folds' rows that show an outcome; or, if those are too few, all that show it.

    In that case, which takes an outcome that nearly one PSU alone shows, the fit is in sample.
    """
    rows = other_folds[shows_outcome[other_folds]][:MAX_TRAINING_ROWS]
    return rows if len(rows) >= 2 else np.flatnonzero(shows_outcome)


def _grid(y: Array, weights: Array, step: float) -> Array:
    """The least y, the greatest, and quantiles at evenly spaced normal scores between them.

    So the points crowd into the tails. An outcome with few distinct values gets them all.
    """
    values, codes = np.unique(y, return_inverse=True)
    if len(values) <= round(6 / step):  # as many as there are steps from -3 to 3
        return values
    reach = min(-ndtri(min(TAIL_ROWS / len(y), 0.2)), MAX_NORMAL_SCORE)
    steps = reach // step
    probabilities = ndtr(step * np.arange(-steps, steps + 1))
    cumulative = np.cumsum(np.bincount(codes, np.abs(weights)))
    just_below = probabilities * cumulative[-1] * (1 - 1e-9)  # A tie goes to the lower value.
    positions = np.searchsorted(cumulative, just_below)
    return np.unique(values[[0, *positions, -1]])


def _edges(y0: Array, weights: Array, cuts: Array) -> Array:
    """A grid of y0 with the cuts added. Nothing is above the greatest y0, so that is no edge."""
    edges = np.union1d(_grid(y0, weights, EDGE_STEP)[:-1], cuts)
    if len(edges) > len(cuts) and np.count_nonzero(y0 == edges[0]) == 1:
        return np.union1d(edges[1:], cuts)  # A single least value needs no bin to itself.
    return edges


def _survival(y: Array, weights: Array, points: Array) -> Array:
    """The weighted share of ``y`` above each of the ``points``."""
    masses = np.bincount(np.searchsorted(points, y), weights / weights.sum(), len(points) + 1)
    return 1 - np.cumsum(masses, dtype=float)[:-1]


def _mean_survival_in_gaps(y: Array, weights: Array, knots: Array) -> Array:
    """The mean of the survival function in each gap: (gaps,).

    Rows above a gap count in full. Those within it count for the share of it that is below them.
    """
    next_knot = np.searchsorted(knots, y)
    distance_into_gap = y - knots[np.maximum(next_knot - 1, 0)]
    within = np.bincount(next_knot, weights / weights.sum() * distance_into_gap, len(knots))
    return _survival(y, weights, knots)[1:] + within[1:] / np.diff(knots)


def _as_column(probabilities: Array) -> Ticks:
    return to_ticks(logit(np.clip(probabilities, 1e-9, 1 - 1e-9))[:, None])
