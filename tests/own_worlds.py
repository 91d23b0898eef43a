"""Worlds that are not the paper's, as ``hte.replicate`` takes them. Nothing imports hte."""

import numpy as np
import pandas as pd
from scipy import special, stats

GAMMA = stats.gamma(4, scale=0.3)


def _frame(x, y0, y1, log_odds, rng):
    z = rng.random(len(x)) < special.expit(log_odds)
    return pd.DataFrame({"x": x, "z": z, "y0": y0, "y1": y1})


def concave(n, rng):
    """y0 is GAMMA, and x is correlated 0.9 with its normal score. The ATE is 0.626."""
    y0 = rng.gamma(4, 0.3, n)
    x = 0.9 * special.ndtri(special.gammainc(4, y0 / 0.3)) + 0.19**0.5 * rng.normal(size=n)
    y1 = 0.8 + 0.9 * y0 - 0.15 * (y0 - 1.2) ** 2 + 0.1 * x + 0.3 * rng.normal(size=n)
    return _frame(x, y0, y1, 0.2 + 0.3 * x - 0.8 * y0, rng)


def concave_curve(y0):
    """The true HTE(y0) of that world."""
    return 0.8 - 0.1 * y0 - 0.15 * (y0 - 1.2) ** 2 + 0.09 * special.ndtri(GAMMA.cdf(y0))


def lognormal(n, rng, share=0.9):
    """The world of "Your own world", in which x explains this share of the variance of log y0."""
    x, luck, noise = rng.standard_normal((3, n))
    y0 = 20 * np.exp(0.4 * (share**0.5 * x + (1 - share) ** 0.5 * luck))
    return _frame(x, y0, 8 + 0.8 * y0 + 3 * noise, 1 + 0.3 * x - 0.08 * y0, rng)


def counts(n, rng):
    """Both outcomes are counts, and are independent given x."""
    x = rng.normal(size=n)
    y0, y1 = rng.poisson(np.exp(1 + 0.5 * x)), rng.poisson(np.exp(1.2 + 0.5 * x))
    return _frame(x, y0, y1, 0.3 * x - 0.2 * y0, rng)


def placebo(n, rng):
    """y0 is standard normal, x explains a quarter of it, and the treatment does nothing."""
    x, luck = rng.normal(size=(2, n))
    y0 = 0.5 * x + 0.75**0.5 * luck
    return _frame(x, y0, y0, -y0, rng)


def observed(people):
    """x, z and y: all that a real study sees."""
    return people.x, people.z, people.y1.where(people.z == 1, people.y0)
