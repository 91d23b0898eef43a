"""A simulated world in which an instrument for y0 identifies the curve (:doc:`/book/shadow`)."""

from dataclasses import dataclass

import numpy as np

from hte.arrays import Array
from hte.designs import MAX_ROWS, Design
from hte.errors import check_choice, check_integer, check_number
from hte.stored import Stored

__all__ = ["ShadowDesign"]

# The nonlinear part of E[y1 | y0, x], for each value of ``ShadowDesign.shape``.
BENDS = {
    "linear": lambda y0: 0 * y0,
    "quadratic": lambda y0: -0.15 * y0**2,
    "cubic": lambda y0: 0.1 * y0**3,
    "sine": lambda y0: 0.5 * np.sin(1.5 * y0),
}


@dataclass(frozen=True)
class ShadowDesign(Design, Stored):
    """A world with covariates ``x1`` to ``xd``, and an instrument ``w`` for y0.

    Pass ``w`` to :func:`hte.fit` in ``shadow=``.

    With u = (x1 + ... + xd) / sqrt(d), and every x, w, e0 and e1 standard normal::

        y0 = 0.5 u + strength w + 0.5 e0
        y1 = 1 + slope y0 + bend(y0) + 0.3 u + 0.5 e1
        logit P(z = 1) = -0.5 + 0.5 u - 0.8 y0

    ``shape`` sets the bend: ``"quadratic"`` is -0.15 y0^2, ``"linear"`` is 0, ``"cubic"`` is
    0.1 y0^3 and ``"sine"`` is 0.5 sin(1.5 y0).

    >>> list(ShadowDesign(d=2).sample(100))
    ['x1', 'x2', 'w', 'z', 'y']
    """

    d: int = 10
    slope: float = 0.2
    shape: str = "quadratic"
    strength: float = 0.7
    y0_mean = 0.0

    def __post_init__(self) -> None:
        check_integer("d", self.d, 1, 10_000)
        check_number("slope", self.slope)
        check_choice("shape", self.shape, tuple(BENDS))
        variance = 0.5 + check_number("strength", self.strength) ** 2
        object.__setattr__(self, "y0_sd", variance**0.5)

    @property
    def covariates(self) -> list[str]:
        """The names of the covariate columns."""
        return [f"x{k + 1}" for k in range(self.d)]

    def phi(self, y0: Array, x: Array) -> Array:
        """The true E[y1 | y0, x], where the argument ``x`` is the index u."""
        return 1 + self.slope * y0 + BENDS[self.shape](y0) + 0.3 * x

    def logit(self, y0: Array, x: Array) -> Array:
        """The true log odds of treatment, where the argument ``x`` is the index u."""
        return -0.5 + 0.5 * x - 0.8 * y0

    def _draw(self, n: int, rng: np.random.Generator) -> dict[str, Array]:
        check_integer(f"With d = {self.d}, n", n, 1, 10 * MAX_ROWS // self.d)
        x = rng.standard_normal((self.d, n))
        w, e0, e1 = rng.standard_normal((3, n))
        u = x.sum(axis=0) / np.sqrt(self.d)
        y0 = 0.5 * u + self.strength * w + 0.5 * e0
        covariates = dict(zip(self.covariates, x, strict=True))
        return {**covariates, "w": w, "y0": y0, "y1": self.phi(y0, u) + 0.5 * e1, "index": u}

    def _index_given(self, y0: Array) -> tuple[Array, float]:
        return 0.5 * y0 / self.y0_sd**2, (1 - 0.25 / self.y0_sd**2) ** 0.5
