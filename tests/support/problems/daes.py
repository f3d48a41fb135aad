"""DAEs of index 1, each with a reference that SciPy computes from an ODE without constraints.

Robertson's reaction, the amplifier and the Akzo Nobel problem follow the Test Set for IVP Solvers
(Mazzia and Magherini), and the pendulum Hairer and Wanner, Solving ODEs II, VII.1.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import ellipk, wrightomega

from probnum_expint import SemilinearField, probsolve_ivp


@dataclass
class Dae:
    f: Callable
    mass: object
    y0: np.ndarray
    tmax: float
    reference: Callable  # from ascending times to states
    df: Callable | None = None
    scale: float = 1.0  # atol over rtol
    stops: tuple = ()
    semilinear: SemilinearField | None = None

    @property
    def times(self):
        return self.tmax * np.arange(1, 21) / 20

    def solve(self, tolerance=1e-6, **options):
        usual = dict(f=self.f, t0=0, tmax=self.tmax, y0=self.y0, df=self.df, method="expint")
        usual |= dict(algo_order="auto", rtol=tolerance, atol=self.scale * tolerance)
        return probsolve_ivp(**usual | dict(mass_matrix=self.mass, time_stops=self.stops) | options)

    def error(self, values, truth):
        """The largest, relative to the solution or to ``scale``."""
        return float(np.max(np.abs(values - truth) / (self.scale + np.abs(truth))))


def integrated(rate, x0, times, method="DOP853", t0=0.0, atol=1e-13, **options):
    run = solve_ivp(rate, (t0, times[-1]), x0, method, times, rtol=1e-12, atol=atol, **options)
    assert run.success
    return run.y.T


def error_over_deviation(states, truth):
    """At each time, of the norms."""
    return np.linalg.norm(states.mean - truth, axis=1) / np.linalg.norm(states.std, axis=1)


def robertson(tmax=40.0, scale=1e-4):
    def rates(t, y):
        a, b, c = y
        return np.array([1e4 * b * c - 0.04 * a, 0.04 * a - 1e4 * b * c - 3e7 * b * b, 3e7 * b * b])

    def f(t, y):
        a, b, c = y
        return np.array(
            [1e4 * b * c - 0.04 * a, 0.04 * a - 1e4 * b * c - 3e7 * b * b, a + b + c - 1]
        )

    def df(t, y):
        _, b, c = y
        return np.array(
            [[-0.04, 1e4 * c, 1e4 * b], [0.04, -1e4 * c - 6e7 * b, -1e4 * b], [1, 1, 1]]
        )

    y0 = np.array([1.0, 0, 0])

    def reference(times):
        a, b, _ = integrated(rates, y0, times, "LSODA", atol=1e-22).T
        return np.column_stack([a, b, 1 - a - b])

    return Dae(f, np.diag([1.0, 1, 0]), y0, tmax, reference, df, scale)


def amplifier(tmax=0.2):
    """Two transistors. Three of the five capacitors join two nodes, so M is not diagonal."""
    mass = np.diag([0, 0, -2e-6, 0, 0, -4e-6, 0, 0])
    pairs = np.zeros((8, 3))
    for k, (node, capacity) in enumerate([(0, 1e-6), (3, 3e-6), (6, 5e-6)]):
        mass[node : node + 2, node : node + 2] = capacity * np.array([[-1, 1], [1, -1]])
        pairs[node : node + 2, k] = 1
    conductances = 1 / np.array([1000, 4500, 9000, 9000, 4500, 9000, 9000, 9000])
    supplied = np.array([0, 1, 0, 1, 1, 0, 1, 0]) / 1500
    split = np.array([0.01, -1, 0.99])  # of a transistor's current: base, emitter, collector

    def f(t, y):
        currents = conductances * y - supplied
        currents[0] -= 1e-4 * np.sin(200 * np.pi * t)
        for base in (1, 4):
            currents[base : base + 3] += split * 1e-6 * np.expm1((y[base] - y[base + 1]) / 0.026)
        return currents

    def df(t, y):
        matrix = np.diag(conductances)
        for base in (1, 4):
            column = split * 1e-6 / 0.026 * np.exp((y[base] - y[base + 1]) / 0.026)
            matrix[base : base + 3, base] += column
            matrix[base : base + 3, base + 1] -= column
        return matrix

    def rate(t, y):
        """The sum over each pair of nodes is differentiated, and kept from drifting."""
        value, total = f(t, y), pairs @ pairs.T / 2
        drift = 1e3 * value
        drift[0] -= 0.02 * np.pi * np.cos(200 * np.pi * t)
        return np.linalg.solve(mass + total @ df(t, y), value - total @ (value + drift))

    y0 = np.array([0.0, 3, 3, 6, 3, 3, 6, 0])
    return Dae(f, mass, y0, tmax, partial(integrated, rate, y0, max_step=1e-5), df)


def pendulum(index=1):
    """Place, velocity and tension; the period is 2."""
    gravity = 4 * ellipk(0.5) ** 2

    def f(t, y):
        x, z, u, w, pull = y
        if index == 1:
            constraint = u**2 + w**2 - gravity * z - pull * (x**2 + z**2)
        else:
            constraint = x * u + z * w if index == 2 else x**2 + z**2 - 1
        return np.array([u, w, -pull * x, -pull * z - gravity, constraint])

    def df(t, y):
        x, z, u, w, pull = y
        matrix = np.eye(5, k=2)
        matrix[2:4, 4], matrix[2, 0], matrix[3, 1] = (-x, -z), -pull, -pull
        if index == 1:
            matrix[4] = -2 * pull * x, -gravity - 2 * pull * z, 2 * u, 2 * w, -(x**2) - z**2
        else:
            matrix[4, :4] = (u, w, x, z) if index == 2 else (2 * x, 2 * z, 0, 0)
        return matrix

    def reference(times):
        angle, speed = integrated(lambda t, a: [a[1], -gravity * np.cos(a[0])], [0, 0], times).T
        x, z = np.cos(angle), np.sin(angle)
        return np.column_stack([x, z, -speed * z, speed * x, speed**2 - gravity * z])

    return Dae(f, np.diag([1.0, 1, 1, 1, 0]), np.eye(5)[0], 6.0, reference, df)


def differences(n):
    return sparse.csr_array(sparse.diags([-1.0, 1.0], [0, 1], (n - 1, n)))


def fisher(n=49):
    """Fisher's equation on a square, whose boundary rows hold an oblique travelling wave."""
    i, j = np.divmod(np.arange(n * n), n)
    place = (16 * i + 12 * j) / (n - 1) - 4
    is_inner = (np.minimum(i, j) > 0) & (np.maximum(i, j) < n - 1)
    line = -((n - 1) ** 2) / 400 * differences(n).T @ differences(n)
    mass = sparse.csr_array(sparse.diags(1.0 * is_inner))
    L = sparse.csr_array(mass @ sparse.kronsum(line, line) + mass - sparse.identity(n * n))
    rim = place[~is_inner]

    def wave(t, x):
        return 1 / (1 + np.exp(x / 6**0.5 - t / 1.2)) ** 2

    def N(t, u):
        values = u - u * u
        values[~is_inner] = wave(t, rim)
        return values

    def dN(t, u):
        return sparse.diags(is_inner * (1 - 2 * u))

    def rate(t, u):
        values, edge = L @ u + N(t, u), u[~is_inner]
        values[~is_inner] = edge * (1 - np.sqrt(edge)) / 0.6
        return values

    field, y0 = SemilinearField(L, N, dN), wave(0, place)
    reference = partial(integrated, rate, y0, max_step=10 / n**2)
    f, df = lambda t, u: L @ u + N(t, u), lambda t, u: L + dN(t, u)
    return Dae(f, mass, y0, 8.0, reference, df, semilinear=field)


def electrolyte(off_at=None, n=100):
    """Nernst-Planck for two ions and Poisson for the potential, which jumps at ``off_at``."""
    debye, gradient = 0.05, n / 2 * differences(n)
    average, divergence = abs(differences(n)) / 2, sparse.csr_array(-debye * gradient.T)
    walls = np.zeros(n)
    walls[[0, -1]] = n**2 / 2
    poisson = sparse.csr_array(-(debye**2) * (gradient.T @ gradient + sparse.diags(walls)))
    applied = 4 * debye**2 * walls * np.sign(np.arange(n) - 1)

    def transport(plus, minus, potential):
        field = gradient @ potential
        fluxes = (
            gradient @ plus + field * (average @ plus),
            gradient @ minus - field * (average @ minus),
        )
        return [divergence @ flux for flux in fluxes]

    def is_on(t):
        return off_at is None or t < off_at

    def f(t, y):
        plus, minus, potential = y.reshape(3, n)
        charge = poisson @ potential + (plus - minus) / 2 + is_on(t) * applied
        return np.concatenate([*transport(plus, minus, potential), charge])

    def df(t, y):
        plus, minus, potential = y.reshape(3, n)
        carried, half = sparse.diags(gradient @ potential) @ average, sparse.identity(n) / 2
        pulls = [divergence @ sparse.diags(average @ ion) @ gradient for ion in (plus, -minus)]
        blocks = [
            [divergence @ (gradient + carried), None, pulls[0]],
            [None, divergence @ (gradient - carried), pulls[1]],
            [half, -half, poisson],
        ]
        return sparse.csr_array(sparse.bmat(blocks))

    def reference(times):
        inverse = np.linalg.inv(poisson.toarray())

        def whole(ions, on):
            return np.append(ions, inverse @ ((ions[n:] - ions[:n]) / 2 - on * applied))

        def run(ions, on, t0, times):
            def rate(t, ions):
                return np.concatenate(transport(*whole(ions, on).reshape(3, n)))

            return integrated(rate, ions, times, t0=t0, max_step=100 / n**2)

        early = np.array([is_on(t) for t in times])
        if early.all():
            return np.array([whole(ions, 1) for ions in run(np.ones(2 * n), 1, 0, times)])
        *before, last = run(np.ones(2 * n), 1, 0, np.append(times[early], off_at))
        after = run(last, 0, off_at, times[~early])
        return np.array([whole(ions, on) for ions, on in zip([*before, *after], early)])

    mass = sparse.csr_array(sparse.diags(1.0 * (np.arange(3 * n) < 2 * n)))
    y0 = np.append(np.ones(2 * n), 4 * np.linspace(1 / n - 1, 1 - 1 / n, n))
    return Dae(f, mass, y0, 4.0, reference, df, stops=() if off_at is None else (off_at,))


def akzo_nobel():
    """Five reactions fed with carbon dioxide, and one equilibrium."""
    changes = np.array([[-2, 1, -1, -1, 0], [-0.5, 0, 0, -1, -0.5], [1, -1, 1, 0, 0],
                        [0, -1, 1, -2, 0], [0, 1, -1, 0, 1]])  # fmt: skip

    def f(t, y):
        a, gas, b, c, d, e = y
        root = np.sqrt(gas) if gas >= 0 else np.nan
        rates = (
            18.7 * a**4 * root,
            0.58 * b * c,
            0.58 / 34.4 * a * d,
            0.09 * a * c**2,
            0.42 * e**2 * root,
        )
        values = np.append(changes @ rates, 115.83 * a * c - e)
        values[1] += 3.3 * (0.9 / 737 - gas)
        return values

    def whole(x):
        return np.append(x, 115.83 * x[0] * x[3])

    def reference(times):
        rows = integrated(lambda t, x: f(t, whole(x))[:5], x0, times, "LSODA", atol=1e-16)
        return np.array([whole(x) for x in rows])

    x0 = np.array([0.444, 0.00123, 0, 0.007, 0])
    return Dae(f, np.diag([1.0] * 5 + [0]), whole(x0), 180.0, reference, scale=1e-2)


def rectifier(resistance=10.0, capacity=1e-4, load=1e3, tmax=0.06):
    """A source of 50 Hz charges a capacitor through a resistor and a diode."""
    leak, thermal = 1e-12, 0.026

    def source(t):
        return 10 * np.sin(100 * np.pi * t)

    def f(t, y):
        with np.errstate(over="ignore"):
            diode = leak * np.expm1((y[0] - y[1]) / thermal)
        return np.array([(source(t) - y[0]) / resistance - diode, diode - y[1] / load])

    def current(t, output):
        drop = leak * resistance / thermal
        exponent = np.log(drop) + drop + (source(t) - output) / thermal
        return thermal / resistance * wrightomega(exponent).real - leak

    def reference(times):
        def rate(t, x):
            return (current(t, x) - x / load) / capacity

        output = integrated(rate, [0.0], times, "LSODA", max_step=1e-4)[:, 0]
        return np.column_stack([source(times) - resistance * current(times, output), output])

    return Dae(f, np.diag([0, capacity]), np.zeros(2), tmax, reference)


def titration():
    """A base flows into acetic acid. The balance of charge gives the protons."""

    def charge(protons, sodium):
        return sodium + protons - 1e-14 / protons - 0.1 * 1.8e-5 / (1.8e-5 + protons)

    def f(t, y):
        return np.array([0.2 - y[0], charge(y[1], y[0])])

    def reference(times):
        sodium = 0.2 * -np.expm1(-times)
        protons = [brentq(charge, 1e-15, 1, (s,), xtol=1e-40, maxiter=500) for s in sodium]
        return np.column_stack([sodium, protons])

    return Dae(f, np.diag([1.0, 0]), reference(np.zeros(1))[0], 2.0, reference, scale=1e-13)


def electrode():
    """A particle discharges to rest, where the terms of the Butler-Volmer law cancel."""

    def f(t, y):
        return np.array([-y[1], np.exp(y[1]) - np.exp(-y[1]) - y[0]])

    def reference(times):
        charge = integrated(lambda t, x: -np.arcsinh(x / 2), [5.0], times, atol=1e-60)
        return np.column_stack([charge, np.arcsinh(charge / 2)])

    return Dae(f, np.diag([1.0, 0]), np.array([5, np.arcsinh(2.5)]), 100.0, reference)


def adsorption(n=60):
    """Diffusion in pores: the total amount is differential, and an isotherm gives the free one."""
    laplacian = sparse.csr_array(-(n**2) * differences(n).T @ differences(n))

    def f(t, y):
        total, free = y.reshape(2, n)
        return np.append(laplacian @ free, free + 20 * free / (1 + 10 * free) - total)

    def whole(total):
        half = (21 - 10 * total) / 20
        return np.append(total, np.sqrt(half**2 + total / 10) - half)

    def reference(times):
        rows = integrated(
            lambda t, x: laplacian @ whole(x)[n:], x0, times, "LSODA", lband=1, uband=1
        )
        return np.array([whole(x) for x in rows])

    x0 = 3 * np.exp(-30 * np.linspace(0, 1, n) ** 2)
    mass = sparse.csr_array(sparse.diags(1.0 * (np.arange(2 * n) < n)))
    return Dae(f, mass, whole(x0), 1.0, reference)


STANDARD = {
    "Robertson": robertson,
    "Robertson to 1e11": partial(robertson, 1e11, 1e-6),
    "amplifier": amplifier,
    "pendulum": pendulum,
    "Fisher, 2-D": fisher,
    "electrolyte": electrolyte,
    "switched electrolyte": partial(electrolyte, 2.1),
}
OTHERS = {
    "Akzo Nobel": akzo_nobel,
    "rectifier": rectifier,
    "titration": titration,
    "electrode": electrode,
    "adsorption": adsorption,
}
