"""Reading and checking a user's frame. Nothing here estimates anything.

Data pass through once, in two steps:

1. ``sample.read_sample`` takes the named columns (``frames``, ``roles``), keeps the complete rows,
   and finds who was treated and who was offered.
2. ``assemble`` turns those rows into plain arrays, as a ``Trial`` or a ``Study`` (both in
   ``study``). It reads the other ``columns``, the ``design``, the ``reference`` and the outcome's
   ``limits``, and notes any ``oddities``.

No later stage sees a frame. ``notes`` collects the warnings; :doc:`/book/inputs` says what is
changed with one, and what without.
"""

__all__: list[str] = []
