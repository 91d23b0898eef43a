"""How make sets up the virtual environment, in a copy of the project with a stand-in for pip."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
pytestmark = pytest.mark.skipif(not shutil.which("make"), reason="these are tests of the Makefile")

# `python -m pip` finds this module in the project's folder, ahead of the real one.
PIP = """
import pathlib, sys
print("installing")
sys.exit(pathlib.Path("broken").exists())
"""
# Each of these runs before anything else in a Python, and makes it look like a different one.
DISGUISES = {
    "old": "import sys; sys.version_info = (3, 9, 2)",
    "other": "import sys; sys.version = '3.99.0 ' + sys.version.partition(' ')[2]",
    "no-venv": "import sys; sys.modules['ensurepip'] = None",
}


@pytest.fixture
def project(tmp_path):
    for name in ("Makefile", "requirements.txt", "pyproject.toml"):
        shutil.copy(ROOT / name, tmp_path)
    shutil.copytree(ROOT / ".ci", tmp_path / ".ci")
    for name in ("book", "hte"):
        (tmp_path / name).mkdir()
    (tmp_path / "pip.py").write_text(PIP)
    for name, code in DISGUISES.items():
        (tmp_path / name).mkdir()
        (tmp_path / name / "sitecustomize.py").write_text(code)
        script = f'#!/bin/sh\nPYTHONPATH="{tmp_path / name}" exec "{sys.executable}" "$@"\n'
        (tmp_path / name / "python").write_text(script)
        (tmp_path / name / "python").chmod(0o755)
    return tmp_path


def make(project, python=sys.executable, **exported):
    """Whether make succeeded, and what it said."""
    outer = ("MAKE", "MFLAGS", "PYTHON", "VENV", "HTE_")  # The tests' own make sets these.
    environment = {name: value for name, value in os.environ.items() if not name.startswith(outer)}
    environment |= exported
    command = ["make", ".venv/.ready", *([f"PYTHON={python}"] if python else [])]
    done = subprocess.run(command, cwd=project, env=environment, capture_output=True, text=True)
    return done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize(
    ("python", "advice"),
    [
        ("old/python", "make book PYTHON="),
        ("no-such-python", "make book PYTHON="),
        ("no-venv/python", "apt install python3."),
    ],
)
def test_a_python_that_will_not_do_gets_one_sentence(project, python, advice):
    succeeded, said = make(project, python)
    (sentence,) = (line for line in said.splitlines() if not line.startswith("make: "))
    assert not succeeded and advice in sentence
    assert not (project / ".venv").exists()


@pytest.mark.parametrize("files", [["pyvenv.cfg", "work"], ["pyvenv.cfg", ".ready"], ["notes"]])
def test_a_folder_that_make_did_not_make_is_left_alone(project, files):
    (project / ".venv").mkdir()
    for name in files:
        (project / ".venv" / name).write_text("theirs")
    succeeded, said = make(project)
    assert not succeeded and "delete the folder yourself" in said
    assert {path.name: path.read_text() for path in project.glob(".venv/*")} == dict.fromkeys(
        files, "theirs"
    )


def test_an_exported_venv_is_ignored(project):
    _, said = make(project, "no-venv/python", VENV=str(project / "other"))
    assert "apt install" in said  # so make took .venv for its environment, and set out to make it


@pytest.mark.slow
def test_the_environment_is_rebuilt_only_if_it_is_half_made_or_from_another_python(project):
    leftover = project / ".venv/leftover"

    def outcome(*python):
        """Whether the pins were installed, and whether the folder was emptied first."""
        leftover.touch()
        succeeded, said = make(project, *python)
        assert succeeded, said
        return "installing" in said, not leftover.exists()

    (project / "broken").touch()
    succeeded, said = make(project)
    assert not succeeded and "The install failed" in said
    (project / "broken").unlink()
    assert outcome() == (True, True)
    assert outcome() == (False, False)

    (project / "requirements.txt").write_text("numpy==2\n")
    assert outcome() == (True, False)
    assert outcome("other/python") == (True, True)
    assert outcome(None) == (False, False)  # The Python that was named last is remembered.
    (project / ".venv/bin/python").unlink()
    assert outcome(None) == (True, True)
