"""Solve Burgers' equation for several viscosities, each in a worker process."""

import joblib
import numpy as np

import probnum_expint

VISCOSITIES = [0.02, 0.04, 0.08, 0.16]


def solve(viscosity):
    ivp = probnum_expint.problems.burgers(diffusion=viscosity)
    # Through the plugin's name, so that a fresh worker imports it.
    return probnum_expint.probsolve_ivp(ivp.f, 0, 1, ivp.y0, method="expint", atol=1e-4, rtol=1e-4)


if __name__ == "__main__":
    solutions = joblib.Parallel(n_jobs=2)(joblib.delayed(solve)(nu) for nu in VISCOSITIES)
    for viscosity, solution in zip(VISCOSITIES, solutions):
        state = solution(0.5)
        peak = np.argmax(state.mean)
        print(f"viscosity {viscosity}: peak {state.mean[peak]:.6f} +- {state.std[peak]:.1e}")
