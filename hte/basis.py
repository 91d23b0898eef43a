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
    """The linear map :eq:`basis-map`, which sends ``low`` to -1 and ``high`` to 1::

        mapped value = (value - (low + high) / 2) / ((high - low) / 2)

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
    """The polynomials :eq:`eq-legendre` up to the ``degree`` J: from ``v`` (n,) to (n, J + 1)::

        q_0 = 1,   q_1 = v,   (j + 1) q_{j+1} = (2j + 1) v q_j - j q_{j-1}

    >>> legendre([0.5], 2)
    array([[ 1.   ,  0.5  , -0.125]])
    """
    return _legendre.legvander(np.asarray(v, dtype=float), degree)


def tensor(in_y0: Array, in_x: Array) -> Array:
    """The products q_j(y0) q_l(x) of the series :eq:`eq-series`, in the order 00, 01, ..., JJ.

    ``in_y0`` and ``in_x`` are each (n, J + 1), and the result is (n, (J + 1)^2).
    """
    return (in_y0[:, :, None] * in_x[:, None, :]).reshape(len(in_y0), -1)


@cache
def derivative_matrix(degree: int) -> Array:
    """D, which turns a Legendre series' coefficients into those of its derivative."""
    matrix = _legendre.legder(np.eye(degree + 2, degree + 1)).astype(float)
    matrix.flags.writeable = False
    return matrix


def derivative_gram(degree: int, order: int) -> Array:
    """G_r (J + 1, J + 1): the integrals of products of the q_j's r-th derivatives.

    G_0 is :eq:`basis-orthogonal`, and G_r = (D^r)' G_0 D^r. See :eq:`basis-gram`.
    """
    derivative = np.linalg.matrix_power(derivative_matrix(degree), order)
    return derivative.T * (2 / (2 * np.arange(degree + 1) + 1)) @ derivative


def sobolev_matrix(degree: int, order: int = 1) -> Array:
    """The matrix Lambda of :eq:`eq-sobolev`, with a row and a column for each coefficient::

        Lambda = sum of kron(G_a, G_b), over all a + b <= order

    gamma' Lambda gamma is then the squared Sobolev norm :eq:`basis-norm`: the integral over the
    square of phi squared, plus that of each of its squared partial derivatives up to the ``order``.

    >>> (3 * sobolev_matrix(1)).diagonal().round()
    array([12., 16., 16.,  9.])
    """
    check_integer("degree", degree, 0)
    check_integer("order", order, 0)
    grams = [derivative_gram(degree, r) for r in range(order + 1)]
    pairs = [(a, b) for a in range(order + 1) for b in range(order + 1 - a)]
    return np.sum([np.kron(grams[a], grams[b]) for a, b in pairs], axis=0)
