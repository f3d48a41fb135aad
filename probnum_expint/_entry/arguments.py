"""The arguments of ``probsolve_ivp``, and the checks that turn them into the parts of a solve."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike

from .._guards import checks
from .._linalg.arrays import Array, largest
from .._methods.filters.control import PIControl
from .._methods.filters.memory import full_covariance_fits
from .._methods.filters.scheme import Linearization, Scheme
from .._problem.linear.part import LinearPart
from .._problem.mass import parse_mass
from .._problem.problem import Problem
from .._states.steps import Prior
from .._stepping.control.controllers import FixedSteps, StepControl, Tolerances
from .._stepping.options import SCOPES
from .choice.case import Orders

METHODS = ("expint", "expint-rosenbrock", "EKL")
_LINEARIZATIONS: dict[str, Linearization] = {name: name for name in get_args(Linearization)}


@dataclass(frozen=True)
class Arguments:
    """Those besides the problem, as they were given. ``probsolve_ivp`` documents them."""

    method: str
    dense_output: object
    algo_order: object
    adaptive: object
    atol: object
    rtol: object
    step: object
    diffusion_model: object
    time_stops: ArrayLike | None
    linear_part: object = None
    linearization: object = None
    quadrature_nodes: object = None
    init_routine: object = None
    save_at: object = None
    max_steps: object = None
    calibration: object = None
    error_control: object = None
    max_step: object = None
    iterations: object = None
    mass_matrix: object = None
    jac_sparsity: object = None
    events: object = None
    jumps: object = None
    on_save: Any = None

    @property
    def is_adaptive(self) -> bool:
        return checks.flag(self.adaptive, "adaptive")

    @property
    def has_constant_diffusion(self) -> bool:
        models = "dynamic", "constant"
        return checks.choice(self.diffusion_model, "diffusion_model", models) == "constant"

    def unknown_to_probnum(self) -> list[str]:
        names = [field.name for field in fields(self) if field.default is None]
        return [name for name in names if getattr(self, name) is not None]

    def naming_a_filter(self) -> list[str]:
        """Those that have a meaning only for a filter."""
        names = "linearization", "iterations", "quadrature_nodes", "init_routine"
        found = [name for name in names if getattr(self, name) is not None]
        found += [f"method={self.method!r}"] * (self.method != "expint")
        found += ["adaptive=False"] * (not self.is_adaptive)
        return found + ['diffusion_model="constant"'] * self.has_constant_diffusion

    def orders(self, y0: Array, tolerances: Tolerances | None) -> Orders:
        if not isinstance(self.algo_order, str):
            order = checks.whole_number(self.algo_order, "algo_order", 1, checks.MAX_ORDER)
            return Orders(order, order)
        if self.algo_order.lower() != "auto":
            raise ValueError(
                f'algo_order must be an integer from 1 to {checks.MAX_ORDER} or "auto", got '
                f"{self.algo_order!r}."
            )
        if tolerances is None:
            return Orders(3, 3)  # Higher orders diverge on long steps.
        level = float(np.median(tolerances.rtol + tolerances.atol / (largest(y0) or 1.0)))
        return Orders(3, 3, True) if level > 5e-5 else Orders(4, 5 if level > 1e-9 else 7, True)

    def scheme(self, size: int, linear: LinearPart | None, order: int) -> Scheme:
        method, linearization, nodes = self.method, self.linearization, self.quadrature_nodes
        is_rosenbrock = method == "expint-rosenbrock" or (method == "expint" and linear is None)
        if linearization is None:
            is_exact = is_rosenbrock and not self.is_adaptive and full_covariance_fits(size, order)
            linearization = "EK1" if method == "expint-rosenbrock" or is_exact else "EKL"
        chosen = checks.choice(linearization, "linearization", list(_LINEARIZATIONS))
        if nodes is not None and method == "EKL":
            raise ValueError(
                'quadrature_nodes has no meaning for method="EKL", whose Wiener prior has a '
                'closed form. Leave it out, or use method="expint".'
            )
        count = None if nodes is None else checks.whole_number(nodes, "quadrature_nodes", order, 64)
        is_open = self.iterations is None and self.is_adaptive
        return Scheme(
            Prior(None if method == "EKL" else linear or LinearPart.zero(), order, size, count),
            _LINEARIZATIONS[chosen],
            linear,
            (lambda steps: True) if is_rosenbrock else None,
            self.has_constant_diffusion,
            None if is_open else checks.iterations(self.iterations),
        ).with_mass(parse_mass(self.mass_matrix, size))

    def tolerances(self, size: int) -> Tolerances | None:
        """None for fixed steps, which leave them unused but still have them checked."""
        step = None if self.step is None else checks.positive_number(self.step, "step")
        if step is None and not self.is_adaptive:
            raise ValueError("adaptive=False needs a step. Pass step=h, or use adaptive=True.")
        atol, rtol = (
            _tolerance(0.0 if value is None and not self.is_adaptive else value, name, size)
            for name, value in (("atol", self.atol), ("rtol", self.rtol))
        )
        if self.is_adaptive and not np.all(atol + rtol):
            raise ValueError(
                "atol and rtol are both zero, which no step can meet. Raise one of them."
            )
        return Tolerances(atol, rtol, step) if self.is_adaptive else None

    def control(self, tolerances: Tolerances | None) -> Callable[[Problem, Scheme], StepControl]:
        """That of a filter. A control has a memory, so each solve builds its own."""
        if tolerances is None:
            return lambda problem, scheme: FixedSteps(checks.positive_number(self.step, "step"))
        return lambda problem, scheme: PIControl(problem, tolerances, scheme)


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
