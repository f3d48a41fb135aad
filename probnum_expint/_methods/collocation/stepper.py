"""The steps of collocation, which keep their Jacobian and lend it to the twin."""

import copy
import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..._linalg.arrays import EPS, TINY, Array, all_finite, mix, norm, rms
from ..._linalg.implicit import Mass
from ..._linalg.radau import interpolation, tableau
from ..._linalg.shifted import Shifts, Solve
from ..._linalg.singular_mass import SingularMass
from ..._problem.constraints import Constraints
from ..._problem.failure import OVERFLOW, StepFailure
from ..._problem.large_jacobian import LargeJacobians
from ..._problem.linear.part import LinearPart
from ..._problem.linear.unit_basis import UnitBasis
from ..._problem.problem import Problem
from ..._states.mean import State
from ..._states.steps import GivenState, Prior, Step
from ..._stepping.checks.defects import DefectProbes
from ..._stepping.control.controllers import Tolerances, tightened, units_of
from ..._stepping.failures import Advice
from ..._stepping.options import Options
from ..._stepping.position import Position
from ..._stepping.protocol import Check, Report, Stepper
from .control import PredictiveControl
from .growth import DampedGrowth
from .jacobian import KeptJacobian
from .model import CollocationModel, Polynomial
from .newton import Newton, Solution
from .seeds import with_seeds
from .signs import SignChange

_ACCURACY, _TWIN_ACCURACY = 3e-2, 2e-3  # Newton's method may leave this, in tolerances.
# Where the measured error is small, the twin's accuracy is this share of it, down to the second.
_SHARE_OF_ERROR, _FINEST_ACCURACY = 0.02, 1e-4
_FACTORIZATION_COST = 3  # In evaluations of f. A new Jacobian needs new factors.
_ITERATIONS_PER_SPARSE_LU = 10  # So many Newton iterations take as long as sparse factors.
_TRIES_TO_REFINE = 3
_LINEAR = 1e-4  # A lower rate of contraction shows that f is linear over the step.
# After filtering, the defect at the start overstates the largest error of the polynomial, and the
# defect at the probe understates it. These weights make up for that.
_START_WEIGHT, _PROBE_WEIGHT = 0.4, 1.3
_END_WEIGHT = 2.0  # This weighs what Newton's method leaves of the constraints of a DAE.


_IMPASSE = (
    "The constraints may stop determining the algebraic components here, so that the index rises "
    "above 1 (an impasse point): add the small capacity or inertia that the model leaves out."
)


@dataclass(frozen=True, eq=False)
class Collocation:
    """Radau collocation as a method. Its solution shows ``order`` derivatives."""

    problem: Problem
    tolerances: Tolerances
    order: int

    @property
    def stages(self) -> int:
        return max(self.order + 1 - self.order % 2, 3)

    def stepper(self, problem: Problem, options: Options, share: float = 1.0) -> Stepper:
        return CollocationStepper(self, problem, share)


class CollocationStepper(Stepper):
    restarts_freely = uses_jacobian = True

    def __init__(self, method: Collocation, problem: Problem, share: float) -> None:
        self.problem, self._field, field = problem, problem.field, problem.field
        self.prior = Prior(LinearPart.zero(), method.order, field.size)
        self.error_order, self._tableau = method.stages + 1, tableau(method.stages)
        self.advice = Advice(underflow=_IMPASSE if field.singular_mass else "")
        control = PredictiveControl(
            problem, method.tolerances, self.error_order, lambda: shifts.has_fill
        )
        self.control = tightened(with_seeds(control, problem), share)
        basis = UnitBasis(units_of(control, problem.y0), field.is_complex)
        self._model = CollocationModel(basis, method.order, field.size, field.is_complex)
        self._jacobians, self._nodes = LargeJacobians(field, basis), self._tableau.nodes.tolist()
        self._shifts = shifts = _shifts_for(self._jacobians.mass)
        self._constraints: Constraints | None = None
        if field.singular_mass is not None:
            tolerances = self.control.local_tolerance
            self._constraints = Constraints(field, basis, self._jacobians, tolerances)
        self._begin(None, _ACCURACY)

    def _begin(self, leader: "CollocationStepper | None", accuracy: float) -> None:
        """Sets all that the solve and its twin do not share."""
        self._leader = leader
        self._newton = Newton(self._f, self._jacobians.mass, self._tableau, accuracy)
        self._jacobian: KeptJacobian | None = None
        self._borrowed: KeptJacobian | None = None
        self._tried_from: Array | None = None
        self._tries, self._refined = 0, np.zeros(0)
        self._latest: tuple[float, Polynomial] | None = None  # The twin takes its guesses from it.
        self._extra_evaluations = 0  # A fresh Jacobian would have saved so many calls of f.

    def twin(self) -> Stepper:
        twin = copy.copy(self)
        twin._begin(self, _TWIN_ACCURACY)
        return twin

    def checks(self) -> list[Check]:
        problem, control, field = self.problem, self.control, self._field
        units = self._model.basis.units
        constraints = Constraints.of(field, units, control.tolerance) if self._constraints else None
        signs = [] if field.is_complex else [SignChange(problem, control)]
        return [DampedGrowth(self, constraints), *signs, DefectProbes(problem, control)]

    def report(self, last: Polynomial) -> Report:
        prior = self.prior
        if self._model.jacobian is not None:
            matrix, mass = self._model.jacobian
            rate = self._model.basis.jacobian(matrix if mass is None else mass.dividing(matrix))
            prior = Prior(LinearPart(rate), prior.order, prior.size)
        stats = dict(method="collocation", stages=len(self._nodes), linearization="EKL")
        return Report(prior, stats, [])

    def _f(self, times: list[float], points: Array) -> Array:
        model = self._model
        if model.basis.is_plain:
            return self._field.undivided_rows(times, points)
        return model.coordinates(self._field.undivided_rows(times, model.states(points)))

    def _line(self, y: Array, slope: Array, step: float) -> Polynomial:
        value, slope = self._model.coordinates(y), self._model.coordinates(slope)
        increments = np.outer(step * self._tableau.nodes, slope)
        forcing = self._newton.times_mass(slope[None])[0]
        return Polynomial(self._model, step, 0.0, value, increments, 0.0, y, forcing)

    def initial(self, t: float, y: Array, step: float, reach: float) -> Polynomial:
        """The algebraic components of a DAE are corrected first."""
        if self._constraints is not None:
            y, slope = self._constraints.consistent(t, y, step, reach)
            return self._line(y, slope, step)
        return self._line(y, self._field.whole(t, y), step)

    def given(self, state: GivenState, step: float, before: State | None) -> Polynomial:
        return self._line(state.mean[0], state.mean[1], step)

    def restarted(self, old: Polynomial, t: float, step: float, reach: float) -> Polynomial:
        self._jacobian = None
        return self.initial(t, self._model.states(old.value), step, reach)

    def _linearize(self, t: float, y: Array, h: float) -> KeptJacobian:
        before = self._field.work.evaluations
        matrix = self._jacobians.matrix_at(t, self._model.states(y), h)
        if matrix is None:
            raise StepFailure("the Jacobian has become too full to be factorized")
        cost = self._field.work.evaluations - before
        self._jacobian = KeptJacobian(matrix, self._shifts.of(matrix), y, cost)
        self._extra_evaluations = 0
        if self._leader is None and self._constraints is None:  # A DAE has no rate.
            self._model.jacobian = matrix, self._jacobians.mass
        return self._jacobian

    def _kept_jacobian(self, h: float) -> KeptJacobian | None:
        """Returns the kept Jacobian, or None once it has cost more than a new one with factors."""
        if self._leader is not None and self._leader._jacobian is not self._borrowed:
            self._jacobian = self._borrowed = self._leader._jacobian
            self._extra_evaluations = 0
        kept = self._jacobian
        if kept is None:
            return None
        factors = _FACTORIZATION_COST
        if self._shifts.has_fill:
            is_due = self._leader is None and not kept.has_factors_for(h)
            factors = 0 if is_due else factors + _ITERATIONS_PER_SPARSE_LU * len(self._nodes)
        return kept if self._extra_evaluations <= kept.cost + factors else None

    def attempt(
        self, position: Position, t: float, h: float, notes: object = None
    ) -> "CollocationTrial":
        start = position.departure or position.state
        assert isinstance(start, Polynomial)
        newton, precision = self._newton, self._field.precision
        is_first_try, self._tried_from = self._tried_from is not start.value, start.value
        y, is_dae = self._origin(start, t, h, is_first_try), self._constraints is not None
        times = [t - h * (1 - node) for node in self._nodes]
        weights, guess = self._weights(y), self._guess(start, t, h)
        self._follow_error(start, t, h, weights)
        jacobian = self._kept_jacobian(h)
        is_fresh = jacobian is not None and jacobian.y is y
        if jacobian is None and start.share and is_first_try:
            middle, old = len(times) // 2, self._jacobian
            with suppress(StepFailure):
                jacobian = self._linearize(times[middle], y + guess[middle], h)
                is_fresh = True
            if is_dae and jacobian and not (old and jacobian.is_like(old, 1 / weights)):
                # At a guess far up an exponential, the Jacobian makes all else look like noise.
                jacobian = None
        solution = None
        if jacobian is not None:
            solution = newton.solve(jacobian, times, h, y, guess, weights, precision)
        if jacobian is None or (solution is None and not is_fresh):
            jacobian = self._linearize(t - 0.999 * h, y, h)  # At the very start, f may jump.
            solution = newton.solve(jacobian, times, h, y, guess, weights, precision)
        if solution is None and is_dae and start.share:
            # Extrapolation magnifies what was left of the constraints, however short the steps are.
            chord = np.outer(self._tableau.nodes * (h / start.step), start.increments[-1])
            guess = chord * (self._tries < _TRIES_TO_REFINE)
            solution = newton.solve(jacobian, times, h, y, guess, weights, precision)
        if solution is None:
            # This error is large enough to make the controller more than halve the step.
            return CollocationTrial(self, start, t, h, None, 2.0 ** (len(times) + 1) / weights)
        self._extra_evaluations += max(solution.iterations - 2, 0) * len(times)
        end, error = self._completed(start, y, t, h, solution)
        self._latest = t, end
        return CollocationTrial(self, start, t, h, end, error, solution.rate < _LINEAR)

    def _halved(self, t: float, h: float) -> tuple[Polynomial, int] | None:
        """If this step of the twin halves one of the solve, returns that one and which half."""
        if self._leader is None or self._leader._latest is None:
            return None
        end, whole = self._leader._latest  # An event may shift its end a little.
        return (whole, int(end - t < h / 2)) if abs(2 * h - whole.step) < 1e-3 * h else None

    def _follow_error(self, start: Polynomial, t: float, h: float, weights: Array) -> None:
        """What Newton's method leaves in the twin must be small beside the error it measures."""
        whole, half = self._halved(t, h) or (None, 0)
        if whole is not None and not half:
            error = rms((whole.value - whole.increments[-1] - start.value) * weights)
            wanted = max(_SHARE_OF_ERROR * error, _FINEST_ACCURACY)
            self._newton.accuracy = min(wanted, _TWIN_ACCURACY)

    def _origin(self, start: Polynomial, t: float, h: float, is_first_try: bool) -> Array:
        """Returns y at the start of the polynomial. What the last step left of a constraint is an
        error that no shorter step reduces, so it is removed if steps keep failing."""
        if is_first_try:
            self._tries, self._refined = 0, start.value
        self._tries += 1
        if self._constraints is not None and start.share and self._tries == _TRIES_TO_REFINE:
            with suppress(StepFailure):
                y = self._constraints.refined(t - h, self._model.states(start.value), h)
                self._refined = self._model.coordinates(y)
        return self._refined

    def _guess(self, start: Polynomial, t: float, h: float) -> Array:
        table = self._tableau
        jacobian = self._leader and self._leader._jacobian
        if jacobian and self._constraints is None and EPS * h * jacobian.stiffness > 1:
            # Newton's method may leave slow modes as guessed, so the twin must not copy the solve.
            return np.zeros_like(start.increments)
        if halved := self._halved(t, h):
            whole, half = halved
            return mix(table.halves[half], whole.increments)
        if not start.share:  # The slope of a stiff f is no guide.
            return np.zeros_like(start.increments)
        ratio = h / start.step
        return self._newton.algebra.extrapolate(table.powers, table.nodes, start.increments, ratio)

    def _weights(self, y: Array) -> Array:
        basis = self._model.basis
        weights = basis.units / self.control.local_tolerance(self._model.states(y))
        return np.tile(weights, 2) if basis.is_complex else weights

    def _completed(
        self, start: Polynomial, y: Array, t: float, h: float, solution: Solution
    ) -> tuple[Polynomial, Array]:
        """Returns the polynomial and its error. The defect at the start sees what happens before
        the first stage. The defect between two stages shows the error also in stiff components."""
        table, increments = self._tableau, solution.increments
        rows = mix(table.estimate, increments)
        at_probe = self._f([t - h * (1 - table.probe)], y + rows[1:2])[0]
        slopes = self._newton.times_mass(rows[::2]) / h
        solve = self._real_solve(h)
        error = np.maximum(
            np.abs(solve(_START_WEIGHT * (start.slope - slopes[0]))),
            np.abs(solve(_PROBE_WEIGHT * (at_probe - slopes[1]))),
        )
        value = y + increments[-1]
        if not all_finite(value):
            raise StepFailure(OVERFLOW)
        slope = self._newton.times_mass(mix(table.slopes[-1:], increments))[0] / h
        if solution.left_at_end is not None:  # The last correction may have crossed a knee of f.
            error = np.maximum(error, _END_WEIGHT * np.abs(solve(solution.left_at_end)))
        sigma = max(norm(error) / math.sqrt(len(y)), TINY)
        return Polynomial(self._model, h, sigma, value, increments, 1.0, None, slope), error

    def _real_solve(self, h: float) -> Solve:
        assert self._jacobian is not None
        return self._jacobian.solves(self._tableau, h)[0]

    def errors_within(self, end: Polynomial, t: float, shares: Array) -> Array:
        h, stages = end.step, len(self._nodes)
        times = (t + h * (shares - 1)).tolist()
        slopes = interpolation(stages, shares, 1) @ end.increments / h
        defects = self._f(times, end.values_at(shares)) - self._newton.times_mass(slopes)
        return np.array(list(map(self._real_solve(h), defects)))

    def damped(self, vector: Array, h: float) -> Array:
        solve, shift = self._real_solve(h), self._tableau.shifts[0].real
        return solve(self._newton.times_mass(vector[None])[0] * (shift / h))


def _shifts_for(mass: Mass | None) -> Shifts:
    if isinstance(mass, SingularMass):
        return Shifts(mass.separated, mass.separation)
    return Shifts(mass and mass.matrix)


@dataclass(eq=False)
class CollocationTrial:
    stepper: CollocationStepper
    start: Polynomial
    t: float
    h: float
    end: Polynomial | None  # It is None if Newton's method failed.
    errors: Array
    is_linear: bool = False
    """Whether f was linear at all points that the step has seen."""

    @property
    def value(self) -> Array:
        return self.start.model.states((self.end or self.start).value)

    @property
    def places_seen(self) -> int:
        return len(self.start.increments) + 1

    def error(self) -> Array:
        model = self.start.model
        return self.errors if model.basis.is_plain else np.abs(model.states(self.errors))

    def values_at(self, shares: Array) -> Array:
        assert self.end is not None
        return self.end.model.states(self.end.values_at(shares))

    def errors_at(self, shares: Array) -> Array:
        assert self.end is not None
        return np.abs(self.end.model.states(self.stepper.errors_within(self.end, self.t, shares)))

    def damped(self, vector: Array) -> Array:
        model = self.start.model
        return model.states(self.stepper.damped(model.coordinates(vector), self.h))

    def step(self) -> Step[Polynomial]:
        if self.end is None:
            raise StepFailure("Newton's method did not converge")
        return Step(self.start, self.end)
