"""probnum's solver state, with fields that are computed on access."""

from functools import cached_property
from typing import Any

import numpy as np
from probnum import diffeq, problems, randvars

from .._numerics.arrays import Array
from .._numerics.history import Point
from .._numerics.markov import Trial
from .normals import node_variable
from .run import Run


class FilterState(diffeq.ODESolverState):
    """``dataclasses.replace`` gives one without a run, like any state from outside."""

    run: Run | None = None
    point: Point
    _trial: Trial | None = None

    @classmethod
    def at(
        cls, ivp: problems.InitialValueProblem, run: Run, point: Point, trial: Trial | None = None
    ) -> "FilterState":
        state = cls.__new__(cls)
        state.ivp, state.t, state.run, state.point, state._trial = ivp, point.t, run, point, trial
        return state

    @cached_property
    def own_rv(self) -> randvars.RandomVariable:
        """The filter's state, whatever has been assigned to ``rv`` since."""
        node = self.point.node
        rv = node_variable(node, tuple(range(node.model.order + 1)))
        rv._expint_origin = (self.run, self.point)
        return rv

    @cached_property
    def rv(self) -> Any:
        return self.own_rv

    @property
    def is_untouched(self) -> bool:
        if self.run is None or self.t != self.point.t:
            return False
        return "rv" not in vars(self) or self.rv is vars(self).get("own_rv")

    @cached_property
    def error_estimate(self) -> Array | None:
        with np.errstate(all="ignore"):
            return None if self._trial is None else self._trial.error()

    @cached_property
    def reference_state(self) -> Array | None:
        return None if self._trial is None else np.abs(self._trial.value)
