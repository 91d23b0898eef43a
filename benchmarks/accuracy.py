"""Errors in the ATT and the ATE beside other estimators, and the error of the curve."""

from functools import partial
from typing import Any

import numpy as np

import hte
from hte.parallel import repeat

from . import peers
from .common import RAW, Design, curve_rmse, fit, show


def effects(design: Design, rng: np.random.Generator) -> dict[str, tuple[float, float]]:
    frame = design.sample(3000, rng)
    ours = {"hte, shadow" if design != RAW else "hte, norm bound": fit(design, frame)}
    if design == RAW:
        ours["hte, true slope"] = fit(design, frame, slope=1.25)
    difference = frame.y[frame.z == 1].mean() - frame.y[frame.z == 0].mean()
    return {
        **{name: (result.att, result.ate) for name, result in ours.items()},
        "difference in means": (difference, difference),
        **{name: peers.dml_effects(name, frame) for name in peers.LEARNERS},
    }


def beside_peers(replications: int = 50) -> None:
    rows = []
    designs: dict[str, Design] = {"raw": RAW, "shadow, s = 1.2": hte.ShadowDesign(slope=1.2)}
    for label, design in designs.items():
        results, failures = repeat(partial(effects, design), replications, n_jobs=-1)
        for name in results[0]:
            errors = np.array([r[name] for r in results]) - design.truth[["att", "ate"]].to_numpy()
            bias, rmse = errors.mean(axis=0), np.sqrt((errors**2).mean(axis=0))
            figures = {
                "ATT bias": bias[0],
                "ATT RMSE": rmse[0],
                "ATE bias": bias[1],
                "ATE RMSE": rmse[1],
            }
            rows.append({"design": label, "estimator": name, **figures, "failed": len(failures)})
    show(rows)


def once(design: Design, n: int, options: dict[str, Any], rng: np.random.Generator) -> list[float]:
    result = fit(design, design.sample(n, rng), **options)
    return [result.att, result.ate, curve_rmse(design, result)]


def curves(replications: int = 1000) -> None:
    cases: list[tuple[str, Design, int, dict[str, Any]]] = [
        ("raw, true slope", RAW, 3000, {"slope": 1.25})
    ]
    for n in (3000, 30_000):
        cases += [(f"shadow, s = {s}", hte.ShadowDesign(slope=s), n, {}) for s in (0.2, 1.2)]
    rows = []
    for label, design, n, options in cases:
        results, failures = repeat(partial(once, design, n, options), replications, n_jobs=-1)
        att, ate, rmse = np.array(results).T
        rows.append(
            {
                "design": label,
                "N": f"{n:,}",
                "ATT bias": att.mean() - design.truth.att,
                "ATE bias": ate.mean() - design.truth.ate,
                "ATE s.d.": ate.std(ddof=1),
                "curve RMSE, mean": rmse.mean(),
                "pooled": np.sqrt(np.mean(rmse**2)),
                "failed": len(failures),
            }
        )
    show(rows)


if __name__ == "__main__":
    beside_peers()
    curves()
