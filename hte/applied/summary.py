"""Titled rows of text and tables, laid out for a terminal and for a notebook."""

import html
import math
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

__all__ = ["Summary"]

Row = tuple[str, ...]  # a label and its value, or one sentence
LEAST_COLUMN_WIDTH = 6
GAP = "  "
MOST_LISTED = 10


@dataclass(frozen=True)
class Table:
    """Columns of numbers, as text. In a row that is short of cells, the first spans the spare."""

    headings: Row
    rows: list[Row]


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


def fixed_precision(scale: float) -> Callable[[float], str]:
    """One format for many numbers, with the decimals that show two digits of ``scale``."""
    power = math.floor(math.log10(_settled(scale)))
    form = f"z,.{max(1 - power, 0)}f" if -7 < power < 10 else "z.3e"
    return lambda value: "-" if math.isnan(value) else format(_settled(value), form)


def percent(share: float, decimals: int = 0) -> str:
    return f"{_settled(share):.{decimals}%}"


def span(low: float, high: float) -> str:
    return f"{number(low)} to {number(high)}"


def some(items: Sequence[Any], show: Callable[[Any], str] = repr, between: str = ", ") -> str:
    """The first few ``items``, and how many more there are."""
    more = f" and {len(items) - MOST_LISTED} more" if len(items) > MOST_LISTED else ""
    return between.join(map(show, items[:MOST_LISTED])) + more


def printable(text: str) -> str:
    """A user's text, with any newline or terminal escape spelled out as Python would."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def summarise(sections: Mapping[str, Sequence[Row | Table]]) -> Summary:
    """The sections that have any rows, each under its title."""
    shown = [section for section in sections.items() if section[1]]
    summary = Summary("\n\n".join(_as_text(*section) for section in shown))
    body = "".join(_as_html(*section) for section in shown)
    summary._html = f'<table class="hte-summary tex2jax_ignore mathjax_ignore">{body}</table>'
    return summary


def _as_text(title: str, rows: Sequence[Row | Table]) -> str:
    lines = [printable(title)]
    for row in rows:
        if isinstance(row, Table):
            lines += _table_as_text(row)
        elif len(row) == 2:
            lines.append(printable(f"  {row[0]:<35} {row[1]}"))
        else:
            text = printable(row[0])
            lines.append(textwrap.fill(text, 78, initial_indent="  - ", subsequent_indent="    "))
    return "\n".join(lines)


def _table_as_text(table: Table) -> list[str]:
    rows = [table.headings, *table.rows]
    widths = [LEAST_COLUMN_WIDTH] * len(table.headings)
    for row in rows:
        cells = row if len(row) == len(widths) else row[1:]
        for k in range(-len(cells), 0):
            widths[k] = max(widths[k], len(cells[k]))
    lines = []
    for first, *others in rows:
        spanned = len(widths) - len(others)
        first = first.rjust(sum(widths[:spanned]) + len(GAP) * (spanned - 1))
        lines.append(GAP + GAP.join([first, *map(str.rjust, others, widths[spanned:])]))
    return lines


def _as_html(title: str, rows: Sequence[Row | Table]) -> str:
    lines = [_html_row("th", (title,), columns=2, align="left")]
    for row in rows:
        if isinstance(row, Table):
            lines.append(f'<tr><td colspan="2">{_table_as_html(row)}</td></tr>')
        else:
            lines.append(_html_row("td", row, columns=2, align="left"))
    return "".join(lines)


def _table_as_html(table: Table) -> str:
    columns = len(table.headings)
    head = _html_row("th", table.headings, columns, "right")
    body = "".join(_html_row("td", row, columns, "right") for row in table.rows)
    return f'<table class="hte-columns"><thead>{head}</thead><tbody>{body}</tbody></table>'


def _html_row(tag: str, row: Row, columns: int, align: str) -> str:
    spans = [columns - len(row) + 1] + [1] * (len(row) - 1)
    cells = (
        f'<{tag} colspan="{span}" style="text-align:{align}">{html.escape(printable(cell))}</{tag}>'
        for cell, span in zip(row, spans, strict=True)
    )
    return f"<tr>{''.join(cells)}</tr>"
