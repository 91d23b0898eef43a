"""The predicted y0 and the group of units outside the fitted data (:doc:`/book/targeting`).

In each repetition of sample splitting, each fitted row was put in a group by one model: the model
for the row's fold. The table of effects is an average over the folds and repetitions. So a new unit
is also put in a group by one of those models, and the table then describes new units too. Averaging
all the models' predictions would define different groups, whose effects have not been estimated.

A result keeps no fitted model, so the models are fitted again from the stored data.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from hte.arrays import Array, Codes
from hte.errors import InputError
from hte.parallel import one_thread, progress

from ..data.checked import Column
from ..learning.cross_fitting import FOLDS
from ..learning.learner import CANDIDATES, Learner
from ..learning.supplied import LearnerOptions, name_of
from .by_prediction import PredictedGroups
from .predictions import Comparison, dense_ranks, learner_for

__all__: list[str] = []


def check_same_learner(learner: object, used: str) -> None:
    """Raise an error unless ``learner`` is the one, named ``used``, that first predicted y0."""
    if not (learner is None if used in CANDIDATES else name_of(learner) == used):
        raise InputError(
            "The study's y0 was predicted by the default learner, so leave learner= out."
            if used in CANDIDATES
            else f"The study's y0 was predicted by your own {used}, which a pickle does not keep. "
            "Pass the same estimator again, as in predict(new, learner=...)."
        )


@one_thread()
def place_new_units(
    comparison: Comparison,
    groups: PredictedGroups,
    values: Sequence[Array],
    learners: LearnerOptions,
    notes: list[str],
) -> tuple[Array, Codes]:
    """The predicted y0 and the group (units,) of new units.

    ``values`` has an array (units,) for each of the comparison's columns. Each new unit is assigned
    one fold's model, by a hash of its covariates. That model predicts y0 for the new unit and for
    the fitted rows in the fold. The new unit then gets the group and the predicted y0 of the fitted
    row that has the same rank.
    """
    n = len(comparison.y)
    numbers = list(groups.repetitions)
    repetition, folds = np.divmod(_hash(comparison.columns, values) % (len(numbers) * FOLDS), FOLDS)
    y0 = np.empty(len(folds))
    group = np.empty(len(folds), dtype=np.intp)
    departures = [0.0]

    @lru_cache(maxsize=1)  # A repetition's folds and features serve its five models.
    def learner_in(k: int) -> Learner:
        pairs = zip(comparison.columns, values, strict=True)
        columns = [replace(c, values=np.append(c.values, new[repetition == k])) for c, new in pairs]
        return replace(learner_for(comparison, learners, numbers[k]), columns=columns)

    for k, fold in progress(np.unique(np.column_stack([repetition, folds]), axis=0)):
        learner, candidates = learner_in(k), np.flatnonzero(repetition == k)
        split = learner.folds.one_way_splits(comparison.shows_y0)[fold]
        split = split._replace(predicted=np.arange(n + len(candidates)))
        predicted = learner.one_way_mean(comparison.y, split, comparison.needs_trees).predictions[0]
        is_own = folds[candidates] == fold
        units = candidates[is_own]

        in_fold = np.flatnonzero(learner.folds.codes == fold)
        in_fold = in_fold[np.argsort(predicted[in_fold])]
        # Tied predictions all get the middle one of their positions.
        positions = rankdata(dense_ranks(predicted[in_fold])) - 1
        nearest = np.interp(predicted[n:][is_own], predicted[in_fold], positions).astype(int)
        stored = groups.repetitions[numbers[k]]
        group[units] = np.sort(stored.groups(groups.count)[in_fold])[nearest]
        y0[units] = np.sort(groups.row_y0[in_fold])[nearest]
        # The stored predictions differ from these by a constant, if the fit is the same.
        departures.append(np.ptp(stored.y0[in_fold] - predicted[in_fold]))

    if max(departures) > 1e-3 * comparison.y.std():
        notes.append(
            "The models of y0 were fitted again, and do not repeat the study's predictions, so the "
            "effects may not describe these groups. "
            "Check that the learner has the same settings. If hte "
            "or scikit-learn has been upgraded since the fit, run hte.who_gains again."
        )
    return y0.clip(groups.least_y0[group], groups.greatest_y0[group]), group


def _hash(columns: Sequence[Column], values: Sequence[Array]) -> Codes:
    """An arbitrary whole number for each unit, which depends on nothing but its covariates.

    Each value is first replaced by the rank of the nearest value in the fitted data. So the hash
    does not depend on a covariate's units of measurement, or on rounding in its last digits.
    """
    ranks = {}
    for column, new in zip(columns, values, strict=True):
        seen = np.unique(column.values)
        ranks[column.name] = np.searchsorted(0.51 * seen[:-1] + 0.49 * seen[1:], new)
    table = pd.DataFrame(ranks).sort_index(axis=1)
    return (pd.util.hash_pandas_object(table, index=False).to_numpy() >> 33).astype(np.intp)
