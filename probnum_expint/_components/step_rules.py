"""The schedule of re-linearization, and probnum's step rules as the loop's control."""

import math

import numpy as np
from probnum.diffeq import stepsize

from .._guards import checks
from .._linalg.arrays import TINY, Array
from .._stepping.control.controllers import ControlRefusal, FixedSteps, StepControl


class RosenbrockSteps(stepsize.StepRule):
    """Takes the steps of another rule, and has the prior's rate follow the Jacobian.

    Parameters
    ----------
    steprule
        The rule that chooses step sizes, constant or adaptive.
    every
        The rate is refreshed after this many accepted steps, and after a callback's jump.
        A rejected step keeps its rate.
    """

    def __init__(self, steprule: stepsize.StepRule, every: int = 1) -> None:
        if not isinstance(steprule, stepsize.StepRule) or isinstance(steprule, RosenbrockSteps):
            raise TypeError(
                f"steprule is a {type(steprule).__name__}. "
                "Pass a rule such as probnum's ConstantSteps or AdaptiveSteps."
            )
        self.steprule = steprule
        self.every = checks.whole_number(every, "every", 1)
        super().__init__(steprule.firststep)

    def should_relinearize(self, accepted_steps: int) -> bool:
        """Whether the step that follows this many accepted ones gets a fresh Jacobian."""
        return accepted_steps % self.every == 0

    def suggest(
        self, laststep: float, scaled_error: float, localconvrate: int | None = None
    ) -> float:
        return self.steprule.suggest(laststep, scaled_error, localconvrate)

    def is_accepted(self, scaled_error: float) -> bool:
        return self.steprule.is_accepted(scaled_error)

    def errorest_to_norm(self, errorest: Array, reference_state: Array) -> float | None:
        return self.steprule.errorest_to_norm(errorest, reference_state)


def control_of(rule: stepsize.StepRule, order: int) -> StepControl:
    plain = rule.steprule if isinstance(rule, RosenbrockSteps) else rule
    if isinstance(rule, RosenbrockSteps) and _is_unchanged(rule, RosenbrockSteps):
        rule = plain
    if isinstance(rule, stepsize.ConstantSteps) and _is_unchanged(rule, stepsize.ConstantSteps):
        return FixedSteps(checks.positive_number(rule.step, "step"))
    return _RuleControl(rule, plain, order)


def _is_unchanged(rule: stepsize.StepRule, base: type) -> bool:
    names = ("suggest", "is_accepted", "errorest_to_norm")
    return not any(checks.overrides(rule, base, name) for name in names)


class _RuleControl:
    is_fixed = False

    def __init__(self, rule: stepsize.StepRule, plain: stepsize.StepRule, order: int) -> None:
        self._rule, self._plain, self._order = rule, plain, order
        self.first_step = checks.positive_number(rule.firststep, "step")
        self.can_reject = not rule.is_accepted(math.inf)
        self.has_tolerances = self.can_reject and isinstance(plain, stepsize.AdaptiveSteps)

    def tolerance(self, value: Array) -> Array:
        return self._plain.atol + self._plain.rtol * np.abs(value) + TINY

    local_tolerance = tolerance

    def scaled(self, error: Array, value: Array) -> float | None:
        return self._rule.errorest_to_norm(error, np.abs(value))

    def judge(self, h: float, error: float | None, room: float) -> tuple[bool, float]:
        try:
            proposal = float(self._rule.suggest(h, error, self._order + 1))
        except RuntimeError as refusal:
            raise ControlRefusal(str(refusal)) from None
        if not proposal > 0:
            raise ControlRefusal(f"it suggested the step {proposal}")
        return bool(self._rule.is_accepted(error)), proposal
