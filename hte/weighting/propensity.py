"""The propensity score, as weights that make two arms alike (:doc:`/book/trials`).

The propensity score e(x) is the probability of being in the *first arm*: a trial's offered arm, or
a study's sample beside its reference. (The probability that a study's units *choose* the treatment
is in ``selection``.) It is estimated here, by entropy balancing, and the rest of the package sees
only the attributes and methods of :class:`ArmWeights`.

Callers estimate by ``weights @ scores``, with no augmentation. Exact balance makes that the AIPW
estimator with a linear outcome model, and :meth:`ArmWeights.row_influence` relies on it. Weights
that do not balance exactly, such as a classifier's, would need the augmentation added: in ``att``,
in ``selection``, and in ``gains`` as ``scores.Chunk.augment`` describes.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..arrays import Array, Codes, Mask
from ..data.sampling import Sampling
from ..data.study import Study, Trial
from ..errors import EstimationError
from .entropy import EntropyBalance, Term, balance_terms
from .screening import Covariate, screen
from .variance import PrimaryUnits

__all__: list[str] = []

ROWS_PER_TERM = 5  # that a randomised comparison wants, before it balances a set of terms


def weigh_arms(data: Trial | Study, both_arms: bool, fenced: bool = True) -> "ArmWeights":
    """Screen the covariates that both arms have, and weight the arms alike in them.

    The weights describe the population of ``both_arms``, or else that of the first alone.
    """
    if isinstance(data, Trial):
        first_arm = data.offered
        names = "offered arm", "other arm"
    else:
        first_arm = np.arange(len(data.y)) < data.n
        names = "sample", "reference"
    covariates, notes = screen(data.columns_by_arm, names, data.sampling.weights, fenced)
    joined = [replace(c, parts=(c.values,)) for c in covariates]
    return ArmWeights(first_arm, data.sampling, joined, both_arms, notes)


class ArmWeights:
    """Inverse propensity weights, which sum to one in each arm. All arrays are (rows,).

    With b the sampling weight, ``weights`` is proportional to

    ============= ========= ==============
    population    first arm second arm
    ============= ========= ==============
    ``both_arms`` b / e     b / (1 - e)
    the first arm b         b e / (1 - e)
    ============= ========= ==============

    ``population_weights`` is b on the population's own rows, scaled to sum to one. The ``terms``
    to be balanced come from the ``covariates``, and ``notes`` says what screening did to those. A
    study whose reference is not a sample has no second arm, and nothing to balance.
    """

    def __init__(
        self,
        first_arm: Mask,
        sampling: Sampling,
        covariates: list[Covariate],
        both_arms: bool,
        notes: list[str],
    ) -> None:
        self.first_arm = first_arm
        self.sampling = sampling
        self.covariates = covariates
        self.terms = balance_terms(covariates)
        self.both_arms = both_arms
        self.notes = notes
        self.has_second_arm = not first_arm.all()
        in_population = first_arm | both_arms
        base = sampling.weights_or_ones(len(first_arm)) * in_population
        self.population_weights = base / base.sum()
        self._balances = self._balance() if self.has_second_arm else []
        # A row stands for itself, and for its share of the other arm: 1 / e = 1 + (1 - e) / e.
        self.weights = self.population_weights.copy()
        for balance in self._balances:
            other_arms_share = self.population_weights[~balance.arm].sum()
            self.weights[balance.arm] += other_arms_share * balance.weights

    def _balance(self) -> list[EntropyBalance]:
        """Balance on every term if that can be done; else on the means; else, perhaps, on none.

        The second arm is always reweighted, and the first too if the population is both. The last
        resort is open only to ``both_arms``, or with strata (named or inferred). The arms are then
        taken to be randomised, and ``overlap`` warns of what is left.
        """
        arms = [~self.first_arm, self.first_arm] if self.both_arms else [~self.first_arm]
        strata = self.sampling.strata_or_zeros(len(self.first_arm))
        usable = [
            term
            for term in self.terms
            if all(_varies_within_strata(term.values[arm], strata[arm]) for arm in arms)
        ]
        attempts = [usable, [term for term in usable if not term.square]]
        if self.both_arms or self.sampling.strata is not None:
            spare_rows = min(arm.sum() for arm in arms) - (strata.max() + 1)
            attempts = [t for t in (*attempts, []) if ROWS_PER_TERM * len(t) <= spare_rows]
        for terms in attempts:
            try:
                return [EntropyBalance(arm, self.sampling, terms) for arm in arms]
            except EstimationError as error:
                reason = error
        raise EstimationError(
            f"The reference cannot be balanced to the sample: no weighting of it reaches "
            f"{reason}. Check that the covariates have the same units in both, or use fewer."
        )

    def refit(self, rows: Codes) -> "ArmWeights":
        """The weights fitted afresh on these rows, with the same covariates."""
        covariates = [replace(c, parts=(c.values[rows],)) for c in self.covariates]
        sampling = self.sampling.take(rows)
        return ArmWeights(self.first_arm[rows], sampling, covariates, self.both_arms, self.notes)

    @cached_property
    def psus(self) -> PrimaryUnits:
        return PrimaryUnits(self.sampling, self.first_arm)

    @cached_property
    def signed_weights(self) -> Array:
        """The weights, negated in the second arm, so that a weighted sum compares the arms."""
        return np.where(self.first_arm, self.weights, -self.weights)

    @cached_property
    def first_arm_share(self) -> float:
        """The first arm's share of the population. With ``both_arms`` it is the mean of e(x)."""
        return float(self.population_weights @ self.first_arm)

    @property
    def balanced_terms(self) -> list[Term]:
        return self._balances[0].terms if self._balances else []

    def second_arm_residuals(self, y: Array) -> Array:
        """``y`` (rows,) less its regression, in the second arm, on all that is balanced."""
        balance = self._balances[0]
        return y - balance.predict(y[balance.arm, None])[:, 0]

    def row_influence(self, scores: Array) -> Array:
        """Each row's influence on theta = ``weights @ scores``. Both arrays are (rows, k).

        It allows for the weights' being estimated. Balancing fixes the weighted mean of whatever
        the strata and terms predict, so that part varies only as the population does::

            influence_i = w_i c_i (score_i - m_own(x_i)) + p_i (m_1(x_i) + m_2(x_i) - theta)

        Here w is ``weights``, p is ``population_weights``, m_a is the regression of the scores on
        strata and terms in arm a, and c is a small-sample correction. This is the influence
        function of the AIPW estimator. An arm that is not reweighted has its scores for its m.
        """
        influence = np.zeros(scores.shape)
        predicted = np.zeros(scores.shape) if self.both_arms else scores * self.first_arm[:, None]
        for balance, correction in zip(self._balances, self._residual_corrections, strict=True):
            arm = balance.arm
            fitted = balance.predict(scores[arm])
            residuals = scores[arm] - fitted[arm]
            influence[arm] = (self.weights * correction)[arm, None] * residuals
            predicted += fitted
        predicted -= self.weights @ scores
        return influence + self.population_weights[:, None] * predicted

    @cached_property
    def _residual_corrections(self) -> list[Array]:
        """For each reweighted arm, the small-sample factor c (rows,) on its residuals.

        Fitting k slopes to an arm's n rows shrinks their squared residuals by 1 - k / n, as in the
        HC1 covariance. The fit's error reappears in the predictions for the population's N rows,
        and gives back k / N. A stratum's mean is one more coefficient, fitted to the n_s PSUs that
        the arm has there, of the population's N_s. So::

            c^2 = (1 - k / N) / (1 - k / n) x (1 - 1 / N_s) / (1 - 1 / n_s)

        It is an approximation. n_s and N_s are Kish's effective counts, and their factor is left
        out if there are no strata. The floors keep c finite where there are nearly as many
        coefficients as rows.
        """
        corrections = []
        population_rows = np.count_nonzero(self.population_weights)
        for balance in self._balances:
            slopes = len(balance.terms)
            given_back = max(1 - slopes / population_rows, 0.25)
            shrinkage = max(1 - slopes / balance.arm.sum(), 0.25)
            squared = np.full(len(balance.stratum_shares), given_back / shrinkage)
            if self.sampling.strata is not None:
                in_arm = self.psus.effective_per_stratum(self.weights * balance.arm)
                in_population = self.psus.effective_per_stratum(self.population_weights)
                squared *= (1 - 1 / in_population) / np.maximum(1 - 1 / in_arm, 0.1)
                # A stratum with one PSU in an arm is summed whole, and needs no correction.
                squared[np.minimum(in_arm, in_population) <= 1 + 1e-9] = 1
            corrections.append(np.sqrt(squared)[balance.strata])
        return corrections


def _varies_within_strata(values: Array, strata: Codes) -> bool:
    one_from_each = np.zeros(strata.max() + 1)
    one_from_each[strata] = values
    return bool((np.abs(values - one_from_each[strata]) > 1e-9).any())
