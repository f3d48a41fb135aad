"""The cheapest filter that is exact for a scheme."""

from .._linalg.arrays import Array
from .._problem.problem import Problem
from .general.filter import GeneralFilter
from .protocols import Filter, GivenState
from .rosenbrock.filter import RosenbrockFilter
from .scheme import ConstantNoise, Scheme
from .split.filter import SplitFilter


class Filters:
    """``first`` takes the steps, unless a state from outside needs the general filter."""

    def __init__(self, scheme: Scheme, problem: Problem, units: Array) -> None:
        is_constant = scheme.has_constant_diffusion
        noise = ConstantNoise(scheme.prior.order, problem.span) if is_constant else None
        self._arguments = scheme, problem.field, noise
        self._general: GeneralFilter | None = None
        self.first: Filter
        if scheme.is_split_rosenbrock:
            self.first = RosenbrockFilter(*self._arguments, units)
        elif scheme.has_split_form:
            self.first = SplitFilter(*self._arguments)
        else:
            self.first = self._general = GeneralFilter(*self._arguments)

    def holding(self, state: GivenState) -> Filter:
        """The split form cannot take on a covariance from outside."""
        if state.factor is None:
            return self.first
        self._general = self._general or GeneralFilter(*self._arguments)
        return self._general
