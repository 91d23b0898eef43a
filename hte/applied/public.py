"""The metaclass of the classes that ``hte`` exports from this folder."""

import sys
from abc import ABCMeta

__all__: list[str] = []


class Public(ABCMeta):
    """Gives ``hte`` as a class's module to everything but Python's ``inspect``.

    A pickle names a class by its ``__module__``. Files may move, but ``hte.Gains`` never will, so
    that is the name to store. ``inspect`` looks for the source in the module of that name, and so
    it must be told the true one. So must a pickle of a user's own subclass.
    """

    @property
    def __module__(cls) -> str:  # type: ignore[override]
        true = vars(cls)["__module__"]
        is_for_source = sys._getframe(1).f_globals.get("__name__") == "inspect"
        return "hte" if true.startswith("hte.applied.") and not is_for_source else true
