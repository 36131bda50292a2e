"""What `infill` is given, step by step, and the cells for which it is asked."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..geometry.lonlat_grid import Grid
from ..geometry.nodes import Nodes
from ..geometry.times import Times
from ..observations.data import Data
from ..observations.points import CellData, PlacedData, PointData
from ..support.errors import InputError
from ..support.types import Array, Sparse
from .arrays import Gridded, Maps, maps_on, time_dimension
from .compliance import grid_coordinates, grid_dimensions

Observations: TypeAlias = xr.DataArray | xr.Dataset | Data | Mapping[Hashable, Data]


@dataclass(frozen=True, eq=False)
class Record:
    """A data set for each time step, and the form of the result.

    Attributes
    ----------
    steps : list
    grid : Grid
        Of the result.
    template : DataArray
        Has the result's coordinates and units, with the grid's dimensions last.
    order : tuple
        The same dimensions in the order that the user expects.
    keep : array (steps, cells)
        True where a cell is wanted.
    years : array or None
        The calendar year of each step, if the prior has dates.
    """

    steps: list[Data]
    grid: Grid
    template: xr.DataArray
    order: tuple[Hashable, ...]
    keep: Array
    years: Array | None = None

    @classmethod
    def of(
        cls, observations: Observations, sigma: Maps | None, grid: Grid | None, mask: Maps | None, average: bool
    ) -> "Record":
        """Check the arguments of `infill`."""
        if grid is not None and not isinstance(grid, Grid):
            raise InputError(f"grid must be a Grid, such as grid_of(array); got {type(grid).__name__}")
        if isinstance(observations, xr.DataArray | xr.Dataset):
            return cls._of_maps(observations, sigma, grid, mask, average)
        given = list(observations.values()) if isinstance(observations, Mapping) else [observations]
        steps = [step for step in given if isinstance(step, Data)]
        if not steps or len(steps) < len(given) or sigma is not None:
            raise InputError(
                "observations must be a DataArray, or a data set with its own sigma, or a dict of those by time"
            )
        if grid is None:
            if not isinstance(steps[0], CellData):
                raise InputError("scattered observations need grid=, such as Grid.regular(1.0)")
            grid = steps[0].grid
        leading = xr.DataArray(0.0)
        if isinstance(observations, Mapping):
            leading = xr.DataArray(np.zeros(len(steps)), {"time": list(observations)})
        if len(units := {step.units for step in steps if isinstance(step, PointData) and step.units}) > 1:
            raise InputError(f"the observations are in several units, {sorted(units)}; convert them to one")
        template = _on_grid(leading, grid).assign_attrs({"units": units.pop()} if units else {})
        return cls(steps, grid, template, template.dims, _wanted(grid, mask, len(steps)))

    @classmethod
    def _of_maps(
        cls, maps: xr.DataArray | xr.Dataset, sigma: Maps | None, grid: Grid | None, mask: Maps | None, average: bool
    ) -> "Record":
        gridded = Gridded.of(maps)
        template = gridded.array
        order = (maps[template.name] if isinstance(maps, xr.Dataset) else maps).dims
        if grid is None:
            grid = gridded.grid
        else:
            if grid.has_centres_of(gridded.grid):  # it may know the bounds, which a DataArray cannot carry
                gridded = replace(gridded, grid=grid)
            placing = [name for name, values in template.coords.items() if "grid_mapping_name" in values.attrs]
            template = _on_grid(template.isel(dict.fromkeys(template.dims[-2:], 0), drop=True).drop_vars(placing), grid)
            order = template.dims
        steps = gridded.cell_data(sigma, average)
        keep = _wanted(grid, mask, len(steps))
        if mask is not None:
            cell_of = grid.cell_of(**gridded.grid.centres).ravel()
            steps = [step[np.append(own, True)[cell_of[step.kept]]] for step, own in zip(steps, keep, strict=True)]
        return cls(list(steps), grid, template, order, keep)

    def at(self, times: Times) -> "Record":
        """For a prior with these steps: every data set has its times, and the result has a map for each step."""
        template, order = self.template, self.order
        dimension = time_dimension(template)
        if dimension is None and template.ndim > 2:
            raise InputError(
                f"a prior with times needs one map for each time, labelled by numbers or dates; got the axes "
                f"{dict(template.sizes)}"
            )
        if dimension is None:
            dimension, own = "time", None
            steps = [_timed(self.steps[0], template.coords.get("time"))]
            template = template.drop_vars("time", errors="ignore")
            order = (dimension, *order)
        else:
            own = Times.of("time", template[dimension])
            steps = [_timed(step, label) for step, label in zip(self.steps, own.labels, strict=True)]
        keep = self.keep
        if own is None or not np.array_equal(own.numbers, times.numbers):
            if (keep != keep[0]).any():
                raise InputError("a mask for each step needs the prior's times to be those of the observations")
            keep = np.broadcast_to(keep[0], (len(times), self.grid.size))
            single = template.isel({dimension: 0}, drop=True, missing_dims="ignore")
            template = single.expand_dims({dimension: times.labels})
        years = None if times.calendar is None else template[dimension].dt.year.to_numpy()
        return replace(self, steps=steps, template=template, order=order, keep=keep, years=years)

    def name_of(self, step: int) -> str:
        """One step, for a message."""
        dims = self.template.dims[:-2]
        indices = np.unravel_index(step, self.template.shape[:-2])
        labels = (self.template[dim].to_index()[index] for dim, index in zip(dims, indices, strict=True))
        return " ".join(f"{dim} {label}" for dim, label in zip(dims, labels, strict=True)) or "the only one"


@dataclass(frozen=True, eq=False)
class InfillRequest:
    """What is to be computed, for the `cells` of the `grid` that any step wants."""

    grid: Grid
    cells: Array
    average: bool
    explain: bool
    members: int
    entropy: int

    def operator(self, mesh: Nodes) -> Sparse:
        """One row for each of the cells."""
        return self.grid.operator(mesh, self.cells, average=self.average)

    def area_weights(self, keep: Array) -> Array:
        """The weight of each of the cells in the mean over a mask, or over each of a stack of masks."""
        areas = (self.grid.solid_angles.ravel() * keep)[..., self.cells]
        return areas / areas.sum(axis=-1, keepdims=True)

    def spread(self, values: Array, keep: Array) -> Array:
        """Values for the cells, on the whole grid, and NaN where they are not wanted."""
        full = np.full((*values.shape[:-1], self.grid.size), np.nan)
        full[..., self.cells] = values
        np.copyto(full, np.nan, where=~keep)
        return full


def _timed(data: Data, time: ArrayLike | None) -> Data:
    """The data at this time, unless they have their own."""
    if not isinstance(data, PlacedData) or data.sites.times is not None or time is None:
        return data
    timed = data[:]
    timed.sites = replace(data.sites, times=Times.of("time", time).flattened((len(data),)))
    return timed


def _on_grid(leading: xr.DataArray, grid: Grid) -> xr.DataArray:
    empty = np.broadcast_to(0.0, leading.shape + grid.shape)
    coordinates = {**leading.coords, **grid_coordinates(grid)}
    return xr.DataArray(empty, coordinates, (*leading.dims, *grid_dimensions(grid)), attrs=leading.attrs)


def _wanted(grid: Grid, mask: Maps | None, steps: int) -> Array:
    keep = np.nan_to_num(maps_on(grid, "mask", 1.0 if mask is None else mask)).reshape(-1, grid.size) != 0
    if len(keep) not in (1, steps) or not keep.any(axis=1).all():
        raise InputError(
            f"mask must be one map or one for each of the {steps} steps, each true somewhere; got {len(keep)}"
        )
    return np.broadcast_to(keep, (steps, grid.size))
