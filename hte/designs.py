"""Simulated worlds and their true effects (:doc:`/book/world`, :doc:`/book/shadow`)."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit

from .basis import Array
from .errors import check_choice, check_integer, check_number

__all__ = ["PaperDesign", "ShadowDesign"]

Seed = int | np.random.Generator


class Design(ABC):
    """What both worlds share. Each has a normal y0, and one normal index of its covariates."""

    y0_mean: float
    y0_sd: float

    @abstractmethod
    def _draw(self, n: int, rng: np.random.Generator) -> dict[str, Array]:
        """The covariates, y0, y1, and ``index``."""

    @abstractmethod
    def _index_given(self, y0: Array) -> tuple[Array, float]:
        """The mean and standard deviation of the index given y0."""

    @abstractmethod
    def phi(self, y0: Array, x: Array) -> Array:
        """E[y1 | y0, x]."""

    @abstractmethod
    def logit(self, y0: Array, x: Array) -> Array:
        """The log odds of treatment."""

    def sample(self, n: int = 3000, seed: Seed = 0, complete: bool = False) -> pd.DataFrame:
        """Draw ``n`` units: the covariates, the treatment ``z`` and the observed outcome ``y``.

        ``complete=True`` adds ``y0`` and ``y1``, which no real study sees together.
        """
        if not isinstance(seed, np.random.Generator):
            check_integer("seed", seed, 0)
        rng = np.random.default_rng(seed)
        columns = self._draw(check_integer("n", n, 1), rng)
        y0, y1, index = columns.pop("y0"), columns.pop("y1"), columns.pop("index")
        z = rng.random(n) < expit(self.logit(y0, index))
        hidden = {"y0": y0, "y1": y1} if complete else {}
        observed = {"z": z.astype(int), "y": np.where(z, y1, y0)}
        return pd.DataFrame({**columns, **observed, **hidden}, copy=False)

    @property
    def reference(self) -> Any:
        """The true p(y0), as a frozen scipy distribution."""
        from scipy.stats import norm

        return norm(self.y0_mean, self.y0_sd)

    def curve(self, y0: ArrayLike) -> Array:
        """The true HTE(y0). Two nodes are exact, since phi is at most quadratic in x."""
        v = np.asarray(y0, dtype=float)
        mean, sd = self._index_given(v)
        return (self.phi(v, mean - sd) + self.phi(v, mean + sd)) / 2 - v

    @property
    def truth(self) -> pd.Series:
        """The true ``ate``, ``att``, ``atu``, ``treated`` share and ``difference`` in means."""
        nodes, weights = np.polynomial.hermite_e.hermegauss(120)
        y0 = (self.y0_mean + self.y0_sd * nodes)[:, None]
        mean, sd = self._index_given(y0)
        x = mean + sd * nodes
        everyone = np.outer(weights, weights) / (2 * np.pi)
        treated = everyone * expit(self.logit(y0, x))
        y1, y0 = np.broadcast_arrays(self.phi(y0, x), y0)
        groups = {"ate": everyone, "att": treated, "atu": everyone - treated}
        truth = {name: np.average(y1 - y0, weights=group) for name, group in groups.items()}
        difference = np.average(y1, weights=treated) - np.average(y0, weights=groups["atu"])
        return pd.Series({**truth, "treated": treated.sum(), "difference": difference})


@dataclass(frozen=True)
class PaperDesign(Design):
    """The paper's simulation, with one covariate ``x``.

    With ``assignment="rescaled"`` the logit takes x / 5 and y0 / 5; with ``"raw"`` it takes x
    and y0. ``rho`` is the correlation of y0 and y1 given x.

    >>> PaperDesign("raw").truth[["ate", "att"]].round(4).to_dict()
    {'ate': 0.9, 'att': 0.5135}
    """

    assignment: str = "rescaled"
    rho: float = 0.5
    y0_mean = -0.1
    y0_sd = 0.4**0.5

    def __post_init__(self) -> None:
        check_choice("assignment", self.assignment, ("rescaled", "raw"))
        if self.rho not in (-1, 1):
            check_number("rho", self.rho, -1, 1)

    def phi(self, y0: Array, x: Array) -> Array:
        """The true E[y1 | y0, x]."""
        return 1 - (x - 1) ** 2 / 10 + 2.5 * self.rho * (y0 + 0.6 * x + 0.1)

    def logit(self, y0: Array, x: Array) -> Array:
        """The true log odds of treatment."""
        scale = 5 if self.assignment == "rescaled" else 1
        return -1.5 - 2 * x / scale - 2 * y0 / scale + (y0 / scale) ** 2

    def _draw(self, n: int, rng: np.random.Generator) -> dict[str, Array]:
        x, e0, e1 = rng.standard_normal((3, n))
        y0 = -0.6 * x - 0.1 + 0.2 * e0
        y1 = self.phi(y0, x) + 0.5 * np.sqrt(1 - self.rho**2) * e1
        return {"x": x, "y0": y0, "y1": y1, "index": x}

    def _index_given(self, y0: Array) -> tuple[Array, float]:
        return -1.5 * (y0 + 0.1), 0.1**0.5


BENDS = {
    "linear": lambda y0: 0 * y0,
    "quadratic": lambda y0: -0.15 * y0**2,
    "cubic": lambda y0: 0.1 * y0**3,
    "sine": lambda y0: 0.5 * np.sin(1.5 * y0),
}


@dataclass(frozen=True)
class ShadowDesign(Design):
    """A world with covariates ``x1`` to ``xd`` and a shadow variable ``w``.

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
        check_integer("d", self.d, 1)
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
        x = rng.standard_normal((self.d, n))
        w, e0, e1 = rng.standard_normal((3, n))
        u = x.sum(axis=0) / np.sqrt(self.d)
        y0 = 0.5 * u + self.strength * w + 0.5 * e0
        covariates = dict(zip(self.covariates, x, strict=True))
        return {**covariates, "w": w, "y0": y0, "y1": self.phi(y0, u) + 0.5 * e1, "index": u}

    def _index_given(self, y0: Array) -> tuple[Array, float]:
        return 0.5 * y0 / self.y0_sd**2, (1 - 0.25 / self.y0_sd**2) ** 0.5
