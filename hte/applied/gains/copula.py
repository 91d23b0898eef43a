"""Scores for E[y1 I] when a copula joins y1 to y0 given x (:doc:`/book/correlation`).

A range of y0 is the difference of two upper tails, so it is enough to score E[y1 1{y0 > e}] at
each edge e. Write y1 as t0 + the integral of 1{y1 > t} over t, where t0 is the first knot. With
u(t) = P(y1 > t | x), v = P(y0 > e | x) and P(both | x) = C(u, v), the model's answer at x is::

    m(x) = t0 v + integral of C(u(t), v) dt

The score is the one-step (Neyman-orthogonal) estimator. It adds to m a correction: the derivative
of m in u or v, times the row's residual (its observed indicator minus that probability)::

    treated:  integral of dC/du (1{y1 > t} - u(t)) dt
    control:  q (1{y0 > e} - v),   where q = t0 + integral of dC/dv dt = E[y1 | y0 = e, x]

So the model's errors matter only to second order. C is the *survival* copula,
which for the Gaussian is the copula itself. Shapes are as in ``scores``.

For the Gaussian copula::

    dC/du = Phi((Phi^-1(v) - rho Phi^-1(u)) / sqrt(1 - rho^2))

and dC/dv is the same with u and v exchanged. The outcome model stores its probabilities as
integer-coded logits, so C and its derivatives are tabulated once and looked up for every row.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from hte.arrays import Array, Codes

from .outcome import MAX_INTEGER_LOGIT, IntegerLogits, probability
from .scores import Chunk

__all__: list[str] = []

# The distance between neighbouring nodes of the copula's table, in integer-coded logits. 128 is 1 /
# 16 of a logit, which keeps each table to 385 x 385 entries.
NODE_SPACING = 128


class CopulaValues(NamedTuple):
    """The copula C(u, v), named ``joint``, and its two derivatives, at one edge of y0.

    ``v`` is (n,), and the other arrays are (gaps, n).
    """

    u: Array
    v: Array
    joint: Array
    d_du: Array
    d_dv: Array


# A function that takes the integer-coded logits of y1 (gaps, n) and of y0 (edges, n), and yields
# the copula's values at each edge in turn.
Copula = Callable[[IntegerLogits, IntegerLogits], Iterator[CopulaValues]]


@lru_cache(maxsize=2)  # at(), contrast() and tidy() often ask for the same tables.
def gaussian_copula(correlation: float) -> Copula:
    if correlation > 1 - 1e-5:
        return _comonotone
    if correlation < -1 + 1e-5:
        return _countermonotone
    nodes = probability(np.arange(-MAX_INTEGER_LOGIT, MAX_INTEGER_LOGIT + 1, NODE_SPACING))
    z = ndtri(nodes)
    # Each table is (nodes, nodes), with a row for each v and a column for each u.
    d_du = ndtr((z[:, None] - correlation * z) / np.sqrt(1 - correlation**2))
    at_previous_u = np.column_stack([d_du[:, 0], d_du[:, :-1]])
    trapezoids = (d_du + at_previous_u) / 2 * np.diff(nodes, prepend=0)
    joint = np.cumsum(trapezoids, axis=1)
    d_dv = d_du.T  # since this copula is symmetric in u and v
    return partial(_look_up, nodes, [joint.ravel(), d_du.ravel(), d_dv.ravel()])


def _look_up(
    nodes: Array, tables: list[Array], y1_logits: IntegerLogits, y0_logits: IntegerLogits
) -> Iterator[CopulaValues]:
    u_node = _nearest_node(y1_logits)
    u = nodes.take(u_node)
    for v_node in _nearest_node(y0_logits):
        cell = v_node * len(nodes) + u_node
        yield CopulaValues(u, nodes[v_node], *(table.take(cell) for table in tables))


def _nearest_node(integer_logits: IntegerLogits) -> Codes:
    return (integer_logits.astype(np.intp) + MAX_INTEGER_LOGIT + NODE_SPACING // 2) // NODE_SPACING


def _comonotone(y1_logits: IntegerLogits, y0_logits: IntegerLogits) -> Iterator[CopulaValues]:
    """At rho = 1, the upper Frechet-Hoeffding bound: C = min(u, v)."""
    u = probability(y1_logits)
    for edge_logits in y0_logits:
        v = probability(edge_logits)
        u_is_least = 1.0 * (y1_logits <= edge_logits)
        yield CopulaValues(u, v, np.minimum(u, v), u_is_least, 1 - u_is_least)


def _countermonotone(y1_logits: IntegerLogits, y0_logits: IntegerLogits) -> Iterator[CopulaValues]:
    """At rho = -1, the lower Frechet-Hoeffding bound: C = max(u + v - 1, 0)."""
    u = probability(y1_logits)
    for edge_logits in y0_logits:
        v = probability(edge_logits)
        positive = 1.0 * (y1_logits > -edge_logits)  # u > 1 - v, in logits
        yield CopulaValues(u, v, np.maximum(u + v - 1, 0), positive, positive)


class RangeScores(NamedTuple):
    """The scores for the ranges into which some edges divide y0, lowest range first.

    Attributes
    ----------
    scores : (edges + 1, n)
        The scores for E[y1 I], where I is the range's indicator.
    means : (edges + 1, n)
        The model's E[y1 I | x].
    y1_at_edges : (edges, n)
        q, the model's E[y1 | y0, x] with y0 at each edge.
    """

    scores: Array
    means: Array
    y1_at_edges: Array


def range_scores(chunk: Chunk, copula: Copula, edge_indices: Codes) -> RangeScores:
    """Score each range of y0 between the model's edges at the positions ``edge_indices``."""
    first_knot = chunk.knots[0]
    gaps = chunk.gaps
    row_bin = chunk.partition.row_bin[chunk.rows]
    # The first upper tail (e = -inf) contains everyone, so its score is the score for E[y1]. The
    # last contains nobody, so its score is zero.
    tail_scores = np.zeros((len(edge_indices) + 2, len(chunk.y)))
    tail_means = np.zeros(tail_scores.shape)
    tail_scores[0] = chunk.augment(chunk.treated * chunk.y, chunk.mean_y1, 0)
    tail_means[0] = chunk.mean_y1
    y1_at_edges = np.empty((len(edge_indices), len(chunk.y)))

    for k, c in enumerate(copula(chunk.y1_logits, chunk.y0_logits[edge_indices])):
        q = first_knot + gaps @ c.d_dv
        # The copula's table rounds v to a node. Adding q times the rounding error corrects m(x) to
        # first order. Without the correction, adding a constant to y would change the effects.
        v = chunk.y0_survival[edge_indices[k]]
        mean = first_knot * c.v + gaps @ c.joint + q * (v - c.v)  # m(x)
        # Split m between the treated and the controls. The treated take only the part with y1.
        treated_score = chunk.integral_up_to_y(c.d_du)
        treated_mean = gaps @ (c.d_du * c.u)
        control_mean = mean - treated_mean
        control_score = control_mean + q * ((row_bin > edge_indices[k]) - v)
        score = np.where(chunk.treated, treated_score, control_score)
        tail_scores[k + 1] = chunk.augment(score, treated_mean, control_mean)
        tail_means[k + 1] = mean
        y1_at_edges[k] = q
    return RangeScores(-np.diff(tail_scores, axis=0), -np.diff(tail_means, axis=0), y1_at_edges)
