"""Two spectral discretizations: Kuramoto-Sivashinsky, and the nonlinear Schroedinger equation.

Both amplify errors through their nonlinear part. The pictures set the standard deviation next to
the distance from a far tighter solve.
"""

from functools import partial

import numpy as np
from cli import parse_arguments, save
from pictures import show_error

from probnum_expint import SemilinearField, operators, probsolve_ivp


def kuramoto_sivashinsky(n=256):
    """u_t = -u_xx - u_xxxx - u u_x"""
    x = np.linspace(0, 32 * np.pi, n, endpoint=False)
    d_dx = operators.fourier(lambda k: 1j * k, n, spacing=x[1])
    L = operators.fourier(lambda k: k**2 - k**4, n, spacing=x[1])
    field = SemilinearField(L, lambda t, u: -(d_dx @ u**2) / 2)
    return field, x, np.cos(x / 16) * (1 + np.sin(x / 16)), 100.0


def schroedinger(n=512):
    """i u_t = -u_xx / 2 - |u|^2 u, from a breathing soliton"""
    x = np.linspace(-15, 15, n, endpoint=False)
    L = operators.fourier(lambda k: -0.5j * k**2, n, spacing=x[1] - x[0])
    return SemilinearField(L, lambda t, u: 1j * np.abs(u) ** 2 * u), x, 2 / np.cosh(x), 2 * np.pi


def picture(field, x, y0, tmax):
    times = np.linspace(0, tmax, 201)[1:]
    solve = partial(probsolve_ivp, field, 0, tmax, y0, method="expint", algo_order=4, save_at=times)
    solution = solve(atol=1e-5, rtol=1e-5)
    tight = solve(atol=1e-11, rtol=1e-11, calibration="local")
    print(solution.stats)

    def draw(ax, values, **style):
        ax.set(xlabel="x", ylabel="t")
        return ax.pcolormesh(x, times, values, **style)

    return show_error(draw, times, solution.states, tight.states.mean, shown=slice(None))


if __name__ == "__main__":
    arguments = parse_arguments(__doc__)
    for build in (kuramoto_sivashinsky, schroedinger):
        *problem, tmax = build()
        save(picture(*problem, tmax / 20 if arguments.quick else tmax), arguments, build.__name__)
