"""probnum's posterior interface, answered from a :class:`Result`."""

import math
import uuid
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike
from probnum import randvars, utils
from probnum.filtsmooth import gaussian
from probnum.randprocs import markov

from .._components.diffusions import calibrated_diffusion
from .._components.prior import transition_of
from .._guards import checks, same_time
from .._linalg.arrays import Array
from .._posterior import sampling
from .._posterior.ensemble import EnsemblePosterior
from .._posterior.observation import observe
from .._posterior.protocols import Posterior
from .._posterior.result import Result
from .._states.mean import Orders
from .marginals import Marginals
from .observed import Observable, Observed
from .sealing import sealed

Times = ArrayLike | Iterable[float]


class ResultView:
    """Some derivatives of a result's posterior, as a ``TimeSeriesPosterior``.

    probnum's constructors would build every ``Normal`` at once, so they are not called.
    """

    _frozen = True
    _time_sign = 1  # The solve's own time is t times this.

    def __init__(self, result: Result, is_smoothed: bool, orders: Orders) -> None:
        self._result, self._is_smoothed, self._orders = result, is_smoothed, orders
        self._key = uuid.uuid4().int

    @cached_property
    def _posterior(self) -> Posterior:
        return self._result.posterior(self._is_smoothed)

    def _marginals(self, times: Array, orders: Orders) -> Marginals:
        return Marginals(self._posterior, self._key, self._result.trajectory.model, times, orders)

    @property
    def locations(self) -> Array:
        return self._time_sign * self._result.locations

    @cached_property
    def states(self) -> Marginals:
        return self._marginals(self._result.snapped(self._result.locations), self._orders)

    def __len__(self) -> int:
        return len(self._result.locations)

    def __call__(self, t: Times) -> randvars.RandomVariable | Marginals:
        """The marginal at a time, or the list of marginals at times in any order."""
        marginals = self._marginals(self._known_times(t), self._orders)
        return marginals if np.iterable(t) else marginals[0]

    def observe(self, g: Callable[[float, Array], ArrayLike], t: Times | None = None) -> Observed:
        """The marginals of ``g(t, y)``, a number or an array, at a time or times.

        The default times are ``locations``. The result has ``mean``, ``std`` and ``var``, with a
        leading axis for a list of times. It allows for the correlation of the errors in y.
        """
        observable, sign = Observable(g), self._time_sign
        times, posterior = self._known_times(t), self._posterior
        read = (
            posterior.observe
            if isinstance(posterior, EnsemblePosterior)
            else partial(observe, posterior)
        )
        with np.errstate(all="ignore"):
            moments = read(lambda t, y: observable(sign * t, y), times)
        found = observable.marginals(sign * times, moments)
        return found if t is None or np.iterable(t) else found[0]

    def interpolate(
        self, t: float, previous_index: int | None = None, next_index: int | None = None
    ) -> randvars.RandomVariable:
        return self(t)

    def sample(
        self,
        rng: np.random.Generator | int,
        t: Times | None = None,
        size: int | Sequence[int] | None = (),
    ) -> Array:
        """Joint samples of shape ``size + (len(t), d)``; by default at ``locations``."""
        if not isinstance(rng, np.random.Generator | np.random.RandomState | int | np.integer):
            raise TypeError(f"rng is {rng!r}. Pass a generator: numpy.random.default_rng(seed).")
        generator = np.random.default_rng(rng) if isinstance(rng, int | np.integer) else rng
        shape = () if size is None else utils.as_shape(size)
        if min(shape, default=0) < 0:
            raise ValueError(f"size is {size}. Pass a count or a shape that is not negative.")
        draws = sampling.generator_draws(generator, self._result.trajectory.model)
        return self._paths(t, shape, draws)

    def _paths(self, t: Times | None, shape: tuple[int, ...], draws: sampling.DrawFor) -> Array:
        if not self._is_smoothed:
            raise NotImplementedError(
                "Joint samples need the smoothed posterior. Solve with dense_output=True."
            )
        paths = self._posterior.paths(self._known_times(t), self._orders, math.prod(shape), draws)
        return paths.reshape(*shape, *paths.shape[1:])

    def _before_jumps(self) -> Array:
        """The last times before the state jumps, where these are locations and were kept."""
        trajectory = self._result.trajectory
        steps = enumerate(trajectory.steps)
        jumps = [k + 1 for k, step in steps if step and not trajectory.is_continued(k)]
        times = np.intersect1d(trajectory.times[jumps], self._known_times(None))
        t0 = float(trajectory.times[0])
        before = times - [2 * same_time.rounding(t, t0) for t in times.tolist()]
        return self._time_sign * np.maximum(before, t0)

    def _known_times(self, t: Times | None) -> Array:
        times = self._result.locations if t is None else self._time_sign * checks.times(t, "t")
        times = self._result.snapped(times)
        self._result.trajectory.require_known(times)
        return times


class _FullStateView(ResultView):
    diffusion_model_has_been_provided = True

    def __init__(self, result: Result, is_smoothed: bool) -> None:
        super().__init__(result, is_smoothed, tuple(range(result.prior.order + 1)))

    @cached_property
    def transition(self) -> markov.Transition:
        """The prior. For Rosenbrock methods it has the rate of the last step."""
        return transition_of(self._result.prior)

    @cached_property
    def diffusion_model(self) -> markov.continuous.Diffusion:
        return calibrated_diffusion(self._result.trajectory, self._result.has_constant_diffusion)

    def transform_base_measure_realizations(
        self, base_measure_realizations: Array, t: Times | None = None
    ) -> Array:
        given, prior = np.asarray(base_measure_realizations), self._result.prior
        expected = (len(self._known_times(t)), prior.size * (prior.order + 1))
        if given.shape[-2:] != expected:
            raise ValueError(
                f"base_measure_realizations has shape {given.shape}. It must end in {expected}."
            )
        dtype = complex if self._result.trajectory.model.is_complex else float
        rows = given.astype(dtype).reshape(-1, expected[0] * (prior.order + 1), prior.size)
        return self._paths(t, given.shape[:-2], sampling.given_draws(rows))


class FilteredStates(_FullStateView, gaussian.FilteringPosterior):
    def __init__(self, result: Result) -> None:
        super().__init__(result, is_smoothed=False)


class SmoothedStates(_FullStateView, gaussian.SmoothingPosterior):
    def __init__(self, result: Result) -> None:
        super().__init__(result, is_smoothed=True)
        self.filtering_posterior = FilteredStates(result)


def full_states(result: Result, is_smoothed: bool) -> FilteredStates | SmoothedStates:
    result = sealed(result)
    return SmoothedStates(result) if is_smoothed else FilteredStates(result)
