"""Each identifying assumption, and the one curve and ATE that it picks (:doc:`/book/range`)."""

from dataclasses import dataclass, replace

import numpy as np

from ..curve import Curve
from ..errors import InputError
from ..estimator import KernelEstimator
from ..kernel import WAY_OUT
from ..sieve import Solution
from .additive import AdditiveModel
from .tuning import select
from .weighted import WeightedStudy

__all__: list[str] = []


@dataclass(frozen=True, eq=False)
class Estimate:
    """One fit, in the user's units. ``degree`` and ``solution`` are None under a stated slope."""

    ate: float
    att: float
    atu: float
    mean_y1: Curve
    degree: int | None
    solution: Solution | None


def estimate(model: AdditiveModel) -> Estimate:
    """The fit under the assumption that the options ask for."""
    options = model.data.options
    if options.slope is not None:
        return at_slope(model, options.slope)
    return _by_kernel(model.data) if options.method == "kernel" else _by_regression(model)


def at_slope(model: AdditiveModel, slope: float) -> Estimate:
    """phi = E[y1 | x, z=1] + slope (y0 - E[y0 | x, z=1])."""
    unit = slope * model.data.box.half_width / model.data.scale
    in_x = model.mean_y1 - unit * model.moments.first_stage[:, 0]
    return _effects(model.data, model.curve(np.append(unit, in_x), 1), None, None)


def _by_regression(model: AdditiveModel) -> Estimate:
    """The additive phi that a shadow identifies or, without one, that the norm bound picks."""
    sieves = {degree: model.sieve(degree) for degree in model.data.degrees}
    degree, solution = select(sieves, model.data.options.bound, model.information)
    return _effects(model.data, model.curve(solution.coefficients, degree), degree, solution)


def _by_kernel(data: WeightedStudy) -> Estimate:
    """The paper's estimator, under the norm bound."""
    if len(data.covariates) != 1 or not data.covariates[0].curved:
        raise InputError(
            f'method="kernel" takes exactly one continuous covariate, but covariates gives '
            f"{[c.name for c in data.covariates]}. {' '.join([*data.notes, WAY_OUT])}"
        )
    (x1, x0, *_), options = data.covariates[0].parts, data.options
    estimator = KernelEstimator(
        data.y0, x0, x1, data.weighting.mechanism, max(data.degrees), x_terms=options.mechanism_x
    )
    sieves = {degree: estimator.sieve(data.y1, degree) for degree in data.degrees}
    degree, solution = select(sieves, options.bound, len(data.y1))
    (curve,) = estimator.curves([solution.coefficients], degree, data.box)
    return _effects(data, curve, degree, solution)


def _effects(
    data: WeightedStudy, curve: Curve, degree: int | None, solution: Solution | None
) -> Estimate:
    """The standardised curve, back in the user's units and averaged."""
    coefficients = curve.coefficients * data.scale
    coefficients[:, 0] += data.centre
    curve, y0 = replace(curve, coefficients=coefficients), data.study.y0
    # The curve averages to the mean y1 of all. Take away the treated's, which is seen.
    atu = float(data.whole @ curve(y0) - data.share * data.centre - data.w0 @ y0) / (1 - data.share)
    ate = data.share * data.att + (1 - data.share) * atu
    return Estimate(ate, data.att, atu, curve, degree, solution)
