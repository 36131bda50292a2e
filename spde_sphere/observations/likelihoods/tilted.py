"""What one datum makes of a Gaussian belief about its latent value: the product of the two, called tilted."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ...support.types import Array
from .base import Likelihood
from .quadrature import gaussian_nodes

_MOST_STEPS = 50
_LONGEST_STEP = 2.0  # in the likelihood's unit: Newton's method overshoots on an exponential slope
_NEAR_ENOUGH = 0.05  # standard deviations from the mode, which only centres the quadrature
_NODES = 32  # give three digits or more, since the nodes crowd where the product is
_LEAST_CHANCE = 1e-300  # of a censored value, so that it has a logarithm
_FARTHEST_LIMIT = 1e3  # standard deviations, beyond which rounding spoils the variance of a truncated Gaussian


class Tilted(NamedTuple):
    """The logarithm of the product's integral, which is the datum's predictive density, and its two moments."""

    log_mass: Array
    mean: Array
    variance: Array


def truncated(limits: Array, sides: Array, centre: Array, spread: Array) -> Tilted:
    """For a Gaussian measurement that is known to lie below its limit (side -1) or above it (side 1)."""
    margin = sides * (centre - limits) / spread
    near = np.maximum(margin, -_FARTHEST_LIMIT)
    hazard = np.sqrt(2 / np.pi) / special.erfcx(-near / np.sqrt(2))
    mean = centre + sides * spread * (hazard + near - margin)
    return Tilted(special.log_ndtr(margin), mean, spread**2 * (1 - hazard * (hazard + near)))


def measured(likelihood: Likelihood, values: Array, centre: Array, spread: Array) -> Tilted:
    """For values with a likelihood, by quadrature about the mode. The `log_mass` leaves out `log_constant`."""
    suggested, error = likelihood.rough(values)
    mode = centre + (suggested - centre) * spread**2 / (spread**2 + error**2)
    for _ in range(_MOST_STEPS):
        first, second, _ = likelihood.derivatives(values, mode)
        precision = (-second if likelihood.is_log_concave else likelihood.curvature(values, mode)) + spread**-2
        step = (first - (mode - centre) / spread**2) / precision
        mode = mode + np.clip(step, -_LONGEST_STEP * likelihood.unit, _LONGEST_STEP * likelihood.unit)
        if np.all(step**2 * precision < _NEAR_ENOUGH**2):
            break
    latent, weights = gaussian_nodes(mode, spread, mode, precision**-0.5, _NODES)
    shift = (centre - mode) * (2 * latent - mode - centre) / (2 * spread**2)  # from a Gaussian about the mode
    return _moments(latent, weights, likelihood.log_kernel(values, latent) + shift)


def censored(likelihood: Likelihood, limits: Array, sides: Array, centre: Array, spread: Array) -> Tilted:
    """For measurements with a likelihood that are less than their limit (side -1) or greater (side 1)."""
    latent, weights = gaussian_nodes(centre, spread, *likelihood.rough(limits))
    chances = likelihood.cdf(np.where(sides < 0, likelihood.just_below(limits), limits), latent)
    return _moments(latent, weights, np.log(np.maximum(np.where(sides < 0, chances, 1 - chances), _LEAST_CHANCE)))


def _moments(latent: Array, weights: Array, logarithms: Array) -> Tilted:
    largest = logarithms.max(axis=0)
    shares = weights * np.exp(logarithms - largest)
    mass = shares.sum(axis=0)
    mean = np.sum(shares * latent, axis=0) / mass
    return Tilted(np.log(mass) + largest, mean, np.sum(shares * (latent - mean) ** 2, axis=0) / mass)
