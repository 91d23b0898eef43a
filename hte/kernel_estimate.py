"""What :func:`hte.estimate` returns."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from .arrays import Array, Mask
from .basis import Box, legendre
from .curve import Curve
from .envelope import Envelope
from .errors import check_integer
from .inputs import check_y0, within_reach
from .parallel import MAX_TIMES, repeat, report_failures
from .ranges import effect_ranges
from .reference import Reference, distinct_quantiles, erasing_error
from .steps import TERMS, four_steps
from .stored import FORMAT, Record, Stored, stored_format
from .summary import Summary, number, span, summarise

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["KernelEstimate"]


def coefficient_table(values: Array) -> pd.DataFrame:
    """The logit's coefficients and their standard errors (4, 2), with their names."""
    return pd.DataFrame(values, ["intercept", *TERMS], ["coefficient", "std_error"])


@dataclass(frozen=True, eq=False, repr=False)
class KernelEstimate(Stored):
    """What one sample identifies, and the paper's estimate. Made by :func:`hte.estimate`.

    :attr:`att`, :meth:`ate_range` and :meth:`envelope` rest on the reference, the logit and weak
    ignorability. ``ate`` and :meth:`curve` are the paper's estimates of E[y1 - y0] and of HTE(y0),
    which also rest on its norm bound. ``bound`` is the paper's B. All are in the user's units.

    ``mechanism`` is a table of the logit of treatment. It has a row for each of the intercept, x,
    y0 and y0^2, with its ``coefficient`` and that coefficient's ``std_error``.

    The result holds a copy of the data, so treat a pickle of it as you would the data.
    """

    ate: float
    bound: float
    mechanism: pd.DataFrame
    _y1_curve: Curve
    _columns: tuple[Array, Mask, Array]  # x, z and y
    _odds: Array  # the controls'
    _reference: Reference
    _options: dict[str, Any]  # of four_steps

    @property
    def att(self) -> float:
        """The average effect on the treated, (E[y] - E[y0]) / P(z = 1).

        It needs only the reference's mean. :meth:`summary` gives its interval.
        """
        _, treated, y = self._columns
        return float((y.mean() - self._reference.mean) / treated.mean())

    def ate_range(self) -> tuple[float, float]:
        """The least and greatest ATE, over every way of pairing y1 with y0.

        Both ends are estimates. :meth:`bootstrap` gives an interval that holds the true ATE.
        """
        low, high = self._ranges([])[:, 0]
        return float(low), float(high)

    def envelope(self, y0: ArrayLike | None = None) -> Envelope:
        """The least and greatest HTE(y0) at each ``y0``, over every way of pairing y1 with y0.

        By default it spans the central 90% of p(y0). Its edges are estimates, and :meth:`bootstrap`
        gives intervals. It takes E[y1 | y0] to be near a polynomial of the estimate's ``degree``.
        """
        grid = np.unique(self._grid(y0, np.linspace(0.05, 0.95, 31)))
        lower, upper = self._ranges(grid)[:, 1:]
        return Envelope("outcome", grid, lower, upper)

    def curve(self, y0: ArrayLike) -> Array:
        """The paper's estimate of HTE(y0) at each ``y0``. Warns beyond the controls' range."""
        points = check_y0(y0, self._support, stacklevel=3)
        return self._y1_curve(points) - points

    def summary(self) -> Summary:
        """A short report: what the data identify, and then the paper's estimate."""
        _, treated, _ = self._columns
        return summarise(
            {
                "Identified, if the reference is right": [
                    ("ATT", number(self.att)),
                    ("95% interval", span(*self._att_interval())),
                    (erasing_error(self.att, treated.mean()),),
                ],
                "Resting also on weak ignorability and the logit": [
                    ("ATE range, over every coupling", span(*self.ate_range())),
                    ("Both ends are estimates. For a 95% interval, call bootstrap().",),
                ],
                f"One answer, resting also on the norm bound (B = {self.bound:g})": [
                    ("The paper's estimate of the ATE", number(self.ate)),
                    (
                        "No data can check the norm bound, which also picks curve(). The estimate "
                        "has noise of its own, and can fall outside the estimated range.",
                    ),
                ],
            }
        )

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the envelope, and the paper's curve over it, across the central 90% of p(y0)."""
        envelope = self.envelope()
        ax = envelope.plot(ax)
        ax.plot(envelope.grid, self.curve(envelope.grid), label="the paper's estimate")
        ax.legend()
        return ax

    def bootstrap(
        self,
        draws: int = 500,
        seed: int = 0,
        n_jobs: int | None = 1,
        *,
        y0: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """95% intervals for the true ATE and the true curve, whatever the pairing of y1 with y0.

        Each of the ``draws`` resamples the units, and the reference too if it is a sample, and
        repeats the whole fit. Draws that have no solution are counted in a warning.

        Returns a row for the ATE, and one for the curve at each ``y0``. By default those are the
        reference's 10th, 30th, 50th, 70th and 90th percentiles. After ``y0``, the columns are:

        - ``estimate`` and ``std_error``: the paper's estimate, and its noise. Every draw shares the
          norm bound's bias, so these two make no interval for the truth.
        - ``low`` and ``high``: the range, as in :meth:`ate_range` and :meth:`envelope`.
        - ``lower`` and ``upper``: **the interval to report.** It runs from the 2.5th percentile of
          the draws' low ends to the 97.5th percentile of their high ends. Those are the
          ``cautious`` ends of :func:`hte.ranges.effect_ranges`.
        """
        points = self._grid(y0, np.linspace(0.1, 0.9, 5))
        results, failures = repeat(
            partial(self._redraw, points),
            check_integer("draws", draws, 20, MAX_TIMES),
            seed,
            n_jobs,
        )
        report_failures(failures, len(results), "bootstrap draws")
        estimates, lows, highs = np.swapaxes(results, 0, 1)
        estimate, low, high = self._figures(points)
        return pd.DataFrame(
            {
                "y0": np.append(np.nan, points),
                "estimate": estimate,
                "std_error": np.std(estimates, axis=0, ddof=1),
                "low": low,
                "high": high,
                "lower": np.minimum(np.quantile(lows, 0.025, axis=0, method="weibull"), low),
                "upper": np.maximum(np.quantile(highs, 0.975, axis=0, method="weibull"), high),
            },
            index=["ate", *["curve"] * len(points)],
        )

    def _att_interval(self) -> Array:
        """The ATT's 95% interval (2,), by the delta method.

        If the reference is a sample of m, the variance has a second term::

            variance = (Var(y - ATT z) / N + Var(y0) / m) / P(z = 1)^2
        """
        _, treated, y = self._columns
        sizes, variances = [len(y)], [float(np.var(y - self.att * treated))]
        if self._reference.is_sample:
            sizes.append(len(self._reference.values))
            variances.append(self._reference.variance)
        freedom = np.subtract(sizes, 1)
        std_error = np.sqrt(np.sum(variances / freedom)) / treated.mean()
        return self.att + stdtrit(freedom.min(), [0.025, 0.975]) * std_error

    def _ranges(self, y0: ArrayLike, cautious: bool = False) -> Array:
        """:func:`hte.ranges.effect_ranges` (2, 1 + m), with a polynomial in x as regressors."""
        x, treated, y = self._columns
        x, degree = within_reach(x, treated), self._options["degree"]
        # A polynomial runs wild beyond the treated, so x is held within their central 99.6%.
        distinct = np.unique(x[treated])
        box = Box(*np.quantile(distinct, [0.002, 0.998]))
        h0, h1 = (legendre(np.clip(box.to_unit(x[k]), -1, 1), degree) for k in (~treated, treated))
        outcomes = y[~treated], y[treated]
        return effect_ranges(h0, h1, self._odds, *outcomes, y0, degree, cautious=cautious)

    def _figures(self, y0: Array, cautious: bool = False) -> Array:
        """For the ATE and then the curve, the paper's estimate and the range's ends: (3, 1 + m)."""
        estimates = np.append(self.ate, self._y1_curve(y0) - y0)
        return np.vstack([estimates, self._ranges(y0, cautious)])

    def _redraw(self, y0: Array, rng: np.random.Generator) -> Array:
        """The :meth:`_figures` in one draw of the bootstrap."""
        x, treated, y = self._columns
        rows = rng.integers(len(y), size=len(y))
        columns, reference = (x[rows], treated[rows], y[rows]), self._reference
        if reference.is_sample:
            reference = Reference.of_sample(rng.choice(reference.values, len(reference.values)))
        _, mechanism, (curve,), (ate,) = four_steps(
            *columns, reference, [self.bound], **self._options
        )
        again = replace(self, ate=ate, _y1_curve=curve, _columns=columns, _odds=mechanism.odds)
        return again._figures(y0, cautious=True)

    @property
    def _support(self) -> tuple[float, float]:
        _, treated, y = self._columns
        return y[~treated].min(), y[~treated].max()

    def _grid(self, y0: ArrayLike | None, levels: Array) -> Array:
        """The user's values of y0, or else the reference's quantiles at these ``levels``."""
        if y0 is None:
            return distinct_quantiles(self._reference.values, levels, self._reference.shares)
        return check_y0(y0, self._support, stacklevel=4).ravel()

    def __getstate__(self) -> Record:
        curve = self._y1_curve
        return {
            "format": FORMAT,
            "ate": self.ate,
            "bound": self.bound,
            "mechanism": self.mechanism.to_numpy(),
            "curve": (curve.box.low, curve.box.high, curve.knots, curve.coefficients),
            "columns": self._columns,
            "odds": self._odds,
            "reference": self._reference._asdict(),
            "options": self._options,
        }

    def __setstate__(self, record: Record) -> None:
        if stored_format(record) == 1:
            vars(self).update(_unnumbered_fields(record))
            return
        low, high, knots, coefficients = record["curve"]
        vars(self).update(
            ate=record["ate"],
            bound=record["bound"],
            mechanism=coefficient_table(record["mechanism"]),
            _y1_curve=Curve(Box(low, high), knots, coefficients),
            _columns=record["columns"],
            _odds=record["odds"],
            _reference=Reference(**record["reference"]),
            _options=record["options"],
        )

    def __repr__(self) -> str:
        return (
            f"<hte.KernelEstimate: ATT {number(self.att)} (95% from {span(*self._att_interval())})."
            f"\n The ATE's estimated range is {span(*self.ate_range())}; bootstrap() gives its "
            f"interval.\n One answer, under the paper's norm bound (B = {self.bound:g}), is ATE "
            f"{number(self.ate)}.>"
        )


def _unnumbered_fields(old: Record) -> Record:
    """The fields of an estimate that was stored before it had a format number.

    It held no odds, and its first stage was always as printed.
    """
    x, treated, y = old["_columns"]
    terms = np.column_stack([np.ones(len(y)), x, y, y**2])[~treated]
    options = old.pop("_again").keywords | {"scale_first_stage": False}
    del options["bound"]
    odds = np.exp(terms @ old["mechanism"].coefficient.to_numpy())
    return old | {"_odds": odds, "_options": options}
