"""Intervals from refitting every stage on resampled data (:doc:`/book/inference`)."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..arrays import Array
from ..data.study import Study
from ..errors import EstimationError, InputError, check_number
from .additive import AdditiveModel
from .assumptions import Estimate, estimate
from .coupling import ate_range
from .options import Options
from .weighted import WeightedStudy

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["Bootstrap"]

EFFECTS = ["ate", "att", "atu"]


def figures(fit: Estimate, ends: tuple[float, float], grid: Array) -> Array:
    """The three effects, the range's two ends, then the curve."""
    return np.concatenate([[fit.ate, fit.att, fit.atu, *ends], fit.mean_y1(grid) - grid])


def redraw(study: Study, options: Options, grid: Array, rng: np.random.Generator) -> Array:
    try:
        model = AdditiveModel(WeightedStudy(study.resample(rng), options))
        return figures(estimate(model), ate_range(model), grid)
    except InputError as error:  # The user's input was sound: it is this draw that is not.
        raise EstimationError(str(error)) from None


def _tail(level: float) -> float:
    return (1 - check_number("level", level, 0, 1)) / 2


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """What :meth:`hte.Result.bootstrap` returns.

    The intervals measure sampling error alone. Those for the ATE, the ATU and the curve hold
    only under the fit's ``assumption``. ``failures`` has the message of each failed draw.
    """

    outcome: str
    assumption: str
    grid: Array
    failures: tuple[str, ...]
    _point: Array
    _draws: Array

    @property
    def failed(self) -> int:
        """How many draws had no solution."""
        return len(self.failures)

    @property
    def draws(self) -> pd.DataFrame:
        """The effects and the ends of the ATE's range, in each successful draw."""
        return pd.DataFrame(self._draws[:, :5], columns=[*EFFECTS, "range_low", "range_high"])

    def _percentiles(self, level: float) -> Array:
        return np.quantile(self._draws, [_tail(level), 1 - _tail(level)], axis=0, method="weibull")

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Percentile intervals: ``lower`` and ``upper`` for "ate", "att" and "atu"."""
        lower, upper = self._percentiles(level)[:, :3]
        return pd.DataFrame({"lower": lower, "upper": upper}, index=EFFECTS)

    def range_interval(self, level: float = 0.95) -> tuple[float, float]:
        """An interval for the whole of :meth:`hte.Result.ate_range`, so for the ATE in it."""
        lower, upper = self._percentiles(level)
        return float(lower[3]), float(upper[4])

    def band(self, level: float = 0.95, uniform: bool = False) -> pd.DataFrame:
        """The curve's ``estimate``, ``lower`` and ``upper``, indexed by y0.

        A pointwise band covers the curve at each y0; a ``uniform`` one, at all of them at once.
        """
        point, (lower, upper) = self._point[5:], self._percentiles(level)[:, 5:]
        if uniform:
            errors = self._draws[:, 5:] - point
            sd = np.maximum(np.sqrt((errors**2).mean(axis=0)), np.finfo(float).tiny)
            critical = np.quantile(np.abs(errors / sd).max(axis=1), level, method="weibull")
            lower = np.minimum(lower, point - critical * sd)
            upper = np.maximum(upper, point + critical * sd)
        columns = {"estimate": point, "lower": lower, "upper": upper}
        return pd.DataFrame(columns, index=pd.Index(self.grid, name="y0"))

    def plot(self, ax: "Axes | None" = None, level: float = 0.95) -> "Axes":
        """The curve with both bands."""
        from ..plots import bootstrap_bands

        uniform, pointwise = (self.band(level, kind).to_numpy().T[1:] for kind in (True, False))
        return bootstrap_bands(
            self.grid, self._point[5:], uniform, pointwise, level, self.outcome, self.assumption, ax
        )

    def __repr__(self) -> str:
        return (
            f"95% intervals from {len(self._draws)} draws ({self.failed} more failed); "
            f"ate and atu rest on {self.assumption}\n"
            + self.conf_int().to_string(float_format="{:.4g}".format)
        )
