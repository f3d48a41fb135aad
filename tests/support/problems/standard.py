"""The field's standard problems, each with an independent reference at any times.

Sources: the Bari test set (POLLU, E5), Hairer and Wanner (CUSP, the 1-D Brusselator), Kassam and
Trefethen (Allen-Cahn), SciML's benchmarks (Hodgkin-Huxley, the 2-D Brusselator), and Caliari and
Ostermann (advection-diffusion-reaction).
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np
import scipy.sparse as sparse
from probnum.problems import InitialValueProblem
from probnum.problems.zoo import diffeq as zoo
from scipy.integrate import solve_ivp

from probnum_expint import SemilinearField, operators, problems, probsolve_ivp
from tests.support.problems import spectral
from tests.support.problems.stiff import STIFF_PROBLEMS


@dataclass
class Case:
    ivp: InitialValueProblem
    stops: tuple = ()  # where f jumps
    atol: float | None = None  # if the problem has a customary one
    bandwidth: int | None = None
    jacobian: Callable | None = None  # for classical solvers, if it is not ``ivp.df``
    pde: spectral.SpectralPDE | None = None
    reference_method: str = "Radau"

    def solve(self, tolerance, method="expint", **options):
        ivp = self.ivp
        options = dict(atol=self.atol or tolerance, rtol=tolerance, time_stops=self.stops) | options
        return probsolve_ivp(ivp.f, ivp.t0, ivp.tmax, ivp.y0, ivp.df, method, **options)

    def solve_classically(self, method, rtol, atol=None, times=None):
        """SciPy's values at ascending times, by default the last; it restarts at each stop."""
        ivp, jacobian = self.ivp, self.jacobian or self.ivp.df
        options = dict(rtol=rtol, atol=atol or self.atol or rtol)
        if method == "LSODA" and self.bandwidth:
            options |= dict(lband=self.bandwidth, uband=self.bandwidth)
        elif method != "DOP853":
            options |= dict(jac=jacobian)
        y, values = np.asarray(ivp.y0) + 0.0, []
        for start, end in itertools.pairwise([ivp.t0, *self.stops, ivp.tmax]):
            span = np.nextafter([start, end], [end, start]) if self.stops else (start, end)
            if times is not None:
                inside = times[len(values) : np.searchsorted(times, end, "right")]
                options["t_eval"], order = np.unique(
                    np.clip([*inside, end], *span), return_inverse=True
                )
            result = solve_ivp(ivp.f, span, y, method, **options)
            if not result.success:
                raise RuntimeError(result.message)
            y = result.y[:, -1]
            if times is not None:
                values += list(result.y.T[order[:-1]])
        return y if times is None else np.array(values)

    def reference(self, times):
        if self.pde is not None:
            return self.pde.reference(times)
        if self.ivp.solution is not None:
            return np.reshape([self.ivp.solution(t) for t in times], (len(times), -1))
        rtol = 1e-12 if self.ivp.dimension < 1500 and not self.atol else 1e-10
        atol = 1e-6 * self.atol if self.atol else 1e-2 * rtol
        return self.solve_classically(self.reference_method, rtol, atol, times)


_POLLU = """
    0.35 1>2,3      26.6 2,4>1       1.23e4 5,2>1,6    8.6e-4 7>5,5,8   8.2e-4 7>8
    1.5e4 7,6>5,8   1.3e-4 9>5,8,10  2.4e4 9,6>11      1.65e4 11,2>1,10,12
    9e3 11,1>13     0.022 13>1,11    1.2e4 10,2>1,14   1.88 14>5,7      1.63e4 1,6>15
    4.8e6 3>4       3.5e-4 4>16      0.0175 4>3        1e8 16>6,6       4.44e11 16>3
    1240 17,6>5,18  2.1 19>2         5.78 19>1,3       0.0474 1,4>19    1780 19,1>20
    3.12 20>1,19
"""


def pollu_reactions():
    """Rate constants, the two reactants of each reaction (-1 for none), and the stoichiometry."""
    words = _POLLU.split()
    reactants, changes = np.full((2, 25), -1), np.zeros((20, 25))
    for column, reaction in enumerate(words[1::2]):
        used, made = ([int(s) - 1 for s in side.split(",")] for side in reaction.split(">"))
        reactants[: len(used), column] = used
        changes[:, column] = np.bincount(made, minlength=20) - np.bincount(used, minlength=20)
    return np.array(words[::2], float), reactants, changes


def pollu():
    constants, (first, second), changes = pollu_reactions()
    reactions, padded = np.arange(25), np.ones(21)

    def f(t, y):
        padded[:20] = y
        return changes @ (constants * padded[first] * padded[second])

    def df(t, y):
        padded[:20], slopes = y, np.zeros((25, 21))
        slopes[reactions, first] = constants * padded[second]
        slopes[reactions, second] = constants * padded[first]
        return changes @ slopes[:, :20]

    y0 = np.zeros(20)
    y0[[1, 3, 6, 7, 8, 16]] = 0.2, 0.04, 0.1, 0.3, 0.01, 0.007
    return Case(InitialValueProblem(f, 0.0, 60.0, y0, df))


def e5():
    a, b, c, m = 7.89e-10, 1.1e7, 1.13e3, 1.13e9

    def f(t, y):
        source, binding = a * y[0], b * y[0] * y[2]
        second, fourth = source - m * y[1] * y[2], binding - c * y[3]
        return np.array([-source - binding, second, second - fourth, fourth])

    def df(t, y):
        second, fourth = [a, -m * y[2], -m * y[1], 0], [b * y[2], 0, b * y[0], -c]
        first = [-a - b * y[2], 0, -b * y[0], 0]
        return np.array([first, second, np.subtract(second, fourth), fourth])

    return Case(InitialValueProblem(f, 0.0, 1e13, np.array([1.76e-3, 0, 0, 0]), df), atol=1.11e-24)


def hodgkin_huxley():
    def gates(voltage):
        v = voltage + 60
        opening = [0.32 * (13 - v) / np.expm1((13 - v) / 4), 0.032 * (15 - v) / np.expm1(3 - v / 5)]
        closing = [0.28 * (v - 40) / np.expm1(v / 5 - 8), 0.5 * np.exp(0.25 - v / 40)]
        opening.append(0.128 * np.exp((17 - v) / 18))
        closing.append(4 / (1 + np.exp(8 - v / 5)))
        return np.array(opening), np.array(closing)

    def f(t, y):
        voltage, m, n, h = y
        with np.errstate(over="ignore", invalid="ignore"):  # in trial steps
            opening, closing = gates(voltage)
            currents = 20 * m**3 * h * (voltage - 53) + 15 * n**4 * (voltage + 107)
            charging = 10 / 3 * (5 <= t <= 40) - currents - 0.1 * (voltage + 70)
            return np.append(charging, opening - (opening + closing) * y[1:])

    opening, closing = gates(-70.0)
    y0 = np.append(-70.0, opening / (opening + closing))
    return Case(InitialValueProblem(f, 0.0, 50.0, y0), stops=(5.0, 40.0))


def stencil(n, boundary="dirichlet"):
    """The second difference as a sparse matrix."""
    ends = {"dirichlet": 0.0, "neumann": 1.0, "periodic": 0.0}[boundary]
    main = np.concatenate([[ends - 2], np.full(n - 2, -2.0), [ends - 2]])
    corners = float(boundary == "periodic")
    bands = [[corners], np.ones(n - 1), main, np.ones(n - 1), [corners]]
    return sparse.csr_array(sparse.diags(bands, [1 - n, -1, 0, 1, n - 1]))


def semilinear(L, N, dN, y0, tmax, is_split=True, **more):
    """Without ``is_split``, the solver is given only f and its Jacobian."""
    f = SemilinearField(L, N, dN) if is_split else lambda t, y: L @ y + N(t, y)
    ivp = InitialValueProblem(f, 0.0, tmax, y0, lambda t, y: L + dN(t, y))
    return Case(ivp, **more)


def _at_each_point(entries):
    """The Jacobian of a reaction between interleaved species."""
    blocks = np.moveaxis(np.array(entries), -1, 0)
    pointers = np.arange(len(blocks) + 1)
    return sparse.csr_array(sparse.bsr_array((blocks, pointers[:-1], pointers)))


def cusp(n=32):
    def N(t, state):
        y, a, b = state.reshape(n, 3).T
        v = 1 - 0.1 / (y * y - 2 * y + 1.01)
        changes = -1e4 * (y**3 + a * y + b), b + 0.07 * v, b - a * a * b - a - 0.4 * y + 0.035 * v
        return np.transpose(changes).ravel()

    def dN(t, state):
        y, a, b = state.reshape(n, 3).T
        dv, one = 0.2 * (y - 1) / (y * y - 2 * y + 1.01) ** 2, np.ones(n)
        fast = [-1e4 * (3 * y * y + a), -1e4 * y, -1e4 * one]
        slow = [0.07 * dv, 0 * one, one], [0.035 * dv - 0.4, -2 * a * b - 1, 1 - a * a]
        return _at_each_point([fast, *slow])

    L = sparse.csr_array(sparse.kron(n * n / 144 * stencil(n, "periodic"), np.eye(3)))
    angles = 2 * np.pi * np.arange(1, n + 1) / n
    y0 = 2 * np.transpose([0 * angles, -np.cos(angles), np.sin(angles)]).ravel()
    return semilinear(L, N, dN, y0, 1.1, is_split=False)


def brusselator_1d(n=500, is_split=False):
    diffusion, inflow = (n + 1) ** 2 / 50, np.zeros((n, 2))
    inflow[[0, -1]] = diffusion, 3 * diffusion

    def N(t, y):
        u, v = y.reshape(n, 2).T
        return (inflow + np.transpose([1 - 4 * u + u * u * v, 3 * u - u * u * v])).ravel()

    def dN(t, y):
        u, v = y.reshape(n, 2).T
        return _at_each_point([[2 * u * v - 4, u * u], [3 - 2 * u * v, -u * u]])

    L = sparse.csr_array(sparse.kron(diffusion * stencil(n), np.eye(2)))
    x = np.arange(1, n + 1) / (n + 1)
    y0 = np.transpose([1 + np.sin(2 * np.pi * x), np.full(n, 3.0)]).ravel()
    return semilinear(L, N, dN, y0, 10.0, is_split, bandwidth=2)


def brusselator_2d(n=32, is_split=True):
    x, y = np.reshape(np.mgrid[0 : 1 : n * 1j, 0 : 1 : n * 1j], (2, -1))
    source = 5.0 * ((x - 0.3) ** 2 + (y - 0.6) ** 2 <= 0.01)

    def N(t, state):
        u, v = state.reshape(2, -1)
        return np.append(1 - 4.4 * u + u * u * v + (t >= 1.1) * source, 3.4 * u - u * u * v)

    def dN(t, state):
        u, v = state.reshape(2, -1)
        main = np.append(2 * u * v - 4.4, -u * u)
        return sparse.diags([3.4 - 2 * u * v, main, u * u], [-n * n, 0, n * n], format="csr")

    line = 10 * (n - 1) ** 2 * stencil(n, "periodic")
    L = sparse.csr_array(sparse.kron(np.eye(2), sparse.kronsum(line, line)))
    y0 = np.append(22 * (y - y * y) ** 1.5, 27 * (x - x * x) ** 1.5)
    return semilinear(L, N, dN, y0, 11.5, is_split, stops=(1.1,))


def allen_cahn(n=20):
    """On a Chebyshev grid, for ``u - x``, which vanishes at both ends."""
    x = np.cos(np.linspace(0, np.pi, n + 1))
    weights = (-1.0) ** np.arange(n + 1) * np.where(np.abs(x) == 1, 0.5, 1.0)
    derivative = weights / weights[:, None] / (x[:, None] - x + np.eye(n + 1)) - np.eye(n + 1)
    derivative -= np.diag(derivative.sum(axis=1))
    L, x = 0.01 * (derivative @ derivative)[1:-1, 1:-1], x[1:-1]
    y0 = 0.47 * (np.sin(-1.5 * np.pi * x) - x)
    return semilinear(
        L, lambda t, w: w + x - (w + x) ** 3, lambda t, w: np.diag(1 - 3 * (w + x) ** 2), y0, 70.0
    )


def advection_reaction(n=100):
    """Upwind advection, weak diffusion and a bistable reaction on the unit square."""
    upwind = sparse.diags([np.append(-np.ones(n - 1), 0), np.ones(n - 1)], [0, 1])
    line = 0.01 * n * n * stencil(n, "neumann") + 10 * n * upwind
    x = (np.arange(n) + 0.5) / n
    return semilinear(
        sparse.csr_array(sparse.kronsum(line, line)),
        lambda t, u: 100 * u * (u - 0.5) * (1 - u),
        lambda t, u: sparse.diags(300 * u * (1 - u) - 50),
        0.3 + 256 * np.outer(x - x * x, x - x * x).ravel() ** 2,
        0.1,
        reference_method="RK45",  # Between its steps, DOP853 is off by 1e-7 here.
    )


def l_shape(n=116):
    """Fisher-KPP on three quarters of a square, with zeros on the boundary."""
    y, x = np.reshape(np.mgrid[1:n, 1:n] * 2 / n - 1, (2, -1))
    inside = np.flatnonzero((x < -1e-9) | (y > 1e-9))
    line = 0.1 * (n / 2) ** 2 * stencil(n - 1)
    return semilinear(
        sparse.csr_array(sparse.kronsum(line, line))[inside][:, inside],
        lambda t, u: 5 * u * (1 - u),
        lambda t, u: sparse.diags(5 - 10 * u),
        np.exp(-40 * ((x + 0.5) ** 2 + (y - 0.5) ** 2))[inside],
        2.0,
    )


def variable_diffusion(n=200, dimensions=2, tmax=1.0):
    """Fisher-KPP in the unit cube with no flux, and a diffusivity that varies tenfold."""
    centres, L = (np.arange(n) + 0.5) / n, 0
    difference = sparse.diags([-1.0, 1.0], [0, 1], shape=(n - 1, n)) * n
    for axis in range(dimensions):
        factors = [difference if a == axis else sparse.identity(n) for a in range(dimensions)]
        faces = [np.arange(1, n) / n if a == axis else centres for a in range(dimensions)]
        waves = math.prod(np.sin(2 * np.pi * x + a) for a, x in enumerate(np.ix_(*faces)))
        gradient = reduce(sparse.kron, factors)
        L = L - gradient.T @ sparse.diags(0.011 + 0.009 * waves.ravel()) @ gradient
    return semilinear(
        sparse.csr_array(L),
        lambda t, u: 5 * u * (1 - u),
        lambda t, u: sparse.diags(5 - 10 * u),
        np.exp(-40 * sum((x - 0.4) ** 2 for x in np.ix_(*[centres] * dimensions))).ravel(),
        tmax,
        reference_method="DOP853",
    )


def gray_scott(n=96, tmax=3000.0):
    feed, kill = 0.04, 0.06
    D = operators.laplacian((n, n), spacing=1.5 / n, boundary="periodic")
    L = operators.coupled([[2e-5 * D - feed, 0], [0, 1e-5 * D - (feed + kill)]])

    def N(t, y):
        u, v = y.reshape(2, -1)
        return np.append(feed - u * v**2, u * v**2)

    x = np.linspace(-0.75, 0.75, n, endpoint=False)
    centres = [(0.1, 0.12), (-0.15, -0.05)]
    seeds = sum(np.exp(-200 * ((x[:, None] - a) ** 2 + (x - b) ** 2)) for a, b in centres).ravel()
    y0 = np.append(1 - 0.6 * seeds, 0.4 * seeds)
    return Case(
        InitialValueProblem(SemilinearField(L, N), 0.0, tmax, y0), reference_method="DOP853"
    )


def from_paper(ivp):
    return Case(ivp, bandwidth=1, jacobian=lambda t, y: sparse.csc_array(ivp.f.L + ivp.f.dN(t, y)))


def from_spectral(pde):
    return Case(pde.ivp(), pde=pde)


def _plain(build):
    return Case(build())


_ZOO = ["logistic", "lotkavolterra", "fitzhughnagumo", "seir", "threebody", "vanderpol"]
_ZOO += ["lorenz63", "rigidbody"]

CASES = {
    "logistic": partial(_plain, problems.logistic),
    "Burgers": lambda: from_paper(problems.burgers()),
    "reaction-diffusion": lambda: from_paper(problems.reaction_diffusion()),
    "Robertson": partial(_plain, STIFF_PROBLEMS["robertson"]),
    "Van der Pol": partial(_plain, STIFF_PROBLEMS["van_der_pol"]),
    "HIRES": partial(_plain, STIFF_PROBLEMS["hires"]),
    "Prothero-Robinson": partial(_plain, STIFF_PROBLEMS["prothero_robinson"]),
    **{f"zoo {name}": partial(_plain, getattr(zoo, name)) for name in _ZOO},
    "POLLU": pollu,
    "E5": e5,
    "Hodgkin-Huxley": hodgkin_huxley,
    "CUSP": cusp,
    "Kuramoto-Sivashinsky": lambda: from_spectral(spectral.kuramoto_sivashinsky()),
    "Kuramoto-Sivashinsky, long": lambda: from_spectral(spectral.kuramoto_sivashinsky(100.0, 256)),
    "KdV": lambda: from_spectral(spectral.kdv()),
    "Cahn-Hilliard": lambda: from_spectral(spectral.cahn_hilliard()),
    "Schroedinger breather": lambda: from_spectral(spectral.breather()),
    "Schroedinger soliton": lambda: from_spectral(spectral.soliton()),
    "Allen-Cahn": allen_cahn,
    "Gray-Scott": gray_scott,
    "Brusselator 1-D": brusselator_1d,
    "Brusselator 2-D": brusselator_2d,
    "L-shape": l_shape,
    "advection-reaction": advection_reaction,
}
