"""Pickles are written with public names only. The private names of format 1 still open."""

import copyreg
import sys
import types
from collections.abc import Callable, Iterable
from typing import Any

from scipy.sparse.linalg import LinearOperator

from .._components import diffusions, normals, numpy1, prior, residual, semilinear, step_rules
from .._guards import memory
from .._linalg import cache
from .._methods.filters.general.model import GeneralGaussian, GeneralModel
from .._methods.filters.split.model import SplitGaussian, SplitModel
from .._methods.filters.split.transition import SplitTransition
from .._posterior import local, result, sampling
from .._problem import field
from .._problem.linear import bases, grid_basis, grid_operator, part
from .._solution import ivp_result, observed, storage, views
from .._solution.solution import ExponentialSolution
from .._solver import ode_filter

_PACKAGE = "probnum_expint"
_Reduced = tuple[Callable[..., Any], tuple[object, ...]]

# Each old module maps to the module that holds its names now, or to the names one by one.
_OLD_MODULES: dict[str, types.ModuleType | dict[str, object]] = {
    "_adapters": {},
    "_adapters.diffusions": {"_IntervalDiffusion": diffusions.IntervalDiffusion},
    "_adapters.information": vars(residual) | {"_LinearPartResidual": residual.LinearPartResidual},
    "_adapters.normals": vars(normals) | vars(local) | {"_root": local.stacked_root},
    "_adapters.ode_filter": ode_filter,
    "_adapters.prior": prior,
    "_adapters.record": result,
    "_adapters.semilinear": semilinear,
    "_adapters.step_rules": step_rules,
    "_numerics": {},
    "_numerics.bases": bases,
    "_numerics.cache": cache,
    "_numerics.field": field,
    "_numerics.general_model": {"GeneralNode": GeneralGaussian, "GeneralModel": GeneralModel},
    "_numerics.grid_basis": grid_basis,
    "_numerics.grid_operator": grid_operator,
    "_numerics.linear_part": part,
    "_numerics.memory": memory,
    "_numerics.sampling": sampling,
    "_numerics.split_model": {"SplitNode": SplitGaussian, "SplitModel": SplitModel},
    "_numerics.split_transition": {"SplitTransition": SplitTransition},
}
_STORED_AS_DATA = (
    diffusions.IntervalDiffusion,
    grid_operator.GridOperator,
    ivp_result.DenseMean,
    ivp_result.IvpResult,
    memory.MemoryLimitError,
    normals.StoredState,
    numpy1.NumPy1,  # It is a global of the probnum functions that cloudpickle stores by value.
    observed.Observed,
    part.LinearPart,
    result.SolverStats,
)


def install(public: Iterable[object]) -> None:
    for member in public:
        if not isinstance(member, types.ModuleType):
            member.__module__ = _PACKAGE
    for kind in _STORED_AS_DATA:
        copyreg.pickle(kind, _as_data)
    copyreg.pickle(views.FilteredStates, _through_solution)
    copyreg.pickle(views.SmoothedStates, _through_solution)
    for name, names in _OLD_MODULES.items():
        module = types.ModuleType(f"{_PACKAGE}.{name}")
        current = names if isinstance(names, dict) else vars(names)
        vars(module).update({k: v for k, v in current.items() if not k.startswith("__")})
        module.__path__ = []
        sys.modules[module.__name__] = module
    _open_older_operators()


def _open_older_operators() -> None:
    """SciPy 1.18 refuses the operators that earlier ones pickled, and solutions may hold them."""
    original = vars(LinearOperator).get("__setstate__")
    if original is None:
        return

    def set_state(operator: LinearOperator, state: dict[str, object]) -> None:
        if "_xp" not in state and "shape" in state:
            blank = LinearOperator(state["shape"], matvec=abs, dtype=float)
            state = {k: v for k, v in blank.__getstate__().items() if k in ("_xp", "ndim")} | state
        original(operator, state)

    LinearOperator.__setstate__ = set_state


def _as_data(value: object) -> _Reduced:
    return storage.restore, (storage.dump(value),)


def _through_solution(view: views.FilteredStates | views.SmoothedStates) -> _Reduced:
    return getattr, (ExponentialSolution(view), "kalman_posterior")
