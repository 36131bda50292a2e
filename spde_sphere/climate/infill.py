"""From gappy maps or scattered observations to filled maps with their uncertainty."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np
import scipy.sparse as sp
import xarray as xr

from ..fields.posterior import Posterior, condition_each
from ..fields.prior import Prior
from ..geometry.coordinates import EARTH_RADIUS
from ..geometry.graded import regional_mesh
from ..geometry.icosphere import icosphere, level_for_spacing
from ..geometry.lonlat_grid import Grid
from ..geometry.mesh import Mesh
from ..observations.data import Data
from ..support import checks
from ..support.cluster import map_tasks
from ..support.errors import InputError
from ..support.memory import require_memory
from ..support.progress import progress
from ..support.seeds import entropy
from ..support.types import Array, Seed, Sparse
from ..support.version import VERSION
from .arrays import Gridded, cell_data, grid_coordinates, maps_on

_MOST_STEPS_A_TASK = 64


def mesh_for(grid: Grid, radius: float = EARTH_RADIUS) -> Mesh:
    """A mesh with about one vertex a cell: an icosphere, or a regional mesh for a small grid."""
    spacing = 1.1 * radius * np.radians(grid.resolution)
    if grid.box.solid_angle < np.pi:
        return regional_mesh(grid.box, spacing=spacing, radius=radius)
    return icosphere(level_for_spacing(spacing, radius), radius)


def infill(
    observations: xr.DataArray | Data | Mapping[Any, Data],
    prior: Prior,
    *,
    sigma: Any = None,
    grid: Grid | None = None,
    mask: Any = None,
    average: bool = True,
    constraint: float | None = 0.25,
    members: int = 0,
    seed: Seed = None,
    client: Any = None,
) -> xr.Dataset:
    """Krige every time step onto a grid. Steps in a row with the same coverage and errors share one factor.

    Parameters
    ----------
    observations
        A gridded field, with or without time; or a data set, or a dict of them by time, with `grid`.
    prior
        Its `mean` gives simple kriging, and ``trend="constant"`` ordinary kriging. See `mesh_for`.
    sigma
        For a gridded field, the standard error of each cell: a number, a map or a map a step.
    grid
        Of the result; by default that of the observations.
    mask
        True where cells are wanted: one map, or one a step, as for sea ice. Gridded observations elsewhere
        are not used.
    average
        Whether cells, observed and predicted, are area averages or values at their centres. A dense prior on
        `Grid.nodes` takes centres.
    constraint
        The least share of the prior variance that the data must explain for a cell to count as constrained.
        None skips that, and the prior's factorization with it.
    members, seed
        The size and seed of an ensemble of Gaussian realizations.
    client
        A ``distributed.Client`` to spread the time steps over.

    Returns
    -------
    Dataset
        ``analysis`` and ``uncertainty``; ``explained_variance`` and ``constrained``; ``ensemble``; and
        ``global_mean``, by area over the wanted cells, with ``global_mean_uncertainty``.
    """
    if not isinstance(prior, Prior):
        raise InputError(f"prior must be a Prior, such as Prior(mesh_for(grid), model); got {prior!r}")
    average = average and isinstance(prior.mesh, Mesh)
    steps, template, target = _time_steps(observations, sigma, grid, average)
    keep = np.nan_to_num(maps_on(target, "mask", 1.0 if mask is None else mask)).reshape(-1, target.size) != 0
    if len(keep) not in (1, len(steps)) or not keep.any(axis=1).all():
        raise InputError(
            f"mask must be one map or one for each of the {len(steps)} steps, each true somewhere; got {len(keep)}"
        )
    keep = np.broadcast_to(keep, (len(steps), target.size))
    if mask is not None and isinstance(observations, xr.DataArray):
        places = (target.cell_of(**step.places.keywords) for step in steps)
        steps = [step[(cell < 0) | own[cell]] for step, cell, own in zip(steps, places, keep, strict=True)]
    maps = len(steps) * (4 + checks.integer("members", members, 0))
    require_memory(16.0 * maps * target.size, f"{maps:,} maps on {target}", "take fewer time steps or members a call")

    job = _Job(prior, target, np.flatnonzero(keep.any(axis=0)), average, constraint is not None, members, entropy(seed))
    runs = [
        list(run) for _, run in groupby(enumerate(zip(steps, keep, strict=True)), key=lambda item: item[1][0].design())
    ]
    tasks = [run[k : k + _MOST_STEPS_A_TASK] for run in runs for k in range(0, len(run), _MOST_STEPS_A_TASK)]
    done = [
        step for task in progress(map_tasks(_Job.run, job, tasks, client), "time steps", len(tasks)) for step in task
    ]
    result = _dataset({name: np.array([step[name] for step in done]) for name in done[0]}, template, constraint)
    result.attrs.update(Conventions="CF-1.8", source=f"spde_sphere {VERSION}", model=repr(prior.model))
    if members:
        result.attrs["seed"] = str(job.entropy)
    same_grid = isinstance(observations, xr.DataArray) and grid is None
    return result.transpose(..., *observations.dims) if same_grid else result  # type: ignore[union-attr]


def _time_steps(
    observations: Any, sigma: Any, grid: Grid | None, average: bool
) -> tuple[Sequence[Any], xr.DataArray, Grid]:
    """The data sets, an empty array with the result's coordinates, and its grid."""
    steps: list[Any]
    if isinstance(observations, xr.DataArray | xr.Dataset):
        gridded = Gridded.of(observations)
        steps, source = cell_data(gridded.array, sigma, average=average), gridded.array
        if grid is None:
            return steps, source, gridded.grid
        leading = source.isel(dict.fromkeys(source.dims[-2:], 0), drop=True)
    else:
        dated = isinstance(observations, Mapping)
        steps = list(observations.values()) if dated else [observations]
        if not steps or not all(isinstance(step, Data) for step in steps) or sigma is not None:
            raise InputError(
                "observations must be a DataArray, or a data set with its own sigma, or a dict of those by time"
            )
        leading = xr.DataArray(np.zeros(len(steps)), {"time": list(observations)}) if dated else xr.DataArray(0.0)
        if (grid := grid or getattr(steps[0], "grid", None)) is None:
            raise InputError("scattered observations need grid=, such as Grid.regular(1.0)")
    coordinates: dict[Any, Any] = {**leading.coords, **grid_coordinates(grid)}
    empty = np.broadcast_to(0.0, leading.shape + grid.shape)
    return steps, xr.DataArray(empty, coordinates, (*leading.dims, "lat", "lon"), attrs=leading.attrs), grid


@dataclass(eq=False)
class _Job:
    prior: Prior
    grid: Grid
    cells: Array
    average: bool
    explain: bool
    members: int
    entropy: int

    @cached_property
    def operator(self) -> Sparse:
        return self.grid.operator(self.prior.mesh, self.cells, average=self.average)

    @cached_property
    def prior_variance(self) -> Array:
        return self.prior._solve([()], self.operator).variances(self.operator)

    def run(self, task: Sequence[tuple[int, tuple[Data, Array]]]) -> list[dict[str, Any]]:
        """Steps that share a design."""
        before = self.prior_variance if self.explain else None
        results: list[dict[str, Any]] = []
        solution, means = None, {}
        posteriors = condition_each(self.prior, [data for _, (data, _) in task], self.operator)
        for (index, (_, keep)), posterior in zip(task, posteriors, strict=True):
            if posterior._solution is not solution:
                solution, variance = posterior._solution, posterior._solution.variances(self.operator)
                known_trend = variance - np.sum((self.operator @ solution.drift) ** 2, axis=1)
            areas = (self.grid.solid_angles.ravel() * keep)[self.cells]
            weights = sp.csr_array(areas[None] / areas.sum()) @ self.operator
            if keep.tobytes() not in means:
                means[keep.tobytes()] = np.sqrt(solution.variances(weights)[0])
            maps = {"analysis": self.operator @ posterior.mean, "uncertainty": np.sqrt(variance)}
            if before is not None:
                maps["explained_variance"] = np.clip(1 - known_trend / before, 0.0, 1.0)
            if self.members:
                maps["ensemble"] = self._ensemble(posterior, index)
            results.append({name: self._spread(values, keep) for name, values in maps.items()})
            results[-1].update(global_mean=(weights @ posterior.mean)[0], global_mean_uncertainty=means[keep.tobytes()])
        return results

    def _ensemble(self, posterior: Posterior, index: int) -> Array:
        seed = np.random.default_rng([self.entropy, index])
        return (self.operator @ posterior.sample(self.members, seed=seed).T).T

    def _spread(self, values: Array, keep: Array) -> Array:
        full = np.full((*values.shape[:-1], self.grid.size), np.nan)
        full[..., self.cells] = values
        return np.where(keep, full, np.nan)


_LONG_NAMES = {
    "analysis": "kriging mean",
    "uncertainty": "kriging standard deviation",
    "ensemble": "Gaussian posterior realizations",
    "explained_variance": "share of the prior variance that the observations explain",
    "global_mean": "area-weighted mean of the analysis",
    "global_mean_uncertainty": "standard deviation of the area-weighted mean",
}


def _dataset(results: dict[str, Array], template: xr.DataArray, constraint: float | None) -> xr.Dataset:
    dataset, units = xr.Dataset(coords=template.coords), template.attrs.get("units")
    for name, values in results.items():
        dims, shape = template.dims, template.shape
        if name == "ensemble":
            values, dims, shape = values.swapaxes(0, 1), ("realization", *dims), (-1, *shape)
        elif name.startswith("global"):
            dims, shape = dims[:-2], shape[:-2]
        attributes = {"long_name": _LONG_NAMES[name], "units": "1" if name == "explained_variance" else units}
        dataset[name] = (dims, values.reshape(shape), {key: value for key, value in attributes.items() if value})
    if constraint is not None:
        flags = (dataset["explained_variance"] >= checks.number("constraint", constraint)).drop_attrs(deep=False)
        dataset["constrained"] = flags.assign_attrs(long_name=f"explained variance of at least {constraint:g}")
    dataset = dataset.copy()
    for coordinate in dataset.coords.values():
        coordinate.attrs.pop("bounds", None)  # the bounds variables are not carried over
    return dataset
