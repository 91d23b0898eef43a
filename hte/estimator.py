"""The paper's steps joined, from a fitted mechanism to curves (:doc:`/book/estimator`)."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from . import kernel
from .arrays import Array
from .basis import Box, legendre, sobolev_matrix, tensor
from .curve import Curve, integrate_out_x
from .mechanism import Mechanism
from .sieve import Sieve

__all__: list[str] = []

_penalty = cache(sobolev_matrix)


class KernelEstimator:
    """The kernel first stage up to ``degree``, ready for any second stage.

    ``y0`` and ``x0`` are the controls' and ``x1`` the treated units', all mapped to [-1, 1]. The
    mechanism's terms are the first ``x_terms`` powers of x, then powers of y0. ``scaled`` is as
    in :func:`hte.kernel.first_stage`.
    """

    def __init__(
        self,
        y0: Array,
        x0: Array,
        x1: Array,
        mechanism: Mechanism,
        degree: int,
        *,
        x_terms: int = 1,
        scaled: bool = True,
    ) -> None:
        self.y0, self.x0, self.n = y0, x0, len(x0) + len(x1)
        self.k_x = np.array([mechanism.intercept, *mechanism.coefficients[:x_terms]])
        self.k_y0 = np.array([0, *mechanism.coefficients[x_terms:]])
        self.expected = kernel.first_stage(y0, x0, x1, self.k_x, self.k_y0, degree, scaled)
        self.q_x = legendre(x1, degree)

    def sieve(self, y1: Array, degree: int, sobolev_order: int = 1) -> Sieve:
        """The regression of the treated units' ``y1`` on the series of this degree."""
        design = tensor(self.expected[:, : degree + 1], self.q_x[:, : degree + 1])
        return Sieve.from_design(design, y1, _penalty(degree, sobolev_order))

    def curves(
        self,
        gammas: Sequence[Array],
        degree: int,
        y0_box: Box,
        p_y0: Callable[[Array], Array] | None = None,
    ) -> list[Curve]:
        """E[y1 | y0] for each series. p(y0, x) is divided by ``p_y0``, or by its own integral."""
        grid, joint = kernel.covariate_moments(
            self.y0, self.x0, self.n, self.k_x, self.k_y0, degree
        )
        conditional = joint / (joint[:, 0] if p_y0 is None else p_y0(grid))[:, None]
        return [integrate_out_x(gamma, y0_box, grid, conditional) for gamma in gammas]
