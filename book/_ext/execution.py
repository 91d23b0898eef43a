"""Fill Jupyter Book's cache before a build, running the chapters side by side.

The cache knows a chapter only by its code. So its folder is named by a hash of
everything else that the code can depend on. If the variable HTE_STORED_OUTPUTS
is set, nothing runs, and the pages show the outputs stored in the notebooks.

jupyter-cache has a parallel executor, which we do not use. It starts a kernel
for every core of the machine, runs whatever kernel a notebook names, and does
not say in which cell a kernel died.
"""

import gc
import hashlib
import os
import shutil
import sys
from collections.abc import Iterator, Sequence
from importlib.metadata import distributions
from multiprocessing.pool import ThreadPool
from pathlib import Path

import nbclient
import nbformat
from joblib import cpu_count
from jupyter_cache import get_cache
from jupyter_cache.base import CacheBundleIn, JupyterCacheAbstract
from nbformat import NotebookNode
from own_settings import GC_THRESHOLD, use_own_settings
from sphinx.application import Sphinx
from sphinx.config import Config
from sphinx.errors import ExtensionError

KERNELS = min(cpu_count(), 4)  # Each takes up to a gigabyte.
CELL_TIMEOUT = 600  # seconds
# The book's own sources, and the figures that a chapter may save.
NOT_DATA = {".bib", ".ipynb", ".md", ".pyc", ".jpg", ".pdf", ".png", ".svg"}


def read(path: Path) -> NotebookNode:
    """A chapter on the book's kernel, whatever kernel it was saved under."""
    notebook = nbformat.read(path, as_version=4)
    notebook.metadata.get("kernelspec", {})["name"] = "python3"
    return notebook


def execute(path: Path) -> tuple[Path, NotebookNode | str]:
    """The path, with its executed notebook or the reason that it failed."""
    print(f"running {path.name}\n", end="", flush=True)
    started: list[NotebookNode] = []
    try:
        return path, nbclient.execute(
            read(path),
            cwd=str(path.parent),
            timeout=CELL_TIMEOUT,
            record_timing=False,
            coalesce_streams=True,
            shutdown_kernel="immediate",  # It has nothing to save.
            on_cell_execute=lambda cell, **_: started.append(cell),
        )
    except Exception as error:  # A cell's own, a timeout, or a dead kernel.
        line = started[-1].source.partition("\n")[0] if started else ""
        return path, (
            f"{path.name} failed in code cell {len(started)}, which begins "
            f"{line!r}. {type(error).__name__}: {error}"
        )


def execute_all(
    paths: Sequence[Path],
) -> Iterator[tuple[Path, NotebookNode | str]]:
    """Execute the chapters, and give each result as soon as it is ready."""
    # These threads are daemons, so Ctrl-C does not wait for them.
    with ThreadPool(KERNELS) as pool:
        yield from pool.imap_unordered(execute, paths)


def surroundings(root: Path) -> str:
    """A hash of what any chapter can depend on, besides its own code.

    That is the package, the pins, what is really installed, and any data or
    module that is kept beside the chapters.
    """
    files = [root / "requirements.txt", root / "pyproject.toml"]
    for path in sorted([*root.glob("hte/**/*"), *root.glob("book/**/*")]):
        parts = path.relative_to(root).parts
        is_aside = any(part.startswith((".", "_static")) for part in parts)
        if not is_aside and path.suffix not in NOT_DATA:
            files.append(path)
    contents = [(path, path.read_bytes()) for path in files if path.is_file()]
    installed = {f"{each.name} {each.version}" for each in distributions()}
    everything = repr([sys.version, sorted(installed), contents])
    return hashlib.sha256(everything.encode()).hexdigest()[:16]


def choose_cache(app: Sphinx, config: Config) -> None:
    """Name the cache's folder, and delete those of other surroundings."""
    caches = Path(app.outdir).parent / ".jupyter_cache"
    current = caches / surroundings(Path(app.srcdir))
    for outdated in set(caches.glob("*/")) - {current}:
        shutil.rmtree(outdated)
    config.nb_execution_cache_path = str(current)


def is_cached(notebook: NotebookNode, cache: JupyterCacheAbstract) -> bool:
    """Whether the cache has these code cells, with today's captions and tags.

    The cache ignores a cell's metadata when it looks for a match, and then puts
    its own copy of them on the page.
    """
    try:
        _, cached = cache.merge_match_into_notebook(notebook)
    except KeyError:
        return False
    pairs = zip(notebook.cells, cached.cells, strict=True)
    return all(ours.metadata == theirs.metadata for ours, theirs in pairs)


def fill_cache(app: Sphinx, *_: object) -> None:
    cache = get_cache(app.config.nb_execution_cache_path)
    sources = [Path(app.env.doc2path(page)) for page in app.env.found_docs]
    chapters = sorted(path for path in sources if path.suffix == ".ipynb")
    to_run = [path for path in chapters if not is_cached(read(path), cache)]
    print(f"{len(to_run)} of {len(chapters)} chapters need to run.")

    failures = []
    for path, result in execute_all(to_run):
        if isinstance(result, str):
            failures.append(result)
        else:
            cache.cache_notebook_bundle(
                CacheBundleIn(result, str(path)),
                check_validity=False,
                overwrite=True,
            )
    if failures:
        raise ExtensionError("\n".join(failures))


def use_stored_outputs(app: Sphinx, config: Config) -> None:
    config.nb_execution_mode = "off"


def setup(app: Sphinx) -> dict[str, bool]:
    gc.set_threshold(GC_THRESHOLD)
    if os.environ.get("HTE_STORED_OUTPUTS"):
        app.connect("config-inited", use_stored_outputs)
    else:
        use_own_settings()
        app.connect("config-inited", choose_cache)
        app.connect("env-before-read-docs", fill_cache)
    return {"parallel_read_safe": True}
