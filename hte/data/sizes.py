"""How few rows, and how many terms, are allowed (:doc:`/book/inputs`)."""

from ..arrays import Array, count_distinct
from ..errors import InputError

__all__: list[str] = []

MIN_ROWS = 20  # in each arm, among the treated, among the controls, and in a reference
MIN_LEVEL_ROWS = 5  # that a category's level, or a departure from a constant, needs in each of them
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


def check_terms(terms: int) -> None:
    if terms > MAX_TERMS:
        raise InputError(
            f"The covariates make {terms} terms or more, and the limit is {MAX_TERMS}. Use fewer "
            "covariates or categories, or a lower covariate_degree. Blocks belong in strata=."
        )
