"""A Monte Carlo study, in the paper's world or a reader's (:doc:`/book/monte-carlo`)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .arrays import Array
from .designs import MAX_ROWS, PaperDesign
from .errors import InputError, blaming, check_bound, check_choice, check_integer, check_points
from .inputs import check_sample
from .parallel import MAX_TIMES, repeat, report_failures
from .reading import GRID, Reading, in_papers_world
from .reference import Reference
from .steps import four_steps

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["Reading", "Replication", "paper_table", "replicate"]

POPULATION = 1_000_000  # units of a reader's world, from which its truths are found
QUANTILES = (np.arange(2000) + 0.5) / 2000  # that represent its p(y0)

World = Callable[[int, np.random.Generator], pd.DataFrame]


def paper_table() -> pd.DataFrame:
    """Table 1 of Takahata and Hoshino (arXiv 1902.09978), as printed."""
    return pd.DataFrame(
        {"mean": [0.888, 0.884, 0.881, 0.877], "sd": [0.0243, 0.0260, 0.0298, 0.0397]},
        index=pd.Index([10, 15, 25, 50], name="bound"),
    )


@dataclass(frozen=True, eq=False)
class Replication:
    """What :func:`replicate` returns.

    ``ates`` has a row for each replication and a column for each of the ``bounds``. ``curves``
    adds an axis for E[y1 | y0] along ``grid``, where the true value is ``truth``. The grid spans
    the central 98% of p(y0). ``failures`` holds the message of each replication that had no
    solution, and ``true_ate`` is the world's ATE.
    """

    bounds: tuple[float, ...]
    ates: Array
    grid: Array
    curves: Array
    truth: Array
    failures: tuple[str, ...]
    true_ate: float = 0.9  # the paper's, which is also right for a pickle that lacks this field

    @property
    def table(self) -> pd.DataFrame:
        """The ``mean`` and ``sd`` of the estimated ATE, indexed by bound."""
        return pd.DataFrame(
            {"mean": self.ates.mean(axis=0), "sd": self.ates.std(axis=0, ddof=1)},
            index=pd.Index(self.bounds, name="bound"),
        )

    @property
    def errors(self) -> pd.DataFrame:
        """For each bound, the ``ate_bias``, the ``ate_rmse`` and the ``curve_rmse``.

        An RMSE is the root of the mean squared error over the replications. The curve's is over the
        points of the grid too, which all count alike.
        """
        return pd.DataFrame(
            {
                "ate_bias": self.ates.mean(axis=0) - self.true_ate,
                "ate_rmse": np.sqrt(np.mean((self.ates - self.true_ate) ** 2, axis=0)),
                "curve_rmse": np.sqrt(np.mean((self.curves - self.truth) ** 2, axis=(0, 2))),
            },
            index=pd.Index(self.bounds, name="bound"),
        )

    def plot(self, bound: float, ax: "Axes | None" = None) -> "Axes":
        """One panel of the paper's Figure 3: the truth, the mean and the 90% band."""
        from .plots import replication_panel

        check_choice("bound", bound, self.bounds)
        return replication_panel(
            self.grid, self.curves[:, self.bounds.index(bound)], self.truth, bound, ax
        )


def replicate(
    replications: int = 1000,
    bounds: Sequence[float] = (10, 15, 25, 50),
    seed: int = 0,
    n_jobs: int | None = 1,
    *,
    reading: Reading = Reading(),
    n: int = 3000,
    rho: float = 0.5,
    degree: int = 3,
    world: World | None = None,
) -> Replication:
    """Run the paper's study: simulate ``n`` units and estimate, so many times over.

    Replications that have no solution are counted, warned of and kept in ``failures``.

    Parameters
    ----------
    replications, n
        The number of samples, and of units in each. A million units need about 0.2 GB of memory in
        each worker, so the limit of 50 million needs 10 GB.
    bounds, degree
        The paper's B, of which each sample is fitted under several, and its J.
    seed, n_jobs
        The numbers depend on the seed, and not on how many workers there are. -1 uses every core.
    reading, rho
        For the paper's world: how we follow the paper, and the outcomes' correlation given x.
    world
        Your own world in its place: a function ``draw(n, rng)`` that returns a frame of n units,
        with the columns ``x``, ``z``, ``y0`` and ``y1``. It must take all its random numbers from
        the numpy generator ``rng``. One draw of a million units gives p(y0), the true ATE and the
        true curve, so any clusters must grow in number with n. Each sample is then fitted as
        :func:`hte.estimate` does by default, from p(y0), x, z and the observed outcome alone.

    Examples
    --------
    >>> study = replicate(replications=20, bounds=(10, 25))
    >>> study.table["mean"].round(1).to_dict()
    {10: 0.9, 25: 0.9}
    """
    distinct = set(map(check_bound, bounds)) if np.array(bounds, object).ndim == 1 else set()
    if not distinct or len(distinct) < len(bounds):
        raise InputError(f"bounds must list distinct numbers, such as (10, 25), not {bounds!r}.")
    if not isinstance(reading, Reading):
        raise InputError(f"reading must be an hte.Reading, not {reading!r}.")
    n, degree = check_integer("n", n, 50, MAX_ROWS), check_integer("degree", degree, 1, 10)
    times = check_integer("replications", replications, 2, MAX_TIMES // len(bounds))

    if world is None:
        design = PaperDesign(reading.design, rho)
        grid, truth, true_ate = GRID.copy(), design.curve(GRID) + GRID, design.truth.ate
        task = partial(in_papers_world, design, reading, n, bounds, degree)
    elif not callable(world) or reading != Reading() or not np.array_equal(rho, 0.5):
        raise InputError(
            "With world=, leave out reading and rho, which describe the paper's world."
            if callable(world)
            else f"world must be a function draw(n, rng), not a {type(world).__name__}."
        )
    else:
        reference, grid, truth, true_ate = _truths(world, check_integer("seed", seed, 0))
        task = partial(_in_own_world, world, reference, grid, n, bounds, degree)

    with blaming(f"n={n:,}", "Each worker needs 0.2 GB for a million units.", MemoryError):
        results, failures = repeat(task, times, seed, n_jobs)
    report_failures(failures, len(results), "replications")
    ates, curves = (np.array(part) for part in zip(*results, strict=True))
    if (ates == ates[0]).all() and world is not None:
        raise InputError("world gave the same sample every time. Take its random numbers from rng.")
    return Replication(tuple(bounds), ates, grid, curves, truth, tuple(failures), float(true_ate))


def _in_own_world(
    world: World,
    reference: Reference,
    grid: Array,
    n: int,
    bounds: Sequence[float],
    degree: int,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """One replication: draw from a reader's world, hide what a study could not see, and estimate.

    Returns the ATEs (bounds,), and E[y1 | y0] (bounds, grid).
    """
    x, z, y0, y1 = _draw(world, n, rng)
    observed = check_sample(x, z, np.where(z == 1, y1, y0))
    _, _, curves, ates = four_steps(*observed, reference, bounds, degree)
    return np.array(ates), np.array([curve(grid) for curve in curves])


def _truths(world: World, seed: int) -> tuple[Reference, Array, Array, float]:
    """A world's p(y0), a grid of y0, the true E[y1 | y0] along it, and the true ATE.

    They come from one large draw. The central 98% of its y0 are cut into bins of equal width, and
    each bin's means of y0 and y1 are a point of the curve. So a discrete y0 keeps its own values.
    """
    _, _, y0, y1 = _draw(world, POPULATION, np.random.default_rng(seed))
    reference = Reference(np.quantile(y0, QUANTILES, method="nearest"), y0.mean(), y0.var())
    low, high = np.quantile(y0, [0.01, 0.99], method="nearest")
    bins = pd.cut(y0, np.linspace(low, high, len(GRID) + 1), labels=False, include_lowest=True)
    grid, truth = (pd.Series(v).groupby(bins).mean().to_numpy() for v in (y0, y1))
    return reference, grid, truth, float(np.mean(y1 - y0))


@blaming("world(n, rng)", "Call it yourself, with a numpy generator, to find the fault.")
def _draw(world: World, n: int, rng: np.random.Generator) -> list[Array]:
    """The columns x, z, y0 and y1 of one draw from a reader's world."""
    frame: Any = world(n, rng)
    names = ["x", "z", "y0", "y1"]
    if not set(names) <= set(getattr(frame, "columns", ())) or len(frame) < n / 2:
        raise InputError(f"world(n, rng) must return a frame of n rows, with the columns {names}.")
    return [check_points(f"The column {name!r} from world", frame[name]) for name in names]
