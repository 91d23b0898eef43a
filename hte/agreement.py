"""Whether the controls contradict the reference for p(y0). Every call makes this one check.

No range of y0 can hold more controls than it holds people. So for each range between two of the
reference's deciles, or beyond one, we compare two shares: that of all the sample's units who are
controls in the range, and the reference's. Passing the check does not show that a reference is
right, since the treated could make up any shortfall.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtr, stdtrit

from .arrays import Array, Codes, Mask
from .errors import EstimationError
from .reference import Reference, distinct_quantiles

__all__: list[str] = []

BEYOND_CHANCE = 5  # standard errors
# No real outcome follows a distribution exactly. So when the controls are set against one, it is
# allowed the sampling error of this many units.
DISTRIBUTION_ROWS = 2000
ADVICE = (
    "Check that the reference is in the outcome's units, was measured in the same way, and "
    "describes the treated and the controls together."
)


class Rows(NamedTuple):
    """Units' ``y0``, which is NaN for the treated, and ``weights`` that sum to one: both (n,).

    ``clusters`` (n,) numbers the groups of dependent units, or is None if all are independent.
    Unless ``is_sample``, the rows are the points of a known distribution.
    """

    y0: Array
    weights: Array
    clusters: Codes | None = None
    is_sample: bool = True

    @classmethod
    def observed(cls, y: Array, treated: Mask) -> "Rows":
        """Independent units of equal weight."""
        return cls(np.where(treated, np.nan, y), np.full(len(y), 1 / len(y)))

    @classmethod
    def of(cls, reference: Reference) -> "Rows":
        return cls(reference.values, reference.shares, is_sample=reference.is_sample)


class Shares(NamedTuple):
    """The ``share`` (r,) in each range, the ``variance`` (r,) of twice its root, and their d.f."""

    share: Array
    variance: Array
    degrees_of_freedom: float


def require_agreement(sample: Rows, reference: Rows, advice: str = ADVICE) -> None:
    """Raise an error if there is a :func:`contradiction`."""
    if reason := contradiction(sample, reference):
        raise EstimationError(f"The controls contradict the reference: {reason}. {advice}")


def contradiction(sample: Rows, reference: Rows) -> str | None:
    """How the sample's controls contradict the reference, if they do.

    Shares are compared by their square roots, whose variance hardly depends on the share::

        excess = 2 (sqrt(seen) - sqrt(known)) / sqrt(the sum of the two variances)

    With few clusters the variances are rough, and so the excess is judged by Student's t.
    """
    weights = np.abs(reference.weights)  # A reweighted frame can have some negative ones.
    deciles = distinct_quantiles(reference.y0, np.linspace(0, 1, 11), weights)
    ranges = np.array(list(combinations([-np.inf, *deciles, np.inf], 2)))
    # A value that ties with an end counts only for the reference, however it was rounded.
    margin = 1e-6 * np.sqrt(np.cov(reference.y0, aweights=weights, ddof=0)) * np.array([-1, 1])
    seen = _shares(sample, ranges - margin)
    known = _shares(reference, ranges + margin)

    excess = 2 * (np.sqrt(seen.share) - np.sqrt(known.share))
    excess /= np.sqrt(seen.variance + known.variance)
    freedom = min(seen.degrees_of_freedom, known.degrees_of_freedom)
    k = excess.round(9).argmax()
    if excess[k] <= stdtrit(freedom, ndtr(BEYOND_CHANCE)):
        return None
    low, high = np.where(np.abs(ranges[k]) < margin[1], 0, ranges[k])
    return (
        f"at least {seen.share[k]:.1%} of the units have a y0 between {low:.4g} and {high:.4g}, "
        f"where the reference has {known.share[k]:.1%}"
    )


def _shares(rows: Rows, ranges: Array) -> Shares:
    """The share p of the weight in each of the ``ranges`` (r, 2), with its sampling error.

    With I the indicator of a range, and w the weights::

        Var(p) = sum over the clusters of (the cluster's sum of w (I - p))^2
        Var(2 sqrt(p)) = Var(p) / p

    A range with few units, or none, cannot show its own variance. So none is given less than
    independent units would have, which is the sum of w^2, or less than any tenth of the units has.
    """
    edges = np.unique(ranges)
    cells = edges.searchsorted(rows.y0)  # NaN sorts last, into a cell that is in no range.
    tops = np.append(edges, np.nan)[:, None]
    inside = (ranges[:, 0] < tops) & (tops <= ranges[:, 1])  # (cells, r)
    clusters = np.arange(len(cells)) if rows.clusters is None else rows.clusters
    totals = sparse.csr_array((rows.weights, (clusters, cells)), (clusters.max() + 1, len(tops)))

    share = np.maximum(totals.sum(axis=0) @ inside, 0)
    if not rows.is_sample:
        return Shares(share, np.full(len(share), 1 / DISTRIBUTION_ROWS), np.inf)
    centred = inside - share
    variance = np.sum(centred * ((totals.T @ totals) @ centred), axis=0)
    least = max(rows.weights @ rows.weights, np.max(variance / np.maximum(share, 0.1)))
    of_root = np.maximum(variance / np.maximum(share, least), least)
    effective_clusters = 1 / np.sum(totals.sum(axis=1) ** 2)
    return Shares(share, of_root, max(effective_clusters - 1, 1))
