"""What :func:`hte.fit` returns."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hte.arrays import Array
from hte.envelope import Envelope
from hte.errors import (
    InputError,
    check_bound,
    check_choice,
    check_integer,
    check_number,
    check_points,
)
from hte.inputs import check_y0
from hte.parallel import MAX_TIMES, repeat, report_failures
from hte.summary import Row, Summary, number, printable, span, summarise

from ..data.checked import Data
from ..descriptive import effective_size
from ..gains.ate_range import AteRange, ate_range
from ..gains.everyone import EveryoneMarginals
from ..stored_result import StoredResult
from ..weighting.logit_test import logit_test
from ..weighting.propensity import ArmWeights, Nuisances, weigher
from ..weighting.report import (
    balance_table,
    logit_rows,
    model_rows,
    plot_propensity,
    reference_sensitivity,
)
from ..weighting.variance import std_error
from ..weighting.wald import average_effect
from . import report
from .additive import AdditiveModel
from .assumptions import NORM_BOUND, CurveFit, default_grid, implied_means
from .bootstrap import Bootstrap, redraw, statistics
from .convex import extremes
from .diagnostics import Diagnostics
from .options import DEFAULT_DEGREE, Options
from .sensitivity import Sensitivity, sweep
from .weighted import WeightedStudy

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["Result"]

# The most values that a y0= argument may hold. It stops a whole column of a large frame, passed by
# mistake, from using up time and memory.
MAX_GRID = 10_000
# The most numbers that a bootstrap or a sweep of slopes may store, which is 400 MB of floats.
MAX_FIGURES = 50_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Result(StoredResult):
    """What a study shows of HTE(y0) and the average effects, in the user's units.

    :func:`hte.fit` returns it. :attr:`att`, :meth:`ate_range` and :meth:`envelope` are always
    there. :attr:`ate`, :attr:`atu` and :meth:`curve` need a stated :attr:`assumption`, and raise an
    :class:`hte.InputError` without one. ``notes`` holds the text of the warnings that the fit gave.

    A result can be pickled. The pickle holds a copy of the columns that the fit used, so protect
    the file as you would the data.
    """

    # hte.applied.storage says how these fields are pickled.
    _study: Data
    _nuisances: Nuisances
    _options: Options
    _att: float
    _fit: CurveFit | None  # None if no assumption was stated
    _diagnostics: Diagnostics
    notes: tuple[str, ...]

    @property
    def att(self) -> float:
        """The average effect on the treated, which the data identify."""
        return self._att

    @property
    def atu(self) -> float:
        """The average effect on the untreated, under :attr:`assumption`."""
        return self._estimate.atu

    @property
    def ate(self) -> float:
        """The average effect on everyone, under :attr:`assumption`.

        It is the mean of the ATT and the ATU, weighted by the shares treated and untreated.
        """
        return self._estimate.ate

    @property
    def assumption(self) -> str | None:
        """A short name for the assumption that the ATU, the ATE and the curve depend on.

        The assumption is the norm bound, a stated slope, or the exclusion of the instruments for y0
        that were named in ``shadow=``. It is None if none was stated.
        """
        if self._fit is None:
            return None
        if shadows := [column.name for column in self._study.columns if column.shadow]:
            return f"the exclusion of {printable(', '.join(shadows))}"
        slope = self._options.slope
        return NORM_BOUND if slope is None else f"slope = {slope:g}"

    @property
    def degree(self) -> int | None:
        """The degree in y0 that was used. None under a stated slope, or no assumption."""
        return self._fit.degree if self._fit else None

    @property
    def bound(self) -> float | None:
        """The norm bound B, as stated or as chosen from the data. None if the fit used none."""
        solution = self._fit.solution if self._fit else None
        if solution is None:
            return None
        return solution.norm if self._options.bound is None else self._options.bound

    @property
    def bound_active(self) -> bool:
        """Whether a larger bound would change the fit."""
        solution = self._fit.solution if self._fit else None
        return solution is not None and solution.multiplier > 0

    @property
    def mechanism(self) -> pd.Series:
        """The coefficients of the logit of treatment, in the user's units.

        :meth:`summary` also shows their standard errors.
        """
        names, values = zip(*self._diagnostics.mechanism, strict=True)
        return pd.Series(values, index=list(names), name="coefficient")

    @property
    def odds(self) -> Array:
        """Each control's fitted odds of treatment, in the order of the rows.

        Weighted by these odds, the controls represent the treated.
        """
        return self._diagnostics.odds.copy()

    @property
    def effective_sample_size(self) -> float:
        """Kish's effective size of the controls, once they are weighted by their odds.

        It is the number of equally weighted controls that would give the same precision.
        """
        return effective_size(self._study.control_weights * self.odds)

    @property
    def shadow_strength(self) -> pd.Series | None:
        """The strength of the instruments for y0, or None if the fit had no ``shadow=``.

        ``partial_r2`` is the share of y0's variance, given the covariates, that the instruments
        explain. ``f`` is the first-stage F statistic, and the fit warns if ``f`` is below 10::

            F = R^2 / (1 - R^2) * (the weighted controls' effective size) / (the terms added)

        The effective size allows for clusters. F says nothing about how well the instruments
        predict the higher powers of y0, which a curve also needs.
        """
        found = self._diagnostics
        if found.shadow_f is None:
            return None
        return pd.Series({"partial_r2": found.shadow_r2, "f": found.shadow_f})

    @property
    def support(self) -> tuple[float, float]:
        """The least and greatest y0 observed among the controls.

        This is not the ``support=`` argument of :func:`hte.fit`, which sets :attr:`limits`.
        """
        return float(self._study.y0.min()), float(self._study.y0.max())

    @property
    def limits(self) -> tuple[float, float]:
        """The least and greatest possible outcome, as stated in ``support=`` or inferred."""
        return self._study.limits.low, self._study.limits.high

    def balance(self) -> pd.DataFrame:
        """Return a table that compares the covariates' means in the sample and in the reference.

        ``sample`` and ``reference`` are the means before balancing. ``weighted`` is the reference's
        mean after balancing. ``gap_before`` is ``reference`` less ``sample``, and ``gap_after`` is
        ``weighted`` less ``sample``. Both gaps are in the sample's standard deviations.

        The table is empty unless the reference is a trial's arm or a data frame with covariates.
        """
        return balance_table(self._arms, self._study.shared_columns)

    def logit_test(self) -> pd.Series | None:
        """Test the logit of treatment. Returns the ``statistic``, ``df`` and ``p_value``.

        The test asks whether the weighted controls match the reference in moments that were not
        used to fit the logit (:doc:`/book/mechanism`). These moments are the next power of y0, and
        the products of y0 with up to ten covariates. If the test rejects, raise ``mechanism_y0`` or
        ``mechanism_x``, or fit subgroups separately. Passing says nothing of weak ignorability.

        Returns None if the reference is a distribution or moments, and so has no rows. It also
        returns None if no moment is left to test, or if there are too few clusters for the test.
        """
        return logit_test(self._model().weighted.selection) if self._study.points is None else None

    def curve(self, y0: ArrayLike) -> Array:
        """Return HTE(y0) at these values of y0, under :attr:`assumption`.

        A value outside :attr:`support` gives a warning, because the curve is extrapolated there.
        """
        y1_curve = self._estimate.y1_curve
        points = check_y0(y0, self.support, stacklevel=3)
        return y1_curve(points) - points

    def ate_range(self) -> tuple[float, float]:
        """Return the least and greatest ATE over every coupling (joint distribution) of y1 and y0.

        The range does not depend on :attr:`assumption`. It does assume that the logit of treatment
        is right. It also assumes weak ignorability: given y0 and the covariates, treatment does not
        depend on y1. :meth:`tidy` gives a confidence interval for the range.
        """
        return self._range

    def sensitivity(
        self, slopes: ArrayLike | None = None, y0: ArrayLike | None = None
    ) -> Sensitivity:
        """Return the ATE and the curve under each of several assumed slopes of y1 on y0.

        By default, ``slopes`` is nine evenly spaced values that span the slopes the data allow. The
        slopes 0 and 1 are always added. The curves are computed at ``y0``, which has the same
        default as in :meth:`bootstrap`.

        Any instrument for y0 (``shadow=``) is treated as one more covariate.
        """
        grid = self._grid(y0)
        most = MAX_FIGURES // (len(grid) + 50)
        asked = None if slopes is None else check_points("slopes", slopes, most)
        return sweep(self._model(), asked, grid, self._range)

    def envelope(
        self,
        y0: ArrayLike | None = None,
        *,
        increasing: bool = False,
        bound: float | None = None,
        level: float = 0.95,
    ) -> Envelope:
        """Return the least and greatest HTE(y0) that the data allow, at each ``y0``.

        By default it holds for every coupling of y1 and y0, as :meth:`ate_range` does. It takes
        E[y1 | y0] to be near a polynomial of the ``degree`` passed to :func:`hte.fit`, or a cubic
        if that was ``"auto"``. Its edges are estimates: a fit with no stated assumption gives their
        interval in :meth:`bootstrap`. By default ``y0`` covers the same range as it does there.

        You can add three conditions on E[y1 | y0, x]:

        - With ``increasing``, it never falls as y0 rises, given the covariates.
        - With a ``bound``, its squared norm is at most that. The default is any number that was
          stated in the fit. An automatic bound only reduces noise, and rules out no curve.
        - If the fit had ``shadow=``, it does not depend on that instrument.

        Under any of these, E[y1 | y0, x] is also assumed to be a series in y0 plus a series in the
        covariates. The envelope then covers every such series that varies no more than y1 does,
        and fits the data within sampling error at the confidence ``level`` (:doc:`/book/range`).
        With ``degree="auto"``, its degree is the chosen one or 3, whichever is greater.

        A ``slope`` stated in the fit is ignored.
        """
        check_choice("increasing", increasing, (True, False))
        bound = self._options.bound if bound is None else check_bound(bound)
        level = check_number("level", level, 0, 1)
        grid = self._grid(y0, 21)
        model = self._model()
        if not (increasing or bound or model.weighted.has_shadow):
            return self._envelope(model, grid)
        wanted = self._options.degree
        if wanted is None:
            wanted = max(self.degree or 0, DEFAULT_DEGREE)
        degree = min(wanted, model.weighted.selection.max_y0_degree)
        return extremes(model, grid, degree, bound or np.inf, level, increasing)

    def bootstrap(
        self,
        draws: int = 500,
        seed: int = 0,
        n_jobs: int | None = 1,
        *,
        y0: ArrayLike | None = None,
    ) -> Bootstrap:
        """Return bootstrap intervals for the effects, the ATE's range and the curve.

        With no stated :attr:`assumption`, the intervals for the ATE, the ATU and the curve cover
        every coupling. With one, they measure sampling error under that assumption.

        Each of the ``draws`` resamples the units within their strata, and also the reference if it
        has rows. Clusters are drawn whole. A block that is left with only one arm is dropped from
        that draw.

        Each draw refits the balancing weights, the logit of treatment, and the curve or the
        envelope. A bound or a degree that was chosen automatically is chosen again.

        Learned models of the outcome and the propensity score are not refitted: each row keeps its
        predictions. The ATE's range is not refitted either. It keeps its outcome model, and its
        ends are shifted in each draw by a first-order approximation.

        The curve's bands are computed at ``y0``. By default, ``y0`` is a grid over the central 90%
        of p(y0) or, for an outcome with few values, each of those values. ``seed`` seeds the draws,
        and ``n_jobs`` is the number of joblib workers.

        With the ``dask`` extra, the draws can run on a cluster. Give ``Client`` the cluster's
        address, or no argument to use this machine. In a script, put the whole block under
        ``if __name__ == "__main__":``. ::

            with dask.distributed.Client(), joblib.parallel_config(backend="dask"):
                boot = result.bootstrap(n_jobs=-1)
        """
        if self._fit is not None and self._fit.by_kernel:
            raise InputError(
                "This stored result came from the paper's kernels, which hte.fit no longer has, so "
                "its fit cannot be repeated. Call hte.estimate on the data, and bootstrap that."
            )
        grid = self._grid(y0)
        check_integer("draws", draws, 2, min(MAX_TIMES, MAX_FIGURES // len(grid)))
        task = partial(redraw, self._study, self._options, self._arms, self._range_estimate, grid)
        results, failures = repeat(task, draws, seed, n_jobs)
        rows = [found for _, found in results if not isinstance(found, str)]
        failures += [reason for _, reason in results if isinstance(reason, str)]
        kept = f" The ATT needs no logit, and its interval uses {len(results)} draws."
        report_failures(failures, len(rows), "bootstrap draws", kept)
        model = self._model()
        return Bootstrap(
            self._study.outcome,
            self.assumption,
            grid,
            tuple(failures),
            statistics(model, self._fit, self._range, grid),
            np.array(rows),
            np.array([att for att, _ in results]),
            self._study.limits.discrete,
            self._range_estimate.open_ends,
            model.envelope(grid) if self.assumption == NORM_BOUND else None,
        )

    def tidy(self) -> pd.DataFrame:
        """Return a table of the three average effects and the two ends of the ATE's range.

        The rows are "ate", "att", "atu", "ate_low" and "ate_high". Each row has an ``estimate``,
        and names the assumption that the estimate ``rests_on``.

        ``std_error``, and the 95% interval from ``lower`` to ``upper``, come from the influence
        function. Under a stated :attr:`assumption`, these three columns are NaN for the ATE and the
        ATU, whose intervals come from :meth:`bootstrap`. With no assumption, those two rows have no
        ``estimate``, and their intervals cover every coupling.

        The rows "ate_low" and "ate_high" share one interval, which covers the whole range and
        therefore the ATE. Rely on that interval, and not on the standard errors of the two ends.
        In simulations, those standard errors were too small by a quarter to two fifths
        (:doc:`/book/benchmarks`). An end of the interval is infinite if the outcome has a long tail
        in which hardly anyone is treated.
        """
        low, high = self._range
        low_error, high_error = std_error(self._range_estimate.influence[:, :2])
        lower = min(self._range_estimate.interval[0], low)
        upper = max(self._range_estimate.interval[1], high)
        _, *att_interval = average_effect(self._study, self._arms)
        needs = "weak ignorability and the logit"
        ate = np.nan, np.nan, lower, upper, needs
        atu = np.nan, np.nan, *self._range_estimate.atu_interval, needs
        if self.assumption is not None:
            ate, atu = ((v, np.nan, np.nan, np.nan, self.assumption) for v in (self.ate, self.atu))
        rows = {
            "ate": ate,
            "att": (self.att, *att_interval, "identified"),
            "atu": atu,
            "ate_low": (low, low_error, lower, upper, needs),
            "ate_high": (high, high_error, lower, upper, needs),
        }
        columns = ["estimate", "std_error", "lower", "upper", "rests_on"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("term")

    def summary(self) -> Summary:
        """Return a report of the effects, the assumptions, the logit and the diagnostics.

        The report is a string, which a notebook displays with formatting.
        """
        study = self._study
        options = self._options
        shadow = self.shadow_strength
        table = self.tidy()
        grid = self._grid(None)
        att, low, high = (table.loc[term] for term in ("att", "ate_low", "ate_high"))

        model = self._model()
        few = np.unique(grid[[0, len(grid) // 2, -1]])
        envelope = report.envelope_rows(self._envelope(model, few))

        title = "With no further assumption"
        assumed: list[Row] = [(report.NO_ASSUMPTION,)]
        if self._fit is not None:
            title = f"Resting on {self.assumption}, as does the curve"
            assumed = report.assumed(self.ate, self.atu, options.slope, shadow is not None)
            means = implied_means(study, self._fit, grid)
            assumed += report.flags(self.ate, self._range, study.limits, means, study.y1.std())

        errors = model.weighted.selection.std_errors()
        mechanism = report.coefficients(self._diagnostics.mechanism, errors)
        mechanism += logit_rows(self.logit_test())
        balance = model_rows(self._arms, study) + report.balance_rows(self.balance())
        by_kernel = self._fit is not None and self._fit.by_kernel
        fit = report.sample_rows(study, study.control_weights * self.odds, by_kernel)
        if self._fit is not None:
            fit += report.tuning_rows(options, self.degree, self.bound, self.bound_active)
        if shadow is not None:
            fit.append(
                ("Shadow strength", f"partial R^2 {shadow.partial_r2:.2f}, F {number(shadow.f)}")
            )
        return summarise(
            {
                f"Effect on {study.outcome}: identified, if the reference is right": [
                    ("ATT", f"{number(att.estimate)} (s.e. {number(att.std_error)})"),
                    ("95% interval", span(att.lower, att.upper)),
                    (reference_sensitivity(study, self._arms),),
                ],
                "Resting on weak ignorability and the logit": [
                    ("ATE range, over every coupling", span(low.estimate, high.estimate)),
                    ("95% interval", span(low.lower, high.upper)),
                    *envelope,
                    *((note,) for note in self._range_estimate.notes),
                ],
                title: assumed,
                "Assumptions throughout": report.assumptions(study),
                "Mechanism: logit of treatment": mechanism,
                "Balance of the reference": balance,
                "Fit": fit,
                "Warnings": [(note,) for note in self.notes],
            }
        )

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Plot the effect over the central 90% of p(y0), with that distribution drawn under it.

        With no stated assumption, the plot shows the envelope over every coupling. With one, it
        shows the curve, and under the norm bound the envelope too.
        """
        from hte.plots import Along

        from ..plots import add_distribution, add_estimate

        study = self._study
        if self.assumption in (None, NORM_BOUND):
            ax = self._envelope(self._model(), self._grid(None)).plot(ax)
        along = Along(self._grid(None, 101), study.outcome, study.limits.discrete)
        ax = along.axes(ax)
        if self.assumption is not None:
            add_estimate(along, self.curve(along.grid), self.assumption, ax)
        return add_distribution(along, study.y0, study.control_weights * (1 + self.odds), ax)

    def plot_overlap(self, ax: "Axes | None" = None) -> "Axes":
        """Plot the distribution of the fitted probability of treatment, for controls and treated.

        The probability depends on y0, which is not observed for the treated. So the treated are
        represented by the controls, weighted by their odds.
        """
        from ..plots import probabilities

        chance, weights = self.odds / (1 + self.odds), self._study.control_weights
        as_treated = "controls weighted as the treated", chance, weights * self.odds
        labels = "fitted probability of treatment", "share of the group"
        return probabilities(as_treated, ("controls", chance, weights), *labels, ax)

    def plot_propensity(self, ax: "Axes | None" = None) -> "Axes":
        """Plot the distribution of the propensity score in each of the two groups compared.

        The groups are a trial's two arms, or the sample and the reference frame.
        """
        return plot_propensity(self._arms, self._study, ax)

    @cached_property
    def _arms(self) -> ArmWeights:
        return weigher(self._study)(self._nuisances)

    def _model(self) -> AdditiveModel:
        """Rebuild the model. It is not cached, because it is several times the size of the data."""
        return AdditiveModel(WeightedStudy(self._study, self._options, self._arms))

    @cached_property
    def _range_estimate(self) -> AteRange:
        return ate_range(EveryoneMarginals(self._model().weighted.selection))

    @cached_property
    def _range(self) -> tuple[float, float]:
        """The ends of the ATE's range. They are pickled with the result, so they never change."""
        return self._range_estimate.ends()

    @property
    def _estimate(self) -> CurveFit:
        if self._fit is None:
            raise InputError(report.NO_ASSUMPTION)
        return self._fit

    def _envelope(self, model: AdditiveModel, grid: Array) -> Envelope:
        """The envelope over every coupling."""
        lower, upper = model.envelope(grid)
        return Envelope(self._study.outcome, grid, lower, upper, False, self._study.limits.discrete)

    def _grid(self, y0: ArrayLike | None, size: int = 41) -> Array:
        if y0 is None:
            return default_grid(self._study, self._study.control_weights * (1 + self.odds), size)
        return np.unique(check_y0(check_points("y0", y0, MAX_GRID), self.support, stacklevel=4))

    def __repr__(self) -> str:
        if self._fit is None:
            return f"<hte.Result: ATT {self.att:.4g}; the ATE's range is {span(*self._range)}>"
        return f"<hte.Result: ATT {self.att:.4g}; ATE {self.ate:.4g} under {self.assumption}>"
