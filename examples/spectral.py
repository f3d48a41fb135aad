"""Two spectral discretizations: Kuramoto-Sivashinsky, and the nonlinear Schroedinger equation.

Both amplify errors through their nonlinear part, which the posterior does not model. The
pictures set the predicted error next to the distance from a much tighter solve.
"""

import matplotlib.pyplot as plt
import numpy as np
from cli import parse_arguments, save

from probnum_expint import SemilinearField, operators, probsolve_ivp


def kuramoto_sivashinsky(n=256):
    """u_t = -u_xx - u_xxxx - u u_x"""
    x = np.linspace(0, 32 * np.pi, n, endpoint=False)
    d_dx = operators.fourier(lambda k: 1j * k, n, spacing=x[1])
    L = operators.fourier(lambda k: k**2 - k**4, n, spacing=x[1])
    # Growing modes are left to N: in the prior, they would inflate the variance without end.
    growth = 0.25
    field = SemilinearField(L - growth, lambda t, u: growth * u - d_dx @ u**2 / 2)
    return field, x, np.cos(x / 16) * (1 + np.sin(x / 16)), 100.0


def schroedinger(n=512):
    """i u_t = -u_xx / 2 - |u|^2 u, from a breathing soliton"""
    x = np.linspace(-15, 15, n, endpoint=False)
    L = operators.fourier(lambda k: -0.5j * k**2, n, spacing=x[1] - x[0])
    return SemilinearField(L, lambda t, u: 1j * np.abs(u) ** 2 * u), x, 2 / np.cosh(x), 2 * np.pi


def draw(field, x, y0, tmax):
    times = np.linspace(0, tmax, 201)[1:]
    options = dict(method="expint", algo_order=3, save_at=times)
    solution = probsolve_ivp(field, 0, tmax, y0, atol=1e-5, rtol=1e-5, **options)
    tight = probsolve_ivp(field, 0, tmax, y0, atol=1e-10, rtol=1e-10, dense_output=False, **options)
    print(solution.stats)
    mean, std = solution.states.mean, solution.states.std

    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
    is_complex = np.iscomplexobj(mean)
    figure.colorbar(left.pcolormesh(x, times, np.abs(mean) if is_complex else mean))
    left.set(title="|mean|" if is_complex else "mean", xlabel="x", ylabel="t")
    for label, values in (("standard deviation", std), ("actual error", mean - tight.states.mean)):
        right.semilogy(times, np.sqrt(np.mean(np.abs(values) ** 2, axis=1)), label=label)
    right.set(title="root mean square over x", xlabel="t")
    right.legend()
    return figure


if __name__ == "__main__":
    arguments = parse_arguments(__doc__)
    for build in (kuramoto_sivashinsky, schroedinger):
        *problem, tmax = build()
        save(draw(*problem, tmax / 20 if arguments.quick else tmax), arguments, build.__name__)
