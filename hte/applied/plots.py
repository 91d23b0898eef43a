"""The plots of results.

Each plotting function takes plain values and matplotlib Axes, draws on the Axes, and returns them.
If the Axes are None, the function makes new ones.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator
from matplotlib.transforms import ScaledTranslation

from hte.arrays import Array, Mask
from hte.errors import InputError
from hte.plots import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, labelled_axes

__all__: list[str] = []

Sample = tuple[str, Array, Array]  # a name, some values and their weights


def _literal(text: str) -> str:
    """A user's text with dollar signs escaped, so that matplotlib does not read it as maths."""
    return text.replace("$", r"\$")


def _effect_axes(ax: Axes | None, xlabel: str, ylabel: str) -> Axes:
    """Labelled Axes with a line at zero, drawn as a grid line so ``ax.lines`` holds only data."""
    ax = labelled_axes(ax, xlabel, ylabel)
    ax.update_datalim([(0, 0)], updatex=False)
    ax.yaxis.remove_overlapping_locs = False
    ax.yaxis.set_minor_locator(FixedLocator([0]))
    ax.yaxis.grid(True, which="minor", color="k", linewidth=0.8, linestyle="-")
    return ax


def _legend_below(ax: Axes, columns: int) -> None:
    """Put the legend below the x-axis label, for a plot that has no empty corner."""
    labels = ax.xaxis.get_tightbbox()
    inches = 0 if labels is None else (labels.y0 - ax.bbox.y0) / ax.figure.dpi
    under = ax.transAxes + ScaledTranslation(0, inches, ax.figure.dpi_scale_trans)
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), bbox_transform=under, ncols=columns)


@dataclass(frozen=True, eq=False)
class Along:
    """The values of y0 on a plot's horizontal axis. If ``discrete``, y0 takes no other values."""

    grid: Array
    outcome: str
    discrete: bool

    def axes(self, ax: Axes | None) -> Axes:
        name = _literal(self.outcome)
        ax = _effect_axes(ax, f"{name} if untreated, $y_0$", f"effect on {name}, HTE($y_0$)")
        if self.discrete:
            ax.set_xticks(self.grid[:: 1 + len(self.grid) // 13])
            ax.margins(x=0.5 / len(self.grid))
        return ax

    def draw(self, ax: Axes, values: Array, marker: str = "o", **style: Any) -> None:
        """Draw ``values`` against the grid: as a line or, if y0 is discrete, as markers."""
        dots: dict[str, Any] = {"linestyle": "", "marker": marker} if self.discrete else {}
        ax.plot(self.grid, values, **{**style, **dots})


def fitted_curve(
    along: Along,
    hte: Array,
    y0: Array,
    weights: Array,
    assumption: str,
    ax: Axes | None,
) -> Axes:
    ax, grid = along.axes(ax), along.grid
    along.draw(ax, hte, label=f"estimate under {_literal(assumption)}")
    if along.discrete:  # a narrow bin at each value, with empty ones between
        edges = np.add.outer(grid, np.diff(grid).min() * np.array([-0.1, 0.1])).ravel()
    else:
        edges = np.linspace(grid[0], grid[-1], 31)
    mass = np.histogram(y0, edges, weights=weights)[0]
    # The heights are fractions of the Axes' height, so the histogram stays at the bottom of the
    # plot even if later drawing changes the y limits.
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
    shown = np.append(hte, 0)
    ax.update_datalim([(grid[0], shown.min() - 0.22 * np.ptp(shown))])
    ax.autoscale_view()
    ax.legend()
    return ax


def add_equivalent_curves(along: Along, curves: Iterable[Array], ax: Axes) -> Axes:
    """Add curves that fit as well as the one already drawn, and a title that says so."""
    for k, curve in enumerate(curves):
        label = None if k else "curves that fit equally well"
        along.draw(ax, curve, "_", color=GREY, linestyle="-", linewidth=1.2, label=label, zorder=1)
    ax.set_title(
        "Very different curves fit equally well.\nTo learn who gains most, use hte.who_gains."
    )
    ax.legend()
    return ax


def group_effects(
    labels: list[str],
    ends: Array,
    effects: dict[str, Array],
    outcome: str,
    title: str,
    ax: Axes | None,
) -> Axes:
    """Plot the bounds on each group's mean effect, their interval, and the given ``effects``.

    ``ends`` has a column for each group. Its four rows are the lower bound, the upper bound, and
    the lower and upper ends of the confidence interval for the bounds.
    """
    name, places, (low, high, lower, upper) = _literal(outcome), np.arange(len(labels)), ends
    ax = labelled_axes(ax, f"{name} if untreated, $y_0$", f"mean effect on {name}", taller=1.3)
    ax.use_sticky_edges = False
    ax.bar(places, high - low, 0.6, low, color="0.88", edgecolor="0.6", label="bounds")
    whiskers = [np.maximum(low - lower, 0), np.maximum(upper - low, 0)]
    ax.errorbar(
        places,
        low,
        whiskers,
        fmt="none",
        ecolor=GREY,
        elinewidth=1,
        capsize=4,
        label="95% interval",
    )
    styles = cycle(zip((RED, ORANGE, GREEN, BLUE, PURPLE), "v^sDo", strict=True))
    offsets = np.linspace(-0.3, 0.3, len(effects) + 2)[1:-1]
    for (label, values), (colour, marker), shift in zip(
        effects.items(), styles, offsets, strict=False
    ):
        ax.plot(
            places + shift,
            values,
            marker=marker,
            color=colour,
            linestyle="-",
            linewidth=1,
            label=label,
        )
    ax.axhline(0, color="k", linewidth=0.8, linestyle="-", zorder=1)
    crowded = len(labels) > 5
    ax.set_xticks(
        places,
        [s if crowded else s.replace(" to ", "\nto ") for s in labels],
        rotation=90 * crowded,
    )
    ax.set_title(title if len(title) < 56 else title.replace(", ", ",\n", 1))
    _legend_below(ax, 3 if max(map(len, effects), default=0) < 16 else 2)
    return ax


def predicted_beside_actual(
    predicted: Array,
    rank_invariant: Array,
    bounds: Array,
    monotone: Array,
    outcome: str,
    axes: Sequence[Axes] | None,
) -> tuple[Axes, Axes]:
    """Plot the effects by group of predicted y0 (left) and by group of actual y0 (right).

    Each array has a column for each group. ``predicted`` and ``rank_invariant`` have three rows:
    the estimate, and the lower and upper ends of its interval. ``bounds`` and ``monotone`` have two
    rows: the lower bound and the upper bound.
    """
    if axes is None:
        width, height = plt.rcParams["figure.figsize"]
        axes = plt.subplots(1, 2, figsize=(width, 1.15 * height), layout="constrained")[1]
    if np.shape(np.array(axes, dtype=object)) != (2,):
        raise InputError(
            "axes must be a pair of Axes, as from plt.subplots(1, 2). Or leave it out."
        )
    left, right = axes
    if not left.get_shared_y_axes().joined(left, right):
        right.sharey(left)
    right.tick_params(labelleft=False)
    left.use_sticky_edges = right.use_sticky_edges = False
    for (low, high), shade, label in ((bounds, "0.9", "bounds"), (monotone, "0.72", "monotone")):
        right.bar(range(len(low)), high - low, 0.6, low, color=shade, label=label)
    panels = (
        (left, predicted, "predicted", BLUE, "o", "no coupling needed"),
        (right, rank_invariant, "actual", RED, "D", "rank invariance"),
    )
    for ax, (estimate, lower, upper), kind, colour, marker, label in panels:
        places = np.arange(len(estimate))
        reach = [estimate - lower, upper - estimate]
        ax.errorbar(places, estimate, reach, fmt=marker, color=colour, ms=4, capsize=4, label=label)
        ax.axhline(0, color="k", linewidth=0.8, linestyle="-", zorder=1)
        ax.set(xlabel=f"group of {kind} $y_0$", xlim=(-0.6, len(places) - 0.4))
        ax.set_xticks(places[[0, -1]], ["lowest", "highest"])
        _legend_below(ax, 1)
    left.set(ylabel=f"mean effect on {_literal(outcome)}")
    left.autoscale(axis="y")
    return left, right


def probabilities(
    outlined: Sample, filled: Sample, xlabel: str, ylabel: str, ax: Axes | None
) -> Axes:
    """Two weighted histograms from 0 to 1."""
    ax = labelled_axes(ax, xlabel, ylabel)
    bins = np.linspace(0, 1, 26).tolist()
    styles: list[dict[str, Any]] = [
        {"histtype": "step", "color": RED, "linewidth": 2},
        {"color": BLUE, "alpha": 0.4},
    ]
    for (name, values, weights), style in zip((outlined, filled), styles, strict=True):
        ax.hist(values.round(9), bins, weights=weights / weights.sum(), label=name, **style)
    ax.margins(y=0.25)
    ax.legend()
    return ax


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


def bootstrap_bands(
    along: Along,
    estimate: Array,
    uniform: Array,
    pointwise: Array,
    level: float,
    assumption: str,
    ax: Axes | None,
) -> Axes:
    """Plot the estimated curve with its uniform and pointwise confidence bands.

    ``uniform`` and ``pointwise`` each have two rows: the band's lower edge and its upper edge.
    """
    for (lower, upper), kind in ((uniform, "uniform"), (pointwise, "pointwise")):
        ax = band(along, lower, upper, f"{100 * level:g}% {kind} band", ax, kind != "uniform")
    assert ax is not None
    along.draw(
        ax, estimate, color=BLUE, linestyle="-", label=f"estimate under {_literal(assumption)}"
    )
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
    """Plot the ATE against the assumed slope. ``marks`` maps two slopes' indexes to labels."""
    xlabel = "assumed slope of $y_1$ on $y_0$ given $x$"
    ax = _effect_axes(ax, xlabel, f"ATE on {_literal(outcome)}")
    ax.axhspan(*ate_range, color=GREY, alpha=0.15, linewidth=0, label="range, any coupling")
    ax.plot(slopes, ates, color=BLUE, linestyle="-")
    for (k, label), colour, marker in zip(marks.items(), (RED, GREEN), "os", strict=True):
        ax.plot(slopes[k], ates[k], marker, color=colour, linestyle="", markersize=8, label=label)
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + 0.4 * (high - low))  # space for the legend, clear of the data
    ax.legend(loc="upper left")
    return ax


def curves_by_slope(
    along: Along,
    curves: Array,
    allowed: Mask,
    marks: dict[int, str],
    ax: Axes | None,
) -> Axes:
    """Shade the range of the ``allowed`` rows of ``curves``, and draw the two rows in ``marks``."""
    ax, styles = along.axes(ax), ((RED, "-.", "o"), (GREEN, ":", "s"))
    if allowed.any():
        lower, upper = curves[allowed].min(axis=0), curves[allowed].max(axis=0)
        band(along, lower, upper, "constant slopes that the data allow", ax, False)
    for (k, label), (colour, dash, marker) in zip(marks.items(), styles, strict=True):
        along.draw(ax, curves[k], marker, color=colour, linestyle=dash, label=label)
    ax.legend()
    return ax
