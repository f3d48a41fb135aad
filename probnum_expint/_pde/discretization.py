"""What the model gives at one resolution, checked and turned into a flat ODE."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft
import scipy.sparse

from .._components.semilinear import SemilinearField
from .._guards import checks
from .._linalg.arrays import Array, Matrix, all_finite, is_sparse
from .._problem.events import parse_jumps
from .linear_part import split
from .observer import Observer
from .signatures import require_function
from .space.grid import Domain, Grid, Levels
from .space.operator import DifferentialOperator
from .space.walls import at_time

Function = Callable[[float, Array], Any]

_OPTIONS = (
    *("atol", "rtol", "method", "algo_order", "adaptive", "step", "max_step", "max_steps"),
    *("time_stops", "save_at", "dense_output", "error_control", "jumps", "mass_matrix", "df"),
    *("jac_sparsity", "linearization", "iterations", "diffusion_model", "quadrature_nodes"),
    *("calibration", "spectral", "observe"),
)
_SCIPY_NAMES = {"t_eval": "save_at", "first_step": "step", "jac": "df"}
_FROM_ARGUMENT = "The model is called with several grids, so take all sizes from its argument."


@dataclass(eq=False)
class Discretization:
    domain: Domain
    field: SemilinearField
    u0: Array
    options: dict[str, Any]
    """These are keywords of ``probsolve_ivp``, for the flat state."""
    observer: Observer | None


@dataclass(frozen=True)
class Equation:
    model: Callable[[Any], Any]
    span: tuple[float, float]
    options: dict[str, Any]

    def _called(self, domain: Domain) -> tuple[Any, Any, Array, dict[str, Any]]:
        argument = domain if isinstance(domain, Grid) else domain.level
        found = at_time(self.span[0], self.model, argument)
        is_tuple = isinstance(found, tuple | list) and len(found) in (3, 4)
        if not is_tuple or not all(isinstance(own, Mapping) for own in found[3:]):
            raise TypeError(
                f"The model returned a {type(found).__name__} that is not L, N and u0. Return "
                "these three, or these and a dict of options."
            )
        L, N, u0, *own = found
        if N is not None:
            require_function(N, "The model's N", "t", "u")
        options = self.options | known_options(dict(*own), "The model's options")
        return L, N, _initial_state(u0, domain), options

    def start(self, domain: Domain) -> Array:
        return self._called(domain)[2]

    def on(self, domain: Domain) -> Discretization:
        L, N, u0, options = self._called(domain)
        is_spectral = checks.flag(options.pop("spectral", False), "spectral")
        observer = _observer(options.pop("observe", None), domain, u0.size)
        if isinstance(domain, Grid):
            field = _on_grid(L, N, u0.shape, domain, is_spectral, self.span[1] - self.span[0])
        else:
            function = N if is_spectral else _flat(N, u0.shape, "N")
            field = SemilinearField(_joined(L, u0), function, spectral=is_spectral)
        for name in ("atol", "rtol"):
            options[name] = _tolerance(options[name], name, u0.shape)
        if options.get("jumps") is not None:
            jumps = parse_jumps(options["jumps"], *self.span)
            options["jumps"] = [(t, _flat(x.function, u0.shape, "A jump")) for t, x in jumps]
        if callable(df := options.get("df")):
            options["df"] = lambda t, y: at_time(t, df, t, y.reshape(u0.shape))
        return Discretization(domain, field, u0, options, observer)


def known_options(given: dict[str, Any], source: str) -> dict[str, Any]:
    options = {_SCIPY_NAMES.get(name, name): value for name, value in given.items()}
    if unknown := [name for name in options if name not in _OPTIONS]:
        raise TypeError(
            f"{source} include {unknown[0]!r}, which solve_pde does not take. The valid ones are: "
            f"{', '.join(_OPTIONS)}."
        )
    if options.get("calibration") not in (None, "global"):
        raise ValueError(
            "solve_pde needs the measured error in time, to tell it from that of the grid. Leave "
            "calibration out."
        )
    # An iterator would serve only the first resolution.
    return {k: list(x) if hasattr(x, "__next__") else x for k, x in options.items()}


def _stacked(given: Any, name: str) -> Array:
    """A list of fields may hold numbers beside arrays."""
    if any(
        isinstance(x, DifferentialOperator) for x in (given if isinstance(given, list) else [given])
    ):
        raise TypeError(f"{name} is an operator. To apply one to an array, write @ in place of *.")
    if isinstance(given, list | tuple) and len({np.shape(x) for x in given} - {()}) == 1:
        given = np.broadcast_arrays(*given)
    return checks.numeric_array(given, name)


def _initial_state(given: Any, domain: Domain) -> Array:
    u0 = _stacked(given, "The model's u0")
    if isinstance(domain, Grid):
        shape = domain.shape
        if not u0.ndim or (isinstance(given, list | tuple) and u0.ndim == 1 and u0.shape != shape):
            u0 = np.multiply.outer(u0, np.ones(shape))
        if shape not in (u0.shape, u0.shape[1:]) or not u0.size:
            raise ValueError(
                f"The model returned a u0 of shape {u0.shape} for a grid of shape {shape}. Return "
                f"that shape, with a leading axis if there are several fields. {_FROM_ARGUMENT}"
            )
    if not (u0.size and all_finite(u0)):
        raise ValueError("The model's u0 is empty, or has NaN or infinity. Make it finite.")
    return np.atleast_1d(u0)


def _checked(function: Function | None, name: str) -> Callable[[float, Array], Array]:
    def checked(t: float, u: Array) -> Array:
        found = 0.0 if function is None else at_time(t, function, t, u)
        if isinstance(found, np.ndarray) and found.shape == u.shape:
            return np.asarray(found)
        is_list, found = isinstance(found, list | tuple), _stacked(found, f"The result of {name}")
        if not found.ndim or (is_list and found.shape == u.shape[:1]):
            return np.broadcast_to(found, u.shape[::-1]).T
        if found.shape != u.shape:
            raise ValueError(
                f"{name} returned shape {found.shape} for an argument of shape {u.shape}. Return "
                f"the shape of the argument. {_FROM_ARGUMENT}"
            )
        return found

    return checked


def _flat(function: Function | None, shape: tuple[int, ...], name: str) -> Function:
    checked = _checked(function, name)
    return lambda t, y: checked(t, y.reshape(shape)).reshape(-1)


def _on_grid(
    L: Any, N: Function | None, shape: tuple[int, ...], grid: Grid, is_spectral: bool, span: float
) -> SemilinearField:
    leading, axes = shape[: -len(grid.shape)], tuple(range(-len(grid.shape), 0))
    parts = split(L, grid._axes, leading[0] if leading else 1, is_spectral, span)
    if not is_spectral:
        flat = _flat(N, shape, "N")

        def with_rest(t: float, y: Array) -> Array:
            rest = at_time(t, parts.rest, y.reshape(parts.shape)).reshape(-1)
            return rest + flat(t, y)  # N comes last, since it may change its argument.

        return SemilinearField(parts.linear, with_rest if parts.has_rest else flat)
    if set(grid.boundary) != {"periodic"}:
        raise ValueError(
            'The option "spectral" gives N Fourier modes, which needs the boundary "periodic" on '
            "all axes. Leave it out."
        )
    checked = _checked(N, "N")

    def on_modes(t: float, modes: Array) -> Array:
        shaped, rest = modes.reshape(*leading, *modes.shape[axes[0] :]), None
        if parts.has_rest:
            is_real = shaped.shape != shape
            u = (scipy.fft.irfftn if is_real else scipy.fft.ifftn)(shaped, grid.shape, axes)
            transform = scipy.fft.rfftn if is_real else scipy.fft.fftn
            rest = transform(parts.rest(u.reshape(parts.shape)), axes=axes).reshape(modes.shape)
        found = checked(t, shaped).reshape(modes.shape)
        return found if rest is None else found + rest

    return SemilinearField(parts.linear, on_modes, spectral=True)


def _joined(L: Any, u0: Array) -> Any:
    """The linear part of a user's own mesh, which may be a list for several fields."""
    if L is None or not (isinstance(L, list | tuple) and u0.ndim > 1):
        return 0.0 if L is None else L
    size, count = u0[0].size, len(L)
    is_nested = all(isinstance(row, list | tuple) for row in L)
    rows = L if is_nested else [[L[i] if i == j else 0 for j in range(count)] for i in range(count)]

    def block(x: Any) -> Matrix:
        is_diagonal = not is_sparse(x) and np.ndim(x) < 2
        return scipy.sparse.diags(np.zeros(size) + (0 if x is None else x)) if is_diagonal else x

    return scipy.sparse.bmat([[block(x) for x in row] for row in rows], "csr")


def _tolerance(given: object, name: str, shape: tuple[int, ...]) -> Array:
    tolerance = checks.real_array(given, name)
    if tolerance.shape not in ((), shape[:1], shape):
        raise ValueError(
            f"{name} has shape {tolerance.shape}, but u0 has shape {shape} at one of the "
            "resolutions. Pass a number, or one for each field."
        )
    return np.broadcast_to(tolerance.T, shape[::-1]).T.ravel() if tolerance.ndim else tolerance


def _observer(given: Any, domain: Domain, size: int) -> Observer | None:
    if (given is None) == isinstance(domain, Levels):
        raise ValueError(
            'With Levels, and only then, the model must return a fourth item {"observe": ...}: a '
            "matrix or a function of u that gives the same quantities on every level."
        )
    return None if given is None else Observer.parse(given, size)
