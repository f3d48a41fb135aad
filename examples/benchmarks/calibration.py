"""Actual error over predicted standard deviation along the trajectory; 1 is ideal.

Each cell is the median over the steps of rms(error) / rms(std), against the closed form
or Radau. Where a problem has no linear part of its own, the methods that need one get the
Jacobian at t0.
"""

import numpy as np
from common import print_table, solve_and_read
from probnum.problems.zoo import diffeq as zoo
from scipy.optimize import approx_fprime
from stiff_problems import STIFF_PROBLEMS, reference_solution

from probnum_expint import SemilinearField, SolverError, problems

PROBLEMS = {
    "logistic": problems.logistic(),
    "Burgers": problems.burgers(),
    "reaction-diffusion": problems.reaction_diffusion(),
    **{name: build() for name, build in STIFF_PROBLEMS.items()},
    **{f"zoo {name}": getattr(zoo, name)() for name in zoo.__all__ if "jax" not in name},
}
METHODS = {
    "expint": dict(method="expint"),
    "with EK1": dict(method="expint", linearization="EK1"),
    "with EK0": dict(method="expint", linearization="EK0"),
    "Rosenbrock": dict(method="expint-rosenbrock"),
    "EKL": dict(method="EKL"),
}
SETTINGS = {
    "defaults": dict(),
    "constant diffusion": dict(diffusion_model="constant"),
    "order 4, tolerances 1e-6": dict(algo_order=4, atol=1e-6, rtol=1e-6),
}


def initial_jacobian(ivp):
    if ivp.df:
        return ivp.df(ivp.t0, ivp.y0)
    return approx_fprime(np.asarray(ivp.y0, float), lambda y: ivp.f(ivp.t0, y))


def ratio(ivp, reference, **options):
    if not isinstance(ivp.f, SemilinearField):
        options["linear_part"] = initial_jacobian(ivp)
    try:
        solution = solve_and_read(ivp, max_steps=10_000 if ivp.dimension < 100 else 200, **options)
    except SolverError as error:
        return "cap" if "max_steps" in str(error) else "fails"
    errors = np.linalg.norm(solution.states.mean - reference(solution.locations), axis=1)
    deviations = np.linalg.norm(solution.states.std, axis=1)
    if errors.max() < 1e-12:
        return "exact"
    median = np.median(errors[deviations > 0] / deviations[deviations > 0])
    text = f"{median:.2g}" if not 100 <= median < 1000 else f"{round(median, -1):.0f}"
    return text if 0.1 <= median <= 10 else f"**{text}**"


if __name__ == "__main__":
    references = {name: reference_solution(ivp) for name, ivp in PROBLEMS.items()}
    for title, setting in SETTINGS.items():
        rows = (
            [name, *(ratio(ivp, references[name], **m, **setting) for m in METHODS.values())]
            for name, ivp in PROBLEMS.items()
        )
        print_table([title, *METHODS], rows)
