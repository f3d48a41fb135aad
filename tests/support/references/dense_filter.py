"""A textbook Kalman filter and smoother in the paper's coordinates, sharing no code with ours.

States are ordered (y1, y1', ..., y2, y2', ...). Arrays of mpmath numbers work too.
"""

import functools
import itertools
import math

import mpmath
import numpy as np
import scipy.linalg


def precise(array):
    return np.vectorize(mpmath.mpmathify, otypes=[object])(np.asarray(array))


def _through_mpmath(function, matrix):
    return np.array(function(mpmath.matrix(matrix.tolist())).tolist(), dtype=object)


def expm(matrix):
    is_precise = matrix.dtype == object
    return _through_mpmath(mpmath.expm, matrix) if is_precise else scipy.linalg.expm(matrix)


def inv(matrix):
    is_precise = matrix.dtype == object
    return _through_mpmath(mpmath.inverse, matrix) if is_precise else np.linalg.inv(matrix)


def selector(size, order, derivative):
    return np.kron(np.eye(size), np.eye(order + 1)[[derivative]])


def drift_and_dispersion(rate, order):
    last = selector(len(rate), order, order)
    return np.kron(np.eye(len(rate)), np.eye(order + 1, k=1)) + last.T @ rate @ last, last.T


def discretize(rate, order, h, nodes=None):
    """Van Loan's block exponential on a short step, doubled up to h."""
    A, B = drift_and_dispersion(rate, order)
    if nodes is not None:
        x, w = np.polynomial.legendre.leggauss(nodes)
        roots = [np.sqrt(wi * h / 2) * expm(A * h * (xi + 1) / 2) @ B for xi, wi in zip(x, w)]
        return expm(A * h), sum(root @ root.conj().T for root in roots)
    n = len(A)
    doublings = max(0, math.ceil(math.log2(float(np.abs(A).sum(axis=1).max() * h))))
    block = expm(np.block([[A, B @ B.T], [0 * A, -A.conj().T]]) * (h / 2**doublings))
    Phi = block[:n, :n]
    Q = block[:n, n:] @ Phi.conj().T
    for _ in range(doublings):
        Phi, Q = Phi @ Phi, Phi @ Q @ Phi.conj().T + Q
    return Phi, Q


class DenseReference:
    """Filters on ``grid``, and reports at ``times``: the grid together with ``extra``.

    ``rate(t, y)`` is the prior's rate for the step from (t, y), and ``linearize(t, y)`` the
    matrix that replaces the Jacobian.
    """

    def __init__(
        self,
        f,
        order,
        grid,
        initial,
        rate,
        linearize,
        diffusion,
        extra=(),
        nodes=None,
        covariance=None,
        iterations=1,
    ):
        self._order, size = order, len(initial) // (order + 1)
        self.E0, self.E1 = E0, E1 = selector(size, order, 0), selector(size, order, 1)
        self.times = np.union1d(grid, extra)
        m, P = initial, 0 * np.outer(initial, initial) if covariance is None else covariance
        self._means, self._covariances, self._transitions = [m], [P], []
        self.diffusions, misfits = [], []
        for start, end in itertools.pairwise(grid):
            L = rate(start, E0 @ m)
            Phi, Q = discretize(L, order, end - start, nodes)
            y = E0 @ Phi @ m
            H, residual = E1 - linearize(end, y) @ E0, f(end, y) - E1 @ Phi @ m
            local = (residual.conj() @ inv(H @ Q @ H.conj().T) @ residual).real / size
            self.diffusions.append(local if diffusion == "dynamic" else 1.0)
            self._predict(L, start, end, nodes)
            m, P = self._means[-1], self._covariances[-1]
            precision = inv(H @ P @ H.conj().T)
            misfits.append((residual.conj() @ precision @ residual).real / size)
            gain = P @ H.conj().T @ precision
            if iterations == 2:
                corrected = E0 @ (m + gain @ residual)
                residual = (
                    residual + f(end, corrected) - f(end, y) - linearize(end, y) @ (corrected - y)
                )
            joseph = np.eye(len(m)) - gain @ H
            m, P = m + gain @ residual, joseph @ P @ joseph.conj().T
            self._means[-1], self._covariances[-1] = m, P
        self._predict(L, grid[-1], np.inf, None)
        self._scale = 1.0 if diffusion == "dynamic" else sum(misfits) / len(misfits)
        self.diffusions = self._scale * np.array(self.diffusions)
        self.filtered = np.array(self._means), self._scale * np.array(self._covariances)

    def _predict(self, rate, start, end, nodes):
        for t in self.times[(start < self.times) & (self.times <= end)]:
            Phi, Q = discretize(rate, self._order, t - start, nodes)
            predicted = Phi @ self._covariances[-1] @ Phi.conj().T + self.diffusions[-1] * Q
            self._means.append(Phi @ self._means[-1])
            self._covariances.append(predicted)
            self._transitions.append((Phi, predicted))
            start = t

    @functools.cached_property
    def smoothed(self):
        means, covariances, self._gains = [self._means[-1]], [self._covariances[-1]], []
        steps = zip(self._means, self._covariances, self._transitions)
        for m, P, (Phi, predicted) in reversed(list(steps)):
            G = P @ Phi.conj().T @ inv(predicted)
            means.insert(0, m + G @ (means[0] - Phi @ m))
            covariances.insert(0, P + G @ (covariances[0] - predicted) @ G.conj().T)
            self._gains.insert(0, G)
        return np.array(means), self._scale * np.array(covariances)

    def cross_covariance(self, earlier, later):
        """The smoothed covariance of the states at two indices of ``times``."""
        result = self.smoothed[1][later]
        for gain in reversed(self._gains[earlier:later]):
            result = gain @ result
        return result


def assert_same_gaussians(states, means, covariances, tolerance=1e-7):
    """Means relative to their size; covariances relative to the deviations of their entries.

    The floors allow for the reference's own rounding where a variance is exactly zero.
    """
    means, covariances = means.astype(complex), covariances.astype(complex)
    assert (np.abs(states.mean - means) <= tolerance * (np.abs(means).max(axis=0) + 1e-6)).all()
    variances = np.abs(np.einsum("nii->ni", covariances))
    deviations = np.sqrt(variances + 1e-7 * variances.max(axis=0) + 1e-20)
    scale = deviations[:, :, None] * deviations[:, None, :]
    assert (np.abs(states.cov - covariances) / scale).max() < tolerance
    assert (np.abs(states.var - variances) / deviations**2).max() < tolerance
