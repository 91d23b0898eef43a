"""Least squares under a bound on the norm (:doc:`/book/constrained-fit`)."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from .basis import Array
from .errors import EstimationError, check_bound

__all__ = ["Sieve", "Solution", "solve_cvxpy"]

NEGLIGIBLE = 1e-12  # eigenvalues below this share of the largest are rounding error
MULTIPLIERS = np.logspace(-9, 3, 121)  # the candidates when the data choose the bound


def solve_cvxpy(design: Array, y: Array, penalty: Array, bound: float) -> Array:
    """The paper's quadratic problem, stated as it is printed. :class:`Sieve` is faster."""
    import cvxpy as cp

    gamma = cp.Variable(design.shape[1])
    loss = cp.sum_squares(y - design @ gamma) / len(y)
    problem = cp.Problem(cp.Minimize(loss), [cp.quad_form(gamma, penalty) <= check_bound(bound)])
    problem.solve(solver=cp.CLARABEL)
    if gamma.value is None:
        raise EstimationError(f"cvxpy ended with status {problem.status!r}. Try a lower bound.")
    return np.asarray(gamma.value)


def pseudo_inverse(gram: Array) -> Array:
    """The inverse of a Gram matrix on the directions in which the data vary."""
    values, vectors = np.linalg.eigh(gram)
    keep = values > NEGLIGIBLE * values.max(initial=0)
    return (vectors[:, keep] / values[keep]) @ vectors[:, keep].T


@dataclass(frozen=True, eq=False)
class Solution:
    """The ``coefficients`` gamma, their squared ``norm``, and the Lagrange ``multiplier``.

    The multiplier is positive exactly when the bound is active.
    """

    coefficients: Array
    norm: float
    multiplier: float


class Sieve:
    """The constrained problem, diagonalised once so that every bound is cheap.

    For a design A with n rows, ``gram`` is A'A / n and ``cross`` is A'y / n. ``penalty`` covers
    the first coefficients; any further ones are left free. Where several coefficient vectors
    fit equally well, the one of least norm is returned.

    >>> sieve = Sieve.from_design(np.eye(2), np.array([3.0, 4.0]), np.eye(2))
    >>> sieve.solve(bound=1).coefficients.round(6)
    array([0.6, 0.8])
    """

    def __init__(self, gram: Array, cross: Array, penalty: Array) -> None:
        k = len(penalty)
        inverse = pseudo_inverse(gram[k:, k:])
        self._free_fit, self._free_shift = inverse @ cross[k:], inverse @ gram[k:, :k]
        self._explained = float(cross[k:] @ self._free_fit)
        reduced = gram[:k, :k] - gram[:k, k:] @ self._free_shift
        values, vectors = scipy.linalg.eigh(reduced, penalty, check_finite=False)
        scale = (gram.diagonal()[:k] / penalty.diagonal()).max(initial=0)
        keep = values > NEGLIGIBLE * scale
        self._values, self._vectors = values[keep], vectors[:, keep]
        self._scores = self._vectors.T @ (cross[:k] - gram[:k, k:] @ self._free_fit)

    @classmethod
    def from_design(cls, design: Array, y: Array, penalty: Array) -> "Sieve":
        """The problem of regressing ``y`` on the columns of ``design``."""
        return cls(design.T @ design / len(y), design.T @ y / len(y), penalty)

    def solve(self, bound: float) -> Solution:
        """The best fit whose squared norm is at most ``bound``."""
        bound, multiplier = check_bound(bound), 0.0
        # Newton on 1 / sqrt(norm), which is concave in the multiplier: it never overshoots.
        for _ in range(200):
            squares = (self._scores / (self._values + multiplier)) ** 2
            norm = squares.sum()
            if norm <= bound * (1 + 1e-13):
                break
            decline = (squares / (self._values + multiplier)).sum()
            multiplier += (np.sqrt(norm / bound) - 1) * norm / decline
        return self._at(float(multiplier))

    def choose(self, mean_square: float, n: float) -> tuple[float, Solution]:
        """The solution with the best evidence (:doc:`/book/tuning`), after its score.

        ``mean_square`` is y'y / n. The score is minus twice the log marginal likelihood, up to
        a constant, so lower is better and scores of different degrees can be compared.
        """
        shrunk = self._values + MULTIPLIERS[:, None]
        misfit = mean_square - self._explained - (self._scores**2 / shrunk).sum(axis=1)
        complexity = np.log(shrunk / MULTIPLIERS[:, None]).sum(axis=1)
        scores = n * np.log(np.maximum(misfit, NEGLIGIBLE)) + complexity
        best = int(np.argmin(scores.round(8)))
        return float(scores[best]), self._at(float(MULTIPLIERS[best]))

    def _at(self, multiplier: float) -> Solution:
        rotated = self._scores / (self._values + multiplier)
        bounded = self._vectors @ rotated
        free = self._free_fit - self._free_shift @ bounded
        return Solution(np.concatenate([bounded, free]), float(rotated @ rotated), multiplier)


def select(sieves: dict[int, Sieve], bound: float | None, n: float) -> tuple[int, Solution]:
    """The best degree and its solution, for an outcome of mean square one.

    ``bound=None`` leaves the bound to the data too. A tie goes to the lowest degree.
    """
    chosen = {degree: sieve.choose(1.0, n) for degree, sieve in sieves.items()}
    best = min(score for score, _ in chosen.values())
    degree = min(j for j, (score, _) in chosen.items() if score <= best + 1e-6)
    return degree, chosen[degree][1] if bound is None else sieves[degree].solve(bound)
