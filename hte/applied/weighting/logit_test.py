"""An overidentification test of the selection model's logit (:doc:`/book/mechanism`)."""

import numpy as np
import pandas as pd

from hte.arrays import Array

from .selection import SelectionModel
from .variance import covariance, wald_test

__all__: list[str] = []

# The test multiplies y0 by at most this many covariates, taking the continuous ones first. With
# more products, it rejects a correct logit too often.
MAX_PRODUCTS = 10


def logit_test(selection: SelectionModel) -> pd.Series | None:
    """Return Wald's statistic, its degrees of freedom and its p-value, or None if there is no test.

    If the logit is right, controls weighted by 1 + odds match the reference in every moment, and
    not only in the moments that were used to fit the logit. The test compares the weighted controls
    with the reference in some of the unused moments. It needs a reference that has rows.
    """
    study = selection.study
    arms = selection.arms
    if study.points is not None:
        return None
    at_controls = _unused_terms(selection, study.control_rows)
    if not at_controls.size:
        return None
    at_reference = _unused_terms(selection, study.reference_rows)
    at_treated = np.zeros((len(study.y1), at_controls.shape[1]))
    inverse_probability = 1 + selection.mechanism.odds[:, None]
    scores = np.vstack([at_treated, at_controls * inverse_probability, -at_reference])

    gaps = arms.weights @ scores
    v = covariance(selection.influence(scores, at_controls))
    return wald_test(gaps, v, arms.psus.degrees_of_freedom(arms.weights))


def _unused_terms(selection: SelectionModel, rows: slice) -> Array:
    """Return the terms to test (rows, q): the next power of y0, and y0 times each covariate."""
    mapped = np.clip(selection.y0_terms.box.to_unit(selection.study.y[rows]), -1, 1)
    next_power = selection.y0_terms.degree + 1
    terms = [mapped**next_power] if next_power <= selection.max_y0_degree else []
    shared = [c for c in selection.covariates if len(c.values) > selection.study.n_first]
    shared.sort(key=lambda covariate: not covariate.continuous)
    terms += [mapped * covariate.values[rows] for covariate in shared[:MAX_PRODUCTS]]
    return np.array(terms).T
