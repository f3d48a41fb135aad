"""Problems with events, resets and doses, and a reference from SciPy at a tight tolerance."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy.integrate

from probnum_expint import probsolve_ivp
from tests.support.problems.standard import stencil


def event(g, **attributes):
    vars(g).update(attributes)
    return g


@dataclass
class EventProblem:
    f: object
    y0: list
    span: tuple
    events: list
    jumps: list = field(default_factory=list)
    atol_share: float = 1.0
    is_stiff: bool = False
    linear_part: object = 0.0
    max_step: float = np.inf  # of the reference, which would pass over close roots

    def solve(self, tolerance=1e-6, **options):
        given = dict(method="expint", events=self.events, jumps=self.jumps)
        given |= dict(rtol=tolerance, atol=tolerance * self.atol_share)
        return probsolve_ivp(self.f, *self.span, self.y0, **(given | options))

    @cached_property
    def _arcs(self):
        """SciPy's solver, started again at each reset and jump."""
        watched = [
            event(
                lambda t, y, g=g: g(t, y),
                direction=getattr(g, "direction", 0),
                terminal=hasattr(g, "reset") or hasattr(g, "terminal"),
            )
            for g in self.events
        ]
        options = dict(method="Radau", rtol=1e-12) if self.is_stiff else dict(method="DOP853")
        options = dict(rtol=1e-13, atol=1e-13 * self.atol_share, max_step=self.max_step) | options
        t, y, arcs, jumps = self.span[0], np.array(self.y0, float), [], list(self.jumps)
        while t < self.span[1]:
            end = jumps[0][0] if jumps else self.span[1]
            arc = scipy.integrate.solve_ivp(
                self.f, (t, end), y, dense_output=True, events=watched, **options
            )
            arcs.append(arc)
            t, y = arc.t[-1], arc.y[:, -1]
            if arc.status == 1:
                g = next(g for g, times in zip(self.events, arc.t_events) if t in times)
                if not hasattr(g, "reset"):
                    break
                y = g.reset(t, y)
            elif jumps:
                y = jumps.pop(0)[1](t, y)
        return arcs

    @property
    def times(self):
        return [np.concatenate(each) for each in zip(*(arc.t_events for arc in self._arcs))]

    def truth(self, times):
        starts = [arc.t[0] for arc in self._arcs]
        places = np.searchsorted(starts, times, side="right") - 1
        return np.array([self._arcs[place].sol(t) for place, t in zip(places, times)])

    def ratios(self, solution):
        """Error over deviation: of each event's time, and as an rms over y at 200 times."""
        found = np.concatenate(solution.t_events) - np.concatenate(self.times)
        times = np.linspace(self.span[0], solution.locations[-1], 203)[1:-1]
        states = solution(times)
        errors = ((states.mean - self.truth(times)) ** 2).mean(axis=1)
        is_moving = states.var.any(axis=1)
        of_states = np.sqrt(errors[is_moving] / states.var.mean(axis=1)[is_moving])
        return np.abs(found) / np.concatenate(solution.t_events_std), of_states


def floor(restitution=0.8, **attributes):
    attributes = dict(direction=-1, reset=lambda t, y: y * [1, -restitution]) | attributes
    return event(lambda t, y: y[0], **attributes)


def ball(drag=0.02, tmax=8.0, **attributes):
    def f(t, y):
        return np.array([y[1], -9.81 - drag * y[1] * abs(y[1])])

    return EventProblem(f, [10.0, 0.0], (0.0, tmax), [floor(**attributes)], max_step=0.05)


def neuron():
    """Izhikevich (2003), with the parameters of a chattering cell."""

    def f(t, y):
        voltage, recovery = y
        gain = (0.04 * voltage + 5) * voltage + 150 - recovery
        return np.array([gain, 0.004 * voltage - 0.02 * recovery])

    spike = event(lambda t, y: y[0] - 30, direction=1, reset=lambda t, y: np.array([-50, y[1] + 2]))
    return EventProblem(f, [-65.0, -13.0], (0.0, 200.0), [spike])


def thermostat():
    """After Shampine and Thompson (2000). The second component says whether the heater is on."""

    def switch(level, is_on):
        direction = -1 if is_on else 1
        return event(
            lambda t, y: y[0] - level, direction=direction, reset=lambda t, y: [y[0], is_on]
        )

    def f(t, y):
        return np.array([y[0] if y[1] > 0.5 else -y[0] / 2, 0.0])

    return EventProblem(f, [1.0, 1.0], (0.0, 10.0), [switch(2, False), switch(1, True)])


def kinetics():
    """Robertson's reaction, with the two thresholds of an example of SUNDIALS."""

    def f(t, y):
        first, second = 0.04 * y[0] - 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
        return np.array([-first, first - second, second])

    thresholds = [lambda t, y: y[0] - 1e-4, lambda t, y: y[2] - 0.01]
    return EventProblem(f, [1.0, 0, 0], (0.0, 4e10), thresholds, atol_share=1e-6, is_stiff=True)


def doses():
    """Two compartments with saturable elimination, and a dose every twelve hours."""

    def f(t, c):
        flow = c[0] - c[1]
        return np.array([-1.5 * c[0] / (4 + c[0]) - flow / 2, flow / 4])

    jumps = [(float(t), lambda t, c: np.add(c, [10, 0])) for t in range(8, 170, 12)]
    trough = event(lambda t, c: c[0] - 5, direction=-1)
    return EventProblem(f, [0.0, 0.0], (0.0, 180.0), [trough], jumps)


def front(n=400):
    """Fisher's equation on (0, 40), until the front reaches a sensor at 25."""
    L = (n / 40) ** 2 * stencil(n).tolil()
    L[0, 0] = L[-1, -1] = -((n / 40) ** 2)
    L, x = L.tocsr(), (np.arange(n) + 0.5) * 40 / n
    sensor = event(lambda t, u: u[5 * n // 8] - 0.5, terminal=True, direction=1)
    y0 = 1 / (1 + np.exp((x - 10) / 6**0.5)) ** 2

    def f(t, u):
        return L @ u + u * (1 - u)

    return EventProblem(f, y0, (0.0, 20.0), [sensor], is_stiff=True, linear_part=L)


def close_roots():
    """A cubic, which one step solves exactly."""
    cubic = np.polynomial.Polynomial.fromroots([1.9, 2.0, 2.1])
    slope = cubic.deriv()
    return EventProblem(
        lambda t, y: np.array([slope(t)]), [cubic(0)], (0, 3), [lambda t, y: y[0]], max_step=0.02
    )


def stiff_kicks():
    """Each reset throws a very fast component far off its slow manifold."""

    def f(t, y):
        return np.array([1 + np.sin(y[1]) / 2 - 0.3 * y[0], 1e7 * (y[0] - y[1] - y[1] ** 3)])

    kick = event(lambda t, y: y[0] - 2, direction=1, reset=lambda t, y: np.array([0.0, 3.0]))
    return EventProblem(f, [0.0, 0.0], (0.0, 7.0), [kick], is_stiff=True)


PROBLEMS = {
    "bouncing ball": ball,
    "spiking neuron": neuron,
    "thermostat": thermostat,
    "Robertson's thresholds": kinetics,
    "repeated doses": doses,
    "front at a sensor": front,
    "three close roots": close_roots,
    "stiff kicks": stiff_kicks,
}
