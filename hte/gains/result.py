"""What :func:`hte.who_gains` returns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..arrays import Array
from ..data.logit_test import logit_rows, logit_test
from ..data.reference import is_distribution
from ..data.study import Study
from ..data.trial import Trial
from ..errors import InputError, check_integer, check_number, check_y0
from ..rounding import snap_to_zero, typical_spread
from ..stored import Stored
from ..summary import Summary, summarise
from . import report
from .answers import Answers
from .ate import ate_range
from .effects import Groundwork
from .groups import Groups
from .margins import Margins, StudyMargins, make_margins
from .model import Model

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["Gains"]

MAX_DRAWS = 100_000
Table = TypeVar("Table", pd.DataFrame, pd.Series)


@dataclass(frozen=True, eq=False, repr=False)
class Gains(Stored):
    """The effect in each group of y0, in the user's units. Made by :func:`hte.who_gains`.

    ``population`` says whom the effects describe, and ``notes`` repeats the warnings. Each
    table's heading names the population and the coupling, and its ``attrs`` hold them as
    ``population`` and ``rests_on``. A result pickles, with a copy of the columns it used.
    """

    _source: Study | Trial
    _degrees: tuple[int, int]
    _groups: Groups
    _model: Model
    population: str
    notes: tuple[str, ...]

    @property
    def assumption(self) -> str:
        """What every figure rests on, in a few words."""
        return report.design(self._source, self.population)[0]

    @property
    def limits(self) -> tuple[float, float]:
        """The least and greatest possible outcome, as stated in ``support=`` or inferred."""
        return self._source.limits.low, self._source.limits.high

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
        lower, upper = self._answers.bounds_interval(check_number("level", level, 0, 1))
        low, high = self._answers.bounds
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

        That is the parameter of a normal copula for y0 and y1 given the covariates, from -1 to
        1; at 1, everyone keeps her rank. It may be a frozen scipy distribution, as a prior. The
        columns are then the posterior mean and a credible interval, from so many ``draws`` of
        the Bayesian bootstrap. The data never update the prior.
        """
        level = check_number("level", level, 0, 1)
        stated, name = _correlations(correlation, check_integer("draws", draws, 100, MAX_DRAWS))
        if is_distribution(correlation):
            estimate, lower, upper = self._answers.posterior(stated, level, seed, n_jobs)
        else:
            estimate, lower, upper = self._answers.at(stated.item(), level)
        return self._table(name, estimate=estimate, lower=lower, upper=upper)

    def curve(self, y0: ArrayLike, correlation: Any) -> Array:
        """HTE(y0) in the ``population`` at a stated ``correlation``, or averaged over a prior.

        It joins the effects in about thirty narrow groups. Warns outside the y0 that was seen.
        """
        ends = self._answers.work.ends
        points = check_y0(y0, (ends.min(), ends.max()), stacklevel=3)
        return self._answers.curve(points, _correlations(correlation, 15)[0])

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
        estimate, lower = self._answers.breakdown(level)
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
        """The average, the bounds, the breakdown and the assumptions, as formatted text."""
        source, margins, who = self._source, self._answers.margins, report.WHO[self.population]
        test = logit_test(margins.weighting) if isinstance(margins, StudyMargins) else None
        sizes = f"{margins.treated.sum():,}, {(~margins.treated).sum():,}"
        return summarise(
            {
                f"Average effect on {source.outcome}, for {who}": report.average_rows(self.average),
                "Bounds on each group's effect, for any coupling": report.bound_rows(self.bounds()),
                "The lowest group gains more than the highest": (
                    report.breakdown_rows(self.breakdown()) if len(self._groups) > 1 else []
                ),
                "Assumptions throughout": [(s,) for s in report.design(source, self.population)[1]],
                "Data": [
                    ("Treated, untreated", sizes),
                    *source.sampling.describe(),
                    source.limits.describe(),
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

        bounds, stated = self.bounds(), _listed(correlations)
        effects = {_correlations(c, 1)[1]: self.at(c).estimate.to_numpy() for c in stated}
        ends = bounds[["low", "high", "lower", "upper"]].to_numpy().T
        title = f"For {report.WHO[self.population]}, assuming {self.assumption}"
        return group_effects(report.labels(bounds), ends, effects, self._source.outcome, title, ax)

    def _started(self, margins: Margins) -> "Gains":
        """This result, using margins that are already made, and with any warning on its groups."""
        answers, notes = Answers(Groundwork(margins, self._model, self._groups)), self.notes
        if answers.unsure.any():
            notes += (
                f"The data cannot show that any of {report.WHO[self.population]} are in group(s) "
                f"{np.flatnonzero(answers.unsure).tolist()}, so the intervals there span all that "
                "is possible. Use fewer or wider groups, or rely on the average.",
            )
        started = replace(self, notes=notes)
        started.__dict__["_answers"] = answers
        return started

    @cached_property
    def _answers(self) -> Answers:
        margins = make_margins(self._source, self.population, self._degrees)
        return Answers(Groundwork(margins, self._model, self._groups))

    @cached_property
    def _average(self) -> dict[str, float]:
        margins = self._answers.margins
        if isinstance(margins, StudyMargins) and self.population == "everyone":
            found = ate_range(margins, self._model)
            values = np.nan, np.nan, *found.interval, *found.ends
        else:
            estimate, error, half = margins.average()
            values = estimate, error, estimate - half, estimate + half
        names = "estimate", "std_error", "lower", "upper", "low", "high"
        return dict(zip(names, snap_to_zero(values, typical_spread(self._source.y)), strict=False))

    def _table(self, coupling: str, **columns: Array) -> pd.DataFrame:
        work = self._answers.work
        groups = {
            "y0_from": work.ends[0],
            "y0_to": work.ends[1],
            "share": np.clip(work.shares, 0, 1),
        }
        size = typical_spread(self._source.y)
        columns = {name: snap_to_zero(values, size) for name, values in columns.items()}
        return self._named(pd.DataFrame({**groups, **columns}), coupling)

    def _named(self, table: Table, coupling: str, what: str = "average effect") -> Table:
        rests_on = "; ".join(filter(None, [self.assumption, coupling]))
        if isinstance(table, pd.Series):
            table.name = f"{what}, for {report.WHO[self.population]}, assuming {rests_on}"
        else:
            table.index.name, table.columns.name = self.population, coupling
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
    if not is_distribution(correlation):
        if (
            isinstance(correlation, bool)
            or not isinstance(correlation, Real)
            or not abs(float(correlation)) <= 1
        ):
            raise InputError(
                "correlation must be a number from -1 to 1, or a frozen scipy distribution such "
                f"as scipy.stats.beta(8, 2), not {correlation!r}."
            )
        return np.array([float(correlation)]), f"correlation {float(correlation):g}"
    quantile = correlation.ppf if hasattr(correlation, "ppf") else correlation.icdf
    frozen = not type(correlation).__name__.endswith("_gen")
    ends = np.ravel(quantile(np.array([[1e-6], [1 - 1e-6]]))) if frozen else np.zeros(0)
    if ends.shape != (2,) or not np.abs(ends).max() <= 1 + 1e-12:
        raise InputError(
            "As a prior, correlation must be one frozen distribution with all its mass from -1 to "
            "1, such as scipy.stats.beta(8, 2) or scipy.stats.uniform(0.5, 0.5)."
        )
    values = np.clip(quantile((np.arange(points) + 0.5) / points), -1, 1)
    return values, f"prior, mean {float(np.ravel(correlation.mean())[0]):.2g}"
