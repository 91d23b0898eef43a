"""Choose the marginals, the estimator and the average effect for each design and population.

The rest of ``gains`` works the same way for every design. In a *trial*, the treatment or an offer
is random given the covariates, and the trial is *plain* if every unit complies. In a *study*,
people chose their treatment, and a reference gives p(y0).

=========== ======================= ===================== ===================== ==============
data        population              marginals             estimator             average
=========== ======================= ===================== ===================== ==============
a trial     everyone, if plain      ``TrialMarginals``    ``GroupEstimator``    Wald's ratio
a trial     its compliers           ``TrialMarginals``    ``GroupEstimator``    Wald's ratio
a trial     its treated, if plain   ``TrialMarginals``    ``GroupEstimator``    Wald's ratio
a study     its treated             ``StudyMarginals``    ``GroupEstimator``    Wald's ratio
a study     everyone                ``EveryoneMarginals`` ``EveryoneEstimator`` ``ate_range``
=========== ======================= ===================== ===================== ==============

A trial's compliers are everyone if every unit complies. They are the treated if noncompliance is
one-sided. If some units decline the offer and the user asks for ``population="everyone"``,
``data.design`` treats the trial as a study, whose reference is the arm that had no offer.

**A new design** must identify the whole distributions of y1 and y0, as weights on rows. It needs:

1. its columns in ``data.frames.Roles`` and ``Data``, and so a new format in ``storage``;
2. its rows from ``data.design``, and its arms' weights from ``learn_arms``. Give the design its own
   field in ``Data``. Do not reuse ``Data.reference``: any value there marks the data as a study,
   which has a selection logit and an untreated second arm;
3. a subclass of ``Marginals``, and a check of every function in this module, since each assumes
   that the design is one of those in the table;
4. its ``Data.arm_names``, and its assumptions in ``report``.
"""

from typing import Any

import numpy as np

from hte.errors import InputError, check_choice

from ..data.checked import Data
from ..learning.learner import BOOSTED
from ..weighting.propensity import ArmWeights
from ..weighting.selection import fit_selection, screen_study
from ..weighting.variance import Estimate
from ..weighting.wald import average_effect
from .ate_range import ate_range
from .estimator import GroupEstimator
from .everyone import EveryoneEstimator, EveryoneMarginals
from .groups import Groups
from .marginals import Marginals, StudyMarginals, TrialMarginals
from .outcome import OutcomeModel
from .predictions import Comparison

__all__: list[str] = []


def check_population(population: Any, arm: Any, reference: Any) -> str:
    """The population asked for, or the design's default."""
    if arm is not None and reference is not None:
        raise InputError("Give arm= or reference=, not both: each is a source for p(y0).")
    if reference is not None:
        design, choices = "With reference=", ["treated", "everyone"]
    elif arm is not None:
        design, choices = "With arm=", ["compliers", "treated", "everyone"]
    else:
        design, choices = "With neither arm= nor reference=", ["everyone", "treated"]
    if population is not None:
        check_choice(f"{design}, population", population, choices)
    return str(population or choices[0])


def make_marginals(
    data: Data, arms: ArmWeights, population: str, degrees: tuple[int, int]
) -> Marginals:
    """Return the marginals for this ``population``.

    ``degrees`` are the degrees of the selection model's logit, in x and in y0.
    """
    if not data.is_study:
        return TrialMarginals(data, arms)
    selection = fit_selection(data, arms, screen_study(data), degrees)
    return EveryoneMarginals(selection) if population == "everyone" else StudyMarginals(selection)


def make_estimator(marginals: Marginals, model: OutcomeModel, groups: Groups) -> GroupEstimator:
    if isinstance(marginals, EveryoneMarginals):
        return EveryoneEstimator(marginals, model, groups)
    return GroupEstimator(marginals, model, groups)


def average(estimator: GroupEstimator) -> dict[str, float]:
    """The mean effect: Wald's ratio, or bounds where the data do not identify it."""
    marginals = estimator.marginals
    if not isinstance(marginals, EveryoneMarginals):
        return average_effect(marginals.data, marginals.arms)._asdict()
    bounded = ate_range(marginals, estimator.model)
    lower, upper = bounded.interval
    low, high = bounded.ends()
    return Estimate(np.nan, np.nan, lower, upper)._asdict() | {"low": low, "high": high}


def identifies_marginals(marginals: Marginals) -> bool:
    """Whether the data give the whole distribution of y1 in the population, and not just bounds."""
    return not isinstance(marginals, EveryoneMarginals)


def make_comparison(estimator: GroupEstimator) -> Comparison:
    """Return the two sides whose comparison gives the effect in a group defined by covariates.

    If both arms have all the covariates, the sides are the arms. Otherwise the sides are a study's
    treated units and its odds-weighted controls.
    """
    marginals = estimator.marginals
    if not identifies_marginals(marginals):
        raise InputError(
            'With population="everyone", the effect given the covariates is not identified for '
            "those who go untreated by choice. For effects by group, leave population= out."
        )
    data, arms = marginals.data, marginals.arms
    needs_trees = BOOSTED in (arms.nuisances.outcome_model or estimator.model.learner_name)
    if data.is_study and len(data.shared_columns) < max(len(data.columns), 1):
        return Comparison(
            y=marginals.y,
            treated=marginals.treated,
            first_side=marginals.treated,
            weights=marginals.weights,
            population=marginals.weights * marginals.treated,
            columns=marginals.columns,
            learned_mean=None,
            arms=arms,
            needs_trees=needs_trees,
            influence=marginals.influence,
        )

    learned_mean = None if arms.nuisances.predictions is None else arms.nuisances.means[0]
    # Weights for the compliers: the always-takers in the two arms cancel.
    takers = arms.signed_weights * data.treated
    return Comparison(
        y=data.y,
        treated=data.treated,
        first_side=data.first_arm,
        weights=arms.weights,
        population=arms.population_weights if data.is_plain else takers,
        columns=data.shared_columns,
        learned_mean=learned_mean,
        arms=arms,
        needs_trees=needs_trees,
        influence=arms.influence,
    )
