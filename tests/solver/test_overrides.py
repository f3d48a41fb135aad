"""A subclass's methods are honoured or refused, and never ignored."""

import copy
import dataclasses
import itertools

import numpy as np
import pytest
from probnum import randprocs, randvars
from probnum.diffeq import callbacks, odefilter, stepsize
from probnum.problems import InitialValueProblem
from probnum.randprocs.markov import continuous

from probnum_expint import ExponentialODEFilter, IOUPProcess, SemilinearField, probsolve_ivp

IVP = InitialValueProblem(lambda t, y: -y + y**2 / 4, 0.0, 1.0, np.ones(1))


def solver(kind=ExponentialODEFilter, **parts):
    usual = dict(steprule=stepsize.ConstantSteps(0.25), prior_process=IOUPProcess(-1.0, 0.0, 2, 1))
    return kind(**(usual | parts))


def test_a_step_rule_suggests_its_own_steps():
    class Doubling(stepsize.ConstantSteps):
        def suggest(self, laststep, scaled_error, localconvrate=None):
            return 2 * laststep

    solution = solver(steprule=Doubling(1 / 15)).solve(IVP)
    np.testing.assert_allclose(solution.locations, np.array([0, 1, 3, 7, 15]) / 15)


def test_initialize_sets_the_first_state():
    class FromRest(ExponentialODEFilter):
        def initialize(self, ivp):
            state = super().initialize(ivp)
            state.rv = randvars.Normal(np.zeros(3), np.zeros((3, 3)))
            return state

    assert not solver(FromRest).solve(IVP).states.mean.any()


def test_postprocess_has_the_last_word():
    class Marking(ExponentialODEFilter):
        def postprocess(self, odesol):
            return "marked", super().postprocess(odesol)

    mark, solution = solver(Marking).solve(IVP)
    assert mark == "marked"
    np.testing.assert_array_equal(solution.states.mean, solver().solve(IVP).states.mean)


def test_a_subclass_of_the_field_is_called():
    class Forced(SemilinearField):
        def __call__(self, t, y):
            return super().__call__(t, y) + 1

    solution = probsolve_ivp(Forced(-1.0, lambda t, y: 0 * y), 0, 1, 0.0, method="expint")
    assert solution(1.0).mean == pytest.approx(1 - np.exp(-1))


@pytest.mark.parametrize(
    ("keyword", "base", "name"),
    [
        ("diffusion_model", continuous.ConstantDiffusion, "estimate_locally"),
        ("approx_strategy", odefilter.approx_strategies.EK1, "__call__"),
        (None, ExponentialODEFilter, "attempt_step"),
    ],
)
def test_what_would_never_be_called_is_refused(keyword, base, name):
    subclass = type("Mine", (base,), {name: lambda self, *args, **kwargs: None})
    with pytest.raises(TypeError, match=f"overrides {name}"):
        (solver(**{keyword: subclass()}) if keyword else solver(subclass)).solve(IVP)


def test_a_wiener_prior_gets_probnums_default_strategy():
    def prior():
        return randprocs.markov.integrator.IntegratedWienerProcess(0.0, 2, 1)

    chosen = solver(prior_process=prior(), approx_strategy=odefilter.approx_strategies.EK0())
    default = solver(prior_process=prior())
    np.testing.assert_array_equal(default.solve(IVP).states.mean, chosen.solve(IVP).states.mean)


def test_stops_may_be_infinite_or_endless():
    expected = solver().solve(IVP, stop_at=[0.3, 0.6, 0.9]).locations
    for stops in ([0.3, 0.6, np.inf, 0.9], (0.3 * k for k in itertools.count(1))):
        np.testing.assert_allclose(solver().solve(IVP, stop_at=stops).locations, expected)


@pytest.mark.parametrize(
    "rule", [stepsize.ConstantSteps(0.1), stepsize.AdaptiveSteps(0.1, 1e-5, 1e-5)]
)
def test_the_generator_may_run_for_ever(rule):
    states = solver(steprule=rule).solution_generator(dataclasses.replace(IVP, tmax=np.inf))
    state = next(state for state in states if state.t > 3)
    assert state.rv.mean[0] == pytest.approx(4 / (1 + 3 * np.exp(state.t)), abs=1e-3)


def test_a_deep_copy_in_a_callback_leaves_the_run_behind():
    sizes = []

    def keep(state):
        memo = {}
        twin = copy.deepcopy(state.rv, memo)
        np.testing.assert_array_equal(twin.mean, state.rv.mean)
        sizes.append(len(memo))
        return state

    watcher = callbacks.DiscreteCallback(condition=lambda state: True, replace=keep)
    solver(steprule=stepsize.ConstantSteps(0.02)).solve(IVP, callbacks=watcher)
    assert len(sizes) == 50
    assert sizes[-1] <= sizes[1]
