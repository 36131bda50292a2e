"""Geomagnetism: Gauss coefficients, priors from training images, and ensemble diagnostics."""

from .coefficients import GaussCoefficients, analyse
from .diagnostics import CORE_RADIUS, Comparison, Diagnostics, Flux, Marginals, tangent_cylinder
from .training import Training, training_prior

__all__ = [
    "CORE_RADIUS",
    "Comparison",
    "Diagnostics",
    "Flux",
    "GaussCoefficients",
    "Marginals",
    "Training",
    "analyse",
    "tangent_cylinder",
    "training_prior",
]
