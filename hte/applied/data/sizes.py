"""Limits on the numbers of rows and terms, for errors and warnings (:doc:`/book/inputs`)."""

import numpy as np

from hte.arrays import Array
from hte.errors import InputError
from hte.reference import MIN_ROWS

from ..descriptive import count_distinct
from .checked import Data

__all__: list[str] = []

# The rows (or assigned clusters) that each of those groups needs for each balanced term, so that
# the weights do not rest on a handful of units. A term is a power of a covariate, a level or a rare
# feature. For example, a level with only 4 rows in one arm is not balanced on its own.
UNITS_PER_TERM = 5
# An arm with fewer rows, clusters or events than this has too few to estimate its variance, and the
# user is warned.
FEW_UNITS = 10
# The number of independent units, in all, that an interval needs in order to treat an estimate as
# normally distributed. With fewer, the user is warned.
ENOUGH_UNITS = 30
# The significance level of each automatic check of a design or a model. It is small so that sound
# data seldom get a false warning, although one call runs several checks.
TEST_SIZE = 2e-4
# A numeric covariate with at most this many distinct values enters linearly, with no higher powers,
# since so few values say little about curvature.
LINEAR_VALUES = 5
# Covariates that make more terms than this are refused, since the time and memory needed to balance
# them grow at least as the square of their number.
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
    """The number of terms that the covariates make, including the constant.

    A continuous covariate makes ``degree`` terms, which are its powers. Any other numeric covariate
    makes one term, if it varies. A categorical covariate makes a dummy for all but one of its
    levels that are not rare.

    A level is rare if it has fewer than ``UNITS_PER_TERM`` rows in any part of the data. Without a
    reference, the parts are the two arms. With a reference, the parts are the treated, the controls
    and the reference's rows.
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
