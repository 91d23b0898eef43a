"""The folds for cross-fitting."""

import numpy as np

from ...arrays import Codes
from ..marginals import Marginals

__all__: list[str] = []

FOLDS = 5
MANY_ROWS = 20_000  # from which two folds do as well
SEED = 0


def shuffle(marginals: Marginals) -> Codes:
    """The rows in a pseudo-random order that does not depend on their order in the frame.

    They are sorted by their values, and then permuted. So the folds are not stratified, and rows
    that agree in arm, treatment, y and x, though not in cluster or weight, do keep their order.
    """
    n = len(marginals.y)
    # One number that tells rows' covariates apart, and nearly ignores their signs and order.
    fingerprint = np.zeros(n)
    for k, column in enumerate(marginals.covariates):
        fingerprint += np.abs(column) + 1e-7 * np.sqrt(k + 2) * column
    arm_and_treatment = marginals.treated + 2 * marginals.arms.first_arm[:n]
    by_value = np.lexsort((fingerprint.round(12), marginals.y, arm_and_treatment))
    return by_value[np.random.default_rng(SEED).permutation(n)]


def assign_folds(psus: Codes, order: Codes) -> Codes:
    """Each row's fold. The ``psus`` are dealt out whole, as they first come up in this ``order``.

    All arrays are (rows,).
    """
    n = len(order)
    first_position = np.full(psus.max() + 1, n)
    np.minimum.at(first_position, psus[order], np.arange(n))
    starts_a_psu = np.bincount(first_position, minlength=n + 1) > 0
    turn = np.cumsum(starts_a_psu)[first_position] - 1  # (PSUs,)
    return turn[psus] % (FOLDS if n < MANY_ROWS else 2)
