"""The stored form of a solution: versioned, and made of built-in types and arrays alone.

Each object becomes a dict of its dataclass fields under a fixed tag. Changing a tag, a field or
its meaning makes a new format: raise ``FORMAT_VERSION`` and convert older ones in :func:`load`.
"""

import dataclasses
from typing import Any

import scipy.sparse

from .._numerics.bases import EigenBasis, PackedBasis, PlainBasis
from .._numerics.general_model import GeneralModel, GeneralNode
from .._numerics.grid_basis import GridBasis
from .._numerics.grid_operator import GridOperator
from .._numerics.linear_part import LinearPart
from .._numerics.markov import Step
from .._numerics.posterior import Posterior
from .._numerics.rotation import Rotation
from .._numerics.split_model import SplitModel, SplitNode
from .prior import PriorSpec
from .record import Record, SolverStats

FORMAT_VERSION = 1


def _csr(data: Any, indices: Any, indptr: Any, shape: Any) -> scipy.sparse.csr_array:
    return scipy.sparse.csr_array((data, indices, indptr), shape=shape)


_DATACLASSES: dict[str, Any] = {
    "record": Record,
    "stats": SolverStats,
    "prior": PriorSpec,
    "linear_part": LinearPart,
    "posterior": Posterior,
    "step": Step,
    "rotation": Rotation,
    "split_model": SplitModel,
    "split_node": SplitNode,
    "general_model": GeneralModel,
    "general_node": GeneralNode,
    "plain_basis": PlainBasis,
    "packed_basis": PackedBasis,
    "eigen_basis": EigenBasis,
    "grid_basis": GridBasis,
}
_BUILDERS = {**_DATACLASSES, "csr": _csr, "grid_operator": GridOperator}
_LAYOUTS: dict[type, tuple[str, list[str]]] = {
    **{cls: (tag, [f.name for f in dataclasses.fields(cls)]) for tag, cls in _DATACLASSES.items()},
    scipy.sparse.csr_array: ("csr", ["data", "indices", "indptr", "shape"]),
    GridOperator: ("grid_operator", ["symbol", "boundaries"]),
}


def dump(record: Record, is_smoothed: bool) -> dict[str, Any]:
    seen: dict[int, Any] = {}  # shared objects stay shared: identity marks a step without a jump

    def encode(value: Any) -> Any:
        if isinstance(value, list):
            return [encode(item) for item in value]
        if type(value) not in _LAYOUTS:
            return value
        if id(value) not in seen:
            tag, names = _LAYOUTS[type(value)]
            seen[id(value)] = {"type": tag} | {n: encode(getattr(value, n)) for n in names}
        return seen[id(value)]

    return {"format_version": FORMAT_VERSION, "is_smoothed": is_smoothed, "record": encode(record)}


def load(state: dict[str, Any]) -> tuple[Record, bool]:
    version = state.get("format_version")
    if version != FORMAT_VERSION:
        raise ValueError(
            f"This solution was stored in format version {version}, and this release reads "
            f"version {FORMAT_VERSION}. Upgrade probnum-expint to open it."
        )
    seen: dict[int, Any] = {}

    def decode(value: Any) -> Any:
        if isinstance(value, list):
            return [decode(item) for item in value]
        if not isinstance(value, dict):
            return value
        if id(value) not in seen:
            fields = {name: decode(item) for name, item in value.items() if name != "type"}
            seen[id(value)] = _BUILDERS[value["type"]](**fields)
        return seen[id(value)]

    return decode(state["record"]), state["is_smoothed"]
