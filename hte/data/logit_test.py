"""A test of the logit, on moments of the reference that it did not use (:doc:`/book/trials`)."""

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from ..arrays import Array, pseudo_inverse
from ..rounding import exceeds
from ..summary import Row
from .odds import Weighting

__all__: list[str] = []

MAX_PRODUCTS = 10  # covariates, the continuous first: with more, the test rejects too often


def _spare_terms(weighting: Weighting) -> list[Array]:
    """The next power of y0, and y0 times each covariate, at the controls and in the reference."""
    study = weighting.study
    y0 = [np.clip(weighting.y0_box.to_unit(y), -1, 1) for y in (study.y0, study.reference.values)]
    ordered = sorted(weighting.covariates, key=lambda covariate: not covariate.curved)
    shared = [c.parts[1:] for c in ordered if len(c.parts) > 2][:MAX_PRODUCTS]
    power = weighting.y0_terms(study.y0[:1]).shape[1] + 1
    higher = [power] * (power <= weighting.y0_degree)
    return [
        np.array([*(v**j for j in higher), *(v * parts[group] for parts in shared)]).T
        for group, v in enumerate(y0)
    ]


def logit_test(weighting: Weighting) -> pd.Series | None:
    """Wald's statistic, its degrees of freedom and its p-value; None if nothing is left to test.

    If the logit is right, controls weighted by 1 + odds match the reference in every moment.
    """
    study = weighting.study
    if not study.reference.is_sample or not (terms := _spare_terms(weighting))[0].size:
        return None
    own, known = terms
    comparison, treated = weighting.comparison, np.zeros((len(study.y1), own.shape[1]))
    values = np.vstack([treated, own * (1 + weighting.mechanism.odds[:, None]), -known])
    gaps, units = comparison.weights @ values, comparison.units
    errors = units.errors(weighting.scores(values, own))
    covariance = errors.T @ errors
    count = int(np.linalg.matrix_rank(covariance, tol=max(1e-12 * covariance.max(), 1e-20)))
    freedom = units.freedom(comparison.weights)
    if count == 0 or not exceeds(freedom, count):
        return None
    statistic, spare = float(gaps @ pseudo_inverse(covariance) @ gaps), freedom - count + 1
    p_value = fdtrc(count, spare, statistic * spare / (count * freedom))
    return pd.Series({"statistic": statistic, "df": count, "p_value": p_value})


def logit_rows(test: pd.Series | None) -> list[Row]:
    """The test, as lines of a summary."""
    if test is None:
        return []
    rows: list[Row] = [("Test of the logit", f"p = {test.p_value:.2g} ({test.df:.0f} d.f.)")]
    if test.p_value < 0.01:
        text = (
            "The reference rejects this logit, on which all but the ATT rests. Try a higher "
            "mechanism_y0 or mechanism_x, or fit subgroups apart."
        )
        rows.append((text,))
    return rows
