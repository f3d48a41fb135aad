"""The constraints of a DAE: states that meet them, their slopes, and whether the index is 1."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._linalg.arrays import Array, all_finite, largest
from .._linalg.rank import LARGEST_CONDITION
from .._linalg.singular_mass import LinearConstraints, SingularMass
from .failure import StepFailure
from .field import Field
from .large_jacobian import LargeJacobians, given_jacobian_agrees
from .linear.unit_basis import UnitBasis, UnitCoordinates

# In tolerances. After a correction of the first size, no more is needed. One of the second size is
# not worth making, and one of the third may be rounding.
_CONVERGED, _NEGLIGIBLE, _NOISE = 1e-5, 1e-8, 0.03
_MOST_ITERATIONS, _MOST_HALVINGS = 60, 40
# A larger condition number may really be infinite, and look finite due to errors in the Jacobian.
_DOUBTFUL, _DOUBTFUL_IF_EXACT = 1e3, 1e10
_OTHER_STARTS = (1e-3, 1.0, -1.0)  # The algebraic part is moved by these shares of the state.
_SMALL_CHANGE = 0.1  # This is a share of the state.
_MOST_NAMED = 5
_WINDOWS = 8

_Tolerances = Callable[[Array], Array]


class HigherIndex(StepFailure):
    def __init__(self) -> None:
        super().__init__(
            "the constraints do not determine the algebraic components (index above 1)"
        )


class Inconsistent(StepFailure):
    """No state was found that meets the constraints."""


class Consistent(NamedTuple):
    y: Array
    slope: Array


class Constraints(UnitCoordinates):
    """``tolerances`` gives the error that each component may have near a state."""

    def __init__(
        self, field: Field, basis: UnitBasis, jacobians: LargeJacobians, tolerances: _Tolerances
    ) -> None:
        assert isinstance(jacobians.mass, SingularMass)
        self._field, self.basis, self._jacobians = field, basis, jacobians
        self._mass, self._tolerances = jacobians.mass, tolerances

    @classmethod
    def of(cls, field: Field, units: Array, tolerances: _Tolerances) -> "Constraints":
        basis = UnitBasis(units, field.is_complex)
        return cls(field, basis, LargeJacobians(field, basis), tolerances)

    def consistent(self, t: float, y: Array, step: float, reach: float) -> Consistent:
        """Finds a consistent state with the same ``M y``, or raises ``StepFailure``."""
        field, start = self._field, self.coordinates(y)
        with suppress(StepFailure):  # If f fails at y itself, what follows reports it.
            if field.has_jacobian and not given_jacobian_agrees(field, self.basis, t, y, step):
                field.ignore_jacobian()
        point, linear = self._from_any_start(t, start, step)
        slope = self._slope(t, point, linear, min(reach / 2, 10 * step))
        return Consistent(y if point is start else self.states(point), self.states(slope))

    def refined(self, t: float, y: Array, h: float) -> Array:
        """Returns a consistent state, or y if that is so far that it may be on another branch."""
        start = self.coordinates(y)
        point = self._solved(t, start, h)[0]
        size = largest(start) + largest(self._allowed(start))
        return self.states(point) if largest(point - start) < _SMALL_CHANGE * size else y

    def correction(self, t: float, y: Array, h: float) -> Array:
        """Returns the first correction that Newton's method would make."""
        point = self.coordinates(y)
        return self.states(self._linearized(t, point, h).correction(self._f(t, point)))

    def rates_near(self, t: float, y: Array, h: float) -> Callable[[Array], Array]:
        """Returns the map from a change of f to the change of y', up to a null vector of M."""
        linear = self._linearized(t, self.coordinates(y), h)
        return lambda change: self.states(linear.rates(self.coordinates(change)))

    def _f(self, t: float, point: Array) -> Array:
        return self.coordinates(self._field.undivided(t, self.states(point)))

    def _allowed(self, point: Array) -> Array:
        allowed = self._tolerances(self.states(point)) / self.basis.units
        return np.tile(allowed, 2) if self.basis.is_complex else allowed

    def _linearized(self, t: float, point: Array, h: float) -> LinearConstraints:
        matrix = self._jacobians.matrix_at(t, self.states(point), h)
        if matrix is None:
            raise StepFailure("the Jacobian is too large and too full to be factorized")
        try:
            return LinearConstraints(self._mass, matrix)
        except np.linalg.LinAlgError:
            raise HigherIndex from None

    def _from_any_start(self, t: float, start: Array, h: float) -> tuple[Array, LinearConstraints]:
        """Tries several starts, since a guess like zero may be a singular point of constraints."""
        try:
            return self._solved(t, start, h)
        except (HigherIndex, Inconsistent) as first:
            failure: StepFailure = first
        if isinstance(failure, HigherIndex) and not self._violations(t, start, h).any():
            raise failure
        free = np.random.default_rng(0).uniform(0.5, 1, len(self._mass.other_columns))
        direction = self._mass.null_vector(free) * (largest(start) or 1.0)
        for share in _OTHER_STARTS:
            try:
                return self._solved(t, start + share * direction, h)
            except Inconsistent as other:
                failure = other if isinstance(failure, HigherIndex) else failure
            except StepFailure:
                continue
        raise failure

    def _solved(self, t: float, point: Array, h: float) -> tuple[Array, LinearConstraints]:
        """Runs Newton's method, damped until the next correction is smaller (Deuflhard, 2004)."""
        start, value = point, self._f(t, point)
        linear = first = self._linearized(t, point, h)
        for _ in range(_MOST_ITERATIONS):
            change, allowed = linear.correction(value), self._allowed(point)
            size = largest(change / allowed)
            found = None if size < _NEGLIGIBLE else self._damped(t, point, change, linear, allowed)
            if size < _CONVERGED or (found is None and self._is_noise(size, point, value, linear)):
                point = point if found is None else found[0]
                self._require_index_one(t, point, linear)
                return point, linear
            if found is None:
                break
            point, value = found
            try:
                linear = self._linearized(t, point, h)
            except HigherIndex:
                break
        self._require_index_one(t, start, first)
        raise Inconsistent(self._unmet(t, point, h))

    def _damped(
        self, t: float, point: Array, change: Array, linear: LinearConstraints, allowed: Array
    ) -> tuple[Array, Array] | None:
        """Returns the next point and f there, or None if no share of the change helps."""

        def tried(share: float) -> tuple[float, Array, Array] | None:
            with suppress(StepFailure):
                moved = point + share * change
                value = self._f(t, moved)
                return largest(linear.correction(value) / allowed) / size, moved, value
            return None

        size = largest(change / allowed)
        for halvings in range(1 if size < _CONVERGED else _MOST_HALVINGS):
            share = 0.5**halvings
            best = tried(share)
            if best is None or not best[0] < 1 - share / 4:
                continue
            # Far up an exponential, each full step gains only a factor of e.
            is_slow = not halvings and best[0] > 0.3
            while is_slow and share < 16 and (longer := tried(share := 2 * share)):
                is_slow = longer[0] < 0.5 * best[0]
                best = longer if is_slow else best
            return best[1:]
        return None

    def _rounding(self, value: Array, linear_terms: Array) -> Array:
        sizes = self._mass.constraint_sizes(linear_terms + np.abs(value))
        return 16 * self._field.precision * sizes

    def _is_noise(self, size: float, point: Array, value: Array, linear: LinearConstraints) -> bool:
        rounding = self._rounding(value, abs(linear.jacobian) @ np.abs(point))
        return size < _NOISE or bool((np.abs(self._mass.constraints(value)) <= rounding).all())

    def _require_index_one(self, t: float, point: Array, linear: LinearConstraints) -> None:
        """Judges the index by how far the solution of the constraints moves if their terms do."""
        rng, magnitudes = np.random.default_rng(0), abs(linear.jacobian)
        sizes = np.abs(point) + 1e-3 * (largest(point) or 1.0)
        direction, condition = sizes, 0.0
        for _ in range(4):
            terms = magnitudes @ np.abs(direction)
            direction = linear.correction(terms * rng.uniform(-1, 1, len(terms)))
            condition = largest(direction / sizes)
            if not 0 < condition < math.inf:
                break
            direction = direction / condition
        if not condition < 10 * LARGEST_CONDITION:
            raise HigherIndex
        if condition < (_DOUBTFUL_IF_EXACT if self._field.has_jacobian else _DOUBTFUL):
            return
        for share in (1e-2, 1e-4):  # The response of f itself must match the prediction.
            with suppress(StepFailure):
                move = share * direction
                change = (self._f(t, point - move) - self._f(t, point + move)) / 2
                if largest((linear.correction(change) - move) / sizes) < 0.5 * share:
                    return
        raise HigherIndex

    def _violations(self, t: float, point: Array, h: float) -> Array:
        """Returns the residual of each constraint relative to its terms, or zero if it is met."""
        value, matrix = self._f(t, point), self._jacobians.matrix_at(t, self.states(point), h)
        assert matrix is not None
        rounding = self._rounding(value, abs(matrix) @ np.abs(point))
        residuals = np.abs(self._mass.constraints(value))
        return np.where(residuals > 100 * rounding, residuals / (rounding + 1e-300), 0.0)

    def _unmet(self, t: float, point: Array, h: float) -> str:
        violations, size = self._violations(t, point, h), self._field.size
        worst = np.argsort(-violations, kind="stable")[: max(np.count_nonzero(violations), 1)]
        names = []
        for constraint in worst[:_MOST_NAMED].tolist():
            rows = np.unique(self._mass.rows_of(constraint) % size)
            name = ", ".join(f"f[{row}]" for row in rows[:_MOST_NAMED])
            name += ", ..." * (len(rows) > _MOST_NAMED)
            names.append(name if len(rows) == 1 else f"the combination of {name}")
        more = f" and {len(worst) - _MOST_NAMED} more" * (len(worst) > _MOST_NAMED)
        listed = "; ".join(dict.fromkeys(names))
        return f"no values of the algebraic components were found that make {listed}{more} zero"

    def _slope(self, t: float, point: Array, linear: LinearConstraints, width: float) -> Array:
        """Returns a slope that keeps the constraints met. A second round mends a rough Jacobian."""
        value = self._f(t, point)
        slope = self._mass.solve(value)
        slope += linear.correction(linear.jacobian @ slope)
        terms = abs(linear.jacobian) @ np.abs(point) + np.abs(value)
        for _ in range(1 if self._field.has_jacobian else 2):
            speed = largest(slope) / (largest(point) or 1.0)
            longest = min(width, 0.01 / speed) if speed else width
            slope = slope + linear.correction(self._drift(t, point, slope, value, terms, longest))
        if not all_finite(slope):
            raise StepFailure("the slope overflowed")
        return slope

    def _drift(
        self, t: float, point: Array, slope: Array, value: Array, terms: Array, width: float
    ) -> Array:
        """Differentiates f along a line. Each row uses the window of differences that suits it."""
        best, errors = np.zeros(len(point)), np.full(len(point), math.inf)
        previous, width = None, max(width, 16 * math.ulp(t))
        for _ in range(_WINDOWS):
            near, far = (t + width) - t, (t + 2 * width) - t
            width /= 8
            if not 0 < near < far:
                break
            try:
                first, second = (
                    (self._f(t + s, point + s * slope) - value) / s for s in (near, far)
                )
            except StepFailure:
                continue
            estimate = first + (first - second) * (near / (far - near))
            noise = 4 * self._field.precision * terms / near
            if previous is None:
                best = estimate
            else:
                change = np.abs(estimate - previous)
                error = change / 64 + noise
                best, errors = np.where(error < errors, estimate, best), np.minimum(error, errors)
                if (change <= 8 * noise).all():
                    break
            previous = estimate
        return best
