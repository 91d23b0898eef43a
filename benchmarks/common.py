"""What the studies share: a fit on a simulated design, the curve's error, and printing."""

import warnings
from pathlib import Path
from typing import Any

import nbformat
import numpy as np
import pandas as pd

import hte

Design = hte.PaperDesign | hte.ShadowDesign
RAW = hte.PaperDesign("raw")


def quietly() -> warnings.catch_warnings:
    """Hide the fits' warnings, which would repeat in every replication. Failures are counted."""
    return warnings.catch_warnings(action="ignore", category=hte.FitWarning)


def covariates(design: Design) -> list[str]:
    return design.covariates if isinstance(design, hte.ShadowDesign) else ["x"]


def fit(design: Design, frame: pd.DataFrame, **options: Any) -> hte.Result:
    """A fit with the true p(y0) as the reference: by the shadow if any, or else the norm bound."""
    options.setdefault("bound", "auto")
    if isinstance(design, hte.ShadowDesign):
        options["shadow"] = "w"
    return hte.fit(frame, "y", "z", covariates(design), reference=design.reference, **options)


def grid(design: Design) -> np.ndarray:
    """About the central 90% of p(y0)."""
    return np.linspace(*((-1.6, 1.6) if isinstance(design, hte.ShadowDesign) else (-1.1, 0.9)), 41)


def curve_rmse(design: Design, result: hte.Result) -> float:
    y0 = grid(design)
    return float(np.sqrt(np.mean((result.curve(y0) - design.curve(y0)) ** 2)))


def chapter_names(name: str, *starts: str) -> dict[str, Any]:
    """What a chapter defines in the cells that begin with one of these ``starts``."""
    names: dict[str, Any] = {}
    for cell in nbformat.read(Path(__file__).parent.parent / f"book/{name}.ipynb", 4).cells:
        if cell.source.startswith(starts):
            exec(cell.source, names)
    return names


def show(rows: list[dict[str, Any]]) -> None:
    """Print a Markdown table, as book/benchmarks.md holds them."""
    cells = [[f"{v:.3f}" if isinstance(v, float) else str(v) for v in r.values()] for r in rows]
    for line in [list(rows[0]), ["---"] * len(rows[0]), *cells]:
        print("|", " | ".join(line), "|")
    print(flush=True)
