"""Run the chapters and the tests under the book's settings, not the reader's.

The build, ``conftest.py`` and ``.ci/refresh.py`` each call ``use_own_settings``
before they start a kernel or load matplotlib. It changes the environment of
their process, and no file of the reader's.
"""

import atexit
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

# Variables whose names start so can change what a cell prints or draws, or can
# turn its assertions off.
IGNORED = (
    "DASK_",
    "IPYTHON",
    "JOBLIB_MULTIPROCESSING",
    "JUPYTER",
    "MATPLOTLIB",
    "MPL",
    "PANDAS_",
    "PYTHONDEVMODE",
    "PYTHONIOENCODING",
    "PYTHONOPTIMIZE",
    "PYTHONSTARTUP",
    "PYTHONWARNINGS",
    "SKLEARN_",
    "TQDM_",
)
# Each of these would otherwise be a folder in the reader's home.
FOLDERS = (
    "MPLCONFIGDIR",
    "IPYTHONDIR",
    "JUPYTER_CONFIG_DIR",
    "JUPYTER_DATA_DIR",
    "JUPYTER_PATH",
    "DASK_CONFIG",
)
FIXED = {
    "COLUMNS": "80",
    "LINES": "24",
    "PYTHONUTF8": "1",
    # The work is many small products, which threads only slow down.
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    # The chapters run side by side, so n_jobs=-1 should start no more workers.
    "LOKY_MAX_CPU_COUNT": "1",
}
# Python looks for garbage after this many new objects. At its default, it looks
# hundreds of times while a chapter imports its libraries, and finds little.
GC_THRESHOLD = 100_000


def use_own_settings() -> None:
    folder = tempfile.mkdtemp(prefix="hte-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    for name in [name for name in os.environ if name.startswith(IGNORED)]:
        del os.environ[name]
    os.environ.update(FIXED | dict.fromkeys(FOLDERS, folder))

    # Jupyter looks for a kernel in JUPYTER_PATH first, and finds this Python.
    kernel = Path(folder, "kernels", "python3")
    kernel.mkdir(parents=True)
    command = [
        sys.executable,
        "-m",
        "ipykernel_launcher",
        "-f",
        "{connection_file}",
        # Else each kernel warns that its loopback connection is not encrypted.
        "--log-level=ERROR",
        f"--IPKernelApp.exec_lines=import gc; gc.set_threshold({GC_THRESHOLD})",
    ]
    spec = {"argv": command, "display_name": "Python 3", "language": "python"}
    (kernel / "kernel.json").write_text(json.dumps(spec), encoding="utf-8")

    # If listing the fonts is slow, matplotlib says so: not in a cell, then.
    subprocess.run(
        [sys.executable, "-c", "import matplotlib.font_manager"], check=True
    )
