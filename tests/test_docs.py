"""The committed chapters are executed and complete, and the documents match the package."""

import importlib
import importlib.metadata
import pkgutil
import re
import tomllib
from base64 import b64decode
from pathlib import Path

import nbformat
import pytest
import yaml

import hte

ROOT = Path(__file__).parent.parent
NOTEBOOKS = sorted(ROOT.glob("book/*.ipynb"))
NOT_TEACHING = {"index", "recipe"}


def read(name):
    return (ROOT / name).read_text(encoding="utf-8")


THE_PAPER = yaml.safe_load(read("_toc.yml"))["parts"][0]["chapters"]


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook(path):
    cells = nbformat.read(path, as_version=4).cells
    code = [cell for cell in cells if cell.cell_type == "code"]
    counts = [cell.execution_count for cell in code]
    assert counts == list(range(1, len(code) + 1)), "not run from top to bottom: make refresh"
    assert any(cell.outputs for cell in code), "outputs were cleared: make refresh"
    for cell in code:
        assert not any(tag.startswith("nbval") for tag in cell.metadata.get("tags", []))
        assert "NBVAL_" not in cell.source
        for output in cell.outputs:
            assert output.output_type != "error" and output.get("name") != "stderr"
        figures = sum("image/png" in output.get("data", {}) for output in cell.outputs)
        assert figures == ("image" in cell.metadata.get("mystnb", {})), "one alt text, one figure"
        if figures:
            assert cell.metadata.mystnb.image.alt
            assert path.stem == "index" or cell.metadata.mystnb.figure.caption
    assert f"book/{path.stem}\n" in read("_toc.yml")
    if path.stem not in NOT_TEACHING:
        prose = "\n".join(cell.source for cell in cells)
        assert "## Summary" in prose
        assert prose.count("{exercise}") == prose.count("{solution-start}") >= 2
    if path.stem != "index":
        assumed = re.match(r"# .*\n\n\*This chapter assumes (.*)\.\*\n", cells[1].source)[1]
        earlier = read("_toc.yml").partition(f"book/{path.stem}\n")[0]
        assert all(f"book/{name}\n" in earlier for name in re.findall(r"`(.*?)`", assumed))
        note = cells[-1].source.partition("## In the literature")[2]
        assert len(set(re.findall(r"\{cite:[tp]\}`(\w+)`", note))) >= 2


def test_every_term_in_the_glossary_is_linked_from_a_chapter():
    glossary = read("book/notation.md").partition("{glossary}")[2]
    defined = {term.lower() for term in re.findall(r"^(\w.*)\n  ", glossary, re.MULTILINE)}
    prose = "".join(cell.source for p in NOTEBOOKS for cell in nbformat.read(p, as_version=4).cells)
    assert defined == {term.lower() for term in re.findall(r"\{term\}`(.*?)`", prose)}


def test_the_readme_shows_what_the_chapters_computed():
    readme = read("README.md")
    cells = nbformat.read(ROOT / "book" / "index.ipynb", as_version=4).cells
    figure, table = (cell for cell in cells if cell.get("outputs"))
    path = f"book/_static/{figure.metadata.readme_figure}"
    assert path in readme
    assert (ROOT / path).read_bytes() == b64decode(figure.outputs[0].data["image/png"])
    rows = [line.split()[1:] for line in table.outputs[0].data["text/plain"].splitlines()[-4:]]
    for mean in (0, 2):
        entries = [f"{float(row[mean]):.3f} ({row[mean + 1]})" for row in rows]
        assert " | ".join(entries) in readme


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_downloaded_chapter_says_how_to_install(path):
    note, model = (nbformat.read(p, as_version=4).cells[0] for p in (path, NOTEBOOKS[0]))
    assert note.source == model.source and note.metadata.tags == ["remove-cell"]
    (command,) = re.findall("pip install .*", note.source)
    assert command in read("book/running.md") and "PyPI is not ours" in note.source


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_solutions_are_folded_in_jupyterlab(path):
    inside = False
    for cell in nbformat.read(path, as_version=4).cells:
        inside |= "{solution-start}" in cell.source
        if inside:
            assert cell.metadata.jupyter.source_hidden and "{exercise}" not in cell.source
            assert not cell.get("outputs") or cell.metadata.collapsed
        inside &= "{solution-end}" not in cell.source


def test_the_citation_is_of_this_version_and_credits_the_paper():
    citation = yaml.safe_load(read("CITATION.cff"))
    project = tomllib.loads(read("pyproject.toml"))["project"]
    assert (citation["version"], citation["license"]) == (hte.__version__, project["license"])
    assert importlib.metadata.version("hte-book") == hte.__version__
    page = read("book/running.md")
    assert f"*{citation['title']}*. Version {hte.__version__}." in page
    assert citation["references"][0]["title"] in read("book/references.bib")


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_assertions_are_folded(path):
    cells = nbformat.read(path, as_version=4).cells
    checks = [c for c in cells if c.cell_type == "code" and re.search(r"\bassert\b", c.source)]
    assert checks
    for cell in checks:
        assert "hide-cell" in cell.metadata.get("tags", []) and not cell.outputs


@pytest.mark.parametrize("chapter", [entry["file"] for entry in THE_PAPER])
def test_the_first_part_uses_nothing_from_applied(chapter):
    cells = nbformat.read(ROOT / f"{chapter}.ipynb", as_version=4).cells
    code = "\n".join(cell.source for cell in cells if cell.cell_type == "code")
    imported = re.findall(r"from hte import (.*)", code)
    used = {*re.findall(r"\bhte\.(\w+)", code), *re.findall(r"\w+", " ".join(imported))}
    modules = {path.stem for path in ROOT.glob("hte/*.py")}
    assert used and used <= modules | set(hte.__all__) - set(hte.applied.__all__)


def test_api_reference_covers_every_public_name():
    page = read("book/api.md")
    for name in hte.__all__:
        assert re.search(rf":: hte.{name}\b", page) and getattr(hte, name).__doc__
    for info in pkgutil.walk_packages(hte.__path__, "hte."):
        module = importlib.import_module(info.name)
        if info.name.startswith("hte.applied."):  # Its names are public through hte.applied alone.
            assert set(module.__all__) <= set(hte.applied.__all__)
            continue
        for name in set(module.__all__) - set(hte.__all__):
            assert getattr(module, name).__doc__
            assert (
                f"automodule:: {module.__name__}\n" in page or f"{module.__name__}.{name}\n" in page
            )


@pytest.mark.parametrize("name", ["README.md", ".github/CONTRIBUTING.md", "book/running.md"])
def test_the_files_and_commands_that_a_document_names_exist(name):
    text = read(name)
    paths = re.findall(r"(?<![\w/.-])(?:book|hte|tests|\.ci|\.github)/[\w/.-]*\w", text)
    assert paths and not [p for p in paths if "NAME" not in p and not (ROOT / p).exists()]
    targets = set(re.findall(r"^([\w-]+):", read("Makefile"), re.MULTILINE))
    assert set(re.findall(r"(?:^|`)make ([\w-]+)", text, re.MULTILINE)) <= targets


def test_readme_examples_run():
    namespace = {}
    for block in re.findall(r"```python\n(.*?)```", read("README.md"), re.DOTALL):
        exec(block, namespace)
    assert namespace["result"].ate_range() == pytest.approx((0.46, 0.5), abs=0.03)
    assert namespace["gains"].average.estimate == pytest.approx(0.5, abs=0.1)
