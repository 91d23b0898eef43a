"""How often the bootstrap's 95% intervals and bands hold the truth."""

from functools import partial

import numpy as np

import hte
from hte.parallel import repeat

from .common import RAW, Design, fit, grid, show


def once(design: Design, draws: int, rng: np.random.Generator) -> dict[str, float]:
    y0, truth = grid(design), design.truth
    result = fit(design, design.sample(3000, rng))
    bootstrap = result.bootstrap(draws, seed=int(rng.integers(2**31)), y0=y0)
    intervals, (low, high) = bootstrap.conf_int(), bootstrap.range_interval()
    covered = (intervals.lower <= truth[intervals.index]) & (
        truth[intervals.index] <= intervals.upper
    )
    pointwise, uniform = (
        (band.lower <= design.curve(y0)) & (design.curve(y0) <= band.upper)
        for band in (bootstrap.band(), bootstrap.band(uniform=True))
    )
    return {
        "ATT": covered.att,
        "ATE": covered.ate,
        "ATE, by the range": low <= truth.ate <= high,
        "curve, pointwise": pointwise.mean(),
        "whole curve": uniform.all(),
        "failed draws": bootstrap.failed,
    }


def main(replications: int = 300, draws: int = 200) -> None:
    designs: dict[str, Design] = {f"shadow, s = {s}": hte.ShadowDesign(slope=s) for s in (0.2, 1.2)}
    rows = []
    for label, design in {"raw, norm bound": RAW, **designs}.items():
        results, failures = repeat(partial(once, design, draws), replications, n_jobs=-1)
        totals = {name: sum(float(r[name]) for r in results) for name in results[0]}
        failed = {"failed draws": int(totals.pop("failed draws")), "failed fits": len(failures)}
        shares = {name: f"{total / replications:.1%}" for name, total in totals.items()}
        rows.append({"design": label, **shares, **failed})
    show(rows)


if __name__ == "__main__":
    main()
