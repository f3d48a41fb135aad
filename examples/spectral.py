"""Two equations on spectral grids: Kuramoto-Sivashinsky, and the nonlinear Schroedinger equation.

Both amplify errors through their nonlinear part. The pictures set the standard deviation next to
the distance from a solve with far more cells and steps.
"""

import numpy as np
from cli import parse_arguments, save
from pictures import show_error

from probnum_expint.pde import Grid, solve_pde


def kuramoto_sivashinsky(grid):
    """u_t = -u_xx - u_xxxx - u u_x"""
    (x,), D = grid.points, grid.derivative(0)
    L = -grid.laplacian - grid.laplacian**2
    return L, lambda t, u: -(D @ u**2) / 2, np.cos(x / 16) * (1 + np.sin(x / 16))


def schroedinger(grid):
    """i u_t = -u_xx / 2 - |u|^2 u, from a breathing soliton"""
    (x,) = grid.points
    return 0.5j * grid.laplacian, lambda t, u: 1j * np.abs(u) ** 2 * u, 2 / np.cosh(x)


def picture(model, bounds, cells, tmax):
    grid, fine = (Grid([bounds], n, "periodic", spectral=True) for n in (cells, 3 * cells))
    (x,), times = grid.points, np.linspace(0, tmax, 201)[1:]
    solution = solve_pde(model, (0, tmax), grid, atol=1e-7, rtol=1e-7)
    truth = solve_pde(model, (0, tmax), fine, atol=1e-11, rtol=1e-11)(times).mean[:, ::3]
    print(solution)

    def draw(ax, values, **style):
        ax.set(xlabel="x", ylabel="t")
        return ax.pcolormesh(x, times, values, **style)

    return show_error(draw, times, solution(times), truth, shown=slice(None))


arguments = parse_arguments(__doc__)
share = 0.05 if arguments.quick else 1
for model, bounds, cells, tmax in [
    (kuramoto_sivashinsky, (0, 32 * np.pi), 144, 100),
    (schroedinger, (-20, 20), 320, 2 * np.pi),
]:
    save(picture(model, bounds, cells, share * tmax), arguments, model.__name__)
