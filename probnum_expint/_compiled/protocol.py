"""The functions of the extension. Shapes that do not fit give None or raise ``ValueError``."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

from numpy.typing import NDArray

Array = NDArray[Any]


class Kernels(Protocol):
    def all_finite(self, x: Array, /) -> bool | None: ...

    def norm(self, x: Array, /) -> float | None: ...

    def apply(self, matrix: Array, x: Array, /) -> Array | None: ...

    def mix(self, weights: Array, stack: Array, /) -> Array | None: ...

    def scaled_square(self, error: Array, value: Array, atol: Array, rtol: Array, /) -> float: ...

    def predict(self, table: Array, old: Array, ratio: float, /) -> Array: ...

    def residual(self, h: float, observed: Array, mean: Array, /) -> Array: ...

    def condition(
        self,
        table: Array,
        step_bridge: Array,
        z_factor: Array,
        y_factor: Array,
        bridge: Array,
        noise: Array,
        ratio: float,
        sigma: float,
        local: float,
        /,
    ) -> tuple[float, Array, Array, Array, Array, Array, Array, bool]: ...

    def correct(
        self, old: Array, gain: Array, seen: Array, misfit: Array, /
    ) -> tuple[Array, Array, bool]: ...

    def moved(
        self, start: Array, gain: Array, spread: float, misfit: Array, reference: Array | None, /
    ) -> tuple[Array, float]: ...

    def diagonal_transition(
        self, rate: Array, h: float, radius: float, series: Array, noise: Array, legendre: Array, /
    ) -> tuple[Array, Array]: ...

    def dense_transition(
        self,
        block: Array,
        h: float,
        has_bridge: bool,
        taylor: Array,
        tails: Array,
        doubling: Array,
        details: Array,
        noise: Array,
        /,
    ) -> tuple[Array, Array]: ...

    def follow_path(self, old: Array, ratio: float, seen: Array, point: Array, /) -> Array: ...

    def relinearize(
        self, mean: Array, path: Array, origin: Array, old: Array, new: Array, step: float, /
    ) -> tuple[Array, Array, Array]: ...

    def drift(
        self, damping: Array, old: Array, new: Array, h: float, misfit: Array, /
    ) -> float: ...

    def remainder(self, whole: Array, rate: Array, point: Array, origin: Array, /) -> Array: ...

    def rounded(
        self, variance: Array, damping: Array, rate: Array, h: float, offset: Array, /
    ) -> Array: ...

    def extrapolate(self, powers: Array, nodes: Array, old: Array, ratio: float, /) -> Array: ...

    def stage_residual(
        self, slopes: Array, to_modes: Array, h: float, values: Array, increments: Array, /
    ) -> tuple[Array, Array, Array]: ...

    def correct_stages(
        self,
        from_modes: Array,
        real: Array,
        pairs: Array,
        increments: Array,
        y: Array,
        weights: Array,
        share: float,
        smallest: float,
        /,
    ) -> tuple[Array, float]: ...

    def stuck_rows(
        self, first: Array, latest: Array, weights: Array, h: float, noise: Array | None, /
    ) -> float: ...

    def factor_band(
        self, shift: complex, mass: Array, matrix: Array, lower: int, upper: int, /
    ) -> Callable[[Array], Array] | None: ...

    def call_on_rows(
        self,
        call: Callable[[Callable[[float, Array], object], float, Array], object],
        function: Callable[[float, Array], object],
        times: list[float],
        moved: dict[float, float],
        states: Array,
        convert: Callable[[object], Array],
        /,
    ) -> Array: ...

    def scaled_modes(
        self, x: Array, factor: float, shape: tuple[int, ...], mirrors: Array | None, /
    ) -> Array | None: ...

    def powers_of(self, forcings: Sequence[Any], step: float, like: Array, /) -> Array: ...

    def forced_values(
        self,
        rows: Array,
        rates: Array,
        forcings: Sequence[Any],
        step: float,
        start: Array,
        shares: Array,
        /,
    ) -> Array: ...

    AdamsSweeps: Callable[[Array, Array, Array], Any]
