"""Checks that the weighted arms can be compared (:doc:`/book/adjustment`).

The arms need enough primary sampling units (PSUs), overlap, and no remaining imbalance. *Overlap*
means that every kind of unit in the population has a real chance of being in each arm that must
represent the population. Where that chance is almost zero, the estimate is an extrapolation.
"""

import numpy as np
from scipy.special import chdtrc, logit

from hte.agreement import ADVICE, Rows, require_agreement
from hte.arrays import Array, Mask
from hte.errors import EstimationError, InputError

from ..data.checked import Data
from ..data.sizes import ENOUGH_UNITS, FEW_UNITS, TEST_SIZE
from ..descriptive import effective_size, sums_by
from ..rounding import NOISE, exceeds
from ..wording import percent, some
from .propensity import ArmWeights

__all__: list[str] = []

# Overlap is a matter of degree, so these thresholds are conventions, and none is derived. They are
# set so that small randomised trials seldom get a warning, and data that need extrapolation do.

# A unit is "rare" in an arm if its odds of being in that arm are below the arm's overall odds by
# more than this factor. With arms of equal size, that is a probability below 1 / 31.
RARE_ODDS = 30
# Warn if more than this share of the population is rare in an arm, and so is extrapolated to.
WARNED_SHARE = 0.04
# A small sample may exceed WARNED_SHARE, up to this many rows or clusters, because chance makes a
# few units seem rare. Among 100 rows, for example, the warning needs a share above 6%.
WARNED_UNITS = 6
# Refuse the data if the rare share exceeds this by more than two standard errors of a share, since
# most of the estimate would be extrapolation. The margin matters when there are few clusters.
REFUSED_SHARE = 0.6
# Warn if the negative weights sum to more than this in size, where each arm's weights sum to one.
# Negative weights extrapolate, but small blocks may need a little negative weight by chance.
NEGATIVE_WEIGHT = 0.02
# Warn if reweighting cuts an arm's effective size below this share of what it was before, since a
# few units then carry the estimate.
LEAST_EFFICIENCY = 0.1
ARM_ADVICE = (
    "The reference is the arm not offered. So either the offer was not random, or it changed the "
    "outcomes of those who declined it. Check arm= and the covariates."
)


def check_overlap(arms: ArmWeights, data: Data) -> list[str]:
    """Raise an error if the arms cannot be compared. Return warnings if the comparison is weak."""
    notes = _check_psus(arms)
    if arms.has_second_arm:
        notes += _check_stated(arms, data) + _check_propensities(arms, data)
        notes += _check_unbalanced(arms)
    _check_reference(arms, data)
    return notes


def _check_reference(arms: ArmWeights, study: Data) -> None:
    """Raise an error if a study's controls contradict its reference, once both are weighted.

    Stated moments give no distribution to contradict, so the logit alone checks those.
    """
    if study.reference in ("", "moments"):
        return
    clusters = study.sampling.clusters
    y0 = np.where(study.treated, np.nan, study.y)
    sample, second = (
        Rows(y0[arm], arms.weights[arm], None if clusters is None else clusters[arm])
        for arm in (study.first_arm, ~study.first_arm)
    )
    reference = second if study.points is None else Rows(*study.points, is_sample=False)
    require_agreement(sample, reference, ARM_ADVICE if study.reference == "arm" else ADVICE)


def effective_sizes(arms: ArmWeights, weights: Array) -> list[float]:
    """Kish's effective number of clusters, or else of rows, in the first arm and in the second."""
    units = np.arange(len(weights)) if arms.sampling.clusters is None else arms.sampling.clusters
    return [effective_size(sums_by(units, weights * a)) for a in (arms.first_arm, ~arms.first_arm)]


def _check_psus(arms: ArmWeights) -> list[str]:
    """Raise an error if an arm has fewer than two PSUs, and return a warning if PSUs are few.

    The warning also uses Kish's effective number of PSUs, because one PSU may hold most of the
    rows.
    """
    psus = arms.psus
    if psus.are_rows and arms.sampling.weights is None:
        return []
    present = [arm for arm in (arms.first_arm, ~arms.first_arm) if arm.any()]
    fewer = min(np.count_nonzero(psus.totals(arm.astype(float))) for arm in present)
    effective = min(effective_size(psus.totals(arms.weights * arm)) for arm in present)
    units = "rows" if psus.are_rows else "clusters"
    found = f"There are {psus.count} independent {units}, {fewer} in the arm that has fewer"
    if psus.is_merged.any():
        found += " (a block with only one cluster or row in an arm counts as one cluster)"
    if fewer < 2:
        raise InputError(
            f"{found}, so the sampling error cannot be measured. Check that clusters= and "
            "strata= name the right columns. If they do, merge the smallest blocks."
        )
    if psus.count < ENOUGH_UNITS or round(effective) < FEW_UNITS:
        return [
            f"{found}. Allowing for their unequal weights, one arm has the information of about "
            f"{effective:.0f}. With so few {units}, the standard errors and the bootstrap are "
            "unreliable."
        ]
    return []


def _check_stated(arms: ArmWeights, data: Data) -> list[str]:
    stated = arms.sampling.propensity
    if stated is None or not _contradicts(stated, arms):
        return []
    return [
        "The arms were not assigned as the stated propensity says: they depart from it by more "
        "than chance. Check that propensity= is the chance of being among the "
        f"{data.arm_names[0]}, or leave propensity= out."
    ]


def _contradicts(stated: Array, arms: ArmWeights) -> bool:
    """Return whether the observed assignment contradicts the ``stated`` propensity score.

    The residual is the indicator of the first arm less its stated probability. It should have mean
    zero. It should also be uncorrelated with the stated log odds, with each term, and with each
    predicted outcome. The test is of the largest t statistic, with Bonferroni's correction.
    """
    residuals = arms.sampling.weights_or_ones(len(stated)) * (arms.first_arm - stated)
    functions = [np.ones(len(stated)), logit(stated), *(term.values for term in arms.terms)]
    if arms.nuisances.predictions is not None:
        functions += [m - m.mean() for m in arms.nuisances.predictions[:, 0]]
    by_psu = (arms.psus.totals(residuals * function) for function in functions)
    t_squared = max(totals.sum() ** 2 / max(totals @ totals, 1e-300) for totals in by_psu)
    return bool(chdtrc(1, t_squared) * len(functions) < TEST_SIZE)


def _check_propensities(arms: ArmWeights, data: Data) -> list[str]:
    """Return a warning if the overlap is poor, and raise an error if there is almost none.

    The overlap is poor if an arm almost lacks some kinds of unit, if a few units carry most of an
    arm's weight, or if there is too much negative weight.
    """
    base = arms.sampling.weights_or_ones(len(arms.first_arm))
    # With strata, prefer the learned log odds. Those that the balancing weights imply are far
    # noisier in small strata.
    learned = None if arms.sampling.strata is None else arms.nuisances.log_odds
    log_odds = arms.log_odds if learned is None else learned
    relative = log_odds - logit(np.average(arms.first_arm, weights=base))
    in_first, in_second = (exceeds(sign * relative, np.log(RARE_ODDS)) for sign in (-1, 1))
    if not arms.both_arms:
        # The population is the first arm, so only its units need counterparts. The counterparts may
        # be a tiny share of the second arm, provided that there are enough of them.
        in_first[:] = False
        in_second[in_second] = _outnumbered(log_odds[in_second], arms.first_arm[in_second])
    rare = [float(arms.population_weights @ rows) for rows in (in_first, in_second)]
    sizes = effective_sizes(arms, arms.weights)
    efficiency = np.divide(sizes, effective_sizes(arms, base))
    count = sum(effective_sizes(arms, base))
    tolerated = max(WARNED_SHARE, WARNED_UNITS / count)
    extrapolates = exceeds(-arms.weights.clip(max=0).sum(), NEGATIVE_WEIGHT)
    is_inefficient = exceeds(LEAST_EFFICIENCY, efficiency).any()
    if not (exceeds(sum(rare), tolerated) or is_inefficient or extrapolates):
        return []

    names = data.arm_names
    units = "rows" if arms.sampling.clusters is None else "clusters"
    found = [
        f"units like {percent(share)} of the population are almost never among the {name}"
        for share, name in zip(rare, names, strict=True)
        if exceeds(share, 0.01)
    ]
    if extrapolates:
        within = " within blocks" * (arms.sampling.strata is not None)
        found.append(f"no positive weights make the arms alike{within}")
    worst = efficiency.argmin()
    found.append(f"once weighted, the {names[worst]} count as {sizes[worst]:,.0f} {units}")
    advice = "Keep the rows where both occur, or leave out covariates that predict only assignment."
    if data.is_plain and arms.both_arms and exceeds(rare[0], rare[1]):
        advice += ' If many controls resemble nobody treated, pass population="treated".'
    if exceeds(sum(rare), REFUSED_SHARE + count**-0.5) and arms.sampling.propensity is None:
        raise EstimationError(
            f"The covariates all but decide the arm, so there is no overlap: {'; '.join(found)}. "
            f"{advice} If whole groups were assigned, name them in clusters=."
        )
    return [
        f"The overlap is poor: {'; '.join(found)}. The estimates lean on the outcome model, and "
        f"their intervals may be too short. {advice}"
    ]


def _outnumbered(log_odds: Array, first_arm: Mask) -> Mask:
    """For each row, return whether the first arm far outnumbers the second among similar rows.

    The rows counted are those whose ``log_odds`` are at least the row's own. The first arm must
    have over ``RARE_ODDS`` times as many. Counts are used in place of shares, because a large
    survey may have only a tiny share of units like the treated, and still have enough of them.
    """
    first, second = (
        arm.sum() - np.searchsorted(np.sort(log_odds[arm]), log_odds - NOISE)
        for arm in (first_arm, ~first_arm)
    )
    return first > RARE_ODDS * second


def _check_unbalanced(arms: ArmWeights) -> list[str]:
    """Return a warning that names the terms which there were too few rows or clusters to balance.

    There is no warning if a learned prediction was balanced in their place, or if the propensity
    score is known and there are no strata.
    """
    is_known = arms.sampling.propensity is not None and arms.sampling.strata is None
    if is_known or arms.balances_predictions or not (left_out := arms.unbalanced_terms):
        return []
    within = " within each block" * (arms.sampling.strata is not None)
    units = "rows" if arms.sampling.clusters is None else "rows or clusters"
    return [
        f"There are too few {units}{within} to balance the arms on {some(left_out)}. Assignment "
        f"is taken to be random{within} without regard to these covariates."
    ]
