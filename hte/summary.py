"""A result in words, for a terminal and for a notebook."""

import html
import textwrap
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .result import Result

__all__: list[str] = []

Row = tuple[str, ...]  # a label and its value, or one sentence
Sections = dict[str, list[Row]]

SOURCES = {
    "distribution": "p(y0) is the distribution given.",
    "moments": "y0 has the moments given.",
    "sample": "The reference sample is drawn from p(y0).",
    "frame": "Given the covariates, y0 has the same distribution in the reference frame.",
    "arm": "The offer is random given the covariates, and matters only through take-up. "
    "The effects describe the offered arm.",
}


class Summary(str):
    """The text of a summary, which shows itself without quotes, and as tables in a notebook."""

    _html: str

    def __repr__(self) -> str:
        return str(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        return self._html


def _number(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.3g}"


def _identifying(result: "Result") -> str:
    if result.shadow_strength is not None:
        return (
            "Given y0 and the covariates, the shadow says nothing about y1; it moves y0 enough "
            "to trace the curve (completeness); and E[y1 | y0, x] is additive in y0 and x."
        )
    if (slope := result._options.slope) is not None:
        return f"Given the covariates, y1 is linear in y0 with slope {slope:g}."
    return (
        "Of the many functions E[y1 | y0, x] that fit equally well, the true one has the least "
        "norm. No choice of bound or degree can test this: see sensitivity()."
    )


def _fit_rows(result: "Result") -> list[Row]:
    study, options, odds = result._study, result._options, result.odds
    rows: list[Row] = [
        ("Treated, controls", f"{len(study.y1):,}, {len(study.y0):,}"),
        ("Effective sample size of controls", f"{result.effective_sample_size:,.0f}"),
        ("Largest weight", f"{_number(odds.max())} ({odds.max() / odds.sum():.1%} of all)"),
        ("First stage", options.method),
    ]
    if study.reference.is_sample:
        rows.insert(1, ("Reference rows", f"{len(study.reference.values):,}"))
    if result.bound is None:
        rows.append(("Bound and degree", "not used, given the slope"))
    else:
        state = "active" if result.bound_active else "not active"
        rows.append(("Degree", f"{result.degree}{' (auto)' * (options.degree is None)}"))
        rows.append(
            ("Bound", f"{_number(result.bound)} ({'auto, ' * (options.bound is None)}{state})")
        )
    if (strength := result.shadow_strength) is not None:
        r2, f = strength
        rows.append(("Shadow strength", f"partial R^2 {r2:.2f}, F {_number(f)}"))
    return rows


def summarise(result: "Result") -> Summary:
    low, high = result.ate_range()
    sections: Sections = {
        f"Effect on {result._study.outcome}: identified": [
            ("ATT", _number(result.att)),
            ("ATE range, over every coupling", f"{_number(low)} to {_number(high)}"),
        ],
        f"Resting on {result.assumption}, as does the curve": [
            ("ATE", _number(result.ate)),
            ("ATU", _number(result.atu)),
            (_identifying(result),),
        ],
        "Assumptions throughout": [
            (SOURCES[result._study.reference.kind],),
            (
                "Given y0 and the covariates, treatment does not depend on y1 (weak "
                "ignorability), and follows the logit below. The ATT needs neither, "
                "unless a warning says so.",
            ),
        ],
        "Mechanism: logit of treatment": [
            (str(name), _number(value)) for name, value in result.mechanism.items()
        ],
        "Fit": _fit_rows(result),
    }
    if result.notes:
        sections["Warnings"] = [(note,) for note in result.notes]
    summary = Summary("\n\n".join(_as_text(*section) for section in sections.items()))
    body = "".join(_as_html(*section) for section in sections.items())
    summary._html = f'<table class="hte-summary tex2jax_ignore mathjax_ignore">{body}</table>'
    return summary


def _as_text(title: str, rows: list[Row]) -> str:
    lines = [
        f"  {row[0]:<35} {row[1]}"
        if len(row) == 2
        else textwrap.fill(row[0], 78, initial_indent="  - ", subsequent_indent="    ")
        for row in rows
    ]
    return "\n".join([title, *lines])


def _as_html(title: str, rows: list[Row]) -> str:
    def line(tag: str, row: Row) -> str:
        opening = f'<{tag} colspan="{3 - len(row)}" style="text-align:left">'
        return f"<tr>{''.join(f'{opening}{html.escape(cell)}</{tag}>' for cell in row)}</tr>"

    return line("th", (title,)) + "".join(line("td", row) for row in rows)
