"""Time and memory beside other code, as ratios measured in one run on one thread."""

import multiprocessing
import platform
import resource
import sys
import timeit
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import hte
from tests import own_worlds
from tests.applied import confounded, worlds
from tests.helpers import replicate_once

from .common import RAW, fit, quietly, show

BOUNDS = (10, 15, 25, 50)
MILLION = 1_000_000
SHADOW = hte.ShadowDesign()
Methods = dict[str, dict[str, Any]]
SIZES = 3000, 30_000, 300_000
FIXED: dict[str, Any] = {"bound": 25, "degree": 3}


def seconds(work: Callable[[], Any], repeats: int = 5) -> float:
    """The median of several runs, after one to warm up."""
    return float(np.median(timeit.repeat(work, number=1, repeat=repeats + 1)[1:]))


def peak_gigabytes(name: str) -> float:
    """This process's peak memory, imports and data included, after a fit on a million rows."""
    if name == "who_gains":
        four_bounds(*plain_trial(MILLION))
    elif name == "estimate":
        town = RAW.sample(MILLION)
        hte.estimate(town.x, town.z, town.y, RAW.reference).summary()
    else:
        fit(SHADOW, SHADOW.sample(MILLION), **FIXED).summary()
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


def calls(n: int) -> Iterator[tuple[str, Callable[[], Any]]]:
    """Every public function on n rows, by its name."""
    town = RAW.sample(n)
    estimate = partial(hte.estimate, town.x, town.z, town.y, RAW.reference)
    fitted = partial(fit, RAW, town, bound=None)
    yield "`estimate`", estimate
    yield "`fit`", fitted
    yield "`fit`, with a slope", partial(fitted, slope=1)
    yield "`fit`, with an instrument and ten covariates", partial(fit, SHADOW, SHADOW.sample(n))
    yield "`replicate`, 20 samples", partial(hte.replicate, 20, n=n)
    frame, covariates = plain_trial(n)
    gains = partial(hte.who_gains, frame, "y", "z", covariates)
    yield "`who_gains`, ten covariates", gains
    yield "`who_gains`, one covariate", partial(hte.who_gains, frame, "y", "z", "a")
    yield "`rank_correlation`", partial(hte.rank_correlation, frame, "a", "y", covariates[1:])


def methods(n: int) -> Iterator[tuple[str, Callable[[], Any], Methods]]:
    """Each kind of result: its name, the call that makes it, and its methods with arguments."""
    made = dict(calls(n))
    frame, _ = plain_trial(n)
    shared: Methods = {
        "ate_range": {},
        "envelope": {},
        "summary": {},
        "plot": {},
        "bootstrap": {"draws": 20},
    }
    yield "KernelEstimate", made["`estimate`"], shared
    yield "Result", made["`fit`"], shared | {"tidy": {}, "sensitivity": {}}
    plain = "summary bounds by_prediction contrast breakdown share_helped rows tidy plot"
    of_gains: Methods = {name: {} for name in plain.split()}
    of_gains |= {
        "at": {"correlation": 0.7},
        "curve": {"y0": [0.0], "correlation": 0.7},
        "by": {"groups": frame.b},
        "predict": {"new": frame[:1000]},
    }
    yield "Gains", made["`who_gains`, ten covariates"], of_gains
    yield "one covariate: Gains", made["`who_gains`, one covariate"], {"summary": {}}


def every_call() -> None:
    """Seconds at each size. A method is timed on a new result, which has nothing cached."""
    times: dict[str, dict[str, Any]] = defaultdict(dict)
    for n in SIZES:
        repeats = 1 if n == SIZES[-1] else 3
        for name, call in calls(n):
            times[name][f"{n:,}"] = f"{seconds(call, repeats):.2g}"
        for kind, make, arguments in methods(n):
            for name, options in arguments.items():
                runs = (partial(getattr(make(), name), **options) for _ in range(repeats))
                taken = np.median([timeit.timeit(run, number=1) for run in runs])
                times[f"`{kind}.{name}`"][f"{n:,}"] = f"{taken:.2g}"
                plt.close("all")
    show([{"call": name, **by_size} for name, by_size in times.items()])


def seed_noise() -> None:
    """How far the seed moves the contrast by prediction, in its standard errors."""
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
        fits = (hte.who_gains(frame, "y", "z", list(x), seed=seed) for seed in range(8))
        found = pd.concat(gains.contrast([]) for gains in fits)
        ratio = found.estimate.std() / found.std_error.median()
        rows.append({"outcome": name, "covariates": covariates, "s.d. over s.e.": f"{ratio:.2f}"})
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
    gap = max(np.abs(replicate_once(f, BOUNDS)[0] - paper_estimate(f, BOUNDS)).max() for f in paper)
    small = RAW.sample(3000)
    complete = SHADOW.sample(MILLION, complete=True)
    observed = complete.drop(columns=["y0", "y1"])
    arrays = [complete[c].to_numpy() for c in ("y1", ["y0"], SHADOW.covariates, ["w"])]
    rows = [
        row(
            "one replication, four bounds",
            seconds(lambda: [replicate_once(f, BOUNDS) for f in paper]) / len(paper),
            "dense sums and cvxpy",
            seconds(lambda: [paper_estimate(f, BOUNDS) for f in paper]) / len(paper),
        ),
        row(
            "1000 replications in a reader's world",
            seconds(partial(hte.replicate, world=own_worlds.lognormal), 1),
            "in the paper's",
            seconds(hte.replicate, 1),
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
    for name in ("estimate", "shadow design", "who_gains"):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            peak = fresh.submit(peak_gigabytes, name).result()
        print(f"Peak memory at N = 1,000,000, {name}: {peak:.2f} GB\n")
    from . import peers  # noqa: F401  (loaded first, so that the limit reaches its libraries)

    with threadpool_limits(1), quietly():
        every_call()
        timings()
        seed_noise()
        beside_dualbounds()
        beside_double_ml()


if __name__ == "__main__":
    main()
