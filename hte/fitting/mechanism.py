"""The mechanism on a user's study: its terms, their population means, and its coefficients."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from ..arrays import Array
from ..basis import Box
from ..data.screening import Covariate
from ..data.spread import count_distinct, fenced_box, fences
from ..data.study import Study
from ..errors import EstimationError, InputError
from ..mechanism import Mechanism, powers, solve_moments, tilt
from .options import MAX_DEGREE, Options

__all__: list[str] = []

BALANCE_DEGREE = 2  # a reference with covariates is matched on their means and spreads


@dataclass(frozen=True, eq=False)
class Weighting:
    """The fitted mechanism. ``polynomials`` has a name, box and coefficients for each column.

    y0 comes last. ``y0_logit`` is k_y0 at each control, and ``y0_degree`` the highest degree
    that its distinct values can support.
    """

    mechanism: Mechanism
    polynomials: list[tuple[str, Box, Array]]
    y0_logit: Array
    y0_degree: int
    notes: list[str]

    @property
    def y0_box(self) -> Box:
        return self.polynomials[-1][1]

    def in_user_units(self) -> list[tuple[str, float]]:
        """The logit's coefficients on the powers of the columns as the user gave them."""
        intercept = self.mechanism.intercept
        rows: list[tuple[str, float]] = []
        for name, box, unit in self.polynomials:
            raw = Polynomial([0, *unit], domain=[box.low, box.high]).convert().coef
            intercept += raw[0]
            rows += zip(_names(name, len(unit)), map(float, raw[1:]), strict=False)
        return [("intercept", float(intercept)), *rows]


def _names(name: str, degree: int) -> list[str]:
    return [name, *(f"{name}^{power}" for power in range(2, degree + 1))]


def _terms(covariates: list[Covariate], group: int, degree: int) -> list[Array]:
    return [
        c.parts[group] ** power if power > 1 else c.parts[group]
        for c in covariates
        for power in range(1, c.degree(degree) + 1)
    ]


def _term_names(covariates: list[Covariate], degree: int) -> list[str]:
    return [name for c in covariates for name in _names(c.name, c.degree(degree))]


def _sample_means(covariates: list[Covariate], degree: int) -> list[float]:
    treated, controls = _terms(covariates, 0, degree), _terms(covariates, 1, degree)
    pairs = zip(treated, controls, strict=True)
    return [(a.sum() + b.sum()) / (len(a) + len(b)) for a, b in pairs]


def reference_weights(study: Study, covariates: list[Covariate]) -> Array:
    """Weights on the reference's points: balanced to the sample, on the covariates it has."""
    shared = [c for c in covariates if len(c.parts) > 2]
    if not shared:
        return study.reference.weights
    terms = np.array(_terms(shared, 2, BALANCE_DEGREE)).T
    target = np.array(_sample_means(shared, BALANCE_DEGREE))
    try:
        return tilt(terms, target, _term_names(shared, BALANCE_DEGREE))[1]
    except EstimationError as error:
        raise EstimationError(
            f"The reference cannot be balanced to the sample: no weighting of it reaches "
            f"{error}. Check that the covariates have the same units in both, or use fewer."
        ) from None


def _y0_terms(
    y0: Array, box: Box, degree: int, limits: tuple[float, float], exact_mean: bool
) -> Array:
    """Powers of y0 held within ``limits``. Matching y0 itself makes the ATT free of the logit."""
    terms = powers(box.to_unit(np.clip(y0, *limits)), degree)
    if exact_mean:
        terms[:, 0] = box.to_unit(y0)
    return terms


def weigh(study: Study, covariates: list[Covariate], options: Options) -> Weighting:
    for group, values in (("treated", study.y1), ("controls", study.y0)):
        if np.ptp(values) <= 1e-13 * abs(values[0]):
            raise InputError(
                f"Column {study.outcome!r} is constant among the {group}. The effect can only "
                "be traced along an outcome that varies: check the column."
            )
    y0_degree = count_distinct(study.y0, MAX_DEGREE + 1) - 1
    robust = options.method == "regression"
    box = fenced_box(study.y0) if robust else Box.around(study.y0)
    fenced = robust and study.reference.kind != "moments"
    limits = fences(study.y0) if fenced else (-np.inf, np.inf)
    weights = reference_weights(study, covariates)
    errors = []
    for degree, exact_mean, notes in _attempts(study, min(options.mechanism_y0, y0_degree), limits):
        own, known = (
            _y0_terms(y0, box, degree, limits, exact_mean)
            for y0 in (study.y0, study.reference.values)
        )
        try:
            mechanism = solve_moments(
                np.array([*_terms(covariates, 1, options.mechanism_x), *own.T]).T,
                np.array([*_sample_means(covariates, options.mechanism_x), *(weights @ known)]),
                study.n,
                _term_names(covariates, options.mechanism_x) + _names("y0", degree),
            )
        except EstimationError as error:
            errors.append(error)
            continue
        sizes = [c.degree(options.mechanism_x) for c in covariates]
        split = np.split(mechanism.coefficients, np.cumsum(sizes, dtype=int))
        labels = [*((c.name, c.box) for c in covariates), ("y0", box)]
        polynomials = [(*label, unit) for label, unit in zip(labels, split, strict=True)]
        return Weighting(mechanism, polynomials, own @ split[-1], y0_degree, notes)
    raise errors[0]


def _attempts(
    study: Study, degree: int, limits: tuple[float, float]
) -> Iterator[tuple[int, bool, list[str]]]:
    """The mechanism asked for, then simpler ones: degree in y0, exact mean or not, and notes."""
    yield degree, True, []
    if np.isfinite(limits[0]):
        note = (
            f"Outliers in {study.outcome!r} put the reference's mean out of the controls' reach, "
            f"so the mechanism matches y0 held between {limits[0]:.4g} and {limits[1]:.4g}. The "
            "ATT then rests on the mechanism's form. Check those values, or transform the outcome."
        )
        yield degree, False, [note]
    # Only an arm is sure to share the outcome's units; elsewhere this could hide a mistake.
    if degree > 1 and study.reference.kind == "arm":
        note = (
            f"The controls cannot reach the spread of {study.outcome!r} in the arm not offered, "
            "so the mechanism is linear in y0 (mechanism_y0=1). The ATT is not affected."
        )
        yield 1, True, [note]
