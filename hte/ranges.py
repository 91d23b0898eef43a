"""Every ATE and curve that the paper's stated assumptions allow (:doc:`/book/identified-set`).

Under weak ignorability, a treated unit whose odds of treatment are o stands for 1 + 1 / o people.
So for any weight omega(y0), the mean of omega y1 among everyone is a mean among the treated::

    E[omega y1] = pi E[a y1 | z=1],    a = omega (1 + 1 / o),    pi = P(z = 1)

The data give the distribution of a given x, from the controls weighted by their odds. They give
that of y1 given x, from the treated. They do not say how the two are paired.
"""

from collections.abc import Callable, Iterator

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from .arrays import NEGLIGIBLE, Array
from .basis import legendre

__all__ = ["effect_ranges", "paired_products"]

Regression = Callable[[Array], tuple[Array, Array]]


def effect_ranges(
    h0: Array,
    h1: Array,
    odds: Array,
    y0: Array,
    y1: Array,
    at: ArrayLike = (),
    degree: int = 3,
    weights: tuple[Array, Array] | None = None,
    cautious: bool = False,
) -> Array:
    """The least and greatest ATE, and then HTE(y0) ``at`` each of m values: (2, 1 + m).

    With y_bar and a_bar the regressions of y1 and a on x, :eq:`identified-set-split` says that
    among the treated::

        E[a y1] = E[a y_bar] + E[a_bar (y1 - y_bar)] + E[(a - a_bar) (y1 - y_bar)]

    The first two terms are the twin's answer. The last is bounded by the Cauchy-Schwarz inequality
    :eq:`identified-set-bound`, once each residual is divided by its spread given x. The bounds hold
    whatever the regressions are, so a poor one costs only width.

    The curve is that of the polynomial nearest to E[y1 | y0], since the data bound nothing at a
    single point of a continuous y0.

    No treated unit may stand for more than N1^(1/3) times as many people as the average one does.
    The people who are left over are of kinds that are almost never treated. Their y1 is assumed to
    lie between the least and the greatest that were seen.

    Parameters
    ----------
    h0 : (N0, k), h1 : (N1, k)
        Regressors of x, with a constant, for the controls and for the treated. They may come from
        any number of covariates, and should be of about unit size.
    odds, y0 : (N0,)
        The controls' odds of treatment, and their outcomes.
    y1 : (N1,)
        The treated units' outcomes.
    at : (m,)
        The values of y0 at which to bound the curve.
    degree
        The degree of the polynomial in y0.
    weights
        The sampling weights of the controls and of the treated, which together sum to one. By
        default they are equal.
    cautious
        Whether to give wider bounds, from which to make a confidence interval. By default the
        bounds are narrowed by :func:`paired_products`. That gives nobody a y1 beyond those seen,
        and so falls a little short in a sample. The cautious bounds leave that step out. They also
        allow the polynomial two more degrees, in case the curve bends more than was assumed.

    Examples
    --------
    The two villages of :doc:`/book/twin-world` have the same records, which allow these answers:

    >>> y0, y1 = np.repeat([-0.5, 0.5], [4, 12]), np.repeat([0.5, 1.5], [12, 4])
    >>> odds, h = np.where(y0 < 0, 3, 1 / 3), np.ones((16, 1))
    >>> effect_ranges(h, h, odds, y0, y1, at=[-0.5]).round(2)
    array([[0.67, 1.  ],
           [1.  , 1.33]])
    """
    n = len(y0) + len(y1)
    w0, w1 = weights or (np.full(len(y0), 1 / n), np.full(len(y1), 1 / n))
    as_treated, as_everyone = w0 * odds, w0 * (1 + odds)
    on_treated = _regression(h1, w1, h0, h1)
    on_controls = _regression(h0, as_treated, h0, h1)

    # How many people each treated unit stands for, and who is left over.
    most = np.cbrt(len(y1)) / w1.sum()  # The cap lifts as the sample grows.
    people = 1 / np.maximum(odds / (1 + odds), 1 / most)
    left_over = as_everyone - as_treated * people
    # That number can vary greatly with x, so a is divided by its typical size before a regression.
    size0, size1 = (np.exp(np.clip(v, 0, np.log(most))) for v in on_controls(np.log(people)))

    # The treated units' side. A name that ends in 0 is at the controls, and in 1 at the treated.
    origin = np.average(y1, weights=w1)
    y1 = y1 - origin
    y_bar0, y_bar1 = (np.clip(v, y1.min(), y1.max()) for v in on_treated(y1))
    residual = y1 - y_bar1
    spread0, spread1 = _spread(on_treated, residual, w1)
    last_term = _cauchy_schwarz if cautious else paired_products

    ends = []
    for omega, y0_mean in _targets(y0, as_everyone, np.ravel(at), degree + 2 * cautious):
        # The controls' side. Since y1 is centred, taking 1 from a changes nothing but the noise.
        a = omega * people - 1
        relative0, relative1 = on_controls(a / size0)
        a_bar0, a_bar1 = (
            np.clip(v, a.min(), a.max()) for v in (size0 * relative0, size1 * relative1)
        )
        scale0, scale1 = _spread(on_controls, (a - a_bar0) / size0, as_treated)
        scale0, scale1 = size0 * scale0, size1 * scale1

        twin = as_treated @ (a * y_bar0) + w1 @ (a_bar1 * residual)
        mass0, mass1 = as_treated * scale0 * spread0, w1 * scale1 * spread1
        paired = mass0.sum() * last_term((a - a_bar0) / scale0, mass0, residual / spread1, mass1)
        extremes = np.outer([y1.min(), y1.max()], omega * left_over)
        unseen = np.array([extremes.min(axis=0).sum(), extremes.max(axis=0).sum()])
        ends.append(origin + twin + paired + unseen - y0_mean)
    return np.transpose(ends)


def paired_products(u: Array, u_weights: Array, v: Array, v_weights: Array) -> Array:
    """The least and greatest mean (2,) of u v, over every pairing of two weighted samples.

    By the rearrangement inequality they pair the samples in opposite order and in the same order.
    With U and V the quantile functions, and t running from 0 to 1::

        least = integral of U(t) V(1 - t) dt,        greatest = integral of U(t) V(t) dt

    ``u`` and its weights are (n,), and ``v`` and its weights are (m,).

    >>> paired_products(np.array([1, 3]), np.ones(2), np.array([0, 1]), np.ones(2))
    array([0.5, 1.5])
    """
    by_u, by_v = np.argsort(u), np.argsort(v)
    u_ranks = np.append(0, np.cumsum(u_weights[by_u])) / u_weights.sum()
    v_ranks = np.append(0, np.cumsum(v_weights[by_v])) / v_weights.sum()
    integral = np.append(0, np.cumsum((v_weights * v)[by_v])) / v_weights.sum()  # of V, from 0
    # Each u is paired with one slice of V, as wide as its own weight.
    opposite = -np.diff(np.interp(1 - u_ranks, v_ranks, integral))
    same = np.diff(np.interp(u_ranks, v_ranks, integral))
    return np.array([opposite, same]) @ u[by_u]


def _cauchy_schwarz(u: Array, u_weights: Array, v: Array, v_weights: Array) -> Array:
    """As :func:`paired_products`, but from the mean squares alone: -+ sqrt(E[u^2] E[v^2])."""
    u_square = u_weights @ u**2 / u_weights.sum()
    v_square = v_weights @ v**2 / v_weights.sum()
    return np.sqrt(u_square * v_square) * np.array([-1, 1])


def _targets(y0: Array, weights: Array, at: Array, degree: int) -> Iterator[tuple[Array, float]]:
    """omega (N0,) and the mean of omega y0, for the ATE and then for the curve ``at`` each value v.

    The ATE has omega = 1. With q the polynomials, and means over the people whom the ``weights``
    describe, the curve has that of :eq:`identified-set-curve`::

        omega(y0) = c(y0) q(y0)' G^-1 q(v),    G = E[c q q']

    The weight c is 1 within three standard deviations of the mean. Beyond, it falls as fast as q^2
    grows, or else the few people in a long tail would decide the whole polynomial.
    """
    mean = np.average(y0, weights=weights)
    yield np.ones(len(y0)), mean

    reach = 3 * np.sqrt(np.average((y0 - mean) ** 2, weights=weights))
    mapped = (y0 - mean) / reach
    q = legendre(mapped, degree)
    weighted_q, far = q.copy(order="K"), np.abs(mapped) > 1
    weighted_q[far] /= mapped[far, None] ** (2 * degree)
    inverse = scipy.linalg.pinvh((weighted_q.T * weights) @ q, rtol=NEGLIGIBLE)
    for v, q_at_v in zip(at, legendre((at - mean) / reach, degree), strict=True):
        yield weighted_q @ (inverse @ q_at_v), v


def _regression(h: Array, weights: Array, h0: Array, h1: Array) -> Regression:
    """A function that regresses values (n,) on ``h`` (n, k), and predicts at ``h0`` and ``h1``."""
    inverse = scipy.linalg.pinvh((h.T * weights) @ h, rtol=NEGLIGIBLE)

    def predict(values: Array) -> tuple[Array, Array]:
        coefficients = inverse @ ((weights * values) @ h)
        return h0 @ coefficients, h1 @ coefficients

    return predict


def _spread(regression: Regression, residual: Array, weights: Array) -> tuple[Array, Array]:
    """The mean absolute ``residual`` given x, over its overall mean, as ``regression`` predicts it.

    A regression can predict a spread near zero, so it is kept above a quarter.
    """
    overall = weights @ np.abs(residual) / weights.sum()
    at_controls, at_treated = regression(np.abs(residual) / (overall or 1))
    return np.maximum(at_controls, 0.25), np.maximum(at_treated, 0.25)
