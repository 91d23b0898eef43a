"""From a user's frame to a checked study, for every entry point.

``inputs`` leads. It reads ``frames``, their ``columns`` and the ``reference`` into a ``study``,
whose columns ``screening`` then turns into usable covariates.
"""

__all__: list[str] = []
