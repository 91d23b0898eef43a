"""The effect on the treated, which needs no logit, and its error (:doc:`/book/trials`)."""

import numpy as np

from ..arrays import Array
from .balance import Comparison
from .sampling import margin
from .study import Study

__all__: list[str] = []


def att(study: Study, comparison: Comparison) -> float:
    """(E[y] - E[y0]) / P(z = 1)."""
    treated, controls, balanced = np.split(comparison.weights, [len(study.y1), study.n])
    reference, origin = study.reference, study.y0[0]  # which keeps digits when y is far from zero
    known = (balanced if reference.is_sample else reference.weights) @ (reference.values - origin)
    mean = treated @ (study.y1 - origin) + controls @ (study.y0 - origin)
    return float((mean - known) / treated.sum())


def att_error(study: Study, comparison: Comparison) -> tuple[float, float]:
    """The ATT's standard error from its influence function, and half its 95% interval."""
    n1, untreated = len(study.y1), study.y - study.y0[0]
    untreated[:n1] -= att(study, comparison)
    signed: Array = np.where(comparison.side, untreated, -untreated)[:, None]
    scores = comparison.scores(signed) / comparison.weights[:n1].sum()
    error = np.linalg.norm(comparison.units.errors(scores), axis=0)
    return error.item(), margin(error, comparison.units.freedom(comparison.weights)).item()
