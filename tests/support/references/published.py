"""Errors that Bosch, Hennig and Tronarp published with *Probabilistic Exponential Integrators*.

The figures are from the authors' result files (MIT licence) at
github.com/nathanaelbosch/probabilistic-exponential-integrators. They are mean absolute errors at
the final time, with q = 2, constant diffusion and fixed steps.
"""

import functools

import numpy as np

from probnum_expint import problems, probsolve_ivp
from tests.support.problems.stiff import reference_solution

PROBLEMS = {
    "logistic_K10": functools.partial(problems.logistic, 10),
    "logistic_K1000": functools.partial(problems.logistic, 1000),
    "reaction_diffusion": problems.reaction_diffusion,
    "burgers": problems.burgers,
}

# (problem, method, linearization): {-log10(step): error}
_ERRORS = {
    ("logistic_K10", "expint", "EKL"): {0: 4.2478e-07, 0.5: 1.609e-08, 1: 5.4037e-10},
    ("logistic_K10", "expint", "EK1"): {0: 7.046e-08, 0.5: 8.1306e-10},
    ("logistic_K10", "EKL", "EKL"): {0: 1.8831e-06, 0.5: 6.7926e-08, 1: 1.0102e-09},
    ("logistic_K10", "EKL", "EK1"): {0: 1.5643e-06, 0.5: 3.7065e-09, 1: 1.1945e-09},
    ("logistic_K1000", "expint", "EKL"): {0: 6.8823e-10},
    ("logistic_K1000", "expint", "EK1"): {0: 6.5153e-10},
    ("logistic_K1000", "EKL", "EKL"): {0: 8.0226e-07, 0.5: 1.2601e-09, 1: 1.0399e-09},
    ("logistic_K1000", "EKL", "EK1"): {0: 8.4471e-07, 0.5: 2.1125e-09, 1: 1.0662e-09},
    ("reaction_diffusion", "expint", "EKL"): {0.5: 0.0039498, 1: 0.00043742, 2: 4.5764e-07},
    ("reaction_diffusion", "expint-rosenbrock", "EK1"): {
        0.5: 0.0020567,
        1: 0.00018209,
        2: 3.4528e-07,
    },
    ("reaction_diffusion", "EKL", "EKL"): {2: 3.4077e-05},
    ("reaction_diffusion", "EKL", "EK1"): {2: 2.9034e-05},
    ("burgers", "expint", "EKL"): {0.5: 0.10753, 1: 0.00033925, 2: 2.3747e-07, 3: 3.1489e-10},
    ("burgers", "expint-rosenbrock", "EK1"): {0.5: 0.0019495, 1: 0.00015847, 2: 1.3245e-07},
    ("burgers", "EKL", "EKL"): {2: 1.3402e-05, 3: 7.7095e-09},
    ("burgers", "EKL", "EK1"): {2: 8.5815e-06},
}
ROWS = {(*key, digits): error for key, row in _ERRORS.items() for digits, error in row.items()}


@functools.cache
def reference(problem):
    ivp = PROBLEMS[problem]()
    return reference_solution(ivp)(ivp.tmax)


def our_error(problem, method, linearization, digits):
    ivp = PROBLEMS[problem]()
    options = dict(
        adaptive=False, step=10.0**-digits, diffusion_model="constant", dense_output=False
    )
    solution = probsolve_ivp(
        ivp.f,
        ivp.t0,
        ivp.tmax,
        ivp.y0,
        ivp.df,
        method,
        linearization=linearization,
        save_at=ivp.tmax,
        **options,
    )
    return np.abs(solution[-1].mean - reference(problem)).mean()
