"""Bad input is refused before the solve, by a message that names the argument."""

import numpy as np
import pytest
import scipy.sparse
from probnum.diffeq import probsolve_ivp, stepsize
from probnum.diffeq.odefilter import approx_strategies
from probnum.problems import InitialValueProblem
from probnum.randprocs.markov import integrator

import probnum_expint as expint
from probnum_expint import operators

BAD_VALUES = [
    (dict(y0=[1, np.nan]), r"y0\[1\] is nan"),
    (dict(y0=[np.inf, 1]), r"y0\[0\] is inf"),
    (dict(y0=[[1, 2]]), r"y0 must be .*1-D.*ravel"),
    (dict(y0=[]), "y0 must be .*non-empty"),
    (dict(y0=[1, [2, 3]]), "y0 is not a regular array"),
    (dict(linear_part=[[np.nan, 0], [0, 1]]), "linear_part contains NaN"),
    (dict(linear_part=scipy.sparse.diags([[np.inf, 1]], [0])), "linear_part contains NaN"),
    (dict(linear_part=np.eye(3)), r"linear_part has shape \(3, 3\).*2 components"),
    (dict(linear_part=[1, 2, 3]), r"linear_part has shape \(3,\)"),
    (dict(linear_part=np.ones((2, 3))), "linear_part has shape .*square"),
    (dict(linear_part=operators.laplacian(5)), "linear_part has shape"),
    (dict(tmax=0), "tmax must be greater than t0"),
    (dict(tmax=-1), "tmax must be greater than t0"),
    (dict(tmax=np.inf), "tmax must be real and finite"),
    (dict(t0=[0, 1]), "t0 must be a single number"),
    (dict(step=0), "step must be positive"),
    (dict(step=-0.1, adaptive=False), "step must be positive"),
    (dict(step=np.nan), "step must be real and finite"),
    (dict(step=1e-9, adaptive=False), "step=1e-09 needs .*max_steps"),
    (dict(step=1e-20, adaptive=False), "step=1e-20 is below the spacing"),
    (dict(adaptive=False), "adaptive=False needs a step"),
    (dict(atol=-1e-3), "atol must not be negative"),
    (dict(rtol=[1e-3, -1]), "rtol must not be negative"),
    (dict(rtol=[1e-3] * 3), "rtol has shape"),
    (dict(atol=0, rtol=0), "atol and rtol are both zero"),
    (dict(algo_order=0), "algo_order must be an integer from 1 to 8"),
    (dict(algo_order=9), "algo_order must be an integer from 1 to 8"),
    (dict(algo_order=2.5), "algo_order must be an integer"),
    (dict(method="rk4"), "method='rk4'.*'expint', 'expint-rosenbrock', 'EKL', 'EK0', 'EK1'"),
    (dict(linearization="EK2"), "linearization='EK2'.*'EKL', 'EK1', 'EK0'"),
    (dict(diffusion_model="fixed"), "diffusion_model='fixed'.*'dynamic', 'constant'"),
    (dict(method="EKL", linear_part=None), "EKL needs a linear part"),
    (dict(iterations=3), "iterations must be an integer from 1 to 2"),
    (dict(iterations=2, linearization="EK1"), "iterations=2.*EK1"),
    (dict(method="EK1"), "method='EK1'.*does not take linear_part"),
    (dict(method="EK0", linear_part=None, progress=True), "does not take progress"),
    (dict(f=expint.SemilinearField(-2, lambda t, y: y)), "L and linear_part conflict"),
    (dict(quadrature_nodes=1), "quadrature_nodes must be an integer from 2"),
    (dict(quadrature_nodes=3, method="EKL"), "quadrature_nodes has no meaning"),
    (dict(calibration="measured"), "calibration='measured'.*'local', 'global'"),
    (dict(error_control=True), "error_control=True.*'local', 'global'"),
    (dict(error_control="global", adaptive=False, step=0.1), "error_control.*adaptive steps"),
    (dict(method="EK0", linear_part=None, calibration="local"), "does not take calibration"),
    (dict(max_steps=0), "max_steps must be an integer of at least 1"),
    (dict(save_at=[0.5, 2]), "save_at contains 2.0, outside"),
    (dict(time_stops=[np.nan]), "time_stops must be real and finite"),
    (dict(time_stops=[[0.5]]), "time_stops must be a time or a 1-D"),
    (dict(f=lambda t, y: np.ones(3)), r"f returned shape \(3,\)"),
    (dict(f=lambda t, y: 1.0), r"f returned shape \(\)"),
    (dict(df=lambda t, y: np.ones(2), linear_part=None), r"df returned shape \(2,\)"),
]
BAD_TYPES = [
    (dict(linearpart=1), "'linearpart'.*valid ones are: f, t0, .*linear_part"),
    (dict(f=None), "f must be a function"),
    (dict(f=lambda t, y: None), "result of f must be a number"),
    (dict(df=np.eye(2)), "df must be a function"),
    (dict(y0="12"), "y0 must be a number"),
    (dict(atol=None), "atol must be a number"),
    (dict(linear_part=lambda y: y), "linear_part must be a number"),
    (dict(adaptive="no"), "adaptive must be True or False"),
    (dict(init_routine="Stack"), "init_routine .*InitializationRoutine"),
]


@pytest.mark.parametrize(
    ("error", "change", "message"),
    [(ValueError, *case) for case in BAD_VALUES] + [(TypeError, *case) for case in BAD_TYPES],
)
def test_arguments_of_probsolve_ivp(error, change, message):
    def f(t, y):
        assert t == 0, "the solve has started"
        return -y

    good = dict(f=f, t0=0, tmax=1, y0=[1, 2], method="expint", linear_part=-1)
    with pytest.raises(error, match=message):
        probsolve_ivp(**(good | change))


def make_filter(**parts):
    defaults = dict(steprule=stepsize.ConstantSteps(0.1), prior_process=expint.IOUPProcess(-1.0))
    return expint.ExponentialODEFilter(**(defaults | parts))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: operators.laplacian(0), "shape must be an integer"),
        (lambda: operators.laplacian(4, -1.0), "spacing must be positive"),
        (lambda: operators.laplacian((4, 4), [1, 1, 1]), "spacing has 3 entries"),
        (lambda: operators.laplacian(4, 1.0, "open"), "boundary='open'.*'dirichlet'"),
        (lambda: operators.laplacian(4) ** 0.5, "fractional power"),
        (lambda: operators.laplacian(4) ** -1, "power of an operator"),
        (lambda: operators.fourier(np.cos), "shape is missing"),
        (lambda: operators.fourier([1, np.inf]), "symbol contains NaN"),
        (lambda: operators.fourier([1, 2], shape=3), "symbol has shape"),
        (lambda: operators.coupled([[operators.laplacian(4), 1]]), "entries must be a square"),
        (
            lambda: operators.coupled([[operators.laplacian(4), 0], [0, operators.laplacian(5)]]),
            "same shape",
        ),
        (lambda: expint.SemilinearField(-1, 3), "N must be a function"),
        (lambda: expint.RosenbrockSteps(0.1), "steprule is a float"),
        (lambda: expint.RosenbrockSteps(stepsize.ConstantSteps(1), every=0), "every must be"),
        (lambda: expint.IOUPTransition(np.eye(2), 1, 3), "rate has shape"),
        (lambda: expint.IOUPTransition(-1).discretise(-1), "dt must not be negative"),
        (lambda: expint.set_memory_limit(-1), "n_bytes must be a positive"),
        (
            lambda: make_filter(prior_process=integrator.MaternProcess(1.0, 0.0)),
            "prior_process has",
        ),
        (
            lambda: make_filter(approx_strategy=approx_strategies.ApproximationStrategy()),
            "approx_strategy is",
        ),
        (
            lambda: make_filter().solve(InitialValueProblem(np.add, 0, 1, np.ones(2))),
            "prior_process has dimension 1",
        ),
    ],
)
def test_building_blocks(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()
