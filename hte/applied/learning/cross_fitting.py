"""The folds, and the function that cross-fits any model on them: the default's or the user's.

A *side* is one of the two groups of rows for which a target is predicted, such as the two arms. A
*PSU* (primary sampling unit) is a set of rows that is independent of the others: a cluster, a small
block or a single row.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from sklearn.utils.parallel import Parallel, delayed

from hte.arrays import Array, Codes, Mask
from hte.parallel import one_thread, progress

from ..data.checked import Column, Sampling
from ..descriptive import constant_within
from ..matrices import row_chunks
from ..rounding import is_constant

__all__: list[str] = []

# The number of cross-fitting folds. With five, each model learns from four fifths of the rows at
# the cost of five fits. Folds.one_way_splits assumes five: one held out, two for training and two
# for validation.
FOLDS = 5
# At most this many rows of each side, chosen at random, are used for training and validation. This
# limits the time that learning takes on large data. Every row is still predicted.
MAX_ROWS = 50_000
# A fitted model. It takes row indexes and a side for each row, and returns the rows' predictions.
Model = Callable[[Codes, Codes], Array]


class Split(NamedTuple):
    """The rows that one ``fold``'s model uses.

    The model is fitted to the ``training`` rows, and its loss is measured on the ``validation``
    rows. It then predicts the ``predicted`` rows.
    """

    fold: int
    training: Codes
    validation: Codes
    predicted: Codes


def by_name(columns: Sequence[Column]) -> list[Column]:
    return sorted(columns, key=lambda column: column.name)


class Folds:
    """A random split of the rows into folds.

    ``codes`` holds each row's fold, and ``order`` lists the rows in a random order. The rows are
    sorted by their values before they are shuffled, so the folds do not depend on the order of the
    user's frame.

    Each of the ``psus`` (primary sampling units, such as clusters) normally goes whole into one
    fold. The PSUs are grouped by arm and treatment, and are assigned to the folds in rotation, in
    random order within each group. So every fold gets its share of each arm and treatment.

    Single rows are assigned instead of whole PSUs when three conditions all hold: a categorical
    covariate identifies each row's PSU, some PSU has both arms, and ``may_be_split`` is true. Such
    a covariate asks the models to learn each PSU's own mean, and a model can learn that mean only
    if some of the PSU's rows are among its training rows.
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
        # np.lexsort sorts by the last key first, and uses earlier keys only to break ties. The
        # weights are the first key, so rounding error in them can only swap rows that are otherwise
        # identical.
        design = sampling.weights, sampling.propensity, sampling.clusters, sampling.strata
        keys = [*design, *(column.values for column in by_name(columns)), y, kinds]
        if len(np.unique(y)) == len(y):  # No tie is left to break, so save the other keys' sorts.
            keys = [y, kinds]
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
        """One split for each fold, which trains on the other folds and predicts the fold's rows.

        The fold's own rows are also the validation rows. ``sides`` (rows,) marks the rows of one
        side.

        If fewer than two rows of a side lie outside a fold, that fold's model is trained on all the
        side's rows, and so predicts them in sample. This happens only when a single PSU holds
        nearly the whole side, and ``weighting.overlap`` refuses or warns of such data.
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

        The model of fold k is trained on folds k + 1 and k + 2, and validated on folds k + 3 and k
        + 4, counting modulo 5. For example, the model of fold 3 is trained on folds 4 and 0, and
        validated on folds 1 and 2. Each model predicts every row.

        So no two folds' models are trained on each other's rows. A fold's own outcomes have no
        influence on its model, not even through the choice of a penalty or a number of trees.
        """
        rows = self.sample(usable)
        steps_ahead = [(self.codes[rows] - fold) % FOLDS for fold in range(FOLDS)]
        return [
            Split(fold, rows[(ahead == 1) | (ahead == 2)], rows[ahead > 2], self.order)
            for fold, ahead in enumerate(steps_ahead)
        ]

    def sample(self, side: Mask) -> Codes:
        """The indexes of the rows marked in ``side``, in random order; at most ``MAX_ROWS``."""
        return self.order[side[self.order]][:MAX_ROWS]


class Learned(NamedTuple):
    """Out-of-fold ``predictions``, and the ``model`` that made them, in words."""

    predictions: Array
    model: str


@dataclass(frozen=True, eq=False)
class Task:
    """A ``target`` to predict, each row's side, and positive ``weights``. All three are (rows,).

    If ``is_logit`` is true, the target is 0 or 1, and the predictions are log odds.
    """

    target: Array
    sides: Codes
    weights: Array
    splits: Sequence[Split]
    n_jobs: int | None
    is_logit: bool = False

    def loss(self, predictions: Array, rows: Codes) -> Array:
        """The weighted sum of squared errors, or of log losses, over the given ``rows``.

        ``predictions`` has shape (..., rows), and the result has shape (...).
        """
        target = self.target[rows]
        if self.is_logit:
            return (np.logaddexp(0, predictions) - target * predictions) @ self.weights[rows]
        return (target - predictions) ** 2 @ self.weights[rows]

    def validation_loss(self, predictions: Array, splits: Sequence[Split]) -> float:
        """The loss of ``predictions`` (sides, rows) on the validation rows of these ``splits``."""
        rows = np.concatenate([split.validation for split in splits])
        return float(self.loss(predictions[self.sides[rows], rows], rows))

    def sample_weight(self, rows: Codes) -> Array | None:
        """These rows' weights, scaled to average one as scikit-learn's penalties expect.

        Returns None if all the task's weights are equal.
        """
        weights = self.weights[rows]
        return None if is_constant(self.weights) else weights / weights.mean()


@one_thread()
def cross_fit(fit: Callable[[Split], Model], task: Task, splits: Sequence[Split]) -> Array:
    """Predictions (sides, rows), each by the model that ``fit`` makes for the row's split.

    A row that none of the ``splits`` predicts gets predictions of zero.
    """
    predictions = np.zeros((task.sides.max() + 1, len(task.sides)))
    job = partial(delayed(_fit_and_predict), fit, len(predictions))
    for split, found in zip(splits, Parallel(task.n_jobs)(map(job, progress(splits))), strict=True):
        predictions[:, split.predicted] = found
    return predictions


@one_thread()
def _fit_and_predict(fit: Callable[[Split], Model], sides: int, split: Split) -> Array:
    """Fit one split's model, and return its predictions (sides, rows) for the predicted rows."""
    model = fit(split)
    chunks = [split.predicted[chunk] for chunk in row_chunks(len(split.predicted))]
    return np.hstack(
        [[model(rows, np.full(len(rows), side)) for side in range(sides)] for rows in chunks]
    )
