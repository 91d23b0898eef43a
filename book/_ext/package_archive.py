"""Put the package beside the pages, for readers who have no clone."""

from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

from sphinx.application import Sphinx

CONTENTS = (
    "hte/**/*.py",
    "hte/py.typed",
    "pyproject.toml",
    "README.md",
    "CHANGELOG.md",
    "LICENSE",
    "CITATION.cff",
)


def write_archive(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        root = Path(app.srcdir)
        with ZipFile(
            Path(app.outdir) / "hte-book.zip", "w", ZIP_DEFLATED
        ) as archive:
            for path in sorted(
                path for pattern in CONTENTS for path in root.glob(pattern)
            ):
                archive.write(path, Path("hte-book") / path.relative_to(root))


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("build-finished", write_archive)
    return {"parallel_read_safe": True}
