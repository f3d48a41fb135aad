"""From the arguments of ``probsolve_ivp`` to a solver."""

from typing import Any

import numpy as np
from probnum import problems
from probnum.diffeq import stepsize
from probnum.diffeq.odefilter import approx_strategies
from probnum.randprocs.markov import continuous, integrator

from .._adapters.information import EKL, SemilinearResidual
from .._adapters.ode_filter import ExponentialODEFilter
from .._adapters.prior import IOUPProcess
from .._adapters.semilinear import missing_linear_part
from .._adapters.step_rules import PISteps, RosenbrockSteps
from .._numerics import checks, general_filter
from .._numerics.arrays import Array
from .._numerics.linear_part import LinearPart

METHODS = ("expint", "expint-rosenbrock", "EKL")
_STRATEGIES = {"EKL": EKL, "EK1": approx_strategies.EK1, "EK0": approx_strategies.EK0}


def build_solver(
    ivp: problems.InitialValueProblem,
    method: str,
    *,
    linear: LinearPart | None,
    linearization: str | None,
    order: int,
    quadrature_nodes: int | None,
    steprule: stepsize.StepRule,
    **options: Any,
) -> ExponentialODEFilter:
    size = ivp.dimension
    is_rosenbrock = method == "expint-rosenbrock" or (method == "expint" and linear is None)
    if linearization is None:
        linearization = "EK1" if is_rosenbrock else "EKL"
    linearization = checks.choice(linearization, "linearization", list(_STRATEGIES))
    if linearization == "EKL" and linear is None:
        raise missing_linear_part()

    if method != "EKL":
        rate = 0.0 if linear is None else linear
        prior = IOUPProcess(
            rate, ivp.t0, order, size, diffuse=True, quadrature_nodes=quadrature_nodes
        )
    elif quadrature_nodes is not None:
        raise ValueError(
            'quadrature_nodes has no meaning for method="EKL", whose Wiener prior has a closed '
            'form. Leave it out, or use method="expint".'
        )
    else:
        general_filter.require_memory(size, order, is_complex=False)
        prior = integrator.IntegratedWienerProcess(ivp.t0, order, size, None, True, "sqrt", "sqrt")
    return ExponentialODEFilter(
        steprule=RosenbrockSteps(steprule) if is_rosenbrock else steprule,
        prior_process=prior,
        information_operator=SemilinearResidual(order, size, linear),
        approx_strategy=_STRATEGIES[linearization](),
        **options,
    )


def build_steprule(adaptive: Any, step: Any, atol: Any, rtol: Any, size: int) -> stepsize.StepRule:
    is_adaptive = checks.flag(adaptive, "adaptive")
    if step is not None:
        step = checks.positive_number(step, "step")
    elif not is_adaptive:
        raise ValueError("adaptive=False needs a step. Pass step=h, or use adaptive=True.")
    if not is_adaptive:
        for name, value in (("atol", atol), ("rtol", rtol)):
            if value is not None:
                _tolerance(value, name, size)
        return stepsize.ConstantSteps(step)
    atol, rtol = _tolerance(atol, "atol", size), _tolerance(rtol, "rtol", size)
    if not np.all(atol + rtol):
        raise ValueError("atol and rtol are both zero, which no step can meet. Raise one of them.")
    return PISteps(step, atol, rtol)


def _tolerance(value: Any, name: str, size: int) -> Array:
    tolerance = checks.real_array(value, name)
    if tolerance.shape not in ((), (1,), (size,)):
        raise ValueError(
            f"{name} has shape {tolerance.shape}. Pass a scalar or one value for each of the "
            f"{size} components."
        )
    if (tolerance < 0).any():
        raise ValueError(f"{name} must not be negative, got {tolerance.min()}. Pass 0 or more.")
    return tolerance


def build_diffusion(name: Any, t0: float) -> continuous.Diffusion:
    if checks.choice(name, "diffusion_model", ["dynamic", "constant"]) == "constant":
        return continuous.ConstantDiffusion()
    return continuous.PiecewiseConstantDiffusion(t0)
