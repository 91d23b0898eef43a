"""The map to [-1, 1], the Legendre basis and its Sobolev matrix (:doc:`/book/basis`)."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre as _legendre
from numpy.typing import ArrayLike

from .arrays import Array
from .errors import check_integer

__all__ = ["Box", "legendre", "sobolev_matrix", "tensor"]


@dataclass(frozen=True)
class Box:
    """The linear map that sends ``low`` to -1 and ``high`` to 1.

    >>> Box(0, 10).to_unit([0, 5, 10])
    array([-1.,  0.,  1.])
    """

    low: float
    high: float

    @classmethod
    def around(cls, values: Array) -> "Box":
        """The smallest box that holds every value."""
        return cls(float(values.min()), float(values.max()))

    @property
    def half_width(self) -> float:
        """How many original units make one unit of [-1, 1]."""
        return (self.high - self.low) / 2

    def to_unit(self, values: ArrayLike) -> Array:
        """Apply the map."""
        unit = np.asarray(values, dtype=float) - (self.low + self.high) / 2
        unit /= self.half_width
        return unit

    def from_unit(self, unit: ArrayLike) -> Array:
        """Undo the map."""
        return np.asarray(unit, dtype=float) * self.half_width + (self.low + self.high) / 2


def legendre(v: ArrayLike, degree: int) -> Array:
    """The polynomials q_0(v), ..., q_J(v), one column each.

    >>> legendre([0.5], 2)
    array([[ 1.   ,  0.5  , -0.125]])
    """
    v = np.atleast_1d(np.asarray(v, dtype=float))
    q = np.empty((degree + 1, *v.shape))
    q[0], q[1:2] = 1, v
    for j in range(1, degree):  # Bonnet's recursion, in place
        np.multiply(v, q[j], out=q[j + 1])
        q[j + 1] *= (2 * j + 1) / (j + 1)
        q[j + 1] -= j / (j + 1) * q[j - 1]
    return q.transpose(*range(1, q.ndim), 0)


def tensor(in_y0: Array, in_x: Array) -> Array:
    """Every product of a column of ``in_y0`` with one of ``in_x``, in the order 00, 01, ..."""
    return (in_y0[:, :, None] * in_x[:, None, :]).reshape(len(in_y0), -1)


@cache
def derivative_matrix(degree: int) -> Array:
    """D, which turns a Legendre series' coefficients into those of its derivative."""
    matrix = np.zeros((degree + 1, degree + 1))
    matrix[:degree] = _legendre.legder(np.eye(degree + 1))[:degree]
    matrix.flags.writeable = False
    return matrix


def derivative_gram(degree: int, order: int) -> Array:
    """G_r: the integrals over [-1, 1] of products of the r-th derivatives of the q_j."""
    derivative = np.linalg.matrix_power(derivative_matrix(degree), order)
    return derivative.T * (2 / (2 * np.arange(degree + 1) + 1)) @ derivative


def sobolev_matrix(degree: int, order: int = 1) -> Array:
    """The paper's Lambda_J, exactly.

    ``gamma @ Lambda @ gamma`` is the integral over the square of phi squared, plus that of
    each of its partial derivatives up to ``order``.

    >>> (3 * sobolev_matrix(1)).diagonal().round()
    array([12., 16., 16.,  9.])
    """
    check_integer("degree", degree, 0)
    check_integer("order", order, 0)
    grams = [derivative_gram(degree, r) for r in range(order + 1)]
    pairs = [(a, b) for a in range(order + 1) for b in range(order + 1 - a)]
    return np.sum([np.kron(grams[a], grams[b]) for a, b in pairs], axis=0)
