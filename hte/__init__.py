"""How a treatment's effect varies with the outcome a unit would have had untreated."""

from .bootstrap import Bootstrap
from .designs import PaperDesign, ShadowDesign
from .envelope import Envelope
from .errors import EstimationError, FitWarning, InputError
from .fitting import fit
from .replication import Reading, Replication, replicate
from .result import Result
from .sensitivity import Sensitivity

__all__ = [
    "Bootstrap",
    "Envelope",
    "EstimationError",
    "FitWarning",
    "InputError",
    "PaperDesign",
    "Reading",
    "Replication",
    "Result",
    "Sensitivity",
    "ShadowDesign",
    "fit",
    "replicate",
]
