"""Fisher's equation on an irregular mesh, assembled with scikit-fem: M u' = -K u + M r(u)."""

import numpy as np
import skfem
from cli import parse_arguments, save
from pictures import show_error
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import splu
from scipy.spatial import Delaunay
from skfem.models.poisson import laplace, mass

from probnum_expint import SemilinearField, probsolve_ivp

arguments = parse_arguments(__doc__)
rings, tmax = (10 if arguments.quick else 24), 2.0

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

basis = skfem.Basis(mesh, skfem.ElementTriP1())
M, K = mass.assemble(basis), 0.02 * laplace.assemble(basis)
f = SemilinearField(-K, lambda t, u: M @ (6 * u * (1 - u)))
u0 = np.exp(-30 * abs(points - 0.7) ** 2)

solution = probsolve_ivp(f, 0, tmax, u0, method="expint", mass_matrix=M, atol=1e-3, rtol=1e-3)
print(solution.stats)

times, divide = np.linspace(0, tmax, 41)[1:], splu(M.tocsc()).solve
reference = solve_ivp(
    lambda t, u: divide(f(t, u)), (0, tmax), u0, "DOP853", times, rtol=1e-9, atol=1e-9
)


def draw(ax, values, **style):
    ax.set(aspect=1, xticks=[], yticks=[])
    return ax.tripcolor(*mesh.p, mesh.t.T, values, shading="gouraud", **style)


figure = show_error(draw, times, solution(times), reference.y.T)
save(figure, arguments, "finite_elements")
