"""Execute notebooks in place, storing no timings, so that an unchanged chapter makes no diff.

A cell whose metadata names a ``readme_figure`` also has its picture saved in ``_static``.
"""

import sys
from base64 import b64decode
from pathlib import Path

import nbclient
import nbformat

for path in map(Path, sys.argv[1:]):
    print(path, flush=True)
    notebook = nbformat.read(path, as_version=4)
    nbclient.execute(notebook, cwd=str(path.parent), record_timing=False, coalesce_streams=True)
    nbformat.write(notebook, path)
    for cell in notebook.cells:
        if name := cell.metadata.get("readme_figure"):
            picture = b64decode(cell.outputs[0].data["image/png"])
            (path.parent / "_static" / name).write_bytes(picture)
