#!/usr/bin/env bash
# Run chapters' tests with the pinned numpy and scipy on another BLAS than their wheels' OpenBLAS.
# A cell that depends on rounding prints other numbers there. Usage: check_blas.sh BLAS NOTEBOOK...
set -euo pipefail
cd "$(dirname "$0")/.."
blas=$1
shift

conda=$(command -v micromamba || command -v conda || true)
if [ -z "$conda" ]; then
    echo "SKIPPED: the chapters were not tested on $blas. That needs micromamba or conda on PATH."
    exit 0
fi
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

pins=$(grep -E '^(numpy|scipy)==.*python_version <' requirements.txt | cut -d ';' -f 1)
"$conda" create --yes --quiet --prefix "$scratch/env" --override-channels --channel conda-forge \
    python=3.11 pip $pins "libblas=*=*$blas"
python=$scratch/env/bin/python
export PYTHONNOUSERSITE=1
"$python" -m pip install --quiet -r requirements.txt -e .
"$python" - <<'PYTHON'
import numpy, scipy.linalg, threadpoolctl

found = {pool["internal_api"] for pool in threadpoolctl.threadpool_info()}
print("numpy and scipy have loaded", sorted(found))
assert "openblas" not in found, "This is the BLAS that make test uses, so it would show nothing."
PYTHON
"$python" -m pytest -q -p no:cacheprovider -n auto --maxprocesses 4 --dist loadscope "$@"
