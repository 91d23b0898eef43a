"""Execute notebooks in place, storing no timings, so that an unchanged chapter makes no diff.

A cell whose metadata names a ``readme_figure`` also has its picture saved in ``_static``.
"""

import sys
from base64 import b64decode
from pathlib import Path

import nbformat

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "book/_ext"))
from execution import execute_all
from figures import figure_cells
from own_settings import use_own_settings


def fault(notebook: nbformat.NotebookNode | str) -> str | None:
    """Why this result of executing a notebook should not be stored, if it should not."""
    if isinstance(notebook, str):
        return notebook
    for cell in figure_cells(notebook):
        if not any("image/png" in output.get("data", {}) for output in cell.outputs):
            return f"it did not draw this figure: {cell.metadata.mystnb.image.alt}"
    return None


def store(notebook: nbformat.NotebookNode, path: Path) -> None:
    nbformat.write(notebook, path)
    for cell in notebook.cells:
        if name := cell.metadata.get("readme_figure"):
            picture = b64decode(cell.outputs[0].data["image/png"])
            (path.parent / "_static" / name).write_bytes(picture)


use_own_settings()
faults = []
for path, result in execute_all([Path(name) for name in sys.argv[1:]]):
    if reason := fault(result):
        faults.append(f"{path} is left as it was, since {reason}")
    elif isinstance(result, nbformat.NotebookNode):
        store(result, path)
sys.exit("\n".join(faults) or None)
