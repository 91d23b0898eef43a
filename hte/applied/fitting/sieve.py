"""The paper's sieve, with some coefficients left out of the bound (:doc:`/book/regression`)."""

import copyreg
from dataclasses import replace
from typing import Any

import numpy as np

from hte import sieve
from hte.arrays import Array
from hte.sieve import Solution, diagonalise

__all__: list[str] = []


class Sieve(sieve.Sieve):
    """As :class:`hte.sieve.Sieve`, for a ``penalty`` (k, k) that covers the first k coefficients.

    The others, such as a constant, are *free*. Write A = (A_b, A_f) for the bounded columns and the
    free ones. For any bounded coefficients gamma_b, the best free ones are those of least squares::

        gamma_f = (A_f'A_f)^-1 A_f'y - (A_f'A_f)^-1 A_f'A_b gamma_b  =  fit - shift gamma_b

    After this is substituted, gamma_b solves the paper's problem, with A_b and y replaced by their
    residuals from a regression on A_f.
    """

    def __init__(self, gram: Array, cross: Array, penalty: Array) -> None:
        k = len(penalty)
        squares = gram.diagonal()
        values, vectors = diagonalise(gram[k:, k:], np.eye(len(gram) - k), squares[k:])
        inverse = vectors / values @ vectors.T
        self._free_fit = inverse @ cross[k:]
        self._free_shift = inverse @ gram[k:, :k]
        self._explained = float(cross[k:] @ self._free_fit)

        reduced = gram[:k, :k] - gram[:k, k:] @ self._free_shift
        self._values, self._vectors = diagonalise(reduced, penalty, squares[:k])
        self._scores = self._vectors.T @ (cross[:k] - gram[:k, k:] @ self._free_fit)

    def ridge(self, multiplier: float) -> Solution:
        bounded = super().ridge(multiplier)
        free = self._free_fit - self._free_shift @ bounded.coefficients
        return replace(bounded, coefficients=np.concatenate([bounded.coefficients, free]))

    def explained(self, multipliers: Array) -> Array:
        return self._explained + super().explained(multipliers)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle as :class:`hte.sieve.Sieve`. On loading, ``hte.compat`` restores this subclass."""
        return copyreg._reconstructor, (sieve.Sieve, object, None), vars(self)  # type: ignore[attr-defined]
