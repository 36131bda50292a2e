"""A correlation ellipse for each cell, from a training stack (after Karspeck et al. 2012)."""

import numpy as np
import xarray as xr

from ..geometry.coordinates import EARTH_RADIUS, east_and_north, unit_vectors
from ..models.anisotropy import Anisotropy
from ..models.spde import matern_shape
from ..support import checks
from ..support.errors import InputError
from ..support.memory import even_slices
from ..support.progress import progress
from ..support.seeds import Streams
from ..support.threads import fast_kernel, map_threads
from ..support.types import Array, Seed
from .arrays import Gridded

_FORMS = {"isotropic": 1, "axis-aligned": 2, "rotated": 3}
QUALITY = ("good", "at_a_bound", "not_converged", "too_few_neighbours", "no_data")
_FEWEST_STEPS, _LARGEST_RATIO, _TABLE_STEP = 5, 10.0, 0.002


def estimate_ellipses(
    training: xr.DataArray,
    *,
    nu: float = 1.0,
    form: str = "rotated",
    max_distance: float = 3000.0,
    bootstrap: int = 0,
    seed: Seed = None,
    radius: float = EARTH_RADIUS,
) -> xr.Dataset:
    """Fit a Matern correlation to each cell's sample correlations with its neighbours.

    The fit is least squares on Fisher's z, with weights 1 / distance^2, so that each doubling of distance
    counts alike. Cells run in parallel.

    Parameters
    ----------
    training
        Anomalies with one dimension besides latitude and longitude. It may have gaps.
    form
        "isotropic", "axis-aligned" or "rotated".
    max_distance
        How far neighbours reach.
    bootstrap, seed
        The number of resamplings of the time steps, for standard errors.

    Returns
    -------
    Dataset
        ``lx`` and ``ly``, the ranges along and across ``angle`` (degrees counter-clockwise from east, within 45);
        ``standard_deviation``; ``quality``: 0 good, 1 at a bound, 2 not converged, 3 too few neighbours, 4 no
        data. With `bootstrap`, also ``lx_error`` and so on.
    """
    gridded, free = Gridded.of(training), _FORMS[checks.choice("form", form, _FORMS)]
    grid, series = gridded.grid, gridded.maps.reshape(-1, gridded.grid.size)
    if gridded.array.ndim != 3 or len(series) < _FEWEST_STEPS:
        raise InputError(f"training must be a stack of at least {_FEWEST_STEPS} maps, got {dict(training.sizes)}")
    varies = np.fmax.reduce(series) > np.fmin.reduce(series)
    cells = np.flatnonzero((np.isfinite(series).sum(axis=0) >= _FEWEST_STEPS) & varies)
    lon, lat = (values.ravel()[cells] for values in grid.centres.values())
    frames = np.stack([*east_and_north(lon, lat), unit_vectors(lon, lat)], axis=1)
    reach = min(checks.positive("max_distance", max_distance) / checks.positive("radius", radius), 3.0)
    lags = np.sqrt(8 * checks.positive("nu", nu)) * np.arange(_TABLE_STEP / 2, 10, _TABLE_STEP)  # in ranges
    table = np.arctanh(np.minimum(matern_shape(lags, nu), 0.9999))
    limits = np.log([np.radians(grid.resolution) / 2, 2 * np.pi])

    def estimate(rows: Array) -> tuple[Array, Array]:
        present = np.isfinite(rows)
        counts, rows = present.sum(axis=0), np.nan_to_num(rows)
        centred = np.ascontiguousarray((present * (rows - rows.sum(axis=0) / np.maximum(counts, 1))).T)
        found, quality = np.empty((len(cells), 3)), np.empty(len(cells), np.int8)
        arguments = (centred, present.T.astype(float, order="C"), frames, reach, table, free, limits, found, quality)
        map_threads(lambda part: _fit_cells(*arguments, part.start, part.stop), even_slices(len(cells), 64))
        ellipse = Anisotropy.from_components(found[:, 1], found[:, 2])
        turned = np.abs(ellipse.angle) > 45
        size, stretch = radius * np.exp(found[:, 0]), ellipse.ratio ** np.where(turned, -0.5, 0.5)
        std = np.sqrt(np.sum(centred**2, axis=1) / np.maximum(counts - 1, 1))
        return np.array(
            [size * stretch, size / stretch, ellipse.angle - 90 * turned * np.sign(ellipse.angle), std]
        ), quality

    values, quality = estimate(series[:, cells])
    names = ["lx", "ly", "angle", "standard_deviation"]
    if checks.integer("bootstrap", bootstrap, 0):
        generators = progress(Streams.of(seed, checks.integer("bootstrap", bootstrap, 2)).generators(), "bootstrap")
        others = np.array(
            [estimate(series[g.integers(len(series), size=len(series))][:, cells])[0] for g in generators]
        )
        quarters = np.rint((others[:, 2] - values[2]) / 90)  # the same ellipse, named from its other axis
        others[:, 2] -= 90 * quarters
        others[:, :2] = np.where(quarters[:, None] % 2, others[:, 1::-1], others[:, :2])
        values, names = (np.vstack([values, others.std(axis=0, ddof=1)]), names + [f"{name}_error" for name in names])

    maps, codes = np.full((len(names), grid.size), np.nan), np.full(grid.size, 4, np.int8)
    maps[:, cells], codes[cells] = np.where(quality < 3, values, np.nan), quality
    dims = gridded.array.dims[1:]
    variables = {name: (dims, values.reshape(grid.shape)) for name, values in zip(names, maps, strict=True)}
    result = xr.Dataset(variables, {dim: training[dim] for dim in dims}, {"nu": nu, "length_convention": "range"})
    flags = {"flag_values": np.arange(5, dtype=np.int8), "flag_meanings": " ".join(QUALITY)}
    result["angle"].attrs["units"] = "degree"
    return result.assign(quality=(dims, codes.reshape(grid.shape), flags))


@fast_kernel
def _fit_cells(
    series: Array,
    present: Array,
    frames: Array,
    reach: float,
    table: Array,
    free: int,
    limits: Array,
    found: Array,
    quality: Array,
    start: int,
    stop: int,
) -> None:
    near, least = np.empty((len(series), 3)), np.cos(reach)  # east, north, Fisher's z
    for i in range(start, stop):
        count, frame = 0, frames[i]
        for j in range(len(series)):
            x, y, z = frames[j, 2, 0], frames[j, 2, 1], frames[j, 2, 2]
            up = frame[2, 0] * x + frame[2, 1] * y + frame[2, 2] * z
            if not least < up < 1 - 1e-12:
                continue
            cross = own = other = shared = 0.0
            for t in range(series.shape[1]):
                cross += series[i, t] * series[j, t]
                own += series[i, t] ** 2 * present[j, t]
                other += series[j, t] ** 2 * present[i, t]
                shared += present[i, t] * present[j, t]
            if shared >= _FEWEST_STEPS and own * other > 0:
                arc = np.arccos(up) / np.sqrt(1 - up * up)
                for axis in range(2):
                    near[count, axis] = arc * (frame[axis, 0] * x + frame[axis, 1] * y + frame[axis, 2] * z)
                near[count, 2] = np.arctanh(min(max(cross / np.sqrt(own * other), -0.9999), 0.9999))
                count += 1
        found[i, 0], found[i, 1], found[i, 2] = np.log(reach), 0.0, 0.0
        quality[i] = 3 if count < 2 * free else _compass_search(near[:count], table, free, limits, found[i])


@fast_kernel
def _compass_search(near: Array, table: Array, free: int, limits: Array, point: Array) -> int:
    """Minimize over the log of the range and the ellipse's components, one at a time with shrinking steps."""
    best, step, widest = _misfit(near, table, point), 0.5, np.log(_LARGEST_RATIO)
    for _ in range(2000):
        improved = False
        for move in range(2 * free):
            before = point[move // 2]
            point[move // 2] += step if move % 2 else -step
            allowed = limits[0] <= point[0] <= limits[1] and np.hypot(point[1], point[2]) <= widest
            value = _misfit(near, table, point) if allowed else best
            if value < best:
                best, improved = value, True
            else:
                point[move // 2] = before
        if not improved:
            step /= 2
            if step < 2e-3:
                return int(
                    min(point[0] - limits[0], limits[1] - point[0], widest - np.hypot(point[1], point[2])) < 0.01
                )
    return 2


@fast_kernel
def _misfit(near: Array, table: Array, point: Array) -> float:
    size = np.hypot(point[1], point[2]) + 1e-100
    even, odd, scale, total = np.cosh(size), np.sinh(size) / size, np.exp(-point[0]) / _TABLE_STEP, 0.0
    for k in range(len(near)):
        x, y = near[k, 0], near[k, 1]
        square = even * (x * x + y * y) - odd * (point[1] * (x * x - y * y) + 2 * point[2] * x * y)
        place = min(max(scale * np.sqrt(square) - 0.5, 0.0), len(table) - 1.001)
        index = int(place)
        total += (table[index] + (place - index) * (table[index + 1] - table[index]) - near[k, 2]) ** 2 / (
            x * x + y * y
        )
    return total
