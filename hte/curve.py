"""Step 4: from the surface phi(y0, x) to E[y1 | y0] (:doc:`/book/curve`)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array
from .basis import Box, legendre

__all__ = ["Curve", "integrate_out_x"]


def tamed_legendre(v: Array, degree: int) -> Array:
    """As :func:`legendre` on [-1, 1]. Beyond it only q_1 goes on; the others stay level."""
    columns = legendre(np.clip(v, -1, 1), degree)
    columns[..., 1] = v
    return columns


@dataclass(frozen=True, eq=False)
class Curve:
    """E[y1 | y0] as a Legendre series in y0, to be called on y0 in its original units.

    The ``coefficients`` may change along y0: there is one row for each of the ``knots``, which
    are in the units of the ``box``, and rows are interpolated.
    """

    box: Box
    knots: Array
    coefficients: Array

    def __call__(self, y0: ArrayLike) -> Array:
        v = self.box.to_unit(np.ravel(y0))
        basis = tamed_legendre(v, self.coefficients.shape[1] - 1)
        coefficients = [np.interp(v, self.knots, column) for column in self.coefficients.T]
        return np.sum(basis.T * coefficients, axis=0).reshape(np.shape(y0))


def integrate_out_x(gamma: Array, box: Box, grid: Array, conditional: Array) -> Curve:
    """Average the series with coefficients ``gamma`` over p(x | y0), by :eq:`eq-integrate-x`::

        E[y1 | y0] = sum over j of q_j(y0) (sum over l of gamma_jl E[q_l(x) | y0])

    ``conditional`` (m, J + 1) holds E[q_l(x) | y0] along the ``grid`` (m,) of mapped y0, and
    ``box`` is the map of y0.
    """
    size = conditional.shape[1]
    return Curve(box, grid, conditional @ gamma.reshape(size, size).T)
