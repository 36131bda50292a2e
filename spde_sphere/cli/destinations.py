"""The shapes that a result can take: a grid, a mesh, or the rows of a table. Each writes itself."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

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
from ..gis.systems import System
from ..gis.targets import Targets
from ..io.fields import field_columns, with_record, write_fields, write_netcdf
from ..io.netcdf_fields import describe_nodes, fields_dataset
from ..observations.points import PlacedData
from ..plot.panels import Sheet, in_system
from ..support.types import Array
from ..support.version import VERSION
from .arguments import Options
from .paths import write_columns
from .places import PlaceTable


@dataclass(frozen=True)
class Results:
    """`fields` with the places on their last axis, their CF `attributes`, and what files and pictures say of them."""

    fields: Mapping[str, Array]
    attributes: Mapping[str, Mapping[str, str]]
    times: Array | None
    metadata: Mapping[str, object]
    label: str
    data: PlacedData | None

    @property
    def units(self) -> dict[str, str]:
        return {name: self.attributes[name]["units"] for name in self.fields if "units" in self.attributes[name]}

    @property
    def record(self) -> dict[str, object]:
        """The metadata of a file that is read back by programs."""
        return {"version": VERSION, **self.metadata, "quantity": self.label}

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

    def write(self, options: Options, suffix: str, results: Results) -> None:
        """Write the file that the options name."""
        if suffix == ".png":
            plot.save(self.sheet(results).figure(), options.output)
        elif suffix == ".gif":
            self.sheet(results).animate(options.output)
        elif suffix == ".csv":
            write_columns(options, self._columns(results), results.notes)
        else:
            self._write_file(options, suffix, results)

    def sheet(self, results: Results) -> Sheet:
        """The results, ready to be drawn."""
        crs = self.targets.system.crs
        return Sheet(self.domain, self._shaped(results), results.label, results.units, results.times, results.data, crs)

    def _shaped(self, results: Results) -> dict[str, Array]:
        return dict(results.fields)

    def _columns(self, results: Results) -> list[tuple[str, Array]]:
        return field_columns(self.domain, self._shaped(results), results.times)

    def _write_file(self, options: Options, suffix: str, results: Results) -> None:
        if suffix == ".nc":
            write_netcdf(options.output, self._on_nodes(results))
        else:
            about = {"metadata": results.record, "units": results.units, "times": results.times}
            write_fields(options.output, self.domain, results.fields, **about)  # type: ignore[arg-type]

    def _on_nodes(self, results: Results) -> xr.Dataset:
        domain = self.domain
        fields = {variable_name(name): values for name, values in results.fields.items()}
        dataset = fields_dataset(domain, fields, {}, results.times)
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

    def __init__(self, grid: MapGrid, system: System) -> None:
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
        shaped = self._shaped(results)
        return Sheet(self.domain, shaped, results.label, results.units, results.times, data, self.grid.system.crs)

    def _shaped(self, results: Results) -> dict[str, Array]:
        shape = self.grid.shape if self.grid.system.is_geographic else (self.grid.size,)
        return {name: values.reshape(*values.shape[:-1], *shape) for name, values in results.fields.items()}

    def _write_file(self, options: Options, suffix: str, results: Results) -> None:
        dataset = grid_dataset(self.grid, results.fields, results.attributes, results.times)
        if suffix == ".nc" and self.grid.system.crs is None and not (options.bounds or options.like):
            write_netcdf(options.output, self._with_nodes(dataset, results))
            return
        dataset = with_record(dataset, {**results.record, "crs": self.grid.system.crs}, results.times)
        if suffix in GEOTIFF_FORMATS:
            write_raster(options.output, [dataset], self.grid, dataset.sizes.get("time", 1))
        else:
            write_netcdf(options.output, dataset)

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
        steps = 1 if results.times is None else len(results.times)
        places = [(name, np.tile(values, steps)) for name, values in self.targets.places.keywords.items()]
        other = [(renamed.get(name, name), np.tile(cells, steps)) for name, cells in self._other]
        return [*places, *columns[2:], *other]

    def _on_nodes(self, results: Results) -> xr.Dataset:
        dataset = super()._on_nodes(results)
        times = self.targets.own_times
        return dataset if times is None else dataset.assign_coords(time=("node", times))
