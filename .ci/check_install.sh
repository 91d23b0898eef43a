#!/usr/bin/env bash
# Install the committed package from a wheel, then from a git URL, into an environment without
# the book's dependencies, and fit outside the checkout. Then do as a downloaded chapter says.
set -euo pipefail
python=$(cd "$(dirname "$1")" && pwd)/$(basename "$1")
checkout=$(git rev-parse --show-toplevel)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

git clone --quiet "$checkout" source
"$python" -m pip wheel --quiet --no-deps --wheel-dir wheels ./source
"$python" -m venv env
for source in wheels/*.whl "git+file://$scratch/source"; do
    env/bin/pip install --quiet -c source/requirements.txt "$source"
    env/bin/python - <<'PYTHON'
import importlib.util

import scipy.stats

import hte

assert "site-packages" in hte.__file__ and not importlib.util.find_spec("jupyter_book")
result = hte.fit(hte.PaperDesign().sample(), outcome="y", treatment="z", covariates=["x"],
                 reference=scipy.stats.norm(-0.1, 0.4 ** 0.5), bound=25)
assert abs(result.ate - 0.88) < 0.15 and "ATE" in result.summary() and result.plot().lines
print(result)
PYTHON
    env/bin/pip uninstall --quiet --yes hte-book
done

cp "$checkout"/_build/html/{hte-book.zip,_sources/book/*.ipynb} .
env/bin/pip install --quiet -c source/requirements.txt "./hte-book.zip[chapters]"
MPLBACKEND=Agg env/bin/python -W ignore - <<'PYTHON'
import json
from pathlib import Path


def code(path):
    cells = json.loads(Path(path).read_text(encoding="utf-8"))["cells"]
    return "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")


for chapter in Path().glob("*.ipynb"):
    for line in code(chapter).splitlines():
        if line.startswith(("import ", "from ")):
            exec(line, {})
exec(code("real-data.ipynb"), {})
print("Every downloaded chapter finds its imports, and real-data runs.")
PYTHON
