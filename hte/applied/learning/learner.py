"""A mean or log odds given the covariates, by the user's estimator or by the default."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import logit
from sklearn.linear_model import LogisticRegression

from hte.arrays import Array, Codes, Mask

from ..arrays import constant_within
from ..data.checked import Column
from ..data.columns import is_constant
from . import default
from .cross_fitting import Folds, Learned, Split, Task, by_name
from .linear import Features, fit_logit
from .supplied import Learners, supplied

__all__: list[str] = []

MAX_SHIFT = 5  # of the log odds from the overall log odds


@dataclass(frozen=True, eq=False)
class Learner:
    """Learns from these ``columns`` in these ``folds``, with positive ``weights`` (rows,).

    Only the default sees the ``extra`` columns.
    """

    columns: Sequence[Column]
    folds: Folds
    weights: Array
    learners: Learners
    extra: Sequence[Column] = ()

    @cached_property
    def learnable(self) -> list[Column]:
        """The columns that vary, but for a category whose every level is held out whole."""
        return [
            c
            for c in [*by_name(self.columns), *self.extra]
            if not is_constant(c.values)
            and (c.levels is None or not constant_within(self.folds.codes, c.values.astype(int)))
        ]

    @cached_property
    def _features(self) -> Features:
        return Features(self.learnable, len(self.weights))

    def mean(self, y: Array, first_side: Mask, by_default: bool = False) -> Learned:
        """E[y | x] on the first side and on the other: from ``y`` (rows,) to (2, rows)."""
        return self._mean(y, 1 * ~first_side, self.folds.splits(first_side), by_default)

    def one_way_mean(self, y: Array, split: Split) -> Learned:
        """E[y | x] at every row (1, rows), by the model of one ``split`` of the folds' ring."""
        return self._mean(y, np.zeros(len(y), dtype=np.intp), [split], False)

    def _mean(self, y: Array, sides: Codes, splits: list[Split], by_default: bool) -> Learned:
        task = Task(y, sides, self.weights, splits, self.learners.n_jobs)
        if by_default or self.learners.outcome is None:
            seen = y[splits[0].training]
            centre, spread = seen.mean(), seen.std() or 1
            found, model = default.mean(self._features, replace(task, target=(y - centre) / spread))
            found = centre + spread * found
        else:
            found, model = supplied(self.learners, self.columns, task)
        return Learned(np.clip(found, y.min(), y.max()), model)

    def log_odds(self, first_arm: Mask, trees_helped: bool) -> Learned:
        """The log odds (rows,) of the first arm. For ``trees_helped``, see ``default.log_odds``."""
        one_side = np.zeros(len(first_arm), dtype=np.intp)
        splits = self.folds.splits(first_arm)
        task = Task(
            first_arm.astype(float), one_side, self.weights, splits, self.learners.n_jobs, True
        )
        if self.learners.propensity is None:
            scores, model = default.log_odds(self._features, task, trees_helped)
        else:
            scores, model = supplied(self.learners, self.columns, task)
        return Learned(_calibrated(scores, task), model)


def _calibrated(scores: Array, task: Task) -> Array:
    """Log odds (rows,) by a last logit on some out-of-fold ``scores`` (k, rows).

    That shrinks scores which are mostly noise. One whose slope is not positive is left out, and no
    row's odds may be too far from the overall odds.
    """
    overall = logit(np.average(task.target, weights=task.weights))
    scores = scores[[not is_constant(row) for row in scores]]
    while len(scores):
        x = (scores.T - scores.mean(axis=1)) / scores.std(axis=1)
        model = LogisticRegression(solver="newton-cholesky", tol=1e-10)
        fit_logit(model, x, task.target, task.weights / task.weights.mean())
        if model.coef_.min() > 0:
            return np.clip(model.decision_function(x), overall - MAX_SHIFT, overall + MAX_SHIFT)
        scores = np.delete(scores, model.coef_.argmin(), axis=0)
    return np.full(len(task.target), overall)
