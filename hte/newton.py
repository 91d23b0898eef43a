"""Newton's method for weights that match some means. It solves the moment equations."""

from collections.abc import Callable, Sequence

import numpy as np

from .arrays import NEGLIGIBLE, Array
from .errors import EstimationError

__all__: list[str] = []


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
