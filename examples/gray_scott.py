"""The Gray-Scott system in 2-D: two species on a periodic grid."""

import numpy as np
from cli import parse_arguments, save
from pictures import show_error
from scipy.integrate import solve_ivp

from probnum_expint import SemilinearField, operators, probsolve_ivp

arguments = parse_arguments(__doc__)
n, tmax = (32, 50) if arguments.quick else (192, 3000)
feed, kill, width = 0.04, 0.06, 1.5

diffusion = operators.laplacian((n, n), spacing=width / n, boundary="periodic")
L = operators.coupled([[2e-5 * diffusion - feed, 0], [0, 1e-5 * diffusion - (feed + kill)]])


def reaction(t, y):
    u, v = y.reshape(2, -1)
    return np.concatenate([feed - u * v**2, u * v**2])


x = np.linspace(-width / 2, width / 2, n, endpoint=False)
seeds = sum(
    np.exp(-200 * ((x[:, None] - a) ** 2 + (x - b) ** 2)) for a, b in [(0.1, 0.12), (-0.15, -0.05)]
)
y0 = np.concatenate([1 - 0.6 * seeds.ravel(), 0.4 * seeds.ravel()])

times = np.linspace(0, tmax, 61)[1:]
f = SemilinearField(L, reaction)
options = dict(algo_order=3, atol=1e-5, rtol=1e-5, dense_output=False, save_at=times)
solution = probsolve_ivp(f, 0, tmax, y0, method="expint", time_stops=times, **options)
print(solution.stats)
reference = solve_ivp(f, (0, tmax), y0, "DOP853", times, rtol=1e-9, atol=1e-10)


def draw(ax, values, **style):
    """The second species at the end."""
    extent = (0, width, 0, width)
    return ax.imshow(values.reshape(2, n, n)[1], extent=extent, origin="lower", **style)


save(show_error(draw, times, solution.states, reference.y.T), arguments, "gray_scott")
