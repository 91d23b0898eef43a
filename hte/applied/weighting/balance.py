"""The balance table: each covariate's mean in the two arms, before and after weighting."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..data.study import Column
from .propensity import ArmWeights

__all__: list[str] = []


def balance_table(arms: ArmWeights, columns: Sequence[Column]) -> pd.DataFrame:
    """A row for each number or level: three means, and two standardised mean differences.

    The means are in the first arm, in the second, and in the second once weighted. Each gap is
    (second arm's mean - first arm's mean) / the first arm's standard deviation. The weights must
    be those for the first arm's population, and not for ``both_arms``.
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
        varies = variances > 1e-26 * means[:, 0] ** 2
        sd = np.sqrt(np.where(varies, variances, np.nan))
        gaps = (means[:, 1:] - means[:, :1]) / sd[:, None]
        rows += list(np.hstack([means, gaps]))
    headings = ["sample", "reference", "weighted", "gap_before", "gap_after"]
    return pd.DataFrame(rows, pd.Index(names, name="covariate"), headings, dtype=float)
