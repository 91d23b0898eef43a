"""The paths at which released programs look for public names that live elsewhere.

Nothing in the package may use these paths. When a public name moves, add its row. Stored pickles
look for public classes by their old paths too, so no row may ever go.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec
from types import ModuleType

from .fitting.tuning import choose
from .sieve import Sieve

__all__: list[str] = []

# Old module: (the module that has the name now, the name)
MOVED = {
    "bootstrap": ("fitting.bootstrap", "Bootstrap"),
    "coupling": ("fitting.coupling", "paired_means"),
    "designs": ("fitting.shadow_design", "ShadowDesign"),
    "envelope": ("fitting.envelope", "Envelope"),
    "regression": ("fitting.regression", "weighted_fit"),
    "result": ("fitting.result", "Result"),
    "sensitivity": ("fitting.sensitivity", "Sensitivity"),
}


def module_at(path: str) -> ModuleType:
    """The module at this path or, if there is none, an empty one put there."""
    try:
        return import_module(path)
    except ModuleNotFoundError:
        return sys.modules.setdefault(path, module_from_spec(ModuleSpec(path, loader=None)))


def keep_old_paths() -> None:
    for old, (new, name) in MOVED.items():
        module = module_at(f"hte.{old}")
        setattr(module, name, getattr(import_module(f"hte.{new}"), name))
        vars(module)["__all__"] = sorted({*getattr(module, "__all__", []), name})
        setattr(sys.modules["hte"], old, module)
    Sieve.choose = choose  # type: ignore[attr-defined]
