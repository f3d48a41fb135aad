"""Likelihoods, conditioning, fits and uncertain parameters, which count the solver's error."""

from ._inference.data.observations import Observations
from ._inference.data.table import from_table
from ._inference.fitting.diagnosis import FitWarning
from ._inference.fitting.fit import fit
from ._inference.fitting.optima import Optimum
from ._inference.fitting.parameters import Parameter
from ._inference.fitting.profile import Profile
from ._inference.fitting.result import FitResult
from ._inference.likelihood.comparison import log_likelihood
from ._inference.likelihood.conditioning import ConditionedSolution, condition
from ._inference.propagation.propagate import propagate

__all__ = [
    "ConditionedSolution",
    "FitResult",
    "FitWarning",
    "Observations",
    "Optimum",
    "Parameter",
    "Profile",
    "condition",
    "fit",
    "from_table",
    "log_likelihood",
    "propagate",
]

for _name in __all__:
    globals()[_name].__module__ = __name__  # Pickles name only public modules.
