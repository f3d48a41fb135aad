"""Small problems of each kind, and a way to solve them without matrices."""

import numpy as np
import scipy.sparse as sparse

import probnum_expint
from tests.support.problems.standard import (
    advection_reaction,
    brusselator_1d,
    l_shape,
    semilinear,
    stencil,
    variable_diffusion,
)


def without_matrices(solve, *arguments, **options):
    """A memory limit that no dense block meets leaves only that path."""
    previous = probnum_expint.set_memory_limit(1)
    try:
        solution = solve(*arguments, **options)
    finally:
        probnum_expint.set_memory_limit(previous)
    assert solution.stats.structure == "matrix-free"
    return solution


def schroedinger(n=60):
    x = np.linspace(-6, 6, n)
    L = 1j * sparse.csr_array(0.5 * stencil(n) / (x[1] - x[0]) ** 2 - sparse.diags(0.1 * x**2))
    y0 = np.exp(1j * x) / np.cosh(1.5 * x)
    return semilinear(L, lambda t, u: 1j * abs(u) ** 2 * u, None, y0, 1.5)


def wave(n=30):
    x = np.linspace(0, 1, n + 2)[1:-1]
    speed = sparse.diags((n + 1) ** 2 * (1 + x))
    L = sparse.csr_array(sparse.bmat([[None, sparse.identity(n)], [speed @ stencil(n), None]]))
    y0 = np.append(np.sin(np.pi * x), 0 * x)
    return semilinear(L, lambda t, y: np.append(0 * x, -5 * np.sin(y[:n])), None, y0, 1.0)


def driven_boundary(n=40):
    """N is as large as L, and lies in its stiffest modes."""
    x = np.linspace(0, 1, n)
    L = sparse.csr_array(sparse.diags(n**2 * (1 + x)) @ stencil(n))
    return semilinear(L, lambda t, u: n**2 * np.sin(3 * t) * (x == 0) - u**3, None, 0 * x, 2.0)


SMALL_CASES = {
    "symmetric": lambda: variable_diffusion(8),
    "irregular": lambda: l_shape(10),
    "non-normal": lambda: advection_reaction(7),
    "complex": schroedinger,
    "wave": wave,
    "driven": driven_boundary,
    "rosenbrock": lambda: brusselator_1d(12),
}


def small_case(name):
    case = SMALL_CASES[name]()
    if name in ("complex", "wave", "driven"):
        case.ivp.df = None
    case.reference_method = "LSODA" if name == "driven" else "DOP853"
    return case
