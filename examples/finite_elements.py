"""Fisher's equation on an irregular mesh, assembled with scikit-fem: M u' = -K u + M r(u).

The picture sets the standard deviation next to the distance from a solve with quadratic elements.
"""

import numpy as np
import skfem
from cli import parse_arguments, save
from pictures import show_error
from scipy.spatial import Delaunay
from skfem.models.poisson import laplace, mass

from probnum_expint.pde import Levels, solve_pde

arguments = parse_arguments(__doc__)
rings, tmax = (3, 0.3) if arguments.quick else (7, 2.0)

# A flower with a hole: rings of points, each point moved a little at random.
rng, points = np.random.default_rng(0), []
for share in np.linspace(0, 1, rings):
    count = int(rings * (2 + 7 * share))
    angles = 2 * np.pi * (np.arange(count) + rng.uniform(-0.25, 0.25, count)) / count
    points.append((0.25 + share * (0.75 + 0.2 * np.cos(5 * angles))) * np.exp(1j * angles))
points = np.concatenate(points)
triangles = Delaunay(np.column_stack([points.real, points.imag])).simplices
centres = points[triangles].mean(axis=1)
is_inside = (abs(centres) > 0.25) & (abs(centres) < 1 + 0.2 * np.cos(5 * np.angle(centres)))
mesh = skfem.MeshTri(np.array([points.real, points.imag]), triangles[is_inside].T.copy())


def fisher(level, element=skfem.ElementTriP1):
    basis = skfem.Basis(mesh.refined(level), element())
    M, K, (x, y) = mass.assemble(basis), 0.02 * laplace.assemble(basis), basis.doflocs
    # The nodes of the coarsest mesh come first on every level.
    options = {"mass_matrix": M, "observe": lambda u: u[: len(points)]}
    return -K, lambda t, u: M @ (3 * u * (1 - u)), np.exp(-12 * ((x - 0.7) ** 2 + y**2)), options


def draw(ax, values, **style):
    ax.set(aspect=1, xticks=[], yticks=[])
    return ax.tripcolor(*mesh.p, mesh.t.T, values, shading="gouraud", **style)


times, tolerances = (
    np.linspace(0, tmax, 6 if arguments.quick else 41)[1:],
    dict(atol=1e-6, rtol=1e-6),
)
solution = solve_pde(fisher, (0, tmax), Levels(2), **tolerances)
print(solution)
quadratic = solve_pde(
    lambda level: fisher(level, skfem.ElementTriP2), (0, tmax), Levels(2, order=4), **tolerances
)
figure = show_error(draw, times, solution(times), quadratic(times).mean)
save(figure, arguments, "finite_elements")
