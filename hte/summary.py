"""A result's summary, for a terminal or a notebook."""

import html
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

__all__ = ["Summary"]

Row = tuple[str, ...]  # a label and its value, or one sentence


class Summary(str):
    """The text of a summary. It displays without quotes, and as a table in a notebook."""

    _html: str

    def __repr__(self) -> str:
        return str(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        return self._html


def settled(value: float) -> float:
    """The value rounded to 11 significant digits, ready to be formatted.

    Without this step, rounding error would decide whether 0.1875 prints as 0.187 or as 0.188.
    """
    return float(f"{value:.11g}") + 0.0  # Adding zero turns -0 into 0.


def number(value: float) -> str:
    value = settled(value)
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.3g}"


def span(low: float, high: float) -> str:
    return f"{number(low)} to {number(high)}"


def printable(text: str) -> str:
    """A user's text, with any newline or terminal escape spelled out as Python would."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def summarise(sections: Mapping[str, Sequence[Row | pd.DataFrame]]) -> Summary:
    """A summary that shows each section under its title. Sections with no rows are left out."""
    shown = [section for section in sections.items() if section[1]]
    summary = Summary("\n\n".join(_as_text(*section) for section in shown))
    body = "".join(_as_html(*section) for section in shown)
    summary._html = f'<table class="hte-summary tex2jax_ignore mathjax_ignore">{body}</table>'
    return summary


def _as_text(title: str, rows: Sequence[Row | pd.DataFrame]) -> str:
    lines = [printable(title)]
    for row in rows:
        if isinstance(row, pd.DataFrame):
            lines.append(textwrap.indent(row.to_string(index=False, col_space=7), " "))
        elif len(row) == 2:
            lines.append(printable(f"  {row[0]:<35} {row[1]}"))
        else:
            lines.append(
                textwrap.fill(
                    printable(row[0]), 78, initial_indent="  - ", subsequent_indent="    "
                )
            )
    return "\n".join(lines)


def _as_html(title: str, rows: Sequence[Row | pd.DataFrame]) -> str:
    lines = [_html_row("th", [html.escape(printable(title))])]
    for row in rows:
        if isinstance(row, pd.DataFrame):
            cells = [row.to_html(index=False, border=0, classes="hte-columns")]
        else:
            cells = [html.escape(printable(cell)) for cell in row]
        lines.append(_html_row("td", cells))
    return "".join(lines)


def _html_row(tag: str, cells: list[str]) -> str:
    start = f'<{tag} colspan="{3 - len(cells)}" style="text-align:left">'
    return f"<tr>{''.join(f'{start}{cell}</{tag}>' for cell in cells)}</tr>"
