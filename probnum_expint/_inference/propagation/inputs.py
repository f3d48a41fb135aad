"""The uncertain parameters of ``propagate``, as independent scalar inputs."""

import math
import warnings
from collections.abc import Mapping
from typing import Protocol, runtime_checkable

import numpy as np
from probnum import randvars
from scipy.special import ndtr, ndtri

from ..._guards import checks
from ..._linalg.arrays import Array
from ..._posterior.ensemble import GAUSSIAN_AXIS
from ..._solver.start import factors_of_covariance
from ..data.observations import ParameterValues
from ..fitting.parameters import NamedValues

_TAIL = float(ndtr(GAUSSIAN_AXIS[0]))
_QUANTILES = 4000


@runtime_checkable
class _Frozen(Protocol):
    """A frozen distribution of ``scipy.stats``."""

    def stats(self, moments: str) -> tuple[Array, ...]: ...

    def cdf(self, x: float) -> Array: ...

    def ppf(self, q: Array | float) -> Array: ...


class Inputs:
    """A vector of parameters is ``mean + u @ factors``, where each u has the variance 1."""

    def __init__(self, parameters: object) -> None:
        self._distributions: list[_Frozen] = []
        self._names: list[str] = []
        self.constants: dict[str, object] | None = None
        """The whole dict, if the parameters have names."""
        self.labels: tuple[str, ...] = ()
        """Those of an array that is indexed by names too."""
        if isinstance(parameters, randvars.Normal):
            self.mean = np.atleast_1d(checks.real_array(parameters.mean, "The mean of parameters"))
            self.factors = factors_of_covariance(parameters.cov, "parameters")
            self.axes = np.tile(GAUSSIAN_AXIS, (len(self.factors), 1))
            names = getattr(parameters, "_expint_names", ())
            if names and parameters._expint_is_labelled:
                self.labels = names
            elif names:
                self.constants, self._names = {}, list(names)
            return
        if not isinstance(parameters, Mapping):
            raise TypeError(
                f"parameters is a {type(parameters).__name__}. Pass a dict of numbers and frozen "
                "scipy.stats distributions, or a probnum Normal such as a fit's result.parameters."
            )
        self.constants, rows = {}, []
        for name, given in parameters.items():
            label, distribution = f"parameters[{name!r}]", _as_distribution(given)
            if distribution is None:
                self.constants[name] = _constant(given, label)
                continue
            self.constants[name] = 0.0
            self._names.append(name)
            self._distributions.append(distribution)
            rows.append(_described(distribution, label))
        table = np.array(rows).reshape(-1, 6)
        self.mean, self.factors, self.axes = table[:, 0], np.diag(table[:, 1]), table[:, 2:]

    def values(self, inputs: Array) -> ParameterValues:
        """The p of the model, as a plain dict or an array."""
        vector = self.mean + inputs @ self.factors
        if self.constants is None:
            return vector
        return self.constants | dict(zip(self._names, vector.tolist()))

    def at_quantiles(self, shares: Array) -> Array:
        """Turns rows of probabilities into rows of inputs. Further columns are standard normal."""
        found = ndtri(shares)
        for k, distribution in enumerate(self._distributions):
            found[:, k] = (distribution.ppf(shares[:, k]) - self.mean[k]) / self.factors[k, k]
        return found


class NamedInputs(NamedValues):
    _SOURCE = "parameters"


def _as_distribution(given: object) -> _Frozen | None:
    if isinstance(given, randvars.Normal) and given.size == 1 and np.all(given.var != 0):
        from scipy.stats import norm  # It takes long to import.

        with np.errstate(all="ignore"):
            return norm(given.mean.item(), np.sqrt(given.var).item())
    return given if isinstance(given, _Frozen) and not hasattr(given, "freeze") else None


def _constant(given: object, label: str) -> object:
    if isinstance(given, randvars.Normal) and given.size == 1:
        return given.mean.item()
    try:
        is_finite = np.isfinite(checks.numeric_array(given, label)).all()
    except (TypeError, ValueError):
        raise TypeError(
            f"{label} is {given!r}. Pass a number, or a frozen distribution of one number, such "
            "as scipy.stats.norm(1.0, 0.1)."
        ) from None
    if not is_finite:
        raise ValueError(f"{label} is {given!r}. Pass a finite number.")
    return given


def _described(distribution: _Frozen, label: str) -> tuple[float, ...]:
    """The mean and the deviation, and then the axis. Its two values are quantiles, and so valid."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        moments = np.array(distribution.stats("mvsk"), float)
    if moments.shape != (4,):
        raise ValueError(f"{label} is a distribution of several numbers. Give each its own name.")
    mean, variance, skewness, excess = moments.tolist()
    if not (math.isfinite(mean) and 0 < variance < math.inf):
        raise ValueError(
            f"{label} has no finite, positive variance: its mean is {mean} and its variance "
            f"{variance}. Pass a distribution with lighter tails, or a number if it is certain."
        )
    deviation, below = math.sqrt(variance), float(distribution.cdf(mean))
    if not math.isfinite(skewness + excess):  # The body of the distribution must do.
        body = (distribution.ppf((np.arange(_QUANTILES) + 0.5) / _QUANTILES) - mean) / deviation
        skewness, excess = float(np.mean(body**3)), float(np.mean(body**4)) - 3
    shares = np.array([min(_TAIL, below / 2), 1 - min(_TAIL, (1 - below) / 2)])
    low, high = ((distribution.ppf(shares) - mean) / deviation).tolist()
    return mean, deviation, low or -1.0, high or 1.0, skewness, excess + 3
