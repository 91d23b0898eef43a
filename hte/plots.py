"""Every drawing. Each takes plain values and Axes, or makes the Axes, and returns them."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from .arrays import Array

__all__ = ["use_style"]

# Okabe and Ito's colours, which stay distinct for colour-blind readers.
BLUE, RED, GREEN, PURPLE, ORANGE = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00"
GREY = "#777777"


def use_style() -> None:
    """Give later figures the book's look. Lines differ in dash as well as in colour."""
    style: dict[Any, Any] = {
        "figure.figsize": (6.4, 3.8),
        "figure.dpi": 110,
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
        "legend.frameon": False,
        "legend.fontsize": 10,
    }
    plt.rcParams.update(style)


def _literal(text: str) -> str:
    """A user's text, with no part of it read as mathematics."""
    return text.replace("$", r"\$")


def _axes(ax: Axes | None, xlabel: str, ylabel: str) -> Axes:
    ax = plt.subplots()[1] if ax is None else ax
    ax.set(xlabel=xlabel, ylabel=ylabel)
    return ax


def _curve_axes(ax: Axes | None, outcome: str) -> Axes:
    name = _literal(outcome)
    return _axes(ax, f"{name} if untreated, $y_0$", f"effect on {name}, HTE($y_0$)")


def fitted_curve(
    grid: Array,
    hte: Array,
    y0: Array,
    weights: Array,
    outcome: str,
    assumption: str,
    ax: Axes | None,
) -> Axes:
    ax = _curve_axes(ax, outcome)
    ax.plot(grid, hte, label=f"estimate under {_literal(assumption)}")
    bins = min(30, len(np.unique(y0)))
    mass, edges = np.histogram(y0, bins, range=(grid[0], grid[-1]), weights=weights)
    # Heights are shares of the Axes, so the histogram stays at the foot whatever is added.
    ax.fill_between(
        edges,
        0.16 * np.append(mass, 0) / mass.max(),
        step="post",
        color=GREY,
        alpha=0.3,
        linewidth=0,
        transform=ax.get_xaxis_transform(),
        label="distribution of $y_0$",
    )
    ax.update_datalim([(grid[0], hte.min() - 0.22 * np.ptp(hte))])
    ax.autoscale_view()
    ax.legend()
    return ax


def overlap(odds: Array, ax: Axes | None) -> Axes:
    ax = _axes(ax, "fitted probability of treatment", "share of the group")
    chance, bins = odds / (1 + odds), np.linspace(0, 1, 26).tolist()
    equal = np.full(len(odds), 1 / len(odds))
    ax.hist(chance, bins, weights=equal, color=BLUE, alpha=0.4, label="controls")
    ax.hist(
        chance,
        bins,
        weights=odds / odds.sum(),
        histtype="step",
        color=RED,
        linewidth=2,
        label="controls weighted as the treated",
    )
    ax.margins(y=0.25)
    ax.legend()
    return ax


def band(
    grid: Array,
    lower: Array,
    upper: Array,
    label: str,
    outcome: str,
    ax: Axes | None,
    inner: bool,
) -> Axes:
    """A shaded band. An ``inner`` one is darker, to be drawn over another."""
    ax = _curve_axes(ax, outcome)
    alpha = 0.35 if inner else 0.15
    ax.fill_between(grid, lower, upper, color=BLUE, alpha=alpha, linewidth=0, label=label)
    ax.legend()
    return ax


def bootstrap_bands(
    grid: Array,
    estimate: Array,
    uniform: Array,
    pointwise: Array,
    level: float,
    outcome: str,
    assumption: str,
    ax: Axes | None,
) -> Axes:
    """``uniform`` and ``pointwise`` each have two rows, the band's lower and upper edge."""
    for (lower, upper), kind in ((uniform, "uniform"), (pointwise, "pointwise")):
        ax = band(
            grid, lower, upper, f"{100 * level:g}% {kind} band", outcome, ax, kind != "uniform"
        )
    assert ax is not None
    label = f"estimate under {_literal(assumption)}"
    ax.plot(grid, estimate, color=BLUE, linestyle="-", label=label)
    ax.legend()
    return ax


def ate_by_slope(
    slopes: Array,
    ates: Array,
    ate_range: tuple[float, float],
    marks: dict[int, str],
    outcome: str,
    ax: Axes | None,
) -> Axes:
    """``marks`` labels two of the slopes, by position."""
    ax = _axes(ax, "assumed slope of $y_1$ on $y_0$ given $x$", f"ATE on {_literal(outcome)}")
    ax.axhspan(*ate_range, color=GREY, alpha=0.15, linewidth=0, label="range, any coupling")
    ax.plot(slopes, ates, color=BLUE, linestyle="-")
    for (k, label), colour, marker in zip(marks.items(), (RED, GREEN), "os", strict=True):
        ax.plot(slopes[k], ates[k], marker, color=colour, linestyle="", markersize=8, label=label)
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + 0.4 * (high - low))  # room for the legend, clear of the data
    ax.legend(loc="upper left")
    return ax


def curves_by_slope(
    grid: Array,
    curves: Array,
    allowed: NDArray[np.bool_],
    marks: dict[int, str],
    outcome: str,
    ax: Axes | None,
) -> Axes:
    """The span of the ``allowed`` rows of ``curves``, and the two rows that ``marks`` labels."""
    lower, upper = curves[allowed].min(axis=0), curves[allowed].max(axis=0)
    ax = band(grid, lower, upper, "slopes the data allow", outcome, ax, False)
    for (k, label), colour, dash in zip(marks.items(), (RED, GREEN), ("-.", ":"), strict=True):
        ax.plot(grid, curves[k], color=colour, linestyle=dash, label=label)
    ax.legend()
    return ax


def replication_panel(
    grid: Array, curves: Array, truth: Array, bound: float, ax: Axes | None
) -> Axes:
    ax = _axes(ax, "$y_0$", r"$E[y_1 \mid y_0]$")
    lower, upper = np.quantile(curves, [0.05, 0.95], axis=0)
    ax.fill_between(grid, lower, upper, color=BLUE, alpha=0.2, linewidth=0, label="90% band")
    ax.plot(grid, curves.mean(axis=0), color=BLUE, linestyle="-", label="mean")
    ax.plot(grid, truth, "k--", label="truth")
    ax.set_title(f"B = {bound:g}")
    ax.legend(loc="lower left")
    return ax
