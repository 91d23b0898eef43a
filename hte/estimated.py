"""What :func:`hte.estimate` returns."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .arrays import Array, Mask
from .curve import Curve
from .errors import check_integer, check_points
from .inputs import Reference, check_y0
from .parallel import MAX_TIMES, repeat, report_failures

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["KernelEstimate"]


@dataclass(frozen=True, eq=False, repr=False)
class KernelEstimate:
    """The paper's estimate from one sample, in the user's units. Made by :func:`hte.estimate`.

    It holds a copy of the data, so treat a pickle of it as you would the data.

    ``ate`` is the average treatment effect, E[y1 - y0], and ``bound`` is the paper's B.
    ``mechanism`` is a table of the logit of treatment. It has a row for each of the intercept, x,
    y0 and y0^2, with its ``coefficient`` and that coefficient's ``std_error``.
    """

    ate: float
    bound: float
    mechanism: pd.DataFrame
    _y1_curve: Curve
    _columns: tuple[Array, Mask, Array]  # x, z and y
    _reference: Reference
    _again: Callable[..., "KernelEstimate"]  # hte.estimate, with this estimate's options

    def curve(self, y0: ArrayLike) -> Array:
        """HTE(y0) = E[y1 | y0] - y0, at each value of ``y0``. Warns beyond the controls' range."""
        _, treated, y = self._columns
        points = check_y0(y0, (y[~treated].min(), y[~treated].max()), stacklevel=3)
        return self._y1_curve(points) - points

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the curve over the central 90% of p(y0)."""
        from .plots import labelled_axes

        grid = np.quantile(self._reference.values, np.linspace(0.05, 0.95, 91))
        ax = labelled_axes(ax, "outcome if untreated, $y_0$", "HTE($y_0$), under the norm bound")
        ax.plot(grid, self.curve(grid))
        return ax

    def bootstrap(
        self,
        draws: int = 500,
        seed: int = 0,
        n_jobs: int = 1,
        *,
        y0: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """95% intervals for the ATE and the curve. **They measure noise, not the bound's bias.**

        Each of the ``draws`` resamples the units, and the reference too if it is a sample, and
        repeats the whole fit. Every draw uses the same norm bound, so every draw shares its bias.
        An interval therefore aims at the estimator's own mean, and may seldom hold the truth.
        :doc:`/book/own-world` shows both. Draws that have no solution are counted in a warning.

        Returns a row for the ATE, and one for the curve at each ``y0``. By default those are the
        reference's 10th, 30th, 50th, 70th and 90th percentiles. The columns are ``y0``, the
        ``estimate``, its ``std_error``, and the percentile interval from ``lower`` to ``upper``.
        """
        percentiles = np.quantile(self._reference.values, np.arange(0.1, 1, 0.2), method="lower")
        points = np.unique(percentiles) if y0 is None else check_points("y0", y0).ravel()
        results, failures = repeat(
            partial(self._redraw, points),
            check_integer("draws", draws, 20, MAX_TIMES),
            seed,
            n_jobs,
        )
        report_failures(failures, len(results), "bootstrap draws")
        return pd.DataFrame(
            {
                "y0": np.append(np.nan, points),
                "estimate": np.append(self.ate, self.curve(points)),
                "std_error": np.std(results, axis=0, ddof=1),
                "lower": np.quantile(results, 0.025, axis=0),
                "upper": np.quantile(results, 0.975, axis=0),
            },
            index=["ate", *["curve"] * len(points)],
        ).rename_axis(columns="noise only")

    def _redraw(self, y0: Array, rng: np.random.Generator) -> Array:
        """One draw of the bootstrap: its ATE, and then its HTE at each ``y0``."""
        x, treated, y = self._columns
        rows = rng.integers(len(y), size=len(y))
        known, outside = self._reference, self._reference.values
        reference = rng.choice(outside, len(outside)) if known.is_sample else known
        again = self._again(x[rows], treated[rows], y[rows], reference)
        return np.append(again.ate, again._y1_curve(y0) - y0)

    def __repr__(self) -> str:
        return (
            f"<hte.KernelEstimate: ATE {self.ate:.3g}. It rests on the reference, the logit,\n "
            f"weak ignorability and the norm bound (B = {self.bound:g}).>"
        )
