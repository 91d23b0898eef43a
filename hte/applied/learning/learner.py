"""A mean or log odds given the covariates, by the user's estimator or by the default.

The default is a linear model, boosted trees, or both, by out-of-fold loss.
Trees learn smooth shapes badly, and a linear model learns steps badly, so neither will do alone.
Trees are slow, so they go on to the other folds only if they lower the loss in the first.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.special import logit
from sklearn import config_context
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.linear_model import LogisticRegression

from hte.arrays import Array, Codes, Mask

from ..data.checked import Column
from ..descriptive import constant_within
from ..rounding import is_constant
from .cross_fitting import Folds, Learned, Model, Split, Task, by_name, cross_fit
from .linear import Features, Linear, best_linear, fit_logit
from .supplied import LearnerOptions, supplied

__all__: list[str] = []

MAX_SHIFT = 5  # of the log odds from the overall, since a linear score runs on in a long tail
TREES = {
    "learning_rate": 0.2,
    "max_leaf_nodes": 16,
    "max_iter": 300,
    "early_stopping": True,
    "n_iter_no_change": 5,
    "random_state": 0,
}
BOOSTED = "gradient boosting"
CANDIDATES = "ridge", f"ridge with {BOOSTED}", BOOSTED  # the default learner's models of a mean

# The inputs were checked as they were read, and checking again is much of a small fit's time.
unchecked = config_context(assume_finite=True, skip_parameter_validation=True)


@dataclass(frozen=True, eq=False)
class Learner:
    """Learns from these ``columns`` in these ``folds``, with positive ``weights`` (rows,).

    Only the default learner sees the ``extra`` columns. For :meth:`one_way_mean`, the columns may
    go on past the rows of the folds, with new units whose outcomes are to be predicted.
    """

    columns: Sequence[Column]
    folds: Folds
    weights: Array
    learners: LearnerOptions
    extra: Sequence[Column] = ()

    @cached_property
    def learnable(self) -> list[Column]:
        """The columns that vary, but for a category whose every level is held out whole."""
        rows = slice(len(self.weights))
        return [
            c
            for c in [*by_name(self.columns), *self.extra]
            if not is_constant(c.values[rows])
            and not (
                c.levels is not None
                and constant_within(self.folds.codes, c.values[rows].astype(int))
            )
        ]

    @cached_property
    def _features(self) -> Features:
        return Features(self.learnable, len(self.weights))

    def mean(self, y: Array, first_side: Mask, by_default: bool = False) -> Learned:
        """E[y | x] on the first side and on the other: from ``y`` (rows,) to (2, rows)."""
        return self._mean(y, 1 * ~first_side, self.folds.splits(first_side), by_default, CANDIDATES)

    def one_way_mean(self, y: Array, split: Split, with_trees: bool) -> Learned:
        """E[y | x] at every row (1, rows), by the model of one ``split`` of the folds' ring.

        It may be called a hundred times, so the default learner never tries trees alone. It adds
        trees to the ridge regression only ``with_trees``.
        """
        sides = np.zeros(len(split.predicted), dtype=np.intp)
        return self._mean(y, sides, [split], False, CANDIDATES[: 1 + with_trees])

    def _mean(
        self, y: Array, sides: Codes, splits: list[Split], by_default: bool, tried: Sequence[str]
    ) -> Learned:
        task = Task(y, sides, self.weights, splits, self.learners.n_jobs)
        if by_default or self.learners.outcome is None:
            seen = y[splits[0].training]
            centre, spread = seen.mean(), seen.std() or 1
            standardised = replace(task, target=(y - centre) / spread)
            found, model = _default_mean(self._features, standardised, tried)
            found = centre + spread * found
        else:
            found, model = supplied(self.learners, self.columns, task)
        return Learned(np.clip(found, y.min(), y.max()), model)

    def log_odds(self, first_arm: Mask, trees_helped: bool) -> Learned:
        """The log odds (rows,) of the first arm. For ``trees_helped``, see the default's."""
        one_side = np.zeros(len(first_arm), dtype=np.intp)
        splits = self.folds.splits(first_arm)
        task = Task(
            first_arm.astype(float), one_side, self.weights, splits, self.learners.n_jobs, True
        )
        if self.learners.propensity is None:
            scores, model = _default_log_odds(self._features, task, trees_helped)
        else:
            scores, model = supplied(self.learners, self.columns, task)
        return Learned(_calibrated(scores, task), model)


def fullest(models: Iterable[str]) -> str:
    """One name for several fits: the longest, which for the default is that with most parts."""
    return max(models, key=len, default="")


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


@unchecked
def _default_mean(features: Features, task: Task, tried: Sequence[str]) -> Learned:
    """E[target | x] on each side (sides, rows), by the best of the ``tried`` candidates."""
    ridges = best_linear(features, task)
    ridge = cross_fit(partial(_fitted, ridges), task, task.splits)
    after_ridge, alone = (partial(_trees, features, task, starts) for starts in (ridges, None))
    first, others = task.splits[:1], task.splits[1:]
    both = cross_fit(after_ridge, task, first) if len(tried) > 1 else ridge
    found = [ridge]
    if _wins_first_fold(both, ridge, task):
        found.append(both + cross_fit(after_ridge, task, others))
        found += [cross_fit(alone, task, task.splits)] if BOOSTED in tried else []
    return min(
        map(Learned, found, tried), key=lambda m: task.validation_loss(m.predictions, task.splits)
    )


@unchecked
def _default_log_odds(features: Features, task: Task, trees_helped: bool) -> Learned:
    """Scores (1 or 2, rows) for a last logit: the linear model's, and perhaps the trees'.

    If ``trees_helped`` the outcome, what they found may be a confounder, and they go on regardless.
    """
    logit = cross_fit(partial(_fitted, best_linear(features, task)), task, task.splits)
    alone = partial(_trees, features, task, None)
    first, others = task.splits[:1], task.splits[1:]
    trees = cross_fit(alone, task, first)
    if not (trees_helped or _wins_first_fold(trees, logit, task)):
        return Learned(logit, "penalised logit")
    trees += cross_fit(alone, task, others)
    return Learned(np.vstack([logit, trees]), f"penalised logit with {BOOSTED}")


def _wins_first_fold(trees: Array, linear: Array, task: Task) -> bool:
    """By more than rounding, since trees that find nothing repeat the linear model."""
    first = task.splits[:1]
    return task.validation_loss(trees, first) < (1 - 1e-6) * task.validation_loss(linear, first)


def _fitted(models: dict[int, Linear], split: Split) -> Model:
    return models[split.fold]


def _trees(features: Features, task: Task, starts: dict[int, Linear] | None, split: Split) -> Model:
    """Trees for what the fold's linear model leaves of the target or, with no ``starts``, for all.

    They are added while the loss falls on the watched rows. The few after the least loss are kept,
    since a fit that is a little too rough leaves less bias than one that is too smooth.
    """

    def inputs(rows: Codes, sides: Codes) -> tuple[Array, Array | float]:
        start = 0 if starts is None else starts[split.fold](rows, sides)
        return np.column_stack([features.binned(rows), sides]), start

    x, start = inputs(split.training, task.sides[split.training])
    x_validation, start_validation = inputs(split.validation, task.sides[split.validation])
    kind = HistGradientBoostingClassifier if task.is_logit else HistGradientBoostingRegressor
    trees = kind(categorical_features=np.arange(x.shape[1]) < len(features.categories), **TREES)
    trees.fit(
        x,
        task.target[split.training] - start,
        task.sample_weight(split.training),
        X_val=x_validation,
        y_val=task.target[split.validation] - start_validation,
        sample_weight_val=task.sample_weight(split.validation),
    )

    def model(rows: Codes, sides: Codes) -> Array:
        x, start = inputs(rows, sides)
        return start + (trees.decision_function(x) if task.is_logit else trees.predict(x))

    return model
