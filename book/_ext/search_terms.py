"""Let a search find "ATE".

The search box shortens "ATE" to its stem, "at", and Sphinx leaves that word out
of its index as too common. So we file the pages that have "ATE" under it.
"""

import json
from pathlib import Path

from sphinx.application import Sphinx

START, END = "Search.setIndex(", ")"


def index_ate(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        path = Path(app.outdir) / "searchindex.js"
        text = path.read_text(encoding="utf-8")
        index = json.loads(text.removeprefix(START).removesuffix(END))
        for table in (index["terms"], index["titleterms"]):
            table["at"] = table.get("ATE", [])
        path.write_text(START + json.dumps(index) + END, encoding="utf-8")


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("build-finished", index_ate)
    return {"parallel_read_safe": True}
