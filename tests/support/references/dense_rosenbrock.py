"""A small problem, and split Rosenbrock on it as a plain dense filter."""

import itertools

import numpy as np
import scipy.linalg

from probnum_expint import probsolve_ivp
from tests.support.problems.small import MATRICES, start

L = MATRICES["dense"]


def f(t, y):
    """Its Jacobian vanishes at t = 0, so the first derivatives of y are those of the forcing."""
    return t * (L @ y + 0.5 * y * np.roll(y, 1)) + np.cos(3 * t + np.arange(3))


def df(t, y):
    return t * (L + 0.5 * (np.diag(np.roll(y, 1)) + y[:, None] * np.roll(np.eye(3), 1, axis=0)))


def discretize(J, order, h):
    """For the state (y, z, z', ...) with ``y' = J y + z``, by Van Loan's block exponential."""
    A = np.kron(np.eye(order + 1, k=1), np.eye(3))
    A[:3, :3], n = J, len(A)
    noise = np.diag(np.arange(n) >= n - 3)
    block = scipy.linalg.expm(h * np.block([[A, noise], [0 * A, -A.T]]))
    return block[:n, :n], block[:n, n:] @ block[:n, :n].T


def dense_filter(solution, extra, iterations, diffusion):
    """Times, the filtered and the smoothed moments of y, and its joint covariance over all times.

    For each new Jacobian, z is filtered again from the start.
    """
    grid, derivatives = (
        solution.locations,
        solution.kalman_posterior.states[0].mean.reshape(3, -1).T,
    )
    order, times = len(derivatives) - 1, np.union1d(grid, extra)
    H, m = np.eye(3 * order + 3)[3:6], derivatives.ravel()
    P, history, misfits = np.zeros((len(m), len(m))), [], []
    filtered, predictions = [(m, P)], []
    for t0, t1 in itertools.pairwise(grid):
        J, y0 = df(t0, m[:3]), m[:3]
        z = (derivatives[1:] - derivatives[:-1] @ J.T).ravel()
        for t, point, Phi, gain in history:
            z = Phi[3:, 3:] @ z
            z = z + gain[3:] @ (f(t, point) - J @ point - z[:3])
        m = np.concatenate([y0, z])
        Phi, Q = discretize(J, order, t1 - t0)
        point = (Phi @ m)[:3]
        residual = f(t1, point) - J @ point - H @ Phi @ m
        scale = residual @ residual / (3 * Q[3, 3]) if diffusion == "dynamic" else 1.0
        for a, b in itertools.pairwise(times[(t0 <= times) & (times <= t1)]):
            part, noise = discretize(J, order, b - a)
            m, P = part @ m, part @ P @ part.T + scale * noise
            predictions.append((part, m, P))
            filtered.append((m, P))
        gain = P @ H.T / P[3, 3]
        misfits.append(residual @ residual / (3 * P[3, 3]))
        if iterations == 2:
            point = (m + gain @ residual)[:3]
        m, P = m + gain @ (f(t1, point) - J @ point - H @ m), P - gain @ H @ P
        filtered[-1] = m, P
        history.append((t1, point, Phi, gain))
    smoothed, joint = [filtered[-1]], filtered[-1][1]
    for (m, P), (Phi, m_next, P_next) in zip(filtered[-2::-1], predictions[::-1]):
        G, (m_later, P_later) = np.linalg.solve(P_next, Phi @ P).T, smoothed[0]
        smoothed.insert(0, (m + G @ (m_later - m_next), P + G @ (P_later - P_next) @ G.T))
        cross = G @ joint[: len(m)]
        joint = np.block([[smoothed[0][1], cross], [cross.T, joint]])
    scale = 1.0 if diffusion == "dynamic" else np.mean(misfits)
    moments = (
        (np.array([m[:3] for m, _ in found]), scale * np.array([P[:3, :3] for _, P in found]))
        for found in (filtered, smoothed)
    )
    is_y = np.arange(len(joint)) % len(m) < 3
    return times, *moments, scale * joint[is_y][:, is_y]


def solve_fixed(function=f, jacobian=df, y0=None, **options):
    usual = dict(linearization="EKL", adaptive=False, step=0.3, time_stops=[0.5])
    y0 = start(3) if y0 is None else y0
    return probsolve_ivp(function, 0, 1.3, y0, jacobian, "expint", **(usual | options))
