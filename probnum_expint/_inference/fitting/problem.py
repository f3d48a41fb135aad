"""The arguments of a fit, checked and put together."""

from collections.abc import Callable, Hashable, Mapping
from typing import NamedTuple

import numpy as np

from ..._linalg.arrays import Array
from ..data.labels import labeller
from ..data.names import choices
from ..data.observations import Observations, ParameterValues, is_function, series_of
from ..data.readings import Readings
from ..sensitivities.differences import Differences
from ..sensitivities.forward_model import ForwardModel
from .parameters import ParameterSpace
from .shared_state import LatestCall, RestoringSlopes, TrackedModel


class Call(NamedTuple):
    """What :func:`fit` was given. It is all that another process needs."""

    model: object
    theta0: object
    data: object
    bounds: object
    options: dict[str, object]


def checked_model(model: object, name: str = "model") -> Callable[[ParameterValues], object]:
    if not callable(model):
        raise TypeError(f"{name} is {model!r}. Pass a function from parameters to a problem.")
    return model


class Simulation:
    """A model, and what solves and differentiates it."""

    data_times = np.zeros(0)

    def __init__(
        self,
        function: TrackedModel,
        space: ParameterSpace,
        options: dict[str, object],
        start: Array,
        on_solve: Callable[[], object],
    ) -> None:
        self.function, self._space = function, space
        self.model = ForwardModel(function, options, start, on_solve)
        self.slopes = RestoringSlopes(self.model, space, function)


class Experiment(Simulation):
    def __init__(
        self,
        key: Hashable,
        model: object,
        data: list[Observations],
        space: ParameterSpace,
        options: dict[str, object],
        start: Array,
        on_solve: Callable[[], object],
        latest: LatestCall,
    ) -> None:
        name = "model" if key is None else f"model[{key!r}]"
        super().__init__(
            TrackedModel(checked_model(model, name), space, latest), space, options, start, on_solve
        )
        self.key, forward = key, self.model
        self._has_functions = any(is_function(d.observed) or callable(d.noise_std) for d in data)
        self.readings = Readings(data, forward.size, forward.is_complex, forward.span)
        self.data_times = self.readings.times
        self.differences = Differences(space.lower, space.upper)  # They serve for the readings.
        self.parts = 1 + forward.is_complex  # Each value has so many real numbers.
        names = np.concatenate([series.noise_names for series in self.readings.series])
        self.noise_masks = {
            index: names == name for index, name in enumerate(space.names) if name in names
        }
        """For each parameter that is named as a noise level, the values that have it."""

    def values_for_data(self, theta: Array) -> ParameterValues:
        """The p of the observables and the noise, which may also read what the model keeps."""
        if self._has_functions:
            self.function.restore(theta)
        return self._space.values(theta)


class FitProblem:
    def __init__(
        self, call: Call, start: Array | None = None, on_solve: Callable[[], object] | None = None
    ) -> None:
        self.space = space = ParameterSpace(call.theta0, call.bounds)
        self.call = call
        self.start, self.solves = space.start if start is None else start, 0

        def count() -> None:
            self.solves += 1
            if on_solve is not None:
                on_solve()

        self._latest = latest = LatestCall()
        self.experiments = [
            Experiment(key, model, series_of(data), space, call.options, self.start, count, latest)
            for key, model, data in _paired(call.model, call.data)
        ]
        self.is_keyed = isinstance(call.model, Mapping)
        self.count = sum(len(each.readings.values) for each in self.experiments)
        for each in self.experiments:
            if not len(each.readings.values):
                name = f"data[{each.key!r}]" if self.is_keyed else "data"
                raise ValueError(f"All values of {name} are missing. Pass at least one number.")

    def simulation(self, model: object) -> Simulation:
        """Another model with the same parameters, solved as accurately as any experiment."""
        function = TrackedModel(checked_model(model), self.space, self._latest)
        found = Simulation(function, self.space, self.call.options, self.start, lambda: None)
        found.model.tighten(min(each.model.tolerance for each in self.experiments))
        return found

    def observable(self, name: object, among: list[Experiment]) -> Observations:
        """The first data of that name: ``among`` these experiments, or else in any."""
        data = [s.data for each in (*among, *self.experiments) for s in each.readings.series]
        names = [each.name for each in data if each.name is not None]
        label_of = labeller(names)
        for each in data:
            if each.name is not None and label_of(each.name) == label_of(name):
                return each
        raise ValueError(
            f"observable is {name!r}, but no data have that name. Give Observations a name, or "
            f"pass one of theirs. {choices(name, names)}"
        )

    def place_of(self, key: object) -> int:
        keys = [each.key for each in self.experiments]
        if key is None and len(keys) == 1:
            return 0
        if not self.is_keyed:
            raise ValueError(f"experiment is {key!r}, but the fit has just one. Leave it out.")
        label_of = labeller(keys)
        labels = [label_of(each) for each in keys]
        if label_of(key) not in labels:
            raise ValueError(f"experiment is {key!r}. Name one of them. {choices(key, keys)}")
        return labels.index(label_of(key))


def _paired(model: object, data: object) -> list[tuple[Hashable, object, object]]:
    """A table's label 1 is the model's "1" too."""
    if not (isinstance(model, Mapping) and isinstance(data, Mapping)):
        if isinstance(model, Mapping) or isinstance(data, Mapping):
            raise TypeError(
                "Only one of model and data is a dict. For several experiments, pass both as "
                "dicts with the same keys, as in model={key: partial(model, key) for key in data}."
            )
        return [(None, model, data)]
    if not model:
        raise ValueError("model is an empty dict. Pass a model for each experiment.")
    label_of = labeller(model, data)
    by_label = {label_of(key): key for key in data}
    keys = [key if key in data else by_label.get(label_of(key), key) for key in model]
    for key in [key for key in data if key not in keys]:
        raise ValueError(
            f"data has the experiment {key!r}, which model lacks. Give both the same keys. "
            + choices(key, model)
        )
    for key in [key for key in keys if key not in data]:
        raise ValueError(
            f"model has the experiment {key!r}, which data lacks. Give both the same keys. "
            + choices(key, data)
        )
    return [(own, model[own], data[key]) for own, key in zip(model, keys)]
