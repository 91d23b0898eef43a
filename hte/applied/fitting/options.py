"""The estimator's settings, checked once. :func:`hte.fit` documents them."""

from dataclasses import dataclass
from typing import Any

from hte.errors import InputError, check_bound, check_integer, check_number

from ..weighting.selection import MAX_DEGREE, MAX_LOGIT_DEGREE

__all__: list[str] = []

# The degrees in y0 among which degree="auto" chooses. They lie on both sides of the paper's 3.
AUTO_DEGREES = (1, 2, 3, 4, 5)
# The paper's J. It is also the degree of any series whose degree the user does not state.
DEFAULT_DEGREE = 3


@dataclass(frozen=True)
class Options:
    """The checked settings. A ``degree`` or ``bound`` of None is chosen from the data.

    ``picks_curve`` says whether the user stated an assumption that picks one curve: a slope, an
    instrument for y0 or a bound.
    """

    degree: int | None
    bound: float | None
    slope: float | None
    covariate_degree: int
    mechanism_x: int
    mechanism_y0: int
    picks_curve: bool

    @property
    def degrees(self) -> tuple[int, ...]:
        return AUTO_DEGREES if self.degree is None else (self.degree,)


def check_options(
    degree: Any,
    bound: Any,
    slope: Any,
    covariate_degree: Any,
    mechanism_x: Any,
    mechanism_y0: Any,
    has_shadow: bool,
) -> Options:
    picks_curve = has_shadow or slope is not None or bound is not None
    bound = "auto" if bound is None else bound
    for name, value in (("degree", degree), ("bound", bound)):
        if value is None or (isinstance(value, str) and value != "auto"):
            raise InputError(f'{name} must be a number or "auto", not {value!r}.')
    return Options(
        None if isinstance(degree, str) else check_integer("degree", degree, 1, MAX_DEGREE),
        None if isinstance(bound, str) else check_bound(bound),
        None if slope is None else check_number("slope", slope),
        check_integer("covariate_degree", covariate_degree, 1, MAX_DEGREE),
        check_integer("mechanism_x", mechanism_x, 1, MAX_LOGIT_DEGREE),
        check_integer("mechanism_y0", mechanism_y0, 1, MAX_LOGIT_DEGREE),
        picks_curve,
    )
