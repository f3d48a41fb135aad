"""PDEs that were written after the estimate and its warnings had been tuned."""

import numpy as np

from tests.support.problems.pdes import LINE, PDE, PI, by_fourier, formula, grids


def cahn_hilliard():
    def start(x):
        return 0.3 * np.cos(2 * PI * x) + 0.2 * np.cos(5 * PI * x)

    def model(grid):
        D = grid.laplacian
        return -D - 2e-3 * D @ D, lambda t, u: D @ u**3, start(*grid.points)

    parts = lambda k: k**2 - 2e-3 * k**4, lambda u: u**3, 128, 2e-6, lambda k: -(k**2)
    return PDE(model, grids(LINE, "neumann"), by_fourier(start, *parts), 0.05, (40, 80, 200))


def swift_hohenberg(spectral=False):
    def start(x, y):
        return 0.3 * np.sin(x / 2 + np.cos(y / 4)) * np.cos(0.75 * y)

    def model(grid):
        return 0.3 - (1 + grid.laplacian) ** 2, lambda t, u: u * u - u * u * u, start(*grid.points)

    parts = lambda p, q: 0.3 - (1 - p**2 - q**2) ** 2, lambda u: u * u - u * u * u, 96, 0.02
    domain, sizes = grids([(0, 8 * PI)] * 2, "periodic", spectral=spectral), (64, 128, 160)
    return PDE(model, domain, by_fourier(start, *parts), 8, (24, 32, 48) if spectral else sizes)


def swift_hohenberg_spectral():
    return swift_hohenberg(spectral=True)


def ginzburg_landau(spectral=False):
    def start(x, y):
        return (x + 1j * y) * np.exp(-0.03 * (x * x + y * y))

    def cubic(u):
        return -(1 + 1.5j) * (u * u.conj()) * u

    def model(grid):
        return 1 + grid.laplacian, lambda t, u: cubic(u), start(*grid.points)

    truth = by_fourier(start, lambda p, q: 1 - p**2 - q**2, cubic, 256, 0.005)
    domain = grids([(-30, 30)] * 2, "periodic", spectral=spectral)
    return PDE(model, domain, truth, 2, (64, 128) if spectral else (90, 128, 200))


def ginzburg_landau_spectral():
    return ginzburg_landau(spectral=True)


def nerve():
    """The equations of FitzHugh and Nagumo, of whose fields only one diffuses."""

    def start(x):
        return [np.exp(-((x / 6) ** 2)), 0 * x]

    def reaction(fields):
        u, v = fields
        return np.array([u * (1 - u) * (u - 0.1) - v, 0.005 * (u - 2 * v)])

    def model(grid):
        return [grid.laplacian, 0], lambda t, u: reaction(u), start(*grid.points)

    truth = by_fourier(start, lambda k: [-(k**2), 0 * k], reaction, 256, 0.05)
    return PDE(model, grids([(0, 100)], "neumann"), truth, 150, (70, 150, 400))


def soliton():
    """Korteweg-de Vries by differences."""

    def u(t, x):
        return sum(0.5 / np.cosh((x - t + shift) / 2) ** 2 for shift in (-50, 0, 50))

    def model(grid):
        D = grid.derivative(0)
        return -(D**3), lambda t, u: -3 * D @ u**2, u(0, *grid.points)

    return PDE(model, grids([(-25, 25)], "periodic"), formula(u), 5, (100, 200, 500))


def drum():
    """A membrane with two modes, held on two sides and free on the others."""

    def u(t, x, y):
        modes = [np.sin(x) * np.cos(2 * y), 0.3 * np.sin(4 * x) * np.cos(3 * y)]
        rates = np.array([5**0.5, 5])
        return np.tensordot([np.cos(rates * t), -rates * np.sin(rates * t)], modes, 1)

    def model(grid):
        return [[0, 1], [grid.laplacian, 0]], None, u(0, *grid.points)

    domain = grids([(0, PI)] * 2, ["dirichlet", "neumann"])
    return PDE(model, domain, formula(u), 4, (30, 64, 128))


def porous():
    """Nonlinear diffusion, u_t = (u u_x)_x, all of it within N."""

    def u(t, x):
        return (1 + t) ** (-1 / 3) - x * x / (6 + 6 * t)

    def model(grid):
        D = grid.derivative(0)
        return None, lambda t, u: (D * u * D) @ u, u(0, *grid.points)

    return PDE(model, grids([(-1, 2)], "dirichlet", values=u), formula(u), 2, (16, 40, 100))


def ornstein_uhlenbeck():
    """A Fokker-Planck equation, in the form of a flux."""

    def u(t, x):
        variance = 0.5 - 0.3 * np.exp(-2 * t)
        return np.exp(-((x - 2 * np.exp(-t)) ** 2) / (2 * variance)) / np.sqrt(variance)

    def model(grid):
        (x,), D = grid.points, grid.derivative(0)
        return D @ (0.5 * D + x), None, u(0, x)

    return PDE(model, grids([(-6, 6)], "dirichlet"), formula(u), 3, (50, 120, 300))


def rotation():
    """A spot that turns and spreads, under advection that varies in space."""

    def u(t, x, y):
        width = 0.04 + 0.02 * t
        return np.exp(-((x - np.cos(t) / 2) ** 2 + (y - np.sin(t) / 2) ** 2) / width) * 0.04 / width

    def model(grid):
        x, y = grid.points
        L = 0.005 * grid.laplacian + y * grid.derivative(0) - x * grid.derivative(1)
        return L, None, u(0, x, y)

    domain = grids([(-1, 1)] * 2, "dirichlet", values=u)
    return PDE(model, domain, formula(u), 2, (64, 128))


def trapped_packet():
    """Schroedinger's equation on a spectral grid, with its potential within N."""

    def u(t, x):
        centre, momentum = np.sin(t), np.cos(t)
        return np.exp(-((x - centre) ** 2) / 2 + 1j * (momentum * (x - centre / 2) - t / 2))

    def model(grid):
        (x,) = grid.points
        return 0.5j * grid.laplacian, lambda t, u: -0.5j * x * x * u, u(0, x)

    domain = grids([(-8, 8)], "periodic", spectral=True)
    return PDE(model, domain, formula(u), 3, (20, 28, 64))


FURTHER_PDES = {
    make.__name__: make
    for make in (
        *(cahn_hilliard, swift_hohenberg, swift_hohenberg_spectral, ginzburg_landau),
        *(ginzburg_landau_spectral, nerve, soliton, drum, porous, ornstein_uhlenbeck, rotation),
        trapped_packet,
    )
}
