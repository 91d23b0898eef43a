"""One outcome's distribution given x (Chernozhukov, Fernandez-Val and Melly 2013).

Distribution regression fits a logit for P(y > t | x) at each threshold t. To keep that quick with
many covariates, x is first reduced to two indexes: a *location*, which predicts y's normal score,
and a *scale*, which predicts the size of that prediction's error.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ...arrays import Array, Codes
from .features import Features
from .logits import fit_logits
from .ridge import TieredRidge

__all__: list[str] = []

# The logits' terms, as (power of the location, power of the scale), each with the standard
# deviation of its coefficient's normal prior.
PRIOR_SDS = {
    (0, 0): 10,
    (1, 0): 10,
    (2, 0): 1,
    (3, 0): 0.5,
    (0, 1): 3,
    (1, 1): 3,
    (0, 2): 1,
    (2, 1): 0.5,
    (1, 2): 1,
}
PROBIT_TO_LOGIT = 1.7  # Phi(u) is close to expit(1.7 u)


@dataclass(frozen=True, eq=False)
class DistributionRegression:
    """A fitted learner for one outcome in one fold.

    Attributes
    ----------
    index_coefficients : (2, features)
        From the features to the location and the scale.
    index_range : (2, 2)
        The two indexes' 0.1% quantiles, then their 99.9% quantiles. Beyond these they are held.
    logit_coefficients : (thresholds, terms)
    """

    index_coefficients: Array
    index_range: Array
    logit_coefficients: Array

    def predict_logits(self, design: Array) -> Array:
        """The logits of P(y > t | x): from (features, rows) to (thresholds, rows)."""
        return self.logit_coefficients @ _terms(self.index_coefficients @ design, self.index_range)


def fit_distribution(
    features: Features, rows: Codes, y: Array, targets: Array, weights: Array
) -> DistributionRegression:
    """Fit on these ``rows``, whose ``targets`` (thresholds, rows) are 1{y > t} or between 0 and 1.

    The ``weights`` may be negative. The indexes need only be useful, so they use absolute values.
    """
    design = features.at(rows)
    absolute_weights = np.abs(weights) / np.abs(weights).sum()
    ridge = TieredRidge(design, absolute_weights, features.tiers)
    normal_scores = _normal_scores(y, absolute_weights)
    location = ridge.fit(normal_scores)
    errors = np.abs(normal_scores - location @ design)
    scale = ridge.fit(errors / max(absolute_weights @ errors, 1e-9) - 1)
    index_coefficients = np.array([location, scale])
    indexes = index_coefficients @ design
    index_range = np.quantile(indexes, [0.001, 0.999], axis=1)

    # Start from a normal model: P(y > t | x) = Phi((Phi^-1(P(y > t)) + location) / error_sd).
    error_sd = max(np.sqrt(absolute_weights @ errors**2), 0.15)
    start = np.zeros((len(targets), len(PRIOR_SDS)))
    constant = list(PRIOR_SDS).index((0, 0))
    linear = list(PRIOR_SDS).index((1, 0))
    start[:, constant] = ndtri(np.clip(targets @ absolute_weights, 1e-4, 1 - 1e-4))
    start[:, linear] = 1
    start *= PROBIT_TO_LOGIT / error_sd

    terms = _terms(indexes, index_range)
    prior_sds = np.array(list(PRIOR_SDS.values()))
    signed_weights = absolute_weights * np.sign(weights)
    logit_coefficients = fit_logits(terms, targets, signed_weights, prior_sds, start)
    return DistributionRegression(index_coefficients, index_range, logit_coefficients)


def _normal_scores(y: Array, weights: Array) -> Array:
    """Phi^-1 of each y's weighted mid-rank, standardised: (rows,). The weights sum to one."""
    codes = np.unique(y, return_inverse=True)[1]
    masses = np.bincount(codes, weights)
    mid_ranks = np.cumsum(masses) - masses / 2
    z = ndtri(np.clip(mid_ranks, 1e-6, 1 - 1e-6))[codes]
    sd = np.sqrt(np.cov(z, aweights=weights, ddof=0))
    return (z - weights @ z) / max(sd, 1e-9)


def _terms(indexes: Array, index_range: Array) -> Array:
    """The products of powers in ``PRIOR_SDS``: from (2, rows) to (terms, rows)."""
    location, scale = np.clip(indexes, *index_range[:, :, None])
    ones = np.ones(len(location))
    location_powers = ones, location, location**2, location**2 * location
    scale_powers = ones, scale, scale**2
    return np.array([location_powers[a] * scale_powers[b] for a, b in PRIOR_SDS])
