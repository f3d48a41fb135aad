"""The ODE residual of a semilinear problem, and its linearization with L."""

import numpy as np
from probnum import problems
from probnum.diffeq.odefilter import approx_strategies, information_operators

from .._linalg.arrays import Array
from .._methods.filters.scheme import Scheme, missing_linear_part
from .._problem.field import Field, OperatorLike
from .._problem.linear.part import LinearPart
from .semilinear import SemilinearField, agreed_linear_part, parse_linear_part


def field_of(
    ivp: problems.InitialValueProblem, size: int, is_complex: bool, scheme: Scheme | None = None
) -> Field:
    f, mass = ivp.f, scheme.mass if scheme else None
    # A subclass with its own __call__ is more than L and N, so it is called as a whole.
    if isinstance(f, SemilinearField) and type(f).__call__ is SemilinearField.__call__:
        linear = scheme.linear_part if scheme and mass else f._linear
        return Field(f._on_grid, linear, ivp.df, f.dN, size, is_complex, mass, f._linear)
    return Field(f, None, ivp.df, None, size, is_complex, mass)


def _parsed(linear_part: OperatorLike | None) -> LinearPart | None:
    return None if linear_part is None else parse_linear_part(linear_part, "linear_part")


class SemilinearResidual(information_operators.ODEResidual):
    """The residual ``y' - L y - N(t, y)``, which needs no ``df`` and may be used again.

    ``linear_part`` may be left out if the problem's ``f`` is a :class:`SemilinearField`.
    """

    _uses_linear_part = False  # EKL sets this, so that L is used in place of the Jacobian.

    def __init__(
        self,
        num_prior_derivatives: int,
        ode_dimension: int,
        linear_part: OperatorLike | None = None,
    ) -> None:
        super().__init__(num_prior_derivatives, ode_dimension)
        self._linear = _parsed(linear_part)
        self.ode: problems.InitialValueProblem
        self._latest: tuple[float, Array] | None = None

    def incorporate_ode(self, ode: problems.InitialValueProblem) -> None:
        agreed_linear_part(ode.f, self.ode_dimension, self._linear)
        self.ode = None
        super().incorporate_ode(ode)
        self._latest = None

    @property
    def _field(self) -> Field:
        return field_of(self.ode, self.ode_dimension, is_complex=False)

    def __call__(self, t: float | None, x: Array) -> Array:
        y, slope = self._coordinates(x)
        return slope - self._field.whole(self._time(t, y), y)

    def jacobian(self, t: float | None, x: Array) -> Array:
        y = self._coordinates(x)[0]
        to_y, to_slope = self.projection_matrices
        return to_slope - self._field_jacobian(t, y) @ to_y

    def __setstate__(self, state: dict[str, object]) -> None:
        caches_of_format_1 = ("_field", "_matrix")
        self.__dict__.update({k: v for k, v in state.items() if k not in caches_of_format_1})

    def _field_jacobian(self, t: float | None, y: Array) -> Array:
        if self._uses_linear_part:
            assert self._linear is not None
            return self._linear.dense(self.ode_dimension)
        return self._field.jacobian(self._time(t, y), y, h=0.0)

    def _coordinates(self, x: Array) -> Array:
        if not self.ode_has_been_incorporated:
            raise ValueError("The operator knows no ODE yet. Call incorporate_ode(ivp) first.")
        return np.asarray(x, dtype=float).reshape(self.ode_dimension, -1).T[:2]

    def _time(self, t: float | None, y: Array) -> float:
        """probnum passes no time when it updates, so this finds the time that it means."""
        if t is not None:
            self._latest = (t, y.copy())
            return t
        if self._latest is not None and np.array_equal(self._latest[1], y):
            return self._latest[0]  # ODEFilter has just linearized at this very state.
        start, span = float(self.ode.t0), float(self.ode.tmax - self.ode.t0)
        first, *others = (self._field.whole(start + share * span, y) for share in (0, 0.382, 1))
        if not all(np.array_equal(first, other) for other in others):
            raise ValueError(
                "f depends on t, but probnum's Kalman filter passes no time to its measurement "
                "models. Use an ODE filter, or append t to the state."
            )
        return start


class LinearPartResidual(SemilinearResidual):
    """Format 1 stored a residual that EKL had linearized as this class."""

    def __setstate__(self, state: dict[str, object]) -> None:
        self.__class__ = SemilinearResidual
        self.__setstate__(state | {"_uses_linear_part": True})


class EKL(approx_strategies.ApproximationStrategy):
    """Linearize the residual with the linear part L in place of the Jacobian.

    ``linear_part`` may be left out if the information operator or the problem's ``f`` knows it.
    """

    def __init__(
        self,
        linear_part: OperatorLike | None = None,
        *,
        forward_implementation: str = "sqrt",
        backward_implementation: str = "sqrt",
    ) -> None:
        self._linear = _parsed(linear_part)
        self.forward_implementation = forward_implementation
        self.backward_implementation = backward_implementation

    def __call__(
        self, information_operator: information_operators.ODEResidual
    ) -> information_operators.LocallyLinearizedInformationOperator:
        ode, size = information_operator.ode, information_operator.ode_dimension
        if ode is None:
            raise ValueError("information_operator knows no ODE yet. Call incorporate_ode first.")
        linear = linear_part_of(ode.f, size, information_operator, self)
        if linear is None:
            raise missing_linear_part()
        residual = SemilinearResidual(information_operator.num_prior_derivatives, size, linear)
        residual._uses_linear_part = True
        residual.incorporate_ode(ode)
        return information_operators.LocallyLinearizedInformationOperator(
            residual, self.forward_implementation, self.backward_implementation
        )


def linear_part_of(f: object, size: int, *parts: object) -> LinearPart | None:
    """Returns the linear part that the field, the operator and the strategy agree on."""
    known = (part._linear for part in parts if isinstance(part, SemilinearResidual | EKL))
    return agreed_linear_part(f, size, *known)
