"""The folds, and the one function that cross-fits a model on them, whoever's it is."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed
from sklearn import config_context, get_config

from hte.arrays import Array, Codes, Mask
from hte.parallel import one_thread, progress

from ..data.checked import Column, Sampling
from ..descriptive import constant_within
from ..matrices import row_chunks
from ..parallel import restoring_filters
from ..rounding import is_constant

__all__: list[str] = []

FOLDS = 5
MAX_ROWS = 50_000  # of one side, that are learned from
Model = Callable[[Codes, Codes], Array]  # from some rows and a side for each, to their predictions


class Split(NamedTuple):
    """A ``fold``'s model learns from the ``training`` rows, and is judged on the ``validation``."""

    fold: int
    training: Codes
    validation: Codes
    predicted: Codes


def by_name(columns: Sequence[Column]) -> list[Column]:
    return sorted(columns, key=lambda column: column.name)


class Folds:
    """Each row's fold, in ``codes``; and the rows in a random ``order``.

    The rows are sorted before they are shuffled, so that the frame's order is lost. The ``psus``
    are then dealt out whole as they come up, in turn for each arm and treatment, so that every fold
    has its share of each.

    But if a category tells which PSU a row is in, then the models are to be given the PSU, and can
    learn its level only from its other rows. If the arms are compared within PSUs, and these
    ``may_be_split``, single rows are dealt.
    """

    def __init__(
        self,
        columns: Sequence[Column],
        y: Array,
        first_arm: Mask,
        treated: Mask,
        sampling: Sampling,
        psus: Codes,
        seed: int | list[int],
        may_be_split: bool = True,
    ) -> None:
        kinds = 2 * first_arm + treated
        # The first keys count least, so the weights' last digits only swap rows that are alike.
        design = sampling.weights, sampling.propensity, sampling.clusters, sampling.strata
        keys = [*design, *(column.values for column in by_name(columns)), y, kinds]
        in_order = np.lexsort([key for key in keys if key is not None])
        self.order = order = np.random.default_rng(seed).permutation(in_order)

        categories = [column.values.astype(int) for column in columns if column.levels is not None]
        are_named = any(constant_within(psus, codes) for codes in categories)
        if may_be_split and are_named and not constant_within(first_arm, psus):
            psus = np.arange(len(y))
        first_rows = order[np.sort(np.unique(psus[order], return_index=True)[1])]
        in_turn = first_rows[np.argsort(kinds[first_rows], kind="stable")]
        turn = np.empty(psus.max() + 1, dtype=np.intp)
        turn[psus[in_turn]] = np.arange(len(in_turn))
        self.codes = turn[psus] % FOLDS

    def splits(self, sides: Mask) -> list[Split]:
        """Each fold is predicted from all the others, and watched for its own loss.

        If one fold has nearly all of a side, that side is fitted in sample. It takes a single PSU
        that holds the whole side, and ``weighting.overlap`` refuses or warns of that.
        """
        by_side = [self.sample(side) for side in (sides, ~sides)]
        splits = []
        for fold in range(self.codes.max() + 1):
            others = [rows[self.codes[rows] != fold] for rows in by_side]
            training = [a if len(a) > 1 else b for a, b in zip(others, by_side, strict=True)]
            validation = np.concatenate([rows[self.codes[rows] == fold] for rows in by_side])
            own = np.flatnonzero(self.codes == fold)
            splits.append(Split(fold, np.concatenate(training), validation, own))
        return splits

    def one_way_splits(self, usable: Mask) -> list[Split]:
        """Splits of the ``usable`` rows for one-way cross-fitting (:doc:`/book/targeting`).

        The folds stand in a ring. Each one's model learns from the next two, is judged on the two
        after those, and predicts every row. So no two folds are trained on each other, and a fold's
        own outcomes lend nothing to its model: not even a penalty, or a number of trees.
        """
        rows = self.sample(usable)
        steps_ahead = [(self.codes[rows] - fold) % FOLDS for fold in range(FOLDS)]
        return [
            Split(fold, rows[(ahead == 1) | (ahead == 2)], rows[ahead > 2], self.order)
            for fold, ahead in enumerate(steps_ahead)
        ]

    def sample(self, side: Mask) -> Codes:
        """A side's rows in their random order, cut short if they are many."""
        return self.order[side[self.order]][:MAX_ROWS]


class Learned(NamedTuple):
    """Out-of-fold ``predictions``, and the ``model`` that made them, in words."""

    predictions: Array
    model: str


@dataclass(frozen=True, eq=False)
class Task:
    """A ``target`` to predict on each of the ``sides``, with positive ``weights``: all (rows,).

    If it ``is_logit``, the target is 0 or 1, and the predictions are log odds.
    """

    target: Array
    sides: Codes
    weights: Array
    splits: Sequence[Split]
    n_jobs: int
    is_logit: bool = False

    def loss(self, predictions: Array, rows: Codes) -> Array:
        """The sum (...) of squared errors or log losses, for ``predictions`` (..., ``rows``)."""
        target = self.target[rows]
        if self.is_logit:
            return (np.logaddexp(0, predictions) - target * predictions) @ self.weights[rows]
        return (target - predictions) ** 2 @ self.weights[rows]

    def validation_loss(self, predictions: Array, splits: Sequence[Split]) -> float:
        """The loss of ``predictions`` (sides, rows) on the rows that these ``splits`` watch."""
        rows = np.concatenate([split.validation for split in splits])
        return float(self.loss(predictions[self.sides[rows], rows], rows))

    def sample_weight(self, rows: Codes) -> Array | None:
        """These rows' weights with a mean of one, as scikit-learn's penalties expect; or None."""
        weights = self.weights[rows]
        return None if is_constant(self.weights) else weights / weights.mean()


@one_thread()
def cross_fit(fit: Callable[[Split], Model], task: Task, splits: Sequence[Split]) -> Array:
    """Predictions (sides, rows), each by the model that ``fit`` makes for the row's split.

    They are zero in any row that none of the ``splits`` predicts.
    """
    predictions = np.zeros((task.sides.max() + 1, len(task.sides)))
    job = partial(delayed(_fit_and_predict), fit, len(predictions), get_config())
    for split, found in zip(splits, Parallel(task.n_jobs)(map(job, progress(splits))), strict=True):
        predictions[:, split.predicted] = found
    return predictions


@one_thread()
def _fit_and_predict(
    fit: Callable[[Split], Model], sides: int, config: dict, split: Split
) -> Array:
    """It may run in another process, which gets scikit-learn's ``config`` from this one."""
    with config_context(**config), restoring_filters():
        model = fit(split)
        chunks = [split.predicted[chunk] for chunk in row_chunks(len(split.predicted))]
        return np.hstack(
            [[model(rows, np.full(len(rows), side)) for side in range(sides)] for rows in chunks]
        )
