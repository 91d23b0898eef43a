"""Whether the weighted arms can be compared: enough PSUs, and no plain imbalance left."""

import numpy as np
from scipy import sparse
from scipy.special import chdtrc

from ..arrays import Array
from ..data.study import Column, Study, Trial
from ..errors import InputError
from .balance import level_indicators
from .propensity import ArmWeights

__all__: list[str] = []

TEST_SIZE = 2e-4  # the chance of refusing a sound design, by each of two tests
TRUSTING_TEST_SIZE = 1e-7  # the same, where there are strata or there was no room to balance
FEW_PSUS = 30


def check_overlap(arms: ArmWeights, data: Trial | Study) -> list[str]:
    """Refuse arms that the covariates or clusters cannot support. Return notes on frail ones."""
    notes = _check_psus(arms)
    if not arms.has_second_arm:
        return notes
    stratified = arms.sampling.strata is not None
    balanced = {term.name for term in arms.balanced_terms}
    trusting = stratified or len(balanced) < len(arms.terms)
    # A category's terms are named for its levels, so it is always among these. Its balanced levels
    # have no gap, and drop out of the tests.
    others = [column for column in data.columns_by_arm if column.name not in balanced]
    _refuse_imbalance(arms, others, data.y, TRUSTING_TEST_SIZE if trusting else TEST_SIZE)
    unbalanced = [t.name for t in arms.terms if abs(arms.signed_weights @ t.values) > 1e-8]
    if unbalanced:
        within = " within each block" if stratified else ""
        notes.append(
            f"There are too few rows{within} to balance the arms on {_some(unbalanced)}. The offer "
            f"is taken to be random{within} without regard to these."
        )
    return notes


def _some(names: list[str]) -> str:
    more = f" and {len(names) - 5} more" if len(names) > 5 else ""
    return ", ".join(map(repr, names[:5])) + more


def _check_psus(arms: ArmWeights) -> list[str]:
    psus = arms.psus
    if psus.are_rows:
        return []
    present = [arm for arm in (arms.first_arm, ~arms.first_arm) if arm.any()]
    fewer = min(np.count_nonzero(psus.totals(arm.astype(float))) for arm in present)
    found = f"There are {psus.count} independent clusters, {fewer} in the arm that has fewer"
    if arms.sampling.strata is not None:
        found += " (a block with one unit in some arm counts as one)"
    if fewer < 2:
        raise InputError(
            f"{found}, so the sampling error cannot be measured. Check that clusters= and "
            "strata= name the right columns."
        )
    if psus.count < FEW_PSUS or fewer < FEW_PSUS / 3:
        return [f"{found}. With so few clusters, standard errors and the bootstrap run small."]
    return []


def _refuse_imbalance(arms: ArmWeights, columns: list[Column], y: Array, size: float) -> None:
    """Test the ``columns`` that were pooled or dropped, and so not balanced, in two ways.

    The first test is of each column's own gaps between the arms, with Bonferroni's correction.
    The second is of the gap in what they all predict of y, a rough measure of the bias.
    """
    features = {column.name: _unbalanced_features(arms, column) for column in columns}
    features = {name: found for name, found in features.items() if found.shape[1]}
    if not features:
        return
    p_values = {name: _gap_p_value(arms, found) for name, found in features.items()}

    # Regress what the balanced terms leave of y on each feature alone, in the second arm.
    residuals = arms.second_arm_residuals(y)
    weights = arms.weights * ~arms.first_arm
    predicted = np.zeros(len(y))
    for found in features.values():
        cross_products = (weights * residuals) @ found
        squares = np.maximum(weights @ (found * found), 1e-300)
        predicted += found @ (cross_products / squares)
    predicted /= np.abs(predicted).max() or 1
    bias_p_value = _gap_p_value(arms, predicted[:, None])

    if min(bias_p_value, min(p_values.values()) * len(p_values)) < size:
        worst_first = sorted(p_values, key=p_values.__getitem__)
        raise InputError(
            f"The arms differ by more than chance in {_some(worst_first)}, "
            "where there are too few rows to balance them, so the estimate would be biased. If "
            "the offer was random within blocks, name the blocks' column in strata=. If whole "
            "groups were offered, name them in clusters=. Otherwise keep the rows where the arms "
            "overlap."
        )


def _unbalanced_features(arms: ArmWeights, column: Column) -> sparse.csc_array:
    """Those of a column's features whose means differ between the arms: (rows, k).

    A category's features are its levels' indicators. A number's one feature is its distance from
    the median, scaled to at most one.
    """
    if column.levels is None:
        values = np.concatenate(column.parts)
        values = values - np.median(values)
        features = sparse.csc_array(values[:, None] / (np.abs(values).max() or 1))
    else:
        features = level_indicators(column)
    gaps = arms.signed_weights @ features
    return features[:, np.flatnonzero(np.abs(gaps) > 1e-9)]


def _gap_p_value(arms: ArmWeights, features: Array | sparse.csc_array) -> float:
    """The p-value of sum_j gap_j^2 / Var(gap_j), as chi-squared, for ``features`` (rows, k).

    It is a rough screen. It ignores the gaps' correlations, and its variances are not centred, so
    with fewer than about 30 PSUs it seldom rejects.
    """
    by_psu = arms.psus.totals(features * arms.signed_weights[:, None])
    gaps = by_psu.sum(axis=0)
    variances = np.maximum((by_psu * by_psu).sum(axis=0), 1e-300)
    return float(chdtrc(len(gaps), (gaps**2 / variances).sum()))
