"""The bound and the degree with the best marginal likelihood (:doc:`/book/tuning`)."""

from collections.abc import Mapping

import numpy as np

from hte.arrays import NEGLIGIBLE
from hte.sieve import Sieve, Solution

__all__ = ["choose"]

MULTIPLIERS = np.logspace(-9, 3, 121)  # the candidates when the data choose the bound


def choose(sieve: Sieve, mean_square: float, n: float) -> tuple[float, Solution]:
    """The least value of the criterion, and the sieve's solution that has it.

    ``mean_square`` is y'y / n. The criterion is minus twice the log marginal likelihood, up to a
    constant, so its values at different degrees can be compared. At the multiplier lambda it is
    n log(the least value of loss + lambda x squared norm), plus the sum of log(1 + nu / lambda)
    over the sieve's eigenvalues nu.
    """
    misfit = mean_square - sieve.explained(MULTIPLIERS)
    complexity = np.log1p(sieve.eigenvalues / MULTIPLIERS[:, None]).sum(axis=1)
    values = n * np.log(np.maximum(misfit, NEGLIGIBLE)) + complexity
    best = int(np.argmin(values.round(8)))  # A tie goes to the least multiplier.
    return float(values[best]), sieve.ridge(float(MULTIPLIERS[best]))


def select(sieves: Mapping[int, Sieve], bound: float | None, n: float) -> tuple[int, Solution]:
    """The best degree and its solution, for an outcome of mean square one.

    The degree is the one with the least criterion at its own best bound, and a tie goes to the
    lowest. A stated ``bound`` is then applied to it, and ``None`` keeps that best one.
    """
    chosen = {degree: choose(sieve, 1.0, n) for degree, sieve in sieves.items()}
    best = min(value for value, _ in chosen.values())
    degree = min(j for j, (value, _) in chosen.items() if value <= best + 1e-6)
    _, solution = chosen[degree]
    return degree, solution if bound is None else sieves[degree].solve(bound)
