"""Checked input as plain arrays: what the estimator sees, and what the bootstrap resamples."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array

__all__: list[str] = []

GROUPS = ("treated", "controls", "reference")


@dataclass(frozen=True, eq=False)
class Column:
    """A covariate or shadow variable. With ``levels``, its values are indexes into them.

    ``parts`` holds its values in the treated, the controls and, if known there, the reference.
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
    """The treated units' y1, the controls' y0, their columns, and the reference."""

    outcome: str
    y1: Array
    y0: Array
    columns: tuple[Column, ...]
    reference: Reference

    @property
    def n(self) -> int:
        return len(self.y1) + len(self.y0)

    def resample(self, rng: np.random.Generator) -> "Study":
        """Draw units with replacement, so the share treated varies too; likewise a sample."""
        drawn, n1 = rng.integers(self.n, size=self.n), len(self.y1)
        rows = [drawn[drawn < n1], drawn[drawn >= n1] - n1]
        reference = self.reference
        if reference.is_sample:
            rows.append(rng.integers(len(reference.values), size=len(reference.values)))
            reference = replace(reference, values=reference.values[rows[2]])
        columns = tuple(
            replace(c, parts=tuple(part[r] for part, r in zip(c.parts, rows, strict=False)))
            for c in self.columns
        )
        return Study(self.outcome, self.y1[rows[0]], self.y0[rows[1]], columns, reference)
