"""Make the copy of each chapter that the site offers, in plain Markdown.

A lone notebook cannot resolve a reference to another chapter, a figure or a
paper. So each one becomes the text that the page shows for it, such as "(7.4)".
"""

import json
import re
from pathlib import Path

import nbformat
from docutils import nodes
from nbformat.v4 import new_markdown_cell
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx

ROLE = r"\{([\w:]+)\}`(.*?)(?: <(.*?)>)?`"
EQUATION = r"(?s)\$\$(.*?)\$\$(?: \(([\w-]+)\))?"
# A folded cell shows its first line, which must not give the answer away.
FIRST_LINES = {"markdown": "**Solution.**\n\n", "code": "# Solution\n"}
# The roles whose text Sphinx supplies, with their domains and kinds.
RESOLVED = {
    "eq": ("math", "eq"),
    "doc": ("std", "doc"),
    "numref": ("std", "numref"),
    "cite:t": ("cite", "t"),
    "cite:p": ("cite", "p"),
}
# Each directive or label, and what takes its place.
PLAIN = {
    r"(?s)```\{exercise\}\n:label: .*?\n(.*?)\n```": r"**Exercise.** \1",
    r"```\{solution-start\}.*\n:class: dropdown\n```\n*": "",
    r"\n*```\{solution-end\}\n```": "",
    r"(?s):::\{(\w+)\}\n(.*?)\n:::": r"> \2",
    r"(?m)^\([\w-]+\)=\n": "",
}


def page_text(app: Sphinx, page: str, role: str, target: str) -> str:
    """What the page shows for a reference."""
    domain, kind = RESOLVED[role]
    reference = pending_xref(reftarget=target, refexplicit=False, refdoc=page)
    text = nodes.inline("", target)
    found = app.env.get_domain(domain).resolve_xref(
        app.env, page, app.builder, kind, target, reference, text
    )
    return (found or text).astext()


def plain(app: Sphinx, page: str, source: str) -> str:
    def for_role(match: re.Match[str]) -> str:
        role, text, target = match.groups()
        if role in RESOLVED and not target:
            shown = page_text(app, page, role, text)
            return f'"{shown}"' if role == "doc" else shown
        if role in ("func", "meth", "class"):
            return f"`{re.sub(r'^~.*[.]', '', text)}`"
        return text

    def for_equation(match: re.Match[str]) -> str:
        """With the page's number, in a form that JupyterLab does not number."""
        formula, label = match.groups()
        if label:
            number = page_text(app, page, "eq", label).strip("()")
            formula += f"\\tag{{{number}}}\n"
        return f"\\begin{{equation*}}{formula}\\end{{equation*}}"

    for pattern, replacement in PLAIN.items():
        source = re.sub(pattern, replacement, source)
    source = re.sub(EQUATION, for_equation, source)
    return re.sub(ROLE, for_role, source)


def write_copy(app: Sphinx, page: str, source: Path) -> None:
    notebook = nbformat.read(source, as_version=4)
    cells, in_solution = [], False
    for cell in notebook.cells:
        in_solution |= "{solution-start}" in cell.source
        is_last = "{solution-end}" in cell.source
        parts = [cell]
        if figure := cell.metadata.get("mystnb", {}).get("figure"):
            caption = f"**{{numref}}`{figure['name']}`.** {figure['caption']}"
            fold = {"jupyter": {"source_hidden": in_solution}}
            parts.append(new_markdown_cell(caption, metadata=fold))
        for part in parts:
            if part.cell_type == "markdown":
                part.source = plain(app, page, part.source)
            if part.source:
                part.source = (
                    FIRST_LINES[part.cell_type] * in_solution + part.source
                )
                cells.append(part)
        in_solution &= not is_last
    notebook.cells = cells

    text = nbformat.writes(notebook)
    copy = Path(app.outdir, "_sources", f"{page}.ipynb")
    copy.write_text(text, encoding="utf-8")
    # A page that was opened from disk can load a script, and no other file.
    script = f"saveNotebook({json.dumps(copy.name)}, {json.dumps(text)})"
    copy.with_suffix(".js").write_text(script, encoding="utf-8")


def write_copies(app: Sphinx, error: Exception | None) -> None:
    for page in app.env.found_docs if error is None else ():
        if (source := Path(app.env.doc2path(page))).suffix == ".ipynb":
            write_copy(app, page, source)


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("build-finished", write_copies)
    return {"parallel_read_safe": True}
