"""Probabilistic exponential integrators for probnum.

Importing this package adds ``method="expint"`` to ``probnum.diffeq.probsolve_ivp``.
"""

from . import inference, operators, pde, plotting, problems
from ._compiled import uses_compiled_kernels
from ._components.prior import IOUPProcess, IOUPTransition
from ._components.residual import EKL, SemilinearResidual
from ._components.semilinear import SemilinearField
from ._components.step_rules import RosenbrockSteps
from ._entry import pickling as _pickling
from ._entry.scipy_front.solve import solve_ivp
from ._entry.solve import probsolve_ivp, register, unregister
from ._guards.memory import set_memory_limit
from ._solution.solution import ExponentialSolution, SolverError
from ._solution.storage import restore
from ._solver.ode_filter import ExponentialODEFilter
from ._solver.warnings import CalibrationWarning, InconsistentInitialValueWarning, LargeErrorWarning

__version__ = "0.1.0"

__all__ = [
    "EKL",
    "CalibrationWarning",
    "ExponentialODEFilter",
    "ExponentialSolution",
    "IOUPProcess",
    "IOUPTransition",
    "InconsistentInitialValueWarning",
    "LargeErrorWarning",
    "RosenbrockSteps",
    "SemilinearField",
    "SemilinearResidual",
    "SolverError",
    "inference",
    "operators",
    "pde",
    "plotting",
    "problems",
    "probsolve_ivp",
    "register",
    "restore",
    "set_memory_limit",
    "solve_ivp",
    "unregister",
    "uses_compiled_kernels",
]

_pickling.install(globals()[name] for name in __all__)
register()
