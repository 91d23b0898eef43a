"""Resolve requirements.txt for each Python and platform that we name, without running any of them.

Every pin must have a wheel there, and must need nothing that is not pinned. The resolver is uv's.
pip can also choose wheels for another platform, but it reads markers such as `sys_platform ==
"win32"` for the machine that it runs on, so it would never notice what only Windows needs.
"""

import subprocess
import sys
from itertools import product
from pathlib import Path

PYTHONS = ("3.11.0", "3.12.0", "3.13.0", "3.14.0", "3.15.0")
PLATFORMS = (
    "x86_64-manylinux_2_28",
    "aarch64-manylinux_2_28",
    "x86_64-pc-windows-msvc",
    "x86_64-apple-darwin",
    "aarch64-apple-darwin",
)
# These lack wheels for Python 3.15, as CONTRIBUTING.md explains.
COMPILED = {"cvxpy", "qdldl"}
LEFT_OUT = {"osqp", "scs"}


def resolved(pins: Path, python: str, platform: str, *options: str) -> set[str]:
    """The lines name==version that would be installed. A ValueError holds uv's reason for none."""
    command = [sys.executable, "-m", "uv", "pip", "compile", str(pins), *options]
    command += ["--python", sys.executable, "--quiet", "--no-header", "--no-annotate"]
    command += ["--python-version", python, "--python-platform", platform, "--only-binary", ":all:"]
    if python == "3.15.0":
        command += [f"--no-binary={name}" for name in COMPILED | LEFT_OUT]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise ValueError(done.stderr)
    return set(done.stdout.split())


def fault(pins: Path, python: str, platform: str) -> str | None:
    try:
        pinned = resolved(pins, python, platform, "--no-deps")
        needed = resolved(pins, python, platform)
    except ValueError as error:
        return str(error)
    unpinned = {line.partition("==")[0] for line in needed - pinned}
    if python == "3.15.0":
        unpinned -= LEFT_OUT
    return f"these are needed, and not pinned: {sorted(unpinned)}" if unpinned else None


def main(pins: Path) -> None:
    report = [
        f"Python {python} on {platform}: {reason}"
        for python, platform in product(PYTHONS, PLATFORMS)
        if (reason := fault(pins, python, platform))
    ]
    if report:
        sys.exit("\n".join(report))
    print(f"The pins resolve for {len(PYTHONS)} Pythons on each of {len(PLATFORMS)} platforms.")


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "requirements.txt"))
