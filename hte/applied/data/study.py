"""Checked input as plain arrays: all that later stages see of a user's data.

A :class:`Trial` compares two arms, and needs no model of who takes the treatment. A
:class:`Study` is the paper's setting: people choose, and a reference gives p(y0).
"""

from dataclasses import dataclass, replace

import numpy as np

from hte.arrays import Array, Codes, Mask

from .limits import Limits
from .sampling import Sampling

__all__: list[str] = []

PART_NAMES = ("treated", "controls", "reference")  # of a study's rows, in order
TREATED, CONTROLS, REFERENCE = range(3)
PLAIN_ARMS = ("treated", "controls")
OFFER_ARMS = ("units offered", "units not offered")


@dataclass(frozen=True, eq=False)
class Column:
    """A covariate or a shadow. With ``levels``, its values are indexes into them.

    A ``shadow`` predicts y0 but leaves E[y1 | y0, x] alone, so it is an instrument for y0.

    ``parts`` holds its values in each run of rows. In a trial those are the two arms. In a study
    they are the treated, the controls and, if the column is known there, the reference.
    """

    name: str
    parts: tuple[Array, ...]
    levels: tuple[str, ...] | None = None
    shadow: bool = False

    @property
    def values(self) -> Array:
        """All the parts in turn."""
        return np.concatenate(self.parts)


@dataclass(frozen=True, eq=False)
class Trial:
    """The offered rows, then the others. In a plain trial the offer is the treatment.

    ``positions`` says where each row stood in the user's frame. Formats before 7 lack it.
    """

    outcome: str
    y: Array
    treated: Mask
    offered: Mask
    columns: tuple[Column, ...]
    sampling: Sampling
    limits: Limits
    positions: Codes | None = None

    @property
    def columns_by_arm(self) -> list[Column]:
        """The columns on which the two arms are compared, with a part for each arm."""
        return list(self.columns)

    @property
    def first_arm(self) -> Mask:
        return self.offered

    @property
    def took_up(self) -> Mask:
        return self.treated

    @property
    def is_plain(self) -> bool:
        """Whether everyone did as she was assigned."""
        return bool((self.offered == self.treated).all())

    @property
    def arm_names(self) -> tuple[str, str]:
        return PLAIN_ARMS if self.is_plain else OFFER_ARMS


@dataclass(frozen=True, eq=False)
class Reference:
    """p(y0) as weighted points.

    ``kind`` says where they came from: a "distribution", its "moments", a "sample" of y0, a
    "frame" that has covariates too, or the "arm" of a trial that was not offered. Points made
    from moments match only the first ``len(values)`` moments of y0.
    """

    kind: str
    values: Array
    weights: Array

    @property
    def is_sample(self) -> bool:
        return self.kind in ("sample", "frame", "arm")


@dataclass(frozen=True, eq=False)
class Study:
    """The treated's ``y1`` (n1,), the controls' ``y0`` (n0,), their columns, and the reference.

    Its *rows* are the treated, the controls, then those of a reference that is a sample.
    ``sampling`` describes them in that order. The first ``n`` rows are its first *arm*, and the
    reference's are its second. With ``arm=`` those are a trial's two arms, and any other reference
    takes the place of the arm not offered. ``positions`` (n,) is as in a :class:`Trial`.
    """

    outcome: str
    y1: Array
    y0: Array
    columns: tuple[Column, ...]
    reference: Reference
    sampling: Sampling
    limits: Limits
    positions: Codes | None = None

    @property
    def n(self) -> int:
        return len(self.y1) + len(self.y0)

    @property
    def y(self) -> Array:
        """The outcome in every row."""
        outside = [self.reference.values] if self.reference.is_sample else []
        return np.concatenate([self.y1, self.y0, *outside])

    @property
    def first_arm(self) -> Mask:
        return np.arange(len(self.y)) < self.n

    @property
    def took_up(self) -> Mask:
        return np.arange(len(self.y)) < len(self.y1)

    @property
    def is_plain(self) -> bool:
        """Never: a study's sample has both treated units and controls."""
        return False

    @property
    def arm_names(self) -> tuple[str, str]:
        return OFFER_ARMS if self.reference.kind == "arm" else ("sample", "reference")

    @property
    def control_weights(self) -> Array:
        """The controls' sampling weights, scaled to average one."""
        weights = self.sampling.weights_or_ones(self.n)[len(self.y1) : self.n]
        return weights / weights.mean()

    @property
    def columns_by_arm(self) -> list[Column]:
        """The columns that the reference has too, in two parts: the sample and the reference."""
        return [
            replace(c, parts=(np.concatenate(c.parts[:REFERENCE]), c.parts[REFERENCE]))
            for c in self.columns
            if len(c.parts) > REFERENCE
        ]

    def split(self, values: np.ndarray) -> list[np.ndarray]:
        """A value for every row, as three arrays: the treated's, the controls', the reference's."""
        return np.split(values, [len(self.y1), self.n])

    def split_weights(self, weights: Array) -> tuple[Array, Array, Array]:
        """As :meth:`split`. A reference that has no rows gives its points' own weights."""
        treated, controls, reference = self.split(weights)
        return treated, controls, reference if self.reference.is_sample else self.reference.weights

    def take(self, rows: Codes) -> "Study":
        """The study made of these rows, which are in order and may repeat."""
        starts = [0, len(self.y1), self.n]
        by_part = np.split(rows, np.searchsorted(rows, starts[1:]))
        picks = [part - start for part, start in zip(by_part, starts, strict=True)]
        reference = self.reference
        if reference.is_sample:
            values = reference.values[picks[REFERENCE]]
            weights = reference.weights[picks[REFERENCE]]
            reference = replace(reference, values=values, weights=weights / weights.sum())
        columns = tuple(
            replace(c, parts=tuple(part[r] for part, r in zip(c.parts, picks, strict=False)))
            for c in self.columns
        )
        return replace(
            self,
            y1=self.y1[picks[TREATED]],
            y0=self.y0[picks[CONTROLS]],
            columns=columns,
            reference=reference,
            sampling=self.sampling.take(rows),
            positions=None,
        )
