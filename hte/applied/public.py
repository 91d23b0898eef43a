"""The metaclass of the classes that ``hte`` exports from this folder."""

import sys
from abc import ABCMeta

__all__: list[str] = []


class Public(ABCMeta):
    """A metaclass that reports a class's module as ``hte``, except to Python's ``inspect``.

    A pickle names a class by its ``__module__``. A class may move to another file, but a public
    name such as ``hte.Gains`` will not change, so the public name is the one to store.

    The true module is reported in two cases. ``inspect`` needs the true module to find the source
    code. A user's own subclass needs its true module so that pickle can find the subclass.
    """

    @property
    def __module__(cls) -> str:  # type: ignore[override]
        true = vars(cls)["__module__"]
        is_for_source = sys._getframe(1).f_globals.get("__name__") == "inspect"
        return "hte" if true.startswith("hte.applied.") and not is_for_source else true
