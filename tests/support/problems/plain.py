"""Problems as a newcomer states them: f and y0, with no Jacobian and no linear part."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sparse
from scipy.integrate import solve_ivp

from probnum_expint import probsolve_ivp
from tests.support.problems.standard import CASES, brusselator_1d, stencil


@dataclass
class Plain:
    f: Callable
    y0: np.ndarray
    tmax: float
    bandwidth: int | None = None
    max_step: float = np.inf  # for the reference

    def solve(self, tolerance, **options):
        options = dict(algo_order="auto", atol=tolerance, rtol=tolerance) | options
        return probsolve_ivp(self.f, 0, self.tmax, self.y0, method="expint", **options)

    def solve_classically(self, method, tolerance, times=None, **options):
        """With the pattern, if that is banded."""
        options = dict(atol=tolerance, rtol=tolerance) | options
        if (width := self.bandwidth) and method == "LSODA":
            options |= dict(lband=width, uband=width)
        elif width:
            ones, shape = [1] * (2 * width + 1), self.y0.shape * 2
            options |= dict(
                jac_sparsity=sparse.diags(ones, range(-width, width + 1), shape, dtype=float)
            )
        return solve_ivp(self.f, (0, self.tmax), self.y0, method, times, **options)

    def reference(self, times):
        options = dict(atol=1e-13, max_step=self.max_step)
        return self.solve_classically("Radau", 1e-11, times, **options).y.T


def stripped(case, **more):
    f = case.ivp.f
    return Plain(lambda t, y: f(t, y), np.asarray(case.ivp.y0, float), case.ivp.tmax, **more)


def oregonator():
    """The relaxation oscillator of Field and Noyes, as in the Bari test set."""

    def f(t, y):
        a, b, c = y
        first = 77.27 * (b + a * (1 - 8.375e-6 * a - b))
        return np.array([first, (c - (1 + a) * b) / 77.27, 0.161 * (a - c)])

    return Plain(f, np.array([1.0, 2.0, 3.0]), 360.0)


def shaken_building(storeys=40):
    """Linear, with damping in proportion to the stiffness."""
    stiffness = 4e3 * stencil(storeys).toarray()
    stiffness[-1, -1] /= 2
    matrix = np.block([[0 * stiffness, np.eye(storeys)], [stiffness, 0.02 * stiffness]])
    load = np.repeat([0.0, 1.0], storeys)
    return Plain(lambda t, y: matrix @ y + load * np.sin(3 * t), 0 * load, 10.0)


def kinase_cascade(levels=8):
    """Each level binds the kinase above it and a phosphatase; the last inhibits the first."""

    def f(t, y):
        idle, bound, active, held = y.reshape(4, levels)
        kinase = np.append(0.5 / (1 + (active[-1] / 0.2) ** 2), active[:-1])
        binding, release = 1e3 * kinase * idle - 200 * bound, 4 * bound
        holding, reset = 1e3 * (0.2 - held) * active - 100 * held, 5 * held
        return np.concatenate(
            [reset - binding, binding - release, release - holding, holding - reset]
        )

    return Plain(f, np.repeat([1.0, 0, 0, 0], levels), 20.0)


def porous_medium(n=150):
    x, second = np.linspace(-1, 1, n), stencil(n, "neumann") * (n / 2) ** 2
    return Plain(lambda t, u: second @ u**3, 0.05 + np.exp(-40 * x**2), 1.0, bandwidth=1)


def thermokinetic_oscillator():
    """Salnikov's relaxation oscillator: a reactant builds up and burns off in bursts."""

    def f(t, y):
        burning = 0.002 * y[0] * np.exp(y[1] / (1 + 0.1 * y[1]))
        return np.array([0.3 - burning, 20 * (burning - 0.1 * y[1])])

    return Plain(f, np.zeros(2), 300.0)


def driven_ladder(sections=30):
    """An RLC line with a load, whose capacitances vary by three decades."""
    capacitances = np.logspace(-3, 0, sections)[np.arange(sections) * 7 % sections]

    def f(t, y):
        voltages, currents = y.reshape(2, -1)
        charging = -np.diff(currents, append=voltages[-1]) / capacitances
        drops = -np.diff(voltages, prepend=np.sin(t) + np.sin(2.7 * t))
        return np.append(charging, (drops - 0.5 * currents) / 1e-3)

    return Plain(f, np.zeros(2 * sections), 20.0)


def gene_ring(genes=5):
    """Each protein dimerizes quickly, and its dimer represses the next gene."""

    def f(t, y):
        rna, protein, dimer = y.reshape(3, -1)
        pairing, made = 500 * (protein**2 - dimer), 20 / (1 + np.roll(dimer, 1) ** 2)
        return np.concatenate(
            [made - rna, rna - 0.5 * protein - 2 * pairing, pairing - 0.5 * dimer]
        )

    return Plain(f, np.eye(3 * genes)[0], 60.0)


def wetting_soil(n=120):
    """The diffusivity grows exponentially with the moisture."""

    def f(t, u):
        potential = np.exp(6 * np.concatenate([[1], u, u[-1:]])) / 6
        return 1e-3 * n**2 * np.diff(potential, 2)

    return Plain(f, np.zeros(n), 3.0, bandwidth=1)


PLAIN = {
    **{
        name: lambda name=name: stripped(CASES[name]())
        for name in ("Robertson", "HIRES", "Van der Pol", "POLLU", "Allen-Cahn", "CUSP")
    },
    "Hodgkin-Huxley": lambda: stripped(CASES["Hodgkin-Huxley"](), max_step=0.1),
    "Burgers": lambda: stripped(CASES["Burgers"](), bandwidth=1),
    "Brusselator, 200": lambda: stripped(brusselator_1d(100), bandwidth=2),
    "Brusselator, 1000": lambda: stripped(brusselator_1d(500), bandwidth=2),
    "Oregonator": oregonator,
    "shaken building": shaken_building,
    "kinase cascade": kinase_cascade,
    "porous medium": porous_medium,
    # The solver was not tuned on these.
    "thermokinetic oscillator": thermokinetic_oscillator,
    "driven ladder": driven_ladder,
    "gene ring": gene_ring,
    "wetting soil": wetting_soil,
}
