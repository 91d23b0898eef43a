"""The share helped, the effects in a user's groups and in new units, and the referee's bound."""

from functools import partial

import numpy as np

import hte
from hte.parallel import repeat
from tests.applied import placebos, worlds

from . import peers
from .common import chapter_names, quietly, show


def _share(shape: str, design: str, rng: np.random.Generator) -> np.ndarray:
    frame, roles = worlds.experiment(shape, design, 4000, 1, rng)
    with quietly():
        return hte.who_gains(frame, **roles).share_helped().to_numpy()


def shares() -> None:
    """The interval must hold both sharp bounds, so the truth may be at either edge."""
    cases = [(shape, "plain") for shape in worlds.SHAPES]
    cases += [("skewed", "two-sided"), ("count", "reference")]
    rows = []
    for shape, design in cases:
        found, failures = repeat(partial(_share, shape, design), 100, seed=37, n_jobs=-1)
        low, high, lower, upper = np.transpose(found)
        least, most = worlds.sharp_shares(shape)
        # The truth is computed on a grid of 2000 ranks.
        covers = (lower <= least + 1 / 2000) & (upper >= most - 1 / 2000)
        rows.append(
            {
                "design": design,
                "outcome": shape,
                "sharp": f"{least:.2f} to {most:.2f}",
                "mean bounds": f"{low.mean():.2f} to {high.mean():.2f}",
                "covers": f"{covers.mean():.0%}",
                "failed": len(failures),
            }
        )
    show(rows)


def beside_dualbounds() -> None:
    rows = []
    for shape in ("constant", "unequal spreads", "skewed", "0/1"):
        frame, roles = worlds.experiment(shape, "plain", 4000, 1, np.random.default_rng(0))
        ours = hte.who_gains(frame, **roles, propensity=0.5).share_helped()
        theirs = peers.share_helped(frame, roles["covariates"])
        text = "{:.2f} to {:.2f} ({:.2f} to {:.2f})".format
        sharp = "{:.2f} to {:.2f}".format(*worlds.sharp_shares(shape))
        rows.append(
            {"outcome": shape, "sharp": sharp, "hte": text(*ours), "dualbounds": text(*theirs)}
        )
    show(rows)


def _placebo(design: str, outcome: str, rng: np.random.Generator) -> list[float]:
    frame, roles = placebos.trial(design, "strong", rng, outcome=outcome, n=1000)
    with quietly():
        gains = hte.who_gains(frame, **roles)
        bounds = gains.bounds(0.995)  # as in the summary
        # The thirds of x0, which drives the outcome and, in the confounded design, treatment.
        groups = gains.by(np.digitize(frame.x0, [-0.43, 0.43]))
    return [
        gains.share_helped().lower > 0,
        bounds.lower.iloc[0] > bounds.upper.iloc[-1],
        groups.attrs["p_value"] < 0.05,
        ((groups.lower < 0) & (groups.upper > 0)).mean(),
    ]


def placebo() -> None:
    cases = [("plain", "skewed"), ("two-sided", "rating"), ("clustered", "normal")]
    cases += [("clustered", "0/1"), ("confounded", "normal"), ("confounded", "0/1")]
    names = "some helped", "outer groups apart", "by(): test rejects", "by(): covers"
    rows = []
    for design, outcome in cases:
        found, failures = repeat(partial(_placebo, design, outcome), 200, seed=37, n_jobs=-1)
        rates = {name: f"{r:.1%}" for name, r in zip(names, np.mean(found, axis=0), strict=True)}
        rows.append({"design": design, "outcome": outcome, **rates, "failed": len(failures)})
    show(rows)


def _deployed(kind: str, rng: np.random.Generator) -> list[float]:
    frame, _ = worlds.prognosis(kind, 2000, rng)
    new, effect = worlds.prognosis(kind, 20_000, rng)
    with quietly():
        gains = hte.who_gains(frame, "y", "z", list(frame.columns.drop(["y", "z"])))
        table, group = gains.by_prediction(), gains.predict(new).group
    truth = effect.groupby(group).mean()
    return [
        (group.value_counts(normalize=True) - table.share).abs().max(),
        table.estimate.iloc[-1] - table.estimate.iloc[0],
        truth.iloc[-1] - truth.iloc[0],
        truth.between(table.lower, table.upper).mean(),
    ]


def new_units() -> None:
    rows = []
    for kind in ("strong", "weak", "30 covariates", "step"):
        found, failures = repeat(partial(_deployed, kind), 20, seed=37, n_jobs=-1)
        gap, stated, true, covers = np.mean(found, axis=0)
        rows.append(
            {
                "covariates": kind,
                "largest gap in share": gap,
                "contrast in the table": f"{stated:.2f}",
                "among new units": f"{true:.2f}",
                "covers": f"{covers:.0%}",
                "failed": len(failures),
            }
        )
    show(rows)


def hidden_confounder() -> None:
    """The chapter's own functions, beside DoubleML on our predictions and then on its own."""
    starts = "import warnings", "pupils =", "def balance", "def scales", "def robustness_value"
    chapter = chapter_names("referee", *starts)
    pupils = chapter["pupils"].rename(columns={"math12": "y", "cathhs": "z"})
    names = chapter["own"] + chapter["family"]
    bias = chapter["largest_bias"](chapter["sigma"], chapter["nu"], 0.03, 0.03)
    found = {
        "the chapter": [chapter["estimate"], bias, chapter["needed"]],
        "DoubleML, on rows()": peers.sensitivity(pupils, names, chapter["schools"].rows()),
        "DoubleML, on its own models": peers.sensitivity(pupils, names, None),
    }
    headings = "estimate", "largest bias, at 3% and 3%", "robustness value"
    show([{"method": k, **dict(zip(headings, v, strict=True))} for k, v in found.items()])


if __name__ == "__main__":
    shares()
    beside_dualbounds()
    placebo()
    new_units()
    hidden_confounder()
