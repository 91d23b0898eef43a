"""What the package adds to the paper: ``hte.fit`` and ``hte.who_gains``, for a user's own data.

``import hte`` leaves this folder alone until one of its names is first used. Each of these imports
only from the paper's modules and from those listed before it, and its ``__init__.py`` is its map.

============== ================================================= ==================
``data/``      reads and checks a frame, once                    ``checked.py``
``learning/``  cross-fitted predictions                          ``learner.py``
``weighting/`` weights, the average effect and sampling variance ``propensity.py``
``gains/``     ``hte.who_gains``                                 ``bounds.py``
``fitting/``   ``hte.fit``                                       ``additive.py``
``storage/``   how results are pickled, in every format          ``layouts.py``
============== ================================================= ==================

The last column says where to start. Both entry points take the same steps: ``read_data`` gives
``Data``, ``learn_arms`` gives ``ArmWeights``, and an estimate is a weighted sum of scores, whose
``influence`` gives its standard error. ``gains/populations.py`` says where a new design goes, and
``weighting/variance.py`` where a new variance does.

The modules beside this one serve all six, with one ``least_squares``, one set of ``descriptive``
statistics and one layout for a ``summary``. Floats that may be exactly equal are compared through
``rounding``, so that no result depends on the processor. ``matrices`` keeps large fits within
memory, ``parallel`` lets threads share the warning filters, and ``public`` names the classes.
"""

from . import storage
from .fitting import fit
from .fitting.bootstrap import Bootstrap
from .fitting.coupling import paired_means
from .fitting.envelope import Envelope
from .fitting.result import Result
from .fitting.sensitivity import Sensitivity
from .fitting.shadow_design import ShadowDesign
from .fitting.tuning import choose
from .gains import who_gains
from .gains.result import Gains
from .gains.retest import rank_correlation
from .least_squares import weighted_fit
from .summary import Summary

__all__ = [
    "Bootstrap",
    "Envelope",
    "Gains",
    "Result",
    "Sensitivity",
    "ShadowDesign",
    "Summary",
    "choose",
    "fit",
    "paired_means",
    "rank_correlation",
    "weighted_fit",
    "who_gains",
]

storage.install()
