"""Bootstrap intervals for a result of :func:`hte.fit` (:doc:`/book/tuning`).

Each draw refits the balancing weights, the selection model and the curve, including any automatic
tuning. Learned models are not refitted: each row keeps its predictions.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hte.arrays import Array, Codes
from hte.errors import EstimationError, InputError, check_number

from ..data.checked import LARGE_STRATUM, Data, arm_counts, has_both_arms
from ..gains.ate_range import AteRange, to_atu
from ..stored_result import StoredResult
from ..weighting import wald
from ..weighting.propensity import ArmWeights
from ..weighting.variance import PrimaryUnits
from .additive import AdditiveModel
from .assumptions import NORM_BOUND, CurveFit, fit_curve
from .options import Options
from .weighted import WeightedStudy

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["Bootstrap"]

EFFECTS = ["ate", "att", "atu"]
# The columns of the array that ``statistics`` returns. The curve runs from CURVE to the end.
ATE, ATT, ATU, RANGE, CURVE = range(5)


def resample(psus: PrimaryUnits, rng: np.random.Generator) -> Codes:
    """Return the row numbers of one bootstrap draw, in increasing order.

    Primary sampling units (PSUs) are drawn whole. If a stratum is left with only one arm, its rows
    are dropped from the draw.
    """
    if psus.are_rows:
        arms = np.flatnonzero(psus.first_arm), np.flatnonzero(~psus.first_arm)
        drawn = [arm[rng.integers(len(arm), size=len(arm))] for arm in arms if len(arm)]
        return np.sort(np.concatenate(drawn))
    copies = _bootknife(_cells(psus), rng)
    rows = np.repeat(np.arange(len(psus.codes)), copies[psus.codes])
    if psus.sampling.strata is None:
        return rows
    strata = psus.strata[rows]
    return rows[has_both_arms(strata, psus.first_arm[rows])[strata]]


def _cells(psus: PrimaryUnits) -> Codes:
    """Return the cell within which each PSU is resampled: (PSUs,).

    Each arm of a small stratum is a cell of its own, provided that none of the stratum's PSUs has
    rows in more than one arm or stratum. Data without strata count as one small stratum. All other
    PSUs share cell 0.
    """
    row_cells = 2 * psus.strata + psus.first_arm
    cells = np.zeros(psus.count, dtype=np.intp)
    cells[psus.codes] = row_cells  # that of any one of its rows
    straddles = psus.totals(1.0 * (cells[psus.codes] != row_cells)) > 0  # (PSUs,)
    drawn_apart = np.bincount(psus.strata, straddles[psus.codes]) == 0  # (strata,)
    if psus.sampling.strata is not None:
        drawn_apart &= (
            arm_counts(psus.strata, psus.first_arm, psus.codes).min(axis=1) < LARGE_STRATUM
        )
    return np.where(drawn_apart[cells // 2], cells + 1, 0)


def _bootknife(cells: Codes, rng: np.random.Generator) -> Codes:
    """Return how many times each PSU is drawn: (PSUs,).

    In a cell of n PSUs, one is left out at random, and n are drawn with replacement from the other
    n - 1. The mean of the draw then has the right variance. Drawing from all n PSUs would make that
    variance too small by the share 1 / n.
    """
    sizes = np.bincount(cells)
    left_out = rng.integers(np.maximum(sizes, 1))[cells]  # a position within the cell
    size = sizes[cells]
    steps_past_left_out = 1 + rng.integers(np.maximum(size - 1, 1))
    position = (left_out + steps_past_left_out) % size
    by_cell = np.argsort(cells, kind="stable")
    cell_start = np.cumsum(sizes)[cells] - size
    return np.bincount(by_cell[cell_start + position], minlength=len(cells))


def statistics(
    model: AdditiveModel,
    fit: CurveFit | None,
    ends: tuple[float, float],
    grid: Array,
    cautious: bool = False,
) -> Array:
    """The least and greatest (2, 4 + grid) of the three effects, the ATE's range and the curve.

    ``ends`` is the ATE's range. Given a ``fit`` under an assumption, only that has two ends.
    ``cautious`` is as in :func:`hte.ranges.effect_ranges`.
    """
    if fit is None:
        ate = np.array(ends)
        atu = to_atu(model.weighted.selection, ate)
        curve = model.envelope(grid, cautious)
    else:
        ate, atu = np.full(2, fit.ate), np.full(2, fit.atu)
        curve = np.tile(fit.y1_curve(grid) - grid, (2, 1))
    return np.column_stack([ate, np.full(2, model.weighted.att), atu, ends, curve])


def redraw(
    study: Data,
    options: Options,
    arms: ArmWeights,
    ate_range: AteRange,
    grid: Array,
    rng: np.random.Generator,
) -> tuple[float, Array | str]:
    """Draw one resample and refit it, keeping the learned models' predictions.

    Returns the draw's ATT, and the array from :func:`statistics`. If the selection model or the
    curve cannot be fitted, the error's message takes the place of the array.
    """
    psus = arms.psus
    rows = resample(psus, rng)
    # How many times each PSU was drawn, which is how many times any one of its rows was drawn.
    copies = np.empty(psus.count)
    copies[psus.codes] = np.bincount(rows, minlength=len(psus.codes))
    study = study.take(rows)
    if not (len(study.y1) and len(study.y0)):
        raise EstimationError("The draw has no treated units, or no controls.")
    arms = arms.refit(rows)
    try:
        model = AdditiveModel(WeightedStudy(study, options, arms))
        fit = fit_curve(model) if options.picks_curve else None
        ends = ate_range.ends(copies - 1)
        return model.weighted.att, statistics(model, fit, ends, grid, cautious=True)
    except (InputError, EstimationError) as error:
        # The user's data passed these checks, so even an InputError means only a failed draw.
        return wald.overall(study, arms).ratio.item(), str(error)


@dataclass(frozen=True, eq=False)
class Bootstrap(StoredResult):
    """Bootstrap intervals for the effects and the curve. Made by :meth:`hte.Result.bootstrap`.

    If the fit's ``assumption`` is None, the intervals for the ATE, the ATU and the curve cover
    every coupling of y1 and y0. Each runs from a low percentile of the draws' least value to a high
    percentile of their greatest. Otherwise they measure sampling error alone, and are valid only if
    that assumption is true.

    A draw fails if the model cannot be fitted to the resampled data. ``failures`` holds the error
    message of each failed draw. The ATT needs neither the logit of treatment nor the curve, so its
    interval also uses the draws in which only those failed.

    ``outcome`` is the name of the outcome column, and ``grid`` holds the values of y0 at which
    :meth:`band` reports the curve.
    """

    outcome: str
    assumption: str | None
    grid: Array
    failures: tuple[str, ...]
    _point: Array  # the fit's own statistics
    _draws: Array  # the statistics in each successful draw
    _atts: Array  # the ATT in every draw that has one
    _discrete: bool
    _open_ends: Array  # what is added to the ends of an interval that covers the ATE's range
    _envelope: Array | None  # under the norm bound, the edges of the curves that fit as well

    @property
    def failed(self) -> int:
        """The number of draws in which the model could not be fitted."""
        return len(self.failures)

    @property
    def draws(self) -> pd.DataFrame:
        """The effects and the ends of the ATE's range, in each successful draw.

        With no assumption, the ATE and the ATU are NaN.
        """
        low, high = self._draws[:, :, RANGE].T
        draws = pd.DataFrame(self._draws[:, 0, :RANGE], columns=EFFECTS)
        if self.assumption is None:
            draws[["ate", "atu"]] = np.nan
        return draws.assign(range_low=low, range_high=high)

    @property
    def att_draws(self) -> Array:
        """The ATT in each draw, including the draws in which only the logit or the curve failed."""
        return self._atts.copy()

    def _percentiles(self, level: float) -> Array:
        tails = (1 + np.array([-1, 1]) * check_number("level", level, 0, 1)) / 2
        ends = np.array(
            [np.quantile(self._draws[:, k], tails[k], axis=0, method="weibull") for k in (0, 1)]
        )
        ends[:, [RANGE] if self.assumption else [ATE, ATU, RANGE]] += self._open_ends[:, None]
        ends[:, ATT] = np.quantile(self.att_draws, tails, method="weibull")
        return ends

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Return percentile intervals, as ``lower`` and ``upper``, for "ate", "att" and "atu"."""
        lower, upper = self._percentiles(level)[:, : len(EFFECTS)]
        return pd.DataFrame({"lower": lower, "upper": upper}, index=EFFECTS)

    def range_interval(self, level: float = 0.95) -> tuple[float, float]:
        """Return a confidence interval for the whole of :meth:`hte.Result.ate_range`.

        The ATE lies in that range, so the interval is also a confidence interval for the ATE. It
        does not depend on the fit's ``assumption``.
        """
        lower, upper = self._percentiles(level)
        return float(lower[RANGE]), float(upper[RANGE])

    def band(self, level: float = 0.95, uniform: bool = False) -> pd.DataFrame:
        """Return the curve's confidence band, ``lower`` and ``upper``, by y0.

        Before them comes the curve's ``estimate`` or, with no assumption, the envelope from ``low``
        to ``high``. By default the band is pointwise: it has coverage ``level`` at each y0
        separately. A ``uniform`` band has that coverage at all the values of y0 at once.
        """
        point, draws = self._point[:, CURVE:], self._draws[:, :, CURVE:]
        lower, upper = self._percentiles(level)[:, CURVE:]
        if uniform:  # the sup-t band, widened where needed to contain the pointwise band
            # The envelope's draws lie outside it on purpose, so they have their own centre.
            centre = point if self.assumption else draws.mean(axis=0)
            errors = draws - centre  # (draws, 2, grid)
            sd = np.maximum(np.sqrt((errors**2).mean(axis=0)), np.finfo(float).tiny)
            largest_t = np.abs(errors / sd).max(axis=(1, 2))
            critical = np.quantile(largest_t, level, method="weibull")
            lower = np.minimum(lower, centre[0] - critical * sd[0])
            upper = np.maximum(upper, centre[1] + critical * sd[1])
        columns = {"estimate": point[0]} if self.assumption else {"low": point[0], "high": point[1]}
        columns |= {"lower": lower, "upper": upper}
        table = pd.DataFrame(columns, index=pd.Index(self.grid, name="y0"))
        many = self.assumption == NORM_BOUND
        return table.rename_axis(columns="one of many curves: see envelope()" if many else None)

    def plot(self, ax: "Axes | None" = None, level: float = 0.95) -> "Axes":
        """Plot the pointwise and uniform bands, and return the axes.

        They surround the curve or, with no assumption, the envelope's edges. Under the norm bound,
        the plot also shows how far apart the curves that fit equally well can be.
        """
        from hte.plots import Along, band

        from ..plots import add_edges, add_estimate

        along = Along(self.grid, self.outcome, self._discrete)
        ax = along.axes(ax)
        for kind in ("uniform", "pointwise"):
            lower, upper = self.band(level, kind == "uniform")[["lower", "upper"]].to_numpy().T
            band(along, lower, upper, f"{100 * level:g}% {kind} band", ax, kind != "uniform")
        if self.assumption is None:
            return add_edges(along, self._point[:, CURVE:], "envelope", ax)
        add_estimate(along, self._point[0, CURVE:], self.assumption, ax)
        if self._envelope is not None:
            add_edges(along, self._envelope, "curves that fit equally well", ax)
        return ax

    def __repr__(self) -> str:
        basis = f"rest on {self.assumption}" if self.assumption else "cover every coupling"
        return (
            f"95% intervals from {len(self._draws)} draws ({self.failed} more failed), and "
            f"{len(self.att_draws)} for the att; ate and atu {basis}\n"
            + "Other curves fit as well: see envelope().\n" * (self.assumption == NORM_BOUND)
            + self.conf_int().to_string(float_format="{:.4g}".format)
        )
