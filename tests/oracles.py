"""The method by its formulas, slowly: dense sums, quadrature and general-purpose solvers.

Nothing here imports hte. The speed benchmark uses `paper_estimate` as its baseline.
"""

import cvxpy as cp
import numpy as np
from scipy import optimize, special


def gaussian(u):
    return np.exp(-(u**2) / 2) / np.sqrt(2 * np.pi)


def q(v, degree=3):
    return np.stack([special.eval_legendre(j, v) for j in range(degree + 1)], axis=-1)


def sobolev(degree, order):
    nodes, weights = special.roots_legendre(degree + 2)
    area = np.outer(weights, weights).ravel()
    matrix = 0
    for a in range(order + 1):
        for b in range(order + 1 - a):
            rows = np.array(
                [
                    np.outer(
                        special.legendre(j).deriv(a)(nodes), special.legendre(k).deriv(b)(nodes)
                    )
                    for j in range(degree + 1)
                    for k in range(degree + 1)
                ]
            ).reshape(-1, len(area))
            matrix = matrix + (rows * area) @ rows.T
    return (matrix + matrix.T) / 2


def mechanism(terms, means, n):
    """The root of the moment equations as the paper prints them, with the intercept first."""
    features = np.column_stack([np.ones(len(terms)), terms])

    def equations(b):
        weights = 1 + np.exp(features @ b)
        return [weights.sum() / n - 1, *(weights @ (terms - means) / len(terms))]

    root = optimize.root(equations, np.zeros(features.shape[1]), tol=1e-12).x
    assert np.abs(equations(root)).max() < 1e-9
    return root


def scott(values, d):
    return 1.06 * np.std(values, ddof=1) * len(values) ** (-1 / (4 + d))


def first_stage(y0, x0, x1, k_x, k_y0):
    """c(x) s_j(x), with k_x and k_y0 as functions."""
    h_y0, h_x, w_x = scott(y0, 2), scott(x0, 2), scott(x1, 1)
    nodes, weights = special.roots_hermitenorm(12)
    v = y0[:, None] + h_y0 * nodes
    t = h_y0 * np.einsum("in,inj->ij", weights * np.exp(k_y0(v)), q(v)) / np.sqrt(2 * np.pi)
    s = gaussian((x1[:, None] - x0) / h_x) @ t / (len(y0) * h_y0 * h_x)
    density = gaussian((x1[:, None] - x1) / w_x).mean(axis=1) / w_x
    return (np.exp(k_x(x1)) * len(y0) / (len(x1) * density))[:, None] * s


PENALTY = sobolev(3, 1)


def paper_estimate(complete, bounds):
    """The ATE for each bound under the selected reading."""
    x, y0, y1 = complete.x.to_numpy() / 5, complete.y0.to_numpy() / 5, complete.y1.to_numpy()
    z = complete.z.to_numpy() == 1
    low, high = y1[z].min(), y1[z].max()
    y1 = 2 * (y1 - low) / (high - low) - 1
    terms = np.column_stack([x, y0, y0**2])
    k0, beta0, beta1, beta2 = mechanism(terms[~z], terms.mean(axis=0), len(z))

    def k_x(v):
        return k0 + beta0 * v

    def k_y0(v):
        return beta1 * v + beta2 * v**2

    expected = first_stage(y0[~z], x[~z], x[z], k_x, k_y0)
    design = np.einsum("ij,ik->ijk", expected, q(x[z])).reshape(z.sum(), 16)

    grid, x_grid = np.linspace(-0.6, 0.6, 121), np.linspace(-1.1, 1.1, 121)
    joint = (
        gaussian((grid[:, None] - y0[~z]) / scott(y0[~z], 2))
        @ gaussian((x_grid[:, None] - x[~z]) / scott(x[~z], 2)).T
        * (1 + np.exp(k_y0(grid)[:, None] + k_x(x_grid)))
    )
    conditional = joint / joint.sum(axis=1, keepdims=True)
    density = gaussian((5 * grid + 0.1) / np.sqrt(0.4))
    ates = []
    for bound in bounds:
        gamma = cp.Variable(16)
        loss = cp.sum_squares(y1[z] - design @ gamma) / z.sum()
        cp.Problem(cp.Minimize(loss), [cp.quad_form(gamma, PENALTY) <= bound]).solve(cp.CLARABEL)
        mapped = q(grid) @ gamma.value.reshape(4, 4) @ q(x_grid).T
        phi = low + (mapped + 1) * (high - low) / 2
        ates.append(np.average((phi * conditional).sum(axis=1), weights=density) + 0.1)
    return np.array(ates)


def group_bounds(y1, w1, y0, w0, count):
    """The least and greatest mean of y1 - y0, each unit counting ``count`` times, by programs."""
    pairs, w1, w0 = cp.Variable((len(y0), len(y1)), nonneg=True), w1 / w1.sum(), w0 / w0.sum()
    margins = [cp.sum(pairs, axis=1) == w0, cp.sum(pairs, axis=0) == w1]
    gain = cp.sum(cp.multiply(pairs, count[:, None] * (y1 - y0[:, None]))) / (w0 @ count)
    # Not linprog, which in scipy 1.15 takes seconds to unpack a solution of this size.
    problems = (cp.Problem(end(gain), margins) for end in (cp.Minimize, cp.Maximize))
    return [p.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10) for p in problems]
