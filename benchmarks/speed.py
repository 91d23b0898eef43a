"""Time and memory beside other code, as ratios measured in one run on one thread."""

import multiprocessing
import platform
import resource
import sys
import time
import timeit
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import hte
from hte.replication import estimate_once
from tests.applied import confounded, worlds

from .common import RAW, fit, quietly, show

BOUNDS = (10, 15, 25, 50)
MILLION = 1_000_000
SHADOW = hte.ShadowDesign()
KERNEL: dict[str, Any] = {"method": "kernel", "bound": 25}
FIXED: dict[str, Any] = {"bound": 25, "degree": 3}


def seconds(work: Callable[[], Any], repeats: int = 5) -> float:
    """The median of several runs, after one to warm up."""
    return float(np.median(timeit.repeat(work, number=1, repeat=repeats + 1)[1:]))


def peak_gigabytes(name: str) -> float:
    """This process's peak memory, imports and data included, after a fit on a million rows."""
    if name == "who_gains":
        four_bounds(*plain_trial(MILLION))
    else:
        design, options = (RAW, KERNEL) if name == "kernel method" else (SHADOW, FIXED)
        fit(design, design.sample(MILLION), **options).summary()
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def plain_trial(n: int, shape: str = "constant") -> tuple[pd.DataFrame, list[str]]:
    """A trial with ten covariates, eight of them noise."""
    rng = np.random.default_rng(0)
    frame = worlds.experiment(shape, "plain", n, 1, rng)[0]
    noise = {f"x{k}": rng.normal(size=n) for k in range(8)}
    return frame.assign(**noise), ["a", "b", *noise]


def four_bounds(frame: pd.DataFrame, covariates: list[str]) -> pd.DataFrame:
    return hte.who_gains(frame, "y", "z", covariates).bounds()


def summary_costs() -> None:
    """The processor time of summary() beside the fit's, and how far the seed moves a contrast."""
    rows = []
    cases = [
        ("curved", 1, 1, 10),
        ("curved", 1, 1, 100),
        ("linear", 1, 0, 10),
        ("weak", 0.1, 0, 10),
    ]
    for name, slope, bend, covariates in cases:
        rng = np.random.default_rng(0)
        x = pd.DataFrame(rng.normal(size=(5000, covariates))).add_prefix("x")
        z = rng.random(5000) < 1 / (1 + np.exp(-0.5 * x.x0))
        frame = x.assign(z=z, y=slope * x.x0 + bend * np.sin(2 * x.x1) + rng.normal(size=5000) + z)
        found = []
        for seed in range(8):
            start = time.process_time()
            gains = hte.who_gains(frame, "y", "z", list(x), seed=seed)
            fitted = time.process_time()
            gains.summary()
            times = fitted - start, time.process_time() - fitted
            found.append([*times, *gains.contrast([]).iloc[0, :2]])
        fit_time, summary_time, _, error = np.median(found, axis=0)
        rows.append(
            {
                "outcome": name,
                "covariates": covariates,
                "fit, seconds": f"{fit_time:.1f}",
                "summary over fit": f"{summary_time / fit_time:.1f}",
                "seed's s.d. over s.e.": f"{np.std(found, axis=0, ddof=1)[2] / error:.2f}",
            }
        )
    show(rows)


def row(work: str, ours: float, against: str, other: float) -> dict[str, str]:
    return {
        "work": work,
        "seconds": f"{ours:.3g}",
        "against": f"{against}: {other:.3g} s",
        "ratio": f"{ours / other:.3g}",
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
        ),
        row(
            "kernel method, N = 300,000",
            seconds(lambda: fit(RAW, large, **KERNEL), 15),
            "N = 30,000",
            seconds(lambda: fit(RAW, medium, **KERNEL), 15),
        ),
        row(
            "shadow design, N = 1,000,000",
            seconds(lambda: fit(SHADOW, observed, **FIXED)),
            "SieveTSLS",
            tsls := seconds(lambda: peers.sieve_tsls(*arrays)),
        ),
        row(
            "default fit and 200 bootstrap draws",
            seconds(lambda: fit(RAW, small, bound=None).bootstrap(200)),
            "CausalForestDML",
            seconds(lambda: peers.dml("CausalForestDML", small)),
        ),
        row(
            "who_gains, four groups' bounds, N = 3000",
            seconds(partial(four_bounds, *plain_trial(3000))),
            "dualbounds, one group",
            seconds(partial(peers.lowest_quarter, *plain_trial(3000)), 1),
        ),
        row(
            "the same, N = 1,000,000",
            million := seconds(partial(four_bounds, *plain_trial(MILLION)), 1),
            "SieveTSLS",
            tsls,
        ),
        row(
            "the same again",
            million,
            "N = 100,000",
            seconds(partial(four_bounds, *plain_trial(MILLION // 10)), 1),
        ),
    ]
    show(rows)
    summary_costs()
    print(f"Largest difference in the ATE from the dense form, over 20 samples: {gap:.1e}\n")


def beside_dualbounds() -> None:
    from . import peers

    rows = []
    for shape in ("constant", "unequal spreads", "skewed"):
        trial = plain_trial(3000, shape)
        ours = four_bounds(*trial).iloc[0, -4:].to_numpy()
        theirs, truth = (
            peers.lowest_quarter(*trial),
            worlds.truth(shape, 1, worlds.quartiles(shape)),
        )
        spans = {"sharp": truth.iloc[0, :2], "hte": ours[:2], "dualbounds": theirs[:2]}
        ratio = f"{np.ptp(ours[2:]) / np.ptp(theirs[2:]):.2f}"
        shown = {name: "{:.2f} to {:.2f}".format(*ends) for name, ends in spans.items()}
        rows.append({"outcome": shape, **shown, "interval's width, ratio": ratio})
    show(rows)


def beside_double_ml() -> None:
    """The average, the bounds and a stated correlation, against DoubleML's average alone."""
    from . import peers

    def everything(frame: pd.DataFrame, roles: dict[str, Any]) -> pd.DataFrame:
        with quietly():
            return hte.who_gains(frame, **roles).tidy([0.7])

    rows = []
    for design in ("steps", "waves", "60 covariates", "Kang and Schafer"):
        study = confounded.study(design, np.random.default_rng(0))
        ours, theirs = (seconds(partial(f, *study), 3) for f in (everything, peers.double_ml))
        rows.append(row(f"who_gains with boosting, {design}", ours, "DoubleML", theirs))
    show(rows)


def main() -> None:
    print(f"Python {platform.python_version()}, numpy {np.__version__}, {platform.machine()}\n")
    for name in ("kernel method", "shadow design", "who_gains"):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            peak = fresh.submit(peak_gigabytes, name).result()
        print(f"Peak memory at N = 1,000,000, {name}: {peak:.2f} GB\n")
    from . import peers  # noqa: F401  (loaded first, so that the limit reaches its libraries)

    with threadpool_limits(1):
        timings()
        beside_dualbounds()
        beside_double_ml()


if __name__ == "__main__":
    main()
