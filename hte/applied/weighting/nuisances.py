"""The learned models behind the comparison of two arms (:doc:`/book/adjustment`).

Given covariates and enough data, a model of the outcome is learned. A model of the propensity score
is learned too, unless the propensity score is known. The estimate's bias is the product of the two
models' errors. :func:`learn_arms` passes the models' predictions to ``propensity`` as
``Nuisances``, and returns the resulting weights.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import chdtrc, logit

from hte.arrays import Array, Mask
from hte.errors import InputError
from hte.parallel import one_thread
from hte.summary import number

from ..data.checked import LARGE_STRATUM, Column, Data
from ..data.columns import MAX_LEVELS
from ..data.sizes import TEST_SIZE
from ..learning.cross_fitting import Folds
from ..learning.learner import BOOSTED, Learner
from ..learning.supplied import LearnerOptions
from ..rounding import PROBE_ROWS
from . import pairs
from .entropy import has_enough_units, reweighted_arms
from .propensity import ArmWeights, Nuisances, weigher
from .screening import Term
from .selection import NEARLY_DETERMINED
from .variance import PrimaryUnits, std_error

__all__: list[str] = []


@one_thread()
def learn_arms(
    data: Data, both_arms: bool, learners: LearnerOptions, notes: list[str]
) -> ArmWeights:
    """Learn the models and return the arms' weights. Any warnings are appended to ``notes``.

    The weights describe the population of both arms if ``both_arms``, and otherwise the population
    of the first arm.
    """
    nuisances = Nuisances(both_arms, seed=learners.seed)
    weigh = weigher(data)
    notes += learners.notes(is_weighted=data.sampling.weights is not None)
    if not data.shared_columns:
        if learners.propensity is not None:
            raise InputError(
                "A classifier in propensity= needs covariates that both arms have. Name some "
                "covariates, or leave propensity= out. If you pass reference=, it must be a "
                "reference frame that has those covariates."
            )
        return weigh(nuisances)
    if data.reference == "frame" and learners.propensity is None:
        # This raises if the frame cannot be balanced, as when its covariates are in other units.
        weigh(nuisances)

    across_blocks = pairs.are_small(data.sampling, data.first_arm, both_arms)
    learner = _learner(data, learners, across_blocks)
    if not (learner.learnable and _can_balance_predictions(data, both_arms, across_blocks)):
        return weigh(nuisances)
    outcome = learner.mean(data.y, data.first_arm)
    predictions = [outcome.predictions]
    if both_arms and not data.is_plain:  # Take-up is then a second outcome.
        take_up = learner.mean(data.treated.astype(float), data.first_arm, by_default=True)
        predictions.append(take_up.predictions)
    nuisances = replace(
        nuisances,
        predictions=np.stack(predictions, axis=1),
        outcome_model=outcome.model,
        across_blocks=across_blocks,
    )
    notes += _copied_outcome_notes(data, nuisances.means[0])
    if data.sampling.propensity is not None:
        return weigh(nuisances)

    log_odds, model = learner.log_odds(data.first_arm, trees_helped=BOOSTED in outcome.model)
    # The learner's weights were rescaled in each arm. Undo the effect of that on the log odds.
    log_odds += np.subtract(*np.log(_mean_weights(data)))
    arms = weigh(replace(nuisances, log_odds=log_odds, propensity_model=model))
    if learners.outcome is None:
        return arms
    by_default = learner.mean(data.y, data.first_arm, by_default=True).predictions
    if (bias := _bias_left(arms, data, by_default)) == 0:
        return arms
    notes.append(
        "The default models adjust the arms in place of those given, which left them differing by "
        f"{number(bias)} in the {data.outcome!r} that the default learner predicts. To use your "
        "own, pass a more flexible learner, and check the columns that it picks."
    )
    return learn_arms(data, both_arms, replace(learners, propensity=None, outcome=None), [])


def _learner(data: Data, learners: LearnerOptions, across_blocks: bool) -> Learner:
    """Return the ``Learner`` for these data, with its folds.

    If there are strata, the default learner gets extra columns. One holds the log odds of the first
    arm in the row's stratum. If there are at most ``MAX_LEVELS`` strata, another holds the stratum
    as a category.

    Each stratum is kept whole in one fold if the strata average fewer than ``LARGE_STRATUM`` rows,
    or if ``across_blocks``. Otherwise a row would be predicted from the few other rows of its
    stratum, and the prediction would carry their noise. Balancing such a prediction would make the
    standard error too small.
    """
    sampling = data.sampling
    first_arm = data.first_arm
    weights = sampling.weights_or_ones(len(first_arm)) / np.where(first_arm, *_mean_weights(data))
    columns = data.shared_columns
    extra = []
    whole = across_blocks
    if (strata := sampling.strata) is not None:
        shares = np.bincount(strata, weights * first_arm) / np.bincount(strata, weights)
        extra.append(Column("rate", logit(shares).round(6)[strata]))  # Equal shares stay tied.
        whole |= bool(len(strata) < LARGE_STRATUM * (strata.max() + 1))
        if strata.max() < MAX_LEVELS:
            extra.append(Column("strata", strata.astype(float), levels=()))
    psus = PrimaryUnits(sampling, first_arm, whole).codes
    folds = Folds(
        columns + extra,
        data.y,
        first_arm,
        data.treated,
        sampling,
        psus,
        learners.seed,
        not whole,
    )
    return Learner(columns, folds, weights, learners, extra)


def _mean_weights(data: Data) -> list[float]:
    """Return the mean sampling weight in the first arm and in the second.

    A reference's weights may be on any scale, so the learner's weights are divided by these means.
    """
    weights = data.sampling.weights_or_ones(len(data.first_arm))
    return [weights[arm].mean() for arm in (data.first_arm, ~data.first_arm)]


def folds_within(
    arms: ArmWeights,
    columns: list[Column],
    y: Array,
    treated: Mask,
    may_be_split: bool = True,
    repetition: int = 0,
) -> Folds:
    """Return the folds for a model that is fitted after the ``arms`` have been weighted.

    The folds cover the first ``len(y)`` rows of the ``arms``. Each ``repetition`` of sample
    splitting gives a different random split into folds.
    """
    rows = np.arange(len(y))
    sampling = arms.sampling.take(rows)
    psus = arms.psus.codes[rows]
    seed = [arms.nuisances.seed, repetition]
    return Folds(columns, y, arms.first_arm[rows], treated, sampling, psus, seed, may_be_split)


def _can_balance_predictions(data: Data, both_arms: bool, across_blocks: bool) -> bool:
    """Return whether there are enough rows, clusters or pairs to balance a prediction."""
    first_arm = data.first_arm
    if across_blocks:
        return pairs.max_terms(data.sampling.strata_or_zeros(len(first_arm))) > 0
    reweighted = reweighted_arms(first_arm, both_arms)
    clusters = data.sampling.assigned_clusters(first_arm)
    terms = [Term("the arm", first_arm.astype(float))]
    return has_enough_units(terms, reweighted, data.sampling, clusters)


def _copied_outcome_notes(data: Data, predicted: Array) -> list[str]:
    """Return a warning if the covariates alone determine the outcome almost exactly.

    There are two checks. The first uses ``predicted`` (rows,), a prediction of the outcome that
    ignores the row's arm, and detects an outcome that can be computed from several covariates. The
    second uses rank correlations, and detects one covariate that is a monotone function of the
    outcome. To save time, the correlations use only a sample of the rows.
    """
    rows = slice(None, None, 1 + len(data.y) // PROBE_ROWS)
    ranks = pd.DataFrame({c.name: c.values[rows] for c in data.shared_columns}).rank()
    with np.errstate(all="ignore"):  # A column may be constant in these rows.
        closeness = ranks.corrwith(pd.Series(data.y[rows]).rank()).abs().fillna(0)
    is_predicted = np.mean((data.y - predicted) ** 2) < NEARLY_DETERMINED * data.y.var()
    if not (is_predicted or closeness.max() > 1 - NEARLY_DETERMINED):
        return []
    return [
        f"The covariates determine {data.outcome!r} almost exactly, whatever the treatment. The "
        f"closest is {closeness.idxmax()!r}. A covariate that is the outcome in another form, or "
        "was computed from it, forces every effect to zero. Leave out any such column."
    ]


def _bias_left(arms: ArmWeights, data: Data, by_default: Array) -> float:
    """Return the bias that the user's models leave in the arms' gap, or 0 if none is evident.

    ``by_default`` (2, rows) is the default learner's prediction of the outcome in each arm. The
    weighted arms' gap in that prediction estimates the bias of the user's models. It is evident if
    it is significant at ``TEST_SIZE``, and also exceeds half the standard error of the arms' gap in
    the outcome itself.
    """
    signs = np.where(arms.first_arm, 1, -1)
    predicted = replace(arms.nuisances, predictions=by_default).means
    scores = signs[:, None] * np.column_stack([predicted, data.y])
    gap = arms.weights @ scores[:, 0]
    error, outcome_error = std_error(arms.influence(scores))
    is_evident = abs(gap) > outcome_error / 2 and chdtrc(1, (gap / error) ** 2) <= TEST_SIZE
    return float(gap) if is_evident else 0.0
