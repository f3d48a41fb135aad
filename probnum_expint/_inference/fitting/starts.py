"""Searches from several starts, here or on an executor."""

import math
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor, as_completed
from contextlib import nullcontext
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from ..._linalg.arrays import Array
from ..sensitivities.forward_model import FAILURES, ForwardModel
from .packing import pack, unpack
from .problem import Call, Experiment, FitProblem
from .search import search

_FIRST_STEP_LIMIT = 5000  # A start that was drawn may be absurd, so its steps are limited.
_TURN = threading.RLock()  # Threads take turns with it if their model keeps state.


@runtime_checkable
class Client(Protocol):
    """Dask's."""

    def get_executor(self, *, pure: bool) -> Executor: ...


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
    found = {}
    for index, arrival in _arrivals(call, tasks, executor):
        found[index] = Arrival(*arrival)
        on_done()
    return [found[index] for index in range(len(starts))]


def _arrivals(
    call: Call, tasks: list[tuple[Array, bool, bool]], executor: Executor | Client | None
) -> Iterator[tuple[int, tuple[float, Array, int]]]:
    if executor is None:
        yield from enumerate(_search_from(call, *task) for task in tasks)
        return
    pool = executor.get_executor(pure=False) if isinstance(executor, Client) else executor
    sent = call if isinstance(pool, ThreadPoolExecutor) else pack(call)
    if sent is None:
        raise TypeError(
            "The model or the data cannot be pickled for the executor. Install cloudpickle, "
            "define their functions at the top of a module, or use a ThreadPoolExecutor."
        )
    takes_turns = not isinstance(pool, ProcessPoolExecutor) and _may_keep_state(call, tasks[1][0])
    futures = {
        pool.submit(_search_from, sent, *task, takes_turns): index
        for index, task in enumerate(tasks)
    }
    try:
        for future in as_completed(futures):
            yield futures[future], future.result()
    finally:
        for future in futures:
            future.cancel()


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
    call: Call | bytes, start: Array, is_tempered: bool, is_drawn: bool, takes_turns: bool = False
) -> tuple[float, Array, int]:
    problem = None
    try:
        with _TURN if takes_turns else nullcontext(), np.errstate(all="ignore"):
            problem = FitProblem(unpack(call) if isinstance(call, bytes) else call, start)
            for each in problem.experiments:
                if is_drawn and each.model.is_adaptive:
                    each.model.step_limit = _FIRST_STEP_LIMIT
            objective = search(problem, is_tempered)[0]
            point = objective.start
            value = problem.space.penalty(point.theta) - objective.log_likelihood(point)
        return value, point.theta, problem.solves
    except FAILURES:
        return math.inf, start, problem.solves if problem else 0
