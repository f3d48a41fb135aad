import inspect
import pydoc
import subprocess
import sys

import numpy as np
import pytest
from probnum import diffeq, linops, quad, randprocs
from probnum.diffeq import probsolve_ivp
from probnum.problems.zoo.diffeq import lotkavolterra

import probnum_expint
from probnum_expint._entry import patching

HOST, PLUGIN = "from probnum.diffeq import probsolve_ivp", "import probnum_expint"
SOLVE = "print(probsolve_ivp(lambda t, y: -y, 0, 1, 1.0, method='ExpInt')[-1].mean.round(6))"


def run(*lines):
    command = [sys.executable, "-c", "\n".join(lines)]
    return subprocess.run(command, capture_output=True, text=True, check=True)


@pytest.mark.parametrize("imports", [(HOST, PLUGIN), (PLUGIN, HOST)])
def test_either_import_order(imports):
    assert run(*imports, SOLVE).stdout == "[0.367879]\n"


def test_import_is_silent_light_and_leaves_numpy_alone():
    theirs = run("import probnum")
    ours = run(
        "import numpy, sys; had = hasattr(numpy, 'float_')",
        PLUGIN,
        "assert hasattr(numpy, 'float_') == had",
        "assert 'matplotlib' not in sys.modules",
    )
    assert (ours.stdout, ours.stderr) == (theirs.stdout, theirs.stderr)


def test_reloading_keeps_the_hosts_solver():
    reload = "import importlib; importlib.reload(probnum_expint._entry.patching)"
    host = "probsolve_ivp(lambda t, y: -y, 0, 1, [1.0])"
    assert run(HOST, PLUGIN, reload, "probnum_expint.register()", host, SOLVE).stdout


@pytest.mark.parametrize("method", ["EK0", "ek1"])
def test_the_hosts_methods_are_unchanged(method):
    ivp = lotkavolterra(tmax=3.0)
    arguments = (ivp.f, ivp.t0, ivp.tmax, ivp.y0, ivp.df, method, True, 3, True, 1e-3, 1e-4, 0.1)
    patched = probsolve_ivp(*arguments, "constant", [1.0])
    original = patching.host_probsolve_ivp(*arguments, "constant", [1.0])
    assert type(patched) is diffeq.odefilter.ODEFilterSolution
    np.testing.assert_array_equal(patched.states.mean, original.states.mean)
    np.testing.assert_array_equal(patched.states.cov, original.states.cov)


def test_signature_and_help_are_truthful():
    ours = inspect.signature(probsolve_ivp)
    assert ours == inspect.signature(probnum_expint.probsolve_ivp)
    hosts = inspect.signature(patching.host_probsolve_ivp).parameters.values()
    positional = [p for p in ours.parameters.values() if p.kind is not p.KEYWORD_ONLY]
    assert [(p.name, p.default) for p in positional] == [(p.name, p.default) for p in hosts]
    assert "expint-rosenbrock" in pydoc.render_doc(probsolve_ivp)


def test_registration_is_idempotent_and_reversible():
    probnum_expint.register()
    probnum_expint.unregister()
    try:
        assert "linear_part" not in inspect.signature(probsolve_ivp).parameters
        assert "expint" not in probsolve_ivp.__doc__
        assert sys.modules["probnum.randvars._normal"].np is np
        with pytest.raises(TypeError, match="linear_part"):
            probsolve_ivp(lambda t, y: -y, 0, 1, [1.0], linear_part=-1)
    finally:
        probnum_expint.register()
    assert probsolve_ivp(lambda t, y: -y, 0, 1, [1.0], method="EKL", linear_part=-1).stats.steps


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_probnum_finds_the_names_that_numpy_2_removed():
    matrix = linops.Matrix(np.eye(2))
    assert (matrix + linops.Kronecker(np.eye(1), np.eye(2))).dtype == float
    with pytest.raises(np.exceptions.AxisError):
        matrix(np.ones(2), axis=3)
    assert quad.integration_measures.GaussianMeasure(0.0, 1.0).domain[1] == np.inf
    process = randprocs.markov.integrator.IntegratedWienerProcess(0.0)
    assert process.dtype == float
