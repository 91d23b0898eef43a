"""Taking the named columns from a user's table, of any library that narwhals knows, into pandas."""

import difflib
import zlib
from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from narwhals.exceptions import DuplicateError
from pandas.api.types import is_hashable

from hte.arrays import Codes
from hte.errors import InputError

from .labels import stripped
from .sizes import MAX_TERMS, check_terms

__all__: list[str] = []

# The roles whose columns hold labels. One column may be used for both roles, and may be a covariate
# too. The column of weights or of propensity scores may also be a covariate, or be used in one of
# these roles.
LABELS = {"strata", "clusters"}


@dataclass(frozen=True)
class Roles:
    """The column names that the user gave, each under the name of the argument that took it.

    ``treated``, ``missing`` and ``real_values`` are not column names, but the user's arguments of
    those names. They apply to a reference frame as well as to the main frame. ``shadow`` lists the
    instruments for y0.
    """

    outcome: Hashable
    treatment: Hashable
    covariates: list[Hashable]
    shadow: list[Hashable]
    arm: Hashable | None = None
    strata: Hashable | None = None
    clusters: Hashable | None = None
    weights: Hashable | None = None
    propensity: Any = None
    treated: Any = None
    missing: str = "raise"
    real_values: Any = None

    def names(self) -> list[Hashable]:
        """Every column used, after checking that none has two roles that clash."""
        roles = [("outcome", self.outcome), ("treatment", self.treatment)]
        roles += [("covariates", name) for name in self.covariates]
        roles += [("shadow", name) for name in self.shadow]
        for role in ("arm", "weights", "strata", "clusters", "propensity"):
            roles += [] if (name := getattr(self, role)) is None else [(role, name)]
        seen: dict[Hashable, str] = {}
        for role, name in roles:
            if not is_hashable(name):
                many = "column names" if role not in LABELS else "one column name"
                many = "a number, a column or a classifier" if role == "propensity" else many
                raise InputError(f"{role} takes {many}, not a {type(name).__name__}.")
            first = seen.get(name)
            if (first, role) == ("treatment", "arm"):
                raise InputError(
                    f"Column {name!r} is named as both treatment and arm. That is a plain "
                    "trial: use hte.who_gains, without arm=."
                )
            shared = role in (*LABELS, "weights", "propensity") and first in (*LABELS, "covariates")
            if first and not shared:
                raise InputError(
                    f"Column {name!r} is named twice: in {first} and in {role}. Give it one role."
                )
            seen.setdefault(name, role)
        return list(seen)

    def fillable(self) -> list[Hashable]:
        """The covariates and instruments for y0 whose missing values may be filled in.

        A column that also gives the strata, clusters, weights or propensity scores is excluded.
        """
        design = self.strata, self.clusters, self.weights, self.propensity
        return [name for name in self.covariates + self.shadow if name not in design]


def name_list(names: Any, argument: str, frame: Any) -> list[Hashable]:
    """A list of column names, from one name, a collection of names or None.

    A tuple counts as one name if the frame has a column of that name.
    """
    if is_frame(names, argument):
        raise InputError(f"{argument} takes column names, not a DataFrame.")
    is_name = isinstance(names, tuple) and is_hashable(names)
    if is_name and names in column_names(frame, "frame"):
        return [names]
    if isinstance(names, Iterable) and not isinstance(names, str):
        listed = sorted(names, key=str) if isinstance(names, set) else list(names)
        # Refuse a very long list at once. A shorter list is read before its terms are counted,
        # since many of its columns may be constant and so add no term.
        if len(listed) > 20 * MAX_TERMS:
            check_terms(len(listed))
        return listed
    return [] if names is None else [names]


def _table(value: Any, argument: str) -> Any:
    """The value as a table with ``columns`` and ``[name]``; None if it is not a table in memory."""
    # A pandas frame is returned unwrapped, since narwhals would refuse a repeated column name even
    # if that column is not used.
    if isinstance(value, pd.DataFrame):
        return value
    try:
        table = nw.from_native(value, eager_only=True, pass_through=True)
    except DuplicateError:
        raise InputError(f"{argument} has several columns of one name. Rename them.") from None
    return table if isinstance(table, nw.DataFrame) else None


def is_frame(value: Any, argument: str) -> bool:
    return _table(value, argument) is not None


def column_names(frame: Any, argument: str) -> list[Hashable]:
    if (table := _table(frame, argument)) is None:
        kind = f"{type(frame).__module__.partition('.')[0]}.{type(frame).__name__}"
        if step := next((s for s in ("collect", "compute") if hasattr(frame, s)), None):
            raise InputError(
                f"{argument} must be in memory, not {kind}, which is lazy. Call .{step}() on it."
            )
        raise InputError(
            f"{argument} must be a pandas or polars DataFrame or an Arrow table, not {kind}. "
            "Read a file with pandas.read_csv."
        )
    return list(table.columns)


def select(frame: Any, names: list[Hashable], argument: str) -> pd.DataFrame:
    """The named columns, with a fresh index."""
    present = Counter(column_names(frame, argument))
    for name in names:
        if name not in present:
            by_case = {str(column).strip().lower(): column for column in present}
            near = difflib.get_close_matches(str(name).lower(), by_case, n=1)
            hint = (
                f"Did you mean {by_case[near[0]]!r}?" if near else f"It has {list(present)[:20]}."
            )
            raise InputError(f"{argument} has no column {name!r}. {hint}")
        if present[name] > 1:
            raise InputError(f"{argument} has several columns named {name!r}. Rename them.")
    table = _table(frame, argument)
    return pd.DataFrame({name: as_series(table[name], name) for name in names}, copy=False)


def as_column(values: Any, frame: tuple[int, int | None], argument: str) -> pd.Series:
    """Convert ``values`` to a Series, after checking that they line up with the frame's rows.

    ``frame`` is the frame's :func:`fingerprint`. The lengths must match. If both the frame and the
    values have a pandas index, the indexes must match too.
    """
    (rows, index), (found_rows, found_index) = frame, fingerprint(values)
    if found_rows != rows or (None not in (index, found_index) and found_index != index):
        raise InputError(
            f"{argument} must have a value for each of the frame's {rows} rows, in their order "
            "and, if it is a pandas Series, with their index. Take it from a column of that same "
            "frame, before any rows are dropped or sorted."
        )
    return as_series(values, getattr(values, "name", None))


def fingerprint(table: Any) -> tuple[int, int | None]:
    """The number of rows of a frame or a column, and a hash of its index if it has one.

    A result stores the fingerprint of the user's frame, to check that a column passed later lines
    up with the frame's rows.
    """
    if not isinstance(table, pd.DataFrame | pd.Series):
        return len(table), None
    return len(table), zlib.crc32(pd.util.hash_pandas_object(table.index).to_numpy().tobytes())


def index_at(frame: Any, positions: Codes) -> pd.Index:
    """The frame's index at these ``positions``. A frame without one has its rows' positions."""
    return frame.index[positions] if isinstance(frame, pd.DataFrame) else pd.Index(positions)


def as_series(values: Any, name: Hashable) -> pd.Series:
    """A column, an array or a list as a pandas Series, with a fresh index and stripped labels."""
    return stripped(_to_pandas(values), name)


def _to_pandas(values: Any) -> pd.Series:
    """A polars column is converted through numpy, so that pyarrow need not be installed."""
    if type(values).__module__.startswith("pyarrow") and str(values.type).startswith("dictionary"):
        return values.to_pandas()
    if isinstance(values, pd.MultiIndex):
        values = values.to_flat_index()
    if not isinstance(values, pd.Series):
        values = nw.from_native(values, series_only=True, pass_through=True)
    if not isinstance(values, nw.Series):
        return _plainly_stored(pd.Series(values).reset_index(drop=True))
    if values.dtype.is_nested():
        raise InputError(
            f"Column {values.name!r} holds several values in each row ({values.dtype}). "
            "Split it into columns that each hold one value."
        )
    if isinstance(values.dtype, nw.Enum):
        return pd.Series(pd.Categorical(values.to_list(), values.dtype.categories, ordered=True))
    if values.dtype == nw.Categorical:  # Arrow's has an order of levels, and polars' has none.
        if values.implementation.is_pyarrow():
            return values.to_native().to_pandas()
        return pd.Series(values.to_list(), dtype="category")
    # numpy has no 128-bit integers. It would also convert an integer column that has a null to
    # floats, which rounds long integers.
    if values.dtype in (nw.Int128, nw.UInt128) or (
        values.dtype.is_integer() and values.null_count()
    ):
        return pd.Series(values.to_list(), dtype=object)
    return pd.Series(values.to_numpy())


def _plainly_stored(series: pd.Series) -> pd.Series:
    """The same values, converted from any storage type that pandas can hold but not compute on."""
    if isinstance(series.dtype, np.dtype) and not series.dtype.isnative:  # big-endian
        return series.astype(series.dtype.newbyteorder("="))
    arrow_type = str(getattr(series.dtype, "pyarrow_dtype", ""))
    if arrow_type.startswith("dictionary"):
        return series.array.__arrow_array__().to_pandas()
    if arrow_type.startswith(("string_view", "binary_view", "run_end")):
        return pd.Series(series.array.__arrow_array__().to_pylist())
    return series
