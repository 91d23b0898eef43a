"""hte.estimate in worlds that are not the paper's: its errors, and what its bootstrap covers."""

import re
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

import hte
from hte.inputs import QUANTILES, Reference
from hte.parallel import repeat
from tests import own_worlds

from .common import RAW, quietly, show

World = Callable[[int, np.random.Generator], pd.DataFrame]
WORLDS: dict[str, World] = {
    "lognormal": own_worlds.lognormal,
    "lognormal, weak x": partial(own_worlds.lognormal, share=0.1),
    "gamma": own_worlds.concave,
    "counts": own_worlds.counts,
    "wrong logit": own_worlds.wrong_logit,
    "clustered": own_worlds.clustered,
    "raw design": partial(RAW.sample, complete=True),
}
SAMPLES, DRAWS = 200, 100


def intervals(
    world: World, reference: Reference, y0: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, int]:
    """The intervals' ends (2, 1 + points), for the ATE and the curve; and the failed draws."""
    x, z, y = own_worlds.observed(world(3000, rng))
    result = hte.estimate(x, z, y, reference)
    with warnings.catch_warnings(record=True, action="always") as caught:
        table = result.bootstrap(DRAWS, int(rng.integers(2**31)), y0=y0)
    counts = re.findall(r"(\d+) of \d+ bootstrap draws", " ".join(str(w.message) for w in caught))
    return table[["lower", "upper"]].to_numpy().T, sum(map(int, counts))


def row(name: str, world: World) -> dict[str, object]:
    with quietly():
        study = hte.replicate(1000, [25], seed=1, n_jobs=-1, world=world)
    everyone = world(1_000_000, np.random.default_rng(2)).y0.to_numpy(dtype=float)
    reference = Reference(np.quantile(everyone, QUANTILES), everyone.mean(), everyone.var())
    percentiles = np.quantile(everyone, [0.1, 0.3, 0.5, 0.7, 0.9])
    points = np.abs(study.grid - percentiles[:, None]).argmin(axis=1)
    y0 = study.grid[points]
    targets = {
        "own mean": np.append(study.ates.mean(), study.curves[:, 0, points].mean(axis=0) - y0),
        "truth": np.append(study.true_ate, study.truth[points] - y0),
    }
    results, failures = repeat(partial(intervals, world, reference, y0), SAMPLES, n_jobs=-1)
    lower, upper = np.transpose([ends for ends, _ in results], (1, 0, 2))
    figures: dict[str, object] = {"world": name, "true ATE": f"{study.true_ate:.2f}"}
    figures["bias (s.d.)"] = f"{study.errors.ate_bias[25]:.2f} ({study.table.sd[25]:.2f})"
    for target, values in targets.items():
        covered = ((lower <= values) & (values <= upper)).sum(axis=0) / SAMPLES
        figures[f"covers {target}"] = f"{covered[0]:.0%} / {covered[1:].mean():.0%}"
    figures["failed fits"] = len(study.failures) + len(failures)
    return figures | {"failed draws": sum(count for _, count in results)}


if __name__ == "__main__":
    show([row(name, world) for name, world in WORLDS.items()])
