"""Where ``pickle.load`` finds the classes that old files name by paths that have since gone.

This module stands in ``sys.modules`` under each of those paths. Nothing else may use it.
"""

import sys
from importlib import import_module

__all__: list[str] = []

PATHS = """
    bootstrap data data.limits data.sampling data.study data.trial diagnostics estimated fitting
    fitting.assumptions fitting.bootstrap fitting.diagnostics fitting.envelope fitting.options
    fitting.result fitting.sensitivity fitting.shadow_design gains gains.groups gains.model
    gains.result options result sensitivity study
"""
PUBLIC = "Bootstrap Envelope Gains KernelEstimate Result Sensitivity ShadowDesign"
PRIVATE = "Column Diagnostics Estimate Groups Limits Model Options Reference Sampling Study Trial"


class Fields:
    """Holds an old private class's fields until ``hte.applied.storage`` reads them."""


def __getattr__(name: str) -> type:
    if name in PUBLIC.split():
        return getattr(import_module("hte"), name)
    if name in PRIVATE.split():
        return Fields
    raise AttributeError(name)


sys.modules.update({f"hte.{path}": sys.modules[__name__] for path in PATHS.split()})
