"""Join the built pages into one document, and print it to a PDF in Chromium."""

import io
import sys
from collections.abc import Iterable
from html import escape
from pathlib import Path
from urllib.parse import urlparse

import yaml
from bs4 import BeautifulSoup, Tag
from offline import chromium, load
from playwright.sync_api import Page
from pypdf import PdfReader, PdfWriter

ROOT = Path(__file__).resolve().parent.parent
LEFT_OUT = "Show the checks", "Show the imports", "Show the code for this"
NOTE = (
    "This is a printed copy of an executable book. Each slider is shown at one setting. The folded "
    "cells that only import libraries, draw a figure or check a result are left out. They are in "
    "the chapters' notebooks, where every number printed here can be computed again."
)
FOOTER = '<p class="pageNumber" style="width:100%; text-align:center; font:9px sans-serif"></p>'
TEXT_WIDTH = 642  # of the page that print.css sets, in pixels


def chapter(folder: Path, name: str, names: list[str]) -> Tag:
    """A page's article, unfolded, with ids and links that work among all the other pages."""
    page = BeautifulSoup((folder / f"{name}.html").read_text(encoding="utf-8"), "html.parser")
    (article,) = page.select("article.bd-article")
    for fold in article.select("details.hide"):
        (summary,) = fold.select("summary")
        if summary.text.strip().startswith(LEFT_OUT):
            fold.decompose()
        else:
            summary.decompose()
            fold.unwrap()
    for extra in article.select(".headerlink, [hidden], [style='display:none'], input"):
        extra.extract()
    for element in article.select("[id]"):
        element["id"] = f"{name}--{element['id']}"
    for link in article.select("a[href]"):
        url = urlparse(str(link["href"]))
        target = Path(url.path).stem or name
        if not url.scheme and target in names:
            link["href"] = f"#{target}--{url.fragment}" if url.fragment else f"#{target}"
        elif not url.scheme:
            link.unwrap()
    article.name, article.attrs = "div", {"id": name, "class": "chapter"}
    return article


def document(folder: Path) -> tuple[str, dict[str, str]]:
    """The whole book as HTML, and its chapters' titles by id."""
    config, toc = (
        yaml.safe_load((ROOT / name).read_text(encoding="utf-8"))
        for name in ("_config.yml", "_toc.yml")
    )
    parts = {"Welcome": [Path(toc["root"]).name]}
    parts |= {p["caption"]: [Path(c["file"]).name for c in p["chapters"]] for p in toc["parts"]}
    names = [name for part in parts.values() for name in part]
    chapters = {name: chapter(folder, name, names) for name in names}
    titles = {name: page.select("h1")[0].text for name, page in chapters.items()}
    contents = "".join(
        f"<p class='part'>{escape(caption)}</p>"
        + "".join(f"<a href='#{name}'>{escape(titles[name])}<span></span></a>" for name in part)
        for caption, part in parts.items()
    )
    model = BeautifulSoup((folder / "question.html").read_text(encoding="utf-8"), "html.parser")
    head = model.select(
        "link[rel=stylesheet], script[src*=mathjax], script:-soup-contains(MathJax)"
    )
    title, author = escape(config["title"]), escape(config["author"])
    return (
        f"<!DOCTYPE html><html lang='en' data-theme='light'><head><meta charset='utf-8'>"
        f"<title>{title}</title>{''.join(map(str, head))}"
        f"<style>{(ROOT / '.ci/print.css').read_text(encoding='utf-8')}</style></head>"
        "<body><div class='bd-content'><article class='bd-article'>"
        f"<div id='cover'><p>{title}</p><p>{author}, {config['copyright']}</p><p>{NOTE}</p></div>"
        f"<nav id='contents'><h1>Contents</h1>{contents}</nav>"
        f"{''.join(map(str, chapters.values()))}</article></div></body></html>"
    ), titles


def printed(page: Page) -> bytes:
    return page.pdf(
        prefer_css_page_size=True,
        print_background=True,
        display_header_footer=True,
        header_template="<p></p>",
        footer_template=FOOTER,
        tagged=True,
    )


def first_pages(pdf: bytes, names: Iterable[str]) -> list[int]:
    reader = PdfReader(io.BytesIO(pdf))
    places = reader.named_destinations
    return [1 + (reader.get_destination_page_number(places[f"/{name}"]) or 0) for name in names]


def main(site: Path) -> None:
    if not (site / "book/index.html").exists():
        sys.exit("Run `make book` first.")
    (html, titles), whole = document(site / "book"), site / "book/whole-book.html"
    with chromium() as browser:
        page = browser.new_page(viewport={"width": TEXT_WIDTH, "height": 900})
        page.emulate_media(media="print")
        try:
            whole.write_text(html, encoding="utf-8")
            faults = load(page, whole)
        finally:
            whole.unlink()
        if faults:
            sys.exit("\n".join(faults))
        numbers = first_pages(printed(page), titles)  # Only a first printing can tell.
        fill = "(spans, numbers) => spans.forEach((span, k) => span.textContent = numbers[k])"
        page.locator("#contents span").evaluate_all(fill, numbers)
        pdf = printed(page)
    if first_pages(pdf, titles) != numbers:
        sys.exit("Numbering the contents moved the chapters, so the numbers would be wrong.")
    book = PdfWriter(io.BytesIO(pdf), incremental=True)
    # Chromium can make bookmarks too, but each says its title twice.
    for title, number in zip(titles.values(), numbers, strict=True):
        book.add_outline_item(title=title, page_number=number - 1)
    book.write(site / "hte-book.pdf")
    offer = site / "book/running.html"  # Its link to the PDF is hidden until there is one.
    offer.write_bytes(offer.read_bytes().replace(b'hte-book.pdf" hidden', b'hte-book.pdf"'))
    print(f"{site / 'hte-book.pdf'} has {len(book.pages)} pages.")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
