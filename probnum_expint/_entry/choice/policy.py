"""The two tables that decide which method runs. ``docs/choosing.md`` repeats them."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from ..._methods.adams.stepper import Adams
from ..._methods.filters.method import FilterMethod
from ..._methods.filters.monitors import ExtremeStiffness
from ..._problem.problem import Problem
from ..._stepping.protocol import Method, Monitor, Successor, Verdict
from .case import Case
from .pace import Pace, Roughness, StepsAgainstRounding, Stiffness, adams_seconds, filter_seconds

_FIRST_METHOD: list[tuple[Callable[[Case], object], Callable[[Case], Method | None]]] = [
    # The first row whose condition holds, and whose method can run, decides.
    (lambda case: case.is_dae, lambda case: case.collocation),
    (lambda case: case.is_pinned, lambda case: case.filter),
    (lambda case: case.orders.is_automatic, lambda case: case.adams),
    (lambda case: case.is_small_with_given_order, lambda case: case.filter),
    (lambda case: case.has_linear_part and case.needs_factors, lambda case: case.collocation),
    (lambda case: case.has_linear_part, lambda case: case.filter),
    (lambda case: case.factorizes_cheaply, lambda case: case.collocation),
    (lambda case: True, lambda case: case.filter),
]


def _ranked(case: Case) -> Iterator[Method]:
    return filter(None, (method(case) for holds, method in _FIRST_METHOD if holds(case)))


def choose(case: Case) -> Method:
    return next(_ranked(case))


class Fallbacks:
    """What follows a verdict. Adams takes over at most once, so that a solve always ends."""

    def __init__(self, case: Case) -> None:
        self._case = case
        self._used: list[Method] = []

    def _successor(self, method: Method, kind: str) -> Successor | None:
        case = self._case
        if case.is_dae or case.is_pinned:
            return None
        if kind == "far off":
            is_spoiled = method is not case.collocation and case.may_grow_from_rounding
            return Successor(case.collocation, starts_over=True) if is_spoiled else None
        if isinstance(method, Adams) and kind != "slow":
            if kind == "too stiff" and case.has_linear_part and case.factors is not None:
                return Successor(case.collocation, starts_over=True)  # L itself is to blame.
            second = next(other for other in _ranked(case) if not isinstance(other, Adams))
            return Successor(second, starts_over=kind != "stiff")
        if kind == "not stiff":
            return None if case.adams is None else Successor(case.adams, starts_over=False)
        if kind == "unmeasured":
            return None
        if method is case.collocation:  # If it ran only because of rounding, waves may defeat it.
            is_second_best = case.has_linear_part and case.suffers_from_rounding
            return Successor(case.filter, starts_over=True) if is_second_best else None
        # Explicit steps may cause a blow-up. After that or after rounding, no state can be trusted.
        starts_over = kind == "too stiff" or (kind == "blown up" and case.has_linear_part)
        if (starts_over or kind in ("slow", "stalled")) and case.factors is not None:
            return Successor(case.collocation, starts_over)
        return None

    def fallback(self, method: Method, verdict: Verdict) -> Successor | None:
        if isinstance(method, Adams) and verdict.kind == "unmeasured" and not method.halves_steps:
            return Successor(replace(method, halves_steps=True), starts_over=True)
        successor = self._successor(method, verdict.kind)
        # Adams must always be able to hand a stiff f back.
        if successor is None or (successor.method in self._used and not isinstance(method, Adams)):
            return None
        self._used.append(successor.method)
        return successor

    def monitors(self, method: Method, problem: Problem) -> list[Monitor]:
        case = self._case
        if case.is_dae or case.is_pinned:
            return []
        if isinstance(method, Adams):
            pace = Pace(case, problem, adams_seconds(method), None)
            return (
                [pace] if case.has_linear_part or self._used else [Stiffness(case, problem), pace]
            )
        if not isinstance(method, FilterMethod):
            if case.has_linear_part:
                return [] if self._used else [StepsAgainstRounding(case)]
            return (
                [] if any(isinstance(m, Adams) for m in self._used) else [Roughness(case, problem)]
            )
        monitors: list[Monitor] = [
            Pace(case, problem, filter_seconds(method), method.scheme.stand_in)
        ]
        if method.scheme.is_split_rosenbrock:
            monitors.append(ExtremeStiffness(case.units))
        return monitors
