"""Whom the effects describe, and so which weights and which estimator a call needs.

=========== ======================= ===================== =====================
data        population              marginals             estimator
=========== ======================= ===================== =====================
a trial     its compliers           ``TrialMarginals``    ``GroupEstimator``
a trial     its treated, if plain   ``TrialMarginals``    ``GroupEstimator``
a study     its treated             ``StudyMarginals``    ``GroupEstimator``
a study     everyone                ``EveryoneMarginals`` ``EveryoneEstimator``
=========== ======================= ===================== =====================

A trial's compliers are everyone if nobody declines, and the treated if noncompliance is one-sided.
"""

from typing import Any

from hte.errors import InputError, check_choice

from ..data.checked import Data
from ..weighting.propensity import ArmWeights
from ..weighting.selection import fit_selection
from .estimator import GroupEstimator
from .everyone import EveryoneEstimator, EveryoneMarginals
from .groups import Groups
from .marginals import Marginals, StudyMarginals, TrialMarginals
from .outcome import OutcomeModel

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


def describes_both_arms(population: str, arm: Any, reference: Any) -> bool:
    """Whether the arms are weighted to their joint population, and not the second to the first."""
    return reference is None and (arm is not None or population == "everyone")


def make_marginals(
    data: Data, arms: ArmWeights, population: str, degrees: tuple[int, int]
) -> Marginals:
    """The weights for this population. ``degrees`` are the selection model's, in x and in y0."""
    if not data.is_study:
        return TrialMarginals(data, arms)
    selection = fit_selection(data, arms, degrees)
    return EveryoneMarginals(selection) if population == "everyone" else StudyMarginals(selection)


def make_estimator(marginals: Marginals, model: OutcomeModel, groups: Groups) -> GroupEstimator:
    if isinstance(marginals, EveryoneMarginals):
        return EveryoneEstimator(marginals, model, groups)
    return GroupEstimator(marginals, model, groups)
