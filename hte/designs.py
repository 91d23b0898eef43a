"""The paper's simulated world and its true effects (:doc:`/book/world`)."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit

from .arrays import Array
from .errors import check_choice, check_integer, check_number
from .old_pickles import __getattr__ as __getattr__  # Old files name ShadowDesign here.

__all__ = ["PaperDesign"]

MAX_ROWS = 50_000_000


class Design(ABC):
    """A simulated world with a normal y0, and one normal index of its covariates."""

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

    def sample(
        self, n: int = 3000, seed: int | np.random.Generator = 0, complete: bool = False
    ) -> pd.DataFrame:
        """Draw ``n`` units: the covariates, the treatment ``z`` and the observed outcome ``y``.

        ``complete=True`` adds ``y0`` and ``y1``, which no real study sees together.
        """
        if not isinstance(seed, np.random.Generator):
            check_integer("seed", seed, 0)
        columns = self._columns(check_integer("n", n, 1, MAX_ROWS), np.random.default_rng(seed))
        shown = [name for name in columns if complete or name not in ("y0", "y1")]
        return pd.DataFrame({name: columns[name] for name in shown}, copy=False)

    def _columns(self, n: int, rng: np.random.Generator) -> dict[str, Array]:
        """The complete sample as arrays (n,), which are quicker to make than a frame."""
        columns = self._draw(n, rng)
        y0, y1, index = columns.pop("y0"), columns.pop("y1"), columns.pop("index")
        z = rng.random(n) < expit(self.logit(y0, index))
        return {**columns, "z": z.astype(int), "y": np.where(z, y1, y0), "y0": y0, "y1": y1}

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
        if not (np.isscalar(self.rho) and self.rho in (-1, 1)):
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
