"""Numbers that stand for "no answer", such as -999. Every call refuses them by this one rule."""

from collections.abc import Mapping, Sized
from typing import Any

import numpy as np

from .arrays import NEGLIGIBLE, Array
from .errors import InputError, check_points

__all__: list[str] = []

# The codes that surveys commonly use: -9, 95 to 99, 995 to 999 and so on, and runs of 6, 7 or 8.
RUNS = (10 ** np.arange(2, 11) - 1) // 9  # 11, 111, 1111, ...
POSITIVE = np.concatenate([*(9 * RUNS - k for k in range(5)), 6 * RUNS, 7 * RUNS, 8 * RUNS])
FAMILIAR = np.concatenate([[-9], POSITIVE, -POSITIVE])


def refuse_codes(columns: Mapping[str, Array], real_values: Any, remedy: str) -> None:
    """Raise an error if one of the named ``columns`` has a code that is not in ``real_values``.

    ``real_values`` is the user's argument. The ``remedy`` says what to do with a true code.
    """
    is_empty = real_values is None or (isinstance(real_values, Sized) and len(real_values) == 0)
    real = np.ravel([] if is_empty else check_points("real_values", real_values))
    found = {
        name: np.setdiff1d([*_at_end(v, v.min()), *_at_end(v, v.max())], real)
        for name, v in columns.items()
    }
    if places := [f"{name} has {_listed(codes)}" for name, codes in found.items() if len(codes)]:
        every = np.unique(np.concatenate([real, *found.values()]))
        raise InputError(
            f"{'. '.join(places)}. Such a number, far from the column's other values, looks like a "
            f"missing-value code. If it is one, {remedy}. If it is a real value, pass "
            f"real_values=[{_listed(every)}]."
        )


def _listed(codes: Array) -> str:
    return ", ".join(f"{code:.15g}" for code in codes)


def _at_end(values: Array, end: float) -> Array:
    """The codes at one ``end`` of the ``values``, which is their least or their greatest.

    A code is a whole number that lies far from the other values. A familiar code is far if its
    distance from them is over their range, or if it is repeated and nothing else is negative. Any
    other number must be five ranges away, and in at least three rows but under half of them.
    """
    none = np.zeros(0)
    if end == 0 or not _is_whole(end):
        return none
    whole = np.where(_is_whole(values), np.round(values), 0)
    is_familiar = np.round(end) in FAMILIAR
    # Codes come in families, such as -9 to -5, or -999, -888 and 999.
    coded = near = np.abs(whole - np.round(end)) <= 4 * is_familiar
    if is_familiar:
        coded = near | np.isin(whole, FAMILIAR[np.abs(FAMILIAR) > abs(end) / 2])
    rest = values[~coded]
    if len(rest) == 0 or np.ptp(rest) == 0:
        return none
    reach = np.abs(rest - end).min()
    distance = (reach - np.ptp(whole[near])) * (1 - NEGLIGIBLE)
    if is_familiar:
        only_negatives = end < 0 and rest.min() >= -NEGLIGIBLE * np.ptp(rest)
        is_code = distance > np.ptp(rest) or (only_negatives and coded.sum() > 1)
    else:
        # A 0/1 column whose gaps were filled with its mean may hold 0, 0.05 and 1. The 1 is far
        # from the rest, but is not a code. So the others must take three values, at least 1 away.
        is_far = distance > max(5 * np.ptp(rest), 1 - 2 * NEGLIGIBLE)
        is_code = is_far and 2 < coded.sum() <= len(values) / 2 and len(np.unique(rest)) > 2
    # Report the codes on this end's side of the other values, since those among them may be real.
    is_beyond = np.abs(values - end) < reach
    return np.unique(whole[coded & is_beyond]) if is_code else none


def _is_whole(values: Any) -> Any:
    return np.abs(values - np.round(values)) <= NEGLIGIBLE * np.abs(values)
