"""Turns probnum's problem and building blocks into the descriptions that a solve works with."""

from collections.abc import Iterable

from probnum.diffeq import odefilter
from probnum.diffeq.odefilter import information_operators
from probnum.diffeq.odefilter.approx_strategies import EK0, EK1
from probnum.problems import InitialValueProblem
from probnum.randprocs.markov import integrator
from probnum.randprocs.markov.continuous import ConstantDiffusion, PiecewiseConstantDiffusion

from .._components.prior import IOUPTransition, prior_of
from .._components.residual import EKL, SemilinearResidual, field_of, linear_part_of
from .._components.step_rules import RosenbrockSteps
from .._guards import checks
from .._methods.filters.scheme import Linearization, Scheme
from .._problem.mass import parse_mass
from .._problem.problem import Problem

_LINEARIZATIONS: dict[type, Linearization] = {EKL: "EKL", EK1: "EK1", EK0: "EK0"}
_DIFFUSIONS = ConstantDiffusion, PiecewiseConstantDiffusion
_TRANSITIONS = (
    IOUPTransition,
    integrator.IntegratedWienerTransition,
    integrator.IntegratedOrnsteinUhlenbeckTransition,
)
# The filters do the work of these methods themselves, and so would never call an override.
_OF_DIFFUSION = "estimate_locally", "update_in_place", "__call__", "__getitem__"
_OF_TRANSITION = "discretise", "forward_rv", "backward_rv", "smooth_list"
_USE_PROBNUM = "Use probnum's ODEFilter, which also takes an IOUPProcess"


def refuse_overrides(
    part: object, role: str, base: type, names: Iterable[str], remedy: str = _USE_PROBNUM
) -> None:
    for name in names:
        if hasattr(base, name) and checks.overrides(part, base, name):
            raise TypeError(
                f"{role}, a {type(part).__name__}, overrides {name}, which "
                f"ExponentialODEFilter would never call. {remedy}."
            )


def check_parts(solver: odefilter.ODEFilter) -> None:
    """The fast filters know what these classes compute, so others cannot be honoured."""
    information_operator, approx_strategy = solver.information_operator, solver.approx_strategy
    transition = solver.prior_process.transition
    if type(information_operator) not in (information_operators.ODEResidual, SemilinearResidual):
        raise TypeError(
            f"information_operator is a {type(information_operator).__name__}. Pass a "
            "SemilinearResidual or an ODEResidual, or use probnum's ODEFilter with an IOUPProcess."
        )
    if not isinstance(approx_strategy, EKL | EK0 | EK1):
        raise TypeError(
            f"approx_strategy is a {type(approx_strategy).__name__}. Pass EKL(), EK1() or EK0(), "
            "or use probnum's ODEFilter with an IOUPProcess."
        )
    for part, role, bases, names in [
        (approx_strategy, "approx_strategy", tuple(_LINEARIZATIONS), ("__call__",)),
        (solver.diffusion_model, "diffusion_model", _DIFFUSIONS, _OF_DIFFUSION),
        (transition, "The transition of prior_process", _TRANSITIONS, _OF_TRANSITION),
    ]:
        base = next((kind for kind in type(part).__mro__ if kind in bases), None)
        if base is not None:
            refuse_overrides(part, role, base, names)


def scheme_of(
    solver: odefilter.ODEFilter, ivp: InitialValueProblem, default_strategy: object
) -> Scheme:
    process, strategy = solver.prior_process, solver.approx_strategy
    check_parts(solver)
    size, prior = len(checks.initial_value(ivp.y0)), prior_of(process.transition)
    if prior.size != size:
        raise ValueError(
            f"prior_process has dimension {prior.size}, but y0 has {size} components. "
            f"Build the prior with wiener_process_dimension={size}."
        )
    rule = solver.steprule
    linear = linear_part_of(ivp.f, size, solver.information_operator, strategy)
    linearization = next(n for kind, n in _LINEARIZATIONS.items() if isinstance(strategy, kind))
    if strategy is default_strategy and linearization == "EKL" and not (linear or prior.rate):
        linearization = "EK0"  # This is probnum's default.
    scheme = Scheme(
        prior,
        linearization,
        linear,
        rule.should_relinearize if isinstance(rule, RosenbrockSteps) else None,
        isinstance(solver.diffusion_model, ConstantDiffusion),
        solver.iterations,
    ).with_mass(parse_mass(solver.mass_matrix, size))
    if scheme.is_dae:
        raise ValueError(
            "mass_matrix is singular, and ExponentialODEFilter cannot solve a DAE. Pass it to "
            'probsolve_ivp with method="expint".'
        )
    return scheme


def problem_of(ivp: InitialValueProblem, scheme: Scheme) -> Problem:
    checks.function(ivp.f, "f")
    if ivp.df is not None:
        checks.function(ivp.df, "df")
    y0 = checks.initial_value(ivp.y0)
    field = field_of(ivp, len(y0), y0.dtype.kind == "c" or scheme.is_complex, scheme)
    return Problem.of(field, *checks.time_span(ivp.t0, ivp.tmax, may_be_endless=True), y0)
