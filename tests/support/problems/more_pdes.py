"""PDEs that use the rest of the interface, with solutions in closed form."""

import numpy as np
import scipy.special

from probnum_expint.pde import Levels
from tests.support.problems.pdes import EDGE, LINE, PDE, PI, formula, grids


def moving_shock():
    """Burgers' equation, with Dirichlet values that depend on time."""

    def u(t, x):
        return 0.6 - 0.4 * np.tanh(4 * (x - 0.2 - 0.6 * t))

    def model(grid):
        slope = grid.derivative(0)
        return 0.05 * grid.laplacian, lambda t, u: -u * (slope @ u), u(0, *grid.points)

    return PDE(model, grids(LINE, "dirichlet", values=u), formula(u), 1.5, (16, 40, 100))


def plume():
    """Advection and diffusion in 2-D, through sides of both kinds."""

    def u(t, x, y):
        return np.exp(-((x - 0.2 - t) ** 2 + (y - 0.4) ** 2) / (0.02 + 0.08 * t)) / (1 + 4 * t)

    def values(t, x, y):
        slope = -2 * (x - 0.2 - t) / (0.02 + 0.08 * t)
        return u(t, x, y) * np.where(x == 1, slope, 1)

    def model(grid):
        return 0.02 * grid.laplacian - grid.derivative(0), None, u(0, *grid.points)

    domain = grids(LINE * 2, [("dirichlet", "neumann"), "dirichlet"], values=values)
    return PDE(model, domain, formula(u), 1, (24, 48, 80))


def cube():
    """Forced reaction and diffusion in 3-D, with another boundary on each axis."""

    def shape(x, y, z):
        return np.cos(2 * PI * x) * np.cos(PI * y / 2) * np.sin(PI * z)

    def model(grid):
        mode = shape(*grid.points)

        def N(t, u):
            return (0.525 * PI**2 * np.cos(t) - np.sin(t)) * mode + (np.cos(t) * mode) ** 2 - u * u

        return 0.1 * grid.laplacian, N, mode

    domain = grids(LINE * 3, ["periodic", ("neumann", "dirichlet"), "dirichlet"])
    return PDE(model, domain, formula(lambda t, *x: np.cos(t) * shape(*x)), 1, (12, 20, 32))


def graded(spectral=False):
    """A smooth diffusivity that varies ninefold."""

    def model(grid):
        (x,), D = grid.points, grid.derivative(0)
        a = 0.5 + 0.4 * np.cos(x)
        mode = np.exp(np.sin(x))
        image = mode * (a * (np.cos(x) ** 2 - np.sin(x)) - 0.4 * np.sin(x) * np.cos(x))
        return D * a * D, lambda t, u: -np.sin(t) * mode - np.cos(t) * image, mode

    def u(t, x):
        return np.cos(t) * np.exp(np.sin(x))

    if spectral:
        domain = grids([(0, 2 * PI)], "periodic", spectral=True)
        return PDE(model, domain, formula(u), 3, (6, 8, 12))
    return PDE(model, grids([(0, 5)], "dirichlet", values=u), formula(u), 3, (16, 40, 100))


def graded_spectral():
    return graded(spectral=True)


def hinged_plate():
    """A fourth-order equation, of which one mode grows and another decays."""

    def u(t, x, y):
        modes = [(1, 1), (2, 3)]
        rates = [1 - (1 - 0.3 * (m * m + n * n)) ** 2 for m, n in modes]
        return sum(np.exp(r * t) * np.sin(m * x) * np.sin(n * y) for r, (m, n) in zip(rates, modes))

    def model(grid):
        return 1 - (1 + 0.3 * grid.laplacian) ** 2, None, u(0, *grid.points)

    return PDE(model, grids([(0, PI)] * 2, "dirichlet"), formula(u), 2, (16, 32, 64))


def shaken_string():
    """A wave enters through one end, and leaves through the other."""

    def u(t, x):
        return [np.sin(6 * (x - t)), -6 * np.cos(6 * (x - t))]

    def model(grid):
        return [[0, 1], [grid.laplacian, 0]], None, u(0, *grid.points)

    def values(t, x):
        return np.where(x == 0, np.sin(-6 * t), 6 * np.cos(6 * (1 - t)))

    domain = grids(LINE, ("dirichlet", "neumann"), values=values)
    return PDE(model, domain, formula(u), 2, (20, 50, 120))


def oscillator(spectral=False):
    """A coherent state of Schroedinger's equation, with the potential in L."""

    def u(t, x):
        centre, momentum = 2 * np.cos(t), -2 * np.sin(t)
        return np.exp(-((x - centre) ** 2) / 2 + 1j * (momentum * (x - centre / 2) - t / 2))

    def model(grid):
        (x,) = grid.points
        return 0.5j * (grid.laplacian - x**2), None, u(0, x)

    domain = grids([(-9, 9)], "periodic" if spectral else "dirichlet", spectral=spectral)
    return PDE(model, domain, formula(u), 4, (24, 32, 40) if spectral else (80, 160, 400))


def oscillator_spectral():
    return oscillator(spectral=True)


def quench():
    """A cold rod is put against a hot wall, so u0 does not meet the boundary value."""

    def u(t, x):
        erfc, width = scipy.special.erfc, np.sqrt(0.4 * t)
        images = (erfc((2 * k + x) / width) + erfc((2 * k + 2 - x) / width) for k in range(12))
        return sum((-1) ** k * image for k, image in enumerate(images))

    domain = grids(LINE, ("dirichlet", "neumann"), values=lambda t, x: 1.0 * (x == 0))
    return PDE(lambda grid: (0.1 * grid.laplacian, None, 0), domain, formula(u), 2, (20, 50, 120))


def nagumo():
    """A front that moves through a Neumann side with its slope given."""

    def u(t, x):
        return 1 / (1 + np.exp((x - 5) / 2**0.5 - 0.3 * t))

    def slope(t, x):
        return np.sign(x - 5) * -u(t, x) * (1 - u(t, x)) / 2**0.5

    def model(grid):
        return grid.laplacian, lambda t, u: u * (1 - u) * (u - 0.2), u(0, *grid.points)

    return PDE(model, grids([(0, 12)], "neumann", values=slope), formula(u), 20, (16, 40, 100))


def heater(spectral=False):
    """A smooth start, and a source with a jump that lies on no grid."""

    def u(t, x):
        k = 2 * PI * np.arange(1, 1000)
        modes = -np.expm1(-0.05 * k**2 * t) / (0.05 * k**3)
        return EDGE * t + 2 * modes @ (np.sin(np.outer(k, x)) - np.sin(np.outer(k, x - EDGE)))

    def model(grid):
        source = 1.0 * (grid.points[0] < EDGE)
        return 0.05 * grid.laplacian, lambda t, u: source, 0

    domain = grids(LINE, "periodic", spectral=spectral)
    return PDE(model, domain, formula(u), 1, (30, 64, 100, 200), False)


def heater_spectral():
    return heater(spectral=True)


def elements():
    """Linear elements from scikit-fem, for heat flow with a forcing."""
    probes = np.random.default_rng(0).uniform(size=(2, 60))

    def shape(x, y):
        return np.cos(PI * x) * np.cos(2 * PI * y)

    def model(level):
        import skfem
        from skfem.models.poisson import laplace, mass

        basis = skfem.Basis(skfem.MeshTri().refined(level), skfem.ElementTriP1())
        M, K, mode = mass.assemble(basis), laplace.assemble(basis), shape(*basis.doflocs)
        options = {"mass_matrix": M, "observe": basis.probes(probes)}
        return -0.1 * K, lambda t, u: M @ mode * (PI**2 / 2 * np.cos(t) - np.sin(t)), mode, options

    def truth(times, levels):
        return np.outer(np.cos(times), shape(*probes))

    return PDE(model, lambda cells: Levels(int(np.log2(cells))), truth, 1, (8, 16, 32))


MORE_PDES = {
    make.__name__: make
    for make in (
        *(moving_shock, plume, cube, graded, graded_spectral, hinged_plate, shaken_string),
        *(oscillator, oscillator_spectral, quench, nagumo, heater, heater_spectral, elements),
    )
}
