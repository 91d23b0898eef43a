"""Where p(y0) comes from: a distribution, moments or a sample, each as weighted points."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import ndtr

from ..arrays import Array
from ..errors import InputError, check_number
from .study import Reference

__all__: list[str] = []


def from_sample(values: Array, kind: str) -> Reference:
    return Reference(kind, values, np.full(len(values), 1 / len(values)))


def from_moments(moments: Mapping[str, Any], needed: int) -> Reference:
    """The mean alone, or the two points mean +- sd, which have that mean and variance."""
    if set(moments) not in ({"mean"}, {"mean", "sd"}, {"mean", "variance"}):
        raise InputError(
            f'reference has the keys {list(moments)}. Give "mean", with "sd" or "variance".'
        )
    if needed > len(moments):
        raise InputError(
            f"reference gives {len(moments)} moment(s), but mechanism_y0={needed} needs "
            f"{needed}. Pass mechanism_y0={len(moments)}, or a fuller reference."
        )
    values = np.array([check_number('reference["mean"]', moments["mean"])])
    for key, power in (("sd", 1), ("variance", 0.5)):
        if key in moments:
            sd = check_number(f'reference["{key}"]', moments[key], low=0) ** power
            values = values + np.array([-sd, sd])
    return from_sample(values, "moments")


def is_distribution(value: Any) -> bool:
    return hasattr(value, "ppf") or hasattr(value, "icdf")


def from_distribution(distribution: Any) -> Reference:
    """Quantiles at evenly spaced normal scores: a quadrature rule that reaches the tails."""
    if type(distribution).__name__.endswith("_gen"):
        raise InputError(
            "reference is a family of distributions. Give its parameters, as in "
            "scipy.stats.norm(0, 1)."
        )
    mean = distribution.mean()
    if np.ndim(mean) != 0 or not np.isfinite(mean):
        raise InputError(
            f"reference must be one distribution with a finite mean, but its mean is {mean}. "
            "Check its parameters."
        )
    scores = np.linspace(-7, 7, 561)
    quantile = distribution.ppf if hasattr(distribution, "ppf") else distribution.icdf
    values, weights = quantile(ndtr(scores)), np.exp(-(scores**2) / 2)
    if len(atoms := np.unique(values)) < len(values) / 2:  # discrete: use its exact masses
        values, weights = atoms, np.diff(distribution.cdf(atoms), prepend=0)
    weights = weights / weights.sum()
    return Reference("distribution", values + (mean - weights @ values), weights)
