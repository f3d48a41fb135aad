"""Data likelihoods, conditioning and parameter fits that count the solver's error."""

from ._inference.data.observations import Observations
from ._inference.fitting.result import FitResult, FitWarning
from ._inference.fitting.search import fit
from ._inference.likelihood.comparison import log_likelihood
from ._inference.likelihood.conditioning import ConditionedSolution, condition

__all__ = [
    "ConditionedSolution",
    "FitResult",
    "FitWarning",
    "Observations",
    "condition",
    "fit",
    "log_likelihood",
]

for _name in __all__:
    globals()[_name].__module__ = __name__  # pickles name only public modules
