"""The envelope under a further condition on phi = E[y1 | y0, x] (:doc:`/book/range`).

The condition is that phi rises in y0, that its norm is bounded, or that it excludes an instrument.
To impose it, phi is taken to be an additive series, and each edge is a convex program.

These are the constraints, with gamma for phi's coefficients, psi for those on y0, and
sigma^2 = Var(y1 | x, z=1)::

    fit         |R (M gamma - b)|^2 <= sigma^2 chi2(rank of R) / n
    variance    psi' Cov(Q | x) psi <= sigma^2
    norm        gamma' Lambda gamma <= B                                 (if there is a bound)
    increasing  the series in y0 never falls                             (if asked for)

R'R is the instruments' Gram matrix among the treated, b is the reduced form, and M is as in
``FirstStage.to_instruments``. chi2 is the quantile at ``level``, and n is the model's effective
size. The covariates' coefficients are rotated so that the fit and norm constraints are both
diagonal in those coefficients. That makes the problem sparse, and quick with many covariates.
"""

import warnings
from typing import Any

import numpy as np
import scipy.linalg
from scipy.special import chdtri

from hte.arrays import NEGLIGIBLE, Array
from hte.basis import derivative_matrix, legendre
from hte.curve import tamed_legendre
from hte.envelope import Envelope
from hte.errors import EstimationError, FitWarning
from hte.parallel import progress

from .additive import AdditiveModel

__all__: list[str] = []

INFEASIBLE = (
    "The envelope is infeasible: no series meets every condition. Raise bound or level, or drop "
    "increasing=True. If the fit used shadow=, this is also evidence against the assumption that "
    "the shadow says nothing about y1 given y0 and the covariates."
)
UNBOUNDED = (
    "The envelope is unbounded. Pass a bound, or fit with a lower degree. If a covariate takes few "
    "values among the treated, lower covariate_degree."
)


def extremes(
    model: AdditiveModel, grid: Array, degree: int, bound: float, level: float, increasing: bool
) -> Envelope:
    """Return the envelope, by minimising and maximising the curve at each y0 of the ``grid``.

    Each problem is convex, because the curve is linear in the coefficients.
    """
    import cvxpy as cp

    weighted = model.weighted
    limits = model.weighted.study.limits
    theta, to_coefficients, constraints = feasible_set(model, degree, bound, level, increasing)
    series = model.integrate_out_x(to_coefficients, degree)
    basis = tamed_legendre(weighted.y0_box.to_unit(grid), len(series) - 1)
    to_curve = basis @ series  # from theta to standardised E[y1 | y0]: (grid, theta)

    direction = cp.Parameter(theta.size)
    problem = cp.Problem(cp.Minimize(direction @ theta), constraints)
    ends = np.empty((2, len(grid)))
    rough = 0
    for k, row in enumerate(progress(to_curve)):
        for side, sign in enumerate((1, -1)):
            direction.value = sign * row
            try:
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "Solution may be inaccurate")
                    problem.solve(solver=cp.CLARABEL)
            except cp.SolverError as error:
                raise EstimationError(
                    f"cvxpy failed on the envelope. Try a lower degree or a bound. ({error})"
                ) from None
            if not np.isfinite(problem.value):
                raise EstimationError(INFEASIBLE if problem.value > 0 else UNBOUNDED)
            ends[side, k] = sign * problem.value
            rough += problem.status != cp.OPTIMAL
    if rough:
        warnings.warn(
            f"cvxpy solved {rough} of the envelope's {ends.size} problems only roughly.",
            FitWarning,
            stacklevel=3,
        )
    lower, upper = limits.clip(weighted.y1_mean + weighted.y1_sd * ends) - grid
    return Envelope(weighted.study.outcome, grid, lower, upper, increasing, limits.discrete)


def feasible_set(
    model: AdditiveModel, degree: int, bound: float, level: float, increasing: bool
) -> tuple[Any, Array, list[Any]]:
    """Return the cvxpy variable theta, the matrix that turns it into gamma, and its constraints.

    theta (degree + k,) is psi, followed by the rotated coefficients of the k included instruments.
    """
    import cvxpy as cp

    stage = model.first_stage
    k = stage.included
    penalty = model.penalty(degree)
    penalty = np.pad(penalty, (0, degree + k - len(penalty)))  # zero for the free coefficients
    y0_penalty = penalty[:degree, :degree]
    x_penalty = penalty[degree:, degree:]
    x_gram = stage.treated_gram[:k, :k]
    # A rotation that diagonalises x_gram and x_gram + x_penalty also diagonalises x_penalty. eigh
    # needs the sum to be nonsingular, so the identity is added on the sum's null space.
    total = x_gram + x_penalty
    unseen = scipy.linalg.null_space(total, rcond=NEGLIGIBLE)
    eigenvalues, rotation = scipy.linalg.eigh(x_gram, total + unseen @ unseen.T)

    theta = cp.Variable(degree + k)
    psi, rotated = theta[:degree], theta[degree:]
    constraints = [_fit_constraint(model, psi, rotated, eigenvalues, rotation, level)]
    y0_root = _root(stage.residual_covariance[:degree, :degree])
    if len(y0_root):
        constraints.append(cp.norm(y0_root @ psi) <= np.sqrt(model.y1_residual_variance))
    if np.isfinite(bound):  # Divide by the bound, since a huge right-hand side defeats the solver.
        rotated_penalties = np.abs((rotation * (x_penalty @ rotation)).sum(axis=0))  # diag(V'LV)
        from_y0 = _root(y0_penalty) / np.sqrt(bound) @ psi
        from_x = cp.multiply(np.sqrt(rotated_penalties / bound), rotated)
        constraints.append(cp.norm(cp.hstack([from_y0, from_x])) <= 1)
    if increasing:
        constraints.append(_rises(model, degree) @ psi >= 0)
    return theta, scipy.linalg.block_diag(np.eye(degree), rotation), constraints


def _fit_constraint(
    model: AdditiveModel, psi: Any, rotated: Any, eigenvalues: Array, rotation: Array, level: float
) -> Any:
    """Return the constraint that the misfit R (M gamma - b) / sigma is within sampling error.

    The misfit is split into two orthogonal parts. The part ``along`` lies in the span of the
    covariates' columns, where each rotated coefficient moves one coordinate. The part ``across`` is
    orthogonal to that span, and depends only on psi.
    """
    import cvxpy as cp

    stage = model.first_stage
    variance = model.y1_residual_variance
    root = _root(stage.treated_gram) / np.sqrt(variance)  # R / sigma: (rank, h)
    visible = eigenvalues > NEGLIGIBLE
    lengths = np.sqrt(eigenvalues[visible] / variance)
    directions = root[:, : stage.included] @ rotation[:, visible] / lengths  # orthonormal columns

    # The rest of the misfit is this matrix times (psi, 1): (rank, degree + 1).
    rest = root @ np.column_stack([stage.coefficients[:, : psi.size], -stage.reduced_form])
    rest_along = directions.T @ rest
    rest_across = np.linalg.qr(rest - directions @ rest_along, mode="r")  # same norm, fewer rows
    psi_and_one = cp.hstack([psi, np.ones(1)])
    along = rest_along @ psi_and_one + cp.multiply(lengths, rotated[visible])
    across = rest_across @ psi_and_one
    tolerance = np.sqrt(chdtri(len(root), 1 - level) / model.effective_size)
    return cp.norm(cp.hstack([along, across])) <= tolerance


def _rises(model: AdditiveModel, degree: int) -> Array:
    """Return the rates at which q_1 ... q_J rise in y0: (points, degree).

    For a discrete outcome, these are the differences between successive values. Otherwise they are
    the derivatives on a fine grid.
    """
    weighted = model.weighted
    if weighted.study.limits.discrete:
        rises = np.diff(tamed_legendre(np.unique(weighted.y0), degree), axis=0)
    else:
        rises = legendre(np.linspace(-1, 1, 101), degree) @ derivative_matrix(degree)
    return rises[:, 1:]


def _root(matrix: Array) -> Array:
    """Return R such that R'R is the matrix. Eigenvalues that are rounding error get no row."""
    values, vectors = scipy.linalg.eigh(matrix)
    keep = values > NEGLIGIBLE * values.max()
    return (vectors[:, keep] * np.sqrt(np.abs(values[keep]))).T
