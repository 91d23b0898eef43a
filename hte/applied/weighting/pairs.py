"""Balancing across blocks that are too small to balance within.

A matched pair has one unit in each arm, so weights cannot balance the arms within the pair. But
whole pairs can be weighted. Let d_b be the gap between block b's two arms in the terms, and let l_b
be the block's mean of the terms. The blocks get weights W_b under which they represent the same
blocks with perfectly matched arms::

    sum of W_b d_b = 0        sum of W_b l_b = the population's mean of the terms

To first order, this is the same as regressing the blocks' gaps in y on d and l, and evaluating the
regression at d = 0. Whatever a block's units share still cancels in the block's gap.
"""

from functools import partial

import numpy as np

from hte.arrays import Array, Codes, Mask

from ..data.checked import Sampling
from ..data.sizes import UNITS_PER_TERM
from ..descriptive import sums_by
from ..rounding import NOISE
from .entropy import EntropyBalance, reweighted_arms
from .screening import Term
from .variance import leverage_factor

__all__: list[str] = []


def are_small(sampling: Sampling, first_arm: Mask, both_arms: bool) -> bool:
    """Return whether the blocks are too small to balance within.

    Blocks are too small if an arm that is to be reweighted averages fewer than two units a block. A
    unit is a cluster if whole clusters were assigned, and is otherwise a row.
    """
    if sampling.strata is None:
        return False
    clusters = sampling.assigned_clusters(first_arm)
    units = np.arange(len(first_arm)) if clusters is None else clusters
    fewest = min(len(np.unique(units[arm])) for arm in reweighted_arms(first_arm, both_arms))
    return bool(fewest < 2 * (sampling.strata.max() + 1))


def max_terms(strata: Codes) -> int:
    """Return how many terms these blocks can balance: one term for every ten blocks.

    Each term makes two conditions, one on d and one on l, and each condition needs five blocks.
    """
    return int(strata.max() + 1) // (2 * UNITS_PER_TERM)


class BlockBalance:
    """A weighting of whole blocks that balances the arms in these ``terms``.

    Multiply ``weights`` by ``factor`` (rows,) to get the balanced weights. In each block, each
    arm's ``weights`` must sum to the block's share of the ``population`` weights. ``linear`` is as
    in :class:`EntropyBalance`.
    """

    def __init__(
        self,
        strata: Codes,
        first_arm: Mask,
        weights: Array,
        population: Array,
        terms: list[Term],
        linear: bool = False,
    ) -> None:
        self.terms = terms
        self._strata = strata
        self._shares = shares = np.bincount(strata, population).astype(float)
        self._within = population / shares[strata]
        self._own_sum = partial(sums_by, strata, weights=weights / shares[strata])

        # Pose this as entropy balancing with one row for each block. The observed blocks form one
        # arm, and copies of them whose gaps are zero form the other arm.
        of_blocks = []
        for term in terms:
            gaps = self._own_sum(np.where(first_arm, term.values, -term.values))
            levels = np.bincount(strata, self._within * term.values)
            of_blocks.append(Term(term.name, np.append(gaps, np.zeros(len(gaps)))))
            of_blocks.append(Term(term.name, np.tile(levels, 2)))
        of_blocks = [term for term in of_blocks if np.ptp(term.values) > NOISE]
        as_they_are = np.arange(2 * len(shares)) < len(shares)
        sampling = Sampling(np.tile(shares, 2))
        self._balance = EntropyBalance(as_they_are, sampling, of_blocks, linear=linear)
        self.factor = (self._balance.weights / shares)[strata]

    def correction(self, scores: Array) -> Array:
        """Return what balancing adds to each row's influence on a weighted sum of ``scores``.

        ``scores`` (rows, k) holds any values to be averaged, and theta is their weighted sum. Let u
        be a block's own weighted sum, and let m(d, l) be the regression of u on d and l. Without
        balancing, the block's influence is share (u - theta). With balancing, and with leverage h
        as in the HC2 covariance, the block's influence is::

            W (u - m(d, l)) / sqrt(1 - h) + share (m(0, l) - theta)
        """
        u = self._own_sum(scores)
        as_it_is, if_matched = np.split(self._balance.predict(u), 2)
        inflation = leverage_factor(self._balance.regression.leverage()) ** 0.5
        added = (self._balance.weights * inflation)[:, None] * (u - as_it_is)
        added -= self._shares[:, None] * (u - if_matched)
        return self._within[:, None] * added[self._strata]
