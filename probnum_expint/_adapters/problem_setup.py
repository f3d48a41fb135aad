"""From probnum's building blocks and a problem to a method and its first state."""

import dataclasses
from typing import Any

import numpy as np
from probnum import problems
from probnum.diffeq.odefilter import approx_strategies, information_operators
from probnum.randprocs.markov.continuous import ConstantDiffusion

from .._numerics import checks, general_filter
from .._numerics.arrays import Array, all_finite
from .._numerics.linear_part import LinearPart
from .._numerics.markov import Node, StepFailure
from .._numerics.method import Method
from .given_states import node_from
from .information import EKL, SemilinearResidual, field_of, linear_part_of
from .prior import PriorSpec
from .semilinear import missing_linear_part
from .step_rules import RosenbrockSteps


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


class Setup:
    """A checked problem, with the method that the solver's parts describe."""

    def __init__(self, solver: Any, ivp: problems.InitialValueProblem) -> None:
        checks.function(ivp.f, "f")
        if ivp.df is not None:
            checks.function(ivp.df, "df")
        self.t0, self.tmax = checks.time_span(ivp.t0, ivp.tmax)
        y0 = checks.initial_value(ivp.y0)
        self.prior = prior = PriorSpec.of(solver.prior_process.transition)
        if prior.size != len(y0):
            raise ValueError(
                f"prior_process has dimension {prior.size}, but y0 has {len(y0)} components. "
                f"Build the prior with wiener_process_dimension={len(y0)}."
            )
        self._solver, self._ivp = solver, ivp
        self.has_constant_diffusion = isinstance(solver.diffusion_model, ConstantDiffusion)
        self._linear = linear_part_of(
            ivp.f, len(y0), solver.information_operator, solver.approx_strategy
        )
        rate, linearization = self._rate_and_linearization()

        parts = [part for part in (self._linear, rate) if part is not None]
        is_complex = y0.dtype.kind == "c" or any(part.is_complex for part in parts)
        field = field_of(ivp, len(y0), is_complex)
        with np.errstate(all="ignore"):  # the field has noted the user's own setting
            self.slope = field.first_slope(self.t0, y0)
            self.method = Method(field, rate, linearization, prior.order, prior.quadrature_nodes)
        self.y0: Array = y0.astype(field.dtype, copy=False)

    def _rate_and_linearization(self) -> tuple[LinearPart | None, LinearPart | None]:
        zero, strategy = LinearPart(np.zeros(())), self._solver.approx_strategy
        rate: LinearPart | None = self.prior.rate or zero
        if isinstance(self._solver.steprule, RosenbrockSteps):
            rate = None
        if isinstance(strategy, approx_strategies.EK1):
            return rate, None
        if isinstance(strategy, approx_strategies.EK0):
            return rate, zero
        linear = self._linear or (rate and self.prior.rate)
        if linear is None:
            raise missing_linear_part()
        return linear if rate and rate.equals(linear, self.prior.size) else rate, linear

    def first_node(self, step: float, reach: float) -> Node:
        """The initial state, from evaluations within ``reach`` of t0 unless a routine is given."""
        routine, field = self._solver.init_routine, self.method.field
        if not all_finite(self.slope):
            raise StepFailure("f returned NaN or infinity")
        if routine is None:
            return self.method.initial_node(self.t0, self.y0, step, reach, self._linear)
        if field.is_complex:
            raise ValueError("init_routine cannot hold a complex state. Leave it out.")
        general_filter.require_memory(field.size, self.prior.order, is_complex=False)
        ivp = dataclasses.replace(self._ivp, t0=self.t0, tmax=self.tmax, y0=self.y0.copy())
        if not routine.requires_jax:
            ivp = dataclasses.replace(
                ivp, f=field.whole, df=lambda t, y: field.jacobian(t, y, step)
            )
        rv = routine(ivp=ivp, prior_process=self._solver.prior_process)
        return node_from(rv, "init_routine", self.method, step, sigma=0.0)

    def forcing_size(self) -> float:
        """How large f gets over the span while y stays at y0."""
        sizes = [0.0]
        for share in (0.0, 0.1, 0.382, 0.9):
            try:
                slope = self.method.field.whole(self.t0 + share * (self.tmax - self.t0), self.y0)
            except StepFailure:
                continue
            sizes.append(float(np.abs(slope).max()))
        return max(sizes)
