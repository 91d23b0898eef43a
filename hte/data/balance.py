"""Weights that make two arms alike, and the error in a weighted mean (:doc:`/book/trials`)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from ..arrays import Array, Codes, Mask, combine, pseudo_inverse, weighted_gram
from ..errors import EstimationError
from ..mechanism import tilt
from .sampling import Sampling, Units
from .screening import Covariate

__all__: list[str] = []

ROWS_PER_TERM = 5  # that a randomised comparison wants, before it balances a set of terms


@dataclass(frozen=True, eq=False)
class Term:
    """A covariate or its square, in every row."""

    name: str
    values: Array
    square: bool = False


def balance_terms(covariates: Sequence[Covariate]) -> list[Term]:
    """What is balanced: each covariate's mean and, if it is continuous, its spread."""
    terms = []
    for covariate in covariates:
        values = np.concatenate(covariate.parts)
        terms.append(Term(covariate.name, values))
        if covariate.curved:
            terms.append(Term(f"{covariate.name}^2", values**2, square=True))
    return terms


def shares(base: Array, blocks: Codes, totals: Array, exponent: Array) -> tuple[float, Array]:
    """For :func:`tilt`: weights like base x exp(exponent), with these ``totals`` in the blocks."""
    peak = exponent.max()
    weights = base / base.min() * np.exp(np.maximum(exponent - peak, -600))
    sums = np.bincount(blocks, weights)
    return float(peak + totals @ np.log(sums)), weights * (totals / sums)[blocks]


class Balance:
    """The ``weights`` with which the ``source`` rows stand for the others, block by block."""

    def __init__(self, source: Mask, sampling: Sampling, terms: list[Term]) -> None:
        base, self.blocks = sampling.weight(len(source)), sampling.block(len(source))
        self.source, self.terms = source, terms
        other = np.where(source, 0, base) / base[~source].sum()
        self.totals = np.bincount(self.blocks, other).astype(float)
        spread = partial(shares, base[source], self.blocks[source], self.totals)
        self.weights = spread(np.zeros(source.sum()))[1]
        if terms:
            columns = [term.values[source] for term in terms]
            target = np.array([other @ term.values for term in terms])
            if sampling.blocks is not None:  # Newton's steps need the spread within blocks.
                target -= [self.weights @ column for column in columns]
                columns = [c - self._block_means(c)[self.blocks[source]] for c in columns]
            self.weights = tilt(columns, target, [term.name for term in terms], spread)[1]

    def _block_means(self, values: Array) -> Array:
        blocks = self.blocks[self.source]
        mean = (self.weights / self.totals[blocks], (blocks, np.arange(len(blocks))))
        return sparse.csr_array(mean) @ values

    @cached_property
    def _within(self) -> tuple[Array, Array]:
        """The terms' means in each block, and the inverse of their covariance within blocks."""
        columns = [term.values[self.source] for term in self.terms]
        means = np.column_stack([self._block_means(column) for column in columns])
        gram = weighted_gram(columns, self.weights) - weighted_gram(means, self.totals)
        return means, pseudo_inverse(gram)

    def predict(self, values: Array) -> Array:
        """In every row, the regression on blocks and terms of the source's columns ``values``."""
        fitted = self._block_means(values)[self.blocks]
        if self.terms:
            means, inverse = self._within
            left = (values - fitted[self.source]) * self.weights[:, None]
            slopes = inverse @ np.array([term.values[self.source] @ left for term in self.terms])
            fitted -= (means @ slopes)[self.blocks]
            fitted += combine([term.values for term in self.terms], slopes)
        return fitted


class Comparison:
    """Two sides, each with ``weights`` that sum to one and stand for the same population.

    That is the side marked True or, with ``everyone``, all the rows, whose own weights are
    ``population``. Every row may be marked True; there is then nothing to balance.
    """

    def __init__(
        self, side: Mask, sampling: Sampling, terms: list[Term], everyone: bool = False
    ) -> None:
        self.side, self.sampling, self.terms, self.everyone = side, sampling, terms, everyone
        base = sampling.weight(len(side)) * (side | everyone)
        self.population = base / base.sum()
        self.balances = self._balance([] if side.all() else [~side, side][: 1 + everyone])
        self.weights = self.population.copy()
        for balance in self.balances:
            own = balance.source
            self.weights[own] += self.population[~own].sum() * balance.weights

    def _balance(self, sources: list[Mask]) -> list[Balance]:
        """On every term if that can be done; else on the means; else, in a trial, on none."""
        if not sources:
            return []
        blocks = self.sampling.block(len(self.side))
        usable = [t for t in self.terms if all(_varies(t.values[s], blocks[s]) for s in sources)]
        choices = [usable, [term for term in usable if not term.square]]
        if self.everyone or self.sampling.blocks is not None:
            room = min(source.sum() for source in sources) - blocks.max() - 1
            choices = [terms for terms in (*choices, []) if ROWS_PER_TERM * len(terms) <= room]
        for terms in choices:
            try:
                return [Balance(source, self.sampling, terms) for source in sources]
            except EstimationError as error:
                reason = error
        raise EstimationError(
            f"The reference cannot be balanced to the sample: no weighting of it reaches "
            f"{reason}. Check that the covariates have the same units in both, or use fewer."
        )

    def take(self, rows: Codes) -> "Comparison":
        """The comparison made afresh on these rows, with the same terms."""
        terms = [replace(term, values=term.values[rows]) for term in self.terms]
        return Comparison(self.side[rows], self.sampling.take(rows), terms, self.everyone)

    @cached_property
    def units(self) -> Units:
        return Units(self.sampling, self.side)

    @cached_property
    def contrast(self) -> Array:
        """The weights, with a minus sign on the side marked False."""
        return np.where(self.side, self.weights, -self.weights)

    @property
    def balanced(self) -> list[Term]:
        return self.balances[0].terms if self.balances else []

    def scores(self, values: Array) -> Array:
        """Each row's part in the sampling error of ``weights @ values``, for each column.

        What blocks and terms predict is fixed by the balancing, so it varies only as the
        population does. The rest varies with the row's own weight.
        """
        scores = np.zeros(values.shape)
        predicted = scores.copy() if self.everyone else values * self.side[:, None]
        for balance, stretch in zip(self.balances, self._stretches, strict=True):
            own = balance.source
            fitted = balance.predict(values[own])
            scores[own] = (self.weights * stretch)[own, None] * (values[own] - fitted[own])
            predicted += fitted
        predicted -= self.weights @ values
        return scores + self.population[:, None] * predicted

    @cached_property
    def _stretches(self) -> list[Array]:
        """For each balanced side, the factor on each row's residual that unbiases a variance.

        Fitting a mean to n units shrinks their residuals' squares by the share 1 / n. The
        population's rows, through the fitted mean's error, give back 1 / (their number).
        """
        stretches = []
        for balance in self.balances:
            k, rows = len(balance.terms), np.count_nonzero(self.population)
            square = np.full(len(balance.totals), max(1 - k / rows, 0.25))
            square /= max(1 - k / balance.source.sum(), 0.25)
            if self.sampling.blocks is not None:
                own = self.units.effective(self.weights * balance.source)
                whole = self.units.effective(self.population)
                ratio = (1 - 1 / whole) / np.maximum(1 - 1 / own, 0.1)
                square = np.where(np.minimum(own, whole) > 1 + 1e-9, square * ratio, 1)
            stretches.append(np.sqrt(square)[balance.blocks])
        return stretches


def _varies(values: Array, blocks: Codes) -> bool:
    """Whether the values differ within some block."""
    one_each = np.zeros(blocks.max() + 1)
    one_each[blocks] = values
    return bool((np.abs(values - one_each[blocks]) > 1e-9).any())
