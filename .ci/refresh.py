"""Execute notebooks in place, storing no timings, so that an unchanged chapter makes no diff."""

import sys
from pathlib import Path

import nbclient
import nbformat

for path in map(Path, sys.argv[1:]):
    print(path, flush=True)
    notebook = nbformat.read(path, as_version=4)
    nbclient.execute(notebook, cwd=str(path.parent), record_timing=False, coalesce_streams=True)
    nbformat.write(notebook, path)
