"""Entropy balancing within strata (Hainmueller 2012; :doc:`/book/adjustment`).

One arm is given the weights W_i = b_i exp(l(x_i) + eta' xi(x_i) + alpha_s), where b is the sampling
weight, l is a first guess at the log odds of being in the other arm, xi holds the terms, and s is
the row's stratum. eta and alpha are chosen so that the arm matches the other arm in each term's
mean and in each stratum's share. If the true log odds differ from l by a linear function of the
terms, then W / b is proportional to the true odds.
"""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from hte.arrays import Array, Codes, Mask
from hte.newton import entropy_dual

from ..data.checked import Sampling
from ..data.sizes import UNITS_PER_TERM
from ..least_squares import LeastSquares, combine
from ..rounding import exceeds
from .screening import Term

__all__: list[str] = []

# Implied log odds are clipped at this size, so that no propensity score rounds to exactly 0 or 1.
# ``propensity`` also takes log odds this large as the sign of extreme weights.
MAX_LOG_ODDS = 30


def reweighted_arms(first_arm: Mask, both_arms: bool) -> list[Mask]:
    """Return a mask (rows,) for each arm that must be reweighted.

    The second arm is listed first. The first arm follows if the population is ``both_arms``. The
    list is empty if the data have no second arm.
    """
    return [] if first_arm.all() else [~first_arm, first_arm][: 1 + both_arms]


def has_enough_units(
    terms: Sequence[Term], arms: Sequence[Mask], sampling: Sampling, clusters: Codes | None
) -> bool:
    """Return whether each of the ``arms`` has enough rows and clusters to balance these ``terms``.

    An arm needs five rows for each term, plus one row for each stratum. For example, 4 terms in 3
    strata need 23 rows.

    If whole ``clusters`` were assigned, an arm also needs five clusters for each term that varies
    only between clusters, plus one cluster for each stratum. A term that also varies within
    clusters counts as a fraction of a term: the share of its variance that lies between clusters.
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


def stratified_softmax(
    base: Array, strata: Codes, shares: Array, exponent: Array
) -> tuple[float, Array]:
    """Extend :func:`hte.newton.softmax` to sampling weights and a fixed share for each stratum.

    Let T_s be the sum of base x exp(exponent) over stratum s. The function returns sum_s share_s
    log T_s, which ``entropy_dual`` minimises, and the weights share_s x base x exp(exponent) / T_s.
    ``shares`` is (strata,), and the other arrays are (rows,).

    ``base`` is first divided by its least value, which lowers the first result by log(min(base)).
    The division ensures that the objective of ``entropy_dual`` is not negative at a solution. So a
    negative objective tells ``entropy_dual`` that no solution exists.
    """
    peak = exponent.max()  # taken out, so that exp cannot overflow
    unscaled = base / base.min() * np.exp(np.maximum(exponent - peak, -600))
    totals = np.bincount(strata, unscaled)
    return float(peak + shares @ np.log(totals)), unscaled * (shares / totals)[strata]


class EntropyBalance:
    """Weights with which one arm represents the other arm.

    ``weights`` (arm's rows,) sum to one. ``arm`` (all rows,) marks the rows to be weighted.
    ``start`` (all rows,) is l(x), or None for zero. An :class:`hte.EstimationError` is raised if no
    positive weights can balance the ``terms``.

    If ``linear``, the factor 1 + eta' (xi - its mean in the stratum) takes the place of exp(eta'
    xi). This is regression adjustment. It always has a solution, but some weights may be negative.
    ``regression_weights`` are then the weights before that factor is applied. If not ``linear``,
    ``regression_weights`` are the same as ``weights``.
    """

    def __init__(
        self,
        arm: Mask,
        sampling: Sampling,
        terms: list[Term],
        start: Array | None = None,
        linear: bool = False,
    ) -> None:
        self.arm = arm
        self._start = start
        self._slopes = np.zeros(0)  # eta
        self.terms = terms
        self.strata = sampling.strata_or_zeros(len(arm))
        self._base = base = sampling.weights_or_ones(len(arm))
        other_arm = np.where(arm, 0, base) / base[~arm].sum()
        self.stratum_shares = np.bincount(self.strata, other_arm).astype(float)
        first_guess = base[arm] if start is None else base[arm] * np.exp(start[arm])
        softmax = partial(stratified_softmax, first_guess, self.strata[arm], self.stratum_shares)
        _, self.weights = softmax(np.zeros(arm.sum()))  # These match the strata alone.
        self.regression_weights = self.weights
        if not terms:
            return
        columns = [term.values[arm] for term in terms]
        target = np.array([other_arm @ term.values for term in terms])
        if linear:
            fit = self.regression
            slopes = fit.inverse @ (target - self.stratum_shares @ fit.means)
            distances = combine(columns, slopes, arm.sum()) - (fit.means @ slopes)[self.strata[arm]]
            self.weights = self.weights * (1 + distances)
            return
        if sampling.strata is not None:
            # Centring within strata changes no solution, and gives Newton's steps their scale.
            target -= [self.weights @ column for column in columns]
            own = self.strata[arm]
            within = self.weights / self.stratum_shares[own]
            columns = [c - np.bincount(own, within * c)[own] for c in columns]
        names = [term.name for term in terms]
        self._slopes, self.weights, _ = entropy_dual(softmax, columns, target, names)
        self.regression_weights = self.weights

    @cached_property
    def log_odds(self) -> Array:
        """The log odds of being in the other arm, as these weights imply them: (all rows,)."""
        exponent = np.zeros(len(self.arm)) if self._start is None else self._start
        columns = [term.values for term in self.terms[: len(self._slopes)]]
        exponent = exponent + combine(columns, self._slopes, len(exponent))
        exponent = np.clip(exponent - exponent[self.arm].max(), -600, 600)
        own_totals = np.bincount(self.strata[self.arm], (self._base * np.exp(exponent))[self.arm])
        other_totals = self.stratum_shares * self._base[~self.arm].sum()
        alpha = np.log(other_totals) - np.log(own_totals)
        return np.clip(exponent + alpha[self.strata], -MAX_LOG_ODDS, MAX_LOG_ODDS)

    @cached_property
    def regression(self) -> LeastSquares:
        """The weighted least-squares regression on the terms and the strata, in the arm's rows."""
        columns = [term.values[self.arm] for term in self.terms]
        return LeastSquares(columns, self.regression_weights, self.strata[self.arm])

    def predict(self, values: Array) -> Array:
        """Fit ``regression`` to ``values`` (arm's rows, k), and predict them: (all rows, k)."""
        return self.regression.predict(values, [term.values for term in self.terms], self.strata)
