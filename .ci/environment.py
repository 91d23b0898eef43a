"""Make sure that a virtual environment has the pins, and was made by the Python that runs this.

Usage: python .ci/environment.py FOLDER

The file FOLDER/.ready is written last. Its first line says which Python made the environment, and
where. Its second is a hash of the pins. An environment that lacks the file is half made.

The file FOLDER/.made-by-hte is written first. No folder that lacks it is ever emptied.
"""

import hashlib
import importlib.util
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
NO_VENV = (
    "This Python cannot make a virtual environment, so install its venv module (on Debian or "
    f"Ubuntu: sudo apt install python3.{sys.version_info.minor}-venv) and run make again."
)
INSTALL_FAILED = (
    "The install failed, and pip's message above says why. On Python 3.15 it needs a C++ compiler, "
    "and we have no pins for a later Python: for those, name another, as in make book "
    "PYTHON=python3.14"
)


def create(folder: Path) -> None:
    if not all(map(importlib.util.find_spec, ("venv", "ensurepip"))):
        sys.exit(NO_VENV)
    import venv

    mark = folder / ".made-by-hte"
    if mark.exists():
        shutil.rmtree(folder)
    elif any(folder.glob("*")):
        sys.exit(
            f"{folder} holds files that make cannot tell are its own, so it leaves them alone: "
            "delete the folder yourself, or name a new one, as in make book VENV=.venv-book"
        )
    print(f"Making {folder} with Python {sys.version.split()[0]}.", flush=True)
    folder.mkdir(parents=True, exist_ok=True)
    mark.touch()
    venv.create(folder, symlinks=True, with_pip=True)


def main(folder: Path) -> None:
    python, stamp = folder / "bin/python", folder / ".ready"
    maker = repr((sys.version, str(Path(sys.base_prefix).resolve()), str(ROOT), str(folder)))
    lists = [(ROOT / name).read_bytes() for name in ("requirements.txt", "pyproject.toml")]
    pins = hashlib.sha256(b"".join(lists)).hexdigest()

    is_whole = python.exists() and stamp.exists()
    found = stamp.read_text(encoding="utf-8").splitlines() if is_whole else []
    if found == [maker, pins]:
        return
    if found[:1] != [maker]:
        create(folder)
    stamp.unlink(missing_ok=True)
    install = ["-m", "pip", "install", "--no-deps", "-r", "requirements.txt", "-e", "."]
    if subprocess.run([python, *install], cwd=ROOT).returncode:
        sys.exit(INSTALL_FAILED)
    stamp.write_text(f"{maker}\n{pins}\n", encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
