"""The ATE's range over every coupling of y1 with y0 (:doc:`/book/range`)."""

import numpy as np

from ..arrays import Array
from .additive import AdditiveModel
from .assumptions import at_slope
from .regression import weighted_fit

__all__ = ["paired_means"]

TREATED_PER_STRATUM = 150
MAX_STRATA = 20


def paired_means(y1: Array, odds: Array, w1: Array | None = None, w0: Array | None = None) -> Array:
    """The least and greatest mean of y1 among controls who share their covariates.

    Weighted by their ``odds``, the controls stand for the treated. Each control, in order of
    its odds, takes a slice of the treated's sorted ``y1`` as wide as its odds, and gets that
    slice's mean. The two directions of sorting give the two extremes.

    >>> paired_means(np.array([0.0, 0.0, 0.0, 4.0]), np.array([3.0, 1.0])).round(3)
    array([0.667, 2.   ])
    """
    w1, w0 = np.ones(len(y1)) if w1 is None else w1, np.ones(len(odds)) if w0 is None else w0
    o1, o0 = np.argsort(y1), np.argsort(odds)
    widths = np.maximum((odds * w0)[o0] / (odds @ w0), 1e-8)  # wide enough to divide by
    edges = np.concatenate([[0], np.cumsum(widths)]) / widths.sum()
    integral = np.concatenate([[0], np.cumsum((y1 * w1)[o1])]) / w1.sum()
    ranks = np.append(0, np.cumsum(w1[o1])) / w1.sum()
    return np.array(
        [
            np.average(np.diff(np.interp(e, ranks, integral)) / np.diff(e), weights=w0[o0])
            for e in (edges, 1 - edges)
        ]
    )


def ate_range(model: AdditiveModel) -> tuple[float, float]:
    """Pair y1 with the odds in the same and in opposite order, given the covariates.

    "Given the covariates" is met by taking from y1 and from the logit their regressions on
    them, and by pairing what is left within strata of the index that predicts y0.
    """
    data, h = model.data, model.instruments
    logit = data.weighting.y0_logit(data.study.y0)
    spare_y1 = data.y1 - h.treated @ model.mean_y1
    spare_logit = logit - h.controls @ weighted_fit(h.controls, logit, data.w0)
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
            w1, w0 = data.w1[treated == stratum], data.w0[controls == stratum]
            centred = y1 - np.average(y1, weights=w1)
            shifts += w0.sum() * paired_means(centred, np.exp(k - k.max()), w1, w0)
    rest, y0 = 1 - data.share, data.w0 @ data.study.y0
    y1 = at_slope(model, 0.0).atu + (y0 + data.scale * np.sort(shifts)) / rest
    low, high = data.share * data.att + rest * data.study.limits.clip(y1) - y0
    return float(low), float(high)
