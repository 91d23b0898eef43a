"""The learned models behind the comparison of two arms (:doc:`/book/trials`).

With covariates, the outcome is always learned, and so is the propensity score unless it is known.
The estimate's bias is the product of their errors. :func:`learn_arms` hands their predictions to
``propensity`` as its ``Nuisances``, and returns the weights.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import chdtrc, logit

from hte.arrays import Array, Mask
from hte.errors import InputError
from hte.parallel import one_thread

from ..data.checked import LARGE_STRATUM, Column, Data
from ..data.columns import MAX_LEVELS
from ..learning.cross_fitting import Folds
from ..learning.learner import BOOSTED, Learner
from ..learning.supplied import LearnerOptions
from ..rounding import PROBE_ROWS
from ..summary import number
from . import pairs
from .entropy import has_enough_units, reweighted_arms
from .propensity import ArmWeights, Nuisances, weigher
from .screening import Term
from .selection import NEARLY_DETERMINED
from .variance import TEST_SIZE, PrimaryUnits, std_error

__all__: list[str] = []


@one_thread()
def learn_arms(
    data: Data, both_arms: bool, learners: LearnerOptions, notes: list[str], winsorised: bool = True
) -> ArmWeights:
    """The weights for the population of ``both_arms``, or else of the first."""
    nuisances = Nuisances(both_arms, seed=learners.seed)
    weigh = weigher(data, winsorised)
    notes += learners.notes(is_weighted=data.sampling.weights is not None)
    if not data.shared_columns:
        if learners.propensity is not None:
            raise InputError(
                "A classifier in propensity= needs covariates that both arms have. Name some, "
                "with an arm or a reference frame if there is a reference; or leave it out."
            )
        return weigh(nuisances)
    if data.reference == "frame" and learners.propensity is None:
        weigh(nuisances)  # which refuses a frame that seems to have other units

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
    log_odds += np.subtract(*np.log(_mean_weights(data)))  # back to the weights as they were given
    arms = weigh(replace(nuisances, log_odds=log_odds, propensity_model=model))
    if learners.outcome is not None:
        notes += _poor_model_notes(
            arms, data, learner.mean(data.y, data.first_arm, True).predictions
        )
    return arms


def _learner(data: Data, learners: LearnerOptions, across_blocks: bool) -> Learner:
    """The default also sees the strata: by their log odds and, if they are few, as a category.

    Strata that average too few rows for one large arm are held out whole. Predicted from the few
    others in hers, a unit would be given their noise, and balancing that would make the standard
    error too small.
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
    """Each arm's. A reference's weights may have any scale, so the learner's have a mean of one."""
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
    """The folds for a later model, of the first so many rows of the ``arms`` as ``y`` has."""
    rows = np.arange(len(y))
    sampling = arms.sampling.take(rows)
    psus = arms.psus.codes[rows]
    seed = [arms.nuisances.seed or 0, repetition]
    return Folds(columns, y, arms.first_arm[rows], treated, sampling, psus, seed, may_be_split)


def _can_balance_predictions(data: Data, both_arms: bool, across_blocks: bool) -> bool:
    """Whether a prediction could be balanced. In a handful of clusters or pairs, it could not."""
    first_arm = data.first_arm
    if across_blocks:
        return pairs.max_terms(data.sampling.strata_or_zeros(len(first_arm))) > 0
    reweighted = reweighted_arms(first_arm, both_arms)
    clusters = data.sampling.assigned_clusters(first_arm)
    terms = [Term("the arm", first_arm.astype(float))]
    return has_enough_units(terms, reweighted, data.sampling, clusters)


def _copied_outcome_notes(data: Data, predicted: Array) -> list[str]:
    """Warn if the covariates give the outcome almost exactly, with no help from the treatment.

    ``predicted`` (rows,) is one prediction for both arms. It finds a copy that takes several
    columns, and the rank correlation finds any monotone copy. A sample of the rows is enough.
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


def _poor_model_notes(arms: ArmWeights, data: Data, by_default: Array) -> list[str]:
    """Warn if the weighted arms still differ in the outcome as the default predicts it (2, rows).

    That gap is the bias of the user's models, as far as the default can see it. It must be beyond
    chance, and at least half the standard error of the arms' gap in the outcome itself.
    """
    signs = np.where(arms.first_arm, 1, -1)
    predicted = replace(arms.nuisances, predictions=by_default).means
    scores = signs[:, None] * np.column_stack([predicted, data.y])
    gap = arms.weights @ scores[:, 0]
    error, outcome_error = std_error(arms.influence(scores))
    if abs(gap) <= outcome_error / 2 or chdtrc(1, (gap / error) ** 2) > TEST_SIZE:
        return []
    return [
        "The models given are poor: once weighted by them, the arms still differ by "
        f"{number(gap)} in the {data.outcome!r} that the default learner predicts, so the "
        "estimates may be off by as much. Leave learner= out, or use a more flexible one and check "
        "the columns that it picks. If the chance of assignment is known, state it in propensity=."
    ]
