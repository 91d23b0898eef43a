"""The paths at which released programs and stored pickles look for things that live elsewhere.

Nothing in the package may use these paths. When a public or a pickled name moves, add its row.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec

from .fitting.tuning import choose
from .sieve import Sieve

__all__: list[str] = []

# Old module: (the module that has the names now, names that were public, names only pickled)
MOVED = {
    "bootstrap": ("fitting.bootstrap", ["Bootstrap"], []),
    "coupling": ("fitting.coupling", ["paired_means"], []),
    "designs": ("fitting.shadow_design", ["ShadowDesign"], []),
    "diagnostics": ("fitting.diagnostics", [], ["Diagnostics"]),
    "envelope": ("fitting.envelope", ["Envelope"], []),
    "estimator": ("fitting.assumptions", [], ["Estimate"]),
    "options": ("fitting.options", [], ["Options"]),
    "regression": ("fitting.regression", ["weighted_fit"], []),
    "result": ("fitting.result", ["Result"], []),
    "sensitivity": ("fitting.sensitivity", ["Sensitivity"], []),
    "study": ("data.study", [], ["Column", "Reference", "Study"]),
}


def keep_old_paths() -> None:
    for old, (new, public, pickled) in MOVED.items():
        path = f"hte.{old}"
        module = sys.modules.setdefault(path, module_from_spec(ModuleSpec(path, loader=None)))
        for name in public + pickled:
            setattr(module, name, getattr(import_module(f"hte.{new}"), name))
        vars(module)["__all__"] = sorted({*getattr(module, "__all__", []), *public})
        setattr(sys.modules["hte"], old, module)
    Sieve.choose = choose  # type: ignore[attr-defined]
