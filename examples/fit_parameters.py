"""Fit Fisher's equation to four sensors with coarse steps, and sample the posterior with emcee."""

import emcee
import matplotlib.pyplot as plt
import numpy as np
from cli import parse_arguments, save
from probnum.problems import InitialValueProblem
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

from probnum_expint import SemilinearField, inference, operators, plotting, probsolve_ivp

arguments = parse_arguments(__doc__)
n, truth, noise, steps = 64, np.array([0.02, 5.0]), 0.004, dict(adaptive=False, step=0.1)
laplacian = operators.laplacian(n, 1 / n, "neumann")
u0 = 0.5 * np.exp(-50 * ((np.arange(n) + 0.5) / n) ** 2)


def model(theta):
    diffusivity, growth = theta
    field = SemilinearField(diffusivity * laplacian, lambda t, u: growth * u * (1 - u))
    return InitialValueProblem(field, 0.0, 2.0, u0)


def solve(theta):
    return probsolve_ivp(model(theta).f, 0, 2, u0, method="expint", calibration="global", **steps)


rng, times, sensors = np.random.default_rng(1), np.linspace(0.1, 2, 20), [8, 24, 40, 56]
clean = solve_ivp(model(truth).f, (0, 2), u0, "LSODA", times, rtol=1e-9, atol=1e-9).y[sensors].T
values = clean + noise * rng.normal(size=clean.shape)
data = inference.Observations(times, values, noise, observed=sensors)

result = inference.fit(model, [0.05, 3.0], data, bounds=(0, np.inf), **steps)
print(f"{result.message} Estimate {result.parameters.mean} +- {result.parameters.std}")


def log_posterior(theta):
    """With a flat prior on positive parameters."""
    return inference.log_likelihood(solve(theta), data) if (theta > 0).all() else -np.inf


walkers, length = 8, 6 if arguments.quick else 600
sampler = emcee.EnsembleSampler(walkers, 2, log_posterior)
seed = np.random.RandomState(0).get_state()
sampler.run_mcmc(emcee.State(result.parameters.sample(rng, walkers), random_state=seed), length)
draws = sampler.get_chain(discard=length // 6, flat=True)
print(f"emcee gives {draws.mean(axis=0)} +- {draws.std(axis=0)}")

plain = least_squares(lambda x: (solve(x)(times).mean[:, sensors] - values).ravel() / noise, truth)

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
posterior = inference.condition(result.solution, data)
plotting.plot_solution(posterior, np.linspace(0, 2, 200), components=sensors, ax=left)
left.plot(times, values, "k.", markersize=4)
left.set_title("The data, and the solution given them")
right.plot(*draws.T, ".", color="0.7", markersize=2, label="emcee")
circle = 2.45 * np.array([np.cos(angles := np.linspace(0, 2 * np.pi, 100)), np.sin(angles)])
for label, mean, covariance in [
    ("fit", result.parameters.mean, result.parameters.cov),
    ("least squares on the mean", plain.x, np.linalg.inv(plain.jac.T @ plain.jac)),
]:
    right.plot(*(mean[:, None] + np.linalg.cholesky(covariance) @ circle), label=label)
right.plot(*truth, "k*", markersize=12, label="truth")
right.set(title="95% regions", xlabel="diffusivity", ylabel="growth rate")
right.legend()
save(figure, arguments, "fit_parameters")
