"""Fits whose standard errors would mislead get a warning that names the parameters."""

import numpy as np
import pytest

from probnum_expint.inference import FitWarning, Observations, Parameter, fit
from tests.support.problems.fitting import absorption, concentration, exact_concentration

pytestmark = pytest.mark.filterwarnings("error::probnum_expint.inference.FitWarning")

T, NOISE = np.geomspace(0.2, 24, 16), np.random.default_rng(0).normal(size=16)
START = dict(ka=1.0, ke=0.1, volume=1.0)
CLEAN = exact_concentration(T, 1.5, 0.15, 0.5)
# The errors shrink faster than the values, so no constant term of the noise is left.
VALUES = CLEAN * (1 + 0.1 * NOISE * np.sqrt(CLEAN / CLEAN.max()))


@pytest.mark.parametrize("log", [False, True])
def test_equally_good_optima(log):
    """Swapping the two rates and scaling the volume gives the same curve."""
    data = Observations(T, VALUES, "sigma", concentration)
    theta0 = {name: Parameter(START[name], (0.01, 3), log=log) for name in ("ka", "ke")}
    theta0 |= dict(volume=Parameter(0.1, (0.01, 1), log=True), sigma=1.0)
    with pytest.warns(FitWarning, match=r"equally well: ka = .* or .*, ke = .*, volume = ") as seen:
        fit(absorption, theta0, data, starts=6, rng=0)
    assert "sigma" not in str(seen[0].message)
    chosen = fit(absorption, theta0, data, dict(ka=(0.5, 3), ke=(0.01, 0.5)), starts=6, rng=0)
    assert chosen.starts_at_best > 1 and chosen.message == "The fit converged."


def combined(level, p):
    return np.hypot(p["a"], p["b"] * level)


@pytest.mark.parametrize(
    "a", [0.05, Parameter(0.05, (0, None)), Parameter(0.05, log=True)], ids=["free", "bound", "log"]
)
def test_a_noise_term_that_ends_at_zero(a):
    data = Observations(T, VALUES, combined, concentration)
    with pytest.warns(FitWarning, match="noise term of a ends at zero"):
        result = fit(absorption, START | dict(a=a, b=0.1), data)
    assert [*result.undetermined, *result.at_bounds] == ["a"]
    limit = result.profile("a").interval[1]
    held = fit(absorption, START | dict(a=Parameter(limit, fixed=True), b=0.1), data)
    assert 1.92 < result.log_likelihood - held.log_likelihood < 3.5


def test_two_noise_terms_that_are_both_there():
    t = np.geomspace(0.2, 24, 100)
    clean = exact_concentration(t, 1.5, 0.15, 0.5)
    values = clean + np.hypot(0.1, 0.05 * clean) * np.random.default_rng(0).normal(size=100)
    data = Observations(t, values, combined, concentration)
    result = fit(absorption, START | dict(a=1.0, b=1.0), data)
    assert result.estimates["a"] == pytest.approx(0.1, abs=2.5 * result.std["a"])


def test_a_noise_that_collapses_on_a_value_that_is_matched_exactly():
    data = Observations([0, *T], [0, *VALUES], combined, concentration)
    with pytest.warns(FitWarning, match="noise term of a falls to zero"):
        fit(absorption, START | dict(a=0.05, b=0.1), data)
