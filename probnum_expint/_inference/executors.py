"""Runs tasks that share a model, here or on an executor."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor, as_completed
from contextlib import nullcontext
from typing import Any, Protocol, TypeVar, runtime_checkable

from .._solution.packing import pack, unpack

_Shared = TypeVar("_Shared", bound=tuple[Any, ...])
_Found = TypeVar("_Found")

_TURN = threading.RLock()  # Threads take turns with it if their model keeps state.


@runtime_checkable
class Client(Protocol):
    """Dask's."""

    def get_executor(self, *, pure: bool) -> Executor: ...


def require_executor(executor: object) -> None:
    if not (executor is None or hasattr(executor, "submit")):
        raise TypeError(
            f"executor is a {type(executor).__name__}. Pass one from concurrent.futures, such as "
            "ProcessPoolExecutor(), or a Dask client."
        )


def completed(
    function: Callable[..., _Found],
    shared: _Shared,
    tasks: Sequence[tuple[object, ...]],
    executor: Executor | Client | None,
    may_keep_state: Callable[[], bool],
) -> Iterator[tuple[int, _Found]]:
    """Yields the place of each task with ``function(shared, *task)``, in any order.

    ``shared`` is a named tuple that holds the user's functions.
    """
    if executor is None:
        yield from enumerate(function(shared, *task) for task in tasks)
        return
    pool = executor.get_executor(pure=False) if isinstance(executor, Client) else executor
    sent = tuple(shared) if isinstance(pool, ThreadPoolExecutor) else pack(shared)
    if sent is None:
        raise TypeError(
            "The model or the data cannot be pickled for the executor. Install cloudpickle, "
            "define their functions at the top of a module, or use a ThreadPoolExecutor."
        )
    takes_turns = not isinstance(pool, ProcessPoolExecutor) and may_keep_state()
    futures = {
        pool.submit(_run, function, type(shared), sent, task, takes_turns): place
        for place, task in enumerate(tasks)
    }
    try:
        for future in as_completed(futures):
            yield futures[future], future.result()
    finally:
        for future in futures:
            future.cancel()


def _run(
    function: Callable[..., _Found],
    kind: Callable[..., object],
    sent: tuple[object, ...] | bytes,
    task: tuple[object, ...],
    takes_turns: bool,
) -> _Found:
    with _TURN if takes_turns else nullcontext():
        return function(kind(*(unpack(sent) if isinstance(sent, bytes) else sent)), *task)
