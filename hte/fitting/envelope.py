"""The least and greatest HTE(y0) over every series that fits (:doc:`/book/range`)."""

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import scipy.linalg
from scipy.special import chdtri

from ..arrays import Array
from ..basis import derivative_matrix, legendre
from ..curve import tamed_legendre
from ..errors import EstimationError, FitWarning
from ..parallel import progress
from .additive import AdditiveModel

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["Envelope"]

INFEASIBLE = (
    "The envelope is infeasible: no series meets every condition. Raise bound or level, or drop "
    "increasing=True. With a shadow, this is also evidence against its exclusion."
)
UNBOUNDED = "The envelope is unbounded. Pass a bound, or fit with a lower degree."


@dataclass(frozen=True, eq=False)
class Envelope:
    """What :meth:`hte.Result.envelope` returns: ``lower`` and ``upper`` along ``grid``."""

    outcome: str
    grid: Array
    lower: Array
    upper: Array
    increasing: bool
    _discrete: bool = False

    @property
    def table(self) -> pd.DataFrame:
        """The columns ``lower`` and ``upper``, indexed by y0."""
        columns = {"lower": self.lower, "upper": self.upper}
        return pd.DataFrame(columns, index=pd.Index(self.grid, name="y0"))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The envelope as a band."""
        from ..plots import Along, band

        label = "envelope" + ", y1 rising in y0" * self.increasing
        along = Along(self.grid, self.outcome, self._discrete)
        return band(along, self.lower, self.upper, label, ax, self.increasing)

    def __repr__(self) -> str:
        return self.table.to_string(float_format="{:.4g}".format)


def _root(matrix: Array) -> Array:
    """R such that R'R is the matrix, without the rows that are rounding error."""
    values, vectors = scipy.linalg.eigh(matrix)
    keep = values > 1e-12 * values.max()
    return (vectors[:, keep] * np.sqrt(np.abs(values[keep]))).T


def _constraints(
    model: AdditiveModel, degree: int, bound: float, level: float, increasing: bool
) -> tuple[Any, Array, list[Any]]:
    """The variable, the matrix that turns it into the coefficients, and its constraints.

    The covariates' coefficients are turned so that the fit and the norm are both diagonal in
    them. That makes the problem sparse, and quick however many covariates there are.
    """
    import cvxpy as cp

    m, k, given = model.moments, model.moments.included, model.penalty(degree)
    penalty = np.pad(given, (0, degree + k - len(given)))
    in_x = penalty[degree:, degree:]
    seen, turn = scipy.linalg.eigh(m.gram[:k, :k], m.gram[:k, :k] + in_x + 1e-13 * np.eye(k))
    fit = _root(m.gram) / np.sqrt(model.noise)
    rest = fit @ np.column_stack([m.first_stage[:, :degree], -model.mean_y1])
    keep = seen > 1e-12
    axes = fit[:, :k] @ turn[:, keep] / np.sqrt(seen[keep] / model.noise)  # orthonormal
    beyond = np.linalg.qr(rest - axes @ (axes.T @ rest), mode="r")

    theta = cp.Variable(degree + k)
    in_y0, turned = theta[:degree], theta[degree:]
    affine = cp.hstack([in_y0, np.ones(1)])
    along = axes.T @ rest @ affine + cp.multiply(np.sqrt(seen[keep] / model.noise), turned[keep])
    tolerance = np.sqrt(chdtri(len(fit), 1 - level) / model.information)
    constraints = [cp.norm(cp.hstack([along, beyond @ affine])) <= tolerance]
    if len(spread := _root(m.within[:degree, :degree])):
        constraints.append(cp.norm(spread @ in_y0) <= np.sqrt(model.noise))
    if np.isfinite(bound):  # divided through, since a huge right side defeats the solver
        sizes = np.sqrt(np.abs((turn * (in_x @ turn)).sum(axis=0)) / bound)
        series = _root(penalty[:degree, :degree]) / np.sqrt(bound) @ in_y0
        constraints.append(cp.norm(cp.hstack([series, cp.multiply(sizes, turned)])) <= 1)
    if increasing:
        own = np.unique(model.data.y0) if model.data.study.limits.discrete else None
        if own is None:
            rises = legendre(np.linspace(-1, 1, 101), degree) @ derivative_matrix(degree)
        else:
            rises = np.diff(tamed_legendre(own, degree), axis=0)
        constraints.append(rises[:, 1:] @ in_y0 >= 0)
    return theta, scipy.linalg.block_diag(np.eye(degree), turn), constraints


def extremes(
    model: AdditiveModel, grid: Array, degree: int, bound: float, level: float, increasing: bool
) -> Envelope:
    """Two convex problems at each y0, because the curve is linear in the coefficients."""
    import cvxpy as cp

    data = model.data
    theta, turn, constraints = _constraints(model, degree, bound, level, increasing)
    series = model.series(turn, degree)
    to_curve = tamed_legendre(data.box.to_unit(grid), len(series) - 1) @ series

    direction = cp.Parameter(len(turn))
    problem = cp.Problem(cp.Minimize(direction @ theta), constraints)
    ends, rough = np.empty((2, len(grid))), 0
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
        message = f"cvxpy solved {rough} of the envelope's {ends.size} problems only roughly."
        warnings.warn(message, FitWarning, stacklevel=3)
    lower, upper = data.study.limits.clip(data.centre + data.scale * ends) - grid
    return Envelope(data.study.outcome, grid, lower, upper, increasing, data.study.limits.discrete)
