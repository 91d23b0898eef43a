"""Each identifying assumption, and the curve and ATE that it picks (:doc:`/book/regression`)."""

from dataclasses import dataclass, replace

import numpy as np

from hte.arrays import Array
from hte.basis import Box, sobolev_matrix
from hte.curve import Curve
from hte.errors import EstimationError, InputError
from hte.estimator import MappedSample, regressors, y1_curves
from hte.sieve import Sieve, Solution

from ..data.checked import Data
from ..descriptive import quantiles
from .additive import AdditiveModel
from .tuning import select
from .weighted import WeightedStudy

__all__: list[str] = []

NORM_BOUND = "the norm bound"
WAY_OUT = 'Use method="regression", which needs no kernel.'


@dataclass(frozen=True, eq=False)
class CurveFit:
    """One fit, in the user's units. ``y1_curve`` is E[y1 | y0], so HTE(y0) = y1_curve(y0) - y0.

    ``degree`` and ``solution`` are None under a stated slope.
    """

    ate: float
    atu: float
    y1_curve: Curve
    degree: int | None
    solution: Solution | None


def estimate(model: AdditiveModel) -> CurveFit:
    """The fit under the assumption that the options ask for."""
    options = model.weighted.options
    if options.slope is not None:
        return at_slope(model, options.slope)
    if options.method == "regression":
        return _by_regression(model)
    try:
        return _by_kernel(model)
    except EstimationError as error:
        raise EstimationError(f"{error} {WAY_OUT}") from None


def at_slope(model: AdditiveModel, slope: float) -> CurveFit:
    """Return the fit under a stated ``slope``, which is in the user's units.

    The fit takes phi = E[y1 | x, z=1] + slope (y0 - E[y0 | x, z=1]).
    """
    weighted = model.weighted
    standardised = slope * weighted.y0_box.half_width / weighted.y1_sd
    for_x = model.first_stage.reduced_form - standardised * model.first_stage.coefficients[:, 0]
    return _effects(weighted, model.y1_curve(np.append(standardised, for_x), 1), None, None)


def _by_regression(model: AdditiveModel) -> CurveFit:
    """Fit the additive phi, identified by an instrument for y0 or else picked by the norm bound."""
    weighted = model.weighted
    sieves = {degree: model.sieve(degree) for degree in weighted.degrees}
    degree, solution = select(sieves, weighted.options.bound, model.effective_size)
    return _effects(weighted, model.y1_curve(solution.coefficients, degree), degree, solution)


def _by_kernel(model: AdditiveModel) -> CurveFit:
    """The paper's estimator, under the norm bound."""
    weighted = model.weighted
    covariates = weighted.covariates
    options = weighted.options
    if len(covariates) != 1 or not covariates[0].continuous:
        advice = " ".join([*weighted.selection.notes, WAY_OUT])
        raise InputError(
            f'method="kernel" takes exactly one continuous covariate, but covariates gives '
            f"{[c.name for c in covariates]}. {advice}"
        )
    study = weighted.study
    x, x_box = covariates[0].values, covariates[0].box
    x0, x1 = x[study.control_rows], x[study.treated_rows]
    # Box(-1, 1) is the identity map, so y1 stays in standard units.
    boxes = x_box, weighted.y0_box, Box(-1, 1)
    sample = MappedSample(x0, weighted.y0, x1, weighted.y1, *boxes, study.n_first)
    mechanism = weighted.selection.mechanism
    for_x, for_y0 = np.split(mechanism.coefficients, [options.mechanism_x])
    log_odds = np.append(mechanism.intercept, for_x), np.append(0, for_y0)

    size = max(weighted.degrees) + 1
    design = regressors(sample, log_odds, size - 1, scaled=True).reshape(-1, size, size)
    sieves = {}
    for degree in weighted.degrees:
        columns = design[:, : degree + 1, : degree + 1].reshape(len(x1), -1)
        sieves[degree] = Sieve.from_design(columns, weighted.y1, sobolev_matrix(degree))
    n = len(x1) if study.sampling.clusters is None else model.effective_size
    degree, solution = select(sieves, options.bound, n)
    (curve,) = y1_curves(sample, log_odds, [solution.coefficients], degree)
    return _effects(weighted, curve, degree, solution)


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
