"""The plots of results.

Each plotting function takes plain values and matplotlib Axes, draws on the Axes, and returns them.
If the Axes are None, the function makes new ones.
"""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation

from hte.arrays import Array, Mask
from hte.errors import InputError
from hte.plots import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    RED,
    Along,
    band,
    effect_axes,
    labelled_axes,
    literal,
)

__all__: list[str] = []

Sample = tuple[str, Array, Array]  # a name, some values and their weights


def _legend_below(ax: Axes, columns: int) -> None:
    """Put the legend below the x-axis label, for a plot that has no empty corner."""
    labels = ax.xaxis.get_tightbbox()
    inches = 0 if labels is None else (labels.y0 - ax.bbox.y0) / ax.figure.dpi
    under = ax.transAxes + ScaledTranslation(0, inches, ax.figure.dpi_scale_trans)
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), bbox_transform=under, ncols=columns)


def add_estimate(along: Along, hte: Array, assumption: str, ax: Axes) -> Axes:
    along.draw(ax, hte, color=BLUE, linestyle="-", label=f"estimate under {literal(assumption)}")
    ax.legend()
    return ax


def add_edges(along: Along, edges: Array, label: str, ax: Axes) -> Axes:
    """Add a grey line for each of the two ``edges`` (2, grid)."""
    for edge, name in zip(edges, (label, None), strict=True):
        along.draw(ax, edge, "_", color=GREY, linestyle="-", linewidth=1.2, label=name)
    ax.legend()
    return ax


def add_distribution(along: Along, y0: Array, weights: Array, ax: Axes) -> Axes:
    """Add a histogram of y0, under all that is already drawn."""
    grid = along.grid
    bottom, top = ax.dataLim.intervaly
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
    ax.update_datalim([(grid[0], bottom - 0.22 * (top - bottom))])
    ax.autoscale_view()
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
    name, places, (low, high, lower, upper) = literal(outcome), np.arange(len(labels)), ends
    ax = labelled_axes(ax, f"{name} if untreated, $y_0$", f"mean effect on {name}", taller=1.3)
    ax.use_sticky_edges = False
    ax.bar(places, high - low, 0.6, low, color="0.88", edgecolor="0.6", label="bounds")
    if np.isinf(ends).any():  # An open end's whisker runs off the plot.
        finite = np.append(ends[np.isfinite(ends)], 0)
        room = 0.1 * np.ptp(finite) * np.array([-1, 1])
        ax.set_ylim(finite.min() + room[0], finite.max() + room[1])
        lower, upper = np.clip([lower, upper], *(ax.get_ylim() + room))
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
    left.set(ylabel=f"mean effect on {literal(outcome)}")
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
    ax = effect_axes(ax, xlabel, f"ATE on {literal(outcome)}")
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
