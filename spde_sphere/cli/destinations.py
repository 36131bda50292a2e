"""The shapes that a result can take: a grid, a mesh, or the rows of a table. Each writes itself."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from .. import plot
from ..geometry.lonlat_grid import Grid
from ..geometry.mesh import Mesh
from ..geometry.nodes import Nodes
from ..gis.cf import grid_dataset, variable_name, with_system
from ..gis.geotiff import GEOTIFF_FORMATS, write_raster
from ..gis.grids import MapGrid
from ..gis.regions import input_names
from ..gis.systems import ReferenceSystem
from ..gis.targets import Targets
from ..io.fields import field_columns, with_record, write_fields, write_netcdf
from ..io.netcdf_fields import DEPTH_ATTRIBUTES, describe_nodes, fields_dataset
from ..io.netcdf_steps import write_steps
from ..observations.points import PlacedData
from ..plot.panels import Sheet, in_system
from ..support.types import Array
from ..support.version import VERSION
from .arguments import Options
from .paths import write_blocks
from .places import PlaceTable

STREAMED_FORMATS = (".nc", ".csv", *GEOTIFF_FORMATS)  # which are written a few steps at a time


@dataclass(frozen=True)
class Results:
    """`fields` with the places on their last axis, their CF `attributes`, and what files and pictures say of them.

    Of a long series they are one block of steps, at these `times`.
    """

    fields: Mapping[str, Array]
    attributes: Mapping[str, Mapping[str, str]]
    times: Array | None
    metadata: Mapping[str, object]
    label: str
    data: PlacedData | None
    depths: Array | None = None
    depth_units: str | None = None

    @property
    def units(self) -> dict[str, str]:
        return {name: self.attributes[name]["units"] for name in self.fields if "units" in self.attributes[name]}

    @property
    def record(self) -> dict[str, object]:
        """The metadata of a file that is read back by programs."""
        return {"version": VERSION, **self.metadata, "quantity": self.label}

    def with_depth_units(self, dataset: xr.Dataset) -> xr.Dataset:
        """The dataset with the unit that the data state for their depths."""
        if self.depth_units is None or "depth" not in dataset.coords:
            return dataset
        return dataset.assign_coords(depth=dataset["depth"].assign_attrs(units=self.depth_units))

    @property
    def notes(self) -> dict[str, object]:
        """The comments of a CSV file."""
        notes = {name: value for name, value in self.metadata.items() if name != "reading"}
        return notes | {f"units of {name}": unit for name, unit in self.units.items() if name[0] != "q"}


class Destination(ABC):
    """Where results lie. `targets` are all of its places."""

    targets: Targets

    @property
    @abstractmethod
    def domain(self) -> Grid | Nodes:
        """The places as `io.write_fields` takes them."""

    @property
    def description(self) -> str:
        return f"on {repr(self.domain).strip('<>')}"

    def write(self, options: Options, suffix: str, blocks: Iterable[Results], steps: Array | None) -> None:
        """Write the file that the options name. Only the `STREAMED_FORMATS` take a series in several blocks."""
        if suffix == ".csv":
            write_blocks(options, ((self._columns(block), block.notes) for block in blocks))
        elif suffix in STREAMED_FORMATS:
            datasets = (block.with_depth_units(self._dataset(options, suffix, block)) for block in blocks)
            self._write_datasets(options.output, suffix, datasets, steps)
        else:
            self._write_whole(options.output, suffix, *blocks)

    def _write_datasets(self, path: str, suffix: str, datasets: Iterable[xr.Dataset], steps: Array | None) -> None:
        if steps is None:
            write_netcdf(path, *datasets)
        else:
            write_steps(path, datasets, steps)

    def _write_whole(self, path: str, suffix: str, results: Results) -> None:
        if suffix == ".png":
            plot.save(self.sheet(results).figure(), path)
        elif suffix == ".gif":
            self.sheet(results).animate(path)
        else:
            write_fields(
                path,
                self.domain,
                results.fields,
                metadata=results.record,
                units=results.units,
                times=results.times,
                depths=results.depths,
            )

    def sheet(self, results: Results) -> Sheet:
        """The results, ready to be drawn."""
        return Sheet(
            self.domain,
            self._shaped(results),
            quantity=results.label,
            units=results.units,
            times=results.times,
            depths=results.depths,
            data=results.data,
            crs=self.targets.system.crs,
        )

    def _shaped(self, results: Results) -> dict[str, Array]:
        return dict(results.fields)

    def _columns(self, results: Results) -> list[tuple[str, Array]]:
        return field_columns(self.domain, self._shaped(results), results.times, results.depths)

    def _dataset(self, options: Options, suffix: str, results: Results) -> xr.Dataset:
        return self._on_nodes(results)

    def _on_nodes(self, results: Results) -> xr.Dataset:
        domain = self.domain
        fields = {variable_name(name): values for name, values in results.fields.items()}
        dataset = fields_dataset(domain, fields, {}, results.times, results.depths)
        for name in results.fields:
            dataset[variable_name(name)].attrs.update(results.attributes[name])
        if self.targets.system.crs is not None and not self.targets.system.is_geographic:
            dataset = with_system(dataset, self.targets.system, list(fields))
        return with_record(dataset, results.record, results.times, **describe_nodes(domain))


class OnMesh(Destination):
    """The vertices of a mesh."""

    def __init__(self, mesh: Mesh, targets: Targets) -> None:
        self._mesh = mesh
        self.targets = targets

    @property
    def domain(self) -> Mesh:
        return self._mesh


class OnGrid(Destination):
    """The centres of a grid's cells, for data in `system`."""

    def __init__(self, grid: MapGrid, system: ReferenceSystem) -> None:
        self.grid = grid
        self.targets = Targets.on(grid, system)

    @property
    def domain(self) -> Grid | Mesh:
        return self.grid.as_domain()

    @property
    def description(self) -> str:
        return f"on {repr(self.grid).strip('<>')}"

    def sheet(self, results: Results) -> Sheet:
        data = results.data and in_system(results.data, self.grid.system)
        return replace(super().sheet(results), data=data, crs=self.grid.system.crs)

    def _shaped(self, results: Results) -> dict[str, Array]:
        shape = self.grid.shape if self.grid.system.is_geographic else (self.grid.size,)
        return {name: values.reshape(*values.shape[:-1], *shape) for name, values in results.fields.items()}

    def _dataset(self, options: Options, suffix: str, results: Results) -> xr.Dataset:
        dataset = grid_dataset(self.grid, results.fields, results.attributes, results.times, results.depths)
        if suffix == ".nc" and self.grid.system.crs is None and not (options.bounds or options.like):
            return self._with_nodes(dataset, results)
        return with_record(dataset, {**results.record, "crs": self.grid.system.crs}, results.times)

    def _write_datasets(self, path: str, suffix: str, datasets: Iterable[xr.Dataset], steps: Array | None) -> None:
        if suffix in GEOTIFF_FORMATS:
            write_raster(path, datasets, self.grid, 1 if steps is None else len(steps))
        else:
            super()._write_datasets(path, suffix, datasets, steps)

    def _with_nodes(self, dataset: xr.Dataset, results: Results) -> xr.Dataset:
        """Programs read a plain planar result as a UGRID mesh, so the rasters go beside that, under other names."""
        names = {"x": "grid_x", "y": "grid_y", **{name: f"{name}_grid" for name in dataset.data_vars}}
        nodes = self._on_nodes(results)
        return nodes.assign(dataset.drop_vars("time", errors="ignore").rename(names).data_vars)


class AtPlaces(Destination):
    """The rows of the user's table, on a sphere of that `radius` or on a plane."""

    def __init__(self, table: PlaceTable, radius: float) -> None:
        self.targets = table.targets
        self._other = table.other
        self._radius = radius if table.targets.places.spherical else None

    @property
    def domain(self) -> Nodes:
        return Nodes(self.targets.places.points(self._radius), self._radius)

    @property
    def description(self) -> str:
        return f"at {self.targets.size:,} places"

    def _columns(self, results: Results) -> list[tuple[str, Array]]:
        """The coordinates as they were given, the results, and the table's other columns."""
        columns = super()._columns(results)
        renamed = input_names(dict(columns))
        layers = len(columns[0][1]) // self.targets.size
        places = [(name, np.tile(values, layers)) for name, values in self.targets.places.keywords.items()]
        other = [(renamed.get(name, name), np.tile(cells, layers)) for name, cells in self._other]
        return [*places, *columns[2:], *other]

    def _on_nodes(self, results: Results) -> xr.Dataset:
        dataset = super()._on_nodes(results)
        if self.targets.own_times is not None:
            dataset.coords["time"] = ("node", self.targets.own_times)
        if self.targets.own_depths is not None:
            attributes = {name: value for name, value in DEPTH_ATTRIBUTES.items() if name != "axis"}
            dataset.coords["depth"] = ("node", self.targets.own_depths, attributes)
        return dataset
