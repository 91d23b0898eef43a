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

    @property
    def table(self) -> pd.DataFrame:
        """The columns ``lower`` and ``upper``, indexed by y0."""
        columns = {"lower": self.lower, "upper": self.upper}
        return pd.DataFrame(columns, index=pd.Index(self.grid, name="y0"))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The envelope as a band."""
        from ..plots import band

        label = "envelope" + ", y1 rising in y0" * self.increasing
        return band(self.grid, self.lower, self.upper, label, self.outcome, ax, self.increasing)

    def __repr__(self) -> str:
        return self.table.to_string(float_format="{:.4g}".format)


def _root(matrix: Array) -> Array:
    """R such that R'R is the matrix, without the rows that are rounding error."""
    values, vectors = scipy.linalg.eigh(matrix)
    keep = values > 1e-12 * values.max()
    return (vectors[:, keep] * np.sqrt(np.abs(values[keep]))).T


def _constraints(
    theta: Any, model: AdditiveModel, degree: int, bound: float, level: float, increasing: bool
) -> list[Any]:
    import cvxpy as cp

    m, in_y0 = model.moments, theta[:degree]
    fit = _root(m.gram) / np.sqrt(model.noise)
    tolerance = np.sqrt(chdtri(len(fit), 1 - level) / model.information)
    constraints = [cp.norm(fit @ (m.to_instruments(degree) @ theta - model.mean_y1)) <= tolerance]
    if len(spread := _root(m.within[:degree, :degree])):
        constraints.append(cp.norm(spread @ in_y0) <= np.sqrt(model.noise))
    if np.isfinite(bound):
        penalty = model.penalty(degree)
        constraints.append(cp.norm(_root(penalty) @ theta[: len(penalty)]) <= np.sqrt(bound))
    if increasing:
        derivative = legendre(np.linspace(-1, 1, 101), degree) @ derivative_matrix(degree)
        constraints.append(derivative[:, 1:] @ in_y0 >= 0)
    return constraints


def extremes(
    model: AdditiveModel, grid: Array, degree: int, bound: float, level: float, increasing: bool
) -> Envelope:
    """Two convex problems at each y0, because the curve is linear in the coefficients."""
    import cvxpy as cp

    data, size = model.data, degree + model.moments.included
    series = model.series(np.eye(size), degree)
    to_curve = tamed_legendre(data.box.to_unit(grid), len(series) - 1) @ series

    theta, direction = cp.Variable(size), cp.Parameter(size)
    constraints = _constraints(theta, model, degree, bound, level, increasing)
    problem = cp.Problem(cp.Minimize(direction @ theta), constraints)
    ends, rough = np.empty((2, len(grid))), 0
    for k, row in enumerate(to_curve):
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
    lower, upper = data.centre + data.scale * ends - grid
    return Envelope(data.study.outcome, grid, lower, upper, increasing)
