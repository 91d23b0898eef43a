"""Open every built page in headless Chromium, with no network, at desktop and phone width."""

import os
import shutil
import sys
from functools import cache
from pathlib import Path
from urllib.parse import unquote, urlparse

from playwright.sync_api import Browser, Route, sync_playwright

WIDTHS = (1280, 390)
FAULTS = """() => {
    const all = selector => [...document.querySelectorAll(selector)];
    const style = element => getComputedStyle(element);
    const start = element => element.textContent.trim().slice(0, 70);
    all("details").forEach(element => element.open = true);
    all(".toggle-hidden").forEach(element => element.classList.remove("toggle-hidden"));
    const article = document.querySelector("article") || document.querySelector("main");
    const prose = article.cloneNode(true);
    prose.querySelectorAll("pre, code, script, style, mjx-container").forEach(e => e.remove());
    const edge = article.getBoundingClientRect().right + 1;
    const scrolls = element => element !== article &&
        (/auto|scroll/.test(style(element).overflowX) || scrolls(element.parentElement));
    const lastHeading = cell => cell.closest("table").tHead.rows[0].lastElementChild;
    return [
        ...all("article :is(td, th):not(.genindextable td)")
            .filter(e => parseFloat(style(e).paddingLeft) + parseFloat(style(e).paddingRight) < 10)
            .slice(0, 1).map(e => "cramped table: " + start(e.parentNode)),
        ...all("table.dataframe td")
            .filter(e => style(e).textAlign !== style(lastHeading(e)).textAlign)
            .slice(0, 1).map(e => "values not under their headings: " + start(e.parentNode)),
        ...all(".math").filter(e => !e.querySelector("mjx-container"))
            .map(e => "unrendered maths: " + start(e)),
        ...all("mjx-merror, mjx-mtext[style*='red']").map(e => "bad maths: " + start(e.parentNode)),
        ...(prose.textContent.match(/.{0,30}(\\$\\$|\\\\[a-zA-Z]{2,}|\\$[a-z]_).{0,30}/g) || [])
            .map(text => "raw maths: " + text),
        ...(article.textContent.includes("???") ? ["unresolved reference (???)"] : []),
        ...all("img").filter(e => !e.naturalWidth).map(e => "broken image: " + e.src),
        ...all("article img").filter(e => !e.alt || e.alt.endsWith(".png"))
            .map(e => "no alt text: " + e.src),
        ...all("article table, article mjx-math")
            .filter(e => e.getBoundingClientRect().right > edge)
            .filter(e => !scrolls(e) || (e.tagName !== "TABLE" && innerWidth > 1000))
            .map(e => "overflows: " + start(e.parentNode)),
        ...all("article div.math mjx-container")
            .filter(e => innerWidth > 1000 && e.scrollWidth > e.clientWidth + 2)
            .map(e => "cut off on a desktop: " + start(e)),
        ...(document.documentElement.scrollWidth > innerWidth ? ["the page scrolls sideways"] : []),
    ];
}"""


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


def faults(browser: Browser, path: Path, width: int) -> list[str]:
    found: list[str] = []

    def refuse(route: Route) -> None:
        found.append(f"uses the network: {route.request.url}")
        route.abort()

    page = browser.new_page(viewport={"width": width, "height": 900})
    page.route(lambda url: url.startswith("http"), refuse)
    page.on("requestfailed", lambda request: found.append(f"failed to load: {request.url}"))
    page.goto(path.as_uri())
    page.evaluate("async () => { await window.MathJax?.startup?.promise; }")
    found += page.evaluate(FAULTS)
    links = page.evaluate("[...document.querySelectorAll('a[href]')].map(a => a.href)")
    page.close()
    return found + [f"broken link: {link}" for link in set(links) if is_broken(link)]


def main(site: Path) -> None:
    names = (os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
    chromium = next(filter(None, map(shutil.which, names)), None)
    pages = sorted(site.resolve().glob("book/*.html"))
    if not chromium or not pages:
        sys.exit("Run `make book` first, and put Chromium on PATH or name it in CHROMIUM.")
    pages += [site.resolve() / name for name in ("genindex.html", "search.html")]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        report = [
            f"{page.name} at {width} px: {fault}"
            for page in pages
            for width in WIDTHS
            for fault in faults(browser, page, width)
        ]
    if report:
        sys.exit("\n".join(report))
    print(f"{len(pages)} pages are sound at widths {WIDTHS}.")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
