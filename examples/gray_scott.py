"""The Gray-Scott system in 2-D: two species on a periodic grid.

The picture sets the standard deviation next to the distance from a spectral solve.
"""

import numpy as np
from cli import parse_arguments, save
from pictures import show_error

from probnum_expint.pde import Grid, solve_pde

arguments = parse_arguments(__doc__)
cells, tmax = (64, 20) if arguments.quick else (256, 1000)
feed, kill, bounds = 0.04, 0.06, [(-0.5, 0.5)] * 2


def reaction(t, fields):
    u, v = fields
    return [feed - u * v * v, u * v * v]


def gray_scott(grid):
    x, y = grid.points
    centres = (0.1, 0.12), (-0.15, -0.05)
    seeds = sum(np.exp(-200 * ((x - a) ** 2 + (y - b) ** 2)) for a, b in centres)
    L = [2e-5 * grid.laplacian - feed, 1e-5 * grid.laplacian - (feed + kill)]
    return L, reaction, [1 - 0.6 * seeds, 0.4 * seeds]


def solve(spectral, tolerance):
    grid = Grid(bounds, cells, "periodic", spectral=spectral)
    options = dict(atol=tolerance, rtol=tolerance, save_at=times, dense_output=False)
    return solve_pde(gray_scott, (0, tmax), grid, **options)


def draw(ax, values, **style):
    """The second species at the end."""
    return ax.imshow(values[1].T, extent=np.ravel(bounds), origin="lower", **style)


times = np.linspace(0, tmax, 41)[1:]
solution = solve(False, 1e-5)
print(solution)
save(show_error(draw, times, solution(), solve(True, 1e-7)().mean), arguments, "gray_scott")
