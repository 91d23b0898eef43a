"""Each identifying assumption, and the curve and ATE that it picks (:doc:`/book/regression`)."""

from dataclasses import dataclass, replace

import numpy as np

from hte.arrays import Array
from hte.curve import Curve
from hte.sieve import Solution

from ..data.checked import Data
from ..descriptive import quantiles
from .additive import AdditiveModel
from .tuning import select
from .weighted import WeightedStudy

__all__: list[str] = []

NORM_BOUND = "the norm bound"


@dataclass(frozen=True, eq=False)
class CurveFit:
    """One fit, in the user's units. ``y1_curve`` is E[y1 | y0], so HTE(y0) = y1_curve(y0) - y0.

    ``degree`` and ``solution`` are None under a stated slope. ``by_kernel`` is true only of a
    stored fit that the paper's kernels made, and which today's code therefore cannot repeat.
    """

    ate: float
    atu: float
    y1_curve: Curve
    degree: int | None
    solution: Solution | None
    by_kernel: bool = False


def fit_curve(model: AdditiveModel) -> CurveFit:
    """The fit under a stated slope, or else under an instrument for y0 or the norm bound."""
    options = model.weighted.options
    if options.slope is not None:
        return at_slope(model, options.slope)
    weighted = model.weighted
    sieves = {degree: model.sieve(degree) for degree in weighted.degrees}
    degree, solution = select(sieves, options.bound, model.effective_size)
    return _effects(weighted, model.y1_curve(solution.coefficients, degree), degree, solution)


def at_slope(model: AdditiveModel, slope: float) -> CurveFit:
    """Return the fit under a stated ``slope``, which is in the user's units.

    The fit takes phi = E[y1 | x, z=1] + slope (y0 - E[y0 | x, z=1]).
    """
    weighted = model.weighted
    standardised = slope * weighted.y0_box.half_width / weighted.y1_sd
    for_x = model.first_stage.reduced_form - standardised * model.first_stage.coefficients[:, 0]
    return _effects(weighted, model.y1_curve(np.append(standardised, for_x), 1), None, None)


def _effects(
    weighted: WeightedStudy, curve: Curve, degree: int | None, solution: Solution | None
) -> CurveFit:
    """Convert a standardised ``curve`` E[y1 | y0] to the user's units, and compute the effects.

    The curve's mean over p(y0) is E[y1]. Let pi = P(z = 1). The treated units' contribution pi E[y1
    | z=1] to that mean is observed, so::

        ATU = (E[y1] - pi E[y1 | z=1] - (1 - pi) E[y0 | z=0]) / (1 - pi)
        ATE = pi ATT + (1 - pi) ATU
    """
    coefficients = curve.coefficients * weighted.y1_sd
    coefficients[:, 0] += weighted.y1_mean
    curve = replace(curve, coefficients=coefficients)
    y0 = weighted.study.y0
    pi = weighted.treated_share
    overall_y1 = weighted.inverse_probability_weights @ curve(y0)
    atu = float(overall_y1 - pi * weighted.y1_mean - weighted.control_weights @ y0) / (1 - pi)
    ate = pi * weighted.att + (1 - pi) * atu
    return CurveFit(ate, atu, curve, degree, solution)


def default_grid(study: Data, weights: Array, size: int = 41) -> Array:
    """Return the values of y0 at which a curve is reported by default.

    For a discrete outcome, the grid has every value seen among the controls. Otherwise it has
    ``size`` evenly spaced points over the central 90% of the controls' y0, under these ``weights``.
    """
    if study.limits.discrete:
        return np.unique(study.y0)
    low, high = quantiles(study.y0, [0.05, 0.95], weights)
    return np.linspace(*((low, high) if low < high else (study.y0.min(), study.y0.max())), size)


def implied_means(study: Data, fit: CurveFit, grid: Array) -> Array:
    """The means of y1 that a fit implies: among the untreated, then at each y0 of the grid."""
    untreated = fit.atu + np.average(study.y0, weights=study.control_weights)
    return np.append(untreated, fit.y1_curve(grid))
