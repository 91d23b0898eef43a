"""The base of the results whose pickles ``storage`` lays out."""

from hte.stored import Record, Stored

__all__: list[str] = []


class StoredResult(Stored):
    """``storage`` imports every kind of result, so it is itself imported only when it is needed."""

    def __getstate__(self) -> Record:
        from .storage import pack

        return pack(self)

    def __setstate__(self, record: Record) -> None:
        from .storage import unpack

        vars(self).update(vars(unpack(self, record)))
