"""A first stage without kernels (:doc:`/book/regression`, :doc:`/book/shadow`).

Every matrix has a row for each unit, and a number of columns that grows linearly with the
covariates.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, effective_size, pseudo_inverse, row_blocks, weighted_gram
from ..basis import Box, derivative_gram, legendre
from ..data.screening import Covariate
from ..data.spread import trimmed_range

__all__ = ["weighted_fit"]

INDEX_DEGREE = 3
INDEX_TAIL = 0.01  # held level at each end, where its powers would rest on a few controls


def weighted_fit(regressors: Array, targets: Array, weights: Array) -> Array:
    """Least squares coefficients for each column of ``targets``, with weights on the rows.

    With the odds as weights, a regression among the controls stands for one among the treated.

    >>> weighted_fit(np.ones((2, 1)), np.array([[0.0], [4.0]]), np.array([3.0, 1.0]))
    array([[1.]])
    """
    return pseudo_inverse(weighted_gram(regressors, weights)) @ (
        regressors.T @ (targets.T * weights).T
    )


@dataclass(frozen=True, eq=False)
class Instruments:
    """The first stage's regressors in each group: phi's terms, a constant, then the shadows'.

    The first ``included`` columns are part of phi, and ``blocks`` gives the range of degrees
    of each series among them. ``index`` is the linear prediction of y0 in each group.
    """

    treated: Array
    controls: Array
    included: int
    blocks: list[range]
    index: Sequence[Array]

    def penalty(self, degree: int, covariates: bool) -> Array:
        """The paper's H1 norm for an additive phi, on the series in y0 and maybe the rest."""
        blocks = [range(1, degree + 1), *(self.blocks if covariates else [])]
        top = max(block.stop for block in blocks) - 1
        single = 2 * (derivative_gram(top, 0) + derivative_gram(top, 1))
        orders = np.concatenate(blocks)
        owner = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])
        return single[np.ix_(orders, orders)] * (owner[:, None] == owner)


def _stack(series: list[tuple[Sequence[Array], range]], group: int, rows: int) -> Array:
    matrix = np.empty((rows, sum(len(block) for _, block in series)), order="F")
    column = 0
    for parts, block in series:
        for some in row_blocks(rows):
            terms = legendre(parts[group][some], block.stop - 1)[:, block.start :]
            matrix[some, column : column + len(block)] = terms
        column += len(block)
    return matrix


def _index(
    covariates: list[Covariate], joint: Array, sizes: tuple[int, int], weights: Array | None
) -> list[Array]:
    """The best linear predictor of y0 among the treated, in each group, mapped to [-1, 1].

    ``joint`` is the odds-weighted covariance of y0 and columns that start with these, and
    ``weights`` are the controls' sampling weights.
    """
    used = slice(1, 1 + len(covariates))
    slopes = pseudo_inverse(joint[used, used]) @ joint[used, 0]
    parts = [np.zeros(size) for size in sizes]
    for group, part in enumerate(parts):
        for slope, covariate in zip(slopes, covariates, strict=True):
            part += slope * covariate.parts[group]
    box = Box(*trimmed_range(parts[1], INDEX_TAIL, weights))
    if box.half_width < 1e-9:
        return [np.zeros_like(part) for part in parts]
    return [np.clip(box.to_unit(part), -1, 1) for part in parts]


def instruments(
    covariates: list[Covariate],
    y0: Array,
    odds: Array,
    weights: Array | None,
    n1: int,
    degree: int,
    y0_degree: int,
) -> Instruments:
    """Polynomials in each column, and in the index that best predicts y0, for interactions."""
    ordinary = [c for c in covariates if not c.shadow]
    series: list[tuple[Sequence[Array], range]]
    series = [(c.parts, range(1, c.degree(degree) + 1)) for c in ordinary]
    joint = weighted_gram([y0, *(c.parts[1] for c in covariates)], odds / odds.sum(), centred=True)
    index = _index(ordinary, joint, (n1, len(y0)), weights)
    if len(ordinary) > 1 and degree > 1:
        series.append((index, range(2, min(degree, INDEX_DEGREE) + 1)))
    blocks = [block for _, block in series]
    series.append((index, range(1)))  # q_0 of anything is the constant
    if len(ordinary) < len(covariates):
        series += [(c.parts, range(1, c.degree(degree) + 1)) for c in covariates if c.shadow]
        index = _index(covariates, joint, (n1, len(y0)), weights)
        series.append((index, range(2, y0_degree + 1)))
    treated, controls = _stack(series, 0, n1), _stack(series, 1, len(y0))
    return Instruments(treated, controls, 1 + sum(map(len, blocks)), blocks, index)


@dataclass(frozen=True, eq=False)
class Moments:
    """All that the second stage needs from the rows. H is the instruments, Q the q_j(y0).

    ``gram`` and ``cross`` are H'H / n1 and H'y1 / n1 among the treated. ``first_stage`` holds
    the coefficients of Q on H among the odds-weighted controls, and ``within`` the covariance
    of its residuals. ``shadow_r2`` is the share of y0's variance given x that shadows explain.
    """

    gram: Array
    cross: Array
    first_stage: Array
    within: Array
    included: int
    n_treated: float
    n_effective: float
    shadow_r2: float
    shadow_f: float

    def to_instruments(self, degree: int) -> Array:
        """M, such that the second stage's design is H M: y0's terms, x's, then the constant."""
        return np.hstack([self.first_stage[:, :degree], np.eye(len(self.gram), self.included)])


def moments(h: Instruments, q: Array, odds: Array, y1: Array, w1: Array) -> Moments:
    """``odds`` weight the controls as the treated, and ``w1`` are the treated's own weights."""
    weights = odds / odds.sum()
    gram, weighted = weighted_gram(h.controls, weights), q * weights[:, None]
    cross, k = h.controls.T @ weighted, h.included
    first_stage = pseudo_inverse(gram) @ cross
    total = q.T @ weighted
    within = total - cross.T @ first_stage
    r2 = f = 0.0
    if k < len(gram):
        given_x = total[0, 0] - cross[:k, 0] @ pseudo_inverse(gram[:k, :k]) @ cross[:k, 0]
        r2 = float(np.clip(1 - within[0, 0] / max(given_x, 1e-12), 0, 1 - 1e-12))
        added = np.diff([np.linalg.matrix_rank(g, rtol=1e-12) for g in (gram[:k, :k], gram)])
        f = r2 / (1 - r2) * effective_size(odds) / max(int(added[0]), 1)
    w1 = w1 / w1.sum()
    return Moments(
        weighted_gram(h.treated, w1) if np.ptp(w1) else h.treated.T @ h.treated / len(w1),
        h.treated.T @ (w1 * y1),
        first_stage,
        within,
        k,
        effective_size(w1),
        effective_size(odds),
        r2,
        f,
    )
