"""Categories whose levels are too small to balance one by one (:doc:`/book/inputs`).

The weights pool such levels, which is harmless if assignment does not depend on them. If it does,
pooling leaves their confounding in. One such category can be used as strata, within which the arms
are compared exactly. Any other that confounds the comparison is refused.
"""

import numpy as np
from scipy.special import betainc

from hte.arrays import Array, Codes, Mask
from hte.errors import EstimationError

from ..descriptive import constant_within, count_distinct
from ..rounding import NOISE
from ..wording import some
from .checked import LARGE_STRATUM, Column, Data, arm_counts
from .sizes import FEW_UNITS, TEST_SIZE, UNITS_PER_TERM

__all__: list[str] = []

# A p-value below this is a sign that levels differ. It is far above TEST_SIZE, since it decides
# nothing that is costly if it is wrong: a few rows are left out, or a second test is believed.
SIGN = 0.2


def strata_column(data: Data, keep: Mask) -> Column | None:
    """The covariate to use as strata in the rows to ``keep``, if the user named none.

    There is none if the propensity score is known, or if whole clusters were assigned.
    """
    sampling = data.sampling
    stated = sampling.strata, sampling.propensity, sampling.assigned_clusters(data.first_arm)
    if any(each is not None for each in stated):
        return None
    candidates = [c for c in data.shared_columns if c.levels and _could_be_strata(c, data, keep)]
    # Choose the covariate with the most levels. Ties are broken by name, so that the order in which
    # the user listed the covariates does not matter.
    return max(candidates, key=lambda c: (len(np.unique(c.values[keep])), c.name), default=None)


def _could_be_strata(column: Column, data: Data, keep: Mask) -> bool:
    """Whether a category has a level with fewer than ``LARGE_STRATUM`` rows in one of the arms.

    A level that lacks an arm is dropped from strata. That is worth it only if the levels' rates of
    assignment differ, and if most rows stay. A level that holds a fifth of an arm is too large to
    drop unasked.

    If the levels cut across the clusters, as periods do across sites, every level must also have at
    least two clusters in each arm. The reason is that the standard error merges a stratum that has
    only one cluster in an arm, and every cluster with a row in that stratum, into a single unit.
    """
    every_row = column.values.astype(np.intp)
    codes, first_arm = np.unique(every_row[keep], return_inverse=True)[1], data.first_arm[keep]
    clusters = data.sampling.take(keep).clusters
    cuts_across = clusters is not None and not constant_within(codes, clusters)
    if cuts_across and arm_counts(codes, first_arm, clusters).min() < 2:
        return False
    counts = arm_counts(codes, first_arm)
    if len(counts) < 2 or counts.min() >= LARGE_STRATUM:
        return False
    lost = counts[counts.min(axis=1) == 0]
    return len(lost) == 0 or bool(
        lost.sum() < counts.sum() / 2
        and (5 * lost < counts.sum(axis=0)).all()
        and _equal_means(data.first_arm.astype(float), every_row, data.sampling.clusters) < SIGN
    )


def refuse_confounding_levels(data: Data) -> None:
    """Raise an error if many small levels differ in assignment, and in the outcome too.

    The 0/1 columns are checked together as one more category, since they may be its dummies. Each
    row takes the level of the rarest such column that marks it.
    """
    if data.sampling.propensity is not None or data.first_arm.all():
        return
    shared = data.shared_columns
    categories = {repr(c.name): c.values.astype(np.intp) for c in shared if c.levels}
    dummies = [c for c in shared if not c.levels and count_distinct(c.values, 3) == 2]
    if len(dummies) >= FEW_UNITS:
        dummies.sort(key=lambda c: (np.count_nonzero(c.values > c.values.min()), c.name))
        marks = [c.values > c.values.min() for c in dummies]
        name = f"the 0/1 columns {some([c.name for c in dummies])}"
        categories[name] = np.argmax([*marks, np.full(len(data.y), True)], axis=0)

    strata = data.sampling.strata_or_zeros(len(data.y))
    for name, codes in categories.items():
        small = _in_small_levels(codes, data)
        if np.count_nonzero(np.bincount(codes[small])) < FEW_UNITS:
            continue
        clusters = data.sampling.take(small).clusters
        assignment = _centred(data.first_arm.astype(float), strata)[small]
        outcome = _centred(data.y, 2 * strata + data.first_arm)[small] / data.y.std()
        if (
            _equal_means(assignment, codes[small], clusters) < TEST_SIZE
            and _equal_means(outcome, codes[small], clusters) < SIGN
        ):
            raise EstimationError(
                f"Many levels of {name} are too small to balance, and they differ both in "
                f"{data.outcome!r} and in their share of the {data.arm_names[0]}. That would bias "
                "the effects. To compare the arms within those levels, name them as one column in "
                "strata=. Otherwise merge them into fewer levels, or replace them by the traits "
                "that make them differ. If the chance of assignment is known, state it in "
                "propensity=."
            )


def _in_small_levels(codes: Codes, data: Data) -> Mask:
    """The rows whose level could well have fewer than ``UNITS_PER_TERM`` units in an arm.

    The level's size decides, and not its count in each arm. Choosing by those counts would pick the
    levels that chance had split unevenly, and so would make their rates seem to differ.
    """
    one_arm = np.full(len(codes), False)
    units = arm_counts(codes, one_arm, data.sampling.assigned_clusters(data.first_arm))[:, 0]
    smaller_share = min(data.n_first, len(codes) - data.n_first) / len(codes)
    return (units * smaller_share < 2 * UNITS_PER_TERM - NOISE)[codes]


def _centred(values: Array, groups: Codes) -> Array:
    return values - np.bincount(groups, values)[groups] / np.bincount(groups)[groups]


def _equal_means(values: Array, levels: Codes, clusters: Codes | None) -> float:
    """The p-value of the F test that ``values`` (rows,) have one mean in all the ``levels``.

    The rows that share a cluster and a level count as one. With n of those in k levels, the share
    of the sum of squares that lies within the levels is Beta((n - k) / 2, (k - 1) / 2).
    """
    if clusters is not None:
        pairs = levels * (clusters.max() + 1) + clusters
        _, first_rows, units = np.unique(pairs, return_index=True, return_inverse=True)
        values, levels = np.bincount(units, values) / np.bincount(units), levels[first_rows]
    n, k = len(values), np.count_nonzero(np.bincount(levels))
    if n == k or values.var() < NOISE:
        return 1.0
    within = _centred(values, levels).var() / values.var()
    return float(betainc((n - k) / 2, (k - 1) / 2, min(within, 1)))
