"""States that come from outside the filter: from callbacks and initialization routines."""

from dataclasses import replace

import numpy as np
import scipy.linalg
from probnum import linops, randvars
from probnum.diffeq.odefilter.init_routines import InitializationRoutine
from probnum.problems import InitialValueProblem
from probnum.randprocs import markov

from .._linalg.arrays import Array, all_finite, covariance_root, largest
from .._methods.filters.memory import require_full_covariance
from .._problem.field import Field
from .._problem.problem import Problem
from .._states.steps import GivenState
from .._stepping.integration import Integration
from .._stepping.position import Position
from .start import factors_of_covariance
from .warnings import CalibrationWarning, warn

_CERTAIN = 1e-12  # A deviation below this share of y is rounding.
_NOT_CARRIED = (
    "The state from init_routine has an uncertain y, most of which the filter's own covariance "
    "loses. To carry it into the error bars, call solve() without callbacks."
)


class RoutineStart:
    """The first state from one of probnum's routines.

    The filter's covariance would lose the uncertainty of y. So if it ``is_carried``, that is taken
    out of the state and left in ``factors``.
    """

    def __init__(
        self,
        routine: InitializationRoutine,
        ivp: InitialValueProblem,
        process: markov.MarkovProcess,
        is_carried: bool = True,
    ) -> None:
        self._routine, self._ivp, self._process = routine, ivp, process
        self._is_carried = is_carried
        self.factors = np.zeros((0, np.size(ivp.y0)))
        self.offset: Array | float = 0.0
        """How far the routine's y is from y0."""

    def __call__(self, problem: Problem, step: float) -> GivenState:
        state, self.factors = self._split(problem, step)
        self.offset = state.mean[0] - problem.y0
        return state

    def for_member(self, problem: Problem, step: float) -> GivenState | None:
        """None if the routine does not follow y0, so that accurate derivatives take its place."""
        state = self._split(problem, step)[0]
        return (
            state if largest(state.mean[0] - problem.y0) <= _CERTAIN * largest(problem.y0) else None
        )

    def _split(self, problem: Problem, step: float) -> tuple[GivenState, Array]:
        state = self._state(problem, step)
        if state.factor is None or largest(state.factor[0]) <= _CERTAIN * (
            largest(problem.y0) or 1
        ):
            return state, self.factors[:0]
        if not self._is_carried:
            warn(CalibrationWarning(_NOT_CARRIED))
            return state, self.factors[:0]
        of_y = state.factor[0]
        sizes = np.linalg.norm(of_y, axis=1, keepdims=True)
        directions = scipy.linalg.orth((of_y / np.where(sizes > 0, sizes, 1.0)).T, rcond=1e-6)
        rest = state.factor - state.factor @ directions @ directions.T
        rest[0] = 0
        is_certain = largest(rest) <= 1e-6 * largest(of_y)
        factors = factors_of_covariance(of_y @ of_y.T, "the state from init_routine")
        return GivenState(state.mean, None if is_certain else rest), factors

    def _state(self, problem: Problem, step: float) -> GivenState:
        routine, process = self._routine, self._process
        field, order = problem.field, process.transition.num_derivatives
        if field.is_complex:
            raise ValueError("init_routine cannot hold a complex state. Leave it out.")
        if field.mass is not None and routine.requires_jax:
            raise ValueError("An init_routine that uses JAX ignores mass_matrix. Leave it out.")
        require_full_covariance(field.size, order, is_complex=False)
        clean = replace(self._ivp, t0=problem.t0, tmax=problem.tmax, y0=problem.y0.copy())
        if not routine.requires_jax:
            clean = replace(clean, f=field.whole, df=lambda t, y: field.jacobian(t, y, step))
        return given_state(routine(ivp=clean, prior_process=process), "init_routine", field, order)


def given_state(given: object, source: str, field: Field, order: int) -> GivenState:
    rv = _checked(given, source, field, order)
    mean = _derivatives(rv, field)
    if isinstance(rv, randvars.Constant) or isinstance(rv.cov, linops.Zero):
        return GivenState(mean)
    covariance = _dense(rv.cov)
    if not all_finite(covariance):
        raise ValueError(f"{source} gave a covariance with NaN or infinity. Make it finite.")
    if not covariance.any():
        return GivenState(mean)
    # rv.cov_cholesky is used only if it was given, as probnum would add 1e-12 to every variance.
    has_root = getattr(rv, "cov_cholesky_is_precomputed", False)
    root = _dense(rv.cov_cholesky) if has_root else covariance_root(covariance)
    if largest(root @ root.conj().T - covariance) > 1e-6 * largest(covariance):
        raise ValueError(
            f"{source} gave a covariance that is not positive semi-definite or does not match "
            "its cov_cholesky. Pass a valid covariance."
        )
    factor = root.reshape(field.size, order + 1, -1).swapaxes(0, 1)
    return GivenState(mean, factor.astype(mean.dtype))


def after_replacement(
    position: Position, old: randvars.Normal, new: object, integration: Integration
) -> Position:
    """Returns the position after a callback has replaced its variable ``old`` by ``new``."""
    field = integration.problem.field
    context = "A callback", field, integration.stepper.prior.order
    rv = _checked(new, *context)
    has_array = not isinstance(rv, randvars.Constant) and isinstance(rv.cov, np.ndarray)
    if not (has_array and np.array_equal(rv.cov, old.cov)):
        return replaced(position, given_state(rv, *context), integration)
    change = _derivatives(rv, field) - _derivatives(_checked(old, *context), field)
    if not change.any():
        return position
    return position.jumped(position.state.shifted(change))


def replaced(position: Position, state: GivenState, integration: Integration) -> Position:
    return position.jumped(integration.stepper.given(state, position.state.step, position.state))


def _checked(rv: object, source: str, field: Field, order: int) -> randvars.RandomVariable:
    size, count = field.size, order + 1
    if not isinstance(rv, randvars.RandomVariable) or rv.shape != (size * count,):
        raise ValueError(
            f"{source} gave {rv!r} as the state. It must be a Normal of shape ({size * count},) "
            f"that holds y and its {order} derivatives, coordinate by coordinate."
        )
    if not all_finite(rv.mean):
        raise ValueError(f"{source} gave a state with NaN or infinity. Make its mean finite.")
    return rv


def _derivatives(rv: randvars.RandomVariable, field: Field) -> Array:
    return np.array(rv.mean.reshape(field.size, -1).T, dtype=field.dtype, order="C")


def _dense(matrix: Array | linops.LinearOperator) -> Array:
    return matrix.todense() if isinstance(matrix, linops.LinearOperator) else np.asarray(matrix)
