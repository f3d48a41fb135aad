"""The arguments of a fit as bytes, so that what holds them opens even where they do not."""

import pickle

from .problem import Call


def pack(call: Call) -> bytes | None:
    """None if that is impossible. Lambdas and closures need cloudpickle."""
    try:
        from cloudpickle import dumps
    except ImportError:
        dumps = pickle.dumps
    try:
        return dumps(tuple(call))
    except Exception:  # pickling runs the user's code, and may raise anything
        return None


def unpack(packed: bytes) -> Call:
    return Call(*pickle.loads(packed))
