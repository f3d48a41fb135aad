"""From probnum's problem and building blocks to the descriptions that a solve works with."""

from probnum import problems
from probnum.diffeq import odefilter
from probnum.diffeq.odefilter import approx_strategies, information_operators
from probnum.randprocs.markov.continuous import ConstantDiffusion

from .._components.prior import prior_of
from .._components.residual import EKL, SemilinearResidual, field_of, linear_part_of
from .._components.step_rules import RosenbrockSteps
from .._filters.scheme import Linearization, Scheme
from .._guards import checks
from .._problem.problem import Problem

_LINEARIZATIONS: dict[type, Linearization] = {
    EKL: "EKL",
    approx_strategies.EK1: "EK1",
    approx_strategies.EK0: "EK0",
}


def check_parts(information_operator: object, approx_strategy: object) -> None:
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


def scheme_of(solver: odefilter.ODEFilter, ivp: problems.InitialValueProblem) -> Scheme:
    size = len(checks.initial_value(ivp.y0))
    prior, strategy = prior_of(solver.prior_process.transition), solver.approx_strategy
    if prior.size != size:
        raise ValueError(
            f"prior_process has dimension {prior.size}, but y0 has {size} components. "
            f"Build the prior with wiener_process_dimension={size}."
        )
    rule = solver.steprule
    return Scheme(
        prior,
        next(name for kind, name in _LINEARIZATIONS.items() if isinstance(strategy, kind)),
        linear_part_of(ivp.f, size, solver.information_operator, strategy),
        rule.should_relinearize if isinstance(rule, RosenbrockSteps) else None,
        isinstance(solver.diffusion_model, ConstantDiffusion),
    )


def problem_of(ivp: problems.InitialValueProblem, scheme: Scheme) -> Problem:
    checks.function(ivp.f, "f")
    if ivp.df is not None:
        checks.function(ivp.df, "df")
    y0 = checks.initial_value(ivp.y0)
    field = field_of(ivp, len(y0), is_complex=y0.dtype.kind == "c" or scheme.is_complex)
    return Problem.of(field, *checks.time_span(ivp.t0, ivp.tmax), y0)
