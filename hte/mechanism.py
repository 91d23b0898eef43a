"""Step 1: the odds of treatment, from the moment equations (:doc:`/book/mechanism`).

The odds are o = exp(k_0 + f'beta), where f holds the *terms*, such as x, y0 and y0^2. No treated
unit shows y0, so beta is chosen to make the controls, weighted by 1 + o, match known means of f.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyvander

from .arrays import NEGLIGIBLE, Array
from .errors import EstimationError, InputError

__all__ = ["Mechanism", "powers", "solve_moments"]

NO_SOLUTION = (
    "The moment equations have no solution: no weighting of the controls reaches {} that the "
    "treated must have."
)


@dataclass(frozen=True, eq=False)
class Mechanism:
    """A fitted logit of treatment, whose log odds are ``intercept + terms @ coefficients``.

    ``intercept`` is the paper's k_0, ``coefficients`` (k,) is its beta, and ``odds`` (N0,) holds
    each control's odds of treatment. See :eq:`mechanism-odds`.
    """

    intercept: float
    coefficients: Array
    odds: Array


def powers(v: Array, degree: int) -> Array:
    """The terms v, v^2, ..., v^degree of :eq:`eq-logit`: from ``v`` (n,) to (n, degree)."""
    return polyvander(np.asarray(v, dtype=float), degree)[..., 1:]


def solve_moments(
    terms: Array, means: Array, n: int, names: Sequence[str] | None = None
) -> Mechanism:
    """Find the odds with which the controls represent everyone, by :eq:`mechanism-total`::

        sum over the controls of o_i      =  N - N0
        sum over the controls of o_i f_i  =  T  =  N E[f] - sum over the controls of f_i

    Parameters
    ----------
    terms : (N0, k)
        The terms f, with a row for each control and no constant.
    means : (k,)
        E[f], the terms' means in the whole population.
    n
        N, the number of controls and treated units together.
    names
        The terms' names, for the :class:`hte.EstimationError` that is raised if no odds will do.

    Examples
    --------
    >>> terms = np.array([[0.0], [1.0]])
    >>> solve_moments(terms, np.array([4 / 6]), n=6).odds.round(6)
    array([1., 3.])
    """
    terms, means = np.asarray(terms, dtype=float), np.ravel(means)
    if terms.shape[1:] != means.shape or not np.isfinite(means).all():
        raise InputError(
            f"terms has the shape {terms.shape}, and means has {len(means)} entries. Give terms a "
            "row for each control, and means a finite number for each column of terms."
        )
    if not n > len(terms):
        raise InputError(
            f"n counts the controls and the treated together, so it must be above the {len(terms)} "
            f"rows of terms, not {n!r}."
        )
    treated = n - len(terms)
    total = n * means - terms.sum(axis=0)
    names = names or [f"term {k}" for k in range(len(means))]
    try:
        beta, shares, log_sum = entropy_dual(softmax, terms.T, total / treated, names)
    except EstimationError as error:
        raise EstimationError(
            f"{NO_SOLUTION.format(error)} Check that the reference is in the data's units and from "
            "this population, and that the controls hold no outlier or code for a missing value. "
            "If all that is so, the sample may be too small."
        ) from None
    return Mechanism(float(np.log(treated) - log_sum), beta, treated * shares)


def softmax(exponent: Array) -> tuple[float, Array]:
    """log(sum of exp(e_i)), and each exp(e_i)'s share (n,) of that sum, for the ``exponent`` e."""
    peak = exponent.max()  # taken out, so that exp cannot overflow
    weights = np.exp(exponent - peak)
    return float(peak + np.log(weights.sum())), weights / weights.sum()


def entropy_dual(
    objective: Callable[[Array], tuple[float, Array]],
    columns: Array | Sequence[Array],
    target: Array,
    names: Sequence[str],
) -> tuple[Array, Array, float]:
    """Weights proportional to exp(f_i'b), under which the terms f have the mean ``target`` (k,).

    This is the quick way to minimise the convex function :eq:`mechanism-convex`. The intercept has
    a closed form, and with it put in, what is left to minimise is::

        log(sum over i of exp((f_i - target)'b))

    Its gradient is the weighted mean of f - target, and its Hessian is f's weighted covariance.
    Newton's method finds the minimum, halving any step that would go uphill.

    ``columns`` (k, n) holds the terms, and ``objective`` gives the log of the sum and the weights,
    as :func:`softmax` does. Returns b (k,), the weights (n,), and the log of the sum of exp(f_i'b).
    If there is no minimum, an :class:`hte.EstimationError` gives the ``names`` of those at fault.
    """
    gaps = np.array(columns, dtype=float, order="C").T
    gaps -= target
    low, high = gaps.min(axis=0), gaps.max(axis=0)
    # A target at the very edge of a term's range would need weights of zero, so it is outside.
    inside = np.minimum(-low, high) > NEGLIGIBLE * (high - low)
    if not inside.all():
        raise EstimationError(f"the mean of {_listed(names, ~inside)}")
    gaps /= high - low
    b = np.zeros(len(target))
    value, weights = objective(gaps @ b)
    for iteration in range(200):
        gradient = weights @ gaps
        if np.abs(gradient).max(initial=0) < 1e-12:
            b /= high - low
            return b, weights, value + float(target @ b)
        if np.abs(gradient).max() > 1e-6 or iteration % 5 == 0:  # near the end it barely moves
            hessian = (gaps.T * weights) @ gaps - np.outer(gradient, gradient)
        step = _newton_step(hessian, gradient)
        while (trial := objective(gaps @ (b - step)))[0] > value + 1e-12:
            step /= 2
        b, (value, weights) = b - step, trial
        if value < 0:  # At a solution the value is the weights' entropy, never negative.
            break
    # b now points along the combination of terms that separates the rows from the target.
    pull = np.abs(b) * np.array([column.std() for column in gaps.T])
    involved = pull >= min(0.1 * pull.max(), np.sort(pull)[-2:].min())
    raise EstimationError(f"the joint means of {_listed(names, involved)}")


def _newton_step(hessian: Array, gradient: Array) -> Array:
    """H^-1 g (k,), along each eigenvector of H (k, k) in turn.

    Collinear terms give a direction with no curvature. If its slope is only rounding error, the
    step leaves it alone. If not, there is no solution, and the step runs far enough to show that.
    """
    rounding = NEGLIGIBLE / 10
    curvatures, directions = np.linalg.eigh(hessian)
    slopes = directions.T @ gradient
    slopes[np.abs(slopes) < rounding] = 0
    return directions @ (slopes / (curvatures + rounding))


def _listed(names: Sequence[str], chosen: np.ndarray) -> str:
    return ", ".join(repr(name) for name, keep in zip(names, chosen, strict=True) if keep)
