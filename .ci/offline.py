"""Headless Chromium with no network, for checking the built pages and for printing them."""

import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import Browser, Page, Route, sync_playwright

FAULTS = (Path(__file__).parent / "faults.js").read_text(encoding="utf-8")


@contextmanager
def chromium() -> Iterator[Browser]:
    names = (os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
    if not (path := next(filter(None, map(shutil.which, names)), None)):
        sys.exit("Put Chromium or Chrome on PATH, or give its path in the variable CHROMIUM.")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


def load(page: Page, path: Path, phone: bool = False) -> list[str]:
    """Open a file, wait for its maths, and return its faults. Later ones join the same list."""
    found: list[str] = []

    def refuse(route: Route) -> None:
        found.append(f"uses the network: {route.request.url}")
        route.abort()

    page.route(lambda url: url.startswith("http"), refuse)
    page.on("requestfailed", lambda request: found.append(f"failed to load: {request.url}"))
    page.on("pageerror", lambda error: found.append(f"a script failed: {error.message}"))
    page.goto(path.as_uri(), timeout=300_000)
    page.evaluate(
        "async () => { await window.MathJax?.startup?.promise; await document.fonts.ready }"
    )
    found.extend(page.evaluate(FAULTS, phone))
    return found
