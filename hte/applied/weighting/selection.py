"""The selection model: the paper's mechanism on a user's study (:doc:`/book/mechanism`).

A *study* is a sample whose units chose the treatment, together with a reference for p(y0).

The odds of treatment are o = exp(beta' f(y0, x)), where f holds a constant, the covariates' terms
and y0's terms. y0 is never observed for a treated unit, so beta cannot come from a likelihood.
Instead, beta solves the moment equations sum_i w_i g_i = 0, where w is the arms' weights and g_i is

=============== ============================== ===========
row             for the constant and x's terms for y0's
=============== ============================== ===========
treated         f                              0
control         -o f                           -(1 + o) f
reference       0                              f
=============== ============================== ===========

So controls weighted by o match the treated in x, and weighted by 1 + o match the reference in y0.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from numpy.polynomial import Polynomial

from hte.arrays import Array
from hte.basis import Box
from hte.errors import EstimationError, InputError
from hte.mechanism import NO_SOLUTION, Mechanism, powers
from hte.newton import entropy_dual

from ..data.checked import Data, Points
from ..data.sizes import FEW_UNITS
from ..descriptive import count_distinct, effective_size, winsor_limits, winsorised_box
from ..least_squares import LeastSquares, combine
from ..matrices import row_chunks
from ..rounding import exceeds, is_constant
from .entropy import stratified_softmax
from .propensity import ArmWeights
from .screening import Covariate, Screened, Term, polynomial_terms, screen
from .variance import leverage_factor, std_error

__all__: list[str] = []

# The highest degree allowed for a series in y0 or in a covariate. Higher degrees are unstable.
MAX_DEGREE = 10
# The highest mechanism_x or mechanism_y0 allowed. Each power is one more moment to match, and high
# moments depend on a few extreme rows.
MAX_LOGIT_DEGREE = 4
# If the covariates leave less than this share of the outcome's variance unexplained, messages say
# that they determine the outcome. So close a fit usually means that a covariate copies the outcome.
NEARLY_DETERMINED = 1e-3
DETERMINED = (
    "Among the controls, {!r} is all but determined by the covariates, so selection on y0 cannot "
    "be told from selection on them. Leave out any covariate that is a copy of the outcome. If y0 "
    "truly follows from x, treatment is random given x: use hte.who_gains, with no reference=."
)
REFERENCE_ADVICE = (
    "Check that the reference is in the outcome's units and from this population. If it "
    "is, the sample may be too small for these terms: try mechanism_y0=1, or fewer covariates."
)
ARM_ADVICE = (
    "Too few units declined the offer, or the outcome is too rare, to fit the logit of take-up. "
    "The effect on the treated needs no logit: use hte.who_gains, with no population=."
)


def power_names(name: str, degree: int) -> list[str]:
    return [name, *(f"{name}^{power}" for power in range(2, degree + 1))]


def _unmap_powers(variables: list[tuple[Box, int]]) -> Array:
    """Return the matrix that converts coefficients on mapped variables to the original units.

    Each of the ``variables`` is a pair: the ``Box`` that maps it to [-1, 1], and its degree. The
    coefficients are those of a constant, and then of each variable's powers from 1 to its degree.
    Each column of the matrix expands one power of a mapped variable as a polynomial in the original
    variable.
    """
    matrix = np.eye(1 + sum(degree for _, degree in variables))
    first = 1
    for box, degree in variables:
        for power in range(1, degree + 1):
            expanded = Polynomial.basis(power, domain=[box.low, box.high]).convert().coef
            matrix[[0, *range(first, first + power)], first + power - 1] = expanded
        first += degree
    return matrix


def _at(terms: list[Term], rows: slice) -> list[Array]:
    return [term.values[rows] for term in terms]


@dataclass(frozen=True)
class OutcomeTerms:
    """The logit's terms in y0: its powers up to ``degree``.

    Before the powers are taken, y0 is clipped to the ``winsor_limits`` and mapped by ``box``. With
    ``exact_mean``, the first power is not clipped, so the model matches the reference's true mean.
    """

    box: Box
    degree: int
    winsor_limits: tuple[float, float]
    exact_mean: bool = True

    @property
    def names(self) -> list[str]:
        return power_names("y0", self.degree)

    def at(self, y0: Array) -> Array:
        """The terms at these outcomes: (rows, degree)."""
        terms = powers(self.box.to_unit(np.clip(y0, *self.winsor_limits)), self.degree)
        if self.exact_mean:
            terms[:, 0] = self.box.to_unit(y0)
        return terms


@dataclass(frozen=True, eq=False)
class SelectionModel:
    """The fitted ``mechanism``, whose coefficients are those of ``x_terms``, then ``y0_terms``.

    ``max_y0_degree`` is the highest degree that the controls' distinct outcomes can support.
    """

    study: Data
    arms: ArmWeights
    covariates: list[Covariate]
    x_terms: list[Term]
    y0_terms: OutcomeTerms
    max_y0_degree: int
    mechanism: Mechanism
    notes: list[str]

    @property
    def treated_weights(self) -> Array:
        """The weights w of the treated (n1,). These and ``control_weights`` together sum to one."""
        return self.arms.weights[self.study.treated_rows]

    @property
    def control_weights(self) -> Array:
        """w among the controls (n0,)."""
        return self.arms.weights[self.study.control_rows]

    @cached_property
    def odds_weights(self) -> Array:
        """w o (n0,): the weights with which the controls represent the treated."""
        return self.control_weights * self.mechanism.odds

    def x_log_odds(self) -> Array:
        """The paper's k_0 + k_x(x), at the treated and then the controls: (n1 + n0,)."""
        slopes = self.mechanism.coefficients[: -self.y0_terms.degree]
        return self._x_part(
            slice(0, self.study.n_first), np.append(self.mechanism.intercept, slopes)
        )

    def y0_log_odds(self, y0: Array) -> Array:
        """The paper's k_y0 at these outcomes."""
        return self.y0_terms.at(y0) @ self.mechanism.coefficients[-self.y0_terms.degree :]

    def influence(self, scores: Array, odds_derivative: Array) -> Array:
        """Return each PSU's influence (PSUs, k) on ``arms.weights @ scores``.

        ``scores`` (study's rows, k) holds the values to be averaged, which may depend on the fitted
        odds. ``odds_derivative`` (n0, k) is the derivative of each control's score with respect to
        that control's odds.

        This is the usual correction for a two-step estimator. The moment equations have derivative
        -H in beta, and the estimate has derivative D, with sums over the controls::

            H = sum w o f f'        D = sum w o f odds_derivative

        So the error in beta adds lambda' g_i to each row's score, where lambda = H^-1 D. A
        small-sample correction for the controls' leverage is added too. ``ArmWeights.influence``
        then treats the corrected scores as it would those of any other weighted mean.
        """
        study = self.study
        odds = self.mechanism.odds[:, None]
        multipliers = self._regression.slopes(odds_derivative)  # lambda: (terms, k)
        for_x, for_y0 = np.split(multipliers, [-self.y0_terms.degree])
        fitted = combine(self._regression.columns, multipliers, len(odds))  # lambda' f: (n0, k)

        corrected = scores.copy()
        corrected[study.treated_rows] += self._x_part(study.treated_rows, for_x)
        corrected[study.control_rows] -= odds * fitted + self.y0_terms.at(study.y0) @ for_y0
        corrected[study.reference_rows] += self.y0_terms.at(study.y[study.reference_rows]) @ for_y0

        # lambda is the regression of odds_derivative on f, so its residuals are raised as in HC3.
        residuals = odds * (odds_derivative - fitted)
        corrected[study.control_rows] += residuals * (self._leverage_factor[:, None] - 1)
        return self.arms.influence(corrected)

    def in_user_units(self) -> list[tuple[str, float]]:
        """Return the logit's coefficients on the powers of the user's columns, with their names.

        The coefficients describe the logit only for values within the winsorising limits.
        """
        names, unmap = self._user_units()
        beta = unmap @ np.append(self.mechanism.intercept, self.mechanism.coefficients)
        return list(zip(names, map(float, beta), strict=True))

    def std_errors(self) -> dict[str, float]:
        """Return the standard error of each coefficient of :meth:`in_user_units`, by its name.

        A coefficient is a'beta for some vector a, so its derivative in beta is D = a. To get its
        influence, :meth:`influence` is called with scores of zero and with odds_derivative = f'H^-1
        a, which gives that D.
        """
        names, unmap = self._user_units()
        regression = self._regression
        errors = []
        for part in row_chunks(len(names), 8):  # A few at a time, to save memory.
            multipliers = regression.inverse @ unmap[part].T
            derivative = combine(regression.columns, multipliers, len(self.study.y0))
            no_scores = np.zeros((len(self.study.y), derivative.shape[1]))
            errors += std_error(self.influence(no_scores, derivative)).tolist()
        return dict(zip(names, errors, strict=True))

    def _user_units(self) -> tuple[list[str], Array]:
        """Return the coefficients' names, and the matrix that converts them to the user's units."""
        x_degree = max((term.power for term in self.x_terms), default=1)
        variables = [(c.name, c.box, c.degree(x_degree)) for c in self.covariates]
        variables.append(("y0", self.y0_terms.box, self.y0_terms.degree))
        names = [power for name, _, degree in variables for power in power_names(name, degree)]
        unmap = _unmap_powers([(box, degree) for _, box, degree in variables])
        return ["intercept", *names], unmap

    def _x_part(self, rows: slice, coefficients: Array) -> Array:
        """The constant and x's terms in these rows, times their ``coefficients`` (terms, ...)."""
        terms = _at(self.x_terms, rows)
        return coefficients[0] + combine(terms, coefficients[1:], rows.stop - rows.start)

    @cached_property
    def _regression(self) -> LeastSquares:
        """The regression on f among the controls, weighted by their odds. Its Gram matrix is H."""
        y0 = self.study.y0
        f = [np.ones(len(y0)), *_at(self.x_terms, self.study.control_rows), *self.y0_terms.at(y0).T]
        return LeastSquares(f, self.odds_weights)

    @cached_property
    def _leverage_factor(self) -> Array:
        return leverage_factor(self._regression.leverage())


def screen_study(study: Data) -> Screened:
    """Return the logit's covariates, with notes on any that were pooled or left out."""
    parts = {
        "treated": study.treated_rows,
        "controls": study.control_rows,
        "reference": study.reference_rows,
    }
    return screen(study.columns, parts, study.sampling)


def fit_selection(
    study: Data,
    arms: ArmWeights,
    screened: Screened,
    degrees: tuple[int, int],
) -> SelectionModel:
    """Solve the moment equations. ``degrees`` are the logit's in x and in y0."""
    _require_varying_outcome(study)
    if arms.weights[: study.n_first].min() <= 0:
        raise EstimationError(
            "The arms overlap too little for the offered arm to represent both arms. Leave "
            "population= out, or use hte.fit, whose effects describe the offered arm."
        )
    covariates = screened.covariates
    x_degree, y0_degree = degrees
    max_y0_degree = count_distinct(study.y0, MAX_DEGREE + 1) - 1
    x_terms = polynomial_terms(covariates, x_degree)
    asked = _outcome_terms(study, min(y0_degree, max_y0_degree))

    reasons = []
    for y0_terms, notes in _fallbacks(study, asked):
        try:
            mechanism = _solve(study, arms, x_terms, y0_terms)
        except EstimationError as error:
            reasons.append(error)
            continue
        size = effective_size(arms.weights[study.control_rows] * mechanism.odds)
        if exceeds(FEW_UNITS, size):
            notes.append(
                f"The weights rest on about {size:.1f} controls, so the groups barely overlap. "
                "Check the reference, or use fewer covariates or mechanism_y0=1."
            )
        notes = screened.notes + notes
        return SelectionModel(
            study, arms, covariates, x_terms, y0_terms, max_y0_degree, mechanism, notes
        )
    advice = ARM_ADVICE if study.reference == "arm" else REFERENCE_ADVICE
    if _unexplained_y0(study, x_terms) < NEARLY_DETERMINED:
        advice = DETERMINED.format(study.outcome)
    raise EstimationError(f"{NO_SOLUTION.format(reasons[0])} {advice}")


def _unexplained_y0(study: Data, x_terms: list[Term]) -> float:
    """Return the share of the controls' variance in y0 that these terms leave unexplained."""
    y0 = (study.y0 - study.y0.mean()) / (study.y0.std() or 1)
    regression = LeastSquares(
        [np.ones(len(y0)), *_at(x_terms, study.control_rows)], np.ones(len(y0))
    )
    return float(regression.residuals(y0).var()) if y0.any() else 1.0


def _solve(study: Data, arms: ArmWeights, x_terms: list[Term], y0_terms: OutcomeTerms) -> Mechanism:
    """Solve the moment equations, by weighting the controls to match the means of the treated.

    The treated units' means of the terms in x are observed. Their means of the terms in y0 are not,
    and are found by subtracting the controls' total from the reference's total.
    """
    treated_weights = arms.weights[study.treated_rows]
    control_weights = arms.weights[study.control_rows]
    reference = study.points or Points(
        study.y[study.reference_rows], arms.weights[study.reference_rows]
    )
    treated_share = treated_weights.sum()
    at_controls = y0_terms.at(study.y0)
    x_totals = [treated_weights @ term for term in _at(x_terms, study.treated_rows)]
    y0_totals = reference.weights @ y0_terms.at(reference.values)
    y0_totals -= control_weights @ at_controls
    target = np.array([*x_totals, *y0_totals]) / treated_share

    one_stratum = np.zeros(len(control_weights), dtype=np.intp)
    coefficients, tilted, log_total = entropy_dual(
        partial(stratified_softmax, control_weights, one_stratum, np.ones(1)),
        [*_at(x_terms, study.control_rows), *at_controls.T],
        target,
        [term.name for term in x_terms] + y0_terms.names,
    )
    log_total += np.log(control_weights.min())  # The softmax used w / min(w) in place of w.
    intercept = float(np.log(treated_share) - log_total)  # so that sum w o = the treated's share
    return Mechanism(intercept, coefficients, odds=treated_share * tilted / control_weights)


def _require_varying_outcome(study: Data) -> None:
    for name, values in (("treated", study.y1), ("controls", study.y0)):
        if is_constant(values):
            raise InputError(
                f"Column {study.outcome!r} is constant among the {name}. The effect can only "
                "be traced along an outcome that varies: check the column. For a rare outcome in "
                "a trial, use hte.who_gains, with no population=."
            )


def _outcome_terms(study: Data, degree: int) -> OutcomeTerms:
    """Return the logit's terms in y0, up to the ``degree`` asked for.

    If the reference is a set of stated moments, y0 is not winsorised, because the moments are those
    of the unclipped y0.
    """
    weights = study.sampling.weights
    weights = None if weights is None else weights[study.control_rows]
    limits = (-np.inf, np.inf) if study.reference == "moments" else winsor_limits(study.y0, weights)
    return OutcomeTerms(winsorised_box(study.y0, weights), degree, limits)


def _fallbacks(study: Data, asked: OutcomeTerms) -> Iterator[tuple[OutcomeTerms, list[str]]]:
    """y0's terms as ``asked``, then simpler ones to try in turn, each with its notes."""
    yield asked, []
    low, high = asked.winsor_limits
    seen = np.append(
        study.y[study.control_rows.start :], study.points.values if study.points else []
    )
    if seen.min() < low or seen.max() > high:
        note = (
            f"Outliers in {study.outcome!r} prevent any weighting of the controls from matching "
            "the reference's mean, so the mechanism matches the mean of y0 winsorised at "
            f"{low:.4g} and {high:.4g}. The ATT is not affected. Check the outliers, or transform "
            "the outcome."
        )
        yield replace(asked, exact_mean=False), [note]
    # Fall back to a linear logit only if the reference is a trial's other arm, which is sure to be
    # in the outcome's units. With any other reference, the fallback could hide a mistake in units.
    if asked.degree > 1 and study.reference == "arm":
        note = (
            f"No weighting of the controls matches the spread of {study.outcome!r} in the arm not "
            "offered, so the mechanism is linear in y0 (mechanism_y0=1). The ATT is not affected."
        )
        yield replace(asked, degree=1), [note]
