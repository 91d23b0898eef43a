"""A pytest plugin: for each chapter, say which cell broke first, and how."""

import re
from collections.abc import Generator
from typing import Any

import nbformat
import pytest

COLOUR = r"\x1b\[[\d;]*m"
MOST_LINES = 12  # of a cell's changed output


def describe(item: Any, error: Any) -> str:
    """The place of nbval's ``item``, and what failed there."""
    cells = nbformat.read(item.path, as_version=4).cells
    position = [cell.id for cell in cells].index(item.cell.id)
    prose = [c.source for c in cells[:position] if c.cell_type == "markdown"]
    headings = re.findall(r"(?m)^#+ (.*)", "\n".join(prose)) or [""]
    place = f'code cell {item.cell_num + 1}, under "{headings[-1]}"'

    trace = re.sub(COLOUR, "", getattr(error, "inner_traceback", None) or "")
    if arrow := re.search(r"-+> *(\d+) ", trace):
        lines = item.cell.source.splitlines()[: int(arrow[1])]
        comments = re.findall(r"(?m)(?:^#.*\n)+", "\n".join(lines))
        checks = [*"".join(comments[-1:]).splitlines(), lines[-1].strip()]
        detail = ["It stopped at:", *checks, trace.strip().splitlines()[-1]]
    else:
        changes = [line for line in trace.splitlines() if line.strip()]
        start = item.cell.source.partition("\n")[0]
        detail = [f"It begins `{start}`, and must print what the book shows."]
        detail += [str(error), *changes[-MOST_LINES:]]
    return "\n    ".join([place, *detail])


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(
    item: pytest.Item, call: pytest.CallInfo[None]
) -> Generator[None, Any, Any]:
    report = yield
    if report.failed and call.excinfo and hasattr(item, "cell"):
        report.broken_cell = item.cell_num, describe(item, call.excinfo.value)  # type: ignore[attr-defined]
    return report


def pytest_terminal_summary(terminalreporter: pytest.TerminalReporter) -> None:
    chapters: dict[str, list[tuple[int, str]]] = {}
    for report in terminalreporter.stats.get("failed", []):
        if hasattr(report, "broken_cell"):
            chapters.setdefault(report.fspath, []).append(report.broken_cell)
    if chapters:
        terminalreporter.section("the first cell that broke in each chapter")
    for path, cells in sorted(chapters.items()):
        terminalreporter.line(f"{path}: {min(cells)[1]}")
        if len(cells) > 1:
            terminalreporter.line(
                f"    {len(cells) - 1} more broke after it. "
                f"To see them all, run pytest {path}"
            )
