"""The wording of what :func:`hte.who_gains` found, as rows made from plain values."""

import math
from typing import Any

import numpy as np
import pandas as pd

from hte.arrays import Mask

from ..data.checked import Data
from ..summary import Row, number, percent, span
from ..weighting.report import common_assumptions

__all__: list[str] = []

WHO = {"everyone": "everyone", "compliers": "the compliers", "treated": "the treated"}
TAILS = (
    "For kinds of unit that are almost never treated, bounds take y1 to stay within the values "
    "seen. If it has a long tail, their intervals can be too short."
)
LOGIT = (
    "Given y0 and the covariates, treatment follows a logit that is additive in them, and every "
    "kind of treated unit occurs among the controls."
)
COUPLING = (
    "The bounds hold under any outcome model. A stated correlation is between the ranks of y0 and "
    "y1, given what the outcome model has learned, and needs a Gaussian copula. These data "
    "cannot estimate it."
)
SOURCES = {  # what each kind of reference assumes
    "distribution": "p(y0) is the distribution given.",
    "moments": "y0 has the moments given.",
    "sample": "The reference sample is drawn from p(y0).",
    "frame": "Given {given}, y0 has the same distribution in the reference frame.",
    "arm": "The offer is random given {given}, and matters only through take-up. Nobody is treated "
    "without one.",
}


def _given(data: Data) -> str:
    return "the covariates" if data.sampling.strata is None else "the blocks and the covariates"


def reference_assumption(study: Data) -> str:
    return SOURCES[study.reference].format(given=_given(study))


def assumptions(data: Data, population: str) -> tuple[str, list[str]]:
    """What every figure rests on: in a few words, and in full."""
    brief, design = _design_assumptions(data, population)
    return brief, [*design, *common_assumptions(data), COUPLING]


def _design_assumptions(data: Data, population: str) -> tuple[str, list[str]]:
    if not data.reference:
        given_x = " given x" if data.columns else ""
        if data.is_plain:
            return f"random treatment{given_x}", [
                f"Treatment is random given {_given(data)}: nothing else bears on both it and the "
                "outcomes."
            ]
        return f"a random offer{given_x}", [
            f"The offer is random given {_given(data)}, matters only through take-up, raises it, "
            "and turns nobody against the treatment. The compliers are those treated if offered, "
            "and only then."
        ]
    known = reference_assumption(data)
    if population == "treated":
        return "p(y0) and the logit", [known, LOGIT]
    weak = "Given those, treatment does not depend on y1 (weak ignorability)."
    return "p(y0), the logit and weak ignorability", [known, LOGIT, weak, TAILS]


def outcome_model_rows(learner: str, explained: float) -> list[Row]:
    return [
        ("Outcome, for the groups", learner or "none"),
        ("Variance of y0 that it explains", percent(explained)),
    ]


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


def unusable_group_notes(by_prediction: pd.DataFrame) -> list[str]:
    if not (lacking := np.flatnonzero(by_prediction.estimate.isna()).tolist()):
        return []
    return [
        f"Predicted group(s) {lacking} have no estimate: an arm has under two independent units "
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
    """The correlations for which a claim holds, given the ``end`` that ``breakdown`` found."""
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


def breakdown_rows(breakdown: pd.Series) -> list[Row]:
    return [
        ("As estimated", _extent(breakdown.estimate, brief=False)),
        ("With 95% confidence", _extent(breakdown.lower, brief=False)),
        (
            "Below a correlation of 1, even a useless treatment has its highest effect in the "
            "lowest group. That is regression to the mean, and no finding.",
        ),
    ]
