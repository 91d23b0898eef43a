"""The wording of a fit's summary, as rows made from plain values."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from hte.arrays import Array
from hte.envelope import Envelope
from hte.summary import Row, number, span

from ..data.checked import Data
from ..data.limits import Limits
from ..descriptive import effective_size
from ..weighting.report import TAILS, common_assumptions, reference_assumption
from ..wording import percent
from .options import Options

__all__: list[str] = []

NO_ASSUMPTION = (
    "The data give no single ATE, ATU or curve, but only ate_range() and envelope(). To get one, "
    "state an assumption in hte.fit: slope= (the slope of y1 on y0), shadow= (an instrument for "
    'y0) or bound="auto" (the paper\'s norm bound).'
)


def envelope_rows(envelope: Envelope) -> list[Row]:
    return [
        (f"Estimated envelope, y0 = {number(y0)}", span(lower, upper))
        for y0, lower, upper in envelope.table.itertuples()
    ]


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
            "least norm. No choice of bound or degree can test this."
        )
    return [("ATE", number(ate)), ("ATU", number(atu)), (statement,)]


def flags(
    ate: float, ate_range: tuple[float, float], limits: Limits, means: Array, scale: float
) -> list[Row]:
    """Return the summary's rows that warn of an impossible point estimate.

    One row is for an ATE outside ``ate_range``. Another is for any of the implied ``means`` of y1
    that lies outside the outcome's ``limits``.
    """
    rows: list[Row] = []
    if not Limits(*ate_range).hold(np.array(ate), scale):
        rows.append(
            (
                f"The ATE, {number(ate)}, is outside its own range, {span(*ate_range)}. Either "
                "the assumption behind the ATE fits poorly, or the range is narrow compared with "
                "the sampling error. Report the range's interval.",
            )
        )
    if not limits.hold(means, scale).all():
        worst = means[np.abs(limits.clip(means) - means).argmax()]
        rows.append(
            (
                f"The ATU or the curve implies a mean y1 of {number(worst)}, outside the outcome's "
                f"limits ({limits}). The assumption behind them cannot be right.",
            )
        )
    return rows


def assumptions(study: Data) -> list[Row]:
    ignorability = (
        "Given y0 and the covariates, treatment does not depend on y1 (weak ignorability), and "
        "follows the logit below, under which every kind of unit may go untreated. The ATT needs "
        "neither weak ignorability nor the logit."
    )
    source = reference_assumption(study)
    if study.reference == "arm":
        source += " The effects describe the offered arm."
    return [(text,) for text in (source, ignorability, TAILS, *common_assumptions(study))]


def coefficients(mechanism: Iterable[tuple[str, float]], errors: dict[str, float]) -> list[Row]:
    return [
        (name, f"{number(value)} (s.e. {number(errors.get(name, np.nan))})")
        for name, value in mechanism
    ]


def balance_rows(table: pd.DataFrame) -> list[Row]:
    gaps = table[["gap_before", "gap_after"]].abs().dropna()
    gaps = gaps.round(9)  # so that equal gaps, as a category's two levels have, keep their order
    return [
        (f"Gap in {name}, in s.d.", "{:.2f}, weighted {:.2f}".format(*row))
        for name, row in gaps.nlargest(5, "gap_before").iterrows()
    ]


def sample_rows(study: Data, weights: Array, by_kernel: bool) -> list[Row]:
    """Return the summary's rows for the sample sizes, the weights and the first stage.

    ``weights`` are the controls' odds, times any sampling weights scaled to average one.
    """
    rows: list[Row] = [
        ("Treated, controls", f"{len(study.y1):,}, {len(study.y0):,}"),
        ("Effective sample size of controls", f"{effective_size(weights):,.0f}"),
        (
            "Largest weight",
            f"{number(weights.max())} ({percent(weights.max() / weights.sum(), 1)} of all)",
        ),
        *study.describe(),
        ("First stage", "kernel" if by_kernel else "regression"),
    ]
    if study.points is None:
        rows.insert(1, ("Reference rows", f"{len(study.y) - study.n_first:,}"))
    return rows


def tuning_rows(asked: Options, degree: int | None, bound: float | None, active: bool) -> list[Row]:
    if bound is None:
        return [("Bound and degree", "not used, given the slope")]
    state = f"{'auto, ' * (asked.bound is None)}{'active' if active else 'not active'}"
    return [
        ("Degree", f"{degree}{' (auto)' * (asked.degree is None)}"),
        ("Bound", f"{number(bound)} ({state})"),
    ]
