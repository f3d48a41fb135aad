"""The Gray-Scott system in 2-D: two species on a periodic grid."""

import matplotlib.pyplot as plt
import numpy as np
from cli import parse_arguments, save

from probnum_expint import SemilinearField, operators, probsolve_ivp

arguments = parse_arguments(__doc__)
n, tmax = (32, 50) if arguments.quick else (192, 3000)
feed, kill, width = 0.04, 0.06, 1.5

diffusion = operators.laplacian((n, n), spacing=width / n, boundary="periodic")
L = operators.coupled([[2e-5 * diffusion - feed, 0], [0, 1e-5 * diffusion - (feed + kill)]])


def reaction(t, y):
    u, v = y.reshape(2, -1)
    return np.concatenate([feed - u * v**2, u * v**2])


x = np.linspace(-width / 2, width / 2, n, endpoint=False)
seeds = sum(
    np.exp(-200 * ((x[:, None] - a) ** 2 + (x - b) ** 2)) for a, b in [(0.1, 0.12), (-0.15, -0.05)]
)
y0 = np.concatenate([1 - 0.6 * seeds.ravel(), 0.4 * seeds.ravel()])

options = dict(algo_order=3, atol=1e-5, rtol=1e-5, dense_output=False)
times = np.linspace(0, tmax, 61)[1:]
f = SemilinearField(L, reaction)
solution = probsolve_ivp(
    f, 0, tmax, y0, method="expint", time_stops=times, save_at=times, **options
)
print(solution.stats)

final = solution[-1]
deviation = final.sample(np.random.default_rng(0)) - final.mean
figure, axes = plt.subplots(1, 3, figsize=(12, 3.5), layout="constrained")
for ax, values, colours in zip(axes, (final.mean, deviation), ("viridis", "RdBu")):
    image = ax.imshow(
        values.reshape(2, n, n)[1], colours, extent=(0, width, 0, width), origin="lower"
    )
    figure.colorbar(image)
axes[0].set_title(f"mean of v at t = {tmax}")
axes[1].set_title("a posterior sample minus the mean")
# On a periodic grid, every point of a species has the same standard deviation.
axes[2].semilogy(times, solution.states.std[:, [0, -1]], label=["u", "v"])
axes[2].set(title="standard deviation", xlabel="t")
axes[2].legend()
save(figure, arguments, "gray_scott")
