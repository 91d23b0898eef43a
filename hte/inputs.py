"""The checks of a user's sample, and of the points at which a curve is asked for."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from .arrays import NEGLIGIBLE, Array, Mask
from .errors import EstimationError, FitWarning, InputError, check_points
from .reference import Reference as Reference  # Stored estimates look for it here.

__all__: list[str] = []


def check_sample(x: Any, z: Any, y: Any) -> tuple[Array, Mask, Array]:
    """The covariate, whether each unit is treated, and the outcome: all (N,)."""
    indexes = [column.index for column in (x, z, y) if isinstance(column, pd.Series)]
    x, z, y = map(check_points, ("x", "z (1 if treated, and 0 if not)", "y"), (x, z, y))
    if not x.shape == z.shape == y.shape == (y.size,):
        raise InputError(
            "x, z and y must each be one column, of the same length, with an entry for every unit. "
            f"Their shapes are {x.shape}, {z.shape} and {y.shape}. (For several covariates, use "
            "hte.fit.)"
        )
    if not all(index.equals(indexes[0]) for index in indexes):
        raise InputError(
            "x, z and y have different indexes, so their rows may not match. Take them from one "
            "frame or, if the rows do match, pass arrays."
        )
    if ((z != 0) & (z != 1)).any():
        raise InputError(
            "z must be 1 for the treated and 0 for the controls, but its values include "
            f"{np.unique(z)[-3:].tolist()}. Pass a comparison, such as z == {z.max():g}."
        )
    return x, z == 1, y


def named_columns(x0: Array, y0: Array, x1: Array, y1: Array | None) -> dict[str, Array]:
    """The controls' and the treated units' columns, by their names in messages."""
    columns = {"The controls' x": x0, "The controls' y0": y0, "The treated units' x": x1}
    return columns if y1 is None else columns | {"The treated units' y1": y1}


def check_groups(columns: dict[str, Array]) -> None:
    """Refuse named ``columns`` that no kernel suits."""
    for name, values in columns.items():
        low, high = values.min(), values.max()
        if not np.any(
            (values > low + NEGLIGIBLE * abs(low)) & (values < high - NEGLIGIBLE * abs(high))
        ):
            raise EstimationError(
                f"{name} is constant, or has only two values, and the kernel estimator needs more. "
                "Check that column. For a yes-or-no outcome or covariate, use hte.who_gains."
            )


def warn_of_outliers(columns: dict[str, Array]) -> None:
    for name, values in columns.items():
        ordered, tail = np.sort(values), len(values) // 100
        if ordered[-1] - ordered[0] > 4 * (ordered[-1 - tail] - ordered[tail]):
            warnings.warn(
                f"{name} has far outliers: its range is over four times that of its central 98%. "
                "They stretch the map to [-1, 1], which changes what the bound means and can ruin "
                "the estimate. Check the extreme values, or take logarithms.",
                FitWarning,
                stacklevel=3,
            )


def within_reach(x: Array, treated: Mask) -> Array:
    """x (N,), with any treated unit that is far from all the controls moved in toward them.

    It is put as far beyond the controls' range as that range is wide. No control resembles such a
    unit wherever it is. Left far out, it would alone decide the mean of x that they must match.
    """
    x0 = x[~treated]
    low, high = x0.min(), x0.max()
    return np.clip(x, low - (high - low), high + (high - low))


def check_y0(y0: Any, support: tuple[float, float], stacklevel: int) -> Array:
    """Points on a curve, with a warning for any beyond the data's ``support``."""
    points = check_points("y0", y0)
    low, high = support
    beyond = (points < low - NEGLIGIBLE * abs(low)) | (points > high + NEGLIGIBLE * abs(high))
    if beyond.any():
        warnings.warn(
            f"{beyond.sum()} of the y0 values lie outside the data's support, {low:.4g} to "
            f"{high:.4g}. The curve there is extrapolation.",
            FitWarning,
            stacklevel=stacklevel,
        )
    return points
