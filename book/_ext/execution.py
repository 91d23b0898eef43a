"""Execute the chapters side by side, and give Sphinx their fresh outputs.

Each chapter's outputs are kept in ``_build/outputs``, in a file that is named
by a hash of the chapter's code and of everything else that the code can depend
on. A later build executes a chapter only if that file is missing. If the
variable HTE_STORED_OUTPUTS is set, nothing is executed, and the pages show the
outputs that are stored in the notebooks.
"""

import gc
import hashlib
import json
import os
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import distributions
from pathlib import Path

import nbclient
import nbformat
from nbclient.exceptions import CellExecutionError
from nbformat import NotebookNode
from own_settings import GC_THRESHOLD, use_own_settings
from sphinx.application import Sphinx
from sphinx.errors import ExtensionError

MAX_KERNELS = 4  # Each takes up to a gigabyte.
CELL_TIMEOUT = 600  # seconds
NEVER_READ_BY_CODE = {".bib", ".css", ".ipynb", ".md", ".pyc"}


def execute_all(
    paths: Sequence[Path],
) -> Iterator[tuple[Path, NotebookNode | CellExecutionError]]:
    """Each path in turn, with its executed notebook or its cell's error."""

    def execute(path: Path) -> NotebookNode | CellExecutionError:
        place = f"{paths.index(path) + 1} of {len(paths)}"
        print(f"running {path.name} ({place})\n", end="", flush=True)
        try:
            return nbclient.execute(
                nbformat.read(path, as_version=4),
                cwd=str(path.parent),
                timeout=CELL_TIMEOUT,
                record_timing=False,
                coalesce_streams=True,
                shutdown_kernel="immediate",  # It has nothing to save.
            )
        except CellExecutionError as error:
            return error

    with ThreadPoolExecutor(min(os.cpu_count() or 1, MAX_KERNELS)) as pool:
        yield from zip(paths, pool.map(execute, paths), strict=True)


def digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()


def surroundings(root: Path) -> str:
    """A hash of what any chapter can depend on, besides its own code.

    That is the package, the pins, what is really installed, and any data or
    module that is kept beside the chapters.
    """
    files = [root / "requirements.txt", root / "pyproject.toml"]
    for path in sorted([*root.glob("hte/**/*"), *root.glob("book/**/*")]):
        parts = path.relative_to(root).parts
        is_aside = any(part.startswith((".", "_static")) for part in parts)
        if not is_aside and path.suffix not in NEVER_READ_BY_CODE:
            files.append(path)
    contents = [(path, path.read_bytes()) for path in files if path.is_file()]
    installed = {f"{each.name} {each.version}" for each in distributions()}
    return digest([sys.version, sorted(installed), contents])


def code_cells(notebook: NotebookNode) -> list[NotebookNode]:
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


class Outputs:
    """The outputs of each chapter's code cells, kept from build to build."""

    def __init__(self, app: Sphinx) -> None:
        self.root = Path(app.srcdir)
        self.folder = Path(app.outdir).parent / "outputs"
        self.surroundings = surroundings(self.root)

    def file(self, notebook: NotebookNode) -> Path:
        """Tags count as code, since one can skip a cell or allow its error."""
        code = [
            (cell.source, cell.metadata.get("tags"))
            for cell in code_cells(notebook)
        ]
        return self.folder / f"{digest([self.surroundings, code])}.json"

    def update(self, app: Sphinx, *_: object) -> None:
        """Execute each chapter whose outputs have not been kept."""
        sources = [Path(app.env.doc2path(page)) for page in app.env.found_docs]
        files = {
            path: self.file(nbformat.read(path, as_version=4))
            for path in sorted(sources)
            if path.suffix == ".ipynb"
        }
        for outdated in set(self.folder.glob("*")) - set(files.values()):
            outdated.unlink()
        to_run = [path for path, file in files.items() if not file.exists()]
        print(f"{len(to_run)} of {len(files)} chapters need to run.")

        failures = []
        for path, result in execute_all(to_run):
            if isinstance(result, CellExecutionError):
                failures.append(f"{path.name} failed. {result}")
            else:
                self.store(result)
        if failures:
            raise ExtensionError("\n".join(failures))

    def store(self, notebook: NotebookNode) -> None:
        if surroundings(self.root) != self.surroundings:
            raise ExtensionError(
                "The package or the pins changed while the chapters ran. "
                "Build again."
            )
        outputs = [cell.outputs for cell in code_cells(notebook)]
        self.folder.mkdir(parents=True, exist_ok=True)
        # An interrupted build must not leave half a file under the real name.
        draft = self.folder / "draft"
        draft.write_text(json.dumps(outputs), encoding="utf-8")
        draft.replace(self.file(notebook))

    def insert(self, app: Sphinx, page: str, source: list[str]) -> None:
        """Put the fresh outputs in place of the notebook's stored ones."""
        if Path(app.env.doc2path(page)).suffix != ".ipynb":
            return
        notebook = nbformat.reads(source[0], as_version=4)
        fresh = json.loads(self.file(notebook).read_text(encoding="utf-8"))
        for cell, outputs in zip(code_cells(notebook), fresh, strict=True):
            cell.outputs = outputs
        source[0] = json.dumps(notebook)


def every_page(app: Sphinx, *_: object) -> set[str]:
    """Sphinx would skip a page whose outputs changed, if its file did not."""
    return app.env.found_docs


def setup(app: Sphinx) -> dict[str, bool]:
    gc.set_threshold(GC_THRESHOLD)
    app.connect("env-get-outdated", every_page)
    if not os.environ.get("HTE_STORED_OUTPUTS"):
        use_own_settings()
        outputs = Outputs(app)
        app.connect("env-before-read-docs", outputs.update)
        app.connect("source-read", outputs.insert)
    return {"parallel_read_safe": True}
