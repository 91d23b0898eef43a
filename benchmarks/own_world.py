"""What a default call of hte.estimate or hte.fit reports, in worlds that are not the paper's."""

import re
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import hte
from hte.arrays import Array
from hte.parallel import repeat
from tests import own_worlds

from .common import quietly, show
from .worlds import WORLDS, World

SAMPLES, DRAWS = 200, 100
POPULATION = 2_000_000


def truths(world: World) -> tuple[object, Array, Array]:
    """p(y0), five of its percentiles, and the true ATE, the curve at those five, and the ATU."""
    everyone = world(POPULATION, np.random.default_rng(0))
    y0, gain = everyone.y0, everyone.y1 - everyone.y0
    points = np.quantile(y0, [0.1, 0.3, 0.5, 0.7, 0.9], method="lower")
    distances = [(y0 - point).abs() for point in points]
    curve = [gain[d <= d.quantile(0.004)].mean() for d in distances]
    values, counts = np.unique(y0, return_counts=True)
    law = stats.rv_histogram(np.histogram(y0, 20_000))()
    if counts.max() > 100:  # A histogram would smear the mass points.
        values, counts = np.unique(y0.round(2), return_counts=True)
        law = stats.rv_discrete(values=(values, counts / counts.sum()))()
    return law, points, np.array([gain.mean(), *curve, gain[~everyone.z].mean()])


def both_calls(
    world: World, reference: object, n: int, rng: np.random.Generator
) -> tuple[hte.KernelEstimate, hte.Result]:
    x, z, y = own_worlds.observed(world(n, rng))
    frame = pd.DataFrame({"x": x, "z": z, "y": y})
    return hte.estimate(x, z, y, reference), hte.fit(frame, "y", "z", "x", reference=reference)


def intervals(
    world: World, reference: object, y0: Array, rng: np.random.Generator
) -> tuple[Array, Array, float, int]:
    """The intervals of estimate (6, 2) and of fit (7, 2), the paper's ATE, and the failed draws."""
    seed = int(rng.integers(2**31))
    with warnings.catch_warnings(record=True, action="always") as caught:
        papers, fitted = both_calls(world, reference, 3000, rng)
        table, boot = papers.bootstrap(DRAWS, seed, y0=y0), fitted.bootstrap(DRAWS, seed, y0=y0)
    effects = boot.conf_int()
    of_fit = pd.concat([effects.loc[["ate"]], boot.band().loc[y0], effects.loc[["atu"]]])
    failed = re.findall(r"(\d+) of \d+ bootstrap draws", " ".join(str(w.message) for w in caught))
    ends = ["lower", "upper"]
    return table[ends].to_numpy(), of_fit[ends].to_numpy(), papers.ate, sum(map(int, failed))


def row(name: str, world: World) -> dict[str, object]:
    reference, y0, truth = truths(world)
    with quietly():
        large = both_calls(world, reference, 100_000, np.random.default_rng(1))
    results, failures = repeat(partial(intervals, world, reference, y0), SAMPLES, n_jobs=-1)
    ours, fits, ates, failed_draws = map(np.array, zip(*results, strict=True))
    # A sample that is refused counts as one whose interval misses.
    held, held_by_fit = (
        ((ends[..., 0] <= t) & (t <= ends[..., 1])).sum(axis=0) / SAMPLES
        for ends, t in ((ours, truth[:-1]), (fits, truth))
    )
    return {
        "world": name,
        "the paper's ATE: bias in s.d.": f"{(ates.mean() - truth[0]) / ates.std():.1f}",
        "estimate: ATE, curve": f"{held[0]:.1%}, {held[1:].min():.1%}",
        "fit: ATE, ATU, curve": "{:.1%}, {:.1%}, {:.1%}".format(
            *held_by_fit[[0, -1]], held_by_fit[1:-1].min()
        ),
        "range over fit's": f"{np.ptp(large[0].ate_range()) / np.ptp(large[1].ate_range()):.2f}",
        "interval over fit's": f"{np.median(np.ptp(ours[:, 0], 1) / np.ptp(fits[:, 0], 1)):.2f}",
        "open ends": int(np.isinf(fits[:, 0]).sum()),
        "refused": len(failures),
        "failed draws": f"{failed_draws.sum() / (2 * DRAWS * len(results)):.1%}",
    }


if __name__ == "__main__":
    show([row(name, world) for name, world in WORLDS.items()])
