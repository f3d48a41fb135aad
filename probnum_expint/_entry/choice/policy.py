"""The two tables that decide which method runs. ``docs/choosing.md`` repeats them."""

from collections.abc import Callable

from ..._methods.filters.method import FilterMethod
from ..._methods.filters.monitors import ExtremeStiffness
from ..._problem.problem import Problem
from ..._stepping.protocol import Method, Monitor, Successor, Verdict
from .case import Case
from .pace import CollocationPace, FilterPace

_FIRST_METHOD: list[tuple[Callable[[Case], object], Callable[[Case], Method]]] = [
    # The first row whose condition holds decides.
    (lambda case: case.is_dae, lambda case: case.collocation),
    (lambda case: case.is_pinned, lambda case: case.filter),
    (lambda case: case.is_small_with_given_order, lambda case: case.filter),
    (lambda case: case.has_linear_part and case.needs_factors, lambda case: case.collocation),
    (lambda case: case.has_linear_part, lambda case: case.filter),
    (lambda case: case.factorizes_cheaply, lambda case: case.collocation),
    (lambda case: True, lambda case: case.filter),
]


def choose(case: Case) -> Method:
    return next(method(case) for holds, method in _FIRST_METHOD if holds(case))


class Fallbacks:
    """What follows a verdict. Each method takes over at most once, so that a solve always ends."""

    def __init__(self, case: Case) -> None:
        self._case = case
        self._used: list[Method] = []

    def _successor(self, method: Method, kind: str) -> Successor | None:
        case = self._case
        if case.is_dae or (case.is_pinned and kind != "unstable"):
            return None
        if kind == "unstable":
            return Successor(case.most_stable_filter, starts_over=False)
        if kind == "not stiff":
            return Successor(case.explicit_filter, starts_over=False)
        if method is case.collocation:  # If it ran only because of rounding, waves may defeat it.
            is_second_best = case.has_linear_part and case.suffers_from_rounding
            return Successor(case.filter, starts_over=True) if is_second_best else None
        # Explicit steps may cause a blow-up. After that or after rounding, no state can be trusted.
        starts_over = kind == "too stiff" or (kind == "blown up" and case.has_linear_part)
        if (starts_over or kind in ("slow", "stalled")) and case.factors is not None:
            return Successor(case.collocation, starts_over)
        return None

    def fallback(self, method: Method, verdict: Verdict) -> Successor | None:
        successor = self._successor(method, verdict.kind)
        if successor is None or successor.method in self._used:
            return None
        self._used.append(successor.method)
        return successor

    def monitors(self, method: Method, problem: Problem) -> list[Monitor]:
        case = self._case
        if case.is_dae or case.tolerances is None:
            return []
        if not isinstance(method, FilterMethod):
            return [] if self._used else [CollocationPace(case, problem)]
        monitors: list[Monitor] = [FilterPace(case, method, problem)]
        if method.scheme.is_split_rosenbrock and not case.is_pinned:
            monitors.append(ExtremeStiffness(case.units))
        return monitors
