"""Vector fields with a known linear part."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from probnum import linops
from scipy.sparse.linalg import LinearOperator

from .._guards import checks
from .._linalg.arrays import Array
from .._problem.calls import Function
from .._problem.field import OperatorLike
from .._problem.linear.grid_operator import GridOperator
from .._problem.linear.part import LinearPart
from .._problem.spectral import SpectralFunction


class SemilinearField:
    """The vector field ``f(t, y) = L @ y + N(t, y)``.

    An ordinary callable, so probnum's and SciPy's solvers accept it too. The exponential
    integrator calls ``N`` alone, which saves the product with ``L`` and its rounding error.

    Parameters
    ----------
    L
        A scalar, a vector (the diagonal), a dense or sparse matrix, or a linear operator: any
        object with ``shape`` and ``matvec``.
    N
        The nonlinear part ``N(t, y)``.
    dN
        Its Jacobian ``dN(t, y)``, dense or sparse. Only EK1 and Rosenbrock use it, and they
        fall back on finite differences.
    spectral
        Whether ``N`` takes and returns Fourier modes, which saves two transforms in each call. They
        are ``scipy.fft.rfftn`` of the state in the shape of the grid, or ``fftn`` if y or ``L`` is
        complex. Coupled components lie along a first axis, which is not transformed. ``L`` must be
        an operator on a periodic grid. The state, the tolerances and ``dN`` stay on the grid.
    """

    _is_spectral = False  # Older pickles lack it.

    def __init__(
        self,
        L: OperatorLike,
        N: Callable[[float, Array], ArrayLike],
        dN: Callable[[float, Array], OperatorLike] | None = None,
        *,
        spectral: bool = False,
    ) -> None:
        checks.function(N, "N")
        if dN is not None:
            checks.function(dN, "dN")
        self._linear = parse_linear_part(L, "L")
        self._given = L
        self.N, self.dN = N, dN
        if checks.flag(spectral, "spectral"):
            grid = self._linear.value
            if not isinstance(grid, GridOperator) or set(grid.boundaries) != {"periodic"}:
                raise ValueError(
                    "spectral=True needs an L that knows its periodic grid. Build L with "
                    'operators.fourier, or with operators.laplacian and boundary="periodic".'
                )
            self._is_spectral = True

    @property
    def spectral(self) -> bool:
        """Whether ``N`` takes and returns Fourier modes."""
        return self._is_spectral

    @property
    def _on_grid(self) -> Function:
        """N as a function of the state."""
        grid: Any = self._linear.value
        return SpectralFunction(self.N, grid) if self._is_spectral else self.N

    @property
    def L(self) -> Any:
        """The linear part as it was given. The field computes with its own copy."""
        return self._given

    def __call__(self, t: float, y: ArrayLike) -> Array:
        y = np.atleast_1d(y)
        linear = self._linear.apply(y)
        nonlinear = np.asarray(self._on_grid(t, y))
        return linear + (nonlinear.reshape(y.shape) if nonlinear.ndim else nonlinear)


def parse_linear_part(given: object, name: str) -> LinearPart:
    """Accepts probnum's linear operators on top of what the numerics know."""
    if isinstance(given, linops.Matrix):
        given = given.A
    elif isinstance(given, linops.Scaling):
        given = given.factors
    elif isinstance(given, linops.Zero) and given.is_square:
        given = np.zeros(given.shape[0])
    elif isinstance(given, linops.LinearOperator):
        given = LinearOperator(given.shape, matvec=given.__matmul__, dtype=given.dtype)
    return LinearPart.parse(given, name)


def agreed_linear_part(f: object, size: int, *others: LinearPart | None) -> LinearPart | None:
    """The one linear part that the field and the other sources name, if any does."""
    named = [("linear_part", part) for part in others if part is not None]
    if isinstance(f, SemilinearField):
        named.insert(0, ("The SemilinearField's L", f._linear))
    for name, part in named:
        part.require_size(size, name)
        if not part.equals(named[0][1], size):
            raise ValueError(
                f"{named[0][0]} and linear_part conflict: they are different operators. "
                "Give the linear part only once."
            )
    return named[0][1] if named else None
