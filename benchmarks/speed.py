"""Time and memory against the targets, as ratios measured in one run on one thread."""

import multiprocessing
import platform
import resource
import sys
import timeit
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import hte
from hte.replication import estimate_once

from .common import RAW, Design, fit, show

BOUNDS = (10, 15, 25, 50)
MILLION = 1_000_000
SHADOW = hte.ShadowDesign()
KERNEL: dict[str, Any] = {"method": "kernel", "bound": 25}
FIXED: dict[str, Any] = {"bound": 25, "degree": 3}


def seconds(work: Callable[[], Any], repeats: int = 5) -> float:
    """The median of several runs, after one to warm up."""
    return float(np.median(timeit.repeat(work, number=1, repeat=repeats + 1)[1:]))


def peak_gigabytes(design: Design, options: dict[str, Any]) -> float:
    """This process's peak memory, imports and data included, after a fit on a million rows."""
    fit(design, design.sample(MILLION), **options).summary()
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def row(work: str, ours: float, against: str, other: float, limit: float) -> dict[str, str]:
    return {
        "work": work,
        "seconds": f"{ours:.3g}",
        "against": f"{against}: {other:.3g} s",
        "ratio": f"{ours / other:.3g}",
        "target": f"at most {limit:g}: {'met' if ours / other <= limit else 'MISSED'}",
    }


def timings() -> None:
    from tests.oracles import paper_estimate

    from . import peers

    paper = [hte.PaperDesign().sample(seed=seed, complete=True) for seed in range(20)]
    gap = max(np.abs(estimate_once(f, BOUNDS)[0] - paper_estimate(f, BOUNDS)).max() for f in paper)
    small, medium, large = (RAW.sample(n) for n in (3000, 30_000, 300_000))
    complete = SHADOW.sample(MILLION, complete=True)
    observed = complete.drop(columns=["y0", "y1"])
    arrays = [complete[c].to_numpy() for c in ("y1", ["y0"], SHADOW.covariates, ["w"])]
    rows = [
        row(
            "one replication, four bounds",
            seconds(lambda: [estimate_once(f, BOUNDS) for f in paper]) / len(paper),
            "dense sums and cvxpy",
            seconds(lambda: [paper_estimate(f, BOUNDS) for f in paper]) / len(paper),
            1 / 20,
        ),
        row(
            "kernel method, N = 300,000",
            seconds(lambda: fit(RAW, large, **KERNEL), 15),
            "N = 30,000",
            seconds(lambda: fit(RAW, medium, **KERNEL), 15),
            12,
        ),
        row(
            "shadow design, N = 1,000,000",
            seconds(lambda: fit(SHADOW, observed, **FIXED)),
            "SieveTSLS",
            seconds(lambda: peers.sieve_tsls(*arrays)),
            1,
        ),
        row(
            "default fit and 200 bootstrap draws",
            seconds(lambda: fit(RAW, small).bootstrap(200)),
            "CausalForestDML",
            seconds(lambda: peers.dml("CausalForestDML", small)),
            1,
        ),
    ]
    show(rows)
    print(f"Largest difference in the ATE from the dense form, over 20 samples: {gap:.1e}")


def main() -> None:
    print(f"Python {platform.python_version()}, numpy {np.__version__}, {platform.machine()}\n")
    for name, design, options in (("kernel method", RAW, KERNEL), ("shadow design", SHADOW, FIXED)):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            peak = fresh.submit(peak_gigabytes, design, options).result()
        print(f"Peak memory at N = 1,000,000, {name}: {peak:.2f} GB\n")
    from . import peers  # noqa: F401  (loaded first, so that the limit reaches its libraries)

    with threadpool_limits(1):
        timings()


if __name__ == "__main__":
    main()
