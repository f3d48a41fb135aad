"""The test problems of Bosch, Hennig and Tronarp, *Probabilistic Exponential Integrators*.

Each is a probnum ``InitialValueProblem`` whose ``f`` is a ``SemilinearField``, so ``ivp.f.L`` is
the linear part. The defaults are the paper's; grids are ``linspace(0, 1, n)`` with ``dx = 1/n``.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse
from probnum.problems import InitialValueProblem

from ._components.semilinear import SemilinearField
from ._guards import checks
from ._linalg.arrays import Array, Matrix, is_sparse

__all__ = ["burgers", "logistic", "reaction_diffusion"]


def logistic(K: float = 10.0, tmax: float = 10.0) -> InitialValueProblem:
    """``y' = -y + y^2 / K`` with ``y(0) = 1``. The larger K, the more linear it is."""
    K = checks.positive_number(K, "K")
    ivp = _problem(
        np.array([[-1.0]]), lambda t, y: y**2 / K, lambda t, y: np.diag(2 * y / K), tmax, np.ones(1)
    )
    ivp.solution = lambda t: np.atleast_1d(K / (1 + (K - 1) * np.exp(t)))
    return ivp


def burgers(n: int = 250, diffusion: float = 0.075, tmax: float = 1.0) -> InitialValueProblem:
    """Burgers' equation ``u_t = diffusion u_xx - u u_x`` on ``n`` points, with zeros outside."""
    x, L = _grid_and_diffusion(n, diffusion, end=-2.0)

    def advection(t: float, y: Array) -> Array:
        flux = n / 4 * y * y
        change = np.zeros(y.shape, flux.dtype)
        change[1:] = flux[:-1]
        change[:-1] -= flux[1:]
        return change

    def jacobian(t: float, y: Array) -> Matrix:
        return scipy.sparse.diags([n / 2 * y[:-1], -n / 2 * y[1:]], [-1, 1])

    return _problem(L, advection, jacobian, tmax, np.sin(3 * np.pi * x) ** 3 * (1 - x) ** 1.5)


def reaction_diffusion(
    n: int = 100, diffusion: float = 0.25, tmax: float = 2.0
) -> InitialValueProblem:
    """The Fisher-KPP equation ``u_t = diffusion u_xx + u (1 - u)``, with no flux at the ends."""
    x, L = _grid_and_diffusion(n, diffusion, end=-1.0)
    y0 = 1 / (1 + np.exp(30 * x - 10))
    return _problem(
        L, lambda t, y: y * (1 - y), lambda t, y: scipy.sparse.diags(1 - 2 * y), tmax, y0
    )


def _grid_and_diffusion(n: int, diffusion: float, end: float) -> tuple[Array, Matrix]:
    n = checks.whole_number(n, "n", 3)
    main, side = np.full(n, -2.0), np.ones(n - 1)
    main[[0, -1]] = end
    stencil = scipy.sparse.csr_array(scipy.sparse.diags([side, main, side], [-1, 0, 1]))
    return np.linspace(0, 1, n), checks.positive_number(diffusion, "diffusion") * n**2 * stencil


def _problem(
    L: Matrix, N: Callable[..., Array], dN: Callable[..., Matrix], tmax: float, y0: Array
) -> InitialValueProblem:
    def df(t: float, y: Array) -> Array:
        jacobian = L + dN(t, y)  # It is made dense, which all of probnum's solvers accept.
        return jacobian.toarray() if is_sparse(jacobian) else jacobian

    field = SemilinearField(L, N, dN)
    return InitialValueProblem(field, 0.0, checks.positive_number(tmax, "tmax"), y0, df)
