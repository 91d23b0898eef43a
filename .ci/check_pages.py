"""Open every built page on a desktop and on a phone, in both themes, and use it as readers do."""

import re
import sys
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Literal
from urllib.parse import unquote, urljoin, urlparse

from offline import FAULTS, chromium, load
from playwright.sync_api import Browser, Locator, Page

WIDTHS = (1280, 390)
THEMES: tuple[Literal["light", "dark"], ...] = ("light", "dark")
SLIDERS = {"correlation", "monte-carlo", "twin-world"}  # the chapters that must have one
REDIRECT = re.compile(r'http-equiv="refresh" content="0; url=(.*?)"')
TARGET = re.compile(r'href="([^"#]*)#((?:equation|fig|term)-[^"]*)"')
MYST = r"\{[a-z:]+\}`[\w~]+|```\{\w+|\$\$ \([\w-]+\)"
FOLLOW = (Path(__file__).parent / "follow.js").read_text(encoding="utf-8")


@cache
def text(path: Path) -> str:
    return path.read_text(encoding="utf-8")


def is_broken(link: str) -> bool:
    url = urlparse(link)
    if url.scheme != "file":
        return False
    path = Path(unquote(url.path))
    anchor = unquote(url.fragment)
    return not path.exists() or bool(anchor and f'id="{anchor}"' not in text(path))


def slider_faults(page: Page, slider: Locator, phone: bool) -> Iterator[str]:
    control, picture = slider.locator("input"), slider.locator("img:visible")

    def view() -> tuple[bytes, str]:
        """What the reader sees. It is an error if more than one frame shows."""
        return picture.screenshot(), slider.inner_text()

    control.press("Home")
    first = view()
    control.press("ArrowRight")
    second = view()
    control.press("End")
    last = view()
    if any(len(set(parts)) < 3 for parts in zip(first, second, last, strict=True)):
        yield "a key moves the slider, but its picture or its words stay the same"
    (control.tap if phone else control.click)(position={"x": 3, "y": 20})
    if view()[1] != first[1]:
        yield "pressing the slider's left end does not show its first frame"
    page.emulate_media(media="print")
    if control.is_visible() or picture.count() != 1:
        yield "in print, the slider is not one still figure"
    page.emulate_media(media="screen")


def faults(browser: Browser, path: Path, width: int) -> Iterator[str]:
    phone = width < 600
    with browser.new_page(viewport={"width": width, "height": 900}, has_touch=phone) as page:
        while_open = load(page, path, phone)
        links = page.evaluate("[...document.links].filter(a => !a.hidden).map(a => a.href)")
        yield from (f"broken link: {link}" for link in set(links) if is_broken(link))
        sliders = page.locator(".hte-slider").all()
        if path.stem in SLIDERS and not sliders:
            yield "no slider"
        for theme in THEMES:
            page.emulate_media(color_scheme=theme)
            page.wait_for_selector(f"html[data-theme={theme}]")
            found = page.evaluate(FAULTS, phone) if theme == "dark" else []
            found += [fault for slider in sliders for fault in slider_faults(page, slider, phone)]
            yield from (f"{theme} theme: {fault}" for fault in found)
        yield from while_open


def hidden_targets(browser: Browser, path: Path, anchors: set[str]) -> Iterator[str]:
    """Follow a link to each of a page's ``anchors``, with its solutions folded, and look."""
    with browser.new_page(viewport={"width": 390, "height": 900}) as page:
        page.goto(path.as_uri())
        page.evaluate("async () => { await window.MathJax?.startup?.promise }")
        for anchor in sorted(anchors):
            if not page.evaluate(FOLLOW, anchor):
                yield f"{path.name}: a link to #{anchor} does not show it"


def linked_anchors(pages: list[Path]) -> dict[str, set[str]]:
    """The equations, figures and terms to which any page links, by the name of their page."""
    anchors = defaultdict(set)
    for page in pages:
        for name, anchor in TARGET.findall(text(page)):
            anchors[Path(name or page).name].add(unquote(anchor))
    return anchors


def broken_steps(browser: Browser, site: Path) -> Iterator[str]:
    """What fails when a reader on a phone searches, downloads, uses the contents, or prints."""
    with browser.new_page(viewport={"width": 390, "height": 900}, color_scheme="dark") as page:
        page.goto(f"{(site / 'search.html').as_uri()}?q=ATE")
        page.wait_for_selector("text=Search finished")
        found = " ".join(page.locator("ul.search a").evaluate_all("all => all.map(a => a.href)"))
        if "question.html" not in found or "notation.html#term-ATE" not in found:
            yield "a search for ATE misses the first chapter or the glossary"

        page.goto((site / "book/estimator.html").as_uri())
        page.click(".dropdown-download-buttons button")
        with page.expect_download() as download:
            page.click(".btn-download-source-button")
        copy = download.value.path().read_text(encoding="utf-8")
        if copy != text(site / "_sources/book/estimator.ipynb"):
            yield "the notebook button does not download the chapter"

        page.click(".secondary-toggle:visible")
        page.click("dialog[open] a:has-text('Summary')")
        if page.locator("dialog[open]").count():
            yield "the contents stay open over the section that was chosen"

        page.emulate_media(media="print")
        page.wait_for_selector("html[data-theme=light]")
    for path in site.glob("_sources/book/*.ipynb"):
        for left in re.findall(MYST, text(path)):
            yield f"the downloaded {path.name} has markup that only the book resolves: {left}"


def main(site: Path) -> None:
    if not (pages := sorted(site.glob("book/*.html"))):
        sys.exit("Run `make book` first.")
    moved = [page for page in pages if REDIRECT.search(text(page))]
    pages = [page for page in pages if page not in moved]
    pages += [site / "genindex.html", site / "search.html"]
    with chromium() as browser:
        report = [
            f"{page.name} at {width} px: {fault}"
            for page in pages
            for width in WIDTHS
            for fault in faults(browser, page, width)
        ]
        for name, anchors in linked_anchors(pages).items():
            report += hidden_targets(browser, site / "book" / name, anchors)
        report += broken_steps(browser, site)
    for page in moved:
        [target] = REDIRECT.findall(text(page))
        if is_broken(urljoin(page.as_uri(), target)):
            report.append(f"{page.name} redirects to {target}, which does not exist")
    if report:
        sys.exit("\n".join(report))
    print(f"{len(pages)} pages are sound at widths {WIDTHS}, in both themes, and the sliders move.")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
