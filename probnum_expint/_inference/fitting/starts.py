"""Searches from several starts, here or on an executor."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._linalg.arrays import Array
from ..executors import Client, completed
from ..sensitivities.forward_model import FAILURES, ForwardModel
from .problem import Call, Experiment, FitProblem
from .search import search

_FIRST_STEP_LIMIT = 5000  # A start that was drawn may be absurd, so its steps are limited.


class Arrival(NamedTuple):
    value: float  # This is the negative log posterior, and infinite if the start failed.
    theta: Array
    solves: int


def search_all(
    call: Call,
    starts: list[Array],
    is_tempered: bool,
    executor: Executor | Client | None,
    on_done: Callable[[], object],
) -> list[Arrival]:
    """In the order of the starts, whichever finishes first."""
    tasks = [(start, is_tempered, index > 0) for index, start in enumerate(starts)]
    found, keeps_state = {}, partial(_may_keep_state, call, starts[1])
    for index, arrival in completed(_search_from, call, tasks, executor, keeps_state):
        found[index] = Arrival(*arrival)
        on_done()
    return [found[index] for index in range(len(starts))]


def _may_keep_state(call: Call, other: Array) -> bool:
    """Whether a call with other parameters changes what the problem of theta0 predicts."""

    def is_changed(experiment: Experiment, theta: Array) -> bool:
        returned, readings = experiment.function(theta), experiment.readings
        frozen = ForwardModel(lambda _: returned, call.options, theta, lambda: None)

        def expected() -> tuple[Array, Array]:
            states = frozen.solve(theta, readings.times, None, is_trial=True).states
            return readings.expected(states, problem.space.values(theta))

        before = expected()
        experiment.function(other)
        return not np.array_equal(before, expected())

    try:
        with np.errstate(all="ignore"):
            problem = FitProblem(call)
            return any(is_changed(each, problem.start) for each in problem.experiments)
    except FAILURES:
        return True


def _search_from(
    call: Call, start: Array, is_tempered: bool, is_drawn: bool
) -> tuple[float, Array, int]:
    problem = None
    try:
        with np.errstate(all="ignore"):
            problem = FitProblem(call, start)
            for each in problem.experiments:
                if is_drawn and each.model.is_adaptive:
                    each.model.step_limit = _FIRST_STEP_LIMIT
            objective = search(problem, is_tempered)[0]
            point = objective.start
            value = problem.space.penalty(point.theta) - objective.log_likelihood(point)
        return value, point.theta, problem.solves
    except FAILURES:
        return math.inf, start, problem.solves if problem else 0
