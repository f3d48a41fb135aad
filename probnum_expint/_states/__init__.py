"""What the other layers need from a filter, by who asks.

``mean`` and ``steps`` are all that a filter without a covariance has to serve.
"""

from .chain import Chainable, ChainCoordinates, Effect, Inputs
from .covariance import (
    Deviation,
    Draw,
    HasMoments,
    Latent,
    NoiseModel,
    Sampleable,
    SamplingModel,
    Smoothable,
)
from .gaussian import Gaussian, Model
from .mean import Coordinates, Interpolant, Mean, Orders, State, sigma_over, value_of
from .steps import DenseTrial, Filter, GivenState, Needs, Step, Trial, Update

__all__ = [
    "ChainCoordinates",
    "Chainable",
    "Coordinates",
    "DenseTrial",
    "Deviation",
    "Draw",
    "Effect",
    "Filter",
    "Gaussian",
    "GivenState",
    "HasMoments",
    "Inputs",
    "Interpolant",
    "Latent",
    "Mean",
    "Model",
    "Needs",
    "NoiseModel",
    "Orders",
    "Sampleable",
    "SamplingModel",
    "Smoothable",
    "State",
    "Step",
    "Trial",
    "Update",
    "sigma_over",
    "value_of",
]
