"""What the weights leave unbalanced: a table of it, and a refusal if it undoes the design."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import chdtrc

from ..arrays import Array
from ..errors import InputError
from .balance import Comparison
from .study import Column

__all__: list[str] = []

CHANCE = 2e-4  # of refusing a sound design for what was pooled or dropped, by each of two tests
TRUSTED = 1e-7  # the same, where blocks are named or there was simply no room to balance
FEW_UNITS = 30


def _features(column: Column) -> sparse.csc_array:
    """An indicator of each level; or the numbers less their median, scaled to at most one."""
    values = np.concatenate(column.parts)
    if column.levels is None:
        values = values - np.median(values)
        return sparse.csc_array(values[:, None] / (np.abs(values).max() or 1))
    entries = np.ones(len(values)), (np.arange(len(values)), values.astype(int))
    return sparse.csc_array(entries, shape=(len(values), len(column.levels)))


def check_design(comparison: Comparison, columns: Sequence[Column], y: Array) -> list[str]:
    """Refuse a comparison that its covariates or clusters cannot support; warn of a frail one."""
    notes = _check_units(comparison)
    if not comparison.balances:
        return notes
    used = {term.name for term in comparison.balanced}
    trusted = comparison.sampling.blocks is not None or len(used) < len(comparison.terms)
    rest = [column for column in columns if column.name not in used]
    _check_what_is_left(comparison, rest, y, TRUSTED if trusted else CHANCE)
    gaps = {term.name: comparison.contrast @ term.values for term in comparison.terms}
    if left := [name for name, gap in gaps.items() if abs(gap) > 1e-8]:
        within = " within each block" * (comparison.sampling.blocks is not None)
        notes.append(
            f"There are too few rows{within} to balance the arms on {_some(left)}. The offer is "
            f"taken to be random{within} without regard to these."
        )
    return notes


def _some(names: list[str]) -> str:
    return ", ".join(map(repr, names[:5])) + f" and {len(names) - 5} more" * (len(names) > 5)


def _check_units(comparison: Comparison) -> list[str]:
    if comparison.sampling.blocks is None and comparison.sampling.clusters is None:
        return []
    units, side = comparison.units, comparison.side
    each = min(
        np.count_nonzero(units.totals(rows.astype(float))) for rows in (side, ~side) if rows.any()
    )
    found = (
        f"There are {units.count} independent clusters, {each} in the arm that has fewer"
        + " (a block with one unit in some arm counts as one)" * (units.sampling.blocks is not None)
    )
    if each < 2:
        raise InputError(
            f"{found}, so the sampling error cannot be measured. Check that clusters= and "
            "strata= name the right columns."
        )
    if units.count < FEW_UNITS or each < FEW_UNITS / 3:
        return [f"{found}. With so few clusters, standard errors and the bootstrap run small."]
    return []


def _check_what_is_left(
    comparison: Comparison, columns: list[Column], y: Array, chance: float
) -> None:
    """Test whether the arms differ on what was pooled or dropped, and whether that shifts y."""
    k, totals, balance = comparison.contrast, comparison.units.totals, comparison.balances[0]
    residuals, weights = np.zeros(len(y)), comparison.weights * balance.source
    shift = np.zeros(len(y))
    evidence: dict[str, float] = {}
    for column in columns:
        features = _features(column)
        gaps = k @ features
        if not (left := np.flatnonzero(np.abs(gaps) > 1e-9)).size:
            continue
        if not evidence:
            residuals = y - balance.predict(y[balance.source, None])[:, 0]
        features, by_unit = features[:, left], totals(features[:, left] * k[:, None])
        statistic = (gaps[left] ** 2 / (by_unit * by_unit).sum(axis=0)).sum()
        evidence[column.name] = chdtrc(len(left), statistic)
        sizes = np.maximum(weights @ (features * features), 1e-300)
        shift += features @ ((weights * residuals) @ features / sizes)
    if not evidence:
        return
    by_unit = totals(k * shift / (np.abs(shift).max() or 1))
    shifted = chdtrc(1, by_unit.sum() ** 2 / max(by_unit @ by_unit, 1e-300))
    if min(shifted, min(evidence.values()) * len(evidence)) < chance:
        worst = sorted(evidence, key=evidence.__getitem__)
        raise InputError(
            f"The arms differ by more than chance in {_some(worst)}, "
            "where there are too few rows to balance them, so the estimate would be biased. If "
            "the offer was random within blocks, name the blocks' column in strata=. If whole "
            "groups were offered, name them in clusters=. Otherwise keep the rows where the arms "
            "overlap."
        )


def balance_table(comparison: Comparison, columns: Sequence[Column]) -> pd.DataFrame:
    """Each covariate's mean in the sample and in the reference, before and after weighting."""
    side, base = comparison.side, comparison.sampling.weight(len(comparison.side))
    weights = [w / (w.sum() or 1) for w in (base * side, base * ~side, comparison.weights * ~side)]
    names, rows = [], []
    for column in columns:
        values = np.concatenate(column.parts)
        if column.levels is None:
            names.append(column.name)
            means = np.array([[w @ values for w in weights]])
            variances = weights[0] @ (values[:, None] - means[:, 0]) ** 2
        else:
            names += [f"{column.name}={level}" for level in column.levels]
            means = np.array([w @ _features(column) for w in weights]).T
            variances = means[:, 0] * (1 - means[:, 0])
        sd = np.sqrt(np.where(variances > 1e-26 * means[:, 0] ** 2, variances, np.nan))
        rows += list(np.hstack([means, (means[:, 1:] - means[:, :1]) / sd[:, None]]))
    headings = ["sample", "reference", "weighted", "gap_before", "gap_after"]
    return pd.DataFrame(rows, pd.Index(names, name="covariate"), headings, dtype=float)
