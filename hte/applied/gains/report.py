"""What :func:`hte.who_gains` found, in words: its summary, notes and labels.

A difference between groups is claimed only where a contrast's interval excludes zero. Effects are
called higher or lower, and never gains, since a lower outcome may be the better one.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hte.arrays import Mask
from hte.summary import Row, Summary, number, span, summarise

from ..data.checked import Data
from ..rounding import NOISE
from ..weighting.logit_test import logit_test
from ..weighting.report import (
    TAILS,
    common_assumptions,
    given,
    logit_rows,
    model_rows,
    reference_assumption,
    reference_sensitivity,
)
from ..wording import fixed_precision, percent
from .estimator import GroupEstimator
from .marginals import StudyMarginals

__all__: list[str] = []

WHO = {"everyone": "everyone", "compliers": "the compliers", "treated": "the treated"}
LOGIT = (
    "The probability of treatment follows a logit that is additive in y0 and the covariates, and "
    "every kind of treated unit occurs among the controls."
)
COUPLING = (
    "The bounds hold under any outcome model. A stated correlation is between the ranks of y0 and "
    "y1, given what the outcome model has learned, and needs a Gaussian copula. These data "
    "cannot estimate that correlation."
)
Format = Callable[[float], str]
HEADINGS = {"y0_from": "y0 from", "y0_to": "to", "std_error": "s.e.", "estimate": "effect"}
HEADINGS |= {"lower": "95% from", "upper": "to"}
RANK_INVARIANCE = "correlation 1"


def assumptions(data: Data, population: str) -> tuple[str, list[str]]:
    """Return the assumptions behind every figure: as a short phrase, and as full sentences."""
    brief, design = _design_assumptions(data, population)
    return brief, [*design, *common_assumptions(data), COUPLING]


def _design_assumptions(data: Data, population: str) -> tuple[str, list[str]]:
    if not data.is_study:
        given_x = " given x" if data.columns else ""
        if data.is_plain:
            return f"random treatment{given_x}", [
                f"Treatment is random given {given(data)}: nothing else bears on both it and the "
                "outcomes."
            ]
        return f"a random offer{given_x}", [
            f"The offer is random given {given(data)}, matters only through take-up, raises it, "
            "and turns nobody against the treatment. The compliers are the units that take the "
            "treatment if and only if it is offered."
        ]
    known = reference_assumption(data)
    if population == "treated":
        return "p(y0) and the logit", [known, LOGIT]
    weak = "Given y0 and the covariates, treatment does not depend on y1 (weak ignorability)."
    return "p(y0), the logit and weak ignorability", [known, LOGIT, weak, TAILS]


def empty_group_notes(may_be_empty: Mask, population: str) -> list[str]:
    if not may_be_empty.any():
        return []
    return [
        f"The data cannot show that any of {WHO[population]} are in group(s) "
        f"{np.flatnonzero(may_be_empty).tolist()}, so the intervals there span all that "
        "is possible. Use fewer or wider groups, or rely on the average."
    ]


def labels(table: pd.DataFrame) -> list[str]:
    """Each group's range of y0."""
    pairs = zip(table.y0_from, table.y0_to, strict=True)
    return [number(low) if low == high else span(low, high) for low, high in pairs]


def unusable_group_notes(table: pd.DataFrame, kind: str = "Predicted group(s)") -> list[str]:
    if not (lacking := table.index[table.estimate.isna()].tolist()):
        return []
    return [
        f"{kind} {lacking} have no estimate: an arm has fewer than two independent units "
        "there, or the offer is not shown to raise take-up. Use fewer groups."
    ]


def contradiction_notes(monotone: pd.DataFrame) -> list[str]:
    if not (lacking := np.flatnonzero(monotone.low.isna()).tolist()):
        return []
    return [
        f"In group(s) {lacking} the data contradict the assumption that E[y1 | y0] never falls. "
        "Rely on the plain bounds, in every group."
    ]


def contrast_name(of: Any, minus: Any) -> str:
    first, second = (np.ravel([*g] if np.iterable(g) else g).tolist() for g in (of, minus))
    return "highest minus lowest" if (first, second) == ([-1], [0]) else f"{first} minus {second}"


def _extent(end: float, brief: bool) -> str:
    """Say in words for which correlations a claim holds, given a breakdown value ``end``."""
    if math.isnan(end):
        return "for none" if brief else "for no correlation"
    if end == 1:
        return "for all" if brief else "for all correlations"
    up_to = f"up to {min(end, 0.99):.2f}"
    return up_to if brief else f"for correlations {up_to}"


def verdict(estimate: float, lower: float, level: float) -> str:
    return (
        f"holds {_extent(estimate, brief=True)}; {_extent(lower, brief=True)} at {100 * level:g}%"
    )


@dataclass(frozen=True, eq=False)
class Findings:
    """The tables of a :class:`hte.Gains` that its summary needs.

    If there is no table by predicted y0, ``predicted`` is the message that says why.
    """

    average: pd.Series
    predicted: pd.DataFrame | str
    bounds: pd.DataFrame
    strict_bounds: pd.DataFrame
    monotone: pd.DataFrame
    rank_invariant: pd.DataFrame
    shares: dict[str, pd.Series]
    contrasts: dict[str, pd.Series]
    breakdown: pd.Series | None
    population: str
    predictor: str
    notes: list[str]


def write_summary(found: Findings, data: Data, estimator: GroupEstimator) -> Summary:
    marginals = estimator.marginals
    half_width = (found.average.upper - found.average.lower) / 2
    show = fixed_precision(min(half_width, marginals.y_spread / 2) or marginals.y_spread / 2)
    predicted: list[Row | pd.DataFrame] = [(str(found.predicted),)]
    notes = found.notes + contradiction_notes(found.monotone)
    if isinstance(found.predicted, pd.DataFrame):
        table = found.predicted.drop(columns="std_error")
        predicted = _table(table, show, found.contrasts.get("predicted"))
        notes += unusable_group_notes(table)
    average: list[Row | pd.DataFrame] = _table(found.average.dropna().to_frame().T, show)
    if "low" in found.average:
        average.append(
            ("The average is not identified, and lies between the bounds low and high.",)
        )
    if data.is_study:
        average.append((reference_sensitivity(data, marginals.arms),))
    test = logit_test(marginals.selection) if isinstance(marginals, StudyMarginals) else None
    sizes = f"{marginals.treated.sum():,}, {(~marginals.treated).sum():,}"
    conclusions = _conclusions(found, data.outcome, show)
    # The labels name the direction, since a higher outcome may be the worse one.
    shares: list[Row] = [
        (
            f"Share for whom treatment {verb} it",
            "{} to {} (95% from {} to {})".format(*map(percent, share)),
        )
        for verb, share in found.shares.items()
    ]
    breakdown: list[Row] = []
    if found.breakdown is not None:
        breakdown = [
            ("As estimated", _extent(found.breakdown.estimate, brief=False)),
            ("With 95% confidence", _extent(found.breakdown.lower, brief=False)),
            (
                "Below a correlation of 1, even a useless treatment has its highest effect in the "
                "lowest group. That is regression to the mean, and no finding.",
            ),
        ]
    return summarise(
        {
            f"Average effect on {data.outcome}, for {WHO[found.population]}": average,
            "Effects by predicted y0, which need no coupling": predicted,
            "Bounds by actual y0, for any coupling": _table(found.bounds, show),
            "Monotone bounds by actual y0, if E[y1 | y0] never falls": _table(found.monotone, show),
            "Effects by actual y0, under rank invariance (a correlation of 1)": _table(
                found.rank_invariant, show, found.contrasts.get(RANK_INVARIANCE)
            ),
            f"Shares helped and harmed in {data.outcome}, for any coupling": shares,
            "Breakdown value: when would the lowest group's effect be the higher?": breakdown,
            "Models and overlap": [
                *model_rows(marginals.arms, data),
                ("Outcome, for the groups", estimator.model.learner_name or "none"),
                ("Variance of y0 that it explains", percent(estimator.explained)),
                *[("Outcome, for predicted y0", found.predictor)] * bool(found.predictor),
            ],
            "Assumptions throughout": [(s,) for s in assumptions(data, found.population)[1]],
            "Data": [
                ("Treated, untreated", sizes),
                *data.describe(),
                *logit_rows(test),
            ],
            "Warnings": [(note,) for note in notes],
            "What the data show, with 95% confidence": [(sentence,) for sentence in conclusions],
        }
    )


def _table(
    table: pd.DataFrame, show: Format, contrast: pd.Series | None = None
) -> list[Row | pd.DataFrame]:
    """The table as text, with the interval last; and any ``contrast`` under it."""
    table = table[[*table.columns.drop(["lower", "upper"]), "lower", "upper"]]
    text = pd.DataFrame(
        {name: table[name].map(percent if name == "share" else show) for name in table}
    )
    rows: list[Row | pd.DataFrame] = [text.rename(columns=HEADINGS)]
    if contrast is not None:
        estimate, lower, upper = map(show, contrast[["estimate", "lower", "upper"]])
        rows.append(("highest less lowest", f"{estimate} (95% from {lower} to {upper})"))
    return rows


def _conclusions(found: Findings, outcome: str, show: Format) -> list[str]:
    average = found.average
    sentences = [f"The data do not show that the treatment changes {outcome} on average."]
    if average.lower > 0 or average.upper < 0:
        verb = "raises" if average.lower > 0 else "lowers"
        sentences = [f"On average the treatment {verb} {outcome}, by {_size(average, show)}."]
    if (contrast := found.contrasts.get("predicted")) is not None:
        sentences.append("By predicted y0, " + _difference(contrast, show))
    if (contrast := found.contrasts.get(RANK_INVARIANCE)) is not None:
        sentences.append("By actual y0, under rank invariance, " + _difference(contrast, show))
        sentences.append(_for_any_coupling(found.strict_bounds, show))
    for verb, share in found.shares.items():
        if (least := percent(share.lower)) != "0%":
            sentences.append(
                f"For any coupling, the treatment {verb} {outcome} for at least {least} of "
                f"{'all units' if found.population == 'everyone' else WHO[found.population]}."
            )
    return sentences


def _for_any_coupling(bounds: pd.DataFrame, show: Format) -> str:
    """Return the summary's sentence on whether the highest and lowest groups' effects differ.

    A difference is claimed only if the two groups' intervals do not overlap. Under a constant
    effect, the truth is at the end of each group's bounds that is nearest the other group's. The
    two intervals then fail to overlap only if at least one of them misses the truth at that end.
    With a coarse outcome, 95% intervals miss too often, so these ``bounds`` have 99.5% intervals.
    """
    lowest, highest = bounds.iloc[0], bounds.iloc[-1]
    gaps = {"lower": lowest.lower - highest.upper, "higher": highest.lower - lowest.upper}
    for direction, gap in gaps.items():
        if gap > NOISE * (lowest.upper - lowest.lower):
            return (
                f"By actual y0, for any coupling, the effect is {direction} in the highest group "
                f"than in the lowest, by at least {show(gap)}."
            )
    return (
        "Any other answer by actual y0 depends on a correlation that you state, unless the bounds "
        "above already give it."
    )


def _difference(contrast: pd.Series, show: Format) -> str:
    if contrast.lower > 0 or contrast.upper < 0:
        direction = "higher" if contrast.lower > 0 else "lower"
        return (
            f"the effect is {direction} in the highest group than in the lowest, by "
            f"{_size(contrast, show)}."
        )
    if contrast.isna().any():
        return "the data are too thin to compare the highest group with the lowest."
    return (
        "the data do not tell the highest group's effect from the lowest's. The difference could "
        f"be from {show(contrast.lower)} to {show(contrast.upper)}."
    )


def _size(found: pd.Series, show: Format) -> str:
    """The size of an effect whose interval excludes zero."""
    return " to ".join(map(show, sorted([abs(found.lower), abs(found.upper)])))
