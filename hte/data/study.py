"""Checked input as plain arrays: what the estimator sees, and what the bootstrap resamples."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array, Codes
from .limits import Limits, read_limits
from .sampling import Sampling

__all__: list[str] = []

# What each kind of reference assumes.
SOURCES = {
    "distribution": "p(y0) is the distribution given.",
    "moments": "y0 has the moments given.",
    "sample": "The reference sample is drawn from p(y0).",
    "frame": "Given the covariates, y0 has the same distribution in the reference frame.",
    "arm": "The offer is random given the covariates, and matters only through take-up.",
}


@dataclass(frozen=True, eq=False)
class Column:
    """A covariate or shadow variable. With ``levels``, its values are indexes into them.

    ``parts`` holds its values in each group of rows. In a study those are the treated, the
    controls and, if the column is known there, the reference.
    """

    name: str
    parts: tuple[Array, ...]
    levels: tuple[str, ...] | None = None
    shadow: bool = False


@dataclass(frozen=True, eq=False)
class Reference:
    """p(y0) as weighted points. ``kind`` says where they came from.

    Points made from "moments" match only the first ``len(values)`` moments of y0.
    """

    kind: str
    values: Array
    weights: Array

    @property
    def is_sample(self) -> bool:
        return self.kind in ("sample", "frame", "arm")


@dataclass(frozen=True, eq=False)
class Study:
    """The treated units' y1, the controls' y0, their columns, and the reference.

    Its *rows* are the treated, the controls, then those of a reference that is a sample.
    ``sampling`` describes them in that order.
    """

    outcome: str
    y1: Array
    y0: Array
    columns: tuple[Column, ...]
    reference: Reference
    sampling: Sampling
    limits: Limits

    @property
    def n(self) -> int:
        return len(self.y1) + len(self.y0)

    @property
    def y(self) -> Array:
        """The outcome in every row."""
        return np.concatenate(
            [self.y1, self.y0, self.reference.values][: 2 + self.reference.is_sample]
        )

    @property
    def control_weights(self) -> Array:
        """The controls' sampling weights, scaled to average one."""
        weights = self.sampling.weight(self.n)[len(self.y1) : self.n]
        return weights / weights.mean()

    @property
    def shared(self) -> list[Column]:
        """The columns that the reference has too, in two parts: the sample and the reference."""
        return [
            replace(c, parts=(np.concatenate(c.parts[:2]), c.parts[2]))
            for c in self.columns
            if len(c.parts) > 2
        ]

    def take(self, rows: Codes) -> "Study":
        """The study made of these rows, which are in order and may repeat."""
        starts = [0, len(self.y1), self.n]
        parts = np.split(rows, np.searchsorted(rows, starts[1:]))
        picks = [part - start for part, start in zip(parts, starts, strict=True)]
        reference = self.reference
        if reference.is_sample:
            values, weights = reference.values[picks[2]], reference.weights[picks[2]]
            reference = replace(reference, values=values, weights=weights / weights.sum())
        columns = tuple(
            replace(c, parts=tuple(part[r] for part, r in zip(c.parts, picks, strict=False)))
            for c in self.columns
        )
        y1, y0, sampling = self.y1[picks[0]], self.y0[picks[1]], self.sampling.take(rows)
        return Study(self.outcome, y1, y0, columns, reference, sampling, self.limits)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if "limits" not in state:  # format 1 had independent rows of equal weight
            self.__dict__.update(
                sampling=Sampling(), limits=read_limits(self.y, None, self.outcome)
            )
