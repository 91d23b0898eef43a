"""The parts of a result that describe the comparison of two arms: models, balance, assumptions."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hte.errors import InputError
from hte.reference import erasing_error
from hte.summary import Row

from ..data.checked import Column, Data
from ..data.missing import count_gaps
from ..rounding import departs
from ..wording import some
from . import wald
from .overlap import effective_sizes
from .propensity import ArmWeights

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__: list[str] = []

TAILS = (
    "For kinds of unit that are almost never treated, the bounds assume that y1 stays within the "
    "values seen."
)
SOURCES = {  # what each kind of reference assumes
    "distribution": "p(y0) is the distribution given.",
    "moments": "y0 has the moments given.",
    "sample": "The reference sample is drawn from p(y0).",
    "frame": "Given {given}, y0 has the same distribution in the reference frame.",
    "arm": "The offer is random given {given}, and matters only through take-up. Nobody is treated "
    "without an offer.",
}
WEIGHTS = (
    ", which the weights make representative. The weights are not counts: a row is one unit, "
    "whatever its weight. For a table of counts, repeat its rows."
)


def balance_table(arms: ArmWeights, columns: Sequence[Column]) -> pd.DataFrame:
    """Return a table of balance, with a row for each numeric column and each category's level.

    A row has three means: in the first arm, in the second arm, and in the second arm once weighted.
    It also has two standardised mean differences, before and after weighting. Each difference is
    (second arm's mean - first arm's mean) / the first arm's standard deviation. The weights must be
    those for the first arm's population, and not for ``both_arms``.
    """
    first, second = arms.first_arm, ~arms.first_arm
    base = arms.sampling.weights_or_ones(len(first))
    weightings = [w / (w.sum() or 1) for w in (base * first, base * second, arms.weights * second)]
    names = []
    rows = []
    for column in columns:
        if column.levels is None:
            names.append(column.name)
            values = column.values
            means = np.array([[w @ values for w in weightings]])  # (1, 3)
            variances = weightings[0] @ (values[:, None] - means[:, 0]) ** 2
        else:
            names += [f"{column.name}={level}" for level in column.levels]
            codes = column.values.astype(int)
            means = np.column_stack([np.bincount(codes, w, len(column.levels)) for w in weightings])
            variances = means[:, 0] * (1 - means[:, 0])
        sd = np.sqrt(np.maximum(variances, 0))
        sd[~departs(means[:, 0] + sd, means[:, 0])] = np.nan
        gaps = (means[:, 1:] - means[:, :1]) / sd[:, None]
        rows += list(np.hstack([means, gaps]))
    headings = ["sample", "reference", "weighted", "gap_before", "gap_after"]
    return pd.DataFrame(rows, pd.Index(names, name="covariate"), headings, dtype=float)


def model_rows(arms: ArmWeights, data: Data) -> list[Row]:
    """Return the summary's rows for the models that weight the arms, and each effective size."""
    if not arms.has_second_arm:
        return []
    nuisances = arms.nuisances
    if arms.sampling.propensity is not None:
        propensity = "known"
    elif arms.balanced_terms:
        propensity = "logit, by balancing"
    else:
        propensity = "constant" if arms.sampling.strata is None else "constant in each block"
    outcome = "linear in the balanced terms" if arms.balanced_terms else "none"
    rows: list[Row] = [
        ("Propensity score", nuisances.propensity_model or propensity),
        ("Outcome, for the average", nuisances.outcome_model or outcome),
    ]
    units = "rows" if arms.sampling.clusters is None else "clusters"
    for name, size in zip(data.arm_names, effective_sizes(arms, arms.weights), strict=True):
        rows.append((f"Effective size, {name}", f"{size:,.0f} {units}"))
    return rows


def logit_rows(test: pd.Series | None) -> list[Row]:
    """Return the summary's rows for the test of the logit, with advice if p is below 0.01."""
    if test is None:
        return []
    rows: list[Row] = [("Test of the logit", f"p = {test.p_value:.2g} ({test.df:.0f} d.f.)")]
    if test.p_value < 0.01:
        rows.append(
            (
                "The reference rejects this logit. Every estimate except the ATT depends on the "
                "logit. Try a higher mechanism_y0 or mechanism_x, or fit subgroups separately.",
            )
        )
    return rows


def given(data: Data) -> str:
    return "the covariates" if data.sampling.strata is None else "the blocks and the covariates"


def reference_assumption(study: Data) -> str:
    return SOURCES[study.reference].format(given=given(study))


def reference_sensitivity(study: Data, arms: ArmWeights) -> str:
    """The error in the reference's mean that would erase the effect on the treated."""
    ratio, take_up, _ = wald.overall(study, arms)
    return erasing_error(ratio.item(), take_up.item())


def common_assumptions(data: Data) -> list[str]:
    """Return the assumptions that all designs share, as sentences for the summary."""
    sampling = data.sampling
    units = "Rows" if sampling.clusters is None else "Clusters"
    sentences = [
        f"No unit's treatment affects another's outcome. {units} are independent draws"
        + ("." if sampling.weights is None else WEIGHTS)
    ]
    if data.columns:
        sentences.append("The covariates are not affected by the treatment.")
    if gaps := [f"{name} ({count:,})" for name, count in count_gaps(data.columns).items()]:
        sentences.append(
            f"The gaps in {some(gaps, str)} were filled and marked. The treatment does not affect "
            "which values are missing. The missing values are not confounders, which is always "
            "true in a randomised trial."
        )
    if data.shared_columns or sampling.propensity is not None:
        sentences.append(
            "Every kind of unit that the effects describe can be in either arm (overlap)."
        )
    if sampling.propensity is not None:
        sentences.append("The propensity score is as stated.")
    elif data.shared_columns:
        sentences.append(
            "The average effect needs either the propensity score model or the outcome model to be "
            "right. Its interval, and all bounds, need the propensity score to be nearly right."
        )
    if np.isfinite([data.limits.low, data.limits.high]).any():
        sentences.append(f"Both y0 and y1 stay within the outcome's limits ({data.limits}).")
    return sentences


def plot_propensity(arms: ArmWeights, data: Data, ax: "Axes | None") -> "Axes":
    from ..plots import probabilities

    if not arms.has_second_arm:
        raise InputError(
            "The propensity score compares two arms, and this reference has no rows. For the "
            "chance of treatment, use plot_overlap() on a result of hte.fit."
        )
    scores = arms.propensity
    weights = arms.sampling.weights_or_ones(len(scores))
    by_arm = zip(data.arm_names, (arms.first_arm, ~arms.first_arm), strict=True)
    first, second = ((name, scores[arm], weights[arm]) for name, arm in by_arm)
    return probabilities(first, second, "propensity score", "share of the arm", ax)
