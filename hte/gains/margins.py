"""What a design identifies: the distributions of y1 and y0, as weights on rows."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from ..arrays import Array, Mask, combine
from ..data.att import att, att_error
from ..data.balance import Comparison, balance_terms
from ..data.limits import Limits
from ..data.odds import GROUPS, Weighting, compare, weigh
from ..data.sampling import WEAK_F, margin
from ..data.screening import screen
from ..data.study import Study
from ..data.trial import Trial
from ..errors import InputError
from ..rounding import exceeds

__all__: list[str] = []

FEW = 30  # treated units, once weighted to stand for everyone


class Margins(ABC):
    """Rows that show y1 (``treated``) or y0, with ``weights`` that may be negative.

    On either kind of row, the weights describe one population. ``x`` holds the covariates, and
    ``curved`` says which are continuous.

    To describe everyone when the weights describe the treated, a unit counts ``1 + 1 / odds``
    times. Then ``inverse_odds`` has the factors of 1 / odds that depend on x, and on y0
    up to a cap.
    """

    y: Array
    treated: Mask
    weights: Array
    x: list[Array]
    curved: list[bool]
    limits: Limits
    comparison: Comparison
    notes: list[str]
    inverse_odds: tuple[Array, Array] | None = None

    @cached_property
    def count(self) -> Array:
        """How many times each row that shows y0 counts; zero for the others."""
        return np.where(self.treated, 0.0, 1.0)

    @cached_property
    def freedom(self) -> float:
        sizes = self.comparison.weights.copy()
        sizes[: len(self.y)] = self.weights
        return self.comparison.units.freedom(sizes)

    def errors(self, values: Array, slopes: Array | None = None) -> Array:
        """Each independent unit's part in the error of ``weights @ values``, for each column.

        A column's squares sum to its variance. ``slopes`` are the values' derivatives in
        ``count``, which matter only if that was estimated.
        """
        return self.comparison.units.errors(self._scores(values, slopes))

    def half_width(self, errors: Array, level: float) -> Array:
        return margin(np.linalg.norm(errors, axis=0), self.freedom, level)

    @abstractmethod
    def average(self) -> tuple[float, float, float]:
        """The mean effect where the weights describe it, its s.e., and half its 95% interval."""

    @abstractmethod
    def _scores(self, values: Array, slopes: Array | None) -> Array: ...

    @abstractmethod
    def chance(self, rows: slice, y0_chances: Array, y0_means: Array) -> Array | float:
        """How much of the sample at each row's x stands on the side of y1. Only efficiency
        depends on it. ``y0_chances`` has the bins' chances, and ``y0_means`` their mean y0."""


class TrialMargins(Margins):
    """The compliers of a trial, who in a plain trial are everyone."""

    def __init__(self, trial: Trial) -> None:
        arms = "offered arm", "other arm"
        covariates, self.notes = screen(trial.columns, arms, trial.sampling.weights)
        self.comparison = Comparison(trial.offered, trial.sampling, balance_terms(covariates), True)
        self.y, self.treated, self.limits = trial.y, trial.treated, trial.limits
        self.x = [np.concatenate(c.parts) for c in covariates]
        self.curved = [c.curved for c in covariates]
        self._signs = np.where(trial.offered == trial.treated, 1.0, -1.0)
        self.weights = self._signs * self.comparison.weights
        self._offered = float(self.comparison.population @ trial.offered)
        self._take_up = float(self.weights @ self.treated)
        if self._take_up < 1e-9:
            raise InputError(
                "The offer does not raise take-up, so there are no compliers. Check that arm= "
                "names the offer, and that 1 means offered."
            )
        variance = np.sum(self.errors(self.treated[:, None].astype(float)) ** 2)
        if self._take_up**2 < WEAK_F * variance:
            self.notes.append(
                f"The offer is weak: it raises take-up by {self._take_up:.1%} (F = "
                f"{self._take_up**2 / variance:.1f}, below {WEAK_F}). Estimates may be far off, "
                "and intervals too short."
            )

    def average(self) -> tuple[float, float, float]:
        signed = np.where(self.treated, 1, -1) * (self.y - self.y[0])
        estimate = float(self.weights @ signed) / self._take_up
        errors = self.errors((signed - estimate * self.treated)[:, None]) / self._take_up
        return estimate, float(np.linalg.norm(errors)), self.half_width(errors, 0.95).item()

    def _scores(self, values: Array, slopes: Array | None) -> Array:
        return self.comparison.scores(self._signs[:, None] * values)

    def chance(self, rows: slice, y0_chances: Array, y0_means: Array) -> float:
        return self._offered


class StudyMargins(Margins):
    """The treated, whose y0 the odds-weighted controls show; or, through them, ``everyone``."""

    def __init__(self, weighting: Weighting, everyone: bool) -> None:
        self.weighting, study, self.notes = weighting, weighting.study, []
        self.comparison, self.limits = weighting.comparison, study.limits
        self.y, self.treated = study.y[: study.n], np.arange(study.n) < len(study.y1)
        self.weights = np.concatenate([weighting.shares[0], weighting.stand_in])
        self.x = [np.concatenate(c.parts[:2]) for c in weighting.covariates]
        self.curved = [c.curved for c in weighting.covariates]
        mechanism, n1 = weighting.mechanism, len(study.y1)
        in_x = np.append(mechanism.intercept, mechanism.coefficients[: len(weighting.x_terms(0))])
        sizes = enumerate((n1, len(study.y0)))
        logits = [combine([np.ones(n), *weighting.x_terms(group)], in_x) for group, n in sizes]
        in_y0 = weighting.y0_logit(study.y0)
        order, self._middle = np.argsort(in_y0), np.median(in_y0)
        # Controls so unlike the treated that they stand for fewer than two of them show nothing
        # about y1. Their inverse odds are capped here, and the excess is bounded apart.
        treated = np.cumsum(weighting.stand_in[order]) / weighting.stand_in.sum() * n1
        self._floor = in_y0[order][min(np.count_nonzero(exceeds(2, treated, 1e3)), len(order) - 1)]
        self._in_x = np.exp(np.clip(-np.concatenate(logits) - self._middle, -100, 100))
        if everyone:
            self.inverse_odds = self._in_x, np.append(np.zeros(n1), self._in_y0(study.y0))
            odds = np.maximum(mechanism.odds, 1e-100)
            self.weights[n1:] = weighting.shares[1] * odds
            self.count = np.append(np.zeros(n1), 1 + 1 / odds)
            mass = self.weights * self.count
            if exceeds(
                FEW, size := n1 * mass.sum() ** 2 / (mass @ self.count * self.weights[:n1].sum())
            ):
                self.notes.append(
                    f"Some kinds of unit are almost never treated, so the effect on everyone rests "
                    f"on about {max(size, 1):.0f} of the treated. Its bounds assume that y1 never "
                    "leaves the range seen, and their intervals may be too short."
                )

    def average(self) -> tuple[float, float, float]:
        study = self.weighting.study
        return att(study, self.comparison), *att_error(study, self.comparison)

    def _in_y0(self, y0: Array) -> Array:
        logit = np.maximum(self.weighting.y0_logit(y0), self._floor)
        return np.exp(np.clip(self._middle - logit, -100, 100))

    def _scores(self, values: Array, slopes: Array | None) -> Array:
        # Raising a control's log odds raises her weight in proportion, and lowers 1 / odds.
        moved = values if slopes is None else values - slopes * (self.count - 1)[:, None]
        padded = np.pad(values, ((0, len(self.comparison.side) - len(values)), (0, 0)))
        padded[: len(values)][~self.treated] *= self.weighting.mechanism.odds[:, None]
        return self.weighting.scores(padded, moved[~self.treated])

    def chance(self, rows: slice, y0_chances: Array, y0_means: Array) -> Array:
        return 1 / (1 + self._in_x[rows] * (self._in_y0(y0_means) @ y0_chances))


def make_margins(source: Study | Trial, population: str, degrees: tuple[int, int]) -> Margins:
    if isinstance(source, Trial):
        return TrialMargins(source)
    everyone = population == "everyone"
    comparison = compare(source, everyone=everyone and source.reference.kind == "arm")
    covariates, notes = screen(source.columns, GROUPS, source.sampling.weights)
    margins = StudyMargins(weigh(source, comparison, covariates, degrees), everyone)
    margins.notes += notes + margins.weighting.notes
    return margins
