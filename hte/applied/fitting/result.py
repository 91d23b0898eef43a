"""What :func:`hte.fit` returns."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hte.arrays import Array
from hte.errors import (
    check_bound,
    check_choice,
    check_integer,
    check_number,
    check_points,
)
from hte.inputs import check_y0
from hte.parallel import MAX_TIMES, repeat, report_failures

from ..data.checked import Data
from ..descriptive import effective_size
from ..gains.ate_range import AteRange, ate_range
from ..gains.everyone import EveryoneMarginals
from ..public import Public
from ..summary import Summary, number, printable, span, summarise
from ..weighting.logit_test import logit_test
from ..weighting.propensity import ArmWeights, Nuisances, weigher
from ..weighting.report import balance_table, logit_rows, model_rows, plot_propensity
from ..weighting.variance import std_error
from ..weighting.wald import average_effect
from . import report
from .additive import AdditiveModel
from .assumptions import CurveFit, default_grid, implied_means
from .bootstrap import Bootstrap, redraw, statistics
from .diagnostics import Diagnostics
from .envelope import Envelope, extremes
from .options import DEFAULT_DEGREE, Options
from .sensitivity import NORM_BOUND, Sensitivity, equivalent_curves, sweep
from .weighted import WeightedStudy

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["Result"]

MAX_GRID = 10_000
MAX_FIGURES = 50_000_000  # that a bootstrap or a sweep of slopes may keep


@dataclass(frozen=True, eq=False, repr=False)
class Result(metaclass=Public):
    """A fitted curve with its effects, in the user's units. Made by :func:`hte.fit`.

    ``notes`` repeats the fit's warnings. A result pickles, and holds a copy of the columns it
    used, so treat the file as you would the data.
    """

    # hte.applied.storage says how these fields are pickled.
    _study: Data
    _nuisances: Nuisances
    _options: Options
    _estimate: CurveFit
    _diagnostics: Diagnostics
    notes: tuple[str, ...]

    @property
    def att(self) -> float:
        """The average effect on the treated, which the data identify."""
        return self._estimate.att

    @property
    def atu(self) -> float:
        """The average effect on the untreated, under :attr:`assumption`."""
        return self._estimate.atu

    @property
    def ate(self) -> float:
        """The share-weighted mean of the ATT and the ATU, under :attr:`assumption`."""
        return self._estimate.ate

    @property
    def assumption(self) -> str:
        """What the ATU, the ATE and the curve rest on, in a few words."""
        if shadows := [column.name for column in self._study.columns if column.shadow]:
            return f"the exclusion of {printable(', '.join(shadows))}"
        slope = self._options.slope
        return NORM_BOUND if slope is None else f"slope = {slope:g}"

    @property
    def degree(self) -> int | None:
        """The degree in y0 that was used. None under a stated slope."""
        return self._estimate.degree

    @property
    def bound(self) -> float | None:
        """The bound that was stated or chosen. None under a stated slope."""
        solution = self._estimate.solution
        if solution is None:
            return None
        return solution.norm if self._options.bound is None else self._options.bound

    @property
    def bound_active(self) -> bool:
        """Whether a larger bound would change the fit."""
        return self._estimate.solution is not None and self._estimate.solution.multiplier > 0

    @property
    def mechanism(self) -> pd.Series:
        """The logit's coefficients, in the user's units. :meth:`summary` adds standard errors."""
        names, values = zip(*self._diagnostics.mechanism, strict=True)
        return pd.Series(values, index=list(names), name="coefficient")

    @property
    def odds(self) -> Array:
        """Each control's odds of treatment, in row order. It weights her as the treated."""
        return self._diagnostics.odds.copy()

    @property
    def effective_sample_size(self) -> float:
        """How many equally weighted controls the odds-weighted controls are worth."""
        return effective_size(self._study.control_weights * self.odds)

    @property
    def shadow_strength(self) -> pd.Series | None:
        """The shadows' ``partial_r2`` for y0 given the covariates, and its ``f`` statistic."""
        found = self._diagnostics
        if found.shadow_f is None:
            return None
        return pd.Series({"partial_r2": found.shadow_r2, "f": found.shadow_f})

    @property
    def support(self) -> tuple[float, float]:
        """The least and greatest y0 among the controls. ``support=`` sets :attr:`limits`."""
        return float(self._study.y0.min()), float(self._study.y0.max())

    @property
    def limits(self) -> tuple[float, float]:
        """The least and greatest possible outcome, as stated in ``support=`` or inferred."""
        return self._study.limits.low, self._study.limits.high

    def balance(self) -> pd.DataFrame:
        """Each covariate's mean in the ``sample``, in the ``reference`` and in it ``weighted``.

        ``gap_before`` and ``gap_after`` are the last two less the first, in standard deviations.
        The table is empty unless the reference is an arm or a frame with covariates.
        """
        return balance_table(self._arms, self._study.shared_columns)

    def logit_test(self) -> pd.Series | None:
        """A test of the mechanism's form: its ``statistic``, ``df`` and ``p_value``.

        It asks whether the weighted controls match the reference in the next power of y0, and
        in y0 times the covariates. None if the reference is not a sample, or has no such moment.
        """
        return logit_test(self._model().weighted.selection) if self._study.points is None else None

    def curve(self, y0: ArrayLike) -> Array:
        """HTE(y0) under :attr:`assumption`. Warns outside :attr:`support`."""
        points = check_y0(y0, self.support, stacklevel=3)
        return self._estimate.y1_curve(points) - points

    def ate_range(self) -> tuple[float, float]:
        """The least and greatest ATE over every way of coupling y1 with y0.

        It needs weak ignorability and the logit. :meth:`tidy` has its interval.
        """
        return self._range

    def sensitivity(
        self, slopes: ArrayLike | None = None, y0: ArrayLike | None = None
    ) -> Sensitivity:
        """The ATE and the curve at 0, 1 and other ``slopes``: by default, all the data allow.

        This uses the regression first stage, and counts any shadow as one more covariate.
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
        """The least and greatest HTE(y0) over additive series that fit the data.

        A series must fit within sampling error at this ``level``, vary no more than y1 does,
        respect the ``bound``, and rise in y0 given the covariates if ``increasing``. Its degree is
        the one stated in the fit or, if that was automatic, at least 3. The bound defaults to the
        one stated in the fit. An automatic bound is not carried over, since it says nothing
        about what the data cannot see. A stated slope is ignored; a shadow is used.
        """
        check_choice("increasing", increasing, (True, False))
        bound = (self._options.bound or np.inf) if bound is None else check_bound(bound)
        level = check_number("level", level, 0, 1)
        grid = self._grid(y0, 21)
        model = self._model()
        wanted = self._options.degree
        if wanted is None:
            wanted = max(self.degree or 0, DEFAULT_DEGREE)
        degree = min(wanted, model.weighted.selection.max_y0_degree)
        return extremes(model, grid, degree, bound, level, increasing)

    def bootstrap(
        self, draws: int = 500, seed: int = 0, n_jobs: int = 1, *, y0: ArrayLike | None = None
    ) -> Bootstrap:
        """Refit every stage, tuning included, on resampled units and a resampled reference.

        Learned models are not refitted: each row keeps its predictions, and is balanced afresh.
        The ATE's range keeps its outcome model, and moves with each draw to first order.
        Clusters are drawn whole, and blocks keep both arms. Bands are computed at ``y0``: by
        default, over the central 90% of p(y0), or at each value of an outcome that has few.
        """
        grid = self._grid(y0)
        check_integer("draws", draws, 2, min(MAX_TIMES, MAX_FIGURES // len(grid)))
        task = partial(redraw, self._study, self._options, self._arms, self._range_estimate, grid)
        results, failures = repeat(task, draws, seed, n_jobs)
        rows = [found for _, found in results if not isinstance(found, str)]
        failures += [reason for _, reason in results if isinstance(reason, str)]
        kept = f" The ATT needs no logit, and its interval uses {len(results)} draws."
        report_failures(failures, len(rows), "bootstrap draws", kept)
        return Bootstrap(
            self._study.outcome,
            self.assumption,
            grid,
            tuple(failures),
            statistics(self._estimate, self._range, grid),
            np.array(rows),
            np.array([att for att, _ in results]),
            self._study.limits.discrete,
            self._equivalent_curves(grid),
        )

    def tidy(self) -> pd.DataFrame:
        """The effects and the ATE's range: each one's ``estimate``, and what it ``rests_on``.

        ``std_error``, and the 95% interval from ``lower`` to ``upper``, come from the influence
        function. The range's two rows share one interval, which holds the whole range and so
        the ATE. Rely on it, and not on the ends' own standard errors, which can run a quarter
        small: they leave out a kind of error that widens the range. All three are blank for the ATE
        and the ATU: see :meth:`bootstrap`.
        """
        low, high = self._range
        low_error, high_error = std_error(self._range_estimate.influence)
        lower = min(self._range_estimate.interval[0], low)
        upper = max(self._range_estimate.interval[1], high)
        _, *att_interval = average_effect(self._study, self._arms)
        blank = (np.nan,) * 3
        needs = "weak ignorability and the logit"
        rows = {
            "ate": (self.ate, *blank, self.assumption),
            "att": (self.att, *att_interval, "identified"),
            "atu": (self.atu, *blank, self.assumption),
            "ate_low": (low, low_error, lower, upper, needs),
            "ate_high": (high, high_error, lower, upper, needs),
        }
        columns = ["estimate", "std_error", "lower", "upper", "rests_on"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("term")

    def summary(self) -> Summary:
        """Effects, assumptions, mechanism and diagnostics: a string that notebooks format."""
        study = self._study
        options = self._options
        shadow = self.shadow_strength
        table = self.tidy()
        grid = self._grid(None)
        att, low, high = (table.loc[term] for term in ("att", "ate_low", "ate_high"))

        assumed = report.assumed(self.ate, self.atu, options.slope, shadow is not None)
        means = implied_means(study, self._estimate, grid)
        assumed += report.flags(self.ate, self._range, study.limits, means, study.y1.std())
        if (other_curves := self._equivalent_curves(grid)) is not None:
            assumed += report.equivalent_curves(grid, other_curves)

        errors = self._model().weighted.selection.std_errors()
        mechanism = report.coefficients(self._diagnostics.mechanism, errors)
        mechanism += logit_rows(self.logit_test())
        balance = model_rows(self._arms, study) + report.balance_rows(self.balance())
        fit = report.sample_rows(study, study.control_weights * self.odds, options.method)
        fit += report.tuning_rows(options, self.degree, self.bound, self.bound_active)
        if shadow is not None:
            fit.append(
                ("Shadow strength", f"partial R^2 {shadow.partial_r2:.2f}, F {number(shadow.f)}")
            )
        return summarise(
            {
                f"Effect on {study.outcome}: identified": [
                    ("ATT", f"{number(att.estimate)} (s.e. {number(att.std_error)})"),
                    ("95% interval", span(att.lower, att.upper)),
                ],
                "Resting on weak ignorability and the logit": [
                    ("ATE range, over every coupling", span(low.estimate, high.estimate)),
                    ("95% interval", span(low.lower, high.upper)),
                    *((note,) for note in self._range_estimate.notes),
                ],
                f"Resting on {self.assumption}, as does the curve": assumed,
                "Assumptions throughout": report.assumptions(study),
                "Mechanism: logit of treatment": mechanism,
                "Balance of the reference": balance,
                "Fit": fit,
                "Warnings": [(note,) for note in self.notes],
            }
        )

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The curve over the central 90% of p(y0), with that distribution drawn under it.

        Under the norm bound, grey lines show other curves that fit the data equally well.
        """
        from ..plots import Along, add_equivalent_curves, fitted_curve

        study = self._study
        grid = self._grid(None, 101)
        along = Along(grid, study.outcome, study.limits.discrete)
        weights = study.control_weights * (1 + self.odds)
        ax = fitted_curve(along, self.curve(grid), study.y0, weights, self.assumption, ax)
        others = self._equivalent_curves(grid)
        return ax if others is None else add_equivalent_curves(along, others, ax)

    def plot_overlap(self, ax: "Axes | None" = None) -> "Axes":
        """The probability of treatment among the controls, and as weighted for the treated."""
        from ..plots import probabilities

        chance, weights = self.odds / (1 + self.odds), self._study.control_weights
        as_treated = "controls weighted as the treated", chance, weights * self.odds
        labels = "fitted probability of treatment", "share of the group"
        return probabilities(as_treated, ("controls", chance, weights), *labels, ax)

    def plot_propensity(self, ax: "Axes | None" = None) -> "Axes":
        """The propensity score in each arm, or in the sample and in the reference frame."""
        return plot_propensity(self._arms, self._study, ax)

    @cached_property
    def _arms(self) -> ArmWeights:
        return weigher(self._study, self._options.winsorised)(self._nuisances)

    def _model(self) -> AdditiveModel:
        """Built on demand and not kept, since it is several times the size of the data."""
        return AdditiveModel(WeightedStudy(self._study, self._options, self._arms))

    @cached_property
    def _range_estimate(self) -> AteRange:
        return ate_range(EveryoneMarginals(self._model().weighted.selection))

    @cached_property
    def _range(self) -> tuple[float, float]:
        """Stored with the result, so that it never changes."""
        return self._range_estimate.ends()

    def _equivalent_curves(self, grid: Array) -> Array | None:
        """Under the norm bound, other curves that fit as well."""
        return equivalent_curves(self._model(), grid) if self.assumption == NORM_BOUND else None

    def _grid(self, y0: ArrayLike | None, size: int = 41) -> Array:
        if y0 is None:
            return default_grid(self._study, self._study.control_weights * (1 + self.odds), size)
        return np.unique(check_y0(check_points("y0", y0, MAX_GRID), self.support, stacklevel=4))

    def __repr__(self) -> str:
        return f"<hte.Result: ATT {self.att:.4g}; ATE {self.ate:.4g} under {self.assumption}>"
