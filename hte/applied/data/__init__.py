"""Reading and checking a user's frame. Nothing here estimates anything.

``intake.read_data`` reads the frame once and returns a ``checked.Data``, which holds plain arrays.
No later stage sees a frame, except that a user's own estimator may be given the covariates as a
frame. In order, and with the module for each step in brackets, ``read_data``:

1. takes the named columns from the frame (``frames``) and any reference (``reference_forms``);
2. refuses, drops or fills missing values (``missing``);
3. turns the columns into arrays (``columns``, ``labels``), and refuses missing-value codes;
4. keeps the rows that can be compared between the arms (``design``, ``small_levels``);
5. checks that there are enough rows, and not too many terms (``sizes``);
6. finds the outcome's limits (``limits``), and warns of suspicious values (``oddities``).

``later`` reads what is passed to a result afterwards: new units, or a grouping of the rows.

Functions append their warnings to a list called ``notes``. :doc:`/book/inputs` lists the changes
that are made to the data without a warning.
"""

__all__: list[str] = []
