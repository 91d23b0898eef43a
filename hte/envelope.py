"""The least and greatest curve, as a result that prints, plots and pickles."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from .arrays import Array
from .stored import FORMAT, Record, Stored, stored_format

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["Envelope"]


@dataclass(frozen=True, eq=False)
class Envelope(Stored):
    """The least and greatest HTE(y0) that the data allow. Made by a result's ``envelope()``.

    ``lower`` and ``upper`` hold the least and greatest effect at each value of y0 in ``grid``. They
    are estimates, and not a confidence band. Each value of y0 is solved separately, so neither edge
    need be a curve that fits the data. ``increasing`` says whether E[y1 | y0, x] was required not
    to fall as y0 rises. ``outcome`` is the name of the outcome column.
    """

    outcome: str
    grid: Array
    lower: Array
    upper: Array
    increasing: bool = False
    _discrete: bool = False

    @property
    def table(self) -> pd.DataFrame:
        """The columns ``lower`` and ``upper``, indexed by y0."""
        columns = {"lower": self.lower, "upper": self.upper}
        return pd.DataFrame(columns, index=pd.Index(self.grid, name="y0"))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Plot the envelope as a band along y0, and return the axes."""
        from .plots import Along, band

        label = "envelope, y1 rising in y0" if self.increasing else "envelope"
        along = Along(self.grid, self.outcome, self._discrete)
        return band(along, self.lower, self.upper, label, ax, self.increasing)

    def __getstate__(self) -> Record:
        return {"format": FORMAT, **vars(self)}

    def __setstate__(self, record: Record) -> None:
        stored_format(record)
        # Formats 3 to 9 spelt the last field without its underscore.
        fields = {"_discrete": record.get("discrete", False), **record}
        vars(self).update({name: fields[name] for name in self.__dataclass_fields__})

    def __repr__(self) -> str:
        return self.table.to_string(float_format="{:.4g}".format)
