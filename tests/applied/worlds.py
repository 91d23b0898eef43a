"""Simulated trials with known answers, for the tests and the benchmarks. Nothing imports hte."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr, ndtri


def poisson(e, mean):
    """The count at the rank of the normal score e, from the law's running sum. At most 30."""
    rank, term, below, count = ndtr(e), np.exp(-mean), 0, 0
    for k in range(1, 31):
        below = below + term
        count, term = count + (rank > below), term * mean / k
    return 1.0 * count


def positive(v):
    return np.maximum(np.exp(v) - 0.8, 0)


# y0 and y1 as rising functions of a normal score e, given a normal a and a 0/1 b.
SHAPES = {
    "constant": (lambda e, a, b: 0.6 * a + e, lambda e, a, b: 0.6 * a + e + 0.5),
    "unequal spreads": (
        lambda e, a, b: a + np.where(b, 2, 0.5) * e,
        lambda e, a, b: 1 + a + np.exp(0.7 - 1.4 * b - 0.3 * a) * e,
    ),
    "interactions": (
        lambda e, a, b: 1.5 * a * (2 * b - 1) + e,
        lambda e, a, b: 1 + 0.5 * a**2 - 2 * a * b + 1.3 * e,
    ),
    "skewed": (
        lambda e, a, b: np.exp(0.5 * a + 0.8 * e),
        lambda e, a, b: np.exp(0.3 + 0.5 * a + 0.3 * b + 0.8 * e),
    ),
    "zero-heavy": (
        lambda e, a, b: positive(0.5 * a + 0.7 * e),
        lambda e, a, b: positive(0.2 + 0.5 * a + 0.7 * e),
    ),
    "count": (
        lambda e, a, b: poisson(e, np.exp(0.6 + 0.4 * a)),
        lambda e, a, b: poisson(e, np.exp(0.8 + 0.4 * a + 0.2 * b)),
    ),
    "0/1": (
        lambda e, a, b: 1.0 * (e + 0.7 * a > 0.2),
        lambda e, a, b: 1.0 * (e + 0.7 * a + 0.3 * b > 0),
    ),
}
DESIGNS = ("plain", "two-sided", "reference")


def experiment(shape, design, n, correlation, rng):
    """A frame, and who_gains' arguments. The population that they describe has this shape."""
    q0, q1 = SHAPES[shape]
    a, e, u = rng.normal(size=(3, n))
    b, r, kind = rng.integers(2, size=n), rng.random(n) < 0.5, rng.random(n)
    y0, y1 = q0(e, a, b), q1(correlation * e + np.sqrt(1 - correlation**2) * u, a, b)
    z, roles = r, {"outcome": "y", "treatment": "z", "covariates": ["a", "b"]}
    if design == "two-sided":
        never, always = kind < 0.2, kind > 0.85
        y0, y1 = np.where(never, q0(e + 0.5, a, b), y0), np.where(always, q1(u - 0.5, a, b), y1)
        z, roles["arm"] = (r & ~never) | always, "r"
    frame = pd.DataFrame({"a": a, "b": b, "r": r, "z": z, "y": np.where(z, y1, y0)})
    if design == "reference":
        # The untreated half, which is like the treated but shows y0, goes into the reference.
        roles["reference"] = _with_controls(shape, frame[~z], rng).drop(columns="z")
        frame = _with_controls(shape, frame[z], rng)
    return frame, roles


def _with_controls(shape, treated, rng):
    """These units, and as many controls, whose log odds of treatment are linear in y0 and x."""
    a, e = rng.normal(size=(2, 10 * len(treated)))
    b = rng.integers(2, size=len(a))
    y0 = SHAPES[shape][0](e, a, b)
    tilt = np.exp(-0.4 * y0 / y0_sd(shape) + 0.3 * a)
    rows = rng.choice(len(a), len(treated), p=tilt / tilt.sum())
    controls = pd.DataFrame({"a": a, "b": b, "y": y0, "z": False}).iloc[rows]
    return pd.concat([treated, controls])[["a", "b", "y", "z"]]


def declining(shape, n, rng, steepness=0.5):
    """A one-sided trial in which everyone keeps her rank, and the best off tend to decline."""
    (a, e), b, r = rng.normal(size=(2, n)), rng.integers(2, size=n), rng.random(n) < 0.5
    y0, y1 = (q(e, a, b) for q in SHAPES[shape])
    z = r & (rng.random(n) < expit(0.8 + 0.3 * a - steepness * y0 / y0_sd(shape)))
    frame = pd.DataFrame({"a": a, "b": b, "r": r, "z": z, "y": np.where(z, y1, y0)})
    return frame, {"outcome": "y", "treatment": "z", "covariates": ["a", "b"], "arm": "r"}


SCORES = ndtri((np.arange(2000) + 0.5) / 2000)


@cache
def population(shape):
    """y0 and y1 at evenly spaced ranks, with a row for each of 800 equally likely x."""
    a = np.tile(ndtri((np.arange(400) + 0.5) / 400), 2)[:, None]
    return [q(SCORES, a, np.repeat([0, 1], 400)[:, None]) for q in SHAPES[shape]]


@cache
def y0_sd(shape):
    return population(shape)[0].std()


@cache
def truth(shape, correlation, cuts):
    """Each group's sharp ``low`` and ``high``, by sorting within each x, and its ``effect``."""
    y0, y1 = population(shape)
    if abs(correlation) == 1:
        mean_y1 = y1[:, :: int(correlation)]
    else:
        edges = ndtri(np.arange(2001) / 2000) - correlation * SCORES[:, None]
        mean_y1 = y1 @ np.diff(ndtr(edges / np.sqrt(1 - correlation**2))).T
    rows = []
    for group in range(len(cuts) + 1):
        member = np.searchsorted(cuts, y0) == group
        lowest = np.arange(2000) < member.sum(axis=1, keepdims=True)
        means = y1[lowest].mean(), y1[lowest[:, ::-1]].mean(), mean_y1[member].mean()
        rows.append(np.array(means) - y0[member].mean())
    return pd.DataFrame(rows, columns=["low", "high", "effect"])


@cache
def monotone_truth(shape, cuts):
    """Each group's lower and upper bound (2, groups), if also E[y1 | y0] never falls."""
    y0, y1 = population(shape)
    groups = np.searchsorted(cuts, y0)
    ends = truth(shape, 1, cuts)[["low", "high"]].to_numpy().T.copy()
    for group in range(len(cuts) + 1):
        up_to = np.arange(2000) < (groups <= group).sum(axis=1, keepdims=True)
        from_on = np.arange(2000)[::-1] < (groups >= group).sum(axis=1, keepdims=True)
        mean_y0 = y0[groups == group].mean()
        ends[0, group] = max(ends[0, group], y1[up_to].mean() - mean_y0)
        ends[1, group] = min(ends[1, group], y1[from_on].mean() - mean_y0)
    return ends


@cache
def quartiles(shape):
    y0 = population(shape)[0]
    cuts = np.unique(np.quantile(y0, [0.25, 0.5, 0.75], method="inverted_cdf"))
    return tuple(cuts[cuts < y0.max()])


def truth_for(shape, correlation, table):
    """The truth for a table's groups: true quartiles, but for a count the table's own cuts."""
    cuts = tuple(table.y0_to[:-1]) if shape == "count" else quartiles(shape)
    return truth(shape, correlation, cuts)


RUNS = (
    "arm",
    "offer random given x",
    "weights",
    "100 blocks of 20",
    "matched pairs",
    "50 clusters",
    "50 clusters, both arms",
    "clusters in blocks",
)


def run(kind, rng, n=2000):
    """A one-sided trial whose ATT is 1, run in one of the ``RUNS``' ways; and fit's arguments."""
    (x, e, shared), offered = rng.normal(size=(3, n)), rng.random(n) < 0.5
    effect, design = np.ones(n), {}
    if kind == "offer random given x":
        offered = rng.random(n) < expit(0.8 * x)
    if kind == "weights":
        design["weights"] = np.exp(0.8 * shared + 0.3 * x)
    if kind in ("100 blocks of 20", "matched pairs"):
        block, seat = np.divmod(np.arange(n), 2 if kind == "matched pairs" else 20)
        offered = seat < (1 if kind == "matched pairs" else np.where(block % 2, 16, 4))
        e, design["strata"] = e + 2 * (block % 2) + shared[block], block
    if "clusters" in kind:
        design["clusters"] = cluster = np.arange(n) * 50 // n
        e = e + 0.6 * shared[cluster]
        if kind == "50 clusters":
            offered = offered[cluster]
        elif kind == "clusters in blocks":
            offered, design["strata"] = cluster % 5 < 2, cluster // 5
        else:
            effect += rng.normal(size=50)[cluster]
    y0 = 0.7 * x + e
    z = offered & (rng.random(n) < expit(0.5 - 0.3 * y0 + 0.2 * x))
    frame = pd.DataFrame({"x": x, "y": y0 + effect * z, "z": z, "offered": offered, **design})
    roles = {"outcome": "y", "treatment": "z", "arm": "offered", **{name: name for name in design}}
    return frame, {**roles, "covariates": ["x"]}


@cache
def sharp_shares(shape):
    """The least and greatest P(y1 > y0), by pairing the two outcomes greedily within each x."""
    y0, y1 = population(shape)
    most_helped = [_most_above(a, b, "left") for a, b in zip(y1, y0, strict=True)]
    most_not_helped = [_most_above(b, a, "right") for a, b in zip(y1, y0, strict=True)]
    return 1 - np.mean(most_not_helped), np.mean(most_helped)


def _most_above(a, b, side):
    """The largest share of pairs with a > b ("left") or a >= b ("right"), for sorted a and b."""
    beaten = np.searchsorted(b, a, side)  # how many of the b each a could be paired with
    return 1 - max(np.max(np.arange(1, len(a) + 1) - beaten), 0) / len(a)


def prognosis(kind, n, rng):
    """A trial, and each unit's effect, which rises by 0.5 for each s.d. of its expected y0."""
    x = pd.DataFrame(rng.normal(size=(n, 30 if kind == "30 covariates" else 5))).add_prefix("x")
    expected, sd = {
        "strong": (x.x0, 1),
        "weak": (0.1 * x.x0, 0.1),
        "30 covariates": (0.35 * x.x0, 0.35),
        "step": (np.sign(x.x0 * x.x1), 1),
    }[kind]
    effect, z = 0.5 * expected / sd, rng.random(n) < 0.5
    return x.assign(z=z, y=expected + rng.normal(size=n) + z * effect), effect
