"""The default learner: a linear model, boosted trees, or both, by out-of-fold loss.

Trees learn smooth shapes badly, and a linear model learns steps badly, so neither will do alone.
Trees are slow, so they go on to the other folds only if they lower the loss in the first.
"""

from functools import partial

import numpy as np
from sklearn import config_context
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

from hte.arrays import Array, Codes

from .cross_fitting import Learned, Model, Split, Task, cross_fit
from .linear import Features, Linear, best_linear

__all__: list[str] = []

TREES = {
    "learning_rate": 0.2,
    "max_leaf_nodes": 16,
    "max_iter": 300,
    "early_stopping": True,
    "n_iter_no_change": 5,
    "random_state": 0,
}
BOOSTED = "gradient boosting"

# The inputs were checked as they were read, and checking again is much of a small fit's time.
unchecked = config_context(assume_finite=True, skip_parameter_validation=True)


@unchecked
def mean(features: Features, task: Task) -> Learned:
    """E[target | x] on each side: (sides, rows)."""
    ridges = best_linear(features, task)
    ridge = cross_fit(partial(_fitted, ridges), task, task.splits)
    after_ridge, alone = (partial(_trees, features, task, starts) for starts in (ridges, None))
    first, others = task.splits[:1], task.splits[1:]
    both = cross_fit(after_ridge, task, first)
    if not _wins_first_fold(both, ridge, task):
        return Learned(ridge, "ridge")
    candidates = [
        Learned(ridge, "ridge"),
        Learned(both + cross_fit(after_ridge, task, others), f"ridge with {BOOSTED}"),
        Learned(cross_fit(alone, task, task.splits), BOOSTED),
    ]
    return min(candidates, key=lambda each: task.watched_loss(each.predictions, task.splits))


@unchecked
def log_odds(features: Features, task: Task, trees_helped: bool) -> Learned:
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
    return task.watched_loss(trees, first) < (1 - 1e-6) * task.watched_loss(linear, first)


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
    x_watched, start_watched = inputs(split.watched, task.sides[split.watched])
    kind = HistGradientBoostingClassifier if task.is_logit else HistGradientBoostingRegressor
    trees = kind(categorical_features=np.arange(x.shape[1]) < len(features.categories), **TREES)
    trees.fit(
        x,
        task.target[split.training] - start,
        task.sample_weight(split.training),
        X_val=x_watched,
        y_val=task.target[split.watched] - start_watched,
        sample_weight_val=task.sample_weight(split.watched),
    )

    def model(rows: Codes, sides: Codes) -> Array:
        x, start = inputs(rows, sides)
        return start + (trees.decision_function(x) if task.is_logit else trees.predict(x))

    return model
