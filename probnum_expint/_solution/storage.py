"""The stored format: versioned, and made of built-in types and arrays.

Each object becomes a dict with a tag. ``_LAYOUTS`` is the format: its tags and keys never change,
whatever the classes and attributes on their right are called. The one exception is a large operator
or f that is neither sparse nor small enough to tabulate, which is left to pickle.
"""

import pickle
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from .._components.diffusions import IntervalDiffusion
from .._components.normals import StoredState
from .._components.numpy1 import NumPy1, numpy_for_probnum
from .._guards import memory
from .._guards.memory import MemoryLimitError
from .._linalg.arrays import Array, Operator
from .._linalg.fingerprint import Fingerprint, Verified
from .._linalg.implicit import Mass, Opaque, Pencil
from .._linalg.large_rate import LargeRate, Workspace
from .._linalg.rotation import Rotation
from .._methods.adams.model import AdamsModel, Forcing, Piece
from .._methods.collocation.model import CollocationModel, Polynomial
from .._methods.filters.general.model import GeneralGaussian, GeneralModel
from .._methods.filters.matrix_free.bridge import Bridge, Past
from .._methods.filters.matrix_free.kernels import Kernel
from .._methods.filters.matrix_free.model import MatrixFreeGaussian, MatrixFreeModel
from .._methods.filters.matrix_free.rosenbrock import MovingGaussian
from .._methods.filters.rosenbrock.model import TangentGaussian, TangentModel
from .._methods.filters.split.history import ReplayedGaussian
from .._methods.filters.split.model import SplitGaussian, SplitModel
from .._posterior.ensemble import Ensemble
from .._posterior.joined import JoinedTrajectory
from .._posterior.measured import Measurement, restored_measurement
from .._posterior.polynomial import PolynomialTrajectory
from .._posterior.result import EventLog, Result, SolverStats
from .._posterior.saved import SavedMeans, SavedRecord
from .._posterior.trajectory import Trajectory
from .._problem.field import Field, Function
from .._problem.large_jacobian import DifferenceProducts, Products
from .._problem.linear.bases import EigenBasis, ObliqueBasis, PackedBasis, PairBasis, PlainBasis
from .._problem.linear.grid_basis import GridBasis
from .._problem.linear.grid_operator import GridOperator
from .._problem.linear.part import LinearPart
from .._problem.linear.unit_basis import OnStates, UnitBasis
from .._states.steps import Prior, Step
from .ivp_result import DenseMean, IvpResult
from .observed import Observed

FORMAT_VERSION = 4
_LARGEST_STORED_JACOBIAN = 2000


class _Layout(NamedTuple):
    kind: type
    attributes: dict[str, str]  # They are listed by their stored key.
    build: Callable[..., object]


def _layout(kind: type, keys: str, build: Callable[..., object] | None = None) -> _Layout:
    """In ``keys``, ``a=b`` stores the attribute b under the key a."""
    pairs = (key.partition("=") for key in keys.split())
    return _Layout(kind, {key: attribute or key for key, _, attribute in pairs}, build or kind)


def _csr(
    data: Array, indices: Array, indptr: Array, shape: tuple[int, int]
) -> scipy.sparse.csr_array:
    return scipy.sparse.csr_array((data, indices, indptr), shape=shape)


def _field(_undivided: Function, size: int, is_complex: bool) -> Field:
    return Field(_undivided, None, None, None, size, is_complex)


def _fingerprint(operator: Operator, product: Array, tolerance: float) -> Fingerprint | None:
    """An operator that was stored as a matrix cannot change any more."""
    if not isinstance(operator, Opaque):
        return None
    if isinstance(operator.operator, Products) and not isinstance(
        operator.operator.operator, Opaque
    ):
        return None
    fingerprint = Fingerprint(operator, product, tolerance)
    fingerprint.verify()
    return fingerprint


def _verified(operator: Operator, fingerprint: Fingerprint | None) -> Operator:
    return operator if fingerprint is None else Verified(operator, fingerprint)


def _should_tabulate(opaque: Opaque) -> bool:
    """A matrix keeps the user's code out of the stored state. There is a Jacobian for each step."""
    size = opaque.shape[0]
    if size <= _LARGEST_STORED_JACOBIAN or type(opaque.operator) in _TAGS:
        return size <= _LARGEST_STORED_JACOBIAN
    try:
        pickle.dumps(opaque.operator)
    except (pickle.PicklingError, AttributeError, TypeError):
        return memory.allows(3 * size**2, opaque.is_complex)
    return False


_MATRIX_FREE_KEYS = (
    "model step sigma mean z_factor y_factor bridge accuracy exact_value earlier inflation"
)
# A key that an older format lacks gets the default of its attribute.
_LAYOUTS = {
    "record": _layout(
        Result,
        "posterior=trajectory locations prior has_constant_diffusion stats measurement events "
        "given_times before_start ensemble",
    ),
    "ensemble": _layout(Ensemble, "members axes is_sampled until"),
    "state": _layout(StoredState, "mean errors white factors doubt inputs"),
    "ivp_result": _layout(IvpResult, "entries=_entries", lambda _entries: IvpResult(_entries)),
    "dense_mean": _layout(DenseMean, "posterior y0 ts"),
    "observed": _layout(Observed, "mean var"),
    "event_log": _layout(EventLog, "times stds states is_terminal"),
    "stats": _layout(
        SolverStats,
        "steps rejected_steps f_evaluations jacobian_evaluations structure calibration "
        "unmeasured_from error_control passes linearization iterations iterated_steps max_step "
        "algo_order stages ignored_df method switched_at",
    ),
    "prior": _layout(Prior, "rate order size quadrature_nodes"),
    "linear_part": _layout(LinearPart, "value"),
    "posterior": _layout(Trajectory, "times nodes=states steps inflation step_log"),
    "measurement": _layout(
        Measurement,
        "twin grid steps kept_times differences floor changes feels_rounded_time doubts floors",
        restored_measurement,
    ),
    "polynomials": _layout(PolynomialTrajectory, "times nodes=states steps inflation step_log"),
    "joined": _layout(JoinedTrajectory, "times nodes=states steps step_log switches"),
    "saved_record": _layout(SavedRecord, "outline saved"),
    "saved_means": _layout(SavedMeans, "times model means rounding"),
    "collocation_model": _layout(CollocationModel, "basis order size is_complex"),
    "polynomial": _layout(Polynomial, "model step sigma value increments share exact_value"),
    "adams_model": _layout(AdamsModel, "structure basis rate order size is_complex"),
    "adams_piece": _layout(Piece, "model step sigma value start forcings share exact_value"),
    "forcing": _layout(Forcing, "lags values weight zeros"),
    "step": _layout(Step, "start end rotation innovation"),
    "rotation": _layout(Rotation, "matrix scales"),
    "split_model": _layout(
        SplitModel, "structure basis rate order quadrature_nodes size is_complex"
    ),
    "split_node": _layout(
        SplitGaussian, "model step sigma mean z_factor y_factor bridge exact_value"
    ),
    "tangent_model": _layout(
        TangentModel, "structure basis rate order quadrature_nodes size is_complex origin drift"
    ),
    "tangent_node": _layout(
        TangentGaussian, "model step sigma mean z_factor y_factor bridge exact_value"
    ),
    "matrix_free_model": _layout(MatrixFreeModel, "rate basis order size is_complex origin"),
    "matrix_free_node": _layout(MatrixFreeGaussian, _MATRIX_FREE_KEYS),
    "moving_node": _layout(MovingGaussian, _MATRIX_FREE_KEYS),
    "kernel": _layout(Kernel, "rate h weights"),
    "bridge": _layout(Bridge, "past count last"),
    "past": _layout(Past, "kernels"),
    "large_rate": _layout(LargeRate, "matrix order workspace bandwidth fingerprint"),
    "fingerprint": _layout(Fingerprint, "operator product tolerance", _fingerprint),
    "verified": _layout(Verified, "operator fingerprint", _verified),
    "workspace": _layout(Workspace, ""),
    "pencil": _layout(Pencil, "matrix mass"),
    "mass": _layout(Mass, "matrix"),
    "opaque": _layout(Opaque, "operator is_complex"),
    "products": _layout(Products, "operator basis"),
    "differences": _layout(DifferenceProducts, "field basis t y h"),
    "field": _layout(Field, "function=_undivided size is_complex", _field),
    "on_states": _layout(OnStates, "basis rate"),
    "unit_basis": _layout(UnitBasis, "units is_complex"),
    "general_model": _layout(GeneralModel, "order quadrature_nodes size is_complex structure"),
    "general_node": _layout(GeneralGaussian, "model step sigma rate mean factor"),
    "plain_basis": _layout(PlainBasis, "block_size"),
    "packed_basis": _layout(PackedBasis, "slots shape"),
    "eigen_basis": _layout(EigenBasis, "outer vectors is_real"),
    "oblique_basis": _layout(ObliqueBasis, "outer vectors is_real"),
    "pair_basis": _layout(PairBasis, "inner"),
    "grid_basis": _layout(
        GridBasis, "shape boundaries components block_size is_real is_interleaved"
    ),
    "grid_operator": _layout(GridOperator, "symbol boundaries"),
    "csr": _layout(scipy.sparse.csr_array, "data indices indptr shape", _csr),
    "diffusion": _layout(IntervalDiffusion, "locations diffusions has_gaps", IntervalDiffusion.of),
    "numpy": _layout(NumPy1, "", numpy_for_probnum),
    "memory_error": _layout(MemoryLimitError, "args", lambda args: MemoryLimitError(*args)),
    # Stored whole, so that no later release has to repeat the arithmetic of this one.
    "replayed_node": _layout(
        ReplayedGaussian, "model step sigma mean z_factor y_factor bridge", SplitGaussian
    ),
}
_TAGS = {layout.kind: tag for tag, layout in _LAYOUTS.items()}


def dump(value: object) -> dict[str, Any]:
    # Shared objects must stay shared, since identity marks a step without a jump.
    seen: dict[int, object] = {}

    def encode(value: object) -> object:
        if isinstance(value, list):
            return [encode(item) for item in value]
        if type(value) not in _TAGS:
            return value
        if id(value) in seen:
            return seen[id(value)]
        fingerprint = value.fingerprint if isinstance(value, LargeRate | Verified) else None
        with nullcontext() if fingerprint is None else fingerprint.verified():
            return encode_new(value)

    def encode_new(value: object) -> object:
        if type(value) is Opaque and _should_tabulate(value):
            with np.errstate(all="ignore"):
                seen[id(value)] = value @ np.eye(value.shape[0])
        else:
            tag = _TAGS[type(value)]
            stored = _LAYOUTS[tag].attributes.items()
            seen[id(value)] = {"type": tag} | {k: encode(getattr(value, a)) for k, a in stored}
        return seen[id(value)]

    return {"format_version": FORMAT_VERSION, "record": encode(value)}


def restore(state: dict[str, Any]) -> Any:
    """Rebuild an object from its stored state. Pickles call this; programs need not."""
    version = state.get("format_version")
    if version not in range(1, FORMAT_VERSION + 1):
        raise ValueError(
            f"This object was stored in format version {version}, and this release reads "
            f"versions up to {FORMAT_VERSION}. Upgrade probnum-expint to open it."
        )
    seen: dict[int, object] = {}

    def decode(value: object) -> object:
        if isinstance(value, list):
            return [decode(item) for item in value]
        if not isinstance(value, dict):
            return value
        if id(value) not in seen:
            _, attributes, build = _LAYOUTS[value["type"]]
            fields = {attributes[k]: decode(item) for k, item in value.items() if k != "type"}
            seen[id(value)] = build(**fields)
        return seen[id(value)]

    return decode(state["record"])
