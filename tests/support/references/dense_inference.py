"""One dense Gaussian over y at all times, and data under it, from the textbook formulas."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse

from probnum_expint import inference

OFF_GRID = [0.12, 0.4, 0.62, 0.7, 1.2, 1.45]
SENSORS = ["all", "even", "some", "matrix", "sparse"]


def floor_weights(grid, times):
    """``(times, steps)``: squares are 1/8 for a step and the one before it, and linear between."""
    at_steps = np.eye(len(grid)) + np.eye(len(grid), k=-1)
    at_steps[0, 0] = 2
    return np.sqrt([np.interp(times, grid, column / 8) for column in at_steps.T]).T


def measured_root(solution, times):
    """The effects on y of xi and of the floor's latents: three at each quarter of a step."""
    grid, errors = solution.locations, solution.error_estimate(times)
    terms = floor_weights(grid, times)[:, None] * solution.error_estimate().T
    terms = terms @ np.eye(3)[np.arange(len(grid)) % 3]
    quarters = np.interp(times, grid, 4 * np.arange(len(grid)))
    shares = np.sqrt(np.maximum(1 - abs(quarters[:, None] - np.arange(4 * len(grid))), 0))
    floor = np.einsum("tdk,tq->tdkq", terms, shares).reshape(errors.size, -1)
    return np.column_stack([errors.ravel(), floor])


@dataclass
class Joint:
    times: np.ndarray
    mean: np.ndarray  # (times, d)
    covariance: np.ndarray  # of the flattened mean

    @classmethod
    def of_filter(cls, dense):
        count, E0 = len(dense.times), dense.E0
        blocks = [[None] * count for _ in range(count)]
        for early, late in zip(*np.triu_indices(count)):
            blocks[early][late] = E0 @ dense.cross_covariance(early, late) @ E0.T
            blocks[late][early] = blocks[early][late].conj().T
        return cls(dense.times, dense.smoothed[0] @ E0.T, np.block(blocks))

    @classmethod
    def of_measured(cls, solution, extra):
        """From the measured error, and for the white part, from the variances of single times."""
        times = np.union1d(solution.locations, [t for t in extra if t < solution.locations[-1]])
        states, root = solution(times), measured_root(solution, times)
        white = states.var - (abs(root) ** 2).sum(axis=1).reshape(states.shape)
        white = np.sqrt(np.where(white > 1e-10 * states.var, white, 0))
        root = np.column_stack([root, np.concatenate([np.diag(row) for row in white])])
        return cls(times, states.mean, root @ root.conj().T)

    def data(self, sensors, last, repeats=1):
        """Unsorted and repeated times up to ``last``, with noise about as large as the error."""
        rng, size = np.random.default_rng(0), self.mean.shape[1]
        is_complex = np.iscomplexobj(self.mean)

        def draw(*shape):
            return rng.normal(size=shape) + (1j * rng.normal(size=shape) if is_complex else 0)

        known = np.flatnonzero(self.times <= last)
        rows = rng.permutation(np.tile([*np.delete(known, [2, 3]), known[4]], repeats))
        observed, matrix = None, np.eye(size)
        if sensors == "some":
            observed, matrix = [-1, 0], matrix[[-1, 0]]
        elif sensors == "matrix":
            observed = matrix = draw(2, size)
        elif sensors == "sparse":
            matrix = np.eye(3, size) + 0.5 * np.eye(3, size, 1)
            observed = scipy.sparse.coo_matrix(matrix)
        typical = np.sqrt(np.median(self.covariance.diagonal().real))
        noise = typical * rng.uniform(0.3, 1, (len(rows), 1 if sensors == "even" else len(matrix)))
        values = self.mean[rows] @ matrix.T + 2 * noise * draw(len(rows), len(matrix))
        values[1, slice(None) if sensors == "even" else 0] = np.nan
        units = np.kron(np.eye(len(self.times))[rows], matrix)
        return inference.Observations(self.times[rows], values, noise, observed), units

    def given(self, data, units):
        """The log likelihood, and the conditioned Gaussian."""
        is_used, mean = ~np.isnan(data.values).ravel(), self.mean.ravel()
        H = units[is_used]
        residual = data.values.ravel()[is_used] - H @ mean
        S = H @ self.covariance @ H.conj().T + np.diag(data.noise_std.ravel()[is_used] ** 2)
        parts = 2 if np.iscomplexobj(mean) else 1
        total = (residual.conj() @ np.linalg.solve(S, residual)).real
        total += np.linalg.slogdet(2 * np.pi / parts * S)[1]
        gain = scipy.linalg.solve(S, H @ self.covariance).conj().T
        shifted = (mean + gain @ residual).reshape(self.mean.shape)
        return -parts * total / 2, Joint(
            self.times, shifted, self.covariance - gain @ H @ self.covariance
        )

    def assert_matches(self, solution, sensors, tolerance=1e-6, repeats=1, has_variances=True):
        data, units = self.data(sensors, solution.locations[-1], repeats)
        wanted, given = self.given(data, units)
        assert abs(inference.log_likelihood(solution, data) - wanted) < tolerance * len(units)
        posterior, size = inference.condition(solution, data), self.mean.shape[1]
        states, scale = posterior(self.times), self.covariance.diagonal().real.reshape(-1, size)
        scale = scale.max(axis=1, keepdims=True) + 1e-3 * np.median(scale)
        assert (abs(states.mean - given.mean) / np.sqrt(scale)).max() < tolerance
        variances = given.covariance.diagonal().real.reshape(-1, size)
        if has_variances:
            assert (abs(states.var - variances) / scale).max() < tolerance
            for index in (3, 4):
                part = slice(index * size, (index + 1) * size)
                difference = states[index].cov - given.covariance[part, part]
                assert abs(difference).max() < tolerance * scale[index, 0]
        return posterior, given
