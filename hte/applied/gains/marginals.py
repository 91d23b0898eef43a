"""What a design identifies: the marginal distributions of y1 and of y0, as weights on rows.

See "When people cross over" in :doc:`/book/trials`.
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import expit

from hte.arrays import Array, Mask
from hte.errors import InputError

from ..data.checked import Column, Data
from ..data.limits import Limits
from ..rounding import NOISE, exceeds, typical_spread
from ..weighting import wald
from ..weighting.events import unseen_variance
from ..weighting.propensity import ArmWeights
from ..weighting.selection import SelectionModel
from ..weighting.variance import WEAK_F, critical_value, std_error

__all__: list[str] = []

# The controls with the lowest odds of treatment have 1 / odds capped as long as, together, they
# represent fewer than this many treated units. So few treated units say nothing reliable about y1.
MIN_TREATED = 2


class InverseOdds:
    """The inverse odds of treatment, factored as 1 / odds = x_factor(x) y0_factor(y0).

    The odds factor in this way because the logit is additive in x and y0. ``x_factor`` (n1 + n0,)
    has the treated rows first, and then the controls. ``y0_factor`` is capped for the controls
    whose y0 is so unlike that of the treated that together they represent fewer than two treated
    units.
    """

    def __init__(self, selection: SelectionModel) -> None:
        self._selection = selection
        log_odds = selection.y0_log_odds(selection.study.y0)
        # To avoid overflow, this constant is moved from one factor's exponent to the other's.
        self._centre = np.median(log_odds)
        self.x_factor = np.exp(-selection.x_log_odds() - self._centre)

        order = np.argsort(log_odds)
        n1 = len(selection.study.y1)
        treated_so_far = (
            n1 * np.cumsum(selection.odds_weights[order]) / selection.odds_weights.sum()
        )
        capped = int(np.count_nonzero(exceeds(MIN_TREATED, treated_so_far, scale=n1)))
        self._least_log_odds = log_odds[order[min(capped, len(order) - 1)]]

    def y0_factor(self, y0: Array) -> Array:
        log_odds = np.maximum(self._selection.y0_log_odds(y0), self._least_log_odds)
        return np.exp(self._centre - log_odds)


class Marginals(ABC):
    """Rows that show y1 (the ``treated``) or y0, with ``weights`` that may be negative.

    For any function h, the weighted sum of h(y, x) over the treated rows estimates a constant
    times E[h(y1, x)], and over the others the same constant times E[h(y0, x)]. Both means are for
    one population. Arrays are (rows,), and leave out the rows of a study's reference.

    ``columns`` are the covariates in those rows. ``learned_means`` (2, rows) are predictions of
    E[y1 | x] and E[y0 | x], and are set only if the weights balance those predictions.
    ``typical_effect`` is a trial's average effect, on which the scores are centred. ``open_ends``
    (2,) is added to the lower limit of the lowest group's bounds, and the upper of the highest's.
    """

    data: Data
    y: Array
    treated: Mask
    weights: Array
    columns: list[Column]
    arms: ArmWeights
    notes: list[str]
    learned_means: Array | None = None
    typical_effect = 0.0
    open_ends: Array = np.zeros(2)

    @cached_property
    def expansion(self) -> Array:
        """The expansion factor (rows,): how many units a row represents in the groups of y0.

        The factor is 0 for a row that shows y1, and 1 for a row that shows y0. Only
        ``EveryoneMarginals`` uses factors above 1.
        """
        return np.where(self.treated, 0.0, 1.0)

    @cached_property
    def y0_weights(self) -> Array:
        """The weights that give the distribution of y0. They are zero for the treated."""
        return self.weights * self.expansion

    @cached_property
    def y1_limits(self) -> Limits:
        """The least and greatest that a group's mean of y1 can be."""
        return self.data.limits

    @cached_property
    def y_spread(self) -> float:
        """The outcome's typical spread. An effect that is tiny beside it is rounding error."""
        return typical_spread(self.y)

    @cached_property
    def degrees_of_freedom(self) -> float:
        reference_weights = self.arms.weights[len(self.y) :]
        return self.arms.psus.degrees_of_freedom(np.append(self.weights, reference_weights))

    def half_width(self, influence: Array, level: float, unseen: Array | float = 0) -> Array:
        """Half the width (k,) of the intervals for estimates with this ``influence`` (PSUs, k).

        ``unseen`` (k,) is the further standard error that few events call for.
        """
        error = np.hypot(std_error(influence), unseen)
        return critical_value(self.degrees_of_freedom, level) * error

    def unseen_error(self, values: Array) -> float:
        """The standard error that few events add to the weighted sum of ``values`` (rows,)."""
        first_arm, clusters = self.arms.first_arm, self.arms.sampling.clusters
        if self.data.is_study:  # The weights compare the treated with the controls.
            first_arm, clusters = self.treated, self.arms.sampling.take(first_arm).clusters
        return float(np.sqrt(unseen_variance(values, 1 * first_arm, self.weights, clusters).sum()))

    @cached_property
    def y_unseen_error(self) -> float:
        return self.unseen_error(self.y)

    @abstractmethod
    def influence(self, scores: Array) -> Array:
        """Each PSU's influence (PSUs, k) on ``weights @ scores``, for ``scores`` (rows, k).

        The influence includes the error from estimating the weights. The norm of a column is the
        standard error of the corresponding sum.
        """

    @abstractmethod
    def propensity(self, rows: slice, bin_probabilities: Array, bin_y0: Array) -> Array | float:
        """Return the propensity score e(x) at these ``rows``, for the scores' control variate.

        The outcome model puts y0 in each bin with ``bin_probabilities`` (bins, rows), and
        ``bin_y0`` (bins,) is the mean of y0 there.
        """


class TrialMarginals(Marginals):
    """The marginals for a trial's compliers.

    In a plain trial the compliers are everyone, unless the arms are weighted to describe only the
    treated. The weights are Abadie's (2003): the arms' inverse propensity weights, negated for any
    unit whose treatment differs from its assignment. The negative weights cancel the always-takers
    and the never-takers.
    """

    def __init__(self, trial: Data, arms: ArmWeights) -> None:
        self.data = trial
        self.y = trial.y
        self.treated = trial.treated
        self.arms = arms
        self.columns = list(trial.columns)
        if trial.is_plain and arms.nuisances.predictions is not None:
            self.learned_means = arms.nuisances.predictions[:, 0]
        self._signs = np.where(trial.first_arm == trial.treated, 1.0, -1.0)
        self.weights = self._signs * arms.weights
        ratio, take_up, _ = wald.overall(trial, arms)
        self.notes = arms.notes + (
            [] if trial.is_plain else self._check_first_stage(take_up.item())
        )
        self.typical_effect = ratio.item()

    def influence(self, scores: Array) -> Array:
        return self.arms.influence(self._signs[:, None] * scores)

    def propensity(self, rows: slice, bin_probabilities: Array, bin_y0: Array) -> Array | float:
        """Return the propensity score from the arms' weights, or 1 for the effect on the treated.

        In the second case the population is the treated, whose probability of treatment is 1.
        """
        arms = self.arms
        if not arms.both_arms:
            return float(arms.population_weights @ arms.first_arm)
        return expit(arms.log_odds[rows])

    def _check_first_stage(self, share: float) -> list[str]:
        if share < NOISE:
            raise InputError(
                "The offer does not raise take-up, so there are no compliers. Check that arm= "
                "names the offer, and that 1 means offered."
            )
        variance = std_error(self.influence(self.treated[:, None].astype(float))).item() ** 2
        if share**2 >= WEAK_F * variance:
            return []
        return [
            f"The offer is weak: it raises take-up by {share:.1%} (F = "
            f"{share**2 / variance:.1f}, below {WEAK_F}). The estimates may be far off, "
            "so report the intervals, which are wide."
        ]


class StudyMarginals(Marginals):
    """The marginals for a study's treated units.

    The treated rows give the distribution of y1. The controls, weighted by their odds of treatment,
    give the distribution of y0 among the treated.
    """

    def __init__(self, selection: SelectionModel) -> None:
        self.data = study = selection.study
        self.selection = selection
        self.inverse_odds = InverseOdds(selection)
        self.y = study.y[: study.n_first]
        self.treated = study.treated[: study.n_first]
        self.weights = np.append(selection.treated_weights, selection.odds_weights)
        self.columns = [replace(c, values=c.values[: study.n_first]) for c in study.columns]
        self.arms = selection.arms
        self.notes = list(selection.notes)

    def influence(self, scores: Array, log_odds_derivative: Array | float = 0.0) -> Array:
        """As in :class:`Marginals`, counting the error in the selection model's odds.

        With w the arms' weights, the estimate is::

            sum over the treated of w score  +  sum over the controls of w (odds x score)

        The selection model needs the derivative of that last bracket in the odds. By the product
        rule it is score + d score / d log odds. The second term is ``log_odds_derivative``
        (rows, k), which is zero unless the scores themselves contain the odds.
        """
        controls = np.flatnonzero(~self.treated)
        with_odds = np.zeros((len(self.arms.weights), scores.shape[1]))  # zero in the reference
        with_odds[: len(scores)] = scores
        with_odds[controls] *= self.selection.mechanism.odds[:, None]
        odds_derivative = (scores + log_odds_derivative)[controls]
        return self.selection.influence(with_odds, odds_derivative)

    def propensity(self, rows: slice, bin_probabilities: Array, bin_y0: Array) -> Array:
        """P(z = 1 | x) = 1 / (1 + E[1 / odds | x, z = 1]), by the outcome model."""
        mean_y0_factor = self.inverse_odds.y0_factor(bin_y0) @ bin_probabilities
        return 1 / (1 + self.inverse_odds.x_factor[rows] * mean_y0_factor)
