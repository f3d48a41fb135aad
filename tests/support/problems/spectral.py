"""Periodic PDEs in Fourier space, with ETDRK4 as their classical solver and reference.

The settings are those of Kassam and Trefethen, *Fourth-order time-stepping for stiff PDEs*, and
of Chebfun's presets.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from probnum.problems import InitialValueProblem
from scipy import fft

from probnum_expint import SemilinearField, operators


@dataclass
class SpectralPDE:
    """``u_t = symbol(k) u + multiplier(k) pointwise(u)`` on a line or a square.

    Several components lie along a first axis, and ``symbol`` then gives a list.
    """

    length: float
    symbol: Callable
    multiplier: Callable | None
    pointwise: Callable
    y0: np.ndarray
    tmax: float
    reference_steps: int
    axes: int = 1

    def __post_init__(self):
        n, is_real = self.y0.shape[-1], np.isrealobj(self.y0)
        full, last = (f(n, self.length / n) for f in (fft.fftfreq, fft.rfftfreq))
        self.k = np.ix_(*2 * np.pi * np.array([full] * self.axes))
        if is_real:
            self.k = (*self.k[:-1], 2 * np.pi * last)
        name = "r" * is_real + "fft" + "2" * (self.axes == 2)
        self.forward, self.inverse = getattr(fft, name), getattr(fft, "i" + name)
        self.rates = np.array(self.symbol(*self.k))
        self._factors = self.multiplier and self.multiplier(*self.k)
        for values in (self.rates, self._factors):
            if is_real and np.iscomplexobj(values):  # The highest mode has no sign.
                values[-1] = values[-1].real

    def _to_modes(self, u):
        modes = self.forward(self.pointwise(u))
        return modes if self._factors is None else self._factors * modes

    def on_modes(self, t, modes):
        return self._to_modes(self.inverse(modes))

    def on_grid(self, t, y):
        u = y.reshape(self.y0.shape)
        value = self.pointwise(u) if self._factors is None else self.inverse(self._to_modes(u))
        return value.ravel()

    def ivp(self, spectral=False):
        n = self.y0.shape[-1]
        grid = (n,) * self.axes, self.length / n
        if self.y0.ndim == self.axes:
            L = operators.fourier(self.symbol, *grid)
        else:
            first, second = (
                operators.fourier(lambda *k, i=i: self.symbol(*k)[i], *grid) for i in range(2)
            )
            L = operators.coupled([[first, 0], [0, second]])
        field = SemilinearField(L, self.on_modes if spectral else self.on_grid, spectral=spectral)
        return InitialValueProblem(field, 0.0, self.tmax, self.y0.ravel())

    def etdrk4(self, steps, start=None, span=None):
        """The scheme of Cox and Matthews; means over a circle give its weights."""
        h = (span or self.tmax) / steps
        circle = h * self.rates[..., None] + np.exp(2j * np.pi * (np.arange(32) + 0.5) / 32)
        phi1 = np.expm1(circle) / circle
        phi2 = (phi1 - 1) / circle
        phi3 = (phi2 - 0.5) / circle
        weights = [np.expm1(circle / 2) / circle, phi1 - 3 * phi2 + 4 * phi3]
        weights = h * np.mean([*weights, 2 * phi2 - 4 * phi3, 4 * phi3 - phi2], axis=-1)
        weights = weights if np.iscomplexobj(self.rates) else weights.real.copy()
        stage, first, middle, last = weights
        whole, half = np.exp(h * self.rates), np.exp(h / 2 * self.rates)
        slope = partial(self.on_modes, 0.0)
        modes = self.forward(self.y0 if start is None else start.reshape(self.y0.shape))
        for _ in range(steps):
            s1 = slope(modes)
            halfway = half * modes
            early = halfway + stage * s1
            s2 = slope(early)
            s3 = slope(halfway + stage * s2)
            s4 = slope(half * early + stage * (2 * s3 - s1))
            modes = whole * modes + first * s1 + middle * (s2 + s3) + last * s4
        return self.inverse(modes).ravel()

    def reference(self, times):
        """At ascending times."""
        values = [self.y0.ravel()]
        for span in np.diff(times, prepend=0.0):
            steps = int(np.ceil(span / self.tmax * self.reference_steps))
            values.append(self.etdrk4(steps, values[-1], span) if steps else values[-1])
        return np.array(values[1:])


def _square(u):
    return u * u


def _advection(k):
    return -0.5j * k


def kuramoto_sivashinsky(tmax=30.0, n=128):
    x = 32 * np.pi * np.arange(1, n + 1) / n
    y0, steps = np.cos(x / 16) * (1 + np.sin(x / 16)), int(300 * tmax)
    return SpectralPDE(32 * np.pi, lambda k: k**2 - k**4, _advection, _square, y0, tmax, steps)


def kdv(tmax=0.006, n=512):
    """A fast soliton overtakes a slow one."""
    x = np.linspace(-np.pi, np.pi, n, endpoint=False)
    y0 = 1875 / np.cosh(12.5 * (x + 2)) ** 2 + 768 / np.cosh(8 * (x + 1)) ** 2
    steps = int(1e7 * tmax)
    return SpectralPDE(2 * np.pi, lambda k: 1j * k**3, _advection, _square, y0, tmax, steps)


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


def _smooth_noise(n, longest_wave_number, seed=0):
    """With a root mean square of 1."""
    k = fft.fftfreq(n, 1 / n)
    modes = fft.fft2(np.random.default_rng(seed).standard_normal((n, n)))
    field = fft.ifft2(modes * np.exp(-(k[:, None] ** 2 + k**2) / longest_wave_number**2)).real
    return field / field.std()


def swift_hohenberg(tmax=40.0, n=128):
    """Rolls grow out of noise."""
    parts = lambda p, q: 0.3 - (1 - p**2 - q**2) ** 2, None, lambda u: -u * u * u
    return SpectralPDE(0.6 * n, *parts, 0.1 * _smooth_noise(n, n / 8), tmax, int(40 * tmax), axes=2)


def ginzburg_landau(tmax=20.0, n=64):
    """A spiral in the complex equation."""
    x = np.linspace(-25, 25, n, endpoint=False)
    y0 = (x[:, None] + 1j * x) * np.exp(-0.03 * (x[:, None] ** 2 + x**2))
    parts = lambda p, q: 1 - p**2 - q**2, None, lambda u: -(1 + 1.5j) * (u * u.conj()) * u
    return SpectralPDE(50.0, *parts, y0, tmax, int(400 * tmax), axes=2)


def gray_scott(tmax=500.0, n=256):
    """Spots spread from two seeds."""
    x = np.linspace(-1, 1, n, endpoint=False)
    bumps = [
        np.exp(-80 * ((x[:, None] + a) ** 2 + (x + b) ** 2))
        for a, b in np.outer([1, -1], [0.05, 0.02])
    ]

    def symbol(p, q):
        return [-2e-5 * (p**2 + q**2) - 0.04, -1e-5 * (p**2 + q**2) - 0.1]

    feeds, signs = np.array([[0.04, 0], [-1, 1]])[..., None, None]

    def reaction(u):
        return feeds + signs * (u[0] * u[1] * u[1])

    y0 = np.array([1 - bumps[0], bumps[1]])
    return SpectralPDE(2.0, symbol, None, reaction, y0, tmax, int(3 * tmax), axes=2)


class _Vorticity(SpectralPDE):
    def __post_init__(self):
        super().__post_init__()
        p, q = self.k
        squares = p**2 + q**2
        squares[0, 0] = 1
        self._kept = np.maximum(np.abs(p), q) < len(self.y0) / 3
        self._slopes = [1j * k * self._kept for k in (q / squares, -p / squares, p, q)]

    def on_modes(self, t, modes):
        u, v, along_x, along_y = (self.inverse(slope * modes) for slope in self._slopes)
        return self._kept * self.forward(-u * along_x - v * along_y)

    def on_grid(self, t, y):
        return self.inverse(self.on_modes(t, self.forward(y.reshape(self.y0.shape)))).ravel()


def navier_stokes(tmax=4.0, n=128):
    """Decaying turbulence, as an equation for the vorticity."""
    parts = lambda p, q: -2e-3 * (p**2 + q**2), None, None
    return _Vorticity(2 * np.pi, *parts, 2 * _smooth_noise(n, 4), tmax, int(500 * tmax), axes=2)
