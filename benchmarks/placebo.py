"""How often who_gains finds a difference between groups: where there is none, and where one is."""

from functools import partial
from itertools import product
from typing import Any

import numpy as np

import hte
from hte.parallel import repeat
from tests.applied import placebos, worlds

from .common import quietly, show

PLACEBOS = [
    *product(placebos.DESIGNS, ["weak"], ["normal"], [0.0]),
    *product(placebos.DESIGNS, ["strong"], ["normal"], [0.5]),
    *product(["plain"], placebos.STRENGTHS, ["skewed", "rating", "0/1"], [0.0]),
]
GRADIENTS = {"plain": 0.1, "confounded": 0.1}
EDGES = [
    ("constant", "plain"),
    ("skewed", "two-sided"),
    ("zero-heavy", "reference"),
    ("count", "plain"),
]


def _fit(frame: Any, roles: dict[str, Any]) -> hte.Gains:
    with quietly():
        return hte.who_gains(frame, **roles)


def placebo(
    design: str, strength: str, outcome: str, effect: float, rng: np.random.Generator
) -> list[float]:
    """Whether each contrast excludes zero, and whether each predicted group's interval covers."""
    gains = _fit(*placebos.trial(design, strength, rng, effect, outcome=outcome))
    contrasts = gains.contrast()
    with quietly():
        groups = gains.by_prediction()
    misses = ~((contrasts.lower <= 0) & (contrasts.upper >= 0))
    return [*misses, *((groups.lower <= effect) & (effect <= groups.upper))]


def coarse(outcome: str, rng: np.random.Generator) -> list[float]:
    """Whether a small placebo's bounds claim help or harm, and its breakdown value a sure lead."""
    gains = _fit(*placebos.small_trial(outcome, rng))
    bounds = gains.bounds()
    is_sure = gains.breakdown()["lower"] >= 1
    return [bounds.lower.iloc[0] > 1e-9, bounds.upper.iloc[-1] < -1e-9, is_sure]


def power(design: str, rng: np.random.Generator) -> list[float]:
    """Whether we find the gradient, and whether DoubleML does; each with its standard error."""
    from . import peers

    frame, roles = placebos.trial(design, "strong", rng, gradient=GRADIENTS[design])
    ours = _fit(frame, roles).contrast([]).loc["predicted"]
    estimate, error = peers.double_ml_contrast(frame, roles)
    return [ours.lower > 0, estimate > 1.96 * error, ours.std_error, error]


def monotone(shape: str, design: str, rng: np.random.Generator) -> np.ndarray:
    """Whether each group's interval holds its true lower bound, and its true upper: (2, groups)."""
    table = _fit(*worlds.experiment(shape, design, 2000, 1, rng)).bounds(monotone=True)
    cuts = tuple(table.y0_to[:-1]) if shape == "count" else worlds.quartiles(shape)
    ends = worlds.monotone_truth(shape, cuts)
    holds = (table.lower.to_numpy() - 1e-9 <= ends) & (ends <= table.upper.to_numpy() + 1e-9)
    return holds[:, [0, 1, -2, -1]]


def main(replications: int = 150, slow_replications: int = 100) -> None:
    rows: list[dict[str, Any]] = []
    for case in PLACEBOS:
        results, failures = repeat(partial(placebo, *case), replications, n_jobs=-1)
        predicted, rank_invariant, *covers = np.sum(results, axis=0) / replications
        design, strength, outcome, effect = case
        rows.append(
            {
                "design": design if outcome == "normal" else f"{design}, {outcome}",
                "covariates": strength,
                "effect": f"{effect:g}",
                "predicted": f"{predicted:.1%}",
                "rank invariance": f"{rank_invariant:.1%}",
                "groups cover": f"{np.mean(covers):.1%}",
                "least / most": f"{min(covers):.1%} / {max(covers):.1%}",
                "failed": len(failures),
            }
        )
    show(rows)
    rows = []
    for outcome in placebos.CUTS:
        results, failures = repeat(partial(coarse, outcome), 2 * replications, n_jobs=-1)
        names = "lowest helped", "highest harmed", "for all correlations"
        claims = dict(
            zip(
                names,
                map("{:.1%}".format, np.sum(results, axis=0) / (2 * replications)),
                strict=True,
            )
        )
        rows.append({"outcome": outcome, **claims, "failed": len(failures)})
    show(rows)
    rows = []
    for design in GRADIENTS:
        results, failures = repeat(partial(power, design), slow_replications, n_jobs=-1)
        ours, theirs, our_error, their_error = np.sum(results, axis=0) / slow_replications
        rows.append(
            {
                "design": design,
                "power": f"{ours:.0%}",
                "mean s.e.": our_error,
                "DoubleML: power": f"{theirs:.0%}",
                "DoubleML: mean s.e.": their_error,
                "failed": len(failures),
            }
        )
    show(rows)
    rows = []
    for shape, design in EDGES:
        held, failures = repeat(partial(monotone, shape, design), replications, n_jobs=-1)
        low, high = (f"{s.min():.1%} to {s.max():.1%}" for s in np.sum(held, 0) / replications)
        ends = {"holds the lower bound": low, "holds the upper": high}
        rows.append({"design": design, "outcome": shape, **ends, "failed": len(failures)})
    show(rows)


if __name__ == "__main__":
    main()
