"""Give fields the spectrum of a training image, which matching their quantiles would spread to higher degrees."""

import numpy as np

from ..geometry.harmonics import HarmonicTransform, resolved_degree
from ..geometry.nodes import Nodes
from ..support.types import Array

_EMPTY = 1e-12  # of a field's power: a band with less holds only rounding, which must not be amplified
_NO_MONOPOLE = 1e-6  # of a field's size
_POWER_SLACK = 1.15  # as a ratio: about how far two fields of one process differ in power, so no cause to stretch


class Bands:
    """The target spectrum on one surface, in a band for each degree that the mesh resolves and one for all the rest.

    Only what a field adds to `mean` is rescaled, so what the data decide stays as it is.
    """

    def __init__(self, mesh: Nodes, spectrum: Array, mean: Array) -> None:
        degree = min(len(spectrum) - 1, resolved_degree(mesh.n_vertices))
        self._transform = HarmonicTransform(mesh.lon, mesh.lat, degree)
        self._weights = mesh.weights
        self._target = np.append(spectrum[: degree + 1], spectrum[degree + 1 :].sum())
        self._mean = mean
        self._of_mean = self._analyse(mean)[1]

    def _analyse(self, field: Array) -> tuple[Array, Array]:
        """The harmonics, and the mean square in each band."""
        weighted = self._weights * field
        coefficients = self._transform.adjoint(weighted)
        powers = self._transform.variances(coefficients)
        return coefficients, np.append(powers, max(np.sum(weighted * field) / (4 * np.pi) - powers.sum(), 0.0))

    def _free_powers(self, powers: Array) -> Array:
        """What a deviation with these powers should have: each band is scaled as the whole band would have to be."""
        is_held = powers > _EMPTY * powers.sum()
        return np.divide(self._target * powers, self._of_mean + powers, out=np.zeros(len(powers)), where=is_held)

    def stretch(self, field: Array, variance: float) -> float:
        """The factor on a histogram of this variance that leaves a field's deviation about the power it should have."""
        wanted = self._free_powers(self._analyse(field - self._mean)[1]).sum() * variance / self._target.sum()
        decided = self._of_mean[1:].sum()
        allowed = np.clip(variance, decided + wanted / _POWER_SLACK, decided + wanted * _POWER_SLACK)
        return float(np.sqrt(allowed / variance))

    def rescale(self, field: Array, shares: Array | None) -> Array:
        """Move the power of a field between bands, in place, to the `shares` that the first call for it returned."""
        deviation = field - self._mean
        coefficients, powers = self._analyse(deviation)
        total = max(powers.sum(), np.finfo(float).tiny)
        is_held = powers > _EMPTY * total
        if shares is None:
            shares = self._free_powers(powers)
            shares /= max(shares.sum(), np.finfo(float).tiny)
        gains = np.sqrt(np.divide(shares * total, powers, out=np.zeros(len(powers)), where=is_held))
        gains[0] = 1.0  # the area mean is the histogram's business
        resolved = self._transform.synthesis((gains[self._transform.degrees] - gains[-1]) * coefficients)
        field[:] = self._mean + gains[-1] * deviation + resolved
        return shares

    def keep_without_monopole(self, fields: Array, draws: Array) -> None:
        """Shift rows of `fields` to an area mean of zero, if that is what their `draws` were constrained to.

        The kriging gain would do it too, but a prior with no variance in degree 0 pays with a large ripple.
        """
        weights = self._weights / (4 * np.pi)
        is_constrained = np.abs(draws @ weights) < _NO_MONOPOLE * draws.std(axis=1)
        fields -= (is_constrained * (fields @ weights))[:, None]
