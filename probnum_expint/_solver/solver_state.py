"""probnum's solver state, with fields that are computed on access."""

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
from probnum import randvars
from probnum.diffeq import ODESolverState
from probnum.problems import InitialValueProblem

from .._components.normals import random_variable
from .._linalg.arrays import Array
from .._posterior.local import marginal_of
from .._states.gaussian import Gaussian
from .._stepping.integration import Integration
from .._stepping.position import Position
from .._stepping.protocol import Trial


@dataclass
class Origin:
    """Leads from a state's ``rv`` back to its solve. Copying the ``rv`` does not copy the solve."""

    integration: Integration | None
    position: Position

    def __deepcopy__(self, memo: object) -> "Origin":
        return self

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return tuple, ()


class FilterState(ODESolverState):
    """``dataclasses.replace`` drops the integration, so its result is a state from outside."""

    integration: Integration | None = None
    position: Position
    _trial: Trial | None = None

    @classmethod
    def at(
        cls,
        ivp: InitialValueProblem,
        integration: Integration,
        position: Position,
        trial: Trial | None = None,
    ) -> "FilterState":
        state = cls.__new__(cls)
        state.ivp, state.t, state._trial = ivp, position.t, trial
        state.integration, state.position = integration, position
        return state

    def __deepcopy__(self, memo: dict[int, object]) -> "FilterState":
        state = copy.copy(self)  # The copy shares the problem and the solve.
        if not self.is_untouched:
            state.rv = copy.deepcopy(self.rv, memo)
        return state

    @cached_property
    def own_rv(self) -> randvars.RandomVariable:
        """The filter's state, whatever has been assigned to ``rv`` since."""
        gaussian = cast(Gaussian, self.position.state)
        marginal = marginal_of(gaussian, tuple(range(gaussian.model.order + 1)))
        rv = random_variable(marginal, gaussian.model.size)
        rv._expint_origin = Origin(self.integration, self.position)
        return rv

    @cached_property
    def rv(self) -> randvars.RandomVariable:
        return self.own_rv

    @property
    def is_untouched(self) -> bool:
        if self.integration is None or self.t != self.position.t:
            return False
        return "rv" not in vars(self) or self.rv is vars(self).get("own_rv")

    @cached_property
    def error_estimate(self) -> Array | None:
        with np.errstate(all="ignore"):
            return None if self._trial is None else self._trial.error()

    @cached_property
    def reference_state(self) -> Array | None:
        return None if self._trial is None else np.abs(self._trial.value)
