"""Learning a mean or log odds given the covariates, by the user's estimator or by the default.

The default learner chooses a linear model, boosted trees, or both, by their out-of-fold loss. Trees
learn smooth shapes badly, and a linear model learns steps badly, so both are tried. Trees are slow,
so they are tried on the first fold, and are normally fitted to the other folds only if they beat
the linear model there.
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

# Learned log odds are clipped to within this distance of the overall log odds, which is a factor of
# about 150 in the odds. A linear logit would otherwise give extreme odds to the rows in a
# covariate's long tail.
MAX_SHIFT = 5
# The settings of the boosted trees. Small trees and a high learning rate keep the fits quick.
# Boosting stops once five trees in a row have not lowered the validation loss.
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

# Turns off scikit-learn's input checks. The data were checked as they were read, and checking them
# again would take much of the time of a small fit.
unchecked = config_context(assume_finite=True, skip_parameter_validation=True)


@dataclass(frozen=True, eq=False)
class Learner:
    """Cross-fits models on the given ``columns`` and ``folds``, with positive ``weights`` (rows,).

    Only the default learner sees the ``extra`` columns. For :meth:`one_way_mean`, the columns may
    have more rows than the folds do. The further rows are new units whose outcomes are to be
    predicted.
    """

    columns: Sequence[Column]
    folds: Folds
    weights: Array
    learners: LearnerOptions
    extra: Sequence[Column] = ()

    @cached_property
    def learnable(self) -> list[Column]:
        """The columns that the default learner can learn from.

        Constant columns are left out. So is a categorical column whose every level lies within one
        fold, because a model would never be trained on the levels that it has to predict.
        """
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
        """Cross-fitted predictions (2, rows) of E[y | x] on each side, from ``y`` (rows,).

        Row 0 of the predictions is learned for the rows marked in ``first_side``, such as the first
        arm, and row 1 for the others. If ``by_default`` is true, the default learner is used even
        if the user supplied an estimator.
        """
        return self._mean(y, 1 * ~first_side, self.folds.splits(first_side), by_default, CANDIDATES)

    def one_way_mean(self, y: Array, split: Split, with_trees: bool) -> Learned:
        """Predictions (1, rows) of E[y | x] at every row, from one of ``Folds.one_way_splits``.

        This method may be called a hundred times, so to save time the default learner never tries
        trees alone. It tries adding trees to the ridge regression only if ``with_trees`` is true.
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
        """The cross-fitted and calibrated log odds (rows,) of being in the first arm.

        ``trees_helped`` is explained in :func:`_default_log_odds`.
        """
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
    """The longest of several models' names, to describe all the fits by one name.

    Among the default learner's models, the longest name is that of the model with the most parts.
    """
    return max(models, key=len, default="")


def _calibrated(scores: Array, task: Task) -> Array:
    """Calibrated log odds (rows,), from a logit of the target on the ``scores`` (k, rows).

    The scores are k models' out-of-fold log odds. The logit shrinks a score that is mostly noise. A
    score whose slope is not positive is dropped, and the logit is fitted again. If no score is
    left, every row gets the overall log odds. The result is clipped to within ``MAX_SHIFT`` of the
    overall log odds.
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
    """Out-of-fold log odds (1 or 2, rows) from the linear logit, and perhaps from boosted trees.

    :func:`_calibrated` combines them. The trees are included if they beat the linear logit on the
    first fold. They are also included if ``trees_helped`` is true, which means that trees improved
    the model of the outcome. The pattern that they found in the outcome may be a confounder.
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
    """Whether the trees have a lower validation loss than the linear model on the first fold.

    The loss must be lower by more than rounding error, because trees that find nothing give the
    same predictions as the linear model.
    """
    first = task.splits[:1]
    return task.validation_loss(trees, first) < (1 - 1e-6) * task.validation_loss(linear, first)


def _fitted(models: dict[int, Linear], split: Split) -> Model:
    return models[split.fold]


def _trees(features: Features, task: Task, starts: dict[int, Linear] | None, split: Split) -> Model:
    """Boosted trees fitted to the residuals of the fold's linear model in ``starts``.

    The returned model predicts the sum of the linear model and the trees. If ``starts`` is None,
    the trees are fitted to the target itself.

    Trees are added while the loss on the validation rows falls. The few trees added after the least
    loss are kept, since a fit that is a little too rough leaves less bias than one that is too
    smooth.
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
