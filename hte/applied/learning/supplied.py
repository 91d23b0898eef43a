"""The user's own estimators, as passed in ``propensity=`` and ``learner=``.

In each fold, a clone of the estimator is fitted to each side (each arm, or the treated and the
untreated) for an outcome, and to all rows together for the propensity score. Only the clones'
predictions are kept.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit
from sklearn import clone, config_context
from sklearn.base import is_classifier
from sklearn.dummy import DummyRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from hte.arrays import Array, Codes
from hte.errors import InputError, blaming, check_integer
from hte.parallel import check_jobs

from ..data.checked import Column
from ..data.columns import in_form
from .cross_fitting import Learned, Model, Split, Task, cross_fit

__all__: list[str] = []

MAX_SEED = 2**32 - 1  # the largest seed that scikit-learn accepts
# A classifier's propensity scores are clipped to at least this far from 0 and 1. A forest or a tree
# can predict exactly 0 or 1, which would make the log odds infinite.
LEAST_PROBABILITY = 1e-3
EXPECTED = {
    "propensity": "a probability, a column, or a scikit-learn classifier with predict_proba or "
    "decision_function, such as LogisticRegression()",
    "learner": "a scikit-learn regressor, such as RandomForestRegressor(), or for a yes-or-no "
    "outcome a classifier",
}


class LearnerError(InputError):
    """The user's estimator could not be fitted."""


@dataclass(frozen=True, eq=False)
class LearnerOptions:
    """The user's estimators for the ``propensity`` score and the ``outcome``.

    None means that the default learner is used. ``forms`` has each covariate's original name, type
    and labels, for an estimator that needs a DataFrame.
    """

    propensity: Any = None
    outcome: Any = None
    seed: int = 0
    n_jobs: int | None = 1
    forms: dict[str, pd.Index] = field(default_factory=dict)

    def notes(self, is_weighted: bool) -> list[str]:
        """Notes on an estimator that cannot take the weights, or that gives no probabilities."""
        notes = [
            f"{argument}={name_of(estimator)} takes no sample_weight, so it was fitted without the "
            "weights. The estimates still use the weights. For a closer fit, pass an estimator "
            "that takes sample_weight."
            for argument, estimator in (("propensity", self.propensity), ("learner", self.outcome))
            if is_weighted and estimator is not None and weight_keyword(estimator) is None
        ]
        has_classes = self.outcome is not None and classifies(self.outcome)
        if has_classes and not hasattr(self.outcome, "predict_proba"):
            notes.append(
                f"learner={name_of(self.outcome)} has no predict_proba, so its predictions of the "
                "outcome are not true probabilities. The intervals may be wider than they need be, "
                "and there may be fewer groups of predicted y0. Wrap the classifier in "
                "CalibratedClassifierCV."
            )
        return notes


def check_learners(propensity: Any, learner: Any, seed: Any, n_jobs: Any) -> LearnerOptions:
    """Check the user's arguments, and return options that hold seeded copies of the estimators.

    If ``propensity`` is a known probability or a column, the options hold no estimator for it.
    """
    seed = check_integer("seed", seed, 0, MAX_SEED)
    classifier = (
        _checked_copy("propensity", propensity, seed) if hasattr(propensity, "fit") else None
    )
    outcome = None if learner is None else _checked_copy("learner", learner, seed)
    return LearnerOptions(classifier, outcome, seed, check_jobs(n_jobs))


def _checked_copy(argument: str, estimator: Any, seed: int) -> Any:
    """A clone of the estimator, with every ``random_state`` of None set to the ``seed``.

    This includes the ``random_state`` of nested estimators, and of a ``cv`` splitter.
    """
    with blaming(f"Copying {argument}=", "It must be an estimator that sklearn.clone can copy."):
        is_instance = hasattr(estimator, "get_params") and not isinstance(estimator, type)
        regresses = (
            argument == "learner"
            and hasattr(estimator, "predict")
            and not hasattr(estimator, "fit_predict")
        )
        if not (is_instance and (regresses or classifies(estimator))):
            raise InputError(f"{argument} must be {EXPECTED[argument]}; not {name_of(estimator)}.")
        copy = clone(estimator)
        for part in (copy, *copy.get_params(deep=True).values()):
            if isinstance(part, FrozenEstimator):
                raise InputError(
                    f"{argument}= has a FrozenEstimator, which cannot be fitted afresh in each "
                    "fold, and may have seen the rows that it is to predict. Pass the estimator "
                    "unfrozen. If it was fitted to other data, add its predictions to the "
                    "covariates."
                )
            if getattr(part, "random_state", seed) is None:
                part.random_state = seed
        # Inspect the estimator now, so that any error is reported as a fault in this argument.
        weight_keyword(copy)
    return copy


def classifies(estimator: Any) -> bool:
    """Whether it is a classifier.

    ``is_classifier`` alone fails on a class that has no tags. And it misses one that lists
    ``ClassifierMixin`` last, whose labels would then be taken for a regression's predictions.
    """
    with suppress(AttributeError):
        if is_classifier(estimator):
            return True
    return hasattr(estimator, "predict_proba") or hasattr(estimator, "decision_function")


def weight_keyword(estimator: Any) -> str | None:
    """The keyword by which the estimator's ``fit`` passes sample weights to the model inside it.

    For a pipeline this is a name such as "ridge__sample_weight". None if there is no such keyword.

    scikit-learn's ``has_fit_parameter`` is false for a pipeline, a search and a vote, though each
    can pass weights on. Relying on it would fit those without the weights.
    """
    if isinstance(estimator, Pipeline):
        step, last = estimator.steps[-1]
        return (keyword := weight_keyword(last)) and f"{step}__{keyword}"
    settings = estimator.get_params(deep=False) if hasattr(estimator, "get_params") else {}
    if hasattr(estimator, "named_estimators"):  # voting or stacking
        members = [*estimator.named_estimators.values(), settings.get("final_estimator")]
        keywords = {weight_keyword(member) for member in members if hasattr(member, "fit")}
        return "sample_weight" if keywords == {"sample_weight"} else None
    parameters = signature(estimator.fit).parameters
    if "sample_weight" in parameters:
        return "sample_weight"
    inside = settings.get("estimator", settings.get("regressor"))  # wrapped, as by a grid search
    passes_on = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
    return weight_keyword(inside) if passes_on and hasattr(inside, "fit") else None


def name_of(estimator: Any) -> str:
    """An estimator's name for messages: its class or, for a pipeline, its last step's class."""
    if isinstance(estimator, type):
        return f"the class {estimator.__name__} itself"
    if not hasattr(estimator, "fit"):
        return repr(estimator)
    steps = estimator.steps if isinstance(estimator, Pipeline) else None
    return f"Pipeline to {name_of(steps[-1][1])}" if steps else type(estimator).__name__


def supplied(learners: LearnerOptions, columns: Sequence[Column], task: Task) -> Learned:
    """Cross-fitted predictions from the user's estimator.

    The estimator is first given the covariates as a numpy array. Only if that fails is it given a
    DataFrame. If both fail, a ``LearnerError`` reports both failures.
    """
    argument = "propensity" if task.is_logit else "learner"
    estimator = learners.propensity if task.is_logit else learners.outcome
    name = name_of(estimator)
    if classifies(estimator) and len(np.unique(task.target)) > 2:
        raise InputError(
            f"learner must be a regressor, since the outcome has more than two values; not {name}."
        )
    failures = []
    for form, make in (("a numpy array", _array), ("a DataFrame", partial(_frame, learners.forms))):
        fit = partial(_fit, estimator, make(columns), task)
        try:
            predictions = cross_fit(fit, task, task.splits)
        except Exception as error:  # A user's estimator may raise any kind of error.
            failures.append(f"Given {form}: {error}")
            continue
        if np.isfinite(predictions).all():
            return Learned(predictions, name)
        failures.append(f"Given {form}, it predicted missing or infinite values.")
    raise LearnerError(
        f"{argument}={name} failed on {len(task.splits[0].training)} rows. Change its settings, or "
        f"leave {argument} out. " + " ".join(failures)
    )


def _array(columns: Sequence[Column]) -> Array:
    """The covariates in the user's order and units, with a 0/1 column for each level: (rows, k)."""
    parts = [
        c.values[:, None] if c.levels is None else c.values[:, None] == range(len(c.levels))
        for c in columns
    ]
    return np.hstack(parts, dtype=float)


def _frame(forms: dict[str, pd.Index], columns: Sequence[Column]) -> pd.DataFrame:
    """The covariates with the names, types and labels that they have in the user's frame."""
    return pd.DataFrame({forms[c.name].name: in_form(c, forms[c.name]) for c in columns})


def _fit(estimator: Any, x: Array | pd.DataFrame, task: Task, split: Split) -> Model:
    has_classes = classifies(estimator)
    low, high = task.target.min(), task.target.max()
    labels = (task.target == high).astype(int) if has_classes else task.target
    keyword = weight_keyword(estimator)
    fitted = []
    for side in range(task.sides.max() + 1):
        rows = split.training[task.sides[split.training] == side]
        weights = task.sample_weight(rows)
        options = {} if keyword is None or weights is None else {keyword: weights}
        # Most classifiers refuse a single class, so a constant is fitted in that case.
        is_one_class = has_classes and np.ptp(labels[rows]) == 0
        model = DummyRegressor() if is_one_class else clone(estimator)
        # The keyword from weight_keyword is valid only while metadata routing is off.
        with config_context(enable_metadata_routing=False):
            model.fit(x.take(rows, axis=0), labels[rows], **({} if is_one_class else options))
        fitted.append(model)

    def predict(rows: Codes, sides: Codes) -> Array:
        model, at = fitted[sides[0]], x.take(rows, axis=0)
        if hasattr(model, "predict_proba") and has_classes:
            share = model.predict_proba(at)[:, 1]
        elif hasattr(model, "decision_function") and has_classes:
            scores = np.reshape(model.decision_function(at), len(rows))
            return scores if task.is_logit else low + (high - low) * expit(scores)
        else:
            share = np.reshape(model.predict(at), len(rows))
        if task.is_logit:
            return logit(np.clip(share, LEAST_PROBABILITY, 1 - LEAST_PROBABILITY))
        return low + (high - low) * share if has_classes else share

    return predict
