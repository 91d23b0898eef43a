"""Spoil the book's formulas one at a time, in a copy, and see whether the chapters notice.

Run it with `make spoil`, with `make spoil CHAPTERS="kernel curve"`, or for the book's first part
with `make spoil CHAPTERS=paper`. A formula counts as caught only if an assertion in its chapter
fails under nbval. A changed printout is not enough, because `make refresh` would store it, and
neither is a crash.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from xml.etree import ElementTree

import yaml

from .spoilers import SPOILERS

ROOT = Path(__file__).parent.parent


def failed_cells(chapter, spoiler=None):
    """How many cells of the chapter fail under nbval, and how many of those by an assertion."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder)
        shutil.copytree(ROOT / "hte", copy / "hte", ignore=shutil.ignore_patterns("__pycache__"))
        for name in (f"book/{chapter}.ipynb", "book/_ext/own_settings.py", "conftest.py"):
            shutil.copy(ROOT / name, copy)
        if spoiler:
            path = copy / "hte" / spoiler.module
            path.write_text(spoiler.apply(path.read_text(encoding="utf-8")), encoding="utf-8")
        options = ["--nbval", "--nbval-current-env", "--junitxml=report.xml", f"{chapter}.ipynb"]
        run = subprocess.run(
            [sys.executable, "-m", "pytest", *options],
            cwd=copy,
            env={**os.environ, "PYTHONPATH": folder},
            capture_output=True,
            text=True,
        )
        if run.returncode not in (0, 1):
            sys.exit(f"pytest could not run {chapter}:\n{run.stdout}{run.stderr}")
        failures = [cell.text for cell in ElementTree.parse(copy / "report.xml").iter("failure")]
    return len(failures), sum("AssertionError" in text for text in failures)


def main(asked):
    known = sorted({spoiler.chapter for spoiler in SPOILERS})
    if asked == ["paper"]:
        first_part = yaml.safe_load((ROOT / "_toc.yml").read_text(encoding="utf-8"))["parts"][0]
        asked = [name for name in known if {"file": f"book/{name}"} in first_part["chapters"]]
    if unknown := sorted(set(asked) - set(known)):
        sys.exit(f"No formula belongs to {unknown}. Choose from {known}.")
    chapters = asked or known
    chosen = [spoiler for spoiler in SPOILERS if spoiler.chapter in chapters]
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
        unspoiled = zip(chapters, pool.map(failed_cells, chapters), strict=True)
        if broken := [chapter for chapter, (red, _) in unspoiled if red]:
            sys.exit(f"{broken} fail before anything is spoiled. Get `make test` to pass first.")
        caught = 0
        outcomes = pool.map(lambda spoiler: failed_cells(spoiler.chapter, spoiler), chosen)
        for spoiler, (red, asserted) in zip(chosen, outcomes, strict=True):
            caught += asserted > 0
            print(
                f"{'caught' if asserted else 'MISSED'}  {spoiler.chapter:15}  {red:2} red cells, "
                f"{asserted} by assertion  {spoiler.formula}",
                flush=True,
            )
    print(f"{caught} of {len(chosen)} spoiled formulas were caught.")
    sys.exit(caught < len(chosen))


if __name__ == "__main__":
    main(sys.argv[1:])
