"""How many terms an arm can balance, and what fitting them does to its residuals.

Where whole clusters were assigned to the arms, it is the clusters that count, and not their rows.
"""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array, Codes, Mask
from ..data.sampling import Sampling
from ..rounding import exceeds
from .entropy import EntropyBalance, Term
from .variance import PrimaryUnits

__all__: list[str] = []

UNITS_PER_TERM = 5
MAX_LEVERAGE = 0.7  # so that no one unit's correction swamps the variance


def has_room(
    terms: Sequence[Term], arms: Sequence[Mask], sampling: Sampling, clusters: Codes | None
) -> bool:
    """Whether each of the ``arms`` has five rows for each term, beyond one for each stratum.

    It also needs five of any assigned ``clusters`` for each term that varies only between them. A
    term that varies within them too counts for the share of its variance that is between.
    """
    strata = 1 if sampling.strata is None else sampling.strata.max() + 1
    if any(UNITS_PER_TERM * len(terms) > arm.sum() - strata for arm in arms):
        return False
    if clusters is None:
        return True
    needed = UNITS_PER_TERM * sum(_share_between(term.values, clusters) for term in terms)
    spare = min((len(np.unique(clusters[arm])) - strata for arm in arms), default=0)
    return not exceeds(needed, spare)


def _share_between(values: Array, clusters: Codes) -> float:
    centred = values - values.mean()
    return float(
        np.sum(np.bincount(clusters, centred) ** 2 / np.bincount(clusters)) / (centred @ centred)
    )


def residual_factor(
    slopes: int, arm: Mask, weights: Array, population_weights: Array, psus: PrimaryUnits
) -> Array:
    """The factor c (arm's rows,) on an arm's residuals. The arrays given are (rows,).

    Fitting k ``slopes`` to an arm's n rows shrinks their squared residuals by 1 - k / n, as in the
    HC1 covariance. The fit's error reappears in the predictions for the population's N rows,
    and gives back k / N. A stratum's mean is one more coefficient, fitted to the n_s PSUs that
    the arm has there, of the population's N_s. So::

        c^2 = (1 - k / N) / (1 - k / n) x (1 - 1 / N_s) / (1 - 1 / n_s)

    It is an approximation. n_s and N_s are Kish's effective counts, and their factor is left
    out if there are no strata. The floors keep c finite where there are nearly as many
    coefficients as rows.
    """
    given_back = max(1 - slopes / np.count_nonzero(population_weights), 0.25)
    shrinkage = max(1 - slopes / arm.sum(), 0.25)
    squared = np.full(psus.strata.max() + 1, given_back / shrinkage)
    if psus.sampling.strata is not None:
        in_arm = psus.effective_per_stratum(weights * arm)
        in_population = psus.effective_per_stratum(population_weights)
        squared *= (1 - 1 / in_population) / np.maximum(1 - 1 / in_arm, 0.1)
        # A stratum with one PSU in an arm is summed whole, and needs no correction.
        squared[np.minimum(in_arm, in_population) <= 1 + 1e-9] = 1
    return np.sqrt(squared)[psus.strata[arm]]


def cluster_factor(stages: Sequence[EntropyBalance], clusters: Codes) -> Array:
    """1 / (1 - h), for a cluster with leverage h, as in the jackknife. Both are (arm's rows,)."""
    leverage = np.sum([stage.cluster_leverage(clusters) for stage in stages], axis=0)
    return 1 / (1 - np.minimum(leverage, MAX_LEVERAGE))
