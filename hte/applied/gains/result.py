"""What :func:`hte.who_gains` returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hte.arrays import Array
from hte.errors import InputError, check_choice, check_integer, check_number
from hte.inputs import check_y0
from hte.reference import is_distribution
from hte.summary import Summary

from ..data.checked import Data
from ..data.columns import forms_of
from ..data.later import read_grouping, read_new_units
from ..learning.learner import fullest
from ..learning.supplied import LearnerOptions, check_learners
from ..rounding import snap_to_zero
from ..stored_result import StoredResult
from ..weighting.aipw import by_row
from ..weighting.propensity import Nuisances, weigher
from ..weighting.report import plot_propensity
from ..weighting.variance import Estimate
from ..wording import warn_of
from . import intervals, report
from .by_prediction import GroupEffects, PredictedGroups
from .contrast import actual_contrast, breakdown, check_sets, coefficients
from .correlation import PRIOR_POINTS, at_correlation, check_correlation, curve, listed, posterior
from .estimator import GroupEstimator
from .groups import MAX_GROUPS, Groups
from .new_units import check_same_learner, place_new_units
from .outcome import OutcomeModel
from .populations import (
    average,
    identifies_marginals,
    make_comparison,
    make_estimator,
    make_marginals,
)
from .predictions import Prediction, predict_y0
from .report import Findings, write_summary
from .shares import share_bounds

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["Gains"]

# The most draws of the Bayesian bootstrap that Gains.at accepts, which limits its time and memory.
MAX_DRAWS = 100_000
Table = TypeVar("Table", pd.DataFrame, pd.Series)


@dataclass(frozen=True, eq=False, repr=False)
class Gains(StoredResult):
    """The treatment effect in each group of y0, as returned by :func:`hte.who_gains`.

    Effects are in the units of the outcome. Start with :meth:`summary`. The main tables are
    :meth:`bounds`, :meth:`at` and :meth:`by_prediction`. A *coupling* is a joint distribution of
    the untreated outcome y0 and the treated outcome y1, which the data do not identify.

    The attribute ``population`` says whom the effects describe. The attribute ``notes`` holds the
    warnings that :func:`hte.who_gains` gave. Each table's heading names the population and any
    assumption on the coupling. A table also has the population in ``attrs["population"]``, and its
    assumptions in ``attrs["rests_on"]``.

    A result can be pickled. The pickle contains a copy of the columns of your data that were used,
    and of your frame's index.

    Each table is computed when you ask for it. The default learner predicts y0 the first time that
    a method needs the predictions, or when the result is pickled. That step can take longer than
    :func:`hte.who_gains` did.
    """

    # hte.applied.storage says how these fields are pickled.
    _data: Data
    _nuisances: Nuisances
    _degrees: tuple[int, int]  # of the selection model, in x and in y0
    _groups: Groups
    _group_count: int  # the number of groups asked for, before ties merged any of them
    _model: OutcomeModel
    population: str
    notes: tuple[str, ...]
    _index: pd.Index  # the frame's own, at the rows that were used
    _forms: dict[str, pd.Index]  # of the covariates, if the user supplied a learner

    @property
    def assumption(self) -> str:
        """The identifying assumption behind every figure in this result, in a few words."""
        return report.assumptions(self._data, self.population)[0]

    @property
    def limits(self) -> tuple[float, float]:
        """The least and greatest possible outcome, as stated in ``support=`` or inferred."""
        return self._data.limits.low, self._data.limits.high

    @property
    def average(self) -> pd.Series:
        """The average effect's ``estimate``, ``std_error``, and 95% limits ``lower`` and ``upper``.

        With ``population="everyone"`` when people chose their treatment, the data only bound the
        average effect. ``estimate`` and ``std_error`` are then NaN, and two more entries, ``low``
        and ``high``, hold the bounds.
        """
        return self._named(pd.Series(self._average), "")

    def by_prediction(self, level: float = 0.95, *, groups: int | None = None) -> pd.DataFrame:
        """Return the effect in each group of *predicted* y0, with the lowest group first.

        y0 is predicted from the covariates, by models that never saw the unit's own outcome
        (:doc:`/book/targeting`). These effects need no assumption on the coupling of y0 and y1.
        They are not identified for ``population="everyone"`` when people chose their treatment, and
        this method then raises an error. The columns are:

        - ``y0_from``, ``y0_to``: the approximate range of the group's predictions.
        - ``share``: the group's share of the population.
        - ``estimate``, ``std_error``: the group's effect and its standard error.
        - ``lower``, ``upper``: the confidence interval at this ``level``.

        A group's effect is NaN, with a warning, if either arm has under two independent units in
        the group, or if an offer does not significantly raise take-up there.

        ``groups`` is the number of quantile groups. By default it is the number asked for in
        :func:`hte.who_gains`. Tied predictions can leave fewer groups. The figures are averaged
        over several random splits of the rows into folds. :meth:`predictions` says which rows are
        in each group.
        """
        table = self._by_prediction(check_number("level", level, 0, 1), self._count(groups))
        warn_of(report.unusable_group_notes(table))
        return table

    def predictions(self, *, groups: int | None = None) -> pd.DataFrame:
        """Return the predicted ``y0`` and the ``group`` of each row of your frame that was used.

        ``group`` is a row number of :meth:`by_prediction`. No row's group was predicted from its
        own outcome. ``groups`` is as in :meth:`by_prediction`.

        The table has your frame's index, so ``frame.join(table)`` lines up the two if no label in
        the index is repeated. For a polars or Arrow frame, the index is the row's position.
        """
        found = self._predicted_groups(self._count(groups))
        return self._by_row({"y0": found.row_y0, "group": found.row_group})

    def predict(
        self,
        new: Any,
        *,
        groups: int | None = None,
        learner: Any = None,
        real_values: Sequence[float] | None = None,
    ) -> pd.DataFrame:
        """Return each new unit's predicted ``y0``, its ``group``, and that group's ``effect``.

        ``new`` is a frame that has the covariates, and the result has the same index as ``new``.
        The groups and their effects are those of :meth:`by_prediction`, with the same argument
        ``groups``. For the rows that were fitted, use :meth:`predictions`.

        The effects in :meth:`by_prediction` are averaged over many models, each fitted to a part of
        the data. Each new unit is put in a group by one of those models, so that the same effects
        describe new units too. The choice of model is arbitrary, but the same covariates always
        give the same answer. Each call fits the models again, so pass all the units at once.

        A unit with a level that the fitted data lack gets NaN in every column, with a warning. You
        are also warned of a value far outside the range of the fitted data. ``real_values`` is as
        in :func:`hte.fit`. A pickle does not keep a learner of your own, so after unpickling, pass
        the same estimator again as ``learner``.
        """
        count = self._count(groups)
        found = self._predicted_groups(count)
        comparison = make_comparison(self._estimator)
        notes: list[str] = []
        values, table = read_new_units(new, comparison.columns, real_values, notes)
        learners = vars(self).get("_learners")  # set by who_gains, and absent after unpickling
        if learners is None or learner is not None:
            forms = self._forms or forms_of(comparison.columns, table)  # Old files have none.
            learners = replace(check_learners(None, learner, self._nuisances.seed, 1), forms=forms)
            check_same_learner(learner, self._repetitions[0].learner_name)
        known = np.flatnonzero(~np.isnan(values).any(axis=0))
        y0, group = place_new_units(comparison, found, [v[known] for v in values], learners, notes)
        effects = self._by_prediction(0.95, count)
        warn_of(notes + report.unusable_group_notes(effects))
        columns = {"y0": y0, "group": group, "effect": effects.estimate.to_numpy()[group]}
        return pd.DataFrame(columns, known).reindex(range(len(table))).set_axis(table.index)

    def by(self, groups: Any, level: float = 0.95) -> pd.DataFrame:
        """Return the effect in groups that you define, such as ``by(frame["sex"])``.

        The groups must have been fixed before treatment. ``groups`` has a label for each row of the
        frame that you passed to :func:`hte.who_gains`, including any rows that were dropped. Rows
        with no label form a group of their own.

        The table has a row for each label, with its ``share``, ``estimate``, ``std_error``,
        ``lower`` and ``upper``, as in :meth:`by_prediction`. The table's heading gives the p-value
        of Wald's test that the effects are equal, and so does ``attrs["p_value"]``. The test allows
        for small groups, and its p-value is NaN if they are too small for so many.

        In a randomised trial, the grouping column need not be a covariate. In other designs, a
        grouping column that is not a covariate must be unrelated to who is treated, given the
        covariates. If you doubt that, add the column to the covariates.
        """
        level = check_number("level", level, 0, 1)
        row_group, labels = read_grouping(groups, self._data, MAX_GROUPS)
        comparison = make_comparison(self._estimator)
        if len(comparison.y) > len(row_group):
            raise InputError(
                "by() cannot be used with a reference frame, since it has no groups for the "
                "reference's rows. Call hte.who_gains on each group and its part of the reference."
            )
        found = GroupEffects(comparison, row_group, 0.0)
        table = self._estimates([found.effect(group, level) for group in range(len(found))])
        table.insert(0, "share", found.shares)
        table = self._named(table, "").set_axis(labels)
        table.attrs["p_value"] = p_value = found.equality_test()
        table.columns.name = f"equal effects: p = {p_value:.2g}"
        warn_of(report.unusable_group_notes(table, "Group(s)"))
        return table

    def rows(self) -> pd.DataFrame:
        """Return each row's propensity score, weights, predictions and doubly robust score.

        These are the parts of the average effect (:doc:`/book/adjustment`), for checks and analyses
        of your own such as those in :doc:`/book/referee`. The index is as in :meth:`predictions`.
        The columns are:

        - ``propensity``: the probability of treatment given the covariates.
        - ``weight``: the sampling weight, or 1 if you gave none.
        - ``balancing_weight``: the weight that gives the two arms the same distribution of the
          covariates. It is about ``weight`` divided by the probability of the row's own arm. In
          each arm it sums to the number of rows in the table.
        - ``y0``, ``y1``: the two outcomes, as predicted out of fold for the average effect.
        - ``score``: the doubly robust score. Its mean, weighted by ``weight``, is the average
          effect. For a standard error that follows the design, use :attr:`average` or :meth:`by`.

        With ``arm=``, ``propensity`` is the probability of an offer, and ``y0`` and ``y1`` are the
        outcomes predicted without an offer and with one. The weighted mean of ``score`` is still
        the effect on the compliers. The method is refused if the effects rest on a model of who
        chose treatment, as they do with ``reference=``.
        """
        if self._data.is_study:
            raise InputError(
                "rows() needs a treatment or an offer that is random given the covariates. These "
                "effects rest on a model of who chose treatment. For its odds, use hte.fit."
            )
        return self._by_row(by_row(self._data, self._estimator.marginals.arms))

    def share_helped(self, level: float = 0.95) -> pd.Series:
        """Bounds on P(y1 > y0), the share of the ``population`` whose outcome the treatment raises.

        ``low`` and ``high`` are the bounds, which hold for any coupling of y0 and y1
        (:doc:`/book/bounds`). The confidence interval from ``lower`` to ``upper`` covers both
        bounds at this ``level``. A unit whose outcome does not change is neither helped nor harmed.
        "Helped" always means a higher outcome, so if a lower outcome is better, use
        :meth:`share_harmed`.
        """
        return self._share("helped", level)

    def share_harmed(self, level: float = 0.95) -> pd.Series:
        """Bounds on P(y1 < y0), with the same entries as :meth:`share_helped`."""
        return self._share("harmed", level)

    def bounds(self, level: float = 0.95, *, monotone: bool = False) -> pd.DataFrame:
        """Return bounds on the effect in each group of y0, with the lowest group first.

        By default the bounds make no assumption on how y1 and y0 are related (:doc:`/book/bounds`).
        The columns are:

        - ``y0_from``, ``y0_to``: the least and greatest y0 seen in the group.
        - ``share``: the group's share of the population.
        - ``low``, ``high``: the bounds on the group's mean effect.
        - ``lower``, ``upper``: a confidence interval at this ``level`` that covers both bounds, and
          therefore the effect.

        ``monotone=True`` adds the assumption that E[y1 | y0] never falls as y0 rises, which can
        narrow the bounds. A group in which the data contradict that assumption gets NaN, with a
        warning.
        """
        level = check_number("level", level, 0, 1)
        check_choice("monotone", monotone, (False, True))
        if monotone:
            table = self._monotone(level)
            warn_of(report.contradiction_notes(table))
            return table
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
        n_jobs: int | None = 1,
    ) -> pd.DataFrame:
        """Return the effect in each group of y0, at a stated ``correlation`` between y0 and y1.

        The table has each group's ``estimate``, and its confidence limits ``lower`` and ``upper``
        at this ``level``. The other columns are as in :meth:`bounds`.

        ``correlation`` is a number from -1 to 1. It is the parameter of a Gaussian copula for y0
        and y1, among units with the same covariates. A correlation of 1 is rank invariance: among
        such units, each has the same rank in y1 as in y0. If the outcome model misses a pattern in
        the covariates, you should state a higher value (:doc:`/book/correlation`).

        ``correlation`` may instead be a prior, given as a frozen scipy distribution such as
        ``scipy.stats.beta(8, 2)``. ``estimate`` is then the posterior mean, and ``lower`` and
        ``upper`` are a credible interval. They come from the Bayesian bootstrap, which ``draws``,
        ``seed`` and ``n_jobs`` control. The data say nothing about the correlation, so they never
        update its prior.
        """
        level = check_number("level", level, 0, 1)
        stated, name = check_correlation(correlation, check_integer("draws", draws, 100, MAX_DRAWS))
        if is_distribution(correlation):
            estimate, interval = posterior(self._estimator, stated, level, seed, n_jobs)
        else:
            estimate, interval = at_correlation(self._estimator, stated.item(), level)
        return self._table(name, estimate=estimate, lower=interval.lower, upper=interval.upper)

    def contrast(
        self,
        correlations: Sequence[float] | float = 1,
        level: float = 0.95,
        *,
        of: Sequence[int] | int = -1,
        minus: Sequence[int] | int = 0,
    ) -> pd.DataFrame:
        """Return the highest group's effect minus the lowest group's.

        The columns are ``estimate``, ``std_error``, ``lower`` and ``upper``. The row "predicted"
        compares groups of predicted y0, and is left out if there are no such groups. Each of the
        ``correlations`` adds a row, such as "correlation 1", that compares groups of actual y0. At
        a correlation below 1, regression to the mean makes that contrast negative even for a
        useless treatment. With ``correlations=[]``, only the predicted groups are compared.

        ``of`` and ``minus`` choose other groups to compare, by their row numbers. The groups in a
        list are pooled, weighted by their shares. With four groups, ``of=[2, 3], minus=[0, 1]``
        compares the upper half with the lower half. A row is NaN if it needs a group that has no
        estimate.
        """
        level = check_number("level", level, 0, 1)
        rows = {}
        for correlation in listed(correlations):
            if is_distribution(correlation):
                raise InputError("correlations must be numbers. For a prior, use at().")
            stated, name = check_correlation(correlation, 1)
            sets = check_sets(of, minus, len(self._groups), "actual y0")
            rows[name] = actual_contrast(self._estimator, stated.item(), sets, level)
        if self._has_predicted_groups or not rows:
            found = self._predicted_groups(self._group_count)
            try:
                sets = check_sets(of, minus, len(found), "predicted y0")
                predicted = found.combination(coefficients(sets, found.shares), level)
                rows = {"predicted": predicted} | rows
            except InputError as reason:
                if not rows:
                    raise
                warn_of([f'The row "predicted" is left out. {reason}'])
        table = self._named(self._estimates(list(rows.values())).set_axis(list(rows)), "")
        return table.rename_axis(columns=report.contrast_name(of, minus))

    def curve(self, y0: ArrayLike, correlation: Any) -> Array:
        """Return HTE(y0), the mean effect in the ``population`` at each value in ``y0``.

        ``correlation`` is a number or a prior, as in :meth:`at`. With a prior, the curve is
        averaged over the prior. The curve joins the effects in about thirty narrow groups of y0 by
        straight lines. You get a warning for values outside the range of y0 that was seen.
        """
        partition = self._estimator.partition
        points = check_y0(y0, (partition.least_y0[0], partition.greatest_y0[-1]), stacklevel=3)
        stated, _ = check_correlation(correlation, PRIOR_POINTS)
        return curve(self._estimator, points, stated)

    def breakdown(self, level: float = 0.95) -> pd.Series:
        """The correlation up to which the lowest group's effect is higher than the highest's.

        ``estimate`` is the correlation at which the two groups' estimated effects are equal. For
        correlations up to ``lower``, the lowest group's effect is the higher one with one-sided
        confidence ``level``. An entry is 1 if the lowest group's effect is the higher one at all
        correlations, and NaN if at none. ``verdict`` says the same in words.

        A high value is not evidence that the treatment helps the lowest group more. Even a useless
        treatment gives a value near 1, by regression to the mean. See :meth:`contrast`.
        """
        level = check_number("level", level, 0.5, 1)
        if len(self._groups) < 2:
            raise InputError(
                "There is only one group of y0, so none to compare. Ask for more groups."
            )
        estimate, lower = self._breakdown(level)
        found = {
            "estimate": estimate,
            "lower": lower,
            "verdict": report.verdict(estimate, lower, level),
        }
        return self._named(pd.Series(found), "a normal copula", "lowest group's lead")

    def tidy(
        self, correlations: Sequence[Any] = (), level: float = 0.95, *, full: bool = False
    ) -> pd.DataFrame:
        """One table of the average, the bounds, and the effects at any ``correlations``.

        The column ``population`` says whom each row describes, and ``rests_on`` gives the row's
        assumptions. The average's interval is always 95%, whatever the ``level``.
        ``full=True`` adds the monotone bounds, and the groups of predicted y0 if there are any.
        """
        stated = [self.at(c, level) for c in listed(correlations)]
        more = [self.bounds(level, monotone=True)] if full else []
        more += [self.by_prediction(level)] if full and self._has_predicted_groups else []
        parts = []
        for table in (self.average, self.bounds(level), *stated, *more):
            if isinstance(table, pd.Series):
                rows = table.to_frame("average").T
            else:
                rows = table.rename_axis(columns=None).rename(index="group {}".format)
            parts.append(rows.assign(**table.attrs))
        columns = "y0_from y0_to share estimate std_error low high lower upper population rests_on"
        return pd.concat(parts).reindex(columns=columns.split()).rename_axis("term")

    def summary(self) -> Summary:
        """The average, the tables by predicted and by actual y0, and what they show, as text."""
        predicted: pd.DataFrame | str
        try:
            predicted = self._by_prediction(0.95, self._group_count)
        except InputError as reason:
            predicted = str(reason)
        several = len(self._groups) > 1
        has_contrasts = several or self._has_predicted_groups
        has_shares = identifies_marginals(self._estimator.marginals)
        found = Findings(
            average=self.average,
            predicted=predicted,
            bounds=self.bounds(),
            strict_bounds=self.bounds(0.995),
            monotone=self._monotone(0.95),
            rank_invariant=self.at(1),
            shares={"raises": self.share_helped(), "lowers": self.share_harmed()}
            if has_shares
            else {},
            contrasts=dict(self.contrast([1] * several).iterrows()) if has_contrasts else {},
            breakdown=self.breakdown() if several else None,
            population=self.population,
            predictor=fullest(each.learner_name for each in self._repetitions),
            notes=list(self.notes),
        )
        return write_summary(found, self._data, self._estimator)

    def plot(
        self, ax: "Axes | None" = None, correlations: Sequence[Any] = (0, 0.5, 0.8, 1)
    ) -> "Axes":
        """Each group's bounds with their 95% interval, and its effect at a few correlations."""
        from ..plots import group_effects

        bounds = self.bounds()
        effects: dict[str, Array] = {}
        for correlation in listed(correlations):
            _, label = check_correlation(correlation, 1)
            if is_distribution(correlation) and label in effects:  # Two priors may share a mean.
                label = f"{label} ({len(effects) + 1})"
            effects[label] = self.at(correlation).estimate.to_numpy()
        ends = bounds[["low", "high", "lower", "upper"]].to_numpy().T
        title = f"For {report.WHO[self.population]}, assuming {self.assumption}"
        return group_effects(report.labels(bounds), ends, effects, self._data.outcome, title, ax)

    def plot_by_prediction(self, axes: "Sequence[Axes] | None" = None) -> "tuple[Axes, Axes]":
        """Plot the effects by predicted y0 and by actual y0, on two ``axes`` with the same scale.

        The first panel shows the effects in the groups of predicted y0. The second shows the groups
        of actual y0: their bounds, their monotone bounds, and their effects under rank invariance.
        """
        from ..plots import predicted_beside_actual

        points = ["estimate", "lower", "upper"]
        return predicted_beside_actual(
            predicted=self.by_prediction()[points].to_numpy().T,
            rank_invariant=self.at(1)[points].to_numpy().T,
            bounds=self.bounds()[["low", "high"]].to_numpy().T,
            monotone=self.bounds(monotone=True)[["low", "high"]].to_numpy().T,
            outcome=self._data.outcome,
            axes=axes,
        )

    def plot_propensity(self, ax: "Axes | None" = None) -> "Axes":
        """Plot the distribution of the propensity score in each arm.

        Overlap is poor at values where only one arm has rows (:doc:`/book/adjustment`).
        """
        return plot_propensity(self._estimator.marginals.arms, self._data, ax)

    def _by_row(self, columns: dict[str, Any]) -> pd.DataFrame:
        """These ``columns`` at the rows that came from the user's frame, in the frame's order."""
        if (positions := self._data.positions) is None:
            raise InputError(
                "This result was saved before format 7, without its rows' positions in the frame. "
                "Run hte.who_gains again."
            )
        table = pd.DataFrame(columns)[: len(positions)]  # A reference's rows come last.
        return table.take(np.argsort(positions)).set_axis(self._index)

    def _share(self, which: str, level: float) -> pd.Series:
        if not identifies_marginals(self._estimator.marginals):
            raise InputError(
                f'share_{which}() cannot be used with population="everyone" when people chose '
                "their treatment, since nobody who declined shows y1. Leave population= out."
            )
        ends = self._shares(check_number("level", level, 0, 1))[int(which == "harmed")]
        share = pd.Series(ends, ["low", "high", "lower", "upper"], copy=True)
        return self._named(share, "any coupling", f"share {which}")

    @cached_property
    def _shares(self) -> Callable[[float], Array]:
        """A cached function from a confidence level to the bounds on both shares."""
        return cache(partial(share_bounds, self._estimator))

    def _count(self, groups: int | None) -> int:
        return (
            self._group_count if groups is None else check_integer("groups", groups, 1, MAX_GROUPS)
        )

    @cached_property
    def _repetitions(self) -> list[Prediction]:
        """The predictions of y0 in each repetition of sample splitting; empty if there are none.

        The default learner computes them on first use. With a user's learner, ``who_gains`` has
        already filled this property.
        """
        try:
            comparison = make_comparison(self._estimator)
            return predict_y0(comparison, LearnerOptions(), self._group_count)
        except InputError:
            return []

    @property
    def _has_predicted_groups(self) -> bool:
        return bool(self._repetitions) and len(self._predicted_groups(self._group_count)) > 1

    @cached_property
    def _predicted_groups(self) -> Callable[[int], PredictedGroups]:
        """A cached function from a number of groups to the groups of predicted y0."""
        comparison = make_comparison(self._estimator)
        # If there is no prediction, trying again raises the error that says why.
        repetitions = self._repetitions or predict_y0(
            comparison, LearnerOptions(), self._group_count
        )
        return cache(partial(PredictedGroups, comparison, repetitions))

    def _by_prediction(self, level: float, count: int) -> pd.DataFrame:
        found = self._predicted_groups(count)
        groups = {"y0_from": found.least_y0, "y0_to": found.greatest_y0, "share": found.shares}
        rows = [found.combination(only, level) for only in np.eye(len(found))]
        return self._named(pd.DataFrame(groups).join(self._estimates(rows)), "by predicted y0")

    def _monotone(self, level: float) -> pd.DataFrame:
        (low, high), (lower, upper) = intervals.monotone_bounds(self._estimator, level)
        return self._table("monotone E[y1 | y0]", low=low, high=high, lower=lower, upper=upper)

    def _estimates(self, rows: list[Estimate]) -> pd.DataFrame:
        return pd.DataFrame(
            snap_to_zero(np.array(rows), self._estimator.marginals.y_spread),
            columns=Estimate._fields,
        )

    @cached_property
    def _breakdown(self) -> Callable[[float], tuple[float, float]]:
        """A cached function that takes a confidence level, and returns the two breakdown values."""
        return cache(partial(breakdown, self._estimator))

    @cached_property
    def _estimator(self) -> GroupEstimator:
        """The estimator, which is not pickled.

        After unpickling, the weights are balanced again from the stored predictions. No learner is
        fitted again.
        """
        arms = weigher(self._data)(self._nuisances)
        marginals = make_marginals(self._data, arms, self.population, self._degrees)
        return make_estimator(marginals, self._model, self._groups)

    @cached_property
    def _average(self) -> dict[str, float]:
        return {
            name: snap_to_zero(v, self._estimator.marginals.y_spread).item()
            for name, v in average(self._estimator).items()
        }

    def _table(self, coupling: str, **effects: Array) -> pd.DataFrame:
        partition = self._estimator.partition
        columns = {
            "y0_from": partition.least_y0,
            "y0_to": partition.greatest_y0,
            "share": np.clip(partition.shares, 0, 1),
            **{
                name: snap_to_zero(values, self._estimator.marginals.y_spread)
                for name, values in effects.items()
            },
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
