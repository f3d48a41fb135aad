"""PDEs as models for ``solve_pde``, with their true solutions. Some are made to fool its estimate.

A truth is a formula, or a fine Fourier solve on the domain with its mirror images.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy import fft
from scipy.integrate import cumulative_trapezoid, solve_ivp
from scipy.interpolate import RectBivariateSpline

from probnum_expint import SolverError
from probnum_expint.pde import Grid, Levels, solve_pde
from tests.support.problems.spectral import SpectralPDE

PI = np.pi
EDGE = 0.2**0.5  # It lies on no grid.
LINE = [(0, 1)]
SHARES = np.append(np.arange(1, 40) + 0.0137, 40) / 40  # Errors are judged at these times.


@dataclass
class PDE:
    model: Callable
    domain: Callable  # It gives the Grid or Levels for a number of cells.
    truth: Callable  # It takes ascending times and a domain, and gives the shape of the mean.
    tmax: float
    sizes: tuple
    is_smooth: bool = True

    def solve(self, cells, tolerance=1e-6, **options):
        options = dict(atol=tolerance, rtol=tolerance) | options
        return solve_pde(self.model, (0, self.tmax), self.domain(cells), **options)


class Verdict(NamedTuple):
    warnings: list
    error: float = np.inf  # Its largest rms, over that of the solution.
    median: float = np.nan  # This and the next are over time, of rms error over rms deviation.
    worst: float = np.nan
    coverage: float = np.nan


def _rms(values):
    return np.sqrt(np.mean(np.abs(values.reshape(len(values), -1)) ** 2, axis=1))


def judged(pde, cells, tolerance):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            sol = pde.solve(cells, tolerance)
        except SolverError as failure:
            return Verdict([str(failure)])
    found, truth = sol(SHARES * pde.tmax), pde.truth(SHARES * pde.tmax, sol.grid)
    errors, told = np.abs(found.mean - truth), [str(each.message) for each in caught]
    ratios, size = _rms(errors) / _rms(found.std), _rms(errors).max() / _rms(truth).max()
    return Verdict(told, size, np.median(ratios), ratios.max(), np.mean(errors <= 2 * found.std))


def error_in_tolerances(pde, sol, tolerance):
    """The largest at any point and time."""
    truth = pde.truth(SHARES * pde.tmax, sol.grid)
    return np.max(np.abs(sol(SHARES * pde.tmax).mean - truth) / (1 + np.abs(truth))) / tolerance


def grids(bounds, boundary, **options):
    return lambda cells: Grid(bounds, cells, boundary, **options)


def formula(u):
    """The truth for a function of t and the coordinates."""
    return lambda times, grid: np.array([u(t, *grid.points) for t in times])


def lines_of(grid):
    return [np.unique(x) for x in grid.points]


class Mirrored:
    """A grid's domain, doubled across each wall so that it is periodic."""

    def __init__(self, grid, start, cells):
        centres = Grid(grid.bounds, cells, "neumann")
        self.first, self.u0 = [x[0] for x in lines_of(centres)], np.array(start(*centres.points))
        for axis, kind in enumerate(grid.boundary, -len(grid.shape)):
            if kind != "periodic":
                image = np.flip(self.u0, axis) * (1 if kind == "neumann" else -1)
                self.u0 = np.concatenate([self.u0, image], axis)
        self.length = np.diff(grid.bounds[0])[0] * self.u0.shape[-1] / cells
        self.k = 2 * PI * fft.fftfreq(self.u0.shape[-1], self.length / self.u0.shape[-1])

    def read(self, states, lines):
        u = states.reshape(len(states), *self.u0.shape)
        for x, first in zip(lines, self.first):
            waves = np.exp(1j * np.outer(self.k, x - first)) / len(self.k)
            u = np.tensordot(fft.fft(u, axis=-len(lines)), waves, (-len(lines), 0))
        return u if np.iscomplexobj(self.u0) else u.real


def by_fourier(start, symbol, pointwise, cells, step, multiplier=None):
    """The truth of ``u_t = symbol(k) u + multiplier(k) pointwise(u)``."""

    known = {}

    def truth(times, grid, points_of=None):
        whole, end = Mirrored(grid, start, cells), times[-1]
        if tuple(times) not in known:
            parts = whole.length, symbol, multiplier, pointwise, whole.u0, end, end / step
            known[tuple(times)] = SpectralPDE(*parts, axes=len(grid.shape)).reference(times)
        return whole.read(known[tuple(times)], lines_of(points_of or grid))

    return truth


def reaction_diffusion(domain, diffusion, reaction, start, tmax, sizes, cells, step):
    def model(grid):
        L = [each * grid.laplacian for each in np.atleast_1d(diffusion)]
        return L, lambda t, u: reaction(u), start(*grid.points)

    def symbol(*k):
        return np.multiply.outer(diffusion, -sum(each**2 for each in k))

    return PDE(model, domain, by_fourier(start, symbol, reaction, cells, step), tmax, sizes)


def logistic(u):
    return u * (1 - u)


def fisher():
    """A front invades an unstable state."""
    parts = grids([(0, 60)], "neumann"), 1, logistic, lambda x: np.exp(-(x**2) / 8)
    return reaction_diffusion(*parts, 15, (36, 72, 144, 288, 576), 256, 0.01)


def allen_cahn():
    def start(x, y):
        waves = 0.4 * np.sin(2 * PI * x) * np.cos(3 * PI * y) + 0.1 * np.sin(PI * x)
        return waves + 0.3 * np.sin(3 * PI * x) * np.cos(PI * y)

    parts = grids(LINE * 2, ["dirichlet", "neumann"]), 1e-3, lambda u: u - u * u * u, start
    return reaction_diffusion(*parts, 8, (18, 36, 72), 96, 0.05)


def gray_scott():
    def reaction(fields):
        u, v = fields
        return np.array([0.04 * (1 - u) - u * v * v, u * v * v - 0.1 * v])

    def start(x, y):
        spot = np.exp(-400 * (x - 0.25) ** 2 - 800 * (y - 0.25) ** 2)
        return [1 - spot / 2, 0.35 * spot]

    parts = grids([(0, 0.5)] * 2, "periodic"), [2e-5, 1e-5], reaction, start
    return reaction_diffusion(*parts, 400, (36, 72, 108), 128, 1)


def burgers():
    """A wave steepens to a moving shock."""

    def start(x):
        return np.sin(2 * PI * x) + np.sin(PI * x) / 2

    def model(grid):
        slope = grid.derivative(0)
        return 0.005 * grid.laplacian, lambda t, u: slope @ (-u * u / 2), start(*grid.points)

    truth = by_fourier(start, lambda k: -0.005 * k**2, np.square, 768, 2e-4, lambda k: -0.5j * k)
    return PDE(model, grids(LINE, "dirichlet"), truth, 1, (72, 144, 288, 576))


def sine_gordon():
    def start(x):
        return [2 * np.exp(-((x - 8) ** 2)), 0 * x]

    def model(grid):
        return [[0, 1], [grid.laplacian, 0]], lambda t, u: [0, -np.sin(u[0])], start(*grid.points)

    def truth(times, grid):
        whole = Mirrored(grid, start, 256)

        def f(t, y):
            u, speed = y.reshape(2, -1)
            return np.append(speed, -fft.ifft(whole.k**2 * fft.fft(u)).real - np.sin(u))

        found = solve_ivp(f, (0, 15), whole.u0.ravel(), "DOP853", times, rtol=1e-11, atol=1e-11)
        return whole.read(found.y.T, lines_of(grid))

    return PDE(model, grids([(0, 20)], "dirichlet"), truth, 15, (72, 144, 288, 576))


def papers_problem(diffusion, corner, N, start, truth, tmax):
    """The paper pairs linspace(0, 1, n) with dx = 1 / n, and so converges only at first order."""

    def model(grid):
        (n,) = grid.shape
        x, main = np.linspace(0, 1, n), np.pad(np.full(n - 2, -2.0), 1, constant_values=corner)
        L = diffusion * n**2 * scipy.sparse.diags([1.0, main, 1.0], [-1, 0, 1], (n, n))
        return L, N, start(x)

    return PDE(model, grids(LINE, "neumann"), truth, tmax, (36, 72, 144, 288))


def paper_burgers():
    def start(x):
        return np.sin(3 * PI * x) ** 3 * (1 - x) ** 1.5

    def advection(t, u):
        flux = np.pad(len(u) * u * u / 4, 1)
        return flux[:-2] - flux[2:]

    def cole_hopf(times, grid):
        (x,) = grid.points
        fine, k = np.linspace(0, 1, 2**16 + 1), PI * np.arange(1000)
        heat = np.exp(-cumulative_trapezoid(start(fine), fine, initial=0) / 0.15)
        modes = fft.dct(heat, 1)[:1000] / (1 + (k == 0)) * np.exp(-0.075 * np.outer(times, k**2))
        return 0.15 * (modes * k) @ np.sin(np.outer(k, x)) / (modes @ np.cos(np.outer(k, x)))

    return papers_problem(0.075, -2, advection, start, cole_hopf, 1)


def paper_fisher():
    def start(x):
        return 1 / (1 + np.exp(30 * x - 10))

    truth = by_fourier(start, lambda k: -0.25 * k**2, logistic, 512, 1e-3)
    return papers_problem(0.25, -1, lambda t, u: logistic(u), start, truth, 2)


def _upwinded(u, N, sizes):
    def model(grid):
        (n,) = grid.shape
        L = n * scipy.sparse.diags([-1.0, 1.0, 1.0], [0, -1, n - 1], (n, n))
        return L, N, u(0, *grid.points)

    return PDE(model, grids(LINE, "periodic"), formula(u), 1, sizes)


def upwind():
    """A scheme of first order."""

    def u(t, x):
        start = 0.05 + 0.5 * np.exp(5 * np.cos(2 * PI * (x - t)) - 5)
        return 1 / (1 + (1 / start - 1) * np.exp(-t))

    return _upwinded(u, lambda t, u: logistic(u), (36, 72, 144, 288, 576))


def ripple(height=0.3):
    """All coarse grids damp the ripple away alike."""

    def u(t, x):
        return np.sin(2 * PI * (x - t)) + height * np.sin(40 * PI * (x - t))

    return _upwinded(u, None, (144, 288, 576))


def step(is_averaged=False):
    """Diffusion from a jump. Its samples at points converge erratically."""

    def model(grid):
        (x,), (n,) = grid.points, grid.cells
        u0 = np.clip((EDGE - x) * n + 0.5, 0, 1) if is_averaged else x < EDGE
        return 0.02 * grid.laplacian, lambda t, u: -u, u0

    def u(t, x):
        k = PI * np.arange(1, 400)
        modes = 2 * np.sin(k * EDGE) / k * np.exp(-0.02 * k**2 * t)
        return np.exp(-t) * (EDGE + modes @ np.cos(np.outer(k, x)))

    return PDE(model, grids(LINE, "neumann"), formula(u), 1, (36, 72, 144, 288, 576), False)


def pinned():
    """A thin bistable front stands still on all coarse grids alike."""

    def u(t, x):
        return (1 - np.tanh((x - 0.3 - 4e-4 * t) / 0.008)) / 2

    def model(grid):
        return 8e-6 * grid.laplacian, lambda t, u: logistic(u) * (u - 0.4), u(0, *grid.points)

    return PDE(model, grids(LINE, "neumann"), formula(u), 200, (36, 72, 144, 288, 576))


def layered():
    """The diffusivity, sampled at the faces of the cells, jumps from 1 to 0.1."""

    def diffusivity(x):
        return np.where(x < EDGE, 1, 0.1)

    def shape(x):
        return (np.cos(PI * x) - np.cos(PI * EDGE)) / diffusivity(x)

    def model(grid):
        (x,), (n,) = grid.points, grid.cells
        slope = n * scipy.sparse.diags([-1.0, 1.0], [0, 1], (n - 1, n))
        L = -slope.T @ scipy.sparse.diags(diffusivity(np.arange(1, n) / n)) @ slope
        mode, source = shape(x), PI**2 * np.cos(PI * x)
        return L, lambda t, u: np.cos(t) * mode + np.sin(t) * source, 0

    truth = formula(lambda t, x: np.sin(t) * shape(x))
    return PDE(model, grids(LINE, "neumann"), truth, 2, (36, 72, 144, 288), False)


def corner():
    """Forced heat flow on an L-shape, whose inner corner lowers the order."""

    def mode(x, y):
        """It is harmonic up to a factor that meets the outer walls. Returns its Laplacian too."""
        radius, angle = np.hypot(x, y) + 1e-300, np.arctan2(y, x) % (2 * PI)
        core = radius ** (2 / 3) * np.sin(2 * angle / 3)
        along_x, along_y = (
            2 / 3 / np.cbrt(radius) * np.array([-np.sin(angle / 3), np.cos(angle / 3)])
        )
        a, b = 1 - x * x, 1 - y * y
        return core * a * b, -4 * (x * b * along_x + y * a * along_y) - 2 * core * (a + b)

    def inner_points(cells):
        x, y = Grid([(-1, 1)] * 2, 2 * cells, "dirichlet").points
        return x, y, (x < -1e-9) | (y > 1e-9)

    x, y, is_inside = inner_points(18)
    probes = x[is_inside], y[is_inside]

    def model(level):
        n = round(9 * 2 ** (level / 2))
        x, y, is_inside = inner_points(n)
        line = n**2 * scipy.sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], (len(x), len(x)))
        L = scipy.sparse.kronsum(line, line, "csr")[is_inside.ravel()][:, is_inside.ravel()]
        u, curvature = mode(x[is_inside], y[is_inside])

        def at_probes(values):
            whole, nodes = np.zeros(x.shape), np.linspace(-1, 1, 2 * n + 1)
            whole[is_inside] = values
            whole, is_upper = np.pad(whole, 1), probes[1] > 1e-9
            upper = RectBivariateSpline(nodes, nodes[n:], whole[:, n:]).ev(*probes)
            left = RectBivariateSpline(nodes[: n + 1], nodes, whole[: n + 1]).ev(*probes)
            return np.where(is_upper, upper, left)

        return L, lambda t, _: np.cos(t) * u - np.sin(t) * curvature, 0 * u, {"observe": at_probes}

    def truth(times, levels):
        return np.outer(np.sin(times), mode(*probes)[0])

    return PDE(
        model, lambda n: Levels(round(2 * np.log2(n / 9)), 2**0.5), truth, 2, (18, 36), False
    )


def _spectral(bounds, linear, symbol, pointwise, flux, start, tmax, sizes, cells, step):
    """With a ``flux``, N is that multiple of the derivative of the pointwise term."""

    def model(grid):
        outer = flux * grid.derivative(0) if flux else None
        N = (lambda t, u: outer @ pointwise(u)) if flux else lambda t, u: pointwise(u)
        return linear(grid), N, start(*grid.points)

    truth = by_fourier(start, symbol, pointwise, cells, step, flux and (lambda k: 1j * flux * k))
    return PDE(model, grids([bounds], "periodic", spectral=True), truth, tmax, sizes)


def kdv():
    """One soliton overtakes another."""

    def start(x):
        return 2 / np.cosh(x + 8) ** 2 + 0.72 / np.cosh(0.6 * x + 0.6) ** 2

    parts = lambda grid: -grid.derivative(0, 3), lambda k: 1j * k**3, np.square, -3, start
    return _spectral((-20, 20), *parts, 4, (72, 90, 108, 144, 180), 384, 5e-4)


def kuramoto_sivashinsky():
    def start(x):
        return np.cos(x / 16) * (1 + np.sin(x / 16))

    parts = lambda grid: -grid.laplacian - grid.laplacian**2, lambda k: k**2 - k**4, np.square
    return _spectral((0, 32 * PI), *parts, -0.5, start, 60, (54, 72, 90, 108, 144), 384, 0.01)


def breather():
    """Two solitons of the nonlinear Schroedinger equation."""
    linear = lambda grid: 0.5j * grid.laplacian, lambda k: -0.5j * k**2
    parts = *linear, lambda u: 1j * np.abs(u) ** 2 * u, None, lambda x: 2 / np.cosh(x) + 0j
    return _spectral((-20, 20), *parts, 2, (108, 144, 216, 288, 360), 1024, 5e-4)


def kink():
    """From a kink, a spectral grid converges only algebraically."""
    linear = lambda grid: 1e-3 * grid.laplacian, lambda k: -1e-3 * k**2
    parts = *linear, logistic, None, lambda x: np.abs(np.sin(PI * (x - EDGE))) / 2
    pde = _spectral((0, 1), *parts, 2, (36, 72, 144), 16384, 0.01)
    pde.is_smooth = False
    return pde


PDES = {
    make.__name__: make
    for make in (
        *(paper_burgers, paper_fisher, fisher, allen_cahn, gray_scott, burgers, sine_gordon),
        *(upwind, kdv, kuramoto_sivashinsky, breather, pinned, ripple, step, corner, layered, kink),
    )
} | {"averaged_step": partial(step, is_averaged=True)}
