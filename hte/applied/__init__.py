"""What the package adds to the paper: ``hte.fit`` and ``hte.who_gains``, for a user's own data.

``import hte`` does not load this folder until one of the folder's names is first used. Each
subpackage in the table imports only from the paper's modules and from the subpackages above it.
Each has an ``__init__.py`` that describes its modules.

============== ================================================= ==================
``data/``      reads and checks a frame, once                    ``checked.py``
``learning/``  cross-fitted predictions                          ``learner.py``
``weighting/`` weights, the average effect and sampling variance ``propensity.py``
``gains/``     ``hte.who_gains``                                 ``bounds.py``
``fitting/``   ``hte.fit``                                       ``additive.py``
``storage/``   how results are pickled, in every format          ``layouts.py``
============== ================================================= ==================

The last column names the file to read first. ``hte.fit`` and ``hte.who_gains`` take the same steps.
First ``read_data`` returns the checked ``Data``. Then ``learn_arms`` returns the ``ArmWeights``.
An estimate is then a weighted sum of one score for each row, such as a doubly robust score, and
its standard error comes from the ``influence`` of those scores. To add a design, see
``gains/populations.py``. To add a variance estimator, see ``weighting/variance.py``.

The subpackages share the modules beside this file:

- ``least_squares`` and ``descriptive`` compute weighted regressions and weighted statistics.
- ``wording`` formats numbers and lists for messages, and ``plots`` draws a result's figures.
- ``rounding`` compares floats that may be exactly equal, so no result depends on the processor.
- ``matrices`` works through the rows in chunks, which keeps large fits within memory.
- ``stored_result`` hands a result's pickling to ``storage``.
"""

from .fitting import fit
from .fitting.bootstrap import Bootstrap
from .fitting.coupling import paired_means
from .fitting.result import Result
from .fitting.sensitivity import Sensitivity
from .fitting.shadow_design import ShadowDesign
from .fitting.tuning import choose
from .gains import who_gains
from .gains.result import Gains
from .gains.retest import rank_correlation
from .least_squares import weighted_fit

__all__ = [
    "Bootstrap",
    "Gains",
    "Result",
    "Sensitivity",
    "ShadowDesign",
    "choose",
    "fit",
    "paired_means",
    "rank_correlation",
    "weighted_fit",
    "who_gains",
]
