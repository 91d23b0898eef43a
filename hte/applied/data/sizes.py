"""How few rows, and how many terms, are allowed or warned of (:doc:`/book/inputs`)."""

import numpy as np

from hte.arrays import Array
from hte.errors import InputError

from ..descriptive import count_distinct
from .checked import Data

__all__: list[str] = []

MIN_ROWS = 20  # in each arm, among the treated, among the controls, and in a reference
UNITS_PER_TERM = 5  # that each of those needs for a term: a power, a level or a rare feature
FEW_UNITS = 10  # rows, clusters or events in one arm: too few to show its variance
ENOUGH_UNITS = 30  # in all, for an interval that takes an estimate to be normal
LINEAR_VALUES = 5  # a covariate with no more distinct values enters linearly
MAX_TERMS = 500


def check_rows(count: int, what: str, advice: str = "") -> None:
    if count < MIN_ROWS:
        raise InputError(
            f"{what} has too few rows: {count}, where at least {MIN_ROWS} are needed."
            + (advice or " Use more data.")
        )


def is_continuous(values: Array) -> bool:
    """Whether a covariate has enough distinct values for its powers to be terms too."""
    return count_distinct(values, LINEAR_VALUES + 1) > LINEAR_VALUES


def count_terms(data: Data, degree: int) -> int:
    """The constant, each number's powers, and a dummy for all but one of the levels not rare.

    The rows are in two parts, the arms; or in three, the treated, the controls and a reference. A
    level is rare if it has few rows in any part.
    """
    parts = 1 * ~data.first_arm + (data.is_study & ~data.treated)
    terms = 1
    for column in data.columns:
        part = parts[: len(column.values)]
        if column.levels is None:
            first = column.values[part == 0]
            terms += degree if is_continuous(first) else int(np.ptp(first) > 0)
        else:
            codes = column.values.astype(int)
            counts = [np.bincount(codes[part == k], None, codes.max() + 1) for k in np.unique(part)]
            terms += max(int(np.sum(np.min(counts, axis=0) >= UNITS_PER_TERM)) - 1, 0)
    return terms


def check_terms(terms: int) -> None:
    if terms > MAX_TERMS:
        raise InputError(
            f"The covariates make {terms} terms or more, and the limit is {MAX_TERMS}. Use fewer "
            "covariates or categories or, in fit, a lower covariate_degree. Blocks belong in "
            "strata=."
        )
