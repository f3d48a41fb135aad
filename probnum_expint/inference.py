"""Data likelihoods, conditioning and parameter fits that count the solver's error."""

from ._inference.conditioning import ConditionedSolution, condition
from ._inference.fitting import fit
from ._inference.likelihood import log_likelihood
from ._inference.observations import Observations
from ._inference.verdict import FitResult, FitWarning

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
