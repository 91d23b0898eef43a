"""Steps 2 and 4: the paper's kernel estimates (:doc:`/book/kernel` and :doc:`/book/curve`).

Every variable here is already mapped to [-1, 1]. ``y0`` and ``x0`` (N0,) belong to the controls,
and ``x1`` (N1,) to the treated. K is the standard normal density, and q_0 to q_J are the Legendre
polynomials up to the ``degree`` J. ``k_x`` and ``k_y0`` are the two polynomials in the log odds of
treatment, as coefficients from the constant up. The constant of ``k_x`` is the paper's k_0.
"""

import numpy as np
from numpy.polynomial.polynomial import polyval

from .arrays import Array
from .basis import derivative_matrix, legendre
from .errors import EstimationError

__all__ = [
    "bandwidth",
    "covariate_moments",
    "first_stage",
    "kernel_sums",
    "normaliser",
    "s_hat",
    "t_hat",
]

NODES_PER_BANDWIDTH = 16
MAX_NODES = 20_000


def bandwidth(values: Array, dimensions: int) -> float:
    """Scott's rule, h = 1.06 sd n^(-1/(4 + d)), for one variable of a density in d dimensions.

    It is the bandwidth of :eq:`eq-kde-treated` and :eq:`eq-kde-controls`.
    """
    return float(1.06 * values.std(ddof=1) * len(values) ** (-1 / (4 + dimensions)))


def t_hat(centres: Array, h: float, k: Array, degree: int) -> Array:
    """The integral :eq:`eq-t-hat`, for each of the ``centres`` (n,) and each j: (n, J + 1)::

        t_j(centre) = integral of q_j(v) exp(k(v)) K((v - centre) / h) dv

    If the polynomial ``k`` is at most quadratic, then exp(k) times K is a multiple of a normal
    density, :eq:`kernel-normal`. So t_j is that multiple times the mean of q_j, which is exact.
    """
    if len(k) > 3:
        return _t_by_quadrature(centres, h, k, degree)
    area, means, variance = _tilted_normal(centres, h, k)
    return area[:, None] * _normal_means(means, variance, degree)


def kernel_sums(points: Array, centres: Array, h: float, values: Array) -> Array:
    """The sum in a kernel estimate such as :eq:`eq-kde-treated`, at each of the ``points`` (m,)::

        sum over i of K((point - centre_i) / h) values_i

    ``centres`` is (n,), ``values`` is (n, k), and the result is (m, k). The sums are taken on a
    fine grid, which costs about n + m operations where the formula costs n times m.
    """
    low, high = min(points.min(), centres.min()), max(points.max(), centres.max())
    step = h / NODES_PER_BANDWIDTH
    if not high - low < MAX_NODES * step:
        raise EstimationError(
            f"The data span over {MAX_NODES // NODES_PER_BANDWIDTH} bandwidths, so they hold "
            "far outliers or a group that barely varies. Check those values."
        )
    return _binned_sums((points - low) / step, (centres - low) / step, values)


def s_hat(at: Array, y0: Array, x0: Array, k_y0: Array, degree: int) -> Array:
    """The sum :eq:`eq-s-hat`, ``at`` some values (m,) of x and for each j: (m, J + 1)::

        s_j(x) = sum over the controls of K((x - x_i) / h_x) t_j(y_i0) / (N0 h_y0 h_x)

    It estimates the integral of q_j(y0) exp(k_y0(y0)) p(y0, x | z=0) over y0.
    """
    h_y0, h_x = bandwidth(y0, 2), bandwidth(x0, 2)
    t = t_hat(y0, h_y0, k_y0, degree)
    return kernel_sums(at, x0, h_x, t) / (len(y0) * h_y0 * h_x)


def normaliser(x1: Array, n_controls: int, k_x: Array) -> Array:
    """The factor c(x) of :eq:`eq-tilted`, for each treated unit: (N1,)::

        c(x) = exp(k_0 + k_x(x)) N0 / (N1 p(x | z=1))

    The density in the denominator is the kernel estimate :eq:`eq-kde-treated`.
    """
    h = bandwidth(x1, 1)
    density = kernel_sums(x1, x1, h, np.ones((len(x1), 1)))[:, 0] / (len(x1) * h)
    return np.exp(polyval(x1, k_x)) * n_controls / (len(x1) * density)


def first_stage(
    y0: Array, x0: Array, x1: Array, k_x: Array, k_y0: Array, degree: int, scaled: bool = True
) -> Array:
    """E[q_j(y0) | x, z=1], for each treated unit and each j: (N1, J + 1).

    As the paper prints it, this is c(x) s_j(x), as in :eq:`eq-regression`. If ``scaled``, it is
    s_j(x) / s_0(x), which makes the estimate of p(y0 | x, z=1) integrate to one.
    """
    s = s_hat(x1, y0, x0, k_y0, degree)
    if not scaled:
        return normaliser(x1, len(y0), k_x)[:, None] * s
    # Far from every control, both sums underflow. Their ratio tends to that at the nearest control.
    if (alone := s[:, 0] < 1e-150).any():
        ordered = np.sort(x0)
        nearest = ordered[np.searchsorted((ordered[:-1] + ordered[1:]) / 2, x1[alone])]
        s[alone] = s_hat(nearest, y0, x0, k_y0, degree)
    return s / s[:, :1]


def covariate_moments(
    y0: Array, x0: Array, n: int, k_x: Array, k_y0: Array, degree: int
) -> tuple[Array, Array]:
    """A grid (m,) of y0, and along it the integrals M (m, J + 1) of :eq:`curve-moments`::

        M_l(y0) = integral of q_l(x) (1 + odds(y0, x)) p(y0, x | z=0) p(z=0) dx

    ``n`` is N, the number of units. M_0 estimates p(y0), and M_l / M_0 estimates E[q_l(x) | y0].
    """
    h_y0, h_x = bandwidth(y0, 2), bandwidth(x0, 2)
    low, high = y0.min() - 3 * h_y0, y0.max() + 3 * h_y0
    grid = np.linspace(low, high, int(8 * (high - low) / h_y0))
    # "One plus the odds" makes two terms for each control: itself, and the treated like it.
    plain = kernel_sums(grid, y0, h_y0, t_hat(x0, h_x, np.zeros(1), degree))
    tilted = kernel_sums(grid, y0, h_y0, t_hat(x0, h_x, k_x, degree))
    odds_in_y0 = np.exp(np.minimum(polyval(grid, k_y0), 300))[:, None]
    moments = (plain + odds_in_y0 * tilted) / (n * h_y0 * h_x)
    near_data = moments[:, 0] > 1e-250
    return grid[near_data], moments[near_data]


# The rest only computes the integrals and sums above quickly.


def _tilted_normal(centres: Array, h: float, k: Array) -> tuple[Array, Array, float]:
    """The area (n,), mean (n,) and variance of exp(k(v)) K((v - centre) / h), for a quadratic k."""
    _, linear, square = (*k, 0.0, 0.0)[:3]
    shrink = 1 - 2 * square * h**2
    slope = linear + 2 * square * centres  # of k, at each centre
    exponent = polyval(centres, k) + (h * slope) ** 2 / (2 * max(shrink, 1e-12))
    if shrink <= 0 or exponent.max() > 300:
        raise EstimationError(
            "The kernel integral t_j diverges: the odds grow faster than the kernel falls "
            f"(2 beta2 h^2 = {1 - shrink:.3g}, and must be well below 1). The fitted odds are "
            "extreme, so check the reference."
        )
    area = h * np.exp(exponent) / np.sqrt(shrink)
    return area, (centres + linear * h**2) / shrink, h**2 / shrink


def _normal_means(means: Array, variance: float, degree: int) -> Array:
    """The mean (n, J + 1) of each q_j under a normal distribution, for each of the ``means`` (n,).

    Taylor's series around the mean m ends, since q is a polynomial. Its odd terms have mean zero::

        E[q(v)] = sum over r of (variance / 2)^r / r! x (the 2r-th derivative of q at m)
    """
    second_derivative = np.linalg.matrix_power(derivative_matrix(degree), 2)
    total = term = np.eye(degree + 1)
    for r in range(1, degree // 2 + 1):
        term = term @ second_derivative * variance / (2 * r)
        total = total + term
    return legendre(means, degree) @ total


def _t_by_quadrature(centres: Array, h: float, k: Array, degree: int) -> Array:
    """:func:`t_hat` for any k. The integral could diverge, so K is cut off at six bandwidths."""
    nodes, weights = np.polynomial.legendre.leggauss(48)
    total = np.zeros((len(centres), degree + 1))
    for node, weight in zip(6 * nodes, 6 * weights, strict=True):
        v = centres + h * node
        height = np.exp(np.minimum(polyval(v, k) - node**2 / 2, 300))
        total += (h * weight / np.sqrt(2 * np.pi) * height)[:, None] * legendre(v, degree)
    return total


def _binned_sums(points: Array, centres: Array, values: Array) -> Array:
    """:func:`kernel_sums`, with the points and centres in steps of a grid that starts at zero.

    Each value is shared between the two nodes around its centre. The nodes' totals are convolved
    with K, and the result is interpolated at the points.
    """
    size = int(max(points.max(), centres.max())) + 2
    reach = min(size - 1, 30 * NODES_PER_BANDWIDTH)  # exp(-30^2 / 2) is still a float
    kernel = np.exp(-((np.arange(-reach, reach + 1) / NODES_PER_BANDWIDTH) ** 2) / 2)
    # The totals get a margin of empty nodes at each end, as far as the kernel reaches.
    node, share = centres.astype(int) + reach, centres - np.floor(centres)
    smooth = np.empty((values.shape[1], size))
    for row, column in zip(smooth, values.T, strict=True):
        totals = np.bincount(node, column * (1 - share), size + 2 * reach)
        totals += np.bincount(node + 1, column * share, size + 2 * reach)
        row[:] = np.convolve(totals, kernel / np.sqrt(2 * np.pi), "valid")
    below = points.astype(int)
    return (smooth.take(below, 1) + (points - below) * np.diff(smooth).take(below, 1)).T
