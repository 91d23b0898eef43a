"""The outcome model: the distributions of y1 and of y0 at every row's x (:doc:`/book/bounds`).

The rest of the package sees only :func:`fit_outcome_model`, and the predictions that it returns as
an :class:`OutcomeModel`. Another learner would replace ``fit_distribution`` in ``cross_fitting``.
Given the right weights, any model gives valid bounds. This one aims to give narrow ones.

``cross_fitting`` splits the rows into ``folds``, and fits each outcome by
``distribution_regression``: the ``features`` of x go through a ``ridge`` to two indexes, and those
through ``logits`` to a probability at each threshold. ``model`` holds the result.
"""

from .cross_fitting import fit_outcome_model as fit_outcome_model
from .model import MAX_TICKS as MAX_TICKS
from .model import OutcomeModel as OutcomeModel
from .model import Ticks as Ticks
from .model import probability as probability

__all__: list[str] = []
