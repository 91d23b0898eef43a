"""The outcome model: the distributions of y1 and of y0 at every row's x (:doc:`/book/bounds`).

The rest of the package uses this module through :func:`fit_outcome_model`, which returns its
predictions as an :class:`OutcomeModel`. If the weights are right, any outcome model gives valid
bounds. A better model gives narrower bounds.

For each of y1 and y0, the learners in ``learning`` reduce x to two *indexes*. The *location*
predicts the outcome's normal score, which is the standard normal quantile of its rank. The *scale*
predicts the absolute error of the location, as a multiple of the mean absolute error. A normal
model then turns the two indexes into the probability of exceeding each point of a grid. There is
one grid for y1 and one for y0.

The normal model is cross-fitted, like the indexes. If it were fitted to all the rows, it would pick
up chance differences between the arms, and the bounds would then exploit those differences on the
same rows.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit, ndtr, ndtri

from hte.arrays import Array, Codes
from hte.parallel import one_thread

from ..data.checked import Column
from ..descriptive import count_distinct, mid_ranks, quantiles
from ..learning.cross_fitting import Learned, Split
from ..learning.learner import Learner, fullest
from ..learning.supplied import LearnerOptions
from ..matrices import row_chunks
from ..rounding import NOISE
from ..weighting.nuisances import folds_within
from .marginals import Marginals

__all__: list[str] = []

# A million rows have some 10^8 probabilities, so each is stored in two bytes as an *integer-coded
# logit*: its logit times LOGIT_SCALE, rounded to a whole number.
IntegerLogits = NDArray[np.int16]
LOGIT_SCALE = 2048  # codes per unit of logit: the largest power of two that keeps them in int16
MAX_LOGIT = 12  # Logits are clipped to +-12 to fit in int16. That is a probability of about 6e-6.
MAX_INTEGER_LOGIT = MAX_LOGIT * LOGIT_SCALE  # the largest code
# The probability for every integer-coded logit, since a look-up is quicker than expit. A negative
# code indexes from the end of the array.
_PROBABILITIES = expit(np.r_[: MAX_INTEGER_LOGIT + 1, -MAX_INTEGER_LOGIT:0] / LOGIT_SCALE)
# The next three are the distances between neighbouring points of a grid, in normal scores. A finer
# grid follows the distribution more closely, but costs time and memory for every row.
EDGE_STEP = 0.2  # for y0, which gives about thirty bins
KNOT_STEP = 0.1  # for y1
FINE_KNOT_STEP = 0.005  # for y1 without covariates: cheap, since all rows share one distribution
# A grid's outermost quantiles leave about this many rows beyond them, since more extreme quantiles
# would be too noisy.
TAIL_ROWS = 8
# A grid's quantiles stop at this normal score, which limits the grid's size in a large sample. The
# value is just short of a multiple of the steps, so that rounding error cannot add a point.
MAX_NORMAL_SCORE = 3.399
# The floor on the normal model's error standard deviation, in normal scores. With a smaller value,
# small errors in the location would cause large errors in the probabilities.
LEAST_ERROR_SD = 0.15
LEAST_SCALE = 0.2  # the floor on the scale index, which a regression can predict to be near zero
# The model uses expit(1.7 u) in place of Phi(u). The two are close, but the logistic has heavier
# tails, so a wrong prediction does less harm.
PROBIT_TO_LOGIT = 1.7
# Each index is winsorised at these quantiles, because its most extreme predictions are unreliable.
WINSORISED_AT = 0.001, 0.999


@dataclass(frozen=True, eq=False)
class OutcomeModel:
    """The survival functions of y1 and y0 given x, in the population that the weights describe.

    In a study that population is the treated, even when the effects are for everyone. With no
    covariates, each array of logits has a single column, which is the whole sample's distribution.
    The probabilities are stored as integer-coded logits, which :func:`probability` decodes.

    Attributes
    ----------
    knots : (gaps + 1,)
        A grid from the least y1 to the greatest.
    edges : (edges,)
        A grid of y0, which includes the groups' cuts. Between the edges lie the *bins*.
    y1_logits : (gaps, rows)
        P(y1 > t | x), averaged over t in each gap between knots.
    y0_logits : (edges, rows)
        P(y0 > edge | x).
    learner_name
        What predicted the outcomes from x, in words.
    """

    knots: Array
    edges: Array
    y1_logits: IntegerLogits
    y0_logits: IntegerLogits
    learner_name: str

    @property
    def has_covariates(self) -> bool:
        return self.y0_logits.shape[1] > 1

    def at(self, rows: slice) -> tuple[IntegerLogits, IntegerLogits]:
        """Return the integer-coded logits of y1 and of y0 in these rows."""
        columns = rows if self.has_covariates else slice(None)
        return self.y1_logits[:, columns], self.y0_logits[:, columns]


def probability(integer_logits: np.ndarray) -> Array:
    return _PROBABILITIES.take(integer_logits)


def to_integer_logits(logits: Array) -> IntegerLogits:
    return np.rint(LOGIT_SCALE * np.clip(logits, -MAX_LOGIT, MAX_LOGIT)).astype(np.int16)


@one_thread()
def fit_outcome_model(marginals: Marginals, cuts: Array, learners: LearnerOptions) -> OutcomeModel:
    """The model at every row, with an edge at each of the groups' ``cuts``."""
    y = marginals.y
    treated = marginals.treated
    weights = marginals.weights
    indexes = fit_indexes(marginals, learners)
    knots = _grid(y[treated], weights[treated], FINE_KNOT_STEP if indexes is None else KNOT_STEP)
    # The edges are spaced for the population that the groups describe.
    edges = _edges(y[~treated], marginals.y0_weights[~treated], cuts)
    sides = (treated, _mean_survival_in_gaps, knots), (~treated, survival, edges)
    integer_logits = []
    for side, (shown, share_above, points) in enumerate(sides):
        overall = _as_probabilities(share_above(y[shown], weights[shown], points))
        if indexes is None:
            integer_logits.append(to_integer_logits(logit(overall)[:, None]))
            continue
        integer_logits.append(np.empty((len(overall), len(y)), dtype=np.int16))
        for split in indexes.splits:
            rows = split.training[shown[split.training]]
            marginal = _as_probabilities(share_above(y[rows], weights[rows], points))
            error_sd = np.sqrt(np.average(indexes.errors[rows] ** 2, weights=np.abs(weights[rows])))
            for chunk in row_chunks(len(split.predicted), 2048):
                held_out = split.predicted[chunk]
                given_x = indexes.logits(side, marginal, error_sd, held_out)
                integer_logits[side][:, held_out] = to_integer_logits(given_x)
    return OutcomeModel(
        knots, edges, integer_logits[0], integer_logits[1], indexes.learner_name if indexes else ""
    )


def _grid(y: Array, weights: Array, step: float) -> Array:
    """The least y, the greatest, and quantiles at evenly spaced normal scores between them.

    The grid thus has more points in the tails than evenly spaced probabilities would give. If the
    outcome has few distinct values, the grid consists of all of them.
    """
    most = round(6 / step)  # as many as there are steps from -3 to 3
    if count_distinct(y, most + 1) <= most:
        return np.unique(y)
    reach = min(-ndtri(min(TAIL_ROWS / len(y), 0.2)), MAX_NORMAL_SCORE)
    steps = reach // step
    probabilities = ndtr(step * np.arange(-steps, steps + 1))
    return np.unique([y.min(), *quantiles(y, probabilities, np.abs(weights)), y.max()])


def _edges(y0: Array, weights: Array, cuts: Array) -> Array:
    """Return a grid of y0 that includes the ``cuts``.

    The greatest y0 is left out of the grid, since the bin above it would be empty.
    """
    edges = np.union1d(_grid(y0, weights, EDGE_STEP)[:-1], cuts)
    if len(edges) > len(cuts) and np.count_nonzero(y0 == edges[0]) == 1:
        return np.union1d(edges[1:], cuts)  # A single least value needs no bin to itself.
    return edges


def survival(y: Array, weights: Array, points: Array) -> Array:
    """The weighted share of ``y`` above each of the ``points``."""
    shares = weights / (weights.sum() or 1)
    masses = np.bincount(np.searchsorted(points, y), shares, len(points) + 1)
    return 1 - np.cumsum(masses, dtype=float)[:-1]


def _mean_survival_in_gaps(y: Array, weights: Array, knots: Array) -> Array:
    """Return the mean of the survival function over each gap between ``knots``: (gaps,).

    A row above a gap counts in full. A row inside a gap counts for the fraction of the gap that
    lies below the row's y.
    """
    next_knot = np.searchsorted(knots, y)
    distance_into_gap = y - knots[np.maximum(next_knot - 1, 0)]
    within = np.bincount(next_knot, weights / weights.sum() * distance_into_gap, len(knots))
    return survival(y, weights, knots)[1:] + within[1:] / np.diff(knots)


def _as_probabilities(above: Array) -> Array:
    """Make the estimate ``above`` a valid survival function, by clipping and sorting it.

    Negative weights can take the estimate below 0 or above 1, or make it rise.
    """
    return np.sort(np.clip(above, NOISE, 1 - NOISE))[::-1]


@dataclass(frozen=True, eq=False)
class Indexes:
    """The location and scale indexes of each row, predicted out of fold.

    Attributes
    ----------
    location, scale : (2, rows)
        For y1 and then y0.
    errors : (rows,)
        Each row's normal score, less its own outcome's location.
    splits
        The folds in which they were cross-fitted.
    learner_name
        What predicted them, in words.
    """

    location: Array
    scale: Array
    errors: Array
    splits: list[Split]
    learner_name: str

    def logits(self, side: int, marginal: Array, error_sd: float, rows: Codes) -> Array:
        """The logits (thresholds, rows) of P(y > t | x), for a ``marginal`` P(y > t) (thresholds,).

        ``side`` is 0 for y1, and 1 for y0.
        The normal model is P(y > t | x) = Phi((Phi^-1(P(y > t)) + location) / (error_sd scale)).
        """
        distance = ndtri(marginal)[:, None] + self.location[side, rows]
        spread = max(error_sd, LEAST_ERROR_SD) * self.scale[side, rows]
        return PROBIT_TO_LOGIT * distance / spread


def fit_indexes(marginals: Marginals, learners: LearnerOptions) -> Indexes | None:
    """Cross-fit the location and scale indexes. Return None if no covariate varies.

    The fits use the absolute values of the weights. That is safe, because the bounds are valid for
    any indexes. If the user gave a regressor, it is first fitted to y1 and to y0. The sum and the
    difference of its two predictions are then the only covariates for the indexes.
    """
    y = marginals.y
    treated = marginals.treated
    if not marginals.columns:
        return None
    weights = np.abs(marginals.weights)
    normal_scores = np.empty(len(y))
    for side in (treated, ~treated):
        weights[side] /= weights[side].sum()
        normal_scores[side] = _normal_scores(y[side], weights[side])
    sizes = np.where(treated, treated.sum(), (~treated).sum())
    folds = folds_within(marginals.arms, marginals.columns, y, treated)
    learner = Learner(marginals.columns, folds, weights * sizes, learners)
    supplied = None
    if learners.outcome is not None and learner.learnable:
        sampling_weights = marginals.arms.sampling.weights_or_ones(len(y))[: len(y)]
        supplied = replace(learner, weights=sampling_weights).mean(y, treated)
        y1, y0 = (supplied.predictions - y.mean()) / y.std()
        # Rounding makes predictions equal if they differ only in their last digits.
        columns = [Column("sum", (y1 + y0).round(6)), Column("effect", (y1 - y0).round(6))]
        learner = replace(learner, columns=columns)
    if not learner.learnable:
        return None

    location = learner.mean(normal_scores, treated, by_default=True)
    _level(location.predictions, learner)
    errors = normal_scores - np.where(treated, *location.predictions)
    if count_distinct(y, 3) < 3:  # A binary outcome's mean determines its spread.
        scale = Learned(np.ones((2, len(y))), "")
    else:
        relative_errors = np.abs(errors)
        for side in (treated, ~treated):
            relative_errors[side] /= max(weights[side] @ relative_errors[side], NOISE)
        scale = learner.mean(relative_errors, treated, by_default=True)
    _level(scale.predictions, learner)

    name = fullest([location.model, scale.model]) if supplied is None else supplied.model
    scales = np.maximum(_winsorised(scale.predictions), LEAST_SCALE)
    return Indexes(_winsorised(location.predictions), scales, errors, folds.splits(treated), name)


def _winsorised(index: Array) -> Array:
    return np.clip(index, *np.quantile(index, WINSORISED_AT))


def _level(predictions: Array, learner: Learner) -> None:
    """Shift the ``predictions`` (2, rows) for y1 and y0, in place, to equal means in each fold.

    The two targets have equal means by construction, so any difference in level is noise.
    """
    folds = learner.folds.codes
    gaps = predictions[0] - predictions[1]
    mean_gaps = np.bincount(folds, learner.weights * gaps) / np.bincount(folds, learner.weights)
    predictions[0] -= mean_gaps[folds] / 2
    predictions[1] += mean_gaps[folds] / 2


def _normal_scores(y: Array, weights: Array) -> Array:
    """Phi^-1 of each y's weighted mid-rank, standardised: (rows,). The weights sum to one."""
    ranks = mid_ranks(np.unique(y, return_inverse=True)[1], weights)
    z = ndtri(np.clip(ranks, 1e-6, 1 - 1e-6))
    sd = np.sqrt(np.cov(z, aweights=weights, ddof=0))
    return (z - weights @ z) / max(sd, NOISE)
