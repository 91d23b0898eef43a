"""Fail the build if a page lacks a figure."""

from typing import Any

import nbformat
from bs4 import BeautifulSoup
from sphinx.application import Sphinx
from sphinx.errors import ExtensionError


def figure_cells(
    notebook: nbformat.NotebookNode,
) -> list[nbformat.NotebookNode]:
    """The cells that should draw a figure: their metadata give its alt text."""
    return [
        cell
        for cell in notebook.cells
        if "image" in cell.metadata.get("mystnb", {})
    ]


def check_figures(
    app: Sphinx, page: str, template: str, context: dict[str, Any], tree: Any
) -> None:
    if context.get("page_source_suffix") != ".ipynb" or tree is None:
        return
    expected = len(
        figure_cells(nbformat.read(app.env.doc2path(page), as_version=4))
    )
    shown = len(
        BeautifulSoup(context["body"], "html.parser").select(
            ".cell_output:has(img)"
        )
    )
    if shown < expected:
        raise ExtensionError(
            f"{page} shows {shown} of its {expected} figures. Each cell that "
            "has alt text in its metadata must draw one."
        )


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("html-page-context", check_figures)
    return {"parallel_read_safe": True}
