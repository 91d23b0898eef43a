"""The range of the ATE: the bounds for one group that holds everyone (:doc:`/book/range`)."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..data.att import att
from .answers import Answers
from .effects import Groundwork
from .groups import Groups
from .margins import StudyMargins
from .model import Model, fit_model

__all__: list[str] = []


@dataclass(frozen=True, eq=False)
class AteRange:
    """The two ``raw`` ends, each unit's part in their ``errors``, and their 95% ``interval``.

    The outcome's limits put the ATE within ``possible``, given the effect on the treated.
    """

    raw: Array
    errors: Array
    possible: Array
    interval: Array
    notes: list[str]

    @property
    def ends(self) -> tuple[float, float]:
        return self._possible(self.raw)

    def redrawn(self, copies: Array) -> tuple[float, float]:
        """The ends, to first order, in a resample with so many ``copies`` of each unit."""
        return self._possible(self.raw + (copies - 1) @ self.errors)

    def _possible(self, ends: Array) -> tuple[float, float]:
        low, high = np.clip(np.sort(ends), *self.possible)
        return float(low), float(high)


def ate_range(margins: StudyMargins, model: Model | None = None) -> AteRange:
    whole = Groups(np.zeros(0), np.zeros(0, dtype=bool))
    answers = Answers(Groundwork(margins, model or fit_model(margins, whole.cuts), whole))
    study, (treated, controls) = margins.weighting.study, margins.weighting.shares
    limits = np.array([study.limits.low, study.limits.high])
    known = treated.sum() * att(study, margins.comparison) - controls @ study.y0
    (raw, errors), possible = answers.raw_bounds, known + controls.sum() * limits
    ends, (lower, upper) = np.clip(raw[:, 0], *possible), answers.bounds_interval(0.95)[:, 0]
    interval = np.array([min(lower, *ends), max(upper, *ends)])
    return AteRange(raw[:, 0], np.hstack(errors), possible, interval, margins.notes)
