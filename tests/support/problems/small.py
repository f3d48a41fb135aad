"""Small semilinear problems, one for each structure, and their dense reference posteriors."""

import numpy as np
import scipy.linalg

from probnum_expint import SemilinearField, probsolve_ivp
from tests.support.references.dense_filter import DenseReference


def second_difference(size, boundary="dirichlet"):
    matrix = np.eye(size, k=1) + np.eye(size, k=-1) - 2 * np.eye(size)
    if boundary != "dirichlet":
        other = 0 if boundary == "neumann" else -1
        matrix[0, other] += 1
        matrix[-1, -1 - other] += 1
    return matrix


_SPIRAL = np.array([[-1.0, 2.0], [-2.0, -1.0]])
_UNITARY = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]

MATRICES = {
    "scalar": -1.5 * np.eye(2),
    "diagonal": np.diag([-6.0, 0.0, 0.5]),
    "sine": 2 * second_difference(4),
    "cosine": 2 * second_difference(3, "neumann"),
    "fourier": scipy.linalg.circulant([-2.0, 1.5, 0.0, 0.2]),
    "symmetric": np.array([[-3.0, 1.0, 0.5], [1.0, -1.0, 0.2], [0.5, 0.2, -2.0]]),
    "skew": np.array([[0.0, 2.0, 1.0], [-2.0, 0.0, 0.5], [-1.0, -0.5, 0.0]]),
    "normal": _UNITARY @ scipy.linalg.block_diag(_SPIRAL, -3.0) @ _UNITARY.T,
    "block-diagonal": np.array([[-1.0, 0.0, 3.0], [0.0, -2.0, 0.0], [0.5, 0.0, -4.0]]),
    "block-diagonal normal": scipy.linalg.block_diag(_SPIRAL, -3.0),
    "dense": np.array([[-2.0, 1.0, 0.0], [0.0, -2.0, 1.0], [0.0, 0.0, -2.0]]),  # defective
}


def forcing(t, y):
    return np.cos(3 * t) + 0.5 * y * np.roll(y, 1)


def forcing_jacobian(t, y):
    return 0.5 * (np.diag(np.roll(y, 1)) + y[:, None] * np.roll(np.eye(len(y)), 1, axis=0))


def field(L):
    return SemilinearField(L, forcing, forcing_jacobian)


def start(size):
    return np.cos(1.0 + 2.0 * np.arange(size))


def solve(L, y0=None, **options):
    """Uneven fixed steps, so that a mix-up of intervals shows."""
    y0 = start(L.shape[0]) if y0 is None else y0
    defaults = dict(method="expint", adaptive=False, step=0.3, time_stops=[0.5])
    return probsolve_ivp(field(L), 0.0, 1.3, y0, **(defaults | options))


def reference(L, solution, method="expint", linearization=None, **options):
    """The dense posterior on the grid of ``solution``, from its initial state."""

    def jacobian(t, y):
        return L + forcing_jacobian(t, y)

    stand_ins = {"EKL": lambda t, y: L, "EK0": lambda t, y: 0 * L, "EK1": jacobian}
    rate = stand_ins[{"expint": "EKL", "EKL": "EK0", "expint-rosenbrock": "EK1"}[method]]
    linearize = stand_ins[linearization or ("EK1" if method == "expint-rosenbrock" else "EKL")]
    initial = solution.filtering_solution.kalman_posterior.states[0].mean
    defaults = dict(
        f=lambda t, y: L @ y + forcing(t, y),
        order=len(initial) // len(L) - 1,
        grid=solution.locations,
        initial=initial,
        rate=rate,
        linearize=linearize,
        diffusion="dynamic",
    )
    return DenseReference(**(defaults | options))
