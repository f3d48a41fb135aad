"""The dense Jacobian in the coordinates of split Rosenbrock."""

from functools import partial

import numpy as np

from ...._linalg.arrays import Array
from ...._problem.field import Field
from ...._problem.jacobian import finite_difference_jacobian
from ...._problem.linear.unit_basis import UnitBasis


def jacobian_in(
    basis: UnitBasis, field: Field, t: float, point: Array, h: float, is_near_latest: bool
) -> Array:
    """The Jacobian at the coordinates ``point``, as one block.

    If that ``is_near_latest`` call of f, differences start from there, which saves a call.
    """
    if field.has_jacobian or field.is_split:
        matrix = basis.rate(field.jacobian(t, basis.inverse(point), h))
    else:
        if not is_near_latest:
            field.evaluate(t, basis.inverse(point))
        assert field.latest is not None
        y, base = basis.forward(field.latest[1])[:, 0], basis.forward(field.latest[2])[:, 0]
        field.work.jacobian_evaluations += 1
        rows = partial(_rows, basis, field, t)
        matrix = finite_difference_jacobian(rows, y, base, h, 1, field.precision)
    return np.ascontiguousarray(matrix)[..., None]


def _rows(basis: UnitBasis, field: Field, t: float, points: Array) -> Array:
    return basis.forward(field.evaluate_rows(t, basis.inverse(points[..., None])))[..., 0]
