"""From the arguments of ``probsolve_ivp`` to a scheme and a step control."""

from collections.abc import Callable
from typing import NamedTuple, get_args

import numpy as np

from .._guards import checks
from .._linalg.arrays import Array, largest
from .._methods.filters.memory import full_covariance_fits
from .._methods.filters.scheme import Linearization, Prior, Scheme
from .._problem.linear.part import LinearPart
from .._problem.problem import Problem
from .._stepping.control.controllers import FixedSteps, PIControl, StepControl
from .._stepping.control.predictive import PredictiveControl
from .._stepping.control.seeds import with_seeds
from .._stepping.options import SCOPES

METHODS = ("expint", "expint-rosenbrock", "EKL")
_FINER_IF_ONE_SIGNED = 1e-11
_LINEARIZATIONS: dict[str, Linearization] = {name: name for name in get_args(Linearization)}


class Orders(NamedTuple):
    exponential: int
    collocation: int
    is_automatic: bool = False


def orders_for(
    algo_order: object, y0: Array, adaptive: object, atol: object, rtol: object
) -> Orders:
    if not isinstance(algo_order, str):
        order = checks.whole_number(algo_order, "algo_order", 1, checks.MAX_ORDER)
        return Orders(order, order)
    if algo_order.lower() != "auto":
        raise ValueError(
            f'algo_order must be an integer from 1 to {checks.MAX_ORDER} or "auto", got '
            f"{algo_order!r}."
        )
    if not checks.flag(adaptive, "adaptive"):
        return Orders(3, 3)  # higher ones diverge on long steps
    absolute, relative = _tolerance(atol, "atol", len(y0)), _tolerance(rtol, "rtol", len(y0))
    level = float(np.median(relative + absolute / (largest(y0) or 1.0)))
    return Orders(3 if level > 5e-5 else 4, 3 if level > 5e-5 else 5 if level > 1e-9 else 7, True)


def scheme_for(
    method: str,
    size: int,
    linear: LinearPart | None,
    linearization: object,
    order: int,
    quadrature_nodes: object,
    diffusion_model: object,
    iterations: object,
    is_adaptive: bool,
) -> Scheme:
    is_rosenbrock = method == "expint-rosenbrock" or (method == "expint" and linear is None)
    if linearization is None:
        is_exact = is_rosenbrock and not is_adaptive and full_covariance_fits(size, order)
        is_the_papers = method == "expint-rosenbrock" or is_exact
        linearization = "EK1" if is_the_papers else "EKL"
    chosen = _LINEARIZATIONS[checks.choice(linearization, "linearization", list(_LINEARIZATIONS))]
    diffusion = checks.choice(diffusion_model, "diffusion_model", ["dynamic", "constant"])
    nodes = None
    if quadrature_nodes is not None:
        if method == "EKL":
            raise ValueError(
                'quadrature_nodes has no meaning for method="EKL", whose Wiener prior has a '
                'closed form. Leave it out, or use method="expint".'
            )
        nodes = checks.whole_number(quadrature_nodes, "quadrature_nodes", order, 64)
    rate = None if method == "EKL" else linear or LinearPart.zero()
    return Scheme(
        Prior(rate, order, size, nodes),
        chosen,
        linear,
        (lambda steps: True) if is_rosenbrock else None,
        diffusion == "constant",
        None if iterations is None and is_adaptive else checks.iterations(iterations),
    )


def control_for(
    size: int, adaptive: object, step: object, atol: object, rtol: object
) -> Callable[[Problem, Scheme], StepControl]:
    """Checks the arguments now; a control has a memory, so each solve builds its own."""
    is_adaptive = checks.flag(adaptive, "adaptive")
    h = None if step is None else checks.positive_number(step, "step")
    if not is_adaptive:
        if h is None:
            raise ValueError("adaptive=False needs a step. Pass step=h, or use adaptive=True.")
        for name, value in (("atol", atol), ("rtol", rtol)):
            if value is not None:
                _tolerance(value, name, size)
        return lambda problem, scheme: FixedSteps(h)
    absolute, relative = _tolerance(atol, "atol", size), _tolerance(rtol, "rtol", size)
    if not np.all(absolute + relative):
        raise ValueError("atol and rtol are both zero, which no step can meet. Raise one of them.")

    def new_control(problem: Problem, scheme: Scheme) -> StepControl:
        if scheme.stages:
            is_resolved = problem.field.one_signed & (relative > 0)
            finer = np.where(is_resolved, _FINER_IF_ONE_SIGNED * absolute, absolute)
            return with_seeds(PredictiveControl(problem, scheme, h, finer, relative), problem)
        return PIControl(problem, scheme, h, absolute, relative)

    return new_control


def scope(value: object, name: str, is_global: bool) -> str:
    """The checked value, or the default."""
    return SCOPES[is_global] if value is None else checks.choice(value, name, SCOPES)


def _tolerance(value: object, name: str, size: int) -> Array:
    tolerance = checks.real_array(value, name)
    if tolerance.shape not in ((), (1,), (size,)):
        raise ValueError(
            f"{name} has shape {tolerance.shape}. Pass a scalar or one value for each of the "
            f"{size} components."
        )
    if (tolerance < 0).any():
        raise ValueError(f"{name} must not be negative, got {tolerance.min()}. Pass 0 or more.")
    return tolerance
