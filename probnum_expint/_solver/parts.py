"""From probnum's problem and building blocks to the descriptions that a solve works with."""

from collections.abc import Iterable

from probnum import problems
from probnum.diffeq import odefilter
from probnum.diffeq.odefilter import approx_strategies, information_operators
from probnum.randprocs import markov
from probnum.randprocs.markov.continuous import ConstantDiffusion, PiecewiseConstantDiffusion

from .._components.prior import IOUPTransition, prior_of
from .._components.residual import EKL, SemilinearResidual, field_of, linear_part_of
from .._components.step_rules import RosenbrockSteps
from .._guards import checks
from .._methods.filters.scheme import Linearization, Scheme
from .._problem.mass import parse_mass
from .._problem.problem import Problem

_LINEARIZATIONS: dict[type, Linearization] = {
    EKL: "EKL",
    approx_strategies.EK1: "EK1",
    approx_strategies.EK0: "EK0",
}
# The role of each part, its classes, and the methods whose work the filters do themselves.
_BUILT_IN: list[tuple[str, tuple[type, ...], list[str]]] = [
    ("approx_strategy", tuple(_LINEARIZATIONS), ["__call__"]),
    (
        "diffusion_model",
        (ConstantDiffusion, PiecewiseConstantDiffusion),
        ["estimate_locally", "update_in_place", "__call__", "__getitem__"],
    ),
    (
        "The transition of prior_process",
        (
            IOUPTransition,
            markov.integrator.IntegratedWienerTransition,
            markov.integrator.IntegratedOrnsteinUhlenbeckTransition,
        ),
        ["discretise", "forward_rv", "backward_rv", "smooth_list"],
    ),
]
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


def check_parts(
    prior_process: markov.MarkovProcess,
    information_operator: object,
    approx_strategy: object,
    diffusion_model: object,
) -> None:
    """The fast filters know what these classes compute, so others cannot be honoured."""
    if type(information_operator) not in (information_operators.ODEResidual, SemilinearResidual):
        raise TypeError(
            f"information_operator is a {type(information_operator).__name__}. Pass a "
            "SemilinearResidual or an ODEResidual, or use probnum's ODEFilter with an IOUPProcess."
        )
    if not isinstance(approx_strategy, EKL | approx_strategies.EK0 | approx_strategies.EK1):
        raise TypeError(
            f"approx_strategy is a {type(approx_strategy).__name__}. Pass EKL(), EK1() or EK0(), "
            "or use probnum's ODEFilter with an IOUPProcess."
        )
    parts = [approx_strategy, diffusion_model, prior_process.transition]
    for part, (role, bases, names) in zip(parts, _BUILT_IN):
        base = next((kind for kind in type(part).__mro__ if kind in bases), None)
        if base is not None:
            refuse_overrides(part, role, base, names)


def scheme_of(
    solver: odefilter.ODEFilter, ivp: problems.InitialValueProblem, default_strategy: object
) -> Scheme:
    check_parts(
        solver.prior_process,
        solver.information_operator,
        solver.approx_strategy,
        solver.diffusion_model,
    )
    size = len(checks.initial_value(ivp.y0))
    prior, strategy = prior_of(solver.prior_process.transition), solver.approx_strategy
    if prior.size != size:
        raise ValueError(
            f"prior_process has dimension {prior.size}, but y0 has {size} components. "
            f"Build the prior with wiener_process_dimension={size}."
        )
    rule = solver.steprule
    linear = linear_part_of(ivp.f, size, solver.information_operator, strategy)
    linearization = next(n for kind, n in _LINEARIZATIONS.items() if isinstance(strategy, kind))
    if strategy is default_strategy and linearization == "EKL" and not (linear or prior.rate):
        linearization = "EK0"  # probnum's default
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


def problem_of(ivp: problems.InitialValueProblem, scheme: Scheme) -> Problem:
    checks.function(ivp.f, "f")
    if ivp.df is not None:
        checks.function(ivp.df, "df")
    y0 = checks.initial_value(ivp.y0)
    field = field_of(ivp, len(y0), y0.dtype.kind == "c" or scheme.is_complex, scheme)
    return Problem.of(field, *checks.time_span(ivp.t0, ivp.tmax, may_be_endless=True), y0)
