"""The build, the tests and a refresh: under a reader's settings, and from one run to the next.

Each runs without make, in a copy of the project whose book is one or two small chapters.
"""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import nbformat
import pytest
from execution import execute_all, surroundings
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

ROOT = Path(__file__).parent.parent
BUILD = ["-c", "from jupyter_book.cli.main import main; main()", "build", "."]
REFRESH = [".ci/refresh.py", "book/chapter.ipynb"]
TEST = ["-m", "pytest", "book/chapter.ipynb"]
PRINTS = """\
import matplotlib.pyplot as plt, numpy as np
"shown only by a profile that shows every line"
print(np.array([1 / 3]), plt.rcParams["font.family"], __debug__)"""


def write_notebook(path, cells, title="A chapter", kernel="python3"):
    kernel = {"name": kernel, "display_name": "Python 3", "language": "python"}
    cells = [new_markdown_cell(f"# {title}"), *cells]
    nbformat.write(new_notebook(cells=cells, metadata={"kernelspec": kernel}), path)


def write_chapter(project, drawing):
    figure = new_code_cell(drawing, metadata={"mystnb": {"image": {"alt": "A line."}}})
    write_notebook(project / "book/chapter.ipynb", [new_code_cell(PRINTS), figure])


@pytest.fixture
def project(tmp_path):
    project = tmp_path / "project"
    for folder in (".ci", ".github", "book/_ext", "book/_moved", "book/_static"):
        shutil.copytree(ROOT / folder, project / folder)
    for name in ("_config.yml", "conftest.py", "pyproject.toml", "book/references.bib"):
        shutil.copy(ROOT / name, project / name)
    (project / "requirements.txt").write_text("numpy==1\n")
    (project / "_toc.yml").write_text("format: jb-book\nroot: book/chapter\n")
    return project


@pytest.fixture
def settings(tmp_path):
    """Each of these alone would change the chapter's output, or keep it from running."""
    files = {
        "profile_default/ipython_config.py": 'c.InteractiveShell.ast_node_interactivity = "all"',
        "profile_default/ipython_kernel_config.py": 'c.InlineBackend.figure_formats = {"svg"}',
        "digits.py": "import numpy; numpy.set_printoptions(precision=2)",
        "matplotlibrc": "font.family: Helvetica",
        "kernels/python3/kernel.json": json.dumps({"argv": ["no-such-python"], "display_name": ""}),
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    folders = ("IPYTHONDIR", "JUPYTER_PATH", "MATPLOTLIBRC")
    return dict.fromkeys(folders, str(tmp_path)) | {
        "HOME": str(tmp_path / "matplotlibrc"),  # a file, so that not even root can write in it
        "MPLBACKEND": "Agg",
        "PYTHONOPTIMIZE": "1",
        "PYTHONSTARTUP": str(tmp_path / "digits.py"),
    }


def run(project, arguments, settings):
    ours = ("MPL", "IPYTHON", "JUPYTER")  # This process has the book's settings already.
    environment = {name: value for name, value in os.environ.items() if not name.startswith(ours)}
    return subprocess.run(
        [sys.executable, *arguments],
        cwd=project,
        env=environment | settings,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
    )


@pytest.mark.slow
def test_a_readers_settings_change_nothing(project, settings):
    write_chapter(project, "plt.plot([0, 1])\nplt.show()")
    for arguments in (REFRESH, TEST, BUILD):
        done = run(project, arguments, settings)
        assert done.returncode == 0, done.stdout
    _, prints, draws = nbformat.read(project / "book/chapter.ipynb", as_version=4).cells
    expected = "[0.33333333] ['sans-serif'] True\n"
    assert [output.get("text") for output in prints.outputs] == [expected]
    assert [set(output.data) for output in draws.outputs] == [{"text/plain", "image/png"}]
    page = (project / "_build/html/book/chapter.html").read_text(encoding="utf-8")
    assert 'alt="A line."' in page and "[0.33333333]" in page
    assert ".github" not in done.stdout  # Sphinx would take a hidden folder's pages for the book's.


@pytest.mark.slow
def test_a_lost_figure_fails_the_build_and_is_not_stored(project):
    write_chapter(project, "plt.plot([0, 1])\nplt.close()")
    before = (project / "book/chapter.ipynb").read_bytes()
    for arguments, message in ((REFRESH, "A line."), (BUILD, "shows 0 of its 1 figures")):
        done = run(project, arguments, {})
        assert done.returncode and message in done.stdout
    assert (project / "book/chapter.ipynb").read_bytes() == before


@pytest.mark.slow
def test_a_build_executes_what_may_have_changed_and_never_shows_a_stale_output(project):
    (project / "_toc.yml").write_text("format: jb-book\nroot: book/a\nchapters: [file: book/b]\n")

    def write(name, ending="", title="A chapter"):
        """The chapter signs a log, and prints what it finds in the package."""
        code = f"""
print("{name}", file=open("../log", "a"), flush=True)
print("<" + open("../hte/word.py").read() + "{ending}>")"""
        cell = new_code_cell(code, outputs=[new_output("stream", text="<stored>")])
        write_notebook(project / f"book/{name}.ipynb", [cell], title)

    def build(**variables):
        """The chapters that were executed, and what each page then shows."""
        (project / "log").write_text("")
        done = run(project, [*BUILD, "-W"], variables)  # Without --all, Sphinx has its own cache.
        executed = sorted((project / "log").read_text().split())
        assert all(f"running {name}.ipynb" in done.stdout for name in executed)
        if done.returncode:
            return executed, done.stdout
        pages = (project / f"_build/html/book/{name}.html" for name in "ab")
        text = "".join(page.read_text(encoding="utf-8") for page in pages)
        return executed, re.findall(r"&lt;(\w+)&gt;", text)

    (project / "hte").mkdir()
    (project / "hte/word.py").write_text("first")
    write("a")
    write("b")
    assert build(HTE_STORED_OUTPUTS="1") == ([], ["stored", "stored"])
    assert build() == (["a", "b"], ["first", "first"])
    write("a", title="Only the prose is new")
    write("b", ending="ly")
    assert build() == (["b"], ["first", "firstly"])
    (project / "hte/word.py").write_text("second")
    assert build() == (["a", "b"], ["second", "secondly"])
    assert build(HTE_STORED_OUTPUTS="1") == ([], ["stored", "stored"])

    (project / "requirements.txt").write_text("numpy==2\n")
    write("a", ending='" + undefined + "')
    for expected in (["a", "b"], ["a"]):  # A failure is not kept, and the other chapter's work is.
        executed, message = build()
        assert executed == expected and "a.ipynb failed" in message and "NameError" in message


@pytest.mark.slow
def test_a_chapter_may_save_a_figure_have_another_kernel_and_change_its_caption(project):
    for caption, to_run in (("First.", 1), ("First.", 0), ("Second.", 1)):
        metadata = {"mystnb": {"image": {"alt": caption}}}
        code = 'import matplotlib.pyplot as plt\nplt.plot([0, 1])\nplt.savefig("line.pdf")'
        write_notebook(
            project / "book/chapter.ipynb", [new_code_cell(code, metadata=metadata)], kernel="mine"
        )
        done = run(project, [*BUILD, "-W"], {})
        assert done.returncode == 0 and f"{to_run} of 1 chapters need" in done.stdout, done.stdout
        assert caption in (project / "_build/html/book/chapter.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("code", "error"),
    [("import os; os._exit(1)", "DeadKernel"), ("import time; time.sleep(60)", "CellTimeout")],
)
@pytest.mark.slow
def test_a_dead_kernel_or_a_timeout_names_its_cell(tmp_path, monkeypatch, code, error):
    monkeypatch.setattr("execution.CELL_TIMEOUT", 3)
    write_notebook(tmp_path / "a.ipynb", [new_code_cell("1"), new_code_cell(code)])
    [(_, message)] = execute_all([tmp_path / "a.ipynb"])
    assert message.startswith(f"a.ipynb failed in code cell 2, which begins {code!r}. {error}")


@pytest.mark.slow
def test_an_interrupted_build_does_not_wait_for_its_chapters(project):
    forever = 'import time\nopen("../started", "w")\ntime.sleep(3600)'
    write_notebook(project / "book/chapter.ipynb", [new_code_cell(forever)])
    restore = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
    build = subprocess.Popen([sys.executable, "-c", restore + BUILD[1], *BUILD[2:]], cwd=project)
    while not (project / "started").exists() and build.poll() is None:
        time.sleep(0.1)
    build.send_signal(signal.SIGINT)
    assert build.wait(timeout=120) != 0 and (project / "started").exists()


@pytest.mark.slow
def test_a_failed_chapter_test_says_which_cell_broke_first_and_what_it_checks(project):
    cells = [new_markdown_cell("## Sums"), new_code_cell("# One and one.\nassert 1 + 1 == 3")]
    write_notebook(project / "book/chapter.ipynb", [*cells, new_code_cell("assert False")])
    said = run(project, [*TEST, "-n", "2", "--dist", "loadscope", "--tb=no"], {}).stdout
    assert 'book/chapter.ipynb: code cell 1, under "Sums"' in said and "1 more broke" in said
    assert "# One and one.\n    assert 1 + 1 == 3" in said


@pytest.mark.parametrize(
    ("name", "matters"),
    [
        ("hte/word.py", True),
        ("hte/applied/new.py", True),
        ("requirements.txt", True),
        ("pyproject.toml", True),
        ("book/_ext/own_settings.py", True),
        ("book/my-data.csv", True),
        ("hte/__pycache__/word.pyc", False),
        ("book/notes.md", False),
        ("book/effects.png", False),
        ("book/another.ipynb", False),
        ("book/_static/who-gains.png", False),
    ],
)
def test_which_files_make_every_chapter_run_again(project, name, matters):
    before = surroundings(project)
    (project / name).parent.mkdir(parents=True, exist_ok=True)
    (project / name).write_text("changed")
    assert (surroundings(project) != before) == matters
