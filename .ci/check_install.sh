#!/usr/bin/env bash
# Install the committed package from a wheel, then from a git URL, into an environment without
# the book's dependencies, and fit outside the checkout.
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
                 reference=scipy.stats.norm(-0.1, 0.4 ** 0.5), method="kernel", bound=25)
assert abs(result.ate - 0.88) < 0.15 and "ATE" in result.summary() and result.plot().lines
print(result)
PYTHON
    env/bin/pip uninstall --quiet --yes hte-book
done
