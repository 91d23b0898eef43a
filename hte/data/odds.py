"""The mechanism on a user's study: the controls' odds, and the error that fitting them adds."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.polynomial import Polynomial

from ..arrays import Array, combine, effective_size, pseudo_inverse, row_blocks, weighted_gram
from ..basis import Box
from ..errors import EstimationError, InputError
from ..mechanism import NO_SOLUTION, REFERENCE_ADVICE, Mechanism, powers, softmax, tilt
from ..rounding import exceeds
from .balance import Comparison, balance_terms, shares
from .screening import Covariate, screen
from .spread import count_distinct, fenced_box, fences
from .study import Study

__all__: list[str] = []

GROUPS = ("treated", "controls", "reference")
MAX_DEGREE = 10
MAX_LOGIT_DEGREE = 4
FEW_CONTROLS = 10
ARM_ADVICE = (
    "Too few units declined the offer, or the outcome is too rare, to fit the logit of take-up. "
    "The effect on the treated needs no logit: use hte.who_gains, with no population=."
)


def compare(study: Study, clip: bool = True, everyone: bool = False) -> Comparison:
    """The sample, and beside it a reference sample balanced on the covariates that it has."""
    covariates, _ = screen(study.shared, ("sample", "reference"), study.sampling.weights, clip)
    rows = study.n + len(study.reference.values) * study.reference.is_sample
    return Comparison(
        np.arange(rows) < study.n, study.sampling, balance_terms(covariates), everyone
    )


def _names(name: str, degree: int) -> list[str]:
    return [name, *(f"{name}^{power}" for power in range(2, degree + 1))]


@dataclass(frozen=True, eq=False)
class Weighting:
    """The fitted mechanism: powers of the ``covariates`` up to ``x_degree``, then ``y0_terms``.

    ``y0_degree`` is the highest degree that the controls' distinct outcomes can support.
    """

    study: Study
    comparison: Comparison
    covariates: list[Covariate]
    x_degree: int
    y0_box: Box
    y0_terms: Callable[[Array], Array]
    y0_degree: int
    mechanism: Mechanism
    notes: list[str]

    @property
    def shares(self) -> list[Array]:
        """The treated's and the controls' sampling weights, which together sum to one."""
        return np.split(self.comparison.weights[: self.study.n], [len(self.study.y1)])

    @cached_property
    def stand_in(self) -> Array:
        """The weights with which the controls stand for the treated."""
        return self.shares[1] * self.mechanism.odds

    def x_terms(self, group: int) -> list[Array]:
        return _x_terms(self.covariates, group, self.x_degree)

    def y0_logit(self, y0: Array) -> Array:
        """k_y0 at these outcomes."""
        terms = self.y0_terms(y0)
        return terms @ self.mechanism.coefficients[-terms.shape[1] :]

    @cached_property
    def terms(self) -> list[Array]:
        """The constant and every term of the logit, at the controls."""
        return [np.ones(len(self.study.y0)), *self.x_terms(1), *self.y0_terms(self.study.y0).T]

    @cached_property
    def _curvature(self) -> tuple[Array, Array]:
        """The inverse of the moment equations' derivative, and each control's leverage on them."""
        inverse, leverage = pseudo_inverse(weighted_gram(self.terms, self.stand_in)), []
        for rows in row_blocks(len(self.stand_in)):
            block = np.array([term[rows] for term in self.terms])
            leverage.append(self.stand_in[rows] * (block * (inverse @ block)).sum(axis=0))
        return inverse, np.minimum(np.concatenate(leverage), 0.7)

    def scores(self, values: Array, moved: Array) -> Array:
        """As :meth:`Comparison.scores`, for ``values`` that depend on the fitted odds.

        A small rise in a control's log odds raises her values by that much of odds x ``moved``.
        The coefficients move to cancel any error in the moment equations, so that error counts.
        """
        study, n1, odds = self.study, len(self.study.y1), self.mechanism.odds[:, None]
        (inverse, leverage), weighted = self._curvature, self.stand_in[:, None] * moved
        pull = inverse @ np.array([term @ weighted for term in self.terms])
        in_x, in_y0 = np.split(pull, [1 + len(self.x_terms(0))])
        fitted, own = combine(self.terms, pull), self.y0_terms(study.y0) @ in_y0
        values = values.copy()
        values[:n1] += combine([np.ones(n1), *self.x_terms(0)], in_x)
        # A control with a large weight draws the fit to herself, which hides part of her error.
        hidden = (moved - fitted) * (leverage / (1 - leverage))[:, None]
        values[n1 : study.n] += odds * (hidden - fitted) - own
        if study.reference.is_sample:
            values[study.n :] += self.y0_terms(study.reference.values) @ in_y0
        return self.comparison.scores(values)

    def in_user_units(self) -> list[tuple[str, float]]:
        """The logit's coefficients on the powers of the columns as the user gave them."""
        intercept, sizes = (
            self.mechanism.intercept,
            [c.degree(self.x_degree) for c in self.covariates],
        )
        units = np.split(self.mechanism.coefficients, np.cumsum(sizes, dtype=int))
        labels = [*((c.name, c.box) for c in self.covariates), ("y0", self.y0_box)]
        rows: list[tuple[str, float]] = []
        for (name, box), unit in zip(labels, units, strict=True):
            raw = Polynomial([0, *unit], domain=[box.low, box.high]).convert().coef
            intercept += raw[0]
            rows += zip(_names(name, len(unit)), map(float, raw[1:]), strict=False)
        return [("intercept", float(intercept)), *rows]


def _x_terms(covariates: list[Covariate], group: int, degree: int) -> list[Array]:
    return [
        c.parts[group] ** power if power > 1 else c.parts[group]
        for c in covariates
        for power in range(1, c.degree(degree) + 1)
    ]


def _y0_terms(
    box: Box, degree: int, limits: tuple[float, float], exact_mean: bool, y0: Array
) -> Array:
    """Powers of y0 held within ``limits``, though the first may be y0 itself."""
    terms = powers(box.to_unit(np.clip(y0, *limits)), degree)
    if exact_mean:
        terms[:, 0] = box.to_unit(y0)
    return terms


def weigh(
    study: Study,
    comparison: Comparison,
    covariates: list[Covariate],
    degrees: tuple[int, int],
    robust: bool = True,
) -> Weighting:
    """Solve the moment equations, with these ``degrees`` in x and y0, and fences if ``robust``."""
    for group, values in (("treated", study.y1), ("controls", study.y0)):
        if np.ptp(values) <= 1e-13 * abs(values[0]):
            raise InputError(
                f"Column {study.outcome!r} is constant among the {group}. The effect can only "
                "be traced along an outcome that varies: check the column. For a rare outcome in "
                "a trial, use hte.who_gains, with no population=."
            )
    n1, reference, given = len(study.y1), study.reference, study.sampling.weights
    weights = None if given is None else given[n1 : study.n]
    y0_degree = count_distinct(study.y0, MAX_DEGREE + 1) - 1
    box = fenced_box(study.y0, weights) if robust else Box.around(study.y0)
    fenced = robust and reference.kind != "moments"
    limits = fences(study.y0, weights) if fenced else (-np.inf, np.inf)

    treated, controls, known = np.split(comparison.weights, [n1, study.n])
    known, share = known if reference.is_sample else reference.weights, treated.sum()
    x_target = [treated @ term for term in _x_terms(covariates, 0, degrees[0])]
    x_names = [name for c in covariates for name in _names(c.name, c.degree(degrees[0]))]
    one_block = np.zeros(len(controls), dtype=np.intp), np.ones(1)
    spread = softmax if np.ptp(controls) == 0 else partial(shares, controls, *one_block)
    reasons = []
    for degree, exact_mean, notes in _attempts(study, min(degrees[1], y0_degree), limits):
        y0_terms = partial(_y0_terms, box, degree, limits, exact_mean)
        own = y0_terms(study.y0)
        target = np.array([*x_target, *(known @ y0_terms(reference.values) - controls @ own)])
        try:
            coefficients, tilted, log_total = tilt(
                [*_x_terms(covariates, 1, degrees[0]), *own.T],
                target / share,
                x_names + _names("y0", degree),
                spread,
            )
        except EstimationError as error:
            reasons.append(error)
            continue
        intercept = float(np.log(share / controls.min()) - log_total)
        mechanism = Mechanism(intercept, coefficients, share * tilted / controls)
        if exceeds(FEW_CONTROLS, size := effective_size(tilted)):
            notes.append(
                f"The weights rest on about {size:.1f} controls, so the groups barely overlap. "
                "Check the reference, or use fewer covariates or mechanism_y0=1."
            )
        return Weighting(
            study, comparison, covariates, degrees[0], box, y0_terms, y0_degree, mechanism, notes
        )
    advice = ARM_ADVICE if reference.kind == "arm" else REFERENCE_ADVICE
    raise EstimationError(f"{NO_SOLUTION.format(reasons[0])} {advice}")


def _attempts(
    study: Study, degree: int, limits: tuple[float, float]
) -> Iterator[tuple[int, bool, list[str]]]:
    """The mechanism asked for, then simpler ones: degree in y0, exact mean or not, and notes."""
    yield degree, True, []
    if any(y.min() < limits[0] or y.max() > limits[1] for y in (study.y0, study.reference.values)):
        note = (
            f"Outliers in {study.outcome!r} put the reference's mean out of the controls' reach, "
            f"so the mechanism matches y0 held between {limits[0]:.4g} and {limits[1]:.4g}. The "
            "ATT is not affected. Check those values, or transform the outcome."
        )
        yield degree, False, [note]
    # Only an arm is sure to share the outcome's units; elsewhere this could hide a mistake.
    if degree > 1 and study.reference.kind == "arm":
        note = (
            f"The controls cannot reach the spread of {study.outcome!r} in the arm not offered, "
            "so the mechanism is linear in y0 (mechanism_y0=1). The ATT is not affected."
        )
        yield 1, True, [note]
