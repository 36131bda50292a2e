"""What magnetic data say of the harmonics at the sources: the normal operator S' R^-1 S, and noise of that covariance.

The normal operator sums, over the data, products of two fields of degree L. Such a product has the degree 2L, so the
data's weights matter only to that degree, and a Gauss-Legendre grid can stand in for any number of data, exactly.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from ducc0 import fft, sht

from ..geometry.harmonics import HarmonicTransform
from ..support.memory import require_memory
from ..support.progress import progress
from ..support.threads import fast_kernel, thread_count
from ..support.types import Array
from .continuation import Continuation, Profiles, SensorGroup
from .sensors import Sensors, Thinning

_PLACES_A_HARMONIC = 2  # with more than this, a product on the grid is faster than one at the data
_NOISY_ROWS = 100_000  # of each component: some twenty in every patch that a satellite resolves
_STRETCH = 1024  # grid points whose fields stay in the cache while all pairs of profiles are mixed


class Information:
    """For several sensors and the `weights`, one over sigma squared, of their data."""

    def __init__(self, sensors: Sequence[Sensors], weights: Sequence[Array], profiles: Profiles) -> None:
        self.sensors = sensors
        self.weights = weights
        self.harmonics = profiles.harmonics
        self.continuation = Continuation(sensors, profiles)
        self._profiles = profiles
        self._grids: list[_Grid] = []
        self._scattered: list[tuple[SensorGroup, Array]] = []
        for horizontal in (False, True):
            groups = [group for group in self.continuation.groups if group.is_horizontal == horizontal]
            # A difference multiplies fields at two places, which no weight at one place can stand for.
            plain = [group for group in groups if group.sensors.ends == 1]
            if sum(len(group.sensors) for group in plain) > _PLACES_A_HARMONIC * self.harmonics.size:
                self._grids.append(_Grid([(group.sensors, group.gather(weights)) for group in plain], profiles))
                groups = [group for group in groups if group not in plain]
            self._scattered += [(group, group.gather(weights)) for group in groups]

    def times(self, coefficients: Array) -> Array:
        """S' R^-1 S times real coefficients."""
        given = self.harmonics.to_complex(coefficients)
        parts = [grid.times(given) for grid in self._grids]
        parts += [group.adjoint(weights * group.predict(given)) for group, weights in self._scattered]
        return self.harmonics.to_real(np.sum(parts, axis=0))

    def of_values(self, values: Sequence[Array]) -> Array:
        """S' R^-1 times values for each of the sensors."""
        if not any(each.any() for each in values):
            return np.zeros(self.harmonics.size)
        return self.continuation.transposed([each * weight for each, weight in zip(values, self.weights, strict=True)])

    @cached_property
    def _thinnings(self) -> list[Thinning]:
        return [Thinning(each, weight, _NOISY_ROWS) for each, weight in zip(self.sensors, self.weights, strict=True)]

    def noise(self, random: np.random.Generator) -> Array:
        """`of_values` for simulated errors.

        Many data are thinned afresh for each call, which keeps the covariance exact and the cost bounded.
        """
        subsets = [thinning.subset(random.random()) for thinning in self._thinnings]
        continuation = self.continuation
        if not all(thinning.is_complete for thinning in self._thinnings):
            kept = [each[rows] for each, (rows, _) in zip(self.sensors, subsets, strict=True)]
            continuation = Continuation(kept, self._profiles)
        return continuation.transposed([np.sqrt(weight) * random.normal(size=len(weight)) for _, weight in subsets])


class _Grid:
    """The weights of radial data, or of horizontal ones, as a map for each pair of profiles.

    Horizontal data weigh the square of a vector v: by a scalar for |v|^2 and, where the two components have
    different weights, by a field of spin two for the rest.
    """

    def __init__(self, data: Sequence[tuple[Sensors, Array]], profiles: Profiles) -> None:
        """`data` holds places, with one row of weights for radial data and two for horizontal ones."""
        degree = profiles.harmonics.degree
        weights = np.hstack([weight for _, weight in data])
        self._is_horizontal = len(weights) == 2
        self._factors = profiles.factors(horizontal=self._is_horizontal)
        self._shape = (2 * degree + 1, fft.good_size(4 * degree + 1, True))
        self._options = {"lmax": degree, "geometry": "GL", "spin": int(self._is_horizontal)}
        self._options["mode"] = "DERIV1" if self._is_horizontal else "STANDARD"

        places = Sensors.joined([sensors for sensors, _ in data])
        transform = HarmonicTransform(places.lon[0], places.lat[0], 2 * degree)
        heights = profiles.at(places.radius[0])
        mean = weights.mean(axis=0)
        excess = weights[0] - mean
        is_uneven = bool(excess.any())
        pairs = list(zip(*np.tril_indices(len(profiles)), strict=True))
        shape = (1 + 2 * is_uneven, len(pairs), self._shape[0] * self._shape[1])
        require_memory(8.0 * np.prod(shape), f"weighing data to degree {degree}", "leave out the lowest data")
        self._maps = np.empty(shape)
        for pair, (first, second) in enumerate(progress(pairs, "weighing data")):
            product = heights[first] * heights[second]
            self._maps[:1, pair] = self._gridded(transform, (product * mean)[None], 0)
            if is_uneven:
                self._maps[1:, pair] = self._gridded(transform, np.array([product * excess, 0 * excess]), 2)

    def _gridded(self, transform: HarmonicTransform, weights: Array, spin: int) -> Array:
        rings, around = self._shape
        maps = sht.synthesis_2d(
            alm=transform.adjoint_with_spin(weights, spin),
            spin=spin,
            lmax=transform.degree,
            geometry="GL",
            ntheta=rings,
            nphi=around,
            nthreads=thread_count(),
        )
        return (maps * (sht.get_gridweights("GL", rings) / around)[:, None]).reshape(len(maps), -1)

    def times(self, coefficients: Array) -> Array:
        """The normal operator times complex coefficients."""
        options = {**self._options, "nthreads": thread_count()}
        fields = np.empty((len(self._factors), 1 + self._is_horizontal, *self._shape))
        for factor, field in zip(self._factors, fields, strict=True):
            sht.synthesis_2d(alm=(factor * coefficients)[None], map=field, **options)
        _weigh(self._maps, fields.reshape(*fields.shape[:2], -1))
        pairs = zip(self._factors, fields, strict=True)
        return np.sum([factor * sht.adjoint_synthesis_2d(map=field, **options)[0] for factor, field in pairs], axis=0)


@fast_kernel
def _weigh(maps: Array, fields: Array) -> None:
    """Replace each profile's field by the sum, over all profiles, of their fields times the maps of the pair."""
    rank, rows, size = fields.shape
    totals = np.empty((rank, rows, _STRETCH))
    for start in range(0, size, _STRETCH):
        stop = min(start + _STRETCH, size)
        totals[:] = 0.0
        for k in range(rank):
            for other in range(rank):
                pair = max(k, other) * (max(k, other) + 1) // 2 + min(k, other)
                for row in range(rows):
                    total = totals[k, row]
                    field = fields[other, row, start:stop]
                    scalar = maps[0, pair, start:stop]
                    for i in range(stop - start):
                        total[i] += scalar[i] * field[i]
                    if len(maps) > 1:
                        across = fields[other, 1 - row, start:stop]
                        plus = maps[1, pair, start:stop]
                        cross = maps[2, pair, start:stop]
                        for i in range(stop - start):
                            total[i] += (1 - 2 * row) * plus[i] * field[i] + cross[i] * across[i]
        for k in range(rank):
            for row in range(rows):
                field = fields[k, row, start:stop]
                for i in range(stop - start):
                    field[i] = totals[k, row, i]
