"""The look of the book's figures, the axes and bands of a curve, and the paper's Figure 3."""

from dataclasses import dataclass
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator

from .arrays import Array

__all__ = ["use_style"]

# Okabe and Ito's colours, which stay distinct for colour-blind readers.
BLUE, RED, GREEN, PURPLE, ORANGE = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00"
GREY = "#777777"


def use_style() -> None:
    """Give later figures the book's look. Lines differ in dash as well as in colour.

    Figures are narrow beside their text, which stays legible when they shrink to fit a phone.
    """
    style: dict[Any, Any] = {
        "figure.figsize": (5.6, 3.7),
        "figure.dpi": 150,
        "figure.facecolor": "white",
        "figure.constrained_layout.use": True,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.titlesize": 11,
        "axes.prop_cycle": plt.cycler(
            color=[BLUE, RED, GREEN, PURPLE, ORANGE],
            linestyle=["-", "-.", ":", (0, (5, 1)), (0, (3, 1, 1, 1, 1, 1))],
        ),
        "font.size": 11,
        "lines.linewidth": 2,
        "legend.edgecolor": "none",
        "legend.columnspacing": 1.2,
        "legend.handlelength": 1.7,
        "legend.handletextpad": 0.5,
    }
    plt.rcParams.update(style)


def labelled_axes(ax: Axes | None, xlabel: str, ylabel: str, taller: float = 1) -> Axes:
    if ax is None:
        width, height = plt.rcParams["figure.figsize"]
        ax = plt.subplots(figsize=(width, taller * height), layout="constrained")[1]
    ax.set(xlabel=xlabel, ylabel=ylabel)
    return ax


def literal(text: str) -> str:
    """A user's text with dollar signs escaped, so that matplotlib does not read it as maths."""
    return text.replace("$", r"\$")


def effect_axes(ax: Axes | None, xlabel: str, ylabel: str) -> Axes:
    """Labelled Axes with a line at zero, drawn as a grid line so ``ax.lines`` holds only data."""
    ax = labelled_axes(ax, xlabel, ylabel)
    ax.update_datalim([(0, 0)], updatex=False)
    ax.yaxis.remove_overlapping_locs = False
    ax.yaxis.set_minor_locator(FixedLocator([0]))
    ax.yaxis.grid(True, which="minor", color="k", linewidth=0.8, linestyle="-")
    return ax


@dataclass(frozen=True, eq=False)
class Along:
    """The values of y0 on a plot's horizontal axis. If ``discrete``, y0 takes no other values."""

    grid: Array
    outcome: str
    discrete: bool

    def axes(self, ax: Axes | None) -> Axes:
        name = literal(self.outcome)
        ax = effect_axes(ax, f"{name} if untreated, $y_0$", f"effect on {name}, HTE($y_0$)")
        if self.discrete:
            ax.set_xticks(self.grid[:: 1 + len(self.grid) // 13])
            ax.margins(x=0.5 / len(self.grid))
        return ax

    def draw(self, ax: Axes, values: Array, marker: str = "o", **style: Any) -> None:
        """Draw ``values`` against the grid: as a line or, if y0 is discrete, as markers."""
        dots: dict[str, Any] = {"linestyle": "", "marker": marker} if self.discrete else {}
        ax.plot(self.grid, values, **{**style, **dots})


def band(
    along: Along,
    lower: Array,
    upper: Array,
    label: str,
    ax: Axes | None,
    inner: bool,
) -> Axes:
    """Shade a band. An ``inner`` band is darker, so that it shows when drawn over a wider one."""
    ax = along.axes(ax)
    style: dict[str, Any] = {"color": BLUE, "alpha": 0.35 if inner else 0.15, "label": label}
    if along.discrete:
        ax.vlines(along.grid, lower, upper, linewidth=10, **style)
    else:
        ax.fill_between(along.grid, lower, upper, linewidth=0, **style)
    ax.legend()
    return ax


def replication_panel(
    grid: Array, curves: Array, truth: Array, bound: float, ax: Axes | None
) -> Axes:
    ax = labelled_axes(ax, "$y_0$", r"$E[y_1 \mid y_0]$")
    lower, upper = np.quantile(curves, [0.05, 0.95], axis=0)
    ax.fill_between(grid, lower, upper, color=BLUE, alpha=0.2, linewidth=0, label="90% band")
    ax.plot(grid, curves.mean(axis=0), color=BLUE, linestyle="-", label="mean")
    ax.plot(grid, truth, "k--", label="truth")
    # The legend stands between the title and the axes, where no world's curve can run into it.
    ax.set_title(f"B = {bound:g}", pad=26)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), borderaxespad=0, ncols=3)
    return ax
