"""Reading and checking a user's frame. Nothing here estimates anything.

Data pass through once, in two steps:

1. ``sample.read_sample`` takes the named columns (``frames``, ``roles``), drops incomplete rows or
   fills their ``gaps``, finds who was treated and offered, and counts each arm's ``attrition``.
2. ``assemble`` turns those rows into plain arrays, as a ``Trial`` or a ``Study`` (both in
   ``study``). It reads the other ``columns``, the ``design``, the ``reference`` and the outcome's
   ``limits``, and notes any ``oddities``.

No later stage sees a frame. ``notes`` collects the warnings; :doc:`/book/inputs` says what is
changed with one, and what without. ``outliers`` finds a column's fences, for the later stages,
and ``events`` finds an outcome too rare for intervals.
"""

__all__: list[str] = []
