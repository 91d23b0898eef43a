#!/usr/bin/env bash
# Run the package's tests with every dependency at the floor that pyproject.toml declares.
set -euo pipefail
cd "$(dirname "$0")/.."
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

"$1" -m venv "$scratch/env"
"$1" - > "$scratch/floors.txt" <<'PYTHON'
import tomllib

with open("pyproject.toml", "rb") as file:
    print(*(d.replace(">=", "==") for d in tomllib.load(file)["project"]["dependencies"]), sep="\n")
PYTHON
grep -E '^(beautifulsoup4|dask|distributed|hypothesis|polars|pyarrow|pytest|pytest-xdist)==' requirements.txt >> "$scratch/floors.txt"
# The tests' oracles, at releases that accept those floors.
"$scratch/env/bin/pip" install --quiet -r "$scratch/floors.txt" linearmodels==6.1 statsmodels==0.14.4
"$scratch/env/bin/python" -m pytest -q --disable-warnings -p no:cacheprovider \
    -o addopts=--doctest-modules -n auto --maxprocesses 4 \
    --ignore tests/test_docs.py --ignore tests/test_build.py --ignore tests/test_environment.py \
    tests hte
