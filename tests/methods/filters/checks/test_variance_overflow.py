"""Local error bars that would be infinite end the solve, and the steps before them are kept."""

import numpy as np
import pytest

from probnum_expint import SemilinearField, SolverError, probsolve_ivp


def test_the_variance_of_a_growing_mode_overflows_while_the_mean_rests():
    field = SemilinearField(1.0, lambda t, y: -(y**2))
    with pytest.raises(SolverError, match="variance") as caught:
        probsolve_ivp(field, 0, 500, 0.1, method="expint", adaptive=False, step=0.1)
    states = caught.value.partial_solution.filtering_solution.states
    assert 300 < caught.value.t < 420
    assert np.isfinite(states.std).all() and states.mean[-1] == pytest.approx(1)
