"""How the match with the paper's table depends on two numbers that the paper does not give.

They are the divisor that maps x and y0 to [-1, 1], and the constant in the bandwidths.
"""

from functools import partial

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.special import expit

import hte
from hte.basis import Box, legendre, sobolev_matrix, tensor
from hte.kernel import bandwidth, kernel_sums, t_hat
from hte.mechanism import solve_moments
from hte.parallel import repeat
from hte.replication import paper_table
from hte.sieve import Sieve

from .common import RAW, show

PAPER = paper_table()
PENALTY = sobolev_matrix(3)
SETTINGS = [(4, 1.06), (4.5, 1.06), (5, 1.06), (5.5, 1.06), (6, 1.06), (5, 1), (5, 0.9)]


def ates(divisor: float, constant: float, rng: np.random.Generator) -> np.ndarray:
    """One replication's ATE for each bound: the selected reading, with these two numbers free."""
    x, e0, e1 = rng.standard_normal((3, 3000))
    y0 = -0.6 * x - 0.1 + 0.2 * e0
    y1 = RAW.phi(y0, x) + 0.5 * 0.75**0.5 * e1
    x, y0 = x / divisor, y0 / divisor
    z = rng.random(3000) < expit(RAW.logit(y0, x))

    terms = np.column_stack([x, y0, y0**2])
    fit = solve_moments(terms[~z], terms.mean(axis=0), 3000)
    k_x = np.array([fit.intercept, fit.coefficients[0]])
    k_y0 = np.array([0, *fit.coefficients[1:]])

    x0, x1, y0, box = x[~z], x[z], y0[~z], Box.around(y1[z])
    h_y0, h_x, h_1 = (
        constant / 1.06 * bandwidth(values, dimensions)
        for values, dimensions in ((y0, 2), (x0, 2), (x1, 1))
    )
    s = kernel_sums(x1, x0, h_x, t_hat(y0, h_y0, k_y0, 3)) / (h_y0 * h_x)
    density = kernel_sums(x1, x1, h_1, np.ones((len(x1), 1))) / h_1
    design = tensor(np.exp(polyval(x1, k_x))[:, None] / density * s, legendre(x1, 3))
    sieve = Sieve.from_design(design, box.to_unit(y1[z]), PENALTY)

    v = np.linspace(y0.min() - 3 * h_y0, y0.max() + 3 * h_y0, 200)
    plain = kernel_sums(v, y0, h_y0, t_hat(x0, h_x, 0 * k_x, 3))
    tilted = kernel_sums(v, y0, h_y0, t_hat(x0, h_x, k_x, 3))
    moments = plain + np.exp(polyval(v, k_y0))[:, None] * tilted
    p_y0 = np.exp(-((divisor * v + 0.1) ** 2) / (2 * 0.4))
    means = np.average(tensor(legendre(v, 3), moments / moments[:, :1]), 0, p_y0)
    gammas = np.array([sieve.solve(bound).coefficients for bound in PAPER.index])
    return box.from_unit(gammas @ means) + 0.1


def row(divisor: float, constant: float) -> dict[str, object]:
    """The largest gaps from the paper's table over its four bounds, with their signs."""
    results, failures = repeat(partial(ates, divisor, constant), 1000, n_jobs=-1)
    mean_gap = max(np.mean(results, 0) - PAPER["mean"], key=abs)
    sd_gap = max(np.std(results, 0, ddof=1) / PAPER["sd"] - 1, key=abs)
    return {
        "divisor": f"{divisor:g}",
        "constant": f"{constant:g}",
        "mean gap": f"{mean_gap:+.3f}",
        "s.d. gap": f"{sd_gap:+.0%}",
        "criteria": "met" if abs(mean_gap) < 0.01 and abs(sd_gap) < 0.12 else "not met",
        "failed": len(failures),
    }


if __name__ == "__main__":
    ours, _ = repeat(partial(ates, 5, 1.06), 20)
    assert np.allclose(ours, hte.replicate(20).ates, atol=1e-4), "This is not the book's estimator."
    show([row(*setting) for setting in SETTINGS])
