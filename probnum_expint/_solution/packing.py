"""A model and what goes with it as bytes, so that what holds them opens even where they do not."""

import pickle
from collections.abc import Callable
from typing import Any


def pack(call: tuple[Any, ...] | Callable[..., Any]) -> bytes | None:
    """None if that is impossible. Lambdas and closures need cloudpickle."""
    try:
        from cloudpickle import dumps
    except ImportError:
        dumps = pickle.dumps
    try:
        # NumPy 1 cannot read the arrays of protocol 5.
        return dumps(call if callable(call) else tuple(call), protocol=4)
    except Exception:  # Pickling runs the user's code, and may raise anything.
        return None


def unpack(packed: bytes) -> tuple[Any, ...]:
    try:
        return pickle.loads(packed)
    except (ImportError, AttributeError, TypeError) as error:
        raise RuntimeError(
            f"The stored model cannot be loaded here: {error}. Make its module importable; lambdas "
            "and closures need cloudpickle, and the version of Python that stored them."
        ) from error
