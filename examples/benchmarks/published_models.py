"""The models of seven published fits. Their data are not part of this project.

pinene and methanol follow COPS 3.0 (Dolan, Moré and Munson, 2004); boehm, bruno and crauste follow
Hass et al., Bioinformatics 35 (2019) 3073; lynx_hare follows Carpenter's Stan case study (2018);
theoph is the one-compartment model of Pinheiro and Bates (2000), shared by all subjects.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from probnum_expint.inference import Parameter


@dataclass
class Study:
    system: Callable  # from the experiment's label and p to f and y0
    theta0: dict
    observed: list | dict
    noise_std: str | dict = "sigma"
    log: bool = False
    t0: float = 0.0
    optimum: float | None = None
    """The least negative log likelihood, where one is published; of the logarithms if ``log``."""


def positive(low, high, **starts):
    return {name: Parameter(start, (low, high), log=True) for name, start in starts.items()}


def rates(start):
    return {f"k{number}": Parameter(start, (0, np.inf)) for number in range(1, 6)}


def from_squares(squares, count):
    return count / 2 * (1 + np.log(2 * np.pi * squares / count))


def first_order(size, flows):
    """f for flows (source, target, rate); the target None is outside the system."""
    matrix = np.zeros((size, size))
    for source, target, rate in flows:
        matrix[source, source] -= rate
        if target is not None:
            matrix[target, source] += rate
    return lambda t, y: matrix @ y


def pinene(label, p):
    paths = [(0, 1), (0, 2), (2, 3), (2, 4), (4, 2)]
    flows = [(*path, p[f"k{number}"]) for number, path in enumerate(paths, 1)]
    return first_order(5, flows), 100 * np.eye(5)[0]


def methanol(label, p):
    k1, k2, k3, k4, k5 = (p[name] for name in rates(0))

    def f(t, y):
        oxygenates, olefins = y[:2]
        carbene = k1 * oxygenates / ((k2 + k5) * oxygenates + olefins)
        return np.array(
            [
                carbene * olefins - (2 * k2 + k3 + k4) * oxygenates,
                carbene * (k2 * oxygenates - olefins) + k3 * oxygenates,
                carbene * (olefins + k5 * oxygenates) + k4 * oxygenates,
            ]
        )

    return f, np.eye(3)[0]


def boehm(label, p):
    """STAT5A and STAT5B, then their dimers AA, AB and BB in the cytoplasm and in the nucleus."""
    into, out = (
        np.array([p[f"k_{way}_{kind}"] for kind in ("homo", "hetero", "homo")])
        for way in ("imp", "exp")
    )
    contents, nucleus = np.array([[2.0, 1, 0], [0, 1, 2]]), 0.45 / 1.4

    def f(t, y):
        epo = 1.25e-7 * np.exp(-p["epo_decay"] * t)
        binding = p["k_phos"] * epo * np.array([y[0] ** 2, y[0] * y[1], y[1] ** 2])
        entering, leaving = into * y[2:5], out * y[5:]
        monomers = contents @ (nucleus * leaving - binding)
        return np.concatenate([monomers, binding - entering, entering / nucleus - leaving])

    return f, np.pad(207.6 * np.array([0.693, 0.307]), (0, 6))


def stat5(kind, t, y, p):
    bound_a, bound_b = y[:, 3] + 0.214 * y[:, 2], y[:, 3] + 1.786 * y[:, 4]
    a, b = bound_a + 0.107 * y[:, 0], bound_b + 0.893 * y[:, 1]
    return 100 * dict(pSTAT5A=bound_a / a, pSTAT5B=bound_b / b, rSTAT5A=a / (a + b))[kind]


CAROTENOIDS = ["bcar", "bcry", "zea", "b10", "ohb10"]
CLEAVAGES = dict(kb1=(0, 3), kc1=(1, 3), kc2=(1, 4), k5=(2, 4), kb2=(3, None), kc4=(4, None))


def bruno(label, p):
    activity = p["szea"] if label in ("bcar2", "zea") else 1
    flows = [(*path, activity * p[name]) for name, path in CLEAVAGES.items()]
    substrate = CAROTENOIDS.index("bcar" if "bcar" in label else label)
    return first_order(5, flows), p[f"init_{label}"] * np.eye(5)[substrate]


def crauste(label, p):
    def f(t, y):
        naive, early, late, _, pathogen = y
        priming = p["delta_NE"] * pathogen * naive
        growth = p["rho_E"] * pathogen - p["mu_EE"] * early - p["delta_EL"]
        loss = p["delta_LM"] + p["mu_LL"] * late + p["mu_LE"] * early
        clearance = p["mu_PE"] * early + p["mu_PL"] * late + p["mu_P"]
        return np.array(
            [
                -priming - p["mu_N"] * naive,
                priming + growth * early,
                p["delta_EL"] * early - loss * late,
                p["delta_LM"] * late,
                (p["rho_P"] * pathogen - clearance) * pathogen,
            ]
        )

    return f, np.array([8090.0, 0, 0, 0, 1])


def lynx_hare(label, p):
    def f(t, y):
        hare, lynx = y
        return y * np.array([p["alpha"] - p["beta"] * lynx, p["delta"] * hare - p["gamma"]])

    return f, np.array([p["hare0"], p["lynx0"]])


def theoph(doses, label, p):
    return first_order(2, [(0, 1, p["ka"]), (1, None, p["ke"])]), doses[label] * np.eye(2)[0]


def studies(observables, doses):
    """``observables(name)`` lists those of a study's table, and ``doses`` are by subject."""
    kinds = ["pSTAT5A", "pSTAT5B", "rSTAT5A"]
    assays = dict.fromkeys(f"init_{label}" for label in ["bcar1", "bcar2", *CAROTENOIDS[1:]])
    (serum,) = observables("theoph")
    return dict(
        pinene=Study(
            pinene,
            rates(1e-4) | positive(1e-6, 1e3, sigma=1.0),
            observables("pinene"),
            optimum=from_squares(19.8721, 40),
        ),
        methanol=Study(
            methanol,
            rates(1.0) | positive(1e-6, 1e3, sigma=0.1),
            observables("methanol"),
            optimum=from_squares(9.02229e-3, 51),
        ),
        boehm=Study(
            boehm,
            positive(1e-5, 1e5, epo_decay=0.021, k_exp_hetero=1.3e-5, k_exp_homo=0.008)
            | positive(1e-5, 1e5, k_imp_hetero=0.021, k_imp_homo=75e3, k_phos=12e3)
            | positive(1e-5, 1e5, sd_pSTAT5A=5.0, sd_pSTAT5B=8.6, sd_rSTAT5A=2.4),
            {kind: partial(stat5, kind) for kind in kinds},
            {kind: f"sd_{kind}" for kind in kinds},
            optimum=138.2220,
        ),
        bruno=Study(
            bruno,
            positive(1e-5, 1e3, **dict.fromkeys(assays, 1.0), szea=1.0)
            | positive(1e-5, 1e3, **dict.fromkeys(CLEAVAGES, 0.01)),
            CAROTENOIDS,
            "noise_std",
            optimum=-46.6882,
        ),
        crauste=Study(
            crauste,
            positive(1e-5, 1e3, delta_EL=0.398, delta_LM=0.0174, delta_NE=0.0155, mu_EE=3.01e-5)
            | positive(1e-5, 1e3, mu_N=0.569, mu_P=1.3e-5, mu_PL=4.72e-5, rho_E=0.66, rho_P=0.0972)
            | positive(1e-10, 1e3, mu_LE=1.3e-10, mu_LL=6.24e-6, mu_PE=1.84e-10),
            ["naive", "early", "late", "memory"],
            "noise_std",
            optimum=190.9640,
        ),
        lynx_hare=Study(
            lynx_hare,
            positive(1e-6, 1e3, alpha=1.0, beta=0.05, gamma=1.0, delta=0.05, hare0=30.0, lynx0=4.0)
            | positive(1e-6, 1e3, sd_hare=0.5, sd_lynx=0.5),
            ["hare", "lynx"],
            dict(hare="sd_hare", lynx="sd_lynx"),
            log=True,
            t0=1900.0,
        ),
        theoph=Study(
            partial(theoph, doses),
            positive(1e-6, 1e3, ka=1.0, ke=0.1, clearance=0.1, sigma=1.0),
            {serum: lambda t, y, p: p["ke"] / p["clearance"] * y[:, 1]},
        ),
    )
