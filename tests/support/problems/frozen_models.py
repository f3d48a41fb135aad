"""Seeded random models that serve as regressions, and a judge of their solves.

A seed here stands for one fault that was mended, so nothing in this file may change what a seed
gives. ``test_frozen_models.py`` checks that. New families go into ``random_models.py``.
"""

import contextlib
import itertools
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import splu

from probnum_expint import SolverError, probsolve_ivp

SHARES = np.array([0.003, 0.03, 0.11, 0.37, 0.62, 0.83, 1.0])  # of the span, that are judged


class Verdict(NamedTuple):
    kind: str  # "right", "told" or "silent"
    error: float  # the worst, in deviations or in tolerances, whichever are wider
    seconds: float
    note: str


@dataclass
class Model:
    name: str
    f: Callable
    df: Callable
    y0: np.ndarray
    tmax: float
    linear_part: object
    mass: object = None
    units: object = 1.0  # of atol
    max_step: float = np.inf  # that lets the reference see every feature
    given: tuple = ()  # what the solver is told, of df and linear_part

    @property
    def label(self):
        extras = [*self.given, *["mass_matrix"] * (self.mass is not None)]
        return ", ".join([self.name, f"d = {len(self.y0)}", *extras])

    def solve(self, tolerance, **options):
        options |= {name: getattr(self, name) for name in self.given}
        options |= dict(atol=tolerance * self.units, rtol=tolerance, mass_matrix=self.mass)
        return probsolve_ivp(self.f, 0, self.tmax, self.y0, method="expint", **options)

    def solve_classically(self, method, rtol, atol, has_jacobian, **options):
        """Raises ``TimeoutError`` if it crawls."""
        calls, df = itertools.count(), self.df
        solve = np.asarray if self.mass is None else splu(sparse.csc_matrix(self.mass)).solve

        def f(t, y):
            if next(calls) > 100_000:
                raise TimeoutError
            return solve(self.f(t, y))

        if self.mass is not None:
            df = lambda t, y: solve(sparse.csr_array(self.df(t, y)).toarray())  # noqa: E731
        options |= dict(rtol=rtol, atol=atol * self.units, jac=df if has_jacobian else None)
        with np.errstate(all="ignore"):
            return solve_ivp(f, (0, self.tmax), self.y0, method, self.tmax * SHARES, **options)

    @cached_property
    def truth(self):
        """Where the rounding of f makes Radau crawl, it gets tenfold tolerances."""
        for rtol in (1e-9, 1e-8, 1e-7):
            with contextlib.suppress(TimeoutError):
                run = self.solve_classically(
                    "Radau", rtol, rtol / 100, True, max_step=self.max_step
                )
                if run.success:
                    return run.y.T
        raise TimeoutError(f"Radau cannot solve {self.label}")

    def judge(self, tolerance, **options):
        begin = time.perf_counter()
        with warnings.catch_warnings(record=True) as caught, np.errstate(all="ignore"):
            warnings.simplefilter("always")
            try:
                states = self.solve(tolerance, **options)(self.tmax * SHARES)
            except SolverError as error:
                return Verdict("told", np.nan, time.perf_counter() - begin, str(error))
            mean, std, seconds = states.mean, states.std, time.perf_counter() - begin
        allowed = np.maximum(std, tolerance * (self.units + np.abs(self.truth)))
        error = float((np.abs(mean - self.truth) / allowed).max())
        notes = " ".join(str(each.message) for each in caught)
        return Verdict(
            "right" if error <= 10 else "told" if notes else "silent", error, seconds, notes
        )


def decades(rng, low, high, size=None):
    return 10 ** rng.uniform(low, high, size)


def conduction(conductances, first, second, size):
    """The matrix of a graph, and its product by fluxes."""
    edges = np.arange(len(first))
    ones = np.ones(len(edges))
    places = np.tile(edges, 2), np.append(first, second)
    gradient = sparse.csr_array((np.append(ones, -ones), places), (len(edges), size))
    divergence = sparse.csr_array(-gradient.T @ sparse.diags(conductances))
    return sparse.csr_array(divergence @ gradient), lambda y: divergence @ (gradient @ y)


def chain(conductances):
    nodes = np.arange(len(conductances))
    return conduction(conductances, nodes, nodes + 1, len(nodes) + 1)


def network(rng, size):
    """Reversible mass action that conserves mass, with rates over up to ten decades."""
    weights, reactions = np.arange(size) % 2 + 1, []
    for species in np.repeat(np.arange(size), 1 + (size < 30)):
        light, alike = np.flatnonzero(weights == 1), np.flatnonzero(weights == weights[species])
        if weights[species] == 2 and rng.uniform() < 0.7:
            pair = list(rng.choice(light, 2))
            reactions += [(pair, [species]), ([species], pair)]
        elif (other := rng.choice(alike)) != species:
            reactions += [([species], [other]), ([other], [species])][: rng.integers(1, 3)]
    reactions = reactions or [([0, 0], [1]), ([1], [0, 0])]
    rates, count = decades(rng, -2, rng.uniform(2, 8), len(reactions)), len(reactions)
    first, second = np.array([[*used, size][:2] for used, _ in reactions]).T
    changes = [
        np.bincount(b, minlength=size) - np.bincount(a, minlength=size) for a, b in reactions
    ]
    changes = sparse.csr_array(np.transpose(changes) * 1.0)
    places = np.tile(np.arange(count), 2), np.append(first, second)

    def f(t, y):
        padded = np.append(y, 1)
        return changes @ (rates * padded[first] * padded[second])

    def df(t, y):
        padded = np.append(y, 1)
        slopes = np.tile(rates, 2) * np.append(padded[second], padded[first])
        matrix = changes @ sparse.csr_array((slopes, places), (count, size + 1))[:, :size]
        return matrix.toarray() if size < 60 else matrix

    y0 = rng.uniform(0, 1, size) * (rng.uniform(size=size) < 0.6)
    y0[0] = 1
    return Model("network", f, df, y0, decades(rng, 1, 4), df(0, 0 * y0))


def diffusion(rng, size):
    """Layers whose conductivities and capacities differ by decades, on a line or a square."""
    width = int(np.sqrt(size)) if size > 30 and rng.uniform() < 0.4 else 1
    nodes = np.arange(size // width * width).reshape(-1, width)
    first = np.append(nodes[:-1], nodes[:, :-1]).astype(int)
    second = np.append(nodes[1:], nodes[:, 1:]).astype(int)
    size, layers = nodes.size, rng.integers(2, 6)
    layer = np.arange(size) * layers // size
    conductivity = decades(rng, -2, rng.uniform(-1, 7), layers)
    L, product = conduction(len(nodes) ** 2 * conductivity[layer[first]], first, second, size)
    if rng.uniform() < 0.5:
        product = L.dot
    rate, offset, mass = rng.choice([0, 1, 20]), rng.choice([0, 0, 300]), None
    if rng.uniform() < 0.5:
        capacity = decades(rng, -rng.uniform(0, 5), 0, layers)[layer]
        mass = sparse.csr_array(sparse.diags(capacity))
        if rng.uniform() < 0.5:
            shared = np.minimum(capacity[first], capacity[second]) / 12
            mass = mass + conduction(shared, first, second, size)[0]

    def f(t, y):
        return product(y) + rate * (y - offset) * (1 - (y - offset) ** 2)

    def df(t, y):
        return L + sparse.diags(rate * (1 - 3 * (y - offset) ** 2))

    y0 = offset + 0.1 + np.exp(-20 * (np.linspace(0, 1, size) - rng.uniform()) ** 2)
    return Model("diffusion", f, df, y0, decades(rng, 0, 2), L, mass)


def melting(rng, size):
    """Bodies that warm through a peak of heat capacity; only some have one."""
    rates, ambient = decades(rng, -0.3, 0.3, size), rng.uniform(50, 80)
    peaks = rng.uniform(5, 50) * (rng.uniform(size=size) < rng.choice([0.05, 1]))
    peaks[rng.integers(size)], point, width = 20, rng.uniform(20, 40), rng.uniform(0.5, 2)

    def f(t, y):
        return rates * (ambient - y) / (1 + peaks * np.exp(-(((y - point) / width) ** 2)))

    def df(t, y):
        bump = peaks * np.exp(-(((y - point) / width) ** 2))
        slope = 2 * bump * (y - point) / width**2
        return sparse.diags((f(t, y) * slope - rates) / (1 + bump), format="csr")

    y0 = np.full(size, rng.choice([0.0, 10.0]))
    return Model("melting", f, df, y0, rng.uniform(2, 10), sparse.diags(-rates), max_step=0.02)


def contacts(rng, size):
    """A damped chain of masses whose first one falls on a stiff floor."""
    count = max(size // 2, 1)
    stiffness, floor = decades(rng, 2, 4), decades(rng, 4, 7)
    springs = chain(np.full(count - 1, stiffness * count**2))[0]
    damping, identity = rng.uniform(0.1, 0.5) * np.sqrt(floor), sparse.identity(count)
    L = sparse.csr_array(sparse.bmat([[None, identity], [springs, 0.01 * springs]]))
    L = sparse.csr_array(L + sparse.diags(np.zeros(2 * count)))

    def f(t, y):
        slope = L @ y
        slope[count:] -= 9.81
        slope[count] -= count * min(y[0], 0) * (floor - damping * 1e3 * y[count])
        return slope

    def df(t, y):
        entries = [floor - damping * 1e3 * y[count], -damping * 1e3 * y[0]]
        entries = -count * (y[0] < 0) * np.array(entries)
        return L + sparse.csr_array((entries, ([count] * 2, [0, count])), L.shape)

    y0 = np.repeat([rng.uniform(0.2, 1), 0.0], count)
    return Model("contacts", f, df, y0, rng.uniform(0.6, 1.2), L, max_step=2e-3)


def saturations(rng, size):
    """A pathway of saturating enzymes, fed by a clipped controller of its product."""
    limits, halves = decades(rng, 0, 1, size) * size**0.5, decades(rng, -4, 0, size)
    losses, gain, target = decades(rng, -2, 0, size) / size, decades(rng, 0, 2), rng.uniform(0.1, 1)
    supply = rng.uniform(0.5, 3) * size**0.5

    def f(t, y):
        fluxes = limits * y / (halves + np.abs(y))
        feed = supply * min(max(gain * (target - y[-1] - y[0]), 0), 1)
        return np.append(feed, fluxes[:-1]) - fluxes - losses * y

    def df(t, y):
        slopes = limits * halves / (halves + np.abs(y)) ** 2
        feedback = -supply * gain * (0 < gain * (target - y[-1] - y[0]) < 1)
        corner = sparse.csr_array(([feedback] * 2, ([0, 0], [0, size - 1])), (size, size))
        return sparse.diags([slopes[:-1], -slopes - losses], [-1, 0]) + corner

    y0 = rng.uniform(0, 1, size) * (rng.uniform(size=size) < 3 / size)
    return Model("saturations", f, df, y0, decades(rng, 0.5, 1.3), sparse.diags(-losses))


def invasion(rng, size):
    """An epidemic in a row of towns, from a seed far below any tolerance."""
    count, contact, recovery = max(size // 2, 1), rng.uniform(0.3, 1), rng.uniform(0.05, 0.2)
    travel = chain(np.full(count - 1, decades(rng, -3, -1) * count**2))[0]
    L = sparse.csr_array(sparse.block_diag([travel, travel - recovery * sparse.identity(count)]))

    def f(t, y):
        cases = contact * y[:count] * y[count:]
        return L @ y + np.append(-cases, cases)

    def df(t, y):
        s, i = contact * y.reshape(2, count)
        return L + sparse.diags([i, np.append(-i, s), -s], [-count, 0, count])

    y0 = np.append(np.ones(count), decades(rng, -8, -6) * count * np.eye(count)[0])
    return Model("invasion", f, df, y0, rng.uniform(25, 60) / (contact - recovery), L, max_step=1)


def in_other_units(model, rng):
    """Each component, and time, in a unit of its own. The tolerances follow."""
    units, clock = decades(rng, -6, 6, len(model.y0)), decades(rng, -6, 6)

    def scaled(matrix, factor):
        matrix = sparse.diags(factor * units) @ matrix @ sparse.diags(1 / units)
        return sparse.csr_array(matrix) if sparse.issparse(matrix) else matrix

    return replace(
        model,
        name=f"{model.name} in other units",
        f=lambda t, y: units / clock * model.f(t / clock, y / units),
        df=lambda t, y: scaled(model.df(t / clock, y / units), 1 / clock),
        y0=units * model.y0,
        tmax=clock * model.tmax,
        linear_part=scaled(model.linear_part, 1 / clock),
        mass=None if model.mass is None else scaled(model.mass, 1),
        units=units,
        max_step=clock * model.max_step,
    )


FAMILIES = [network, diffusion, melting, contacts, network, saturations, diffusion, invasion]


def frozen_model(seed, largest=300, families=FAMILIES):
    rng = np.random.default_rng(seed)
    size = round(2 * (largest / 2) ** rng.uniform() ** 0.8)
    model = families[seed % len(families)](rng, size)
    if model.mass is None and rng.uniform() < 0.15:
        model = with_mass(model, rng)
    if rng.uniform() < 0.25:
        model = in_other_units(model, rng)
    model.given = tuple(name for name in ("df", "linear_part") if rng.uniform() < 0.45)
    return model


def with_mass(model, rng):
    """The same solution, with all equations mixed by a tridiagonal matrix."""
    size = len(model.y0)
    mass = sparse.csr_array(sparse.identity(size) - chain(rng.uniform(0, 0.2, size - 1))[0])
    return replace(
        model,
        f=lambda t, y: mass @ model.f(t, y),
        df=lambda t, y: mass @ model.df(t, y),
        linear_part=mass @ model.linear_part,
        mass=mass,
    )
