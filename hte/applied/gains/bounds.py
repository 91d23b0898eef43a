"""The least and greatest effect in a group, over every coupling (:doc:`/book/bounds`).

The bounds are those of Kaji and Cao (2023). We use the dual form of Ji, Lei and Spector (2023),
which is valid even if the outcome model is wrong. For I in {0, 1} and any function tau of x::

    tau I + min(y1 - tau, 0)  <=  y1 I  <=  tau I + max(y1 - tau, 0)

In both bounds the first term involves only y0, so the controls give its mean. The second term, the
*hinge*, involves only y1, so the treated give its mean. Array shapes are as in ``scores``.
"""

from typing import Literal

import numpy as np

from hte.arrays import Array

from ..rounding import exceeds
from .scores import Chunk, pick

__all__: list[str] = []

End = Literal["lower", "upper"]


def group_bound(chunk: Chunk, group: int, end: End) -> tuple[Array, Array]:
    """The scores (n,) for one bound on a group's E[(y1 - y0) I], and the tau (n,) that they use."""
    indicator = chunk.in_group[group]
    probability = chunk.group_probabilities[group]
    y1_scores, tau = dual_bound(chunk, indicator, probability, end)
    return y1_scores - chunk.y0_scores[group], tau


def dual_bound(chunk: Chunk, indicator: Array, probability: Array, end: End) -> tuple[Array, Array]:
    """The scores for one bound on E[y1 I], and the dual variable tau. All arrays are (..., n).

    ``indicator`` is I, and ``probability`` is the model's P(I = 1 | x). The upper bound is tightest
    when P(y1 > tau | x) equals ``probability``. The lower bound is tightest when P(y1 <= tau | x)
    equals ``probability``.
    """
    if end == "upper":
        tau, mean_excess = _y1_quantile(chunk, above=probability)
        hinge = np.maximum(chunk.y - tau, 0)
        mean_hinge = mean_excess
    else:
        tau, mean_excess = _y1_quantile(chunk, above=1 - probability)
        hinge = np.minimum(chunk.y - tau, 0)
        mean_hinge = chunk.mean_y1 - tau - mean_excess  # since min(u, 0) = u - max(u, 0)
    score = np.where(chunk.treated, hinge, tau * indicator)
    return chunk.augment(score, treated_mean=mean_hinge, control_mean=tau * probability), tau


def _y1_quantile(chunk: Chunk, above: Array) -> tuple[Array, Array]:
    """The least knot tau with P(y1 > tau | x) <= ``above``, and E[max(y1 - tau, 0) | x].

    P(y1 > tau | x) often equals ``above`` exactly, and the next knot then gives the same bound. The
    comparison ignores rounding error, so that rounding does not choose between the two knots.
    """
    too_low = exceeds(chunk.y1_survival, above[..., None, :], scale=1)  # (..., gaps, n)
    knot = too_low.sum(axis=-2, dtype=np.int16)
    return chunk.knots[knot], pick(chunk.mean_excess, knot)
