"""The ATE and the curve at each slope the data allow (:doc:`/book/regression`)."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hte.arrays import NEGLIGIBLE, Array, Mask

from ..rounding import NOISE, exceeds, snap
from ..stored_result import StoredResult
from .additive import AdditiveModel
from .assumptions import at_slope, default_grid, implied_means

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["Sensitivity"]

# The slopes that every sweep includes, because each has a plain meaning, and their labels.
MEANINGS = {0.0: "y1 unrelated to y0 given x", 1.0: "constant effect given x"}


@dataclass(frozen=True, eq=False)
class Sensitivity(StoredResult):
    """The effects under each of several slopes of y1 on y0. Made by :meth:`hte.Result.sensitivity`.

    ``slopes`` holds the assumed slopes, given the covariates. ``ates`` and ``atus`` hold the ATE
    and the ATU under each slope. ``hte`` holds the curves, with a row for each slope and a column
    for each value of y0 in ``grid``. ``outcome`` is the name of the outcome column.

    The data allow a slope if it meets two conditions. Its absolute value must be at most
    ``max_slope``, since a steeper slope would make y1 vary more than it does. The means of y1 that
    the slope implies must also lie within the outcome's limits.

    ``ate_range`` is the least and greatest ATE over every coupling of y1 with y0, as in
    :meth:`hte.Result.ate_range`.
    """

    outcome: str
    slopes: Array
    ates: Array
    atus: Array
    grid: Array
    hte: Array
    max_slope: float
    ate_range: tuple[float, float]
    _within_limits: Mask | bool = True
    _discrete: bool = False

    @property
    def table(self) -> pd.DataFrame:
        """A table with a row for each slope.

        The columns are the ``ate``, the ``atu``, whether the slope is ``allowed`` by the data, and
        the ``meaning`` of the slopes 0 and 1.
        """
        columns = {
            "ate": self.ates,
            "atu": self.atus,
            "allowed": ~exceeds(np.abs(self.slopes), self.max_slope) & self._within_limits,
            "meaning": [MEANINGS.get(slope, "") for slope in self.slopes],
        }
        return pd.DataFrame(columns, index=pd.Index(self.slopes, name="slope"))

    @property
    def curves(self) -> pd.DataFrame:
        """HTE(y0), indexed by y0, with a column for each slope."""
        index = pd.Index(self.grid, name="y0")
        columns = pd.Index(self.slopes, name="slope")
        return pd.DataFrame(self.hte.T, index=index, columns=columns)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Plot the ATE against the slope, with ``ate_range`` drawn behind it."""
        from ..plots import ate_by_slope

        return ate_by_slope(self.slopes, self.ates, self.ate_range, self._marks(), self.outcome, ax)

    def plot_curves(self, ax: "Axes | None" = None) -> "Axes":
        """Plot the curves at slopes 0 and 1, with a band that spans the allowed slopes' curves."""
        from ..plots import Along, curves_by_slope

        allowed = self.table.allowed.to_numpy()
        along = Along(self.grid, self.outcome, self._discrete)
        return curves_by_slope(along, self.hte, allowed, self._marks(), ax)

    def _marks(self) -> dict[int, str]:
        """The position and label of each slope that has a meaning."""
        return {
            k: f"slope {row.Index:g}: {row.meaning}{'' if row.allowed else ' (ruled out)'}"
            for k, row in enumerate(self.table.itertuples())
            if row.meaning
        }

    def __repr__(self) -> str:
        return self.table.to_string(float_format="{:.4g}".format)

    def _repr_html_(self) -> str:
        return self.table.to_html(float_format="{:.4g}".format)


def sweep(
    model: AdditiveModel, slopes: Array | None, grid: Array, ate_range: tuple[float, float]
) -> Sensitivity:
    """Return the fits at these ``slopes``, and at the slopes 0 and 1.

    If ``slopes`` is None, nine slopes are used that span those the data allow. Only two fits are
    needed, because every estimate f is linear in the slope s: f(s) = f(0) + s (f(1) - f(0)).
    """
    weighted = model.weighted
    study = model.weighted.study
    fits = at_slope(model, 0.0), at_slope(model, 1.0)
    checked_y0 = np.union1d(grid, default_grid(study, weighted.inverse_probability_weights))
    means_at_0, means_at_1 = (implied_means(study, fit, checked_y0) for fit in fits)
    if slopes is None:
        slopes = _allowed_slopes(model, means_at_0, means_at_1)
    slopes = np.union1d(slopes, list(MEANINGS))

    means = means_at_0 + np.outer(slopes, means_at_1 - means_at_0)
    within_limits = study.limits.hold(means, weighted.y1_sd).min(axis=1)
    at_0, at_1 = (np.array([fit.ate, fit.atu, *(fit.y1_curve(grid) - grid)]) for fit in fits)
    figures = at_0 + np.outer(slopes, at_1 - at_0)
    return Sensitivity(
        outcome=study.outcome,
        slopes=slopes,
        ates=figures[:, 0],
        atus=figures[:, 1],
        grid=grid,
        hte=figures[:, 2:],
        max_slope=model.max_slope,
        ate_range=ate_range,
        _within_limits=within_limits,
        _discrete=study.limits.discrete,
    )


def _allowed_slopes(model: AdditiveModel, means_at_0: Array, means_at_1: Array) -> Array:
    """Return nine evenly spaced slopes that span those the data allow.

    ``means_at_0`` and ``means_at_1`` (k,) are the means of y1 implied by the slopes 0 and 1. An
    allowed slope is at most ``max_slope`` in size, and keeps all k means within the outcome's
    limits. If no slope meets both conditions, the nine run from -``max_slope`` to ``max_slope``.
    """
    limits = model.weighted.study.limits
    most = model.max_slope
    rise = means_at_1 - means_at_0
    rise[rise == 0] = np.finfo(float).eps * model.weighted.y1_sd
    meets_limit = np.subtract.outer([limits.low, limits.high], means_at_0) / rise  # (2, k)
    low = max(meets_limit.min(axis=0).max(), -most)
    high = min(meets_limit.max(axis=0).min(), most)
    if low > high + NOISE:
        low, high = -most, most
    slopes = (low + high) / 2 + (high - low) / 2 * np.linspace(-1, 1, 9)
    # Slopes that differ from 0, from 1 or from each other only by rounding would be extra rows.
    return snap(slopes, [*MEANINGS, slopes[0]], NOISE / NEGLIGIBLE)
