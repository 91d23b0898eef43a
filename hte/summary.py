"""Titled rows of text, laid out for a terminal and for a notebook."""

import html
import textwrap
from typing import Any

__all__ = ["Summary"]

Row = tuple[str, ...]  # a label and its value, or one sentence


class Summary(str):
    """The text of a summary, which shows itself without quotes, and as tables in a notebook."""

    _html: str

    def __repr__(self) -> str:
        return str(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        return self._html


def _settled(value: float) -> float:
    """The value without its last digits, which would decide how a half, as in 0.1875, rounds."""
    return float(f"{value:.11g}") + 0.0  # Adding zero turns -0 into 0.


def number(value: float) -> str:
    value = _settled(value)
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.3g}"


def percent(share: float, decimals: int = 0) -> str:
    return f"{_settled(share):.{decimals}%}"


def span(low: float, high: float) -> str:
    return f"{number(low)} to {number(high)}"


def summarise(sections: dict[str, list[Row]]) -> Summary:
    """The sections that have any rows, each under its title."""
    shown = [section for section in sections.items() if section[1]]
    summary = Summary("\n\n".join(_as_text(*section) for section in shown))
    body = "".join(_as_html(*section) for section in shown)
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
