"""The reference for p(y0): how every call reads it. ``agreement`` sets it against the controls."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from .arrays import NEGLIGIBLE, Array
from .errors import InputError, blaming, check_points
from .summary import number

__all__: list[str] = []

# The fewest rows accepted in a reference and, by hte.fit and hte.who_gains, in any group that they
# compare. Fewer are too few for large-sample standard errors.
MIN_ROWS = 20


class Reference(NamedTuple):
    """p(y0), as ``values`` (m,), with the distribution's ``mean`` and ``variance``.

    The values are an outside sample if ``is_sample``, and otherwise the quantiles of a known p(y0).
    ``weights`` (m,) are their probabilities, or None if they are equally likely.
    """

    values: Array
    mean: float
    variance: float
    is_sample: bool = False
    weights: Array | None = None

    @classmethod
    def of_sample(cls, values: Array) -> "Reference":
        return cls(values, float(values.mean()), float(values.var()), is_sample=True)

    @property
    def shares(self) -> Array:
        """Each value's probability: (m,)."""
        size = len(self.values)
        return np.full(size, 1 / size) if self.weights is None else self.weights


def distinct_quantiles(values: Array, levels: Array, weights: Array) -> Array:
    """The weighted quantiles of ``values`` at these ``levels``, in rising order and once each."""
    exact = levels * (1 - NEGLIGIBLE)  # A level that ties with a value's rank takes that value.
    return np.unique(np.quantile(values, exact, weights=weights, method="inverted_cdf"))


def is_distribution(value: Any) -> bool:
    """Whether it is a scipy distribution, of the older kind or the newer."""
    return hasattr(value, "ppf") or hasattr(value, "icdf")


def is_family(distribution: Any) -> bool:
    """Whether it still lacks its parameters, as ``stats.norm`` and ``stats.Normal`` do."""
    kind = type(distribution)
    is_scipys = kind.__module__.startswith("scipy.") and kind.__name__.endswith("_gen")
    return isinstance(distribution, type) or is_scipys or getattr(distribution, "numargs", 0) > 0


def quantile_function(distribution: Any) -> Callable[[Any], Any]:
    return distribution.ppf if hasattr(distribution, "ppf") else distribution.icdf


@blaming("reference", "Pass a scipy distribution, or a sample of y0.")
def read_reference(reference: Any) -> Reference:
    """A frozen scipy distribution, or an outside sample of y0, as a :class:`Reference`."""
    if is_distribution(reference):
        return read_distribution(reference)
    if np.ndim(reference) != 1 or len(reference) < MIN_ROWS:
        raise InputError(
            "reference must be a scipy distribution with its parameters, such as "
            f"scipy.stats.norm(0, 1), or one column that holds a sample of at least {MIN_ROWS} y0."
        )
    return Reference.of_sample(check_points("reference", reference))


@blaming("reference", "Check the distribution, or pass a large sample from it.")
def read_distribution(distribution: Any, needs_variance: bool = True) -> Reference:
    """Weighted points that represent a scipy distribution, and have exactly its mean.

    The points are the quantiles at evenly spaced normal scores z, that is, at the probabilities
    Phi(z). This quadrature rule reaches far into the tails. A discrete distribution is represented
    by its mass points and their probabilities.
    """
    if is_family(distribution):
        raise InputError(
            "reference is a family of distributions. Give one with its parameters, as in "
            "scipy.stats.norm(0, 1)."
        )
    mean = distribution.mean()
    if np.ndim(mean) != 0 or not np.isfinite(mean):
        raise InputError(
            f"reference must be one distribution with a finite mean, but its mean is {mean}. "
            "Check its parameters."
        )
    variance = float(
        distribution.var() if hasattr(distribution, "var") else distribution.variance()
    )
    if needs_variance and not np.isfinite(variance):
        raise InputError(
            "reference has no finite variance, so the mechanism cannot match y0's spread, and a "
            "mean of y0 has no standard error. Transform the outcome or, in hte.fit and "
            "hte.who_gains, pass mechanism_y0=1."
        )
    normal_scores, values = _quantiles(distribution)
    weights = np.exp(-(normal_scores**2) / 2)
    if len(atoms := np.unique(values)) < len(values) / 2:  # discrete: use its exact masses
        # Evaluate the CDF just above each mass point, since rounding can put the point itself just
        # below the CDF's step.
        above = atoms + 1e-6 * np.diff(atoms).min(initial=1)
        values = atoms
        weights = np.diff(distribution.cdf(above), prepend=0)
    values, weights = _restore_tail(values, weights / weights.sum(), mean, variance)
    return Reference(values + (mean - weights @ values), float(mean), variance, weights=weights)


def _restore_tail(
    values: Array, weights: Array, mean: float, variance: float
) -> tuple[Array, Array]:
    """The values and weights (k,), with one point added if they miss part of a long tail.

    Suppose that the points fall short of the true mean by a, and of the true variance by b. Then a
    point at mean + b / a with weight a^2 / b makes up both shortfalls.
    """
    lost_mean = -weights @ (values - mean)
    lost_variance = variance - weights @ (values - mean) ** 2
    if not (1e-4 * variance < lost_variance < np.inf and lost_mean**2 > 1e-14 * variance):
        return values, weights
    far_value = mean + lost_variance / lost_mean
    far_weight = lost_mean**2 / lost_variance
    return np.append(values, far_value), np.append(weights, far_weight) / (1 + far_weight)


def _quantiles(distribution: Any) -> tuple[Array, Array]:
    """Normal scores and their quantiles, as far into the tails as scipy can find them."""
    quantile = quantile_function(distribution)
    for reach in (7, 5, 4):
        normal_scores = np.linspace(-reach, reach, 80 * reach + 1)
        with (
            suppress(RuntimeError, ValueError),
            warnings.catch_warnings(),
            np.errstate(all="ignore"),
        ):
            warnings.filterwarnings("ignore", module=f"scipy|{__name__}")
            quantile(ndtr([-reach, reach]))  # Try the extremes first, as the likeliest to fail.
            if np.isfinite(values := quantile(ndtr(normal_scores))).all():
                return normal_scores, values
    raise InputError(
        "scipy cannot compute the quantiles of reference. Pass a large sample from it, as in "
        "reference.rvs(100_000)."
    )


def erasing_error(att: float, treated_share: float) -> str:
    """In words, the error in the reference's mean that would account for the whole ATT.

    The ATT is (E[y] - E[y0]) / P(z = 1), so an error of ATT x P(z = 1) in E[y0] would erase it.
    """
    error = att * treated_share
    return (
        "The effect on the treated would be zero if the true mean of y0 were "
        f"{number(abs(error))} {'above' if error > 0 else 'below'} the reference's."
    )
