"""who_gains against known truths: how sharp its bounds are, and how often its intervals hold."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy.stats import iqr

import hte
from hte.parallel import repeat
from tests.applied import worlds

from .common import RAW, fit, quietly, show

CORRELATION = 0.7


def _fit(
    shape: str, design: str, n: int, correlation: float, rng: np.random.Generator
) -> hte.Gains:
    frame, roles = worlds.experiment(shape, design, n, correlation, rng)
    with quietly():
        return hte.who_gains(frame, **roles)


def _holds(table: pd.DataFrame, low: pd.Series, high: pd.Series) -> np.ndarray:
    """For the lowest and highest group. The slack is for truths that sit on an outcome's limit."""
    return ((table.lower - 1e-9 <= low) & (high <= table.upper + 1e-9)).to_numpy()[[0, -1]]


def large(shape: str, design: str, rng: np.random.Generator) -> list[float]:
    gains = _fit(shape, design, 60_000, CORRELATION, rng)
    bounds, at = gains.bounds(), gains.at(CORRELATION)
    truth = worlds.truth_for(shape, CORRELATION, bounds)
    widths = (bounds.high - bounds.low) / (truth.high - truth.low)
    return [
        widths.max(),
        (at.estimate - truth.effect).abs().max() / worlds.y0_sd(shape),
    ]


def small(shape: str, design: str, rng: np.random.Generator) -> np.ndarray:
    """At a correlation of 1, the outer groups' effects are at the very edge of their bounds.

    The data do not depend on the correlation, so one sample serves for both.
    """
    gains = _fit(shape, design, 4000, 1, rng)
    bounds = gains.bounds()
    edge = worlds.truth_for(shape, 1, bounds).effect
    at = gains.at(CORRELATION)
    effect = worlds.truth_for(shape, CORRELATION, at).effect
    return np.array([_holds(bounds, edge, edge), _holds(at, effect, effect)])


def everyone(shape: str, steepness: float, rng: np.random.Generator) -> list[float]:
    """The ATE's range, with the truth at its upper edge: the best off decline, and keep rank."""
    frame, roles = worlds.declining(shape, 4000, rng, steepness)
    with quietly():
        gains = hte.who_gains(frame, **roles, population="everyone")
    y0, y1 = worlds.population(shape)
    average = gains.average
    covers = average.lower <= (y1 - y0).mean() <= average.upper
    return [covers, np.isinf(average.upper)]


def paper_range(rng: np.random.Generator) -> np.ndarray:
    """The ends of the ATE's range in the raw design, their standard errors, and the interval."""
    with quietly():
        table = fit(RAW, RAW.sample(3000, rng)).tidy().loc[["ate_low", "ate_high"]]
    return np.array([*table.estimate, *table.std_error, table.lower.iloc[0], table.upper.iloc[0]])


def paper_ranges(replications: int) -> None:
    results, failures = repeat(paper_range, replications, n_jobs=-1)
    ends, errors, interval = np.split(np.array(results), 3, axis=1)
    low, high = fit(RAW, RAW.sample(2_000_000)).ate_range()
    covers = np.sum((interval[:, 0] <= low) & (high <= interval[:, 1])) / replications
    row = {
        "range, N = 2,000,000": f"{low:.3f} to {high:.3f}",
        "median ends": "{:.3f} / {:.3f}".format(*np.median(ends, axis=0)),
        "spread": "{:.3f} / {:.3f}".format(*iqr(ends, axis=0, scale="normal")),
        "median s.e.": "{:.3f} / {:.3f}".format(*np.median(errors, axis=0)),
        "widest": "{:.1f} to {:.1f}".format(*max(ends, key=np.ptp)),
        "interval holds both": f"{covers:.1%}",
        "failed": len(failures),
    }
    show([row])


def under_selection(replications: int) -> None:
    rows = []
    for shape in worlds.SHAPES:
        row: dict[str, str | int] = {"outcome": shape}
        failed = 0
        for name, steepness in (("gentle", 0.5), ("steep", 1.5)):
            results, failures = repeat(partial(everyone, shape, steepness), replications, n_jobs=-1)
            covers, is_open = np.sum(results, axis=0) / replications
            row |= {f"{name}: covers": f"{covers:.1%}", f"{name}: open end": f"{is_open:.1%}"}
            failed += len(failures)
        rows.append({**row, "failed": failed})
    show(rows)


def main(replications: int = 300, samples: int = 6) -> None:
    rows = []
    for design, shape in product(worlds.DESIGNS, worlds.SHAPES):
        big, lost = repeat(partial(large, shape, design), samples, n_jobs=-1)
        held, failures = repeat(partial(small, shape, design), replications, n_jobs=-1)
        edge, stated = (" / ".join(f"{s:.1%}" for s in r) for r in np.sum(held, 0) / replications)
        (width, _), (_, error) = np.max(big, axis=0), np.mean(big, axis=0)
        rows.append(
            {
                "design": design,
                "outcome": shape,
                "width": f"{width:.2f}",
                "error": error,
                "bounds cover": edge,
                "stated covers": stated,
                "failed": len(lost) + len(failures),
            }
        )
    show(rows)
    under_selection(replications)
    paper_ranges(replications)


if __name__ == "__main__":
    main()
