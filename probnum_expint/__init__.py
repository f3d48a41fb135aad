"""Probabilistic exponential integrators for probnum.

Importing this package adds ``method="expint"`` to ``probnum.diffeq.probsolve_ivp``.
"""

from . import operators, plotting, problems
from ._adapters.information import EKL, SemilinearResidual
from ._adapters.ode_filter import ExponentialODEFilter
from ._adapters.prior import IOUPProcess, IOUPTransition
from ._adapters.semilinear import SemilinearField
from ._adapters.solution import ExponentialSolution, SolverError
from ._adapters.step_rules import RosenbrockSteps
from ._entry.solve import probsolve_ivp, register, unregister
from ._numerics.memory import set_memory_limit

__all__ = [
    "EKL",
    "ExponentialODEFilter",
    "ExponentialSolution",
    "IOUPProcess",
    "IOUPTransition",
    "RosenbrockSteps",
    "SemilinearField",
    "SemilinearResidual",
    "SolverError",
    "operators",
    "plotting",
    "problems",
    "probsolve_ivp",
    "register",
    "set_memory_limit",
    "unregister",
]

register()
