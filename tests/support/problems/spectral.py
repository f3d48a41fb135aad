"""Periodic PDEs in Fourier space, with ETDRK4 as their classical solver and reference.

The settings are those of Kassam and Trefethen, *Fourth-order time-stepping for stiff PDEs*, and
of Chebfun's presets.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from probnum.problems import InitialValueProblem
from scipy import fft

from probnum_expint import SemilinearField, operators


@dataclass
class SpectralPDE:
    """``u_t = symbol(k) u + multiplier(k) pointwise(u)``."""

    length: float
    symbol: Callable
    multiplier: Callable | None
    pointwise: Callable
    y0: np.ndarray
    tmax: float
    reference_steps: int

    def __post_init__(self):
        n, is_real = len(self.y0), np.isrealobj(self.y0)
        k = 2 * np.pi * (fft.rfftfreq if is_real else fft.fftfreq)(n, self.length / n)
        self._forward, self._inverse = (fft.rfft, fft.irfft) if is_real else (fft.fft, fft.ifft)
        self._rates, self._factors = self.symbol(k), self.multiplier and self.multiplier(k)
        for values in (self._rates, self._factors):
            if is_real and np.iscomplexobj(values):  # the highest mode has no sign
                values[-1] = values[-1].real

    def _on_modes(self, u):
        modes = self._forward(self.pointwise(u))
        return modes if self._factors is None else self._factors * modes

    def ivp(self):
        def N(t, u):
            return self.pointwise(u) if self._factors is None else self._inverse(self._on_modes(u))

        L = operators.fourier(self.symbol, len(self.y0), self.length / len(self.y0))
        return InitialValueProblem(SemilinearField(L, N), 0.0, self.tmax, self.y0)

    def etdrk4(self, steps, start=None, span=None):
        """The scheme of Cox and Matthews; means over a circle give its weights."""
        h = (span or self.tmax) / steps
        circle = h * self._rates[:, None] + np.exp(2j * np.pi * (np.arange(32) + 0.5) / 32)
        phi1 = np.expm1(circle) / circle
        phi2 = (phi1 - 1) / circle
        phi3 = (phi2 - 0.5) / circle
        weights = [np.expm1(circle / 2) / circle, phi1 - 3 * phi2 + 4 * phi3]
        weights = h * np.mean([*weights, 2 * phi2 - 4 * phi3, 4 * phi3 - phi2], axis=-1)
        stage, first, middle, last = weights if np.iscomplexobj(self._rates) else weights.real
        whole, half = np.exp(h * self._rates), np.exp(h / 2 * self._rates)

        def slope(modes):
            return self._on_modes(self._inverse(modes))

        modes = self._forward(self.y0 if start is None else start)
        for _ in range(steps):
            s1 = slope(modes)
            halfway = half * modes
            early = halfway + stage * s1
            s2 = slope(early)
            s3 = slope(halfway + stage * s2)
            s4 = slope(half * early + stage * (2 * s3 - s1))
            modes = whole * modes + first * s1 + middle * (s2 + s3) + last * s4
        return self._inverse(modes)

    def reference(self, times):
        """At ascending times."""
        values = [self.y0]
        for span in np.diff(times, prepend=0.0):
            steps = int(np.ceil(span / self.tmax * self.reference_steps))
            values.append(self.etdrk4(steps, values[-1], span) if steps else values[-1])
        return np.array(values[1:])


def _advection(k):
    return -0.5j * k


def kuramoto_sivashinsky(tmax=30.0, n=128):
    x = 32 * np.pi * np.arange(1, n + 1) / n
    y0, steps = np.cos(x / 16) * (1 + np.sin(x / 16)), int(300 * tmax)
    return SpectralPDE(32 * np.pi, lambda k: k**2 - k**4, _advection, np.square, y0, tmax, steps)


def kdv(tmax=0.006, n=512):
    """A fast soliton overtakes a slow one."""
    x = np.linspace(-np.pi, np.pi, n, endpoint=False)
    y0 = 1875 / np.cosh(12.5 * (x + 2)) ** 2 + 768 / np.cosh(8 * (x + 1)) ** 2
    steps = int(1e7 * tmax)
    return SpectralPDE(2 * np.pi, lambda k: 1j * k**3, _advection, np.square, y0, tmax, steps)


def cahn_hilliard(tmax=100.0, n=256):
    x = np.linspace(-1, 1, n, endpoint=False)
    y0 = 0.2 * np.sin(4 * np.pi * x) ** 5 - 0.8 * np.sin(np.pi * x)
    parts = lambda k: 1e-2 * k**2 - 1e-5 * k**4, lambda k: -1e-2 * k**2, lambda u: u * u * u
    return SpectralPDE(2.0, *parts, y0, tmax, int(1000 * tmax))


def _focusing(u):
    return 1j * (u * u.conj()) * u


def breather(tmax=2.0, n=256):
    """The nonlinear Schroedinger equation, from the peak of an Akhmediev breather."""
    x = np.linspace(-np.pi, np.pi, n, endpoint=False)
    y0 = 4 / (2 - np.sqrt(2) * np.cos(2 * x)) - 2 + 0j
    return SpectralPDE(2 * np.pi, lambda k: -1j * k**2, None, _focusing, y0, tmax, int(2e4 * tmax))


def soliton(tmax=2 * np.pi, n=512):
    """The same equation with half the dispersion, from a second-order soliton."""
    y0 = 2 / np.cosh(np.linspace(-15, 15, n, endpoint=False)) + 0j
    return SpectralPDE(30.0, lambda k: -0.5j * k**2, None, _focusing, y0, tmax, int(5e3 * tmax))
