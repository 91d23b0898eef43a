"""who_gains where balance on means and squares is not enough, beside DoubleML with boosting."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import hte
from hte.parallel import repeat
from tests.applied import confounded

from .common import quietly, show

CORRELATION = 0.7
OUTER = [0, -1]
SLOW_FOR_DOUBLE_ML = {"78 levels", "60 covariates", "unequal effects", "Kang and Schafer"}


def ours(design: str, rng: np.random.Generator) -> dict[str, Any]:
    """At a correlation of 1, the outer groups' effects are at the very edge of their bounds."""
    frame, roles = confounded.study(design, rng)
    with quietly():
        gains = hte.who_gains(frame, **roles)
    edge = confounded.truth(design, 1)
    stated = confounded.truth(design, CORRELATION)
    return {
        "error": gains.average.estimate - 1,
        "covers": gains.average.lower <= 1 <= gains.average.upper,
        "bounds": _holds(gains.bounds(), edge),
        "stated": _holds(gains.at(CORRELATION), stated),
        "rank invariance": (gains.at(1).estimate.to_numpy() - edge)[OUTER],
        "boosted": "boosting" in gains._nuisances.propensity_model + gains._nuisances.outcome_model,
        "warned": any("overlap" in note for note in gains.notes),
    }


def _holds(table: pd.DataFrame, truth: np.ndarray) -> np.ndarray:
    return ((table.lower <= truth) & (truth <= table.upper)).to_numpy()[OUTER]


def theirs(design: str, rng: np.random.Generator) -> np.ndarray:
    from . import peers

    return peers.double_ml(*confounded.study(design, rng))


def tables(
    replications: int, run: Callable[..., tuple[list[Any], list[str]]]
) -> list[list[dict[str, Any]]]:
    """The rows for the average and for the groups. Both methods get the same samples."""
    averages = []
    groups = []
    for design in confounded.DESIGNS:
        results, failures = run(partial(ours, design), replications)
        found = {name: np.array([r[name] for r in results]) for name in results[0]}
        share = {name: values.sum(axis=0) / replications for name, values in found.items()}
        shared = replications // 4 if design in SLOW_FOR_DOUBLE_ML else replications
        estimates, lower, upper = np.transpose(run(partial(theirs, design), shared)[0])
        rmse, shared_rmse = (np.sqrt(np.mean(found["error"][:n] ** 2)) for n in (None, shared))
        their_rmse = np.sqrt(np.mean((estimates - 1) ** 2))
        averages.append(
            {
                "design": design,
                "bias": found["error"].mean(),
                "RMSE": rmse,
                "covers": f"{share['covers']:.1%}",
                "DoubleML: RMSE": their_rmse,
                "DoubleML: covers": f"{np.mean((lower <= 1) & (upper >= 1)):.1%}",
                "ratio": f"{shared_rmse / their_rmse:.2f}",
                "failed": len(failures),
            }
        )
        groups.append(
            {
                "design": design,
                "bounds cover": "{:.1%} / {:.1%}".format(*share["bounds"]),
                "stated covers": "{:.1%} / {:.1%}".format(*share["stated"]),
                "bias at 1": "{:.2f} / {:.2f}".format(
                    *found["rank invariance"].mean(axis=0).round(2) + 0
                ),
                "boosted": f"{share['boosted']:.0%}",
                "warned": f"{share['warned']:.0%}",
            }
        )
    return [averages, groups]


def main(replications: int = 200) -> None:
    for rows in tables(replications, partial(repeat, n_jobs=-1)):
        show(rows)


if __name__ == "__main__":
    main()
