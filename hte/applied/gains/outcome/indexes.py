"""The two numbers to which the outcome model reduces x, and the normal model that they make.

For each of y1 and y0, the *location* predicts the outcome's normal score. The *scale* predicts the
size of that prediction's error, as a multiple of its mean size.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from hte.arrays import Array, Codes

from ...arrays import count_distinct
from ...data.study import Column
from ...learning.cross_fitting import Learned
from ...learning.estimators import Learners
from ...learning.folds import Split
from ...learning.learner import Learner
from ...weighting.nuisances import folds_within
from ..marginals import Marginals

__all__: list[str] = []

LEAST_ERROR_SD = 0.15  # in normal scores
SCALE_LIMITS = 0.2, 3
PROBIT_TO_LOGIT = 1.7  # Phi(u) is close to expit(1.7 u), whose tails are more forgiving
HELD_AT = 0.001, 0.999  # quantiles of an index, beyond which it is not trusted


@dataclass(frozen=True, eq=False)
class Indexes:
    """The indexes, out of fold.

    Attributes
    ----------
    location, scale : (2, rows)
        For y1 and then y0.
    errors : (rows,)
        Each row's normal score, less its own outcome's location.
    splits
        The folds in which they were cross-fitted.
    learner
        What predicted them, in words.
    """

    location: Array
    scale: Array
    errors: Array
    splits: list[Split]
    learner: str

    def logits(self, side: int, marginal: Array, error_sd: float, rows: Codes) -> Array:
        """The logits (thresholds, rows) of P(y > t | x), for a ``marginal`` P(y > t) (thresholds,).

        The normal model is P(y > t | x) = Phi((Phi^-1(P(y > t)) + location) / (error_sd scale)).
        """
        distance = ndtri(marginal)[:, None] + self.location[side, rows]
        spread = max(error_sd, LEAST_ERROR_SD) * self.scale[side, rows]
        return PROBIT_TO_LOGIT * distance / spread


def fit_indexes(marginals: Marginals, learners: Learners) -> Indexes | None:
    """None if no covariate varies. The indexes need only be useful, so they use absolute weights.

    A user's regressor is fitted to each outcome. Its two predictions are then the only covariates.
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
        columns = [Column("sum", ((y1 + y0).round(6),)), Column("effect", ((y1 - y0).round(6),))]
        learner = replace(learner, columns=columns)
    if not learner.learnable:
        return None

    location = learner.mean(normal_scores, treated, by_default=True)
    _level(location.predictions, learner)
    errors = normal_scores - np.where(treated, *location.predictions)
    if count_distinct(y, 3) < 3:  # The mean of a yes or no settles its spread.
        scale = Learned(np.ones((2, len(y))), "")
    else:
        relative_errors = np.abs(errors)
        for side in (treated, ~treated):
            relative_errors[side] /= max(weights[side] @ relative_errors[side], 1e-9)
        scale = learner.mean(relative_errors, treated, by_default=True)
    _level(scale.predictions, learner)

    name = max(location.model, scale.model, key=len) if supplied is None else supplied.model
    scales = np.clip(_held(scale.predictions), *SCALE_LIMITS)
    return Indexes(_held(location.predictions), scales, errors, folds.splits(treated), name)


def _held(index: Array) -> Array:
    return np.clip(index, *np.quantile(index, HELD_AT))


def _level(predictions: Array, learner: Learner) -> None:
    """Give both outcomes' ``predictions`` (2, rows) one mean in each fold, like their targets."""
    folds = learner.folds.codes
    gaps = predictions[0] - predictions[1]
    mean_gaps = np.bincount(folds, learner.weights * gaps) / np.bincount(folds, learner.weights)
    predictions[0] -= mean_gaps[folds] / 2
    predictions[1] += mean_gaps[folds] / 2


def _normal_scores(y: Array, weights: Array) -> Array:
    """Phi^-1 of each y's weighted mid-rank, standardised: (rows,). The weights sum to one."""
    codes = np.unique(y, return_inverse=True)[1]
    masses = np.bincount(codes, weights)
    mid_ranks = np.cumsum(masses) - masses / 2
    z = ndtri(np.clip(mid_ranks, 1e-6, 1 - 1e-6))[codes]
    sd = np.sqrt(np.cov(z, aweights=weights, ddof=0))
    return (z - weights @ z) / max(sd, 1e-9)
