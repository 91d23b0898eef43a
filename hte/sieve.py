"""Step 3: least squares under a bound on the norm (:doc:`/book/constrained-fit`).

The problem is :eq:`eq-quadratic-problem`. For a design matrix A (n, k), outcomes y (n,) and a
positive definite matrix Lambda (k, k), it is to::

    minimise |y - A gamma|^2 / n    subject to    gamma' Lambda gamma <= B
"""

from dataclasses import dataclass

import numpy as np

from .arrays import NEGLIGIBLE, Array
from .errors import EstimationError, check_bound

__all__ = ["Sieve", "Solution", "solve_cvxpy"]


def solve_cvxpy(design: Array, y: Array, penalty: Array, bound: float) -> Array:
    """gamma (k,), from :eq:`eq-quadratic-problem` as it is printed. :class:`Sieve` is faster.

    ``design`` is A (n, k), ``penalty`` is Lambda (k, k), and ``bound`` is B.
    """
    import cvxpy as cp

    # The solver's tolerances are absolute, so it is given y, A and Lambda in units of their size.
    y_unit, design_unit, penalty_unit = (np.abs(a).max() or 1.0 for a in (y, design, penalty))
    gamma_unit = y_unit / design_unit
    y, design, penalty = y / y_unit, design / design_unit, penalty / penalty_unit
    bound = check_bound(bound) / (penalty_unit * gamma_unit**2)

    gamma = cp.Variable(design.shape[1])
    loss = cp.sum_squares(y - design @ gamma) / len(y)
    problem = cp.Problem(cp.Minimize(loss), [cp.quad_form(gamma, penalty / bound) <= 1])
    problem.solve(solver=cp.CLARABEL)
    if gamma.value is None:
        raise EstimationError(f"cvxpy ended with status {problem.status!r}. Try a lower bound.")
    return gamma_unit * np.asarray(gamma.value)


@dataclass(frozen=True, eq=False)
class Solution:
    """The ``coefficients`` gamma, their squared ``norm``, and the Lagrange ``multiplier``.

    The multiplier is positive exactly when the bound is active.
    """

    coefficients: Array
    norm: float
    multiplier: float


class Sieve:
    """The problem :eq:`eq-quadratic-problem`, diagonalised once so that every bound is cheap.

    With the eigenvalues nu and eigenvectors U of A'A / n relative to Lambda, and zeta = U'A'y / n,
    the solution is a ridge regression, :eq:`constrained-fit-ridge`::

        gamma = U (zeta / (nu + lambda))

    Its multiplier lambda is the least that meets the bound. Where several gamma fit equally well,
    this is the one of least norm.

    Parameters
    ----------
    gram : (k, k), cross : (k,)
        A'A / n and A'y / n. The columns of A may be in any units. One that the others determine to
        within a millionth of its size counts as collinear, so centre a year before you cube it.
    penalty : (k, k)
        Lambda. If it is smaller, it covers the first coefficients, and the others are left free.

    Examples
    --------
    >>> sieve = Sieve.from_design(np.eye(2), np.array([3.0, 4.0]), np.eye(2))
    >>> sieve.solve(bound=1).coefficients.round(6)
    array([0.6, 0.8])
    """

    def __init__(self, gram: Array, cross: Array, penalty: Array) -> None:
        # For any bounded coefficients, the best free ones are those of least squares: a fit, less a
        # shift times the bounded ones. With that put in, A and y become residuals on the free part.
        k = len(penalty)
        inverse = _inverse(gram[k:, k:]) if k < len(gram) else np.zeros((0, 0))
        self._free_fit, self._free_shift = inverse @ cross[k:], inverse @ gram[k:, :k]
        self._explained = float(cross[k:] @ self._free_fit)
        reduced_gram = gram[:k, :k] - gram[:k, k:] @ self._free_shift
        reduced_cross = cross[:k] - gram[:k, k:] @ self._free_fit

        self._values, self._vectors = diagonalise(reduced_gram, penalty, gram.diagonal()[:k])
        self._scores = self._vectors.T @ reduced_cross  # zeta, as the line above gives nu and U

    @classmethod
    def from_design(cls, design: Array, y: Array, penalty: Array) -> "Sieve":
        """The problem of regressing ``y`` (n,) on the columns of the ``design`` A (n, k)."""
        return cls(design.T @ design / len(y), design.T @ y / len(y), penalty)

    def solve(self, bound: float) -> Solution:
        """The best fit whose squared norm, the sum of (zeta / (nu + lambda))^2, is at most B."""
        bound, multiplier = check_bound(bound), 0.0
        # Newton on 1 / sqrt(norm), which is concave in the multiplier: it never overshoots.
        for _ in range(200):
            squares = (self._scores / (self._values + multiplier)) ** 2
            norm = squares.sum()
            if norm <= bound * (1 + 1e-13):
                break
            decline = (squares / (self._values + multiplier)).sum()
            multiplier += (np.sqrt(norm / bound) - 1) * norm / decline
        return self.ridge(float(multiplier))

    def ridge(self, multiplier: float) -> Solution:
        """The gamma that minimises ``|y - A gamma|^2 / n + lambda gamma' Lambda gamma``."""
        theta = self._scores / (self._values + multiplier)
        bounded = self._vectors @ theta
        free = self._free_fit - self._free_shift @ bounded
        return Solution(np.append(bounded, free), float(theta @ theta), multiplier)

    @property
    def eigenvalues(self) -> Array:
        """The eigenvalues nu that are not zero, from the least up."""
        return self._values.copy()

    def explained(self, multipliers: Array) -> Array:
        """The sum of zeta^2 / (nu + lambda), for each lambda among the ``multipliers`` (m,).

        It is the amount by which :meth:`ridge` lowers its objective from y'y / n, where gamma is 0.
        What any free coefficients explain is added to it.
        """
        by_direction = self._scores**2 / (self._values + multipliers[:, None])
        return self._explained + by_direction.sum(axis=1)

    def __setstate__(self, state: dict[str, Array]) -> None:
        """A sieve with no free coefficients was once stored without their fields."""
        self._free_fit, self._free_shift = np.zeros(0), np.zeros((0, len(state["_vectors"])))
        self._explained = 0.0
        vars(self).update(state)


def _inverse(gram: Array) -> Array:
    """The inverse of a Gram matrix on the directions in which the data vary, in any units."""
    values, vectors = diagonalise(gram, np.eye(len(gram)), gram.diagonal())
    return vectors / values @ vectors.T


def diagonalise(gram: Array, penalty: Array, squares: Array) -> tuple[Array, Array]:
    """The nonzero nu (r,), and U (k, r), such that U' gram U = diag(nu) and U' penalty U = I.

    ``scipy.linalg.eigh(gram, penalty)`` gives these too, but if one column of A is a million times
    another, it loses the small one in rounding. So we judge the rank with each column divided by
    the root of its mean square, given in ``squares`` (k,). We then take the singular values of a
    square root of the Gram matrix, in an order that keeps large entries out of the small ones.
    """
    size = np.sqrt(np.where(squares > 0, squares, 1))
    variances, directions = np.linalg.eigh(gram / np.outer(size, size))
    keep = variances > NEGLIGIBLE
    root = size[:, None] * directions[:, keep] * np.sqrt(variances[keep])  # gram = root root'
    order = np.argsort(-size / np.sqrt(penalty.diagonal()))
    # whiten penalty whiten' = I. It is triangular, so it mixes a column only with smaller ones.
    whiten = np.linalg.cholesky(np.linalg.inv(penalty)[np.ix_(order, order)]).T[:, order.argsort()]
    vectors, singular_values, _ = np.linalg.svd(whiten @ root, full_matrices=False)
    return singular_values[::-1] ** 2, whiten.T @ vectors[:, ::-1]
