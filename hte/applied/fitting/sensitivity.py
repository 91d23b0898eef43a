"""The ATE and the curve at each slope the data allow (:doc:`/book/regression`)."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hte.arrays import NEGLIGIBLE, Array, Mask

from ..public import Public
from ..rounding import NOISE, exceeds, snap, snap_to_zero
from .additive import AdditiveModel
from .assumptions import at_slope, default_grid, implied_means

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["Sensitivity"]

NORM_BOUND = "the norm bound"
MEANINGS = {0.0: "y1 unrelated to y0 given x", 1.0: "constant effect given x"}


@dataclass(frozen=True, eq=False)
class Sensitivity(metaclass=Public):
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
        index = pd.Index(self.grid, name="y0")
        columns = pd.Index(self.slopes, name="slope")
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
            k: f"slope {row.Index:g}: {row.meaning}{'' if row.allowed else ' (ruled out)'}"
            for k, row in enumerate(self.table.itertuples())
            if row.meaning
        }

    def __repr__(self) -> str:
        return self.table.to_string(float_format="{:.4g}".format)

    def _repr_html_(self) -> str:
        return self.table.to_html(float_format="{:.4g}".format)


def equivalent_curves(model: AdditiveModel, grid: Array) -> Array:
    """Five curves (5, grid) that fit equally well, from the least slope allowed to the greatest.

    If the outcome's limits allow no slope, they span all that were tried.
    """
    found = sweep(model, None, grid, (np.nan, np.nan))
    allowed = found.table.allowed.to_numpy()
    curves = found.hte[allowed] if allowed.any() else found.hte
    return snap_to_zero(np.linspace(curves[0], curves[-1], 5), model.weighted.y1_sd)


def sweep(
    model: AdditiveModel, slopes: Array | None, grid: Array, ate_range: tuple[float, float]
) -> Sensitivity:
    """The fits at 0, 1 and these ``slopes``, or else at nine that span those allowed.

    Every figure f is linear in the slope s, so f(s) = f(0) + s (f(1) - f(0)).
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
    """Nine evenly spaced slopes, none above ``max_slope`` in size.

    If any such slope keeps all these means of y1 (k,) within the outcome's limits, they all do.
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
