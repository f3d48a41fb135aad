"""A model may keep its parameters in a dict, an array, an object or a global between calls.

What it returned is then valid only until its next call. So before the functions of an earlier call
are used, the model is called with those parameters again.
"""

from collections.abc import Callable

from ..._linalg.arrays import Array
from ..data.observations import ParameterValues
from ..sensitivities.forward_model import ForwardModel, Run
from ..sensitivities.slopes import Slopes
from .parameters import ParameterSpace


class LatestCall:
    """Of any of the models of a fit, since its experiments may share their state."""

    arguments: tuple[object, bytes] | None = None


class TrackedModel:
    def __init__(
        self, model: Callable[[ParameterValues], object], space: ParameterSpace, latest: LatestCall
    ) -> None:
        self._model, self._space, self._latest = model, space, latest

    def __call__(self, theta: Array) -> object:
        self._latest.arguments = None  # A call that fails may leave its state half set.
        found = self._model(self._space.values(theta))
        self._latest.arguments = self, theta.tobytes()
        return found

    def restore(self, theta: Array) -> None:
        if self._latest.arguments != (self, theta.tobytes()):
            self(theta)


class RestoringSlopes(Slopes):
    """Slopes evaluate the f and the events of a run long after its solve."""

    def __init__(self, forward: ForwardModel, space: ParameterSpace, model: TrackedModel) -> None:
        super().__init__(forward, space.lower, space.upper)
        self._restore = model.restore

    def of(self, run: Run, indices: list[int], is_precise: bool = False) -> dict[int, Array]:
        self._restore(run.theta)
        return super().of(run, indices, is_precise)

    def examine(self, run: Run, indices: list[int]) -> None:
        self._restore(run.theta)
        super().examine(run, indices)
        self._restore(run.theta)
