"""What ``population="everyone"`` adds, when people chose their treatment (:doc:`/book/range`).

A study's weights describe its treated. Under weak ignorability a treated unit with odds o stands
for herself and for 1 / o controls, so a group's effect in the whole population is::

    E[(y1 - y0) I (1 + 1 / o) | z = 1] / E[I (1 + 1 / o) | z = 1]

The 1 is the plain case. This folder adds the 1 / o: to the weights in ``marginals``, to the bounds
in ``layers``, and to all the scores in ``estimator``. ``ate`` is the case of a single group.
"""

__all__: list[str] = []
