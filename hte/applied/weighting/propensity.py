"""The propensity score, as weights that make two arms alike (:doc:`/book/adjustment`).

The propensity score e(x) is the probability of being in the *first arm*. In a trial, the first arm
is the units offered the treatment. In a study, the first arm is the sample, and the second arm is
the reference for p(y0). (The probability that a study's units *choose* the treatment is in
``selection``.) The rest of the package sees only :class:`ArmWeights`.

An arm's weights start from e(x), if e(x) is known or was learned. ``entropy`` balancing then
adjusts the weights in two stages. The first stage matches the other arm in the covariates and their
squares. The second stage matches it in any learned prediction m(x) of the outcome.

Callers estimate a mean by ``weights @ scores``, where ``scores`` holds the values to be averaged.
This weighted mean *is* the doubly robust (AIPW) estimator, because exact balance makes the term in
brackets zero::

    AIPW = sum of w y  +  (the population's mean of m  -  sum of w m)

``nuisances`` learns e(x) and m(x).
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.special import expit, logit

from hte.arrays import Array, Codes, Mask
from hte.errors import EstimationError

from ..data.checked import Data, Sampling
from ..data.sizes import FEW_UNITS
from ..descriptive import constant_within
from ..rounding import NOISE, is_constant
from .entropy import MAX_LOG_ODDS, EntropyBalance, has_enough_units, reweighted_arms
from .pairs import BlockBalance, max_terms
from .screening import Covariate, Term, polynomial_terms, screen
from .variance import PrimaryUnits, leverage_factor, residual_factor, variance_kept

__all__: list[str] = []

# A continuous covariate is balanced up to this power, so that the arms match in mean and spread.
BALANCED_DEGREE = 2
# A prediction is clipped at this many standard deviations from its mean before it is squared, so
# that a few outlying predictions do not dominate the square.
MAX_SQUARED_SDS = 3


@dataclass(frozen=True, eq=False)
class Nuisances:
    """All that the weights need besides the data. It holds the models' predictions, not the models.

    Attributes
    ----------
    both_arms
        Whether the weights describe the population of both arms, or of the first alone.
    log_odds : (rows,), optional
        The learned log odds of the first arm, out of fold.
    predictions : (2, k, rows), optional
        The learned means in the first arm and in the second. The second axis holds the mean of y
        and, if k = 2, the mean of take-up.
    propensity_model, outcome_model
        A description of each learned model, for the summary. Empty if no model was learned.
    seed
        The seed of the random split into folds. Models that are fitted later use the same seed.
    across_blocks
        Whether whole blocks are weighted, as in ``pairs``, because the blocks are too small to
        balance within.
    """

    both_arms: bool
    log_odds: Array | None = None
    predictions: Array | None = None
    propensity_model: str = ""
    outcome_model: str = ""
    seed: int = 0
    across_blocks: bool = False

    @property
    def means(self) -> Array:
        """One prediction (k, rows) that serves for both arms.

        It is the mean of the two arms' predictions if the population is ``both_arms``. Otherwise it
        is the prediction for the second arm, which is the only arm that is reweighted.
        """
        assert self.predictions is not None
        return self.predictions.mean(axis=0) if self.both_arms else self.predictions[1]

    def take(self, rows: Codes) -> "Nuisances":
        log_odds = None if self.log_odds is None else self.log_odds[rows]
        predictions = None if self.predictions is None else self.predictions[..., rows]
        return replace(self, log_odds=log_odds, predictions=predictions)


def weigher(data: Data) -> Callable[[Nuisances], "ArmWeights"]:
    """Return a function that takes ``Nuisances`` and gives the ``ArmWeights`` for these data.

    The covariates that both arms have are screened once, here. The weights balance those
    covariates.
    """
    runs = slice(0, data.n_first), slice(data.n_first, len(data.y))
    arms = dict(zip(data.arm_names, runs, strict=True))
    covariates, notes = screen(data.shared_columns, arms, data.sampling, data.sampling.strata)
    return partial(ArmWeights, data.first_arm, data.sampling, covariates, notes=notes)


class ArmWeights:
    """Inverse propensity weights, which sum to one in each arm. All arrays are (rows,).

    With b the sampling weight, ``weights`` is proportional to

    ============= ========= ==============
    population    first arm second arm
    ============= ========= ==============
    both arms     b / e     b / (1 - e)
    the first arm b         b e / (1 - e)
    ============= ========= ==============

    ``population_weights`` is b on the population's own rows, scaled to sum to one. The ``terms``
    to be balanced come from the ``covariates``. ``notes`` says which covariates screening pooled or
    left out. If the reference for p(y0) is a distribution or moments, there is no second arm, and
    nothing to balance.
    """

    def __init__(
        self,
        first_arm: Mask,
        sampling: Sampling,
        covariates: list[Covariate],
        nuisances: Nuisances,
        notes: list[str],
    ) -> None:
        self.first_arm = first_arm
        self.sampling = sampling
        self.covariates = covariates
        self.terms = polynomial_terms(covariates, BALANCED_DEGREE)
        self.nuisances = nuisances
        self.both_arms = nuisances.both_arms
        self.notes = notes
        self.has_second_arm = not first_arm.all()
        self._clusters = sampling.assigned_clusters(first_arm)
        in_population = first_arm | self.both_arms
        base = sampling.weights_or_ones(len(first_arm)) * in_population
        self.population_weights = base / base.sum()

        self.reweighted = reweighted_arms(first_arm, self.both_arms)
        self._stages = [[balance] for balance in self._balance_covariates()]  # for each arm
        if nuisances.predictions is not None and not nuisances.across_blocks:
            in_first, in_second = nuisances.predictions
            for stages, own in zip(self._stages, (in_second, in_first), strict=False):
                stages.append(self._balance_predictions(stages[0], own))
        # A row represents itself and its share of the other arm: 1 / e = 1 + (1 - e) / e.
        self.weights = self.population_weights.copy()
        for arm, stages in zip(self.reweighted, self._stages, strict=True):
            self.weights[arm] += self.population_weights[~arm].sum() * stages[-1].weights
        self._blocks = self._balance_blocks() if nuisances.across_blocks else None
        if self._blocks is not None:
            self.weights = self.weights * self._blocks.factor

    def _balance_covariates(self) -> list[EntropyBalance]:
        """Return the first stage of balancing, on the covariates, for each reweighted arm.

        The first attempt balances every term. If that fails, the second attempt leaves out the
        squares. The last resort is to balance no terms. It is allowed only if something else may
        make the arms comparable: a known or learned e(x), or randomisation. Randomisation is
        presumed if the population is both arms, or if there are strata or assigned clusters.
        ``overlap`` later warns of the terms that were left unbalanced.
        """
        known = self.sampling.propensity
        log_odds = self.nuisances.log_odds if known is None else logit(known)
        starts = [None, None] if log_odds is None else [log_odds, -log_odds]
        usable = [] if self.nuisances.across_blocks else self.terms
        usable = [t for t in usable if all(self._varies(t, arm) for arm in self.reweighted)]
        attempts = [usable, [term for term in usable if term.power == 1]]
        designed = self.sampling.strata is not None or self._clusters is not None
        if self.both_arms or designed or log_odds is not None:
            attempts = [terms for terms in attempts if self.has_enough_units(terms)] + [[]]
        for terms in attempts:
            try:
                pairs = zip(self.reweighted, starts, strict=False)
                found = [EntropyBalance(arm, self.sampling, terms, start) for arm, start in pairs]
            except EstimationError as error:
                reason = error
                continue
            if not any(map(self._has_extreme_weights, found)):
                return found
        raise EstimationError(
            "The reference cannot be balanced to the sample: no weighting of the reference reaches "
            f"{reason}, so the two do not overlap. Check that the covariates have the same units "
            "in both, or use fewer covariates."
        )

    def _balance_predictions(self, first: EntropyBalance, predictions: Array) -> EntropyBalance:
        """Return the second stage of balancing, which adjusts the ``first`` stage's weights.

        This stage balances the arm's ``predictions`` (k, rows). If possible, it also balances the
        square of the predicted outcome, so that the outcome's spread is adjusted as well as its
        mean.

        The covariates are not balanced again. Once the covariates are accounted for, what remains
        of a cross-fitted prediction is mostly noise.

        If no positive weights can balance the predictions, as may happen in small strata, some
        weights are allowed to be negative.
        """
        scaled = [(m - m.mean()) / m.std() for m in predictions if not is_constant(m)]
        terms = [Term("a prediction", m) for m in scaled]
        if not is_constant(predictions[0]):
            clipped = np.clip(scaled[0] / MAX_SQUARED_SDS, -1, 1)
            terms.append(Term("the predicted outcome^2", clipped**2, power=2))
        terms = [term for term in terms if self._varies(term, first.arm)]
        means = [term for term in terms if term.power == 1]
        attempts = [terms] * self.has_enough_units(first.terms + terms) + [
            means
        ] * self.has_enough_units(means)
        for attempt in attempts:
            try:
                found = EntropyBalance(first.arm, self.sampling, attempt, first.log_odds)
            except EstimationError:
                continue
            if not self._has_extreme_weights(found):
                return found
        last_resort = attempts[-1] if attempts else []
        return EntropyBalance(first.arm, self.sampling, last_resort, first.log_odds, linear=True)

    def _balance_blocks(self) -> BlockBalance:
        """Weight whole blocks, to balance the learned predictions and log odds.

        The covariates are balanced too, if there are enough blocks. If no positive weights achieve
        balance, some weights are allowed to be negative.
        """
        strata = self.sampling.strata
        assert strata is not None
        indexes = *self.nuisances.means, self.nuisances.log_odds
        varying = [v for v in indexes if v is not None and not is_constant(v)]
        learned = [Term("a prediction", (v - v.mean()) / v.std()) for v in varying]
        unmatched = [t for t in self.terms if not constant_within(t.values, strata, NOISE)]
        means = [term for term in unmatched if term.power == 1]
        most_terms = max(max_terms(strata), 1)
        attempts = [
            learned + terms for terms in (unmatched, means) if len(learned + terms) <= most_terms
        ]
        last_resort = attempts[-1] if attempts else learned[:most_terms]
        balance = partial(
            BlockBalance, strata, self.first_arm, self.weights, self.population_weights
        )
        for terms in [*attempts, learned[:most_terms]]:
            with suppress(EstimationError):
                return balance(terms)
        return balance(last_resort, linear=True)

    def _has_extreme_weights(self, balance: EntropyBalance) -> bool:
        """Return whether balancing squared terms across assigned clusters gave extreme weights.

        An arm with few clusters may be able to match the other arm's variance only by putting
        nearly all its weight on a few of them. The sign of this is log odds that reach
        ``MAX_LOG_ODDS``.
        """
        has_squares = any(term.power > 1 for term in balance.terms)
        return self._clusters is not None and has_squares and balance.log_odds.max() >= MAX_LOG_ODDS

    def _varies(self, term: Term, arm: Mask) -> bool:
        strata = self.sampling.strata_or_zeros(len(arm))
        return not constant_within(term.values[arm], strata[arm], tolerance=NOISE)

    def has_enough_units(self, terms: list[Term]) -> bool:
        """Whether the arms have enough rows, and enough assigned clusters, for these terms."""
        return has_enough_units(terms, self.reweighted, self.sampling, self._clusters)

    def refit(self, rows: Codes) -> "ArmWeights":
        """Return the weights balanced afresh on these rows. Learned models are not refitted."""
        covariates = [replace(c, values=c.values[rows]) for c in self.covariates]
        sampling = self.sampling.take(rows)
        nuisances = self.nuisances.take(rows)
        return ArmWeights(self.first_arm[rows], sampling, covariates, nuisances, self.notes)

    @cached_property
    def psus(self) -> PrimaryUnits:
        return PrimaryUnits(self.sampling, self.first_arm, self.nuisances.across_blocks)

    @cached_property
    def signed_weights(self) -> Array:
        """The weights, negated in the second arm, so that a weighted sum compares the arms."""
        return np.where(self.first_arm, self.weights, -self.weights)

    @cached_property
    def log_odds(self) -> Array:
        """The log odds of the first arm: the mean of those that each reweighted arm implies."""
        last = [stages[-1].log_odds for stages in self._stages]
        return (last[0] - last[1]) / 2 if self.both_arms else last[0]

    @property
    def propensity(self) -> Array:
        """The propensity score e(x): as the user stated it, or else as the weights imply it."""
        return (
            expit(self.log_odds) if self.sampling.propensity is None else self.sampling.propensity
        )

    @property
    def balanced_terms(self) -> list[Term]:
        """The ``terms`` that could be balanced.

        The second stage, which balances the prediction m(x), may leave them no longer exactly
        balanced.
        """
        if self._blocks is not None:
            return [term for term in self._blocks.terms if term in self.terms]
        return self._stages[0][0].terms if self._stages else []

    @property
    def unbalanced_terms(self) -> list[str]:
        """The names of the terms that are not in ``balanced_terms`` and still differ between arms.

        A term that the strata already balance is therefore not listed.
        """
        others = [term for term in self.terms if term not in self.balanced_terms]
        return [term.name for term in others if abs(self.signed_weights @ term.values) > 1e-8]

    @property
    def balances_predictions(self) -> bool:
        """Whether every reweighted arm has a learned prediction that it could balance."""
        if self._blocks is not None:
            return bool(self._blocks.terms)
        return all(stages[1:] and stages[1].terms for stages in self._stages)

    def influence(self, scores: Array) -> Array:
        """Return each PSU's influence (PSUs, k) on theta = ``weights @ scores``.

        ``scores`` (rows, k) holds the values to be averaged. The influence allows for the fact that
        the weights are estimated. Balancing fixes the weighted mean of the part of the scores that
        the strata and terms predict, so that part varies only as the population does. For a row::

            influence_i = w_i c_i (score_i - m_own(x_i)) + p_i (m_1(x_i) + m_2(x_i) - theta)

        Here w is ``weights``, p is ``population_weights``, m_a is the regression of the scores on
        all that is balanced in arm a, and c is a small-sample correction. This is the influence
        function of the AIPW estimator. In an arm that is not reweighted, m is the row's own score.
        """
        influence = np.zeros(scores.shape)
        predicted = np.zeros(scores.shape) if self.both_arms else scores * self.first_arm[:, None]
        for stages, weights in zip(self._stages, self._corrected_weights, strict=True):
            arm = stages[0].arm
            own = scores.compress(arm, axis=0)  # which is ten times as quick as scores[arm]
            fitted = _predict(stages, own)
            influence[arm] = weights[:, None] * (own - fitted.compress(arm, axis=0))
            predicted += fitted
        predicted -= self.weights @ scores
        if self._blocks is not None:
            influence += self._blocks.correction(scores)
        by_psu = self.psus.influence(influence + self.population_weights[:, None] * predicted)
        return by_psu * self._dominance_factor[:, None]

    @cached_property
    def _dominance_factor(self) -> Array:
        """A factor (PSUs,) that raises the influence of a PSU with over a tenth of an arm's weight.

        A PSU with the share h of the weight draws its arm's mean toward itself, so its residual is
        too small by the factor 1 - h. The jackknife would multiply the residual by 1 / (1 - h).
        This factor is 0.9 / (1 - h), and at least 1, so it corrects only for the part of h above a
        tenth. In a stratum that is not merged into one PSU, ``variance_kept`` has already made the
        correction.
        """
        weights = self.weights * (self.psus.is_merged | (self.sampling.strata is None))
        shares = np.maximum(
            *(self.psus.totals(weights * a) for a in (self.first_arm, ~self.first_arm))
        )
        factor = leverage_factor(shares) * (1 - 1 / FEW_UNITS)
        return np.maximum(factor, 1)

    @cached_property
    def leverage_factor(self) -> Array:
        """Each PSU's mean (PSUs,) of 1 / (1 - h), with h a row's leverage on the balanced terms.

        :meth:`influence` allows only for the mean leverage. That is too little for an estimate that
        rests on rows with outlying covariates. If whole clusters were assigned, :meth:`influence`
        already allows for each cluster's own leverage, and this factor is 1.
        """
        factor = np.ones(len(self.first_arm))
        if self._clusters is None:
            for arm, stages in zip(self.reweighted, self._stages, strict=True):
                factor[arm] = _leverage_factor(stages, None)
        return self.psus.totals(factor) / self.psus.totals(np.ones(len(factor)))

    @cached_property
    def _corrected_weights(self) -> list[Array]:
        """The product w c of :meth:`influence`, for each reweighted arm: (arm's rows,)."""
        corrected = []
        for arm, stages in zip(self.reweighted, self._stages, strict=True):
            if self.sampling.strata is None:
                kept = np.ones(1)
            else:
                kept = variance_kept(stages[-1].regression_weights, arm, self.psus)
            slopes = sum(len(stage.terms) for stage in stages)
            factor = residual_factor(slopes, arm, self.population_weights, self.psus, kept)
            if self._clusters is not None:
                factor = factor * _leverage_factor(stages, self._clusters[arm])
            corrected.append(self.weights[arm] * factor)
        return corrected


def _leverage_factor(stages: list[EntropyBalance], clusters: Codes | None) -> Array:
    """Return 1 / (1 - h) for each of an arm's rows.

    h is the leverage on the terms of all the ``stages``. It is the row's own leverage or, given
    ``clusters``, that of the row's cluster.
    """
    return leverage_factor(np.sum([s.regression.leverage(clusters) for s in stages], axis=0))


def _predict(stages: list[EntropyBalance], values: Array) -> Array:
    """Regress ``values`` (arm's rows, k) on the stages' terms, and predict them: (all rows, k).

    The last stage is fitted first. Each earlier stage is fitted to the residuals of the later ones.
    """
    fitted = stages[-1].predict(values)
    for stage in stages[-2::-1]:
        fitted += stage.predict(values - fitted.compress(stage.arm, axis=0))
    return fitted
