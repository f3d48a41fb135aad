"""Public objects pickle, and those stored by a release open in every later one."""

import copy
import pickle
import subprocess
import sys

import joblib
import numpy as np
import pytest

import probnum_expint as expint
from tests.support.stored_examples import (
    DATA,
    EXAMPLES,
    SOLUTIONS,
    TIMES,
    frozen_examples,
    read_solution,
)

VERSIONS = range(1, SOLUTIONS["scalar"]().__getstate__()["format_version"] + 1)
FROZEN = {v: frozen_examples(v) for v in VERSIONS}


def assert_same_readings(found, expected):
    for name, value in expected.items():
        if isinstance(value, str):
            assert found[name] == value
        else:
            np.testing.assert_allclose(found[name], value, rtol=1e-9, atol=1e-15, err_msg=name)


@pytest.mark.parametrize("name", EXAMPLES)
def test_round_trip(name):
    build, read = EXAMPLES[name]
    original = build()
    for restored in (pickle.loads(pickle.dumps(original)), copy.deepcopy(original)):
        assert_same_readings(read(restored), read(original))
        if name in SOLUTIONS and original.filtering_solution is not original:
            ours, theirs = (s.sample(np.random.default_rng(0), TIMES) for s in (original, restored))
            np.testing.assert_allclose(theirs, ours, rtol=1e-12)


@pytest.mark.parametrize(("version", "name"), [(v, name) for v in VERSIONS for name in FROZEN[v]])
def test_what_a_release_stored_opens_and_can_be_stored_again(version, name):
    data, expected = FROZEN[version][name]
    opened, read = pickle.loads(data), EXAMPLES[name][1]
    assert_same_readings(read(opened), expected)
    assert_same_readings(read(pickle.loads(pickle.dumps(opened))), expected)


@pytest.mark.parametrize(
    ("name", "method"), [("DAE", "collocation"), ("events of a filter", "filter")]
)
def test_statistics_that_were_stored_without_the_method_tell_it(name, method):
    assert pickle.loads(FROZEN[3][name][0]).stats.method == method


def test_solutions_stored_together_open():
    stored = pickle.loads((DATA / "format_1.pickle").read_bytes())
    assert stored
    for solution, expected in stored.values():
        assert_same_readings(read_solution(solution), expected)


def test_a_stored_solution_names_no_other_module():
    data = pickle.dumps([build() for build in SOLUTIONS.values()])
    assert b"format_version" in data
    assert b"probnum_expint." not in data
    assert b"scipy" not in data


@pytest.mark.parametrize("name", EXAMPLES)
def test_only_public_names_are_written(name):
    opened = [pickle.loads(FROZEN[v][name][0]) for v in VERSIONS if name in FROZEN[v]]
    assert b"probnum_expint._" not in pickle.dumps([EXAMPLES[name][0](), *opened])


def test_old_names_open_in_a_process_that_has_not_imported_the_package():
    script = "import pickle, sys; print(pickle.load(sys.stdin.buffer).structure)"
    command, data = [sys.executable, "-c", script], FROZEN[1]["stats"][0]
    assert subprocess.run(command, input=data, capture_output=True).stdout.strip() == b"general"


def test_marginals_do_not_pickle():
    with pytest.raises(TypeError, match="Store the solution"):
        pickle.dumps(SOLUTIONS["rosenbrock"]().states)


def test_a_newer_format_is_refused():
    state = SOLUTIONS["sparse"]().__getstate__() | {"format_version": 99}
    with pytest.raises(ValueError, match=r"format version 99.*Upgrade"):
        expint.ExponentialSolution.__new__(expint.ExponentialSolution).__setstate__(state)


def test_solutions_of_lambdas_return_from_other_processes():
    def task(rate):
        return joblib.delayed(expint.probsolve_ivp)(
            lambda t, y: 1 - rate * y, 0, 1, 0.0, method="expint", linear_part=-rate
        )

    rates = np.array([1.0, 50.0])
    solutions = joblib.Parallel(n_jobs=2)(task(rate) for rate in rates)
    found = [solution(0.3).mean[0] for solution in solutions]
    np.testing.assert_allclose(found, (1 - np.exp(-0.3 * rates)) / rates)
