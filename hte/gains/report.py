"""The wording of what :func:`hte.who_gains` found, as rows made from plain values."""

import math

import pandas as pd

from ..data.study import SOURCES, Study
from ..data.trial import Trial
from ..summary import Row, number, percent, span

__all__: list[str] = []

WHO = {"everyone": "everyone", "compliers": "the compliers", "treated": "the treated"}
TAILS = (
    "For kinds of unit that are almost never treated, bounds take y1 to stay within the values "
    "seen. If it has a long tail, their intervals can be too short."
)


def design(source: Study | Trial, population: str) -> tuple[str, list[str]]:
    """What every figure rests on: in a few words, and in full."""
    given = (
        "the blocks and the covariates" if source.sampling.blocks is not None else "the covariates"
    )
    if isinstance(source, Trial):
        short = " given x" * bool(source.columns)
        if (source.offered == source.treated).all():
            return f"random treatment{short}", [f"Treatment is random given {given}."]
        return f"a random offer{short}", [
            f"The offer is random given {given}, matters only through take-up, and turns nobody "
            "against the treatment. The compliers are those treated if offered, and only then."
        ]
    known = SOURCES[source.reference.kind].replace("the covariates", given)
    logit = "Given y0 and the covariates, treatment follows a logit that is additive in them."
    if population == "treated":
        return "p(y0) and the logit", [known, logit]
    weak = "Given those, treatment does not depend on y1 (weak ignorability)."
    return "p(y0), the logit and weak ignorability", [known, logit, weak, TAILS]


def labels(table: pd.DataFrame) -> list[str]:
    """Each group's range of y0."""
    pairs = zip(table.y0_from, table.y0_to, strict=True)
    return [number(low) if low == high else span(low, high) for low, high in pairs]


def average_rows(average: pd.Series) -> list[Row]:
    if "low" in average:
        first = "Bounds (it is not identified)", span(average.low, average.high)
    else:
        first = "Estimate", f"{number(average.estimate)} (s.e. {number(average.std_error)})"
    return [first, ("95% interval", span(average.lower, average.upper))]


def bound_rows(table: pd.DataFrame) -> list[Row]:
    return [
        (
            f"y0 {label} ({percent(row.share)})",
            f"{span(row.low, row.high)}; 95%: {span(row.lower, row.upper)}",
        )
        for label, row in zip(labels(table), table.itertuples(), strict=True)
    ]


def verdict(estimate: float, lower: float, level: float) -> str:
    def extent(end: float) -> str:
        return (
            "for none"
            if math.isnan(end)
            else "for all"
            if end == 1
            else f"up to {min(end, 0.99):.2f}"
        )

    return f"holds {extent(estimate)}; {extent(lower)} at {100 * level:g}%"


def breakdown_rows(breakdown: pd.Series) -> list[Row]:
    def extent(end: float) -> str:
        if math.isnan(end):
            return "for no correlation"
        return (
            "for all correlations" if end == 1 else f"for correlations up to {min(end, 0.99):.2f}"
        )

    return [
        ("As estimated", extent(breakdown.estimate)),
        ("With 95% confidence", extent(breakdown.lower)),
        (
            "The correlation is between the ranks of y0 and y1 given the covariates, joined by a "
            "normal copula. These data cannot estimate it: state one in at(). "
            "A gain is y1 - y0.",
        ),
    ]
