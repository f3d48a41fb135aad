"""From the arguments of ``probsolve_ivp`` to a scheme and a step control."""

from collections.abc import Callable
from typing import get_args

import numpy as np

from .._filters.memory import full_covariance_fits
from .._filters.scheme import Linearization, Prior, Scheme
from .._guards import checks
from .._linalg.arrays import Array
from .._problem.linear.part import LinearPart
from .._problem.problem import Problem
from .._stepping.control.controllers import FixedSteps, PIControl, StepControl
from .._stepping.options import SCOPES

METHODS = ("expint", "expint-rosenbrock", "EKL")
_LINEARIZATIONS: dict[str, Linearization] = {name: name for name in get_args(Linearization)}


def scheme_for(
    method: str,
    size: int,
    linear: LinearPart | None,
    linearization: object,
    algo_order: object,
    quadrature_nodes: object,
    diffusion_model: object,
    iterations: object,
    is_adaptive: bool,
) -> Scheme:
    order = checks.whole_number(algo_order, "algo_order", 1, checks.MAX_ORDER)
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
    scheme: Scheme, adaptive: object, step: object, atol: object, rtol: object
) -> Callable[[Problem], StepControl]:
    """Checks the arguments now; a control has a memory, so each solve builds its own."""
    is_adaptive, size = checks.flag(adaptive, "adaptive"), scheme.prior.size
    h = None if step is None else checks.positive_number(step, "step")
    if not is_adaptive:
        if h is None:
            raise ValueError("adaptive=False needs a step. Pass step=h, or use adaptive=True.")
        for name, value in (("atol", atol), ("rtol", rtol)):
            if value is not None:
                _tolerance(value, name, size)
        return lambda problem: FixedSteps(h)
    absolute, relative = _tolerance(atol, "atol", size), _tolerance(rtol, "rtol", size)
    if not np.all(absolute + relative):
        raise ValueError("atol and rtol are both zero, which no step can meet. Raise one of them.")
    return lambda problem: PIControl(problem, scheme, h, absolute, relative)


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
