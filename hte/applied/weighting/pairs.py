"""Balancing across blocks that are too small to balance within (:doc:`/book/trials`).

A matched pair has one unit in each arm, so no weight can move within it. But whole pairs can be
weighted. Let d_b be block b's gap between its arms in the terms, and l_b its mean of them. The
blocks are weighted to stand for the same blocks perfectly matched::

    sum of W_b d_b = 0        sum of W_b l_b = the population's mean of the terms

To first order, that is the regression of the blocks' gaps in y on d and l, read at d = 0. Whatever
a block's units share still cancels.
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
    """Whether an arm that is to be reweighted has under two assigned units to the block."""
    if sampling.strata is None:
        return False
    clusters = sampling.assigned_clusters(first_arm)
    units = np.arange(len(first_arm)) if clusters is None else clusters
    fewest = min(len(np.unique(units[arm])) for arm in reweighted_arms(first_arm, both_arms))
    return bool(fewest < 2 * (sampling.strata.max() + 1))


def max_terms(strata: Codes) -> int:
    """How many terms these blocks can balance. Each makes two conditions, on d and on l."""
    return int(strata.max() + 1) // (2 * UNITS_PER_TERM)


class BlockBalance:
    """The ``factor`` (rows,) on some ``weights`` that balances the arms in these ``terms``.

    In each block, each arm's ``weights`` sum to the block's share of the ``population`` weights.
    ``linear`` is as in :class:`EntropyBalance`.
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

        # The blocks as they are make one arm, and the blocks perfectly matched make the other.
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
        """What balancing adds to each row's influence on a weighted sum of ``scores`` (rows, k).

        Let u be a block's own weighted sum, and m(d, l) its regression. Unbalanced, the block's
        influence is share (u - theta). Balanced, with leverage h as in the HC2 covariance, it is::

            W (u - m(d, l)) / sqrt(1 - h) + share (m(0, l) - theta)
        """
        u = self._own_sum(scores)
        as_it_is, if_matched = np.split(self._balance.predict(u), 2)
        inflation = leverage_factor(self._balance.regression.leverage()) ** 0.5
        added = (self._balance.weights * inflation)[:, None] * (u - as_it_is)
        added -= self._shares[:, None] * (u - if_matched)
        return self._within[:, None] * added[self._strata]
