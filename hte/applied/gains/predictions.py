"""Each row's predicted y0, its rank in the population, and its group (:doc:`/book/targeting`).

All three depend on the random split of the rows into folds, so the split is repeated several times.
The method is the repeated sample splitting of Abadie, Chingos and West (2018), with one-way
cross-fitting in each repetition. *One-way* means that no two folds are each used to train the
other's model.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from hte.arrays import Array, Codes, Mask
from hte.errors import InputError
from hte.parallel import one_thread, progress

from ..data.checked import Column
from ..descriptive import mid_ranks
from ..learning.learner import Learner, fullest
from ..learning.supplied import LearnerOptions
from ..rounding import NOISE
from ..weighting.nuisances import folds_within
from ..weighting.propensity import ArmWeights

__all__: list[str] = []

# Sample splitting is repeated until a contrast's standard deviation over random seeds is at most
# about this many standard errors. The seed then hardly matters.
SEED_NOISE = 0.1
# The most repetitions of sample splitting, which limits the running time. With useless covariates,
# the standard deviation over seeds is then about 0.3 standard errors.
MAX_REPETITIONS = 10


@dataclass(frozen=True, eq=False)
class Comparison:
    """Two weighted sets of rows, the *sides*, whose comparison gives the effect in any group of x.

    The effect is the sides' difference in mean y, divided by their difference in mean ``treated``.
    Arrays are (rows,), and line up with the first ``len(y)`` rows of ``arms``. Any later rows of
    ``arms`` belong to a reference that the comparison does not use.

    Attributes
    ----------
    first_side
        True for the rows of the first side: a trial's offered arm, or a study's sample. If the
        comparison needs the selection model, the first side is the study's treated units.
    weights
        Weights that give x the same distribution on both sides.
    population
        Weights that give x its distribution among those whom the effects describe.
    learned_mean, optional
        A learned mean of y given x, if the arms' weights needed one.
    needs_trees
        Whether boosted trees improved the earlier model of the outcome. If they did not, they are
        not tried in predicting y0.
    influence
        A function from scores (rows, k) to each PSU's influence (PSUs, k) on ``weights @ scores``.
    """

    y: Array
    treated: Mask
    first_side: Mask
    weights: Array
    population: Array
    columns: list[Column]
    learned_mean: Array | None
    arms: ArmWeights
    needs_trees: bool
    influence: Callable[[Array], Array]

    @property
    def shows_y0(self) -> Mask:
        """The untreated rows of the second side, from which y0 is learned."""
        return ~(self.first_side | self.treated)


@dataclass(frozen=True, eq=False)
class Prediction:
    """Each row's predicted y0 and rank, in one repetition of sample splitting. Arrays are (rows,).

    A row is ranked among the predictions that its own fold's model makes for all the rows. The
    other folds' models may have seen the row's outcome, so ranking against their predictions would
    leak that outcome into the row's group.

    Attributes
    ----------
    y0
        The predicted y0.
    ranks
        The share of the population predicted lower, plus half the share predicted the same.
    places
        The number of distinct predictions that are lower.
    learner_name
        What made the predictions, in words.
    """

    y0: Array
    ranks: Array
    places: Codes
    learner_name: str

    def groups(self, count: int) -> Codes:
        """Return each row's group, among at most ``count``. Equal predictions share a group."""
        if self.places.max() < count:
            return self.places
        slots = np.clip(np.floor(self.ranks * count - NOISE), 0, count - 1)
        return np.unique(slots, return_inverse=True)[1]


@one_thread()
def predict_y0(comparison: Comparison, learners: LearnerOptions, count: int) -> list[Prediction]:
    """Predict y0 in repeated random splits, until ``count`` groups hardly depend on the seed.

    Let c be 1 for a row in the highest group, -1 in the lowest, and 0 between. The random split
    adds variance to the contrast of those two groups. Relative to the sampling variance, it adds
    about the mean over rows of Var(c) across repetitions, divided by the mean of c^2. Averaging R
    repetitions divides that ratio by R. We stop when the ratio is at most ``SEED_NOISE`` squared,
    or after ``MAX_REPETITIONS``. This stopping rule uses only the predictions, and never an
    estimated effect.
    """
    repetitions = []
    total = squares = np.zeros(len(comparison.y))
    for done in progress(range(1, MAX_REPETITIONS + 1)):
        repetitions.append(_predict_once(comparison, learners, done - 1))
        groups = repetitions[-1].groups(count)
        c = 1.0 * (groups == groups.max()) - (groups == 0)
        total, squares = total + c, squares + c**2
        between = np.sum(squares - total**2 / done)  # (R - 1) times the sum of Var(c)
        if done > 1 and between / (done - 1) <= SEED_NOISE**2 * squares.sum():
            break
    return repetitions


def consensus(
    repetitions: Sequence[Prediction], population: Array, shares: Array
) -> tuple[Array, Codes]:
    """Combine the ``repetitions`` into one predicted y0 and one group (rows,) for each row.

    The rows are ordered by their mean rank, and cut into groups with these ``shares`` of the
    ``population``. The mean predictions are sorted, and assigned to the rows in that same order.
    """
    places = dense_ranks(np.mean([each.ranks for each in repetitions], axis=0))
    in_order = np.sort(np.mean([each.y0 for each in repetitions], axis=0))
    y0 = np.bincount(np.sort(places), in_order) / np.bincount(places)
    groups = np.searchsorted(np.cumsum(shares)[:-1], mid_ranks(places, population) - NOISE)
    return y0[places], groups


def learner_for(comparison: Comparison, learners: LearnerOptions, repetition: int) -> Learner:
    """The learner of y0, with the folds of one ``repetition``."""
    y = comparison.y
    arms = comparison.arms
    may_be_split = arms.sampling.clusters is None
    folds = folds_within(arms, comparison.columns, y, comparison.treated, may_be_split, repetition)
    weights = arms.sampling.weights_or_ones(len(y))[: len(y)]
    return Learner(comparison.columns, folds, weights, learners)


def _predict_once(comparison: Comparison, learners: LearnerOptions, repetition: int) -> Prediction:
    """Learn y0 from the untreated rows of the second side, and rank every row."""
    if not comparison.columns:
        raise InputError(
            "There are no covariates from which to predict y0. For effects by predicted y0, name "
            "some in covariates=."
        )
    y = comparison.y
    learner = learner_for(comparison, learners, repetition)
    folds = learner.folds
    if not learner.learnable:
        raise InputError(
            "No covariate can predict y0 out of sample: each is constant, or only names the "
            "clusters. For effects by predicted y0, name others in covariates=."
        )
    one_way_splits = folds.one_way_splits(comparison.shows_y0)
    if min(min(len(split.training), len(split.validation)) for split in one_way_splits) < 2:
        raise InputError(
            "Too few clusters have untreated units, so y0 cannot be predicted out of sample. At "
            "least five such clusters are needed. Use bounds() and at(), which need no prediction."
        )
    learned = [learner.one_way_mean(y, split, comparison.needs_trees) for split in one_way_splits]
    by_fold = np.vstack([each.predictions for each in learned])

    y0 = np.empty(len(y))
    ranks = np.empty(len(y))
    places = np.empty(len(y), dtype=np.intp)
    # The folds' models have different mean predictions by chance. Remove those differences from y0.
    # They do not affect the ranks, which are computed within each model.
    levels = by_fold.mean(axis=1)
    for fold, predictions in enumerate(by_fold):
        own = folds.codes == fold
        every_place = dense_ranks(predictions)
        y0[own] = predictions[own] - levels[fold] + levels.mean()
        places[own] = every_place[own]
        ranks[own] = mid_ranks(every_place, comparison.population)[own]
    return Prediction(y0, ranks, places, fullest(each.model for each in learned))


def dense_ranks(predictions: Array) -> Codes:
    """Dense ranks (rows,), in which predictions that differ only by rounding error are tied."""
    values, codes = np.unique(predictions, return_inverse=True)
    least_gap = max(NOISE * np.ptp(values), 16 * np.spacing(np.abs(values).max()))
    return np.append(0, np.cumsum(np.diff(values) > least_gap))[codes]
