"""Linear parts on regular grids, for which a solve never needs a d x d matrix.

States are flat, in C order; those of coupled systems hold one component after the other.
Every operator is a SciPy ``LinearOperator`` and keeps its structure under scaling, powers,
adjoints, shifts (``L + 2`` is ``L + 2 I``), and sums and products on the same grid.
"""

import numbers
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ._guards import checks
from ._linalg.arrays import Array, all_finite
from ._linalg.implicit import is_operator
from ._problem.field import OperatorLike
from ._problem.linear.grid_basis import (
    TRANSFORM_NAMES,
    second_difference_eigenvalues,
    second_differences,
)
from ._problem.linear.grid_operator import GridOperator
from ._problem.linear.part import LinearPart

__all__ = ["coupled", "fourier", "laplacian", "second_order"]


def laplacian(
    shape: int | Sequence[int],
    spacing: float | Sequence[float] = 1.0,
    boundary: str | Sequence[str] = "dirichlet",
) -> LinearOperator:
    """The second-order finite-difference Laplacian, in any number of dimensions.

    Parameters
    ----------
    shape
        The number of points on each axis.
    spacing
        The distance between points, for all axes or for each.
    boundary
        For all axes or for each: ``"dirichlet"`` (zeros one point outside), ``"neumann"``
        (the edge value repeats outside) or ``"periodic"``. ``"dirichlet-neumann"`` and
        ``"neumann-dirichlet"`` have two different sides, both half a spacing outside.
    """
    points = _grid_shape(shape)
    kinds = _per_axis(boundary, "boundary", len(points))
    boundaries = tuple(checks.choice(kind, "boundary", list(TRANSFORM_NAMES)) for kind in kinds)
    spacings = _spacings(spacing, len(points))
    axes = [
        second_difference_eigenvalues(n, kind) / dx**2
        for n, kind, dx in zip(points, boundaries, spacings)
    ]
    found = GridOperator(np.asarray(sum(np.ix_(*axes)))[None, None], boundaries)
    found.by_stencil = partial(second_differences, points, boundaries, spacings)
    return found


def fourier(
    symbol: ArrayLike | Callable[..., ArrayLike],
    shape: int | Sequence[int] | None = None,
    spacing: float | Sequence[float] = 1.0,
) -> LinearOperator:
    """The operator ``ifftn(symbol * fftn(y))`` on a periodic grid.

    Parameters
    ----------
    symbol
        An array with the grid's shape, in the order of ``numpy.fft.fftfreq``, or a function of
        one array of angular wave numbers for each axis. If a function describes a real operator,
        the unpaired highest mode of an even axis gets the mean over its two signs, so real
        states stay real. An array is taken as it is.
    shape, spacing
        The grid, as for :func:`laplacian`. Only a function needs them.
    """
    if callable(symbol):
        if shape is None:
            raise ValueError(
                "shape is missing. A symbol given as a function needs the grid's shape."
            )
        points = _grid_shape(shape)
        values = _sampled_symbol(symbol, points, _spacings(spacing, len(points)))
    else:
        values = checks.numeric_array(symbol, "symbol")
        if (
            not values.ndim
            or not values.size
            or (shape is not None and values.shape != _grid_shape(shape))
        ):
            raise ValueError(
                f"symbol has shape {values.shape}. Give one value for each point of the grid."
            )
    if not all_finite(values):
        raise ValueError("symbol contains NaN or infinity. Make it finite, also at wave number 0.")
    return GridOperator(values[None, None], ("periodic",) * values.ndim)


def coupled(entries: Sequence[Sequence[LinearOperator | complex]]) -> LinearOperator:
    """Several components on one grid: ``entries[i][j]`` acts on component j in equation i.

    An entry is an operator from this module or a number, which stands for that multiple of the
    identity. The wave equation is ``coupled([[0, 1], [laplacian(...), 0]])``.
    """
    if not np.iterable(entries) or not all(
        np.iterable(r) and len(r) == len(entries) for r in entries
    ):
        raise ValueError("entries must be a square nested list, with one row for each component.")
    flat = [entry for row in entries for entry in row]
    grids: list[LinearOperator] = [entry for entry in flat if not isinstance(entry, numbers.Number)]
    if not grids or not all(
        isinstance(entry, GridOperator) and entry.components == 1 and entry.shares_grid(grids[0])
        for entry in grids
    ):
        raise ValueError(
            "entries must be numbers and at least one operator from laplacian() or fourier(), "
            "all with the same shape and boundaries. For other couplings pass a sparse matrix."
        )
    grid = grids[0]
    symbols = [
        entry.symbol[0, 0] if isinstance(entry, GridOperator) else np.full(grid.grid_shape, entry)
        for entry in flat
    ]
    symbol = np.array(symbols).reshape(len(entries), len(entries), *grid.grid_shape)
    return GridOperator(symbol, grid.boundaries)


def second_order(K: OperatorLike, damping: OperatorLike = 0) -> LinearOperator:
    """The linear part ``[[0, I], [-K, -C]]`` of ``u'' + C u' + K u = g``, for ``y = [u, u']``.

    A solve works in the modes of K if K is symmetric and C is ``a I + b K``, or if both are
    operators on one grid. Any other damping is best put into N.

    Parameters
    ----------
    K
        The stiffness: a dense or sparse matrix, or an operator such as ``-laplacian(...)``.
    damping
        The matrix C, or a number or a vector for its diagonal.
    """
    stiffness, friction = LinearPart.parse(K, "K"), LinearPart.parse(damping, "damping")
    if (size := stiffness.size) is None:
        raise ValueError(
            "K is a single number. Pass a square matrix, or a vector for its diagonal."
        )
    friction.require_size(size, "damping")
    grid, other = stiffness.value, friction.value
    if isinstance(grid, GridOperator) and grid.components == 1:
        if not other.ndim:
            return coupled([[0, 1], [-grid, -other.item()]])
        if isinstance(other, GridOperator) and other.shares_grid(grid):
            return coupled([[0, 1], [-grid, -other]])
    lower = [
        -scipy.sparse.csr_array(
            part.dense(size) if is_operator(part.value) else part.as_matrix(size)
        )
        for part in (stiffness, friction)
    ]
    return aslinearoperator(scipy.sparse.bmat([[None, scipy.sparse.identity(size)], lower], "csr"))


def _sampled_symbol(
    symbol: Callable[..., ArrayLike], points: tuple[int, ...], spacings: list[float]
) -> Array:
    def sample(axes: list[Array]) -> Array:
        values = checks.numeric_array(symbol(*np.ix_(*axes)), "The result of symbol")
        try:
            return np.broadcast_to(values, points).copy()
        except ValueError:
            raise ValueError(
                f"symbol returned shape {values.shape}. It must broadcast to the grid {points}."
            ) from None

    axes = [2 * np.pi * np.fft.fftfreq(n, dx) for n, dx in zip(points, spacings)]
    values = sample([k.copy() for k in axes])
    every_axis, sizes = tuple(range(len(points))), np.abs(values)
    # Next to a root of the symbol, rounding is as large as at the neighbouring modes.
    nearby = np.max([np.roll(sizes, shift, axis) for axis in every_axis for shift in (-1, 0, 1)], 0)
    if not (np.abs(sample([-k for k in axes]).conj() - values) <= 1e-14 * nearby).all():
        return values
    return (values + np.roll(np.flip(values), 1, every_axis).conj()) / 2


def _grid_shape(shape: int | Sequence[int]) -> tuple[int, ...]:
    counts = list(shape) if np.iterable(shape) else [shape]
    if not counts:
        raise ValueError("shape is empty. Give the number of points on at least one axis.")
    return tuple(checks.whole_number(count, "shape", 1) for count in counts)


def _spacings(spacing: object, axes: int) -> list[float]:
    return [checks.positive_number(dx, "spacing") for dx in _per_axis(spacing, "spacing", axes)]


def _per_axis(value: object, name: str, axes: int) -> list[object]:
    if isinstance(value, str) or not np.iterable(value):
        return [value] * axes
    value = list(value)
    if len(value) != axes:
        raise ValueError(
            f"{name} has {len(value)} entries, but the grid has {axes} axes. "
            "Give one value, or one for each axis."
        )
    return value
