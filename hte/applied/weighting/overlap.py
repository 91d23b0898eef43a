"""Whether the weighted arms can be compared: enough PSUs, overlap, and no imbalance left.

*Overlap* means that every kind of unit in the population has a real chance of being in each arm
that must stand for it. Where it has next to none, the estimate is an extrapolation.
"""

import numpy as np
from scipy.special import chdtrc, logit

from hte.arrays import Array, Mask
from hte.errors import EstimationError, InputError

from ..data.checked import LARGE_STRATUM, Data, arm_counts
from ..data.sizes import ENOUGH_UNITS, FEW_UNITS
from ..descriptive import constant_within, effective_size, sums_by
from ..rounding import NOISE, exceeds
from ..summary import percent, some
from .propensity import ArmWeights
from .variance import TEST_SIZE

__all__: list[str] = []

# Overlap is a matter of degree, so these are conventions, and none is derived. The tests hold them
# to this: small fair trials are seldom warned, and studies that must extrapolate are.
RARE_ODDS = 30  # A kind of unit is rare in an arm if its odds are this far below the arm's own.
WARNED_SHARE = 0.04  # of the population that may be rare in an arm
WARNED_UNITS = 6  # rows or clusters that may be so in any case, since chance makes a few seem so
REFUSED_SHARE = 0.6  # plus two standard errors of a share, which matter among few clusters
NEGATIVE_WEIGHT = 0.02  # of an arm's total, that small blocks may need by chance
LEAST_EFFICIENCY = 0.1  # an arm's effective size, over what it would be with no reweighting


def check_overlap(arms: ArmWeights, data: Data) -> list[str]:
    """Refuse arms that the covariates or clusters cannot support. Return notes on frail ones."""
    notes = _check_psus(arms)
    if not arms.has_second_arm:
        return notes
    notes += _check_stated(arms, data) + _check_propensities(arms, data)
    return notes + _check_unbalanced(arms)


def effective_sizes(arms: ArmWeights, weights: Array) -> list[float]:
    """Kish's effective number of clusters, or else of rows, in the first arm and in the second."""
    units = np.arange(len(weights)) if arms.sampling.clusters is None else arms.sampling.clusters
    return [effective_size(sums_by(units, weights * a)) for a in (arms.first_arm, ~arms.first_arm)]


def _check_psus(arms: ArmWeights) -> list[str]:
    """Count the PSUs in each arm, and by Kish's effective number, since one may hold most rows."""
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
    strata = arms.sampling.strata
    if stated is None:
        return []
    varies_within = strata is not None and not constant_within(stated, strata, tolerance=NOISE)
    if varies_within and arm_counts(arms.psus.strata, arms.first_arm).min() < LARGE_STRATUM:
        return [
            "The stated propensity varies within small blocks, where weights that must sum to "
            "each block's share cannot follow it. If it is right, leave strata= out."
        ]
    if not _contradicts(stated, arms):
        return []
    return [
        "The arms were not assigned as the stated propensity says: they depart from it by more "
        f"than chance. Check that it is the chance of being among the {data.arm_names[0]}, or "
        "leave propensity= out."
    ]


def _contradicts(stated: Array, arms: ArmWeights) -> bool:
    """Whether the arm, less its stated probability, has a mean or goes with anything balanced."""
    residuals = arms.sampling.weights_or_ones(len(stated)) * (arms.first_arm - stated)
    functions = [np.ones(len(stated)), logit(stated), *(term.values for term in arms.terms)]
    if arms.nuisances.predictions is not None:
        functions += [m - m.mean() for m in arms.nuisances.predictions[:, 0]]
    by_psu = (arms.psus.totals(residuals * function) for function in functions)
    t_squared = max(totals.sum() ** 2 / max(totals @ totals, 1e-300) for totals in by_psu)
    return bool(chdtrc(1, t_squared) * len(functions) < TEST_SIZE)


def _check_propensities(arms: ArmWeights, data: Data) -> list[str]:
    """Look for kinds of unit that an arm almost lacks, and for weights that rest on a few."""
    base = arms.sampling.weights_or_ones(len(arms.first_arm))
    # In small strata, what the balancing implies is far noisier than what was learned.
    learned = None if arms.sampling.strata is None else arms.nuisances.log_odds
    log_odds = arms.log_odds if learned is None else learned
    relative = log_odds - logit(np.average(arms.first_arm, weights=base))
    in_first, in_second = (exceeds(sign * relative, np.log(RARE_ODDS)) for sign in (-1, 1))
    if not arms.both_arms:  # Only the first arm needs units like it, and they need only be enough.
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
    """Whether the first arm far outnumbers the second, among rows with at least these ``log_odds``.

    A large survey may have only a tiny share of units like the treated, and still have enough.
    """
    first, second = (
        arm.sum() - np.searchsorted(np.sort(log_odds[arm]), log_odds - NOISE)
        for arm in (first_arm, ~first_arm)
    )
    return first > RARE_ODDS * second


def _check_unbalanced(arms: ArmWeights) -> list[str]:
    """Name the covariates for which there was no room to adjust, even through a prediction."""
    is_known = arms.sampling.propensity is not None and arms.sampling.strata is None
    if is_known or arms.balances_predictions or not (left_out := arms.unbalanced_terms):
        return []
    within = " within each block" * (arms.sampling.strata is not None)
    units = "rows" if arms.sampling.clusters is None else "rows or clusters"
    return [
        f"There are too few {units}{within} to balance the arms on {some(left_out)}. Assignment "
        f"is taken to be random{within} without regard to these."
    ]
