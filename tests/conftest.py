import copyreg
import os
import sys

# Test problems are small, and parallel workers would fight over the BLAS threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest

import probnum_expint
from probnum_expint._inference.likelihood import remainder

SOLVERS = {
    "split": dict(method="expint"),
    "ioup-ek1": dict(method="expint", linearization="EK1"),
    "rosenbrock": dict(method="expint-rosenbrock"),
    "wiener-ekl": dict(method="EKL"),
}


@pytest.fixture(scope="session", autouse=True)
def bytecode_for_subprocesses(tmp_path_factory):
    """Where none is cached, each would spend seconds on compiling SciPy."""
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
        patch.setenv("PYTHONPYCACHEPREFIX", str(tmp_path_factory.mktemp("bytecode")))
        yield


@pytest.fixture(params=SOLVERS)
def solver(request):
    """Keywords that select each kind of solver, given a linear part."""
    return SOLVERS[request.param]


@pytest.fixture
def memory_limit():
    previous = probnum_expint.set_memory_limit(1)
    probnum_expint.set_memory_limit(previous)
    yield probnum_expint.set_memory_limit
    probnum_expint.set_memory_limit(previous)


@pytest.fixture
def without_remainder(monkeypatch):
    """Conditioning is then exact under the solution's own Gaussian, however precise the data."""
    monkeypatch.setattr(remainder, "_PRECISE", float("inf"))


@pytest.fixture
def as_if_nonlinear(monkeypatch):
    """A linear f has a closed form, and with this it is solved as any other f would be."""
    monkeypatch.setattr("probnum_expint._entry.choice.case.as_linear", lambda *_: None)


_REDUCERS = dict(copyreg.dispatch_table)


@pytest.fixture(autouse=True)
def plain_pickles_of_errors():
    """Once a test has imported Dask, its tblib would pickle every exception in its own way."""
    if "tblib" in sys.modules:
        for kind, reducer in list(copyreg.dispatch_table.items()):
            if getattr(reducer, "__module__", "").startswith("tblib"):
                del copyreg.dispatch_table[kind]
        copyreg.dispatch_table.update(_REDUCERS)


@pytest.fixture
def without_adams(monkeypatch):
    """With this, "auto" starts with the method that would take over from Adams."""
    monkeypatch.setattr("probnum_expint._entry.choice.case.Case.adams", None)
