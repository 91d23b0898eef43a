"""The ATE and the curve at each slope the data allow (:doc:`/book/range`)."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..arrays import Array, Mask
from ..rounding import exceeds, snap, snap_to_zero, typical_spread
from .additive import AdditiveModel
from .assumptions import at_slope
from .grid import default_grid, implied_means

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["Sensitivity"]

NORM_BOUND = "the norm bound"
MEANINGS = {0.0: "y1 unrelated to y0 given x", 1.0: "constant effect given x"}


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """What :meth:`hte.Result.sensitivity` returns.

    ``ates``, ``atus`` and the rows of ``hte`` (along ``grid``) go with the ``slopes``. The data
    allow slopes up to ``max_slope`` in size, if they keep y1 within the outcome's limits, and
    ATEs within ``ate_range``.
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
        """Each slope's ``ate`` and ``atu``, whether it is ``allowed``, and its ``meaning``."""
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
        index, columns = pd.Index(self.grid, name="y0"), pd.Index(self.slopes, name="slope")
        return pd.DataFrame(self.hte.T, index=index, columns=columns)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The ATE against the slope, over the range for any coupling."""
        from ..plots import ate_by_slope

        return ate_by_slope(self.slopes, self.ates, self.ate_range, self._marks(), self.outcome, ax)

    def plot_curves(self, ax: "Axes | None" = None) -> "Axes":
        """The curves at slopes 0 and 1, over the span of the curves at all allowed slopes."""
        from ..plots import Along, curves_by_slope

        allowed = self.table.allowed.to_numpy()
        along = Along(self.grid, self.outcome, self._discrete)
        return curves_by_slope(along, self.hte, allowed, self._marks(), ax)

    def _marks(self) -> dict[int, str]:
        """The position and label of each slope that has a meaning."""
        return {
            k: f"slope {row.Index:g}: {row.meaning}{' (ruled out)' * (not row.allowed)}"
            for k, row in enumerate(self.table.itertuples())
            if row.meaning
        }

    def __repr__(self) -> str:
        return self.table.to_string(float_format="{:.4g}".format)

    def _repr_html_(self) -> str:
        return self.table.to_html(float_format="{:.4g}".format)


def rivals(model: AdditiveModel, grid: Array) -> Array:
    """Five curves that fit equally well, from the least slope allowed to the greatest."""
    found = sweep(model, None, grid, (np.nan, np.nan))
    allowed = found.table.allowed.to_numpy()
    curves = found.hte[allowed] if allowed.any() else found.hte
    return snap_to_zero(np.linspace(curves[0], curves[-1], 5), typical_spread(model.data.study.y))


def sweep(
    model: AdditiveModel, slopes: Array | None, grid: Array, ate_range: tuple[float, float]
) -> Sensitivity:
    """Everything is linear in the slope, so the fits at 0 and 1 give all the others."""
    data, fits = model.data, [at_slope(model, slope) for slope in MEANINGS]
    limits, checked = data.study.limits, np.union1d(grid, default_grid(data.study, data.whole))
    zero, one = (implied_means(data.study, fit, checked) for fit in fits)
    if slopes is None:
        rise = np.where(one == zero, np.finfo(float).eps * data.scale, one - zero)
        ends = np.sort(np.subtract.outer([limits.low, limits.high], zero) / rise, axis=0)
        low, high = max(ends[0].max(), -model.max_slope), min(ends[1].min(), model.max_slope)
        low, high = (low, high) if low <= high else (-model.max_slope, model.max_slope)
        slopes = (low + high) / 2 + (high - low) / 2 * np.linspace(-1, 1, 9)
        slopes = snap(slopes, list(MEANINGS), 1e3)
    slopes = np.union1d(slopes, list(MEANINGS))
    within = limits.hold(zero + np.outer(slopes, one - zero), data.scale).min(axis=1)
    zero, one = (np.array([fit.ate, fit.atu, *(fit.mean_y1(grid) - grid)]) for fit in fits)
    rows = zero + np.outer(slopes, one - zero)
    return Sensitivity(
        data.study.outcome,
        slopes,
        rows[:, 0],
        rows[:, 1],
        grid,
        rows[:, 2:],
        model.max_slope,
        ate_range,
        within,
        limits.discrete,
    )
