"""Entropy balancing within strata (Hainmueller 2012; :doc:`/book/trials`).

One arm is given the weights W_i = b_i exp(eta' xi(x_i) + alpha_s), where b is the sampling weight,
xi holds the terms, and s is the row's stratum. eta and alpha are chosen so that the arm matches
the other one in each term's mean and in each stratum's share. W / b is then proportional to the
odds of being in the other arm, if their log is linear in the terms.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from ..arrays import Array, Codes, Mask, combine, pseudo_inverse, weighted_gram
from ..data.sampling import Sampling
from ..mechanism import tilt
from .screening import Covariate

__all__: list[str] = []


@dataclass(frozen=True, eq=False)
class Term:
    """A covariate or its square, with ``values`` in every row of both arms."""

    name: str
    values: Array
    square: bool = False


def balance_terms(covariates: Sequence[Covariate]) -> list[Term]:
    """xi(x): each covariate and, if it is continuous, its square."""
    terms = []
    for covariate in covariates:
        values = covariate.values
        terms.append(Term(covariate.name, values))
        if covariate.continuous:
            terms.append(Term(f"{covariate.name}^2", values**2, square=True))
    return terms


def stratified_softmax(
    base: Array, strata: Codes, shares: Array, exponent: Array
) -> tuple[float, Array]:
    """As :func:`hte.mechanism.softmax`, with sampling weights, and a fixed share for each stratum.

    With T_s the sum of base x exp(exponent) over stratum s, it returns sum_s share_s log T_s, which
    :func:`hte.mechanism.tilt` minimises, and the weights share_s x base x exp(exponent) / T_s.
    ``shares`` is (strata,), and the other arrays are (rows,).

    ``base`` is first divided by its least value, so the log is lower by the log of that. This keeps
    it from being negative at a solution, which is how ``tilt`` knows that there is none.
    """
    peak = exponent.max()  # taken out, so that exp cannot overflow
    unscaled = base / base.min() * np.exp(np.maximum(exponent - peak, -600))
    totals = np.bincount(strata, unscaled)
    return float(peak + shares @ np.log(totals)), unscaled * (shares / totals)[strata]


class EntropyBalance:
    """The ``weights`` (arm's rows,), summing to one, with which an ``arm`` stands for the other.

    ``arm`` marks its rows among all. An :class:`hte.EstimationError` means that no weights will do.
    """

    def __init__(self, arm: Mask, sampling: Sampling, terms: list[Term]) -> None:
        self.arm = arm
        self.terms = terms
        self.strata = sampling.strata_or_zeros(len(arm))
        base = sampling.weights_or_ones(len(arm))
        other_arm = np.where(arm, 0, base) / base[~arm].sum()
        self.stratum_shares = np.bincount(self.strata, other_arm).astype(float)
        softmax = partial(stratified_softmax, base[arm], self.strata[arm], self.stratum_shares)
        _, self.weights = softmax(np.zeros(arm.sum()))  # These match the strata alone.
        if not terms:
            return
        columns = [term.values[arm] for term in terms]
        target = np.array([other_arm @ term.values for term in terms])
        if sampling.strata is not None:
            # Centring within strata changes no solution, and gives Newton's steps their scale.
            target -= [self.weights @ column for column in columns]
            columns = [c - self._stratum_means(c)[self.strata[arm]] for c in columns]
        _, self.weights, _ = tilt(columns, target, [term.name for term in terms], softmax)

    def predict(self, values: Array) -> Array:
        """Regress ``values`` (arm's rows, k) on strata and terms, and predict for (all rows, k).

        This is weighted least squares with a fixed effect for each stratum: the stratum's mean of
        the values, plus slopes times the terms' distances from their own means in the stratum.
        """
        fitted = self._stratum_means(values)[self.strata]
        if self.terms:
            term_means, inverse_covariance = self._within_strata
            weighted_residuals = (values - fitted[self.arm]) * self.weights[:, None]
            covariances = np.array([t.values[self.arm] @ weighted_residuals for t in self.terms])
            slopes = inverse_covariance @ covariances  # (terms, k)
            fitted -= (term_means @ slopes)[self.strata]
            fitted += combine([term.values for term in self.terms], slopes)
        return fitted

    def _stratum_means(self, values: Array) -> Array:
        """The weighted means of ``values`` (arm's rows, ...) in each stratum: (strata, ...)."""
        strata = self.strata[self.arm]
        within = self.weights / self.stratum_shares[strata]
        return sparse.csr_array((within, (strata, np.arange(len(strata))))) @ values

    @cached_property
    def _within_strata(self) -> tuple[Array, Array]:
        """The terms' means (strata, terms), and the inverse of their covariance within strata."""
        columns = [term.values[self.arm] for term in self.terms]
        means = np.column_stack([self._stratum_means(column) for column in columns])
        total = weighted_gram(columns, self.weights)
        between = weighted_gram(means, self.stratum_shares)
        return means, pseudo_inverse(total - between)
