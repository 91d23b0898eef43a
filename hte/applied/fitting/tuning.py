"""The bound and the degree with the best marginal likelihood (:doc:`/book/tuning`)."""

from collections.abc import Mapping

import numpy as np

from hte.arrays import NEGLIGIBLE
from hte.sieve import Sieve, Solution

__all__ = ["choose"]

# The ridge multipliers that are tried when the data choose the bound. There are ten for each factor
# of ten, from almost no shrinkage to almost complete shrinkage for an outcome of variance one.
MULTIPLIERS = np.logspace(-9, 3, 121)


def choose(sieve: Sieve, mean_square: float, n: float) -> tuple[float, Solution]:
    """Choose the bound by marginal likelihood. Returns the least criterion and its solution.

    ``mean_square`` is y'y / n. The criterion is minus twice the log marginal likelihood, up to a
    constant, so its values at different degrees can be compared. At the ridge multiplier lambda::

        criterion = n log(m) + the sum of log(1 + nu / lambda) over the sieve's eigenvalues nu

    Here m is the minimum, over the coefficients, of the ridge objective: the mean squared error
    plus lambda times the squared norm.
    """
    misfit = mean_square - sieve.explained(MULTIPLIERS)
    complexity = np.log1p(sieve.eigenvalues / MULTIPLIERS[:, None]).sum(axis=1)
    values = n * np.log(np.maximum(misfit, NEGLIGIBLE)) + complexity
    best = int(np.argmin(values.round(8)))  # A tie goes to the least multiplier.
    return float(values[best]), sieve.ridge(float(MULTIPLIERS[best]))


def select(sieves: Mapping[int, Sieve], bound: float | None, n: float) -> tuple[int, Solution]:
    """Return the best degree and its solution, for an outcome whose mean square is one.

    Each degree is judged by the criterion of :func:`choose`, at that degree's own best bound. A tie
    goes to the lowest degree. If a ``bound`` is stated, the chosen degree is then solved under that
    bound. If ``bound`` is None, the degree's best bound is kept.
    """
    chosen = {degree: choose(sieve, 1.0, n) for degree, sieve in sieves.items()}
    best = min(value for value, _ in chosen.values())
    degree = min(j for j, (value, _) in chosen.items() if value <= best + 1e-6)
    _, solution = chosen[degree]
    return degree, solution if bound is None else sieves[degree].solve(bound)
