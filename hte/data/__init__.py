"""From a user's frame to a checked study, for every entry point.

``inputs`` leads. It reads ``frames``, their ``columns``, the ``design`` and the ``reference`` into
a ``study``, or a ``trial``. ``screening`` turns its columns into usable covariates, ``balance``
weights its arms alike, and ``odds`` weights its controls as the treated. ``sampling`` knows which
rows vary independently, for standard errors and the bootstrap.
"""

__all__: list[str] = []
