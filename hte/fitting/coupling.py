"""The ATE's range over every coupling of y1 with y0 (:doc:`/book/range`)."""

import numpy as np

from ..arrays import Array
from .additive import AdditiveModel
from .assumptions import at_slope
from .regression import weighted_fit

__all__ = ["paired_means"]

TREATED_PER_STRATUM = 150
MAX_STRATA = 20


def paired_means(y1: Array, odds: Array) -> Array:
    """The least and greatest mean of y1 among controls who share their covariates.

    Weighted by their ``odds``, the controls stand for the treated. Each control, in order of
    its odds, takes a slice of the treated's sorted ``y1`` as wide as its odds, and gets that
    slice's mean. The two directions of sorting give the two extremes.

    >>> paired_means(np.array([0.0, 0.0, 0.0, 4.0]), np.array([3.0, 1.0])).round(3)
    array([0.667, 2.   ])
    """
    widths = np.maximum(np.sort(odds) / odds.sum(), 1e-8)  # wide enough to divide by
    edges = np.concatenate([[0], np.cumsum(widths)]) / widths.sum()
    integral = np.concatenate([[0], np.cumsum(np.sort(y1))]) / len(y1)
    ranks = np.arange(len(y1) + 1) / len(y1)
    return np.array(
        [np.mean(np.diff(np.interp(e, ranks, integral)) / np.diff(e)) for e in (edges, 1 - edges)]
    )


def ate_range(model: AdditiveModel) -> tuple[float, float]:
    """Pair y1 with the odds in the same and in opposite order, given the covariates.

    "Given the covariates" is met by taking from y1 and from the logit their regressions on
    them, and by pairing what is left within strata of the index that predicts y0.
    """
    data, h = model.data, model.instruments
    logit = data.weighting.y0_logit
    spare_y1 = data.y1 - h.treated @ model.mean_y1
    spare_logit = logit - h.controls @ weighted_fit(h.controls, logit, np.ones(len(logit)))
    indexes = [index.round(8) for index in h.index]
    ordered = np.sort(indexes[0])
    count = min(max(len(ordered) // TREATED_PER_STRATUM, 1), MAX_STRATA)
    cuts = np.unique(ordered[len(ordered) * np.arange(1, count) // count])
    cuts = cuts[cuts < ordered[-1]]
    treated, controls = (np.searchsorted(cuts, index) for index in indexes)
    shifts = np.zeros(2)
    for stratum in range(len(cuts) + 1):
        y1, k = spare_y1[treated == stratum], spare_logit[controls == stratum]
        if len(k):
            shifts += len(k) * paired_means(y1 - y1.mean(), np.exp(k - k.max()))
    low, high = np.sort(at_slope(model, 0.0).ate + data.scale * shifts / data.study.n)
    return float(low), float(high)
