"""The checked data, as plain arrays: all that later stages see of a user's frame."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hte.arrays import Array, Codes, Mask
from hte.summary import Row, span

from ..descriptive import constant_within
from .limits import Limits

__all__: list[str] = []

# A stratum with at least this many units in each arm is large enough to need no small-sample
# treatment. The number decides, for example, whether a categorical covariate is used as strata.
LARGE_STRATUM = 20
PLAIN_ARMS = ("treated", "controls")
OFFER_ARMS = ("units offered", "units not offered")


@dataclass(frozen=True, eq=False)
class Sampling:
    """Each row's sampling weight, stratum, cluster and known propensity score.

    If ``weights`` is None, the rows have equal weights. If ``strata`` is None, all rows are in one
    stratum. If ``clusters`` is None, each row is its own cluster. ``propensity`` is each row's
    probability of being in the first arm, or None if that is not known.

    Strata and clusters are numbered from 0 with no gaps. Messages to the user call strata "blocks".
    """

    weights: Array | None = None
    strata: Codes | None = None
    clusters: Codes | None = None
    propensity: Array | None = None

    def take(self, rows: Codes | Mask) -> "Sampling":
        """The ``Sampling`` of the given rows, with the strata and clusters renumbered from 0."""
        weights = None if self.weights is None else self.weights[rows]
        strata = _renumbered(self.strata, rows)
        clusters = _renumbered(self.clusters, rows)
        propensity = None if self.propensity is None else self.propensity[rows]
        return Sampling(weights, strata, clusters, propensity)

    def assigned_clusters(self, first_arm: Mask) -> Codes | None:
        """The clusters, if there are two arms and each cluster is wholly in one; otherwise None."""
        if self.clusters is None or first_arm.all():
            return None
        return self.clusters if constant_within(first_arm, self.clusters) else None

    def weights_or_ones(self, rows: int) -> Array:
        return np.ones(rows) if self.weights is None else self.weights

    def strata_or_zeros(self, rows: int) -> Codes:
        return np.zeros(rows, dtype=np.intp) if self.strata is None else self.strata


def _renumbered(codes: Codes | None, rows: Codes | Mask) -> Codes | None:
    if codes is None:
        return None
    present = np.bincount(codes[rows]) > 0
    new_codes = np.cumsum(present) - 1
    return new_codes[codes[rows]]


def arm_counts(strata: Codes, first_arm: Mask, units: Codes | None = None) -> Codes:
    """The number of rows in each stratum and arm: (strata, 2), with the second arm in column 0.

    If ``units`` (rows,) gives each row's unit, such as its cluster, distinct units are counted.
    """
    cells = 2 * strata + first_arm
    size = 2 * strata.max() + 2
    if units is None:
        return np.bincount(cells, minlength=size).reshape(-1, 2)
    # The sparse array stores one entry for each distinct unit in each cell, and is far quicker than
    # np.unique.
    by_cell = sparse.csr_array((np.ones(len(cells)), (cells, units)), (size, units.max() + 1))
    return np.diff(by_cell.indptr).reshape(-1, 2)


def has_both_arms(strata: Codes, first_arm: Mask) -> Mask:
    """Which strata have rows in both arms: (strata,)."""
    return arm_counts(strata, first_arm).min(axis=1) > 0


@dataclass(frozen=True, eq=False)
class Column:
    """A covariate or, if ``shadow`` is true, an instrument for y0.

    An instrument for y0 predicts y0 but does not change E[y1 | y0, x]. For a categorical column,
    ``values`` holds indexes into ``levels``. If the reference lacks the column, ``values`` is
    shorter than the data: it ends where the reference's rows begin.
    """

    name: str
    values: Array
    levels: tuple[str, ...] | None = None
    shadow: bool = False


class Points(NamedTuple):
    """A known p(y0), as weighted points. Points built from moments match only those moments."""

    values: Array
    weights: Array


@dataclass(frozen=True, eq=False)
class Data:
    """Two *arms* to compare: the ``n_first`` rows of the ``first_arm``, then the others.

    ===================== ============================== ==========================================
    design                first arm                      second arm
    ===================== ============================== ==========================================
    a plain *trial*       the treated                    the controls
    a trial with an offer those offered                  those not offered
    a *study*             the treated, then the controls the reference, if that has rows
    ===================== ============================== ==========================================

    A *study* has a reference that gives p(y0), and a *trial* has none. A study is the paper's
    setting, in which people choose their treatment. A trial with an offer is read as a study if the
    call needs the logit of take-up, and the arm not offered is then the reference. See
    ``design.kind_of_reference``.

    Attributes
    ----------
    y, treated, first_arm : (rows,)
        The outcome, and whether each row is treated and is in the first arm. No row of a reference
        counts as treated.
    reference
        The kind of reference, or "" for a trial. The kinds "distribution" and "moments" have
        ``points`` and no rows. A "sample" has rows of y0, and a "frame" has covariates too. The
        kind "arm" means the arm that was not offered the treatment.
    positions
        Each row's position in the user's frame. Rows that came from ``reference=`` have no entry.
        None for a result saved before format 7.
    frame
        The ``frames.fingerprint`` of the user's frame. None for a result saved before format 9.
    """

    outcome: str
    y: Array
    treated: Mask
    first_arm: Mask
    columns: tuple[Column, ...]
    sampling: Sampling
    limits: Limits
    reference: str
    points: Points | None
    positions: Codes | None
    frame: tuple[int, int | None] | None

    @cached_property
    def n_first(self) -> int:
        return int(self.first_arm.sum())

    @property
    def is_study(self) -> bool:
        return bool(self.reference)

    @property
    def is_plain(self) -> bool:
        """Whether the treated are exactly the first arm. This is never true with a reference."""
        return bool((self.first_arm == self.treated).all())

    @property
    def arm_names(self) -> tuple[str, str]:
        if self.reference not in ("", "arm"):
            return "sample", "reference"
        return PLAIN_ARMS if self.is_plain else OFFER_ARMS

    @property
    def shared_columns(self) -> list[Column]:
        """The columns that both arms have, and on which the arms can therefore be compared."""
        return [column for column in self.columns if len(column.values) > self.n_first]

    def describe(self) -> list[Row]:
        """The lines of a summary that say which features of a design were used."""
        sampling = self.sampling
        rows: list[Row] = []
        if (strata := sampling.strata) is not None:  # They may be inferred from a covariate.
            same = [c.name for c in self.columns if c.levels and np.array_equal(c.values, strata)]
            source = f" (the levels of {same[0]!r})" if same else ""
            rows.append(("Blocks", f"{strata.max() + 1:,}{source}"))
        if sampling.clusters is not None:
            rows.append(("Clusters", f"{sampling.clusters.max() + 1:,}"))
        if sampling.weights is not None:
            rows.append(("Sampling weights", span(sampling.weights.min(), sampling.weights.max())))
        source = f" ({self.limits.source})" if self.limits.source else ""
        return [*rows, ("Limits of the outcome", f"{self.limits}{source}")]

    def take(self, rows: Codes) -> "Data":
        """The data in the given rows, which may repeat. List any rows of the reference last."""

        def at_rows(values: np.ndarray) -> np.ndarray:
            return values[rows if len(values) == len(self.y) else rows[rows < len(values)]]

        return replace(
            self,
            y=self.y[rows],
            treated=self.treated[rows],
            first_arm=self.first_arm[rows],
            columns=tuple(replace(c, values=at_rows(c.values)) for c in self.columns),
            sampling=self.sampling.take(rows),
            positions=None if self.positions is None else at_rows(self.positions),
        )

    # The properties below apply only to a study, that is, to data with a reference for p(y0).

    @cached_property
    def treated_rows(self) -> slice:
        return slice(0, int(self.treated.sum()))

    @property
    def control_rows(self) -> slice:
        return slice(self.treated_rows.stop, self.n_first)

    @property
    def reference_rows(self) -> slice:
        return slice(self.n_first, len(self.y))

    @property
    def y1(self) -> Array:
        return self.y[self.treated_rows]

    @property
    def y0(self) -> Array:
        return self.y[self.control_rows]

    @property
    def control_weights(self) -> Array:
        """The controls' sampling weights, scaled to average one."""
        weights = self.sampling.weights_or_ones(self.n_first)[self.control_rows]
        return weights / weights.mean()
