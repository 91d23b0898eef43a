"""The wording of a fit's summary, as rows made from plain values."""

from collections.abc import Iterable

from ..arrays import Array, effective_size
from ..data.study import Study
from ..summary import Row, number
from .options import Options

__all__: list[str] = []

SOURCES = {
    "distribution": "p(y0) is the distribution given.",
    "moments": "y0 has the moments given.",
    "sample": "The reference sample is drawn from p(y0).",
    "frame": "Given the covariates, y0 has the same distribution in the reference frame.",
    "arm": "The offer is random given the covariates, and matters only through take-up. "
    "The effects describe the offered arm.",
}


def identified(att: float, ate_range: tuple[float, float]) -> list[Row]:
    low, high = map(number, ate_range)
    return [("ATT", number(att)), ("ATE range, over every coupling", f"{low} to {high}")]


def assumed(ate: float, atu: float, slope: float | None, shadow: bool) -> list[Row]:
    if shadow:
        statement = (
            "Given y0 and the covariates, the shadow says nothing about y1; it moves y0 enough "
            "to trace the curve (completeness); and E[y1 | y0, x] is additive in y0 and x."
        )
    elif slope is not None:
        statement = f"Given the covariates, y1 is linear in y0 with slope {slope:g}."
    else:
        statement = (
            "Of the many functions E[y1 | y0, x] that fit equally well, the true one has the "
            "least norm. No choice of bound or degree can test this: see sensitivity()."
        )
    return [("ATE", number(ate)), ("ATU", number(atu)), (statement,)]


def assumptions(reference_kind: str) -> list[Row]:
    ignorability = (
        "Given y0 and the covariates, treatment does not depend on y1 (weak ignorability), and "
        "follows the logit below. The ATT needs neither, unless a warning says so."
    )
    return [(SOURCES[reference_kind],), (ignorability,)]


def coefficients(mechanism: Iterable[tuple[str, float]]) -> list[Row]:
    return [(name, number(value)) for name, value in mechanism]


def sample_rows(study: Study, odds: Array, method: str) -> list[Row]:
    rows: list[Row] = [
        ("Treated, controls", f"{len(study.y1):,}, {len(study.y0):,}"),
        ("Effective sample size of controls", f"{effective_size(odds):,.0f}"),
        ("Largest weight", f"{number(odds.max())} ({odds.max() / odds.sum():.1%} of all)"),
        ("First stage", method),
    ]
    if study.reference.is_sample:
        rows.insert(1, ("Reference rows", f"{len(study.reference.values):,}"))
    return rows


def tuning_rows(asked: Options, degree: int | None, bound: float | None, active: bool) -> list[Row]:
    if bound is None:
        return [("Bound and degree", "not used, given the slope")]
    state = f"{'auto, ' * (asked.bound is None)}{'active' if active else 'not active'}"
    return [
        ("Degree", f"{degree}{' (auto)' * (asked.degree is None)}"),
        ("Bound", f"{number(bound)} ({state})"),
    ]


def shadow_row(r2: float, f: float) -> Row:
    return ("Shadow strength", f"partial R^2 {r2:.2f}, F {number(f)}")
