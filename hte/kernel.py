"""The paper's kernel estimates (:doc:`/book/kernel` and :doc:`/book/curve`).

Every variable here is already mapped to [-1, 1]. ``k_x`` and ``k_y0`` are the mechanism's
polynomials, as coefficients from the constant up; the constant of ``k_x`` is k_0.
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
WAY_OUT = 'Use method="regression", which needs no kernel.'


def bandwidth(values: Array, dimensions: int) -> float:
    """Scott's rule, 1.06 sd n^(-1/(4 + d)), for one variable of a density in d dimensions."""
    return float(1.06 * values.std(ddof=1) * len(values) ** (-1 / (4 + dimensions)))


def t_hat(centres: Array, h: float, k: Array, degree: int) -> Array:
    """The paper's t_j: the integral of q_j(v) exp(k(v)) K((v - centre) / h) over v.

    One row for each centre. Exact when ``k`` is at most quadratic. A higher power can make
    the integral diverge, so the kernel is then cut off at six bandwidths.
    """
    if len(k) > 3:
        nodes, weights = np.polynomial.legendre.leggauss(48)
        total = np.zeros((len(centres), degree + 1))
        for node, weight in zip(6 * nodes, 6 * weights, strict=True):
            v = centres + h * node
            height = np.exp(np.minimum(polyval(v, k) - node**2 / 2, 300))
            total += (h * weight / np.sqrt(2 * np.pi) * height)[:, None] * legendre(v, degree)
        return total
    _, linear, square = (*k, 0.0, 0.0)[:3]
    shrink = 1 - 2 * square * h**2
    exponent = polyval(centres, k) + (h * (linear + 2 * square * centres)) ** 2 / (
        2 * max(shrink, 1e-12)
    )
    if shrink <= 0 or exponent.max() > 300:
        raise EstimationError(
            f"The kernel integral t_j diverges: the odds grow faster than the kernel falls "
            f"(2 beta2 h^2 = {1 - shrink:.3g}, and must be well below 1). {WAY_OUT}"
        )
    # The tilted kernel is a normal density, and averaging a polynomial over a normal of
    # variance s2 applies exp(s2 D^2 / 2) to it: a finite sum, because D lowers the degree.
    half_curvature = h**2 / shrink / 2 * np.linalg.matrix_power(derivative_matrix(degree), 2)
    average = term = np.eye(degree + 1)
    for r in range(1, degree // 2 + 1):
        term = term @ half_curvature / r
        average = average + term
    means = (centres + linear * h**2) / shrink
    mass = h * np.exp(exponent) / np.sqrt(shrink)
    return mass[:, None] * (legendre(means, degree) @ average)


def kernel_sums(points: Array, centres: Array, h: float, values: Array) -> Array:
    """At each point, the sum over i of K((point - centre_i) / h) values_i, in O(N).

    Each row of ``values`` is shared between the two grid nodes around its centre, the grid is
    convolved with the kernel, and the result is interpolated at the points.
    """
    low, high = min(points.min(), centres.min()), max(points.max(), centres.max())
    step = h / NODES_PER_BANDWIDTH
    if not high - low < MAX_NODES * step:
        raise EstimationError(
            f"The data span over {MAX_NODES // NODES_PER_BANDWIDTH} bandwidths, so they hold "
            f"far outliers or a group that barely varies. {WAY_OUT}"
        )
    size = int((high - low) / step) + 2
    position = (centres - low) / step
    left = position.astype(int)
    share = position - left
    reach = min(size - 1, 30 * NODES_PER_BANDWIDTH)  # exp(-30^2 / 2) is still a float
    kernel = np.exp(-((np.arange(-reach, reach + 1) / NODES_PER_BANDWIDTH) ** 2) / 2)
    at = (points - low) / step
    below = at.astype(int)
    sums = np.empty((values.shape[1], len(points)))
    for row, column in zip(sums, values.T, strict=True):
        binned = np.bincount(left, column * (1 - share), size)
        binned += np.bincount(left + 1, column * share, size)
        if reach == size - 1:  # the same numbers, without the ends that would be cut off
            smooth = np.convolve(binned, kernel, "valid")
        else:
            smooth = np.convolve(binned, kernel)[reach : reach + size]
        row[:] = smooth[below] + (at - below) * np.diff(smooth)[below]
    return sums.T / np.sqrt(2 * np.pi)


def s_hat(at: Array, y0: Array, x0: Array, k_y0: Array, degree: int) -> Array:
    """The paper's s_j at the points ``at``, from the controls' outcomes and covariate."""
    h_y0, h_x = bandwidth(y0, 2), bandwidth(x0, 2)
    return kernel_sums(at, x0, h_x, t_hat(y0, h_y0, k_y0, degree)) / (len(y0) * h_y0 * h_x)


def normaliser(x1: Array, n_controls: int, k_x: Array) -> Array:
    """The paper's c(x), at the treated units' covariate values ``x1``."""
    h = bandwidth(x1, 1)
    density = kernel_sums(x1, x1, h, np.ones((len(x1), 1)))[:, 0] / (len(x1) * h)
    return np.exp(polyval(x1, k_x)) * n_controls / (len(x1) * density)


def first_stage(
    y0: Array, x0: Array, x1: Array, k_x: Array, k_y0: Array, degree: int, scaled: bool = True
) -> Array:
    """E[q_j(y0) | x, z=1] for each treated unit.

    As printed this is c(x) s_j(x). With ``scaled`` it is s_j(x) / s_0(x), which makes the
    estimate of p(y0 | x, z=1) integrate to one.
    """
    s = s_hat(x1, y0, x0, k_y0, degree)
    if not scaled:
        return normaliser(x1, len(y0), k_x)[:, None] * s
    if (alone := s[:, 0] < 1e-250).any():
        raise EstimationError(
            f"{alone.sum()} treated units have no control within 30 bandwidths in the "
            f"covariate. Restrict the data to where the groups overlap. {WAY_OUT}"
        )
    return s / s[:, :1]


def covariate_moments(
    y0: Array, x0: Array, n: int, k_x: Array, k_y0: Array, degree: int
) -> tuple[Array, Array]:
    """A grid of y0 values, and at each the integral of q_j(x) p(y0, x) over x.

    Column 0 estimates p(y0), and dividing by it gives E[q_j(x) | y0].
    """
    h_y0, h_x = bandwidth(y0, 2), bandwidth(x0, 2)
    low, high = y0.min() - 3 * h_y0, y0.max() + 3 * h_y0
    grid = np.linspace(low, high, int(8 * (high - low) / h_y0))
    plain, tilted = t_hat(x0, h_x, np.zeros(1), degree), t_hat(x0, h_x, k_x, degree)
    sums = kernel_sums(grid, y0, h_y0, np.vstack([plain.T, tilted.T]).T) / (n * h_y0 * h_x)
    odds = np.exp(np.minimum(polyval(grid, k_y0), 300))[:, None]
    moments = sums[:, : degree + 1] + odds * sums[:, degree + 1 :]
    near_data = moments[:, 0] > 1e-250
    return grid[near_data], moments[near_data]
