"""Reading and checking a user's frame. Nothing here estimates anything.

``reading.read_data`` makes one pass, and gives the one type in ``checked``. No later stage sees a
frame, except that a user's own estimator may be handed its covariates as one. In order, the pass:

1. takes the named columns (``frames``), and those of any ``reference``;
2. deals with ``missing`` values;
3. turns the ``columns`` into arrays;
4. keeps the rows that the ``design`` can compare, if they are within the allowed ``sizes``;
5. finds the outcome's ``limits``, and notes any ``oddities``.

``later`` reads what is passed to a result afterwards: new units, or a grouping of the rows.

``notes`` collects the warnings, and :doc:`/book/inputs` says what is changed without one.
"""

__all__: list[str] = []
