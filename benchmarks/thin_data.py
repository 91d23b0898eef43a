"""The intervals and the test of ``who_gains`` with few events, small levels or small groups."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import hte
from hte.parallel import repeat

from .common import quietly, show

# The treated, the controls, and the chance of an event for each.
RARE = [
    (100, 2000, 0.01, 0.01),
    (100, 2000, 0.04, 0.01),
    (2000, 150, 0.03, 0.02),
    (300, 1500, 0.01, 0.01),
    (40, 400, 0.15, 0.05),
    (500, 5000, 0.03, 0.03),
]
EVENT_DESIGNS = "plain", "amounts", "weights", "covariate", "clumps", "offer"


def _few_events(
    sizes: tuple[int, int, float, float], design: str, rng: np.random.Generator
) -> list[bool]:
    """Everyone who has an event at the lower rate has one at the higher, so nobody is harmed."""
    n1, n0, p1, p0 = sizes
    n = n1 + n0
    offered = np.arange(n) < n1
    x, family = rng.normal(size=n), np.arange(n) // 2
    draw = rng.random(n)[family] if design == "clumps" else rng.random(n)
    risk = 2 * expit(2 * x) if design == "covariate" else 1  # Its mean is 1.
    z = offered & (rng.random(n) < 0.7) if design == "offer" else offered
    amount = rng.gamma(2, 0.5, n) if design == "amounts" else 1  # So is this mean.
    y = amount * (draw < risk * np.where(z, p1, p0))
    frame = pd.DataFrame(
        {"y": y, "z": z, "x": x, "c": family, "r": offered, "w": rng.gamma(2, size=n)}
    )
    options: dict[str, Any] = {
        "weights": {"weights": "w"},
        "covariate": {"covariates": "x"},
        "clumps": {"clusters": "c"},
        "offer": {"arm": "r"},
    }
    with quietly():
        gains = hte.who_gains(frame, "y", "z", **options.get(design, {}))
        tables = gains.average, gains.share_helped(), gains.share_harmed(), gains.bounds().iloc[0]
    truths = p1 - p0, p1 - p0, 0, (p1 - p0) / (1 - p0)
    return [
        t.lower - 1e-9 <= truth <= t.upper + 1e-9 for t, truth in zip(tables, truths, strict=True)
    ]


def few_events(samples: int = 300) -> None:
    rows = []
    for design in EVENT_DESIGNS:
        rates, failed = [], 0
        for sizes in RARE:
            found, failures = repeat(partial(_few_events, sizes, design), samples, 44, -1)
            rates.append(np.sum(found, axis=0) / samples)
            failed += len(failures)
        names = "average", "helped", "harmed", "lowest group"
        spans = [f"{r.min():.1%} to {r.max():.1%}" for r in np.transpose(rates)]
        rows.append({"design": design, **dict(zip(names, spans, strict=True)), "failed": failed})
    show(rows)


def _small_sites(
    sites: int, n: int, selection: float, form: str, rng: np.random.Generator
) -> list[float]:
    """A site's level moves the outcome by 1 and the log odds by ``selection``. The effect is 1."""
    site, other = rng.integers(sites, size=n), rng.integers(sites + 20, size=n)
    level = rng.normal(size=sites)[site]
    z = rng.random(n) < expit(selection * level - (form == "treated"))
    frame = pd.DataFrame({"site": pd.Categorical(site)})
    if form == "second":  # The other column has more levels, and so becomes the strata.
        frame["other"] = pd.Categorical(other)
    frame = pd.get_dummies(frame) if form == "dummies" else frame
    data = frame.assign(z=z, y=level + z + rng.normal(size=n))
    with quietly():
        population = "treated" if form == "treated" else None
        average = hte.who_gains(data, "y", "z", list(frame), population=population).average
    return [average.estimate, average.lower <= 1 <= average.upper]


def small_levels(samples: int = 100) -> None:
    cases = [(150, 1000, s, form) for form in ("one", "second") for s in (0, 0.3, 0.6, 1)]
    cases += [(60, 300, 1, "one"), (190, 4000, 1.5, "one"), (100, 1000, 1, "treated")]
    cases += [(100, 700, 0, "dummies"), (100, 700, 1, "dummies")]
    rows = []
    for case in cases:
        found, refusals = repeat(partial(_small_sites, *case), samples, 44, -1)
        estimates, covers = np.reshape(found, (-1, 2)).T
        rows.append(
            dict(zip(("sites", "rows", "selection", "form"), case, strict=True))
            | {"refused": len(refusals), "missed": int((1 - covers).sum())}
            | {"mean": estimates.mean() if len(found) else "-"}
        )
    show(rows)


def _equal_effects(groups: int, size: int, shape: str, rng: np.random.Generator) -> list[float]:
    n = groups * size
    row = np.arange(n)
    z = row % 4 == 0 if shape == "a quarter treated" else row % 2 == 1
    noise = rng.exponential(size=n) if shape == "skewed" else rng.normal(size=n)
    noise *= 1 + 2 * z * (shape == "unequal spreads")
    y = 1.0 * (noise > 0.5) if shape == "yes or no" else noise
    options: Any = {"pairs": {"strata": row // 2}, "clusters": {"clusters": row % 40}}.get(
        shape, {}
    )
    frame = pd.DataFrame(
        {"z": z, "y": y + rng.normal(size=40)[row % 40] * (shape == "clusters"), **options}
    )
    roles: Any = {name: name for name in options}
    with quietly():
        table = hte.who_gains(frame, "y", "z", **roles).by(row // size)
    return [
        table.attrs["p_value"] < 0.05,
        np.isnan(table.attrs["p_value"]),
        ((table.lower <= 0) & (table.upper >= 0)).mean(),
    ]


def small_groups(samples: int = 400) -> None:
    cases = [
        (50, 12, "normal"),
        (50, 6, "normal"),
        (20, 8, "normal"),
        (5, 8, "normal"),
        (50, 40, "normal"),
    ]
    cases += [
        (30, 16, shape)
        for shape in ("skewed", "unequal spreads", "a quarter treated", "yes or no", "pairs")
    ]
    cases += [(10, 80, "clusters")]
    rows = []
    for case in cases:
        found, failures = repeat(partial(_equal_effects, *case), samples, 44, -1)
        rates = [f"{rate:.1%}" for rate in np.sum(found, axis=0) / samples]
        names = "groups", "size", "design", "rejects", "no test", "covers", "failed"
        rows.append(dict(zip(names, (*case, *rates, len(failures)), strict=True)))
    show(rows)


def _weak_offer(compliers: float, gap: float, rng: np.random.Generator) -> list[bool]:
    """Those who always take the treatment have a y0 that is higher by ``gap``. The effect is 1."""
    kind, offered = rng.random(1000), rng.random(1000) < 0.5
    z = (kind < 0.3) | (offered & (kind > 1 - compliers))
    frame = pd.DataFrame(
        {"r": offered, "z": z, "y": gap * (kind < 0.3) + z + rng.normal(size=1000)}
    )
    try:
        with quietly():
            average = hte.who_gains(frame, "y", "z", arm="r").average
    except hte.InputError as error:  # By chance, the offer did not raise take-up.
        raise hte.EstimationError(error) from None
    return [average.lower <= 1 <= average.upper]


def weak_offers(samples: int = 400) -> None:
    rows = []
    for compliers in (0.03, 0.06, 0.1):
        for gap in (1, 5):
            found, refusals = repeat(partial(_weak_offer, compliers, gap), samples, 44, -1)
            rows.append(
                {
                    "compliers": compliers,
                    "gap": gap,
                    "refused": len(refusals),
                    "covers": f"{np.mean(found):.1%}",
                }
            )
    show(rows)


if __name__ == "__main__":
    few_events()
    small_levels()
    small_groups()
    weak_offers()
