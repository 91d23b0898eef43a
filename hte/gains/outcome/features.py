"""Polynomial features of the covariates, in tiers from the simplest up."""

from itertools import combinations

import numpy as np

from ...arrays import Array, Codes

__all__: list[str] = []

MAX_PAIRS = 80  # with more pairs of covariates than this, no products are made


class Features:
    """A constant, then three tiers: standardised covariates; squares; cubes and products.

    Only ``continuous`` covariates have powers. ``tiers`` holds each tier's positions.
    """

    def __init__(self, covariates: list[Array], continuous: list[bool]) -> None:
        self.covariates = covariates
        self.continuous = np.flatnonzero(continuous)
        self.means = np.array([[column.mean()] for column in covariates])
        self.sds = np.array([[column.std()] for column in covariates])
        d = len(covariates)
        pairs = list(combinations(range(d), 2)) if d * (d - 1) // 2 <= MAX_PAIRS else []
        self.left, self.right = np.array(pairs, dtype=int).reshape(-1, 2).T
        sizes = [1, d, len(self.continuous), len(self.continuous) + len(pairs)]
        self.tiers = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])[1:]

    def at(self, rows: Codes) -> Array:
        """The design matrix at these rows, transposed: (features, rows)."""
        x = (np.array([column[rows] for column in self.covariates]) - self.means) / self.sds
        squares = x[self.continuous] ** 2
        cubes = squares * x[self.continuous] / 3  # The 3 brings them to about the squares' scale.
        return np.vstack([np.ones(len(rows)), x, squares, cubes, x[self.left] * x[self.right]])
