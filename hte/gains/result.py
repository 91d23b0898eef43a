"""What :func:`hte.who_gains` returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..arrays import Array
from ..data.study import Study, Trial
from ..distributions import is_distribution, is_family, quantile_function
from ..errors import InputError, check_integer, check_number, check_y0
from ..rounding import exceeds, snap_to_zero
from ..summary import Summary, summarise
from ..weighting.logit_test import logit_rows, logit_test
from ..weighting.propensity import Nuisances, weigh_arms
from ..weighting.report import model_rows, plot_propensity
from . import intervals, report
from .breakdown import breakdown
from .curve import curve
from .estimator import GroupEstimator
from .everyone.ate import ate_range
from .everyone.marginals import EveryoneMarginals
from .groups import Groups
from .marginals import StudyMarginals
from .outcome import OutcomeModel
from .populations import make_estimator, make_marginals
from .prior import posterior

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["Gains"]

MAX_DRAWS = 100_000
CURVE_PRIOR_POINTS = 15  # quantiles of a prior, over which a curve is averaged
Table = TypeVar("Table", pd.DataFrame, pd.Series)


@dataclass(frozen=True, eq=False, repr=False)
class Gains:
    """The effect in each group of y0, in the user's units. Made by :func:`hte.who_gains`.

    ``population`` says whom the effects describe, and ``notes`` repeats the warnings. Each
    table's heading names the population and the coupling, and its ``attrs`` hold them as
    ``population`` and ``rests_on``. A result pickles, with a copy of the columns it used.
    """

    # hte.storage says how these fields are pickled.
    _data: Study | Trial
    _nuisances: Nuisances
    _degrees: tuple[int, int]  # of the selection model, in x and in y0
    _groups: Groups
    _model: OutcomeModel
    population: str
    notes: tuple[str, ...]

    @property
    def assumption(self) -> str:
        """What every figure rests on, in a few words."""
        return report.assumptions(self._data, self.population)[0]

    @property
    def limits(self) -> tuple[float, float]:
        """The least and greatest possible outcome, as stated in ``support=`` or inferred."""
        return self._data.limits.low, self._data.limits.high

    @property
    def average(self) -> pd.Series:
        """The mean effect's ``estimate``, ``std_error``, and 95% ``lower`` and ``upper``.

        Where ``population="everyone"`` needs the logit, the data only bound it. The first two
        are then NaN, and two more entries, ``low`` and ``high``, hold the bounds.
        """
        return self._named(pd.Series(self._average), "")

    def bounds(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each group, lowest first, with no assumption on how y1 goes with y0.

        ``y0_from`` and ``y0_to`` are the least and greatest y0 seen in the group, and ``share``
        its part of the population. ``low`` and ``high`` are the bounds on its mean effect. The
        interval from ``lower`` to ``upper`` holds both, and so the effect, at this ``level``.
        """
        level = check_number("level", level, 0, 1)
        lower, upper = intervals.bounds_interval(self._estimator, level)
        low, high = intervals.identified_set(self._estimator)
        return self._table("any coupling", low=low, high=high, lower=lower, upper=upper)

    def at(
        self,
        correlation: Any,
        level: float = 0.95,
        *,
        draws: int = 4000,
        seed: int = 0,
        n_jobs: int = 1,
    ) -> pd.DataFrame:
        """Each group's ``estimate``, ``lower`` and ``upper`` at a stated ``correlation``.

        That is the parameter of a normal copula for y0 and y1 given what the outcome model has
        learned, from -1 to 1; at 1, everyone keeps her rank. It may be a frozen scipy distribution,
        as a prior. The columns are then the posterior mean and a credible interval, from so many
        ``draws`` of the Bayesian bootstrap. The data never update the prior.
        """
        level = check_number("level", level, 0, 1)
        stated, name = _correlations(correlation, check_integer("draws", draws, 100, MAX_DRAWS))
        if is_distribution(correlation):
            estimate, interval = posterior(self._estimator, stated, level, seed, n_jobs)
        else:
            estimate, interval = intervals.at_correlation(self._estimator, stated.item(), level)
        return self._table(name, estimate=estimate, lower=interval.lower, upper=interval.upper)

    def curve(self, y0: ArrayLike, correlation: Any) -> Array:
        """HTE(y0) in the ``population`` at a stated ``correlation``, or averaged over a prior.

        It joins the effects in about thirty narrow groups. Warns outside the y0 that was seen.
        """
        partition = self._estimator.partition
        points = check_y0(y0, (partition.least_y0[0], partition.greatest_y0[-1]), stacklevel=3)
        stated, _ = _correlations(correlation, CURVE_PRIOR_POINTS)
        return curve(self._estimator.marginals, self._model, points, stated)

    def breakdown(self, level: float = 0.95) -> pd.Series:
        """The correlation up to which the lowest group gains more than the highest.

        ``estimate`` is where the two estimates meet. Up to ``lower``, the lowest gains more with
        one-sided confidence ``level``. Each is 1 if the claim holds for all correlations, and
        NaN if for none; ``verdict`` says the same in words. A gain is y1 - y0.
        """
        level = check_number("level", level, 0.5, 1)
        if len(self._groups) < 2:
            raise InputError(
                "There is only one group of y0, so none to compare. Ask for more groups."
            )
        if level not in self._breakdowns:
            self._breakdowns[level] = breakdown(self._estimator, level)
        estimate, lower = self._breakdowns[level]
        found = {
            "estimate": estimate,
            "lower": lower,
            "verdict": report.verdict(estimate, lower, level),
        }
        return self._named(pd.Series(found), "a normal copula", "lowest group's lead")

    def tidy(self, correlations: Sequence[Any] = (), level: float = 0.95) -> pd.DataFrame:
        """One table of the average, the bounds, and the effects at any ``correlations``.

        Each row has its ``population`` and what it ``rests_on``. The average's interval is 95%.
        """
        stated = [self.at(c, level) for c in _listed(correlations)]
        parts = []
        for table in (self.average, self.bounds(level), *stated):
            if isinstance(table, pd.Series):
                rows = table.to_frame("average").T
            else:
                rows = table.rename_axis(columns=None).rename(index="group {}".format)
            parts.append(rows.assign(**table.attrs))
        columns = "y0_from y0_to share estimate std_error low high lower upper population rests_on"
        return pd.concat(parts).reindex(columns=columns.split()).rename_axis("term")

    def summary(self) -> Summary:
        """The average, the bounds, the breakdown, the models and the assumptions, as text."""
        data = self._data
        marginals = self._estimator.marginals
        who = report.WHO[self.population]
        _, assumptions = report.assumptions(data, self.population)
        test = logit_test(marginals.selection) if isinstance(marginals, StudyMarginals) else None
        sizes = f"{marginals.treated.sum():,}, {(~marginals.treated).sum():,}"
        return summarise(
            {
                f"Average effect on {data.outcome}, for {who}": report.average_rows(self.average),
                "Bounds on each group's effect, for any coupling": report.bound_rows(self.bounds()),
                "The lowest group gains more than the highest": (
                    report.breakdown_rows(self.breakdown()) if len(self._groups) > 1 else []
                ),
                "Models and overlap": [
                    *model_rows(marginals.arms, data),
                    *report.outcome_model_rows(self._model.learner, self._estimator.explained),
                ],
                "Assumptions throughout": [(sentence,) for sentence in assumptions],
                "Data": [
                    ("Treated, untreated", sizes),
                    *data.sampling.describe(),
                    data.limits.describe(),
                    *logit_rows(test),
                ],
                "Warnings": [(note,) for note in self.notes],
            }
        )

    def plot(
        self, ax: "Axes | None" = None, correlations: Sequence[Any] = (0, 0.5, 0.8, 1)
    ) -> "Axes":
        """Each group's bounds with their 95% interval, and its effect at a few correlations."""
        from ..plots import group_effects

        bounds = self.bounds()
        effects: dict[str, Array] = {}
        for correlation in _listed(correlations):
            _, label = _correlations(correlation, 1)
            if is_distribution(correlation) and label in effects:  # Two priors may share a mean.
                label = f"{label} ({len(effects) + 1})"
            effects[label] = self.at(correlation).estimate.to_numpy()
        ends = bounds[["low", "high", "lower", "upper"]].to_numpy().T
        title = f"For {report.WHO[self.population]}, assuming {self.assumption}"
        return group_effects(report.labels(bounds), ends, effects, self._data.outcome, title, ax)

    def plot_propensity(self, ax: "Axes | None" = None) -> "Axes":
        """The propensity score in each arm. Where only one arm has rows, the overlap is poor."""
        return plot_propensity(self._estimator.marginals.arms, self._data, ax)

    @cached_property
    def _breakdowns(self) -> dict[float, tuple[float, float]]:
        """Those found so far, by level."""
        return {}

    @cached_property
    def _estimator(self) -> GroupEstimator:
        """Not stored: a result that was unpickled balances its weights again, learning nothing."""
        arms = weigh_arms(self._data, self._nuisances)
        marginals = make_marginals(self._data, arms, self.population, self._degrees)
        return make_estimator(marginals, self._model, self._groups)

    @cached_property
    def _average(self) -> dict[str, float]:
        marginals = self._estimator.marginals
        if isinstance(marginals, EveryoneMarginals):
            bounded = ate_range(marginals, self._model)
            found = {"estimate": np.nan, "std_error": np.nan}
            found["lower"], found["upper"] = bounded.interval
            found["low"], found["high"] = bounded.ends
        else:
            found = marginals.average()._asdict()
        return {name: snap_to_zero(v, marginals.y_spread).item() for name, v in found.items()}

    def _table(self, coupling: str, **effects: Array) -> pd.DataFrame:
        partition = self._estimator.partition
        scale = self._estimator.marginals.y_spread
        columns = {
            "y0_from": partition.least_y0,
            "y0_to": partition.greatest_y0,
            "share": np.clip(partition.shares, 0, 1),
            **{name: snap_to_zero(values, scale) for name, values in effects.items()},
        }
        return self._named(pd.DataFrame(columns), coupling)

    def _named(self, table: Table, coupling: str, what: str = "average effect") -> Table:
        rests_on = "; ".join(filter(None, [self.assumption, coupling]))
        if isinstance(table, pd.Series):
            table.name = f"{what}, for {report.WHO[self.population]}, assuming {rests_on}"
        else:
            table.index.name = self.population
            table.columns.name = coupling
        table.attrs.update(population=self.population, rests_on=rests_on)
        return table

    def __repr__(self) -> str:
        who = report.WHO[self.population]
        return (
            f"<hte.Gains: {len(self._groups)} groups of y0, for {who}, assuming {self.assumption}>"
        )


def _listed(correlations: Any) -> list[Any]:
    return list(correlations) if np.iterable(correlations) else [correlations]


def _correlations(correlation: Any, points: int) -> tuple[Array, str]:
    """The one that is stated, or so many evenly spaced quantiles of a prior; and its name."""
    if is_distribution(correlation):
        return _prior_quantiles(correlation, points)
    is_number = isinstance(correlation, Real) and not isinstance(correlation, bool)
    if not (is_number and _are_correlations(np.array(float(correlation)))):
        raise InputError(
            "correlation must be a number from -1 to 1, or a frozen scipy distribution such "
            f"as scipy.stats.beta(8, 2), not {correlation!r}."
        )
    return np.clip([float(correlation)], -1, 1), f"correlation {float(correlation):g}"


def _prior_quantiles(prior: Any, points: int) -> tuple[Array, str]:
    quantile = quantile_function(prior)
    ends = np.zeros(0) if is_family(prior) else np.ravel(quantile(np.array([[1e-6], [1 - 1e-6]])))
    if ends.shape != (2,) or not _are_correlations(ends):
        raise InputError(
            "As a prior, correlation must be one frozen distribution with all its mass from -1 to "
            "1, such as scipy.stats.beta(8, 2) or scipy.stats.uniform(0.5, 0.5)."
        )
    values = np.clip(quantile((np.arange(points) + 0.5) / points), -1, 1)
    return values, f"prior, mean {float(np.ravel(prior.mean())[0]):.2g}"


def _are_correlations(values: Array) -> bool:
    return bool(np.isfinite(values).all() and not exceeds(np.abs(values), 1).any())
