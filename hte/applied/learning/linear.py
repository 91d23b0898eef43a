"""The default learner's features and linear model.

The model is a ridge regression or a penalised logit, with a few products of features as
interactions. A *side* is one of the two groups of rows for which a target is predicted, such as the
two arms.
"""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri, expit, ndtri
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression, Ridge

from hte.arrays import Array, Codes
from hte.parallel import progress

from ..data.checked import Column
from ..descriptive import mid_ranks
from .cross_fitting import Task

__all__: list[str] = []

# For the trees, each numeric covariate is cut by rank into this many bins, which is the most that
# scikit-learn's trees use.
BINS = 255
# The ridge penalties to try, per training row: from 10 (heavy shrinkage) to 1e-6 (almost none). A
# logit is slower to fit, so it tries only 1, 0.01 and 0.0001.
PENALTIES = np.logspace(1, -6, 8)
# The number of rounds in which products are chosen. With two, a product from the first round can be
# a factor in the second, which allows interactions of more than two variables.
ROUNDS = 2
# The most products added in one round. The work of the next round grows as the square of the number
# of factors, which include these products.
MAX_PRODUCTS = 30
# Each standardised factor is clipped at plus or minus this many standard deviations, so that a
# product of outliers cannot be huge.
MAX_FACTOR = 4
# The indicator of the side is multiplied by this number. Its coefficient is then small, so the
# penalty hardly shrinks the difference in level between the two sides.
SIDE_SCALE = 100


class Features:
    """The default learner's features, made from the numeric and categorical covariates.

    Each method takes the indexes of n ``rows``, and returns an array (n, features).

    The *normal score* of a numeric covariate is Phi^-1 of its rank, with the rank scaled to lie
    between 0 and 1. Like a logarithm, the normal score pulls in a long tail.

    Ranks, means and shares are computed from the first ``study_rows`` of the columns, which are the
    data being fitted. Any later rows are new units, and have no effect on another row's features.
    """

    def __init__(self, columns: Sequence[Column], study_rows: int) -> None:
        numbers = [column.values for column in columns if column.levels is None]
        self.categories = [c.values.astype(np.intp) for c in columns if c.levels is not None]
        self._shares = [np.bincount(codes[:study_rows]) / study_rows for codes in self.categories]
        shape = max((len(c.values) for c in columns), default=study_rows), len(numbers)
        self._standardised, self.normal_scores = np.empty((2, *shape))
        self._bins = np.empty(shape, dtype=np.uint8)
        for k, values in enumerate(numbers):
            study = values[:study_rows]
            ranks = mid_ranks(np.unique(study, return_inverse=True)[1])
            if len(values) > study_rows:
                order = np.argsort(study)
                ranks = np.append(ranks, np.interp(values[study_rows:], study[order], ranks[order]))
            self._standardised[:, k] = (values - study.mean()) / study.std()
            self.normal_scores[:, k] = ndtri(ranks)
            self._bins[:, k] = BINS * ranks

    def plain(self, rows: Codes) -> Array:
        """The standardised numeric covariates, then a centred dummy for each category's levels."""
        pairs = zip(self.categories, self._shares, strict=True)
        dummies = [np.eye(len(shares))[codes[rows]] - shares for codes, shares in pairs]
        return np.hstack([self._standardised[rows], *dummies])

    def binned(self, rows: Codes) -> Array:
        """The trees' features: each category's codes, then each numeric covariate's binned rank."""
        return np.column_stack([*(codes[rows] for codes in self.categories), self._bins[rows]])


@dataclass(frozen=True, eq=False)
class Linear:
    """One linear model that predicts for both sides.

    The two sides' predictions differ by a constant, and by any products that have the side's
    indicator as a factor. Separate fits to the two sides would disagree by chance, and the
    disagreement would look like a varying treatment effect.

    ``products`` holds the pairs of factors (2, pairs) chosen in each round. ``coefficients`` is (1
    + terms,) for one model, or (penalties, 1 + terms) for one model at each penalty.
    """

    features: Features
    mean_side: float
    products: tuple[Codes, ...]
    coefficients: Array

    def __call__(self, rows: Codes, sides: Codes) -> Array:
        return self.predict(self.terms(rows, sides)[0])

    def predict(self, terms: Array) -> Array:
        return self.coefficients[..., :1] + self.coefficients[..., 1:] @ terms.T

    def terms(self, rows: Codes, sides: Codes) -> tuple[Array, Array]:
        """The model's terms (rows, terms), and the factors (rows, k) of which products are made."""
        side = (sides - self.mean_side)[:, None]
        plain = self.features.plain(rows)
        terms = [SIDE_SCALE * side, plain, self.features.normal_scores[rows]]
        factors = np.hstack([side, plain.clip(-MAX_FACTOR, MAX_FACTOR)])
        for left, right in self.products:
            terms.append(factors[:, left] * factors[:, right])
            factors = np.hstack([factors, terms[-1].clip(-MAX_FACTOR, MAX_FACTOR)])
        return np.hstack(terms), factors


def best_linear(features: Features, task: Task) -> dict[int, Linear]:
    """Each fold's linear model, keyed by the fold.

    The penalty and the number of rounds of products are chosen to minimise the validation loss,
    summed over the folds.
    """
    paths = [list(_paths(features, task, split.training)) for split in progress(task.splits)]
    losses = []
    for split, by_round in zip(task.splits, paths, strict=True):
        rows = split.validation
        found = [task.loss(path(rows, task.sides[rows]), rows) for path in by_round]
        losses.append(found + found[-1:] * (ROUNDS + 1 - len(found)))
    total = np.sum(losses, axis=0)  # (rounds, penalties)
    rounds, penalty = np.unravel_index(np.argmin(total), total.shape)
    chosen = [by_round[: rounds + 1][-1] for by_round in paths]
    return {
        split.fold: replace(path, coefficients=path.coefficients[penalty])
        for split, path in zip(task.splits, chosen, strict=True)
    }


def _paths(features: Features, task: Task, rows: Codes) -> Iterator[Linear]:
    """Yield the fits at every penalty: first with no products, then after each round of products.

    The rounds stop early if one finds no useful product.
    """
    path = Linear(features, task.sides.mean(), (), np.zeros(0))
    target = task.target[rows]
    while True:
        terms, factors = path.terms(rows, task.sides[rows])
        solve = _logits if task.is_logit else _ridges
        path = replace(path, coefficients=solve(terms, target, task.sample_weight(rows)))
        yield path
        if len(path.products) == ROUNDS:
            return
        fitted = path.predict(terms)[-1]  # with the least penalty
        residuals = target - (expit(fitted) if task.is_logit else fitted)
        pairs = _useful_products(factors, task.weights[rows] * residuals)
        if not pairs.size:
            return
        path = replace(path, products=(*path.products, pairs))


def _ridges(terms: Array, target: Array, weights: Array | None) -> Array:
    """The ridge coefficients (penalties, 1 + terms).

    scikit-learn allows one penalty for each target, so one fit to copies of the target gives all.
    """
    copies = np.tile(target[:, None], len(PENALTIES))
    model = Ridge(alpha=PENALTIES * len(target)).fit(terms, copies, weights)
    return np.column_stack([model.intercept_, model.coef_])


def _logits(terms: Array, target: Array, weights: Array | None) -> Array:
    """The logit coefficients (penalties, 1 + terms). Each fit starts from the one before."""
    model = LogisticRegression(solver="newton-cholesky", warm_start=True)
    coefficients = []
    for penalty in PENALTIES[1:6:2]:
        fit_logit(model.set_params(C=1 / (penalty * len(target))), terms, target, weights)
        coefficients.append(np.append(model.intercept_, model.coef_))
    return np.array(coefficients)


def fit_logit(model: LogisticRegression, x: Array, target: Array, weights: Array | None) -> None:
    """Fit the ``model`` in place, hiding a harmless warning about the line search.

    Newton's method gives that warning if it starts at the optimum, as it does when the two arms
    have identical covariates.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Line search of Newton solver", ConvergenceWarning)
        model.fit(x, target, weights)


def _useful_products(factors: Array, residuals: Array) -> Codes:
    """The pairs (2, pairs) of ``factors`` (rows, k) whose product f predicts the ``residuals`` r.

    A product is kept if its statistic t^2 = (sum f r)^2 / sum (f r)^2 is significant at 5%, with
    Bonferroni's correction for the number of pairs. At most ``MAX_PRODUCTS`` are kept, those with
    the largest t^2.
    """
    pairs = np.triu_indices(factors.shape[1])
    weighted = factors * residuals[:, None]
    totals = (factors.T @ weighted)[pairs]
    variances = ((factors**2).T @ weighted**2)[pairs]
    t_squared = totals**2 / np.maximum(variances, np.finfo(float).tiny)
    largest = np.argsort(-t_squared)[:MAX_PRODUCTS]
    useful = largest[t_squared[largest] > chdtri(1, 0.05 / len(t_squared))]
    return np.array(pairs)[:, np.sort(useful)]
