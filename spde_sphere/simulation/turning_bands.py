"""Turning bands (Matheron 1973): a field as the sum of many one-dimensional processes along lines."""

from functools import partial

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
from ..support.seeds import Purpose, Streams
from ..support.threads import bare_kernel, map_slices
from ..support.types import Array, Seed

_STEPS_A_LENGTH = 200  # of the process on a line, which is read at the nearest step
_MOST_STEPS = 2**18  # bounds the time for a domain of very many lengths
_LEAST_REACH = 1e-6  # in lengths; stands in for the zero of a single node
_PERIOD_IN_REACHES, _LEAST_PERIOD = 8, 40.0  # a line is so long, in lengths, that its wrapping around does not show
_ANGLE_NODES = 64  # of the Gauss rule that turns a plane's covariance into a line's
_TABLE_LAGS = 200_000  # at which the model is evaluated, to be interpolated linearly
_GOLDEN_ANGLE = 180 * (3 - 5**0.5)  # in degrees; spreads directions evenly
_BATCH_BYTES = 5e7  # of lines that are filtered at once
_NODES_A_THREAD = 5000  # fewer do not repay a thread


def turning_bands(mesh: Nodes, model: Model, count: int = 1, *, seed: Seed = None, lines: int = 256) -> Array:
    """Draw zero-mean realizations of a stationary model on any number of nodes, by turning bands.

    `Posterior.condition_realizations` conditions them on data. On a sphere the lines cross space, so the
    covariance is the model's in the chord. The variogram is right beyond a 100th of the model's length.

    Parameters
    ----------
    mesh
        The nodes, on a sphere or a plane.
    model
        A model with a sill and one length, or a sum of such models and nuggets. On a sphere it must be isotropic.
    count
        The number of realizations.
    seed
        An integer or a NumPy generator. None gives new realizations each time.
    lines
        The number of lines that make up each realization. Too few leave streaks.

    Returns
    -------
    array (count, n_vertices)
        The realizations, in the unit of the square root of the model's variance.

    See Also
    --------
    Field.sample : Draws from the prior on its mesh.

    Notes
    -----
    Turning bands follow the exact model. So where a prior gave a `ResolutionWarning`, conditioning them with it gives
    too rough a result.

    References
    ----------
    Matheron (1973), The intrinsic random functions and their applications, Advances in Applied Probability 5.

    Examples
    --------
    >>> import spde_sphere as ss
    >>> turning_bands(ss.planar_grid(range(30), range(20)), ss.Spherical(scale=8.0), 2, seed=1).shape
    (2, 600)
    """
    streams = Streams.of(seed, count)
    lines = checks.integer("lines", lines, 4)
    require_memory(8.0 * count * mesh.n_vertices, f"{count:,} realizations", "ask for fewer")
    fields = np.zeros((count, mesh.n_vertices))
    for purpose, part in enumerate(model.components, Purpose.FIELD):  # nothing else draws from these streams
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
        points = mesh.points.T
        self._flat = mesh.radius is None
        if model.anisotropy is not None:
            points = np.array([*model.anisotropy.to_isotropic(x=mesh.x, y=mesh.y), points[2]])
        points = (points - points.mean(axis=1, keepdims=True)) / model.length
        reach = max(np.linalg.norm(points, axis=0).max(), _LEAST_REACH)
        period = max(_PERIOD_IN_REACHES * reach, _LEAST_PERIOD)
        step = max(min(1, 4 * reach) / _STEPS_A_LENGTH, period / _MOST_STEPS)
        self._size = 2 * fft.next_fast_len(int(period / step / 2), real=True)
        self._points = np.ascontiguousarray(points / step)
        self._centre = reach / step + 1

        # The covariance on a line is d/dr of r C(r) in space, and of r * integral of C(r sin t) sin t dt in the plane.
        lags = step * (np.arange(self._size // 2 + 2) - 0.5)
        sines, weights = np.ones(1), np.ones(1)
        if self._flat:
            nodes, weights = roots_legendre(_ANGLE_NODES)
            root = (nodes + 1) / 2  # t = root^2 * pi / 2 crowds the nodes where C changes
            sines = np.sin(root**2 * np.pi / 2)
            weights = weights * sines * root * np.pi / 2
        table = np.append(0.0, np.geomspace(1e-3 * step, lags[-1], _TABLE_LAGS))
        primitive = lags * (np.interp(np.abs(lags)[:, None] * sines, table, model.shape(table)) @ weights)
        self._amplitude = np.sqrt(np.maximum(fft.dct(np.diff(primitive) / step, type=1), 0.0))

    def sum(self, generator: np.random.Generator, count: int) -> Array:
        """The sum of `count` independent lines in evenly spread directions."""
        index = np.arange(count)
        turn = generator.random()
        if self._flat:
            directions = unit_vectors(180 * (index + turn) / count, np.zeros(count))
        else:
            spiral = unit_vectors(index * _GOLDEN_ANGLE, np.degrees(np.arcsin((index + turn) / count)))
            directions = Rotation.from_quat(generator.normal(size=4)).apply(spiral)
        total = np.zeros(self._points.shape[1])
        for part in batches(count, 24 * self._size, budget=_BATCH_BYTES):
            noise = generator.standard_normal((part.stop - part.start, self._size), dtype=np.float32)
            values = fft.irfft(fft.rfft(noise) * self._amplitude.astype(np.float32))
            spread = partial(_spread, self._points, np.ascontiguousarray(directions[part]), self._centre, values, total)
            map_slices(spread, len(total), least=_NODES_A_THREAD)
        return total


@bare_kernel
def _spread(points: Array, directions: Array, centre: float, values: Array, total: Array, nodes: slice) -> None:
    for line in range(len(directions)):
        a, b, c = directions[line, 0], directions[line, 1], directions[line, 2]
        for i in range(nodes.start, nodes.stop):
            total[i] += values[line, int(centre + a * points[0, i] + b * points[1, i] + c * points[2, i])]
