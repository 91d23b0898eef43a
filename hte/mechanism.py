"""Step 1: the odds of treatment, from the moment equations (:doc:`/book/mechanism`).

The odds are o = exp(k_0 + f'beta), where f holds the *terms*, such as x, y0 and y0^2. No treated
unit shows y0, so beta is chosen to make the controls, weighted by 1 + o, match known means of f.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyvander

from .arrays import Array
from .errors import EstimationError, InputError
from .newton import entropy_dual, softmax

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
    terms, means = _checked(terms, means, n)
    treated = n - len(terms)
    total = n * means - terms.sum(axis=0)
    beta, shares, log_sum = _match(terms, total / treated, names)
    return Mechanism(float(np.log(treated) - log_sum), beta, treated * shares)


def _match(terms: Array, target: Array, names: Sequence[str] | None) -> tuple[Array, Array, float]:
    """beta (k,), shares (N0,) in proportion to exp(f'beta), and the log of that exp's sum.

    Under those shares, the ``terms`` have the mean ``target``.
    """
    names = names or [f"term {k}" for k in range(len(target))]
    try:
        return entropy_dual(softmax, terms.T, target, names)
    except EstimationError as error:
        raise EstimationError(
            f"{NO_SOLUTION.format(error)} Check that the reference is in the data's units and from "
            "this population, and that the controls hold no outlier or code for a missing value. "
            "If all that is so, the sample may be too small."
        ) from None


def _checked(terms: Array, means: Array, n: int) -> tuple[Array, Array]:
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
    return terms, means
