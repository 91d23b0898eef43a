"""How a treatment's effect varies with the outcome a unit would have had untreated.

The paper is in the modules beside this one, about one to a chapter. Start with ``steps``, which
joins the four steps in ``mechanism``, ``kernel``, ``sieve`` and ``curve``, on the polynomials of
``basis``. ``ranges`` finds every answer that the paper's stated assumptions allow.

``estimator`` runs the steps on a user's data, which ``inputs``, ``reference`` and ``agreement``
check, and ``kernel_estimate`` is its result. ``designs``, ``reading`` and ``replication`` are the
Monte Carlo study. What we add to the paper's method is in ``applied``, which is loaded when one of
its names is first used.
"""

import importlib
import typing

from .designs import PaperDesign
from .envelope import Envelope
from .errors import EstimationError, FitWarning, InputError
from .estimator import estimate
from .kernel_estimate import KernelEstimate
from .replication import Reading, Replication, replicate
from .summary import Summary

__version__ = "0.1.0"

__all__ = [
    "Bootstrap",
    "Envelope",
    "EstimationError",
    "FitWarning",
    "Gains",
    "InputError",
    "KernelEstimate",
    "PaperDesign",
    "Reading",
    "Replication",
    "Result",
    "Sensitivity",
    "ShadowDesign",
    "Summary",
    "estimate",
    "fit",
    "rank_correlation",
    "replicate",
    "who_gains",
]

if typing.TYPE_CHECKING:
    from . import applied as applied
    from .applied import (
        Bootstrap,
        Gains,
        Result,
        Sensitivity,
        ShadowDesign,
        fit,
        rank_correlation,
        who_gains,
    )
else:  # A type checker that saw __getattr__ would accept any name, even a misspelt one.

    def __getattr__(name: str) -> object:
        if name == "applied":
            return importlib.import_module("hte.applied")
        if name in __all__:
            return getattr(importlib.import_module("hte.applied"), name)
        raise AttributeError(f"module 'hte' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, "applied"})
