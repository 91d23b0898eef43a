"""How a treatment's effect varies with the outcome a unit would have had untreated."""

from . import compat, storage
from .designs import PaperDesign
from .errors import EstimationError, FitWarning, InputError
from .fitting import fit
from .fitting.bootstrap import Bootstrap
from .fitting.envelope import Envelope
from .fitting.result import Result
from .fitting.sensitivity import Sensitivity
from .fitting.shadow_design import ShadowDesign
from .gains import who_gains
from .gains.result import Gains
from .gains.retest import rank_correlation
from .replication import Reading, Replication, replicate

__version__ = "0.1.0"

__all__ = [
    "Bootstrap",
    "Envelope",
    "EstimationError",
    "FitWarning",
    "Gains",
    "InputError",
    "PaperDesign",
    "Reading",
    "Replication",
    "Result",
    "Sensitivity",
    "ShadowDesign",
    "fit",
    "rank_correlation",
    "replicate",
    "who_gains",
]

compat.keep_old_paths()
storage.install()
