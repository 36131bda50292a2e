"""Turning bands (Matheron 1973): a field as the sum of many one-dimensional processes along lines."""

import numpy as np
from scipy import fft
from scipy.spatial.transform import Rotation
from scipy.special import roots_legendre

from ..geometry.coordinates import unit_vectors
from ..geometry.nodes import Nodes
from ..models.base import Model, ScaledModel
from ..models.classical import Nugget
from ..support import checks
from ..support.errors import InputError
from ..support.memory import batches, require_memory
from ..support.progress import progress
from ..support.seeds import Streams
from ..support.threads import fast_kernel, map_slices
from ..support.types import Array, Seed

_STEPS_A_LENGTH, _MOST_STEPS = 200, 2**18


def turning_bands(mesh: Nodes, model: Model, count: int = 1, *, seed: Seed = None, lines: int = 256) -> Array:
    """Zero-mean realizations of a stationary model on any number of nodes, shape (count, n_vertices).

    `Posterior.condition_realizations` conditions them on data. On a sphere the lines cross space, so the
    covariance is the model's in the chord. The variogram is right beyond a 100th of the model's length.

    Examples
    --------
    >>> import spde_sphere as ss
    >>> turning_bands(ss.planar_grid(range(30), range(20)), ss.Spherical(scale=8.0), 2, seed=1).shape
    (2, 600)
    """
    streams, lines = Streams.of(seed, count), checks.integer("lines", lines, 4)
    require_memory(8.0 * count * mesh.n_vertices, f"{count:,} realizations", "ask for fewer")
    fields = np.zeros((count, mesh.n_vertices))
    for purpose, part in enumerate(model.components):
        if isinstance(part, Nugget):
            fields += np.sqrt(part.variance) * streams.normal(mesh.n_vertices, purpose)
            continue
        if not isinstance(part, ScaledModel) or np.ndim(part.length) or (part.anisotropy and mesh.radius):
            raise InputError(f"turning bands needs a stationary model with a sill, isotropic on a sphere; got {part}")
        bands = _Bands(mesh, part)
        for field, generator in zip(fields, progress(streams.generators(purpose), "turning bands"), strict=True):
            field += np.sqrt(part.variance / lines) * bands.sum(generator, lines)
    return fields


class _Bands:
    def __init__(self, mesh: Nodes, model: ScaledModel) -> None:
        points, self._flat = mesh.points.T, mesh.radius is None
        if model.anisotropy is not None:
            points = np.array([*model.anisotropy.to_isotropic(x=mesh.x, y=mesh.y), points[2]])
        points = (points - points.mean(axis=1, keepdims=True)) / model.length
        reach = max(np.linalg.norm(points, axis=0).max(), 1e-6)
        period = max(8 * reach, 40.0)  # long enough that wrapping around does not show
        step = max(min(1, 4 * reach) / _STEPS_A_LENGTH, period / _MOST_STEPS)
        self._size = 2 * fft.next_fast_len(int(period / step / 2), real=True)
        self._points, self._centre = np.ascontiguousarray(points / step), reach / step + 1

        # The covariance on a line is d/dr of r C(r) in space, and of r * integral of C(r sin t) sin t dt in the plane.
        lags = step * (np.arange(self._size // 2 + 2) - 0.5)
        sines, weights = np.ones(1), np.ones(1)
        if self._flat:
            nodes, weights = roots_legendre(64)
            root = (nodes + 1) / 2  # t = root^2 * pi / 2 crowds the nodes where C changes
            sines = np.sin(root**2 * np.pi / 2)
            weights = weights * sines * root * np.pi / 2
        table = np.append(0.0, np.geomspace(1e-3 * step, lags[-1], 200_000))
        primitive = lags * (np.interp(np.abs(lags)[:, None] * sines, table, model.shape(table)) @ weights)
        self._amplitude = np.sqrt(np.maximum(fft.dct(np.diff(primitive) / step, type=1), 0.0))

    def sum(self, generator: np.random.Generator, count: int) -> Array:
        """The sum of `count` independent lines in evenly spread directions."""
        index, turn = np.arange(count), generator.random()
        if self._flat:
            directions = unit_vectors(180 * (index + turn) / count, np.zeros(count))
        else:
            spiral = unit_vectors(index * 180 * (3 - 5**0.5), np.degrees(np.arcsin((index + turn) / count)))
            directions = Rotation.from_quat(generator.normal(size=4)).apply(spiral)
        total = np.zeros(self._points.shape[1])
        for part in batches(count, 24 * self._size, budget=5e7):
            noise = generator.standard_normal((part.stop - part.start, self._size), dtype=np.float32)
            values = fft.irfft(fft.rfft(noise) * self._amplitude.astype(np.float32))
            arguments = (self._points, np.ascontiguousarray(directions[part]), self._centre, values, total)
            map_slices(lambda s, a=arguments: _spread(*a, s.start, s.stop), len(total), least=5000)  # type: ignore[misc]
        return total


@fast_kernel
def _spread(
    points: Array, directions: Array, centre: float, values: Array, total: Array, start: int, stop: int
) -> None:
    for line in range(len(directions)):
        a, b, c = directions[line, 0], directions[line, 1], directions[line, 2]
        for i in range(start, stop):
            total[i] += values[line, int(centre + a * points[0, i] + b * points[1, i] + c * points[2, i])]
