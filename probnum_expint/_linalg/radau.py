"""The constants of collocation at the Radau points (Hairer and Wanner, Solving ODEs II, IV.8).

A step's polynomial is held by its increments at the s stages; at the start the increment is zero.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre, polynomial

from .arrays import Array


@dataclass(frozen=True, eq=False)
class Tableau:
    nodes: Array  # These are shares of the step, and the last of them is 1.
    slopes: Array  # It maps the increments to h y' at the nodes.
    shifts: tuple[complex, ...]  # They are its real eigenvalue and one of each complex pair.
    to_modes: Array  # It has a row for the real eigenvector, and then two for each pair.
    from_modes: Array
    probe: float  # This share of the step lies in the widest gap between nodes.
    powers: Array  # It maps the increments to the coefficients of the powers of ``2 share - 1``.
    halves: Array  # It maps them to the increments of both halves of the step.
    estimate: Array  # It maps them to h y' at the start, and to y and h y' at the probe.


@lru_cache(maxsize=8)
def tableau(stages: int) -> Tableau:
    """Builds the tableau. The number of stages must be odd."""
    nodes = _nodes(stages)
    slopes = _differentiation(np.append(0, nodes))[1:, 1:].copy()
    values, vectors = np.linalg.eig(slopes)
    by_frequency = np.argsort(np.abs(values.imag), kind="stable")
    real, *pairs = (k for k in by_frequency if values[k].imag >= 0)
    columns = [vectors[:, real].real]
    for k in pairs:
        columns += [vectors[:, k].real, -vectors[:, k].imag]
    from_modes = np.column_stack(columns)
    gap = int(np.diff(nodes).argmax())
    probe = float(nodes[gap : gap + 2].mean())
    places = ((0.0, 1), (probe, 0), (probe, 1))
    estimate = np.vstack([interpolation(stages, np.array([share]), k) for share, k in places])
    shifts = float(values[real].real), *map(complex, values[pairs])
    to_modes, powers = np.linalg.inv(from_modes), _coefficients(stages, 0)
    on_halves = [interpolation(stages, (k + np.append(0, nodes)) / 2, 0) for k in (0, 1)]
    halves = np.array([each[1:] - each[0] for each in on_halves])
    return Tableau(nodes, slopes, shifts, to_modes, from_modes, probe, powers, halves, estimate)


def interpolation(stages: int, shares: Array, derivative: int) -> Array:
    """Returns the map from the increments to ``h^k`` times the k-th derivative at ``shares``."""
    table = _coefficients(stages, derivative)
    return np.vander(2 * shares - 1, len(table), increasing=True) @ table


def _differentiation(points: Array) -> Array:
    """Uses the accurate barycentric form, since the twin cannot see rounding in this matrix."""
    gaps = points[:, None] - points + np.eye(len(points))
    weights = gaps.prod(axis=1)
    matrix = weights[:, None] / weights / gaps
    np.fill_diagonal(matrix, (1 / gaps - np.eye(len(points))).sum(axis=1))
    return matrix


@lru_cache(maxsize=8)
def _nodes(stages: int) -> Array:
    roots = np.sort(legendre.legroots([*[0] * (stages - 1), -1, 1]).real)
    return np.append((roots[:-1] + 1) / 2, 1.0)


@lru_cache(maxsize=64)
def _coefficients(stages: int, derivative: int) -> Array:
    """Expands in powers of the distance from the middle, which are far better conditioned."""
    points = 2 * np.append(0, _nodes(stages)) - 1
    table = np.linalg.inv(np.vander(points, increasing=True))[:, 1:]
    return np.ascontiguousarray(polynomial.polyder(table, derivative, scl=2))
