"""The picture that the PDE examples share: the deviation beside the true error."""

import matplotlib.pyplot as plt
import numpy as np


def show_error(draw, times, states, truth, shown=-1):
    """``draw(ax, values, **style)`` maps the ``shown`` times, by default the last."""
    figure, axes = plt.subplots(1, 4, figsize=(14, 3.2), layout="constrained")
    mean, deviation, error = states.mean, states.std, np.abs(states.mean - truth)
    style = dict(cmap="magma", vmin=0, vmax=max(deviation[shown].max(), error[shown].max()))
    first = ("|mean|", np.abs(mean)) if np.iscomplexobj(mean) else ("mean", mean)
    panels = [
        (*first, {}),
        ("standard deviation", deviation, style),
        ("|true error|", error, style),
    ]
    for ax, (title, values, style) in zip(axes, panels):
        figure.colorbar(draw(ax, values[shown], **style))
        ax.set_title(title)
    for (title, values, _), line in zip(panels[1:], ("-", "k--")):
        squares = values.reshape(len(times), -1) ** 2
        axes[3].semilogy(times, np.sqrt(squares.mean(axis=1)), line, label=title)
    axes[3].set(title="rms over space", xlabel="t")
    axes[3].legend()
    return figure
