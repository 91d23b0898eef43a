"""The paths at which released programs and stored pickles look for what is in ``hte.applied``.

Nothing in the package may use these paths, and no row may ever go. Each is an empty module, made
when it is imported, that looks its names up on first use.
"""

import sys
from functools import partial
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from . import designs, estimator
from .sieve import Sieve

__all__: list[str] = []

PUBLIC_NAMES = {
    "hte.bootstrap": "Bootstrap",
    "hte.coupling": "paired_means",
    "hte.designs": "ShadowDesign",
    "hte.fitting": "fit",
    "hte.fitting.bootstrap": "Bootstrap",
    "hte.fitting.coupling": "paired_means",
    "hte.fitting.envelope": "Envelope",
    "hte.fitting.regression": "weighted_fit",
    "hte.fitting.result": "Result",
    "hte.fitting.sensitivity": "Sensitivity",
    "hte.fitting.shadow_design": "ShadowDesign",
    "hte.fitting.tuning": "choose",
    "hte.gains": "who_gains",
    "hte.gains.result": "Gains",
    "hte.gains.retest": "rank_correlation",
    "hte.regression": "weighted_fit",
    "hte.result": "Result",
    "hte.sensitivity": "Sensitivity",
}

# The private classes that pickles in formats 1 and 2 name, and the packages above them.
PICKLED_CLASSES = {
    "hte.data": [],
    "hte.data.limits": ["Limits"],
    "hte.data.sampling": ["Sampling"],
    "hte.data.study": ["Column", "Reference", "Study"],
    "hte.data.trial": ["Trial"],
    "hte.diagnostics": ["Diagnostics"],
    "hte.estimator": ["Estimate"],
    "hte.fitting.assumptions": ["Estimate"],
    "hte.fitting.diagnostics": ["Diagnostics"],
    "hte.fitting.options": ["Options"],
    "hte.gains.groups": ["Groups"],
    "hte.gains.model": ["Model"],
    "hte.options": ["Options"],
    "hte.study": ["Column", "Reference", "Study"],
}

STILL_HERE = (designs, estimator)
GONE = {*PUBLIC_NAMES, *PICKLED_CLASSES} - {module.__name__ for module in STILL_HERE}


class StandIn:
    """Holds an old private class's fields until ``hte.applied.storage`` reads them."""


def old_name(path: str, name: str) -> Any:
    """What the module at this ``path`` once held under this ``name``."""
    if name == PUBLIC_NAMES.get(path):
        package = import_module("hte")
        return getattr(package if name in package.__all__ else package.applied, name)
    if name in PICKLED_CLASSES.get(path, []):
        return StandIn
    if f"{path}.{name}" in GONE:
        return import_module(f"{path}.{name}")
    raise AttributeError(f"module {path!r} has no attribute {name!r}")


class OldPaths(MetaPathFinder, Loader):
    """Answers Python's import statement for the modules that are gone."""

    def find_spec(self, path: str, *_: Any, **__: Any) -> ModuleSpec | None:
        return ModuleSpec(path, self, is_package=True) if path in GONE else None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = partial(old_name, module.__name__)
        if name := PUBLIC_NAMES.get(module.__name__):
            vars(module).setdefault("__all__", []).append(name)


class OldSieve:
    """Sends to ``hte.applied`` what only it needs of a sieve: free coefficients, and ``choose``.

    A program may ask ``hte.sieve.Sieve`` for these before it has loaded ``hte.applied``.
    """

    def __new__(cls, gram: Any = (), cross: Any = (), penalty: Any = (), *_: Any, **__: Any) -> Any:
        return object.__new__(
            import_module("hte.applied.fitting.sieve").Sieve
            if cls is Sieve and len(penalty) < len(gram)
            else cls
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_free_fit" in state:
            self.__class__ = import_module("hte.applied.fitting.sieve").Sieve
        vars(self).update(state)

    def choose(self, mean_square: float, n: float) -> Any:
        """:func:`hte.applied.choose`, as a method of the sieve."""
        return import_module("hte.applied").choose(self, mean_square, n)


def install() -> None:
    # It goes first, because in an updated clone an old folder's __pycache__ passes for a package.
    sys.meta_path.insert(0, OldPaths())
    for module in STILL_HERE:
        OldPaths().exec_module(module)
    for name in ("__new__", "__setstate__", "choose"):
        setattr(Sieve, name, vars(OldSieve)[name])
