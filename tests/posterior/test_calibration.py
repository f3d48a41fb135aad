"""Error bars against the true error: the quick part of the calibration benchmark."""

import numpy as np
import pytest

from tests.support.error_bars import SETTINGS, component_ratios, probe_times, ratio_and_coverage
from tests.support.problems.standard import CASES, brusselator_2d, gray_scott

pytestmark = pytest.mark.filterwarnings("ignore::probnum_expint.LargeErrorWarning")

NAMES = ["Burgers", "HIRES", "Robertson", "zoo lotkavolterra", "Kuramoto-Sivashinsky"]
QUICK = {name: CASES[name] for name in NAMES} | {
    "Gray-Scott": lambda: gray_scott(24, 300.0),
    "Brusselator": lambda: brusselator_2d(4),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", QUICK)
def test_bars_match_the_error_on_and_between_steps(name):
    case = QUICK[name]()
    solutions = [case.solve(tolerance, algo_order=order) for order, tolerance in SETTINGS]
    probes = [(solution, times) for solution in solutions for times in probe_times(solution, 40)]
    every_time = np.unique(np.concatenate([times for _, times in probes]))
    reference = case.reference(every_time)
    coverages = []
    for solution, times in probes:
        states, truth = solution(times), reference[every_time.searchsorted(times)]
        ratio, coverage = ratio_and_coverage(states, truth)
        assert 0.3 < ratio < 3
        coverages.append(coverage)
        if name in ("Robertson", "HIRES"):
            assert (np.abs(np.log10(component_ratios(states, truth))) < 1).all()
    # One unlucky step of the twin shifts a whole trajectory, so a single solve may fall short.
    assert np.mean(coverages) > 0.9
    assert min(coverages) > 0.8


@pytest.mark.parametrize("dense_output", [True, False])
@pytest.mark.parametrize("diffusion", ["dynamic", "constant"])
def test_every_method(solver, diffusion, dense_output):
    case = CASES["logistic"]()
    solution = case.solve(1e-4, diffusion_model=diffusion, dense_output=dense_output, **solver)
    for times in probe_times(solution):
        ratio, coverage = ratio_and_coverage(solution(times), case.reference(times))
        assert 0.3 < ratio < 3
        assert coverage > 0.85
