"""Seeded random models whose events meet each other, jumps, constraints and odd spans.

A model is stated in the time s since its start. Its state is a level, two coordinates of a
spring, a count, and a reading of the level that is algebraic if the model is a DAE. The reference
takes SciPy's dense output between the changes, and scans it for roots on a fine grid.
"""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy.integrate
from scipy.optimize import brentq

from probnum_expint import solve_ivp
from tests.support.problems.events import event
from tests.support.problems.frozen_models import SHARES, Verdict, decades

LEVEL, POSITION, SPEED, COUNT, READING = range(5)
_SAMPLES_PER_PERIOD = 400


@dataclass
class Truth:
    roots: list
    arcs: list = field(default_factory=list)  # (start, function of s)
    end: float = 0.0
    margin: float = np.inf  # by which the closest call of a root was decided


@dataclass
class EventModel:
    name: str
    rates: Callable  # of the first four components
    y0: np.ndarray
    length: float
    period: float  # the shortest
    events: list
    jumps: list = field(default_factory=list)
    stops: list | None = None  # of a DAE, at which the reading's offset switches on or off
    t0: float = 0.0
    sign: int = 1

    @property
    def label(self):
        extras = ["DAE"] * (self.stops is not None) + ["jumps"] * bool(self.jumps)
        span = f"t from {self.t0:.6g} over {self.sign * self.length:.4g}"
        return ", ".join([self.name, span, *extras])

    def offset(self, s):
        return 0.3 * (np.searchsorted(self.stops or [], s, side="right") % 2)

    def completed(self, s, y):
        y = np.array(y[:READING], float)
        return y if self.stops is None else np.array([*y, y[LEVEL] + self.offset(s)])

    def solve(self, tolerance, **options):
        t0, sign, is_dae = self.t0, self.sign, self.stops is not None
        switches = sign * (t0 + sign * np.array(self.stops or []))

        def f(t, y):
            rates = sign * np.array(self.rates(sign * (t - t0), y))
            if not is_dae:
                return rates
            offset = 0.3 * (switches.searchsorted(sign * t, side="right") % 2)
            return np.append(rates, np.sinh(y[LEVEL] + offset - y[READING]))

        def in_t(function):
            return lambda t, y: function(sign * (t - t0), y)

        events = [event(in_t(g), **vars(g)) for g in self.events]
        options |= dict(rtol=tolerance, atol=tolerance, events=events)
        options["jumps"] = [(t0 + sign * s, change) for s, change in self.jumps]
        if is_dae:
            options |= dict(mass_matrix=np.diag([1.0, 1, 1, 1, 0]), time_stops=sign * switches)
        return solve_ivp(f, (t0, t0 + sign * self.length), self.completed(0, self.y0), **options)

    @cached_property
    def truth(self):
        found, s, y = Truth([[] for _ in self.events]), 0.0, self.completed(0, self.y0)
        given = {round(s, 9) for s in [*(s for s, _ in self.jumps), *(self.stops or [])]}
        for end in [*sorted(given), self.length]:
            while s < end:
                s, y, firing = self._arc(found, s, min(end, s + 20 * self.period), y)
                if (y := self._fired(found, s, y, firing)) is None:
                    return found
            if end == self.length:
                break
            after = self.completed(s + 1e-8, y)
            y = self._fired(found, s, after, self._carried(found, s, y, after, self.events))
            if (before := y) is None:
                return found
            for change in (change for at, change in self.jumps if round(at, 9) == end):
                y = self.completed(s + 1e-8, change(s, y))
            if (y := self._fired(found, s, y, self._following(found, s, before, y, []))) is None:
                return found
        found.end = s
        return found

    def _arc(self, found, start, end, y):
        """Up to the first root that resets or ends the solve, and the events that share it."""
        options = dict(method="DOP853", rtol=1e-12, atol=1e-13, dense_output=True)
        path = scipy.integrate.solve_ivp(self.rates, (start, end), y[:READING], **options).sol
        middle = (start + end) / 2

        def at(s):
            return self.completed(middle, path(s))

        count = int(_SAMPLES_PER_PERIOD * (end - start) / self.period) + 50
        grid = np.linspace(start + 1e-7 * (end - start), end, count)
        states = at(grid)
        values, roots = [g(grid, states) for g in self.events], []
        for g, row in zip(self.events, values):
            for k in np.flatnonzero(np.diff(row > 0)):
                if g.direction * row[k] <= 0:
                    root = brentq(lambda s, g=g: g(s, at(s)), grid[k], grid[k + 1], xtol=1e-14)
                    roots.append((root, g))
        end = min([end, *(s for s, g in roots if g.terminal or hasattr(g, "reset"))])
        for row in (row[: grid.searchsorted(end) + 2] for row in values):
            turns = row[1:-1][np.diff(np.diff(row) > 0)]
            found.margin = np.abs(turns).min(initial=found.margin)
        for s, g in sorted(roots, key=lambda root: root[0]):
            if s < end - 1e-10:
                found.roots[self.events.index(g)].append(s)
        found.arcs.append((start, at))
        return end, at(end), [g for s, g in roots if abs(s - end) <= 1e-10]

    def _fired(self, found, s, y, firing):
        """The state after these events and all that they set off, or None if the solve ends."""
        while firing:
            for g in firing:
                found.roots[self.events.index(g)].append(s)
            if any(g.terminal for g in firing):
                found.end = s
                return None
            before = y
            for g in (g for g in self.events if g in firing and hasattr(g, "reset")):
                y = self.completed(s + 1e-8, g.reset(s, y))
            firing = self._following(found, s, before, y, firing)
        return y

    def _following(self, found, s, before, after, fired):
        others = [g for g in self.events if g not in fired]
        return [g for g in self._carried(found, s, before, after, others) if g.fires_on_change]

    @staticmethod
    def _carried(found, s, before, after, events):
        pairs = [(g, g(s, before), g(s, after)) for g in events]
        found.margin = min([found.margin, *(min(abs(a), abs(b)) for _, a, b in pairs if a != b)])
        return [g for g, a, b in pairs if a * b < 0 and g.direction * b >= 0]

    def _error(self, result, tolerance):
        truth, spacing = self.truth, np.spacing(abs(self.t0) + self.length)
        if [len(each) for each in result.t_events] != [len(each) for each in truth.roots]:
            return truth.margin / (tolerance + spacing / self.period)
        found = self.sign * (np.concatenate(result.t_events) - self.t0)
        stds, roots = np.concatenate(result.t_events_std), np.concatenate(truth.roots)
        errors = [0.0, *(np.abs(found - roots) / np.maximum(stds, tolerance * self.period))]
        for t in self.t0 + self.sign * 0.987 * truth.end * SHARES:
            s = self.sign * (t - self.t0)
            if (np.abs(s - roots) > 10 * stds).all():  # Else a reset may lie on either side.
                true = next(at for start, at in reversed(truth.arcs) if start <= s)(s)
                state = result.posterior(t)
                allowed = np.maximum(state.std, tolerance * (1 + np.abs(true)))
                errors += [*(np.abs(state.mean - true) / allowed)]
        return float(max(errors))

    def judge(self, tolerance, **options):
        """If the counts of roots differ, the error is by how much the closest call was decided."""
        begin = time.perf_counter()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = self.solve(tolerance, **options)
        seconds = time.perf_counter() - begin
        if not result.success:
            return Verdict("told", np.nan, seconds, result.message)
        error = self._error(result, tolerance)
        notes = " ".join(str(each.message) for each in caught)
        kind = "right" if error <= 10 else "told" if notes else "silent"
        return Verdict(kind, error, seconds, notes)


def added(index, amount):
    return lambda s, y: y + amount * (np.arange(len(y)) == index)


def watched(g, direction=0, terminal=False, fires_on_change=False, **more):
    return event(g, direction=direction, terminal=terminal, fires_on_change=fires_on_change, **more)


def ripple(rng, period, source):
    """The level meets a threshold that swings."""
    size, middle, phase = decades(rng, -2, -0.7), rng.uniform(0.4, 0.7), rng.uniform(0, 6)

    def g(s, y):
        return y[source] - middle - size * np.sin(2 * np.pi * s / period + phase)

    return [watched(g, rng.integers(-1, 2), rng.uniform() < 0.3)]


def clock(rng, period, source):
    shift, phase = rng.uniform(-0.97, 0.97), rng.uniform(0, 6)
    reset = added(*[(COUNT, 1.0), (LEVEL, 0.003)][rng.integers(2)])
    return [watched(lambda s, y: np.sin(2 * np.pi * s / period + phase) - shift, 1, reset=reset)]


def bucket(rng, period, source):
    """It tips at a level, where a second function of another form may count the tips."""
    top, fires = rng.uniform(0.6, 0.9), rng.uniform() < 0.7
    tip = watched(lambda s, y: y[source] - top, 1, False, fires, reset=added(LEVEL, -0.45))
    count = watched(lambda s, y: np.exp(y[source]) - np.exp(top), 1, False, fires)
    if rng.uniform() < 0.7:
        count.reset = added(COUNT, 1.0)
    return [[tip], [tip, count], [count, tip]][rng.integers(3)]


def swing(rng, period, source):
    """The spring passes a place, or bounces off it."""
    place = rng.uniform(-0.9, 0.5)
    g = watched(lambda s, y: y[POSITION] - place)
    if rng.uniform() < 0.4:
        g.direction, g.reset = -1, lambda s, y: y * np.where(np.arange(len(y)) == SPEED, -1, 1)
    return [g]


def quota(rng, period, source):
    """Only the changes of other events can take the count past its limit."""
    limit = rng.integers(2, 12) + 0.5
    g = watched(lambda s, y: y[COUNT] - limit, 1, rng.uniform() < 0.3, True)
    g.reset = lambda s, y: added(LEVEL, -0.1)(s, added(COUNT, -2.0)(s, y))
    return [g]


KINDS = [ripple, clock, bucket, swing, quota]


def random_event_model(seed):
    rng = np.random.default_rng(seed)
    period = rng.choice([1.0, 24.0, decades(rng, -1, 2)])
    length = period * rng.choice([round(decades(rng, 0.7, 2.3)), 100, decades(rng, 0.7, 2.3)])
    kinds = [KINDS[seed % 4], *(kind for kind in KINDS if rng.uniform() < 0.3)]
    kinds, is_dae = list(dict.fromkeys(kinds)), rng.uniform() < 0.3
    rate, bend = rng.uniform(1, 8) / length, rng.choice([0, 0.3])
    frequency = (swing in kinds) * 2 * np.pi / (period * rng.uniform(1, 2) + length / 40)

    def rates(s, y):
        growth = rate * (1.3 - y[LEVEL] - bend * y[LEVEL] ** 2)
        force = -y[POSITION] - bend * y[POSITION] ** 3
        return [growth, frequency * y[SPEED], frequency * force, 0.0]

    source = READING if is_dae else LEVEL
    events = [g for kind in kinds for g in kind(rng, period, source)]
    name = "events " + " and ".join(kind.__name__ for kind in kinds)
    model = EventModel(name, rates, np.array([0.0, 1, 0, 0]), length, period, events)
    unit = float(f"{length / 13:.1g}")
    times = [k * unit for k in range(1, 20) if k * unit < 0.99 * length]
    if rng.uniform() < 0.5:
        model.jumps = [(s, added(LEVEL, rng.uniform(-0.2, 0.2))) for s in times[::2]]
    if is_dae:  # Some are the times of jumps, but for rounding.
        model.stops = [round(s, 9) for s in times[::3]]
    model.t0 = rng.choice([0, 0, -rng.uniform() * length, decades(rng, 0, 6), 1.7e9])
    model.sign = rng.choice([1, 1, -1])
    return model
