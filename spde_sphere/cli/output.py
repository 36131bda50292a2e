"""Where a command's results are wanted: settled before the work, and written after it."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import chain

import numpy as np
import xarray as xr

from ..fields.predictor import Predictor
from ..geometry.coordinates import Places
from ..geometry.mesh import Mesh
from ..geometry.times import Times
from ..gis.extents import box_around
from ..gis.geotiff import GEOTIFF_FORMATS
from ..gis.grids import MapGrid
from ..gis.mapping import choose_grid, require_room, to_dataset, vertices_of
from ..gis.masks import fitting_shore
from ..gis.polygons import Polygons
from ..gis.rasters import Raster
from ..gis.regions import Regions
from ..gis.subjects import Source, distinct_times, footprint
from ..gis.systems import LON_LAT, UNKNOWN_PLANE, ReferenceSystem
from ..gis.targets import Targets, default_levels
from ..io.fields import FIELD_FORMATS
from ..io.meshes import read_mesh
from ..io.records import checked_depths, checked_times
from ..plot.panels import MOST_PANELS, spread_over_panels
from ..support.errors import InputError
from ..support.types import Array
from .arguments import Options
from .destinations import STREAMED_FORMATS, AtPlaces, Destination, OnGrid, OnMesh, Results
from .domains import cropped
from .inputs import Measurements
from .paths import check_paths, output_name, write_columns
from .places import read_places

_MESH_FORMATS = (".vtu", ".zarr")
_MOST_LONE_STEPS = 20
_MOST_NAMED = 5  # quantiles, in a summary


class Output:
    """Call `plan` once the data are read, and `settle` once there is a mesh or it is known that none is needed."""

    destination: Destination | None = None
    regions: Regions | None = None
    targets: Targets  # those that are left after masking

    def __init__(self, options: Options, *, streams: bool) -> None:
        has_layers = bool(options.time or options.stations or options.depth)
        formats = (*FIELD_FORMATS, ".png", *GEOTIFF_FORMATS, *[".gif"] * has_layers, *[".zarr"] * streams)
        self.suffix = check_paths(options, formats)
        self._options = options
        self._measured: Measurements | None = None
        self._is_planned = False
        _check_combination(options, self.suffix)

    @cached_property
    def own_mesh(self) -> Mesh | None:
        """The mesh that the user gave."""
        return read_mesh(self._options.mesh, drop_unused=True) if self._options.mesh else None

    @property
    def needs_mesh(self) -> bool:
        """Whether the results lie at the vertices of a mesh that is still to be chosen."""
        return self.destination is None and self.regions is None

    @property
    def places(self) -> Places | None:
        """The places that a mesh must cover beside those of the data."""
        options = self._options
        is_default = self.system.is_geographic and not (options.at or options.regions or options.bounds or options.like)
        return None if self.needs_mesh or is_default else self.targets.places

    @cached_property
    def system(self) -> ReferenceSystem:
        """That of the data or, where there are none, of whatever else says."""
        options, mesh = self._options, self.own_mesh
        if self._measured is not None:
            system = self._measured.system
        elif options.crs:
            system = ReferenceSystem.named(options.crs)
        else:
            system = UNKNOWN_PLANE if mesh is not None and mesh.radius is None else LON_LAT
        if options.like and (system == UNKNOWN_PLANE or (options.data is None and mesh is None and not options.crs)):
            template = Raster(options.like, system).system
            is_plane = template.turn is None  # and not angles, be they about a rotated pole
            return template if is_plane or (system.is_geographic and template.is_geographic) else system
        return system

    def plan(self, measured: Measurements | None) -> None:
        """Find the places that do not depend on a mesh."""
        options = self._options
        self._measured = measured
        self._is_planned = True
        if options.regions:
            radius = options.radius if self.system.is_geographic else None
            self.regions = Regions.of(Polygons.read(options.regions, self.system), self.system, radius)
            self._narrow(self.regions.targets)
            return
        if options.at:
            table = read_places(options, measured)
            self.system = table.targets.system
            self.destination = AtPlaces(table, options.radius)
        elif not self._is_on_mesh():
            self.destination = OnGrid(self._grid(), self.system)
        if self.destination is not None:
            self._narrow(self.destination.targets)

    def _is_on_mesh(self) -> bool:
        options, mesh = self._options, self.own_mesh
        is_grid = options.grid or options.bounds or options.like or self.suffix in GEOTIFF_FORMATS
        has_border = mesh is not None and not mesh.is_global
        return bool(options.on_mesh or self.suffix in _MESH_FORMATS or (has_border and not is_grid))

    def _grid(self) -> MapGrid:
        options, mesh = self._options, self.own_mesh
        if mesh is not None and mesh.radius is None and not (options.bounds or options.like):
            return MapGrid.within(vertices_of(mesh), options.grid, self.system)
        places = self._data_places
        is_layered = self._measured is not None and self._measured.data.sites.layer_coordinates
        if places is not None and is_layered and not (options.grid or options.bounds or options.like):
            own = MapGrid.holding(places, self.system)  # a gridded series or volume comes back on its own cells
            if own is not None:
                return own
        return choose_grid(places, self.system, step=options.grid, bounds=options.bounds, like=options.like)

    @property
    def depth_units(self) -> str | None:
        """The unit of the depths, if the data state it."""
        return None if self._measured is None else self._measured.depth_units

    @property
    def _data_places(self) -> Places | None:
        return None if self._measured is None else footprint(self._measured.data)

    def _narrow(self, targets: Targets) -> None:
        """Leave out what is masked, and read the covariates of the rest."""
        options = self._options
        may_lack = not options.at and self.suffix != ".zarr"  # which hold a value for every place
        for mask in options.mask:
            targets = targets.masked(mask, self._data_places)
        for name, raster, is_categorical in self._measured.covariates if self._measured else ():
            if raster is not None:
                targets = targets.with_covariate(name, raster, is_categorical=is_categorical, may_lack=may_lack)
            elif name not in targets.covariates:
                raise InputError(
                    f"the covariate {name!r} must be known wherever results are wanted: give a raster with "
                    f"--covariate {name}=FILE, or a table of places that has it with --at"
                )
        if options.depths and (self._measured is None or self._measured.data.depth is None):
            raise InputError("--depths is for data at several depths; name their column with --depth")
        if options.depths:
            targets = replace(targets, levels=checked_depths(options.depths))
        elif self._measured is not None and targets.own_depths is None:
            targets = replace(targets, levels=default_levels(self._measured.data))
        self.targets = replace(targets, steps=checked_times(options.times)) if options.times else targets

    def settle(self, mesh: Mesh | None, maps: int) -> None:
        """Fix the places, given the mesh if there is one. Refuse at once if so many `maps` cannot be held."""
        if not self._is_planned:
            self.plan(None)
        if mesh is not None and self.needs_mesh:
            if self._data_places is not None and mesh.radius and mesh.level is None and mesh is not self.own_mesh:
                mesh = cropped(mesh, box_around(self._data_places))  # values on the coarse part mean nothing
            self.destination = OnMesh(mesh, Targets.at(vertices_of(mesh), self.system))
            self._narrow(self.destination.targets)
        elif mesh is not None and not self._options.at:
            self.targets = self.targets.covered_by(mesh)
        self._require_steps()
        if self.suffix != ".zarr":
            steps = 1 if self._is_streamed else min(self._step_count, MOST_PANELS if self._is_figure else np.inf)
            levels = 1 if self.targets.levels is None else len(self.targets.levels)
            require_room(self.targets.size + (0 if mesh is None else mesh.n_vertices // 2), int(maps * steps * levels))

    @property
    def _is_streamed(self) -> bool:
        """Whether a series is written a few steps at a time. The steps of a realization are drawn together."""
        return self.suffix in STREAMED_FORMATS and not self._options.count

    @property
    def _is_figure(self) -> bool:
        return self.suffix == ".png" and not self._options.count

    def blocks(self) -> list[Targets]:
        """The targets, in the parts in which they are computed and written."""
        if self._is_streamed:
            return self.targets.blocks()
        return [self.shown if self._is_figure else self.targets]

    @property
    def shown(self) -> Targets:
        """The targets at the steps that a figure shows."""
        steps = self.targets.steps
        return self.targets if steps is None else replace(self.targets, steps=spread_over_panels(steps))

    @property
    def times(self) -> Array | None:
        """For a series, all times at which there are data or results are wanted."""
        measured = None if self._measured is None else self._measured.data.sites.times
        if measured is None:
            return None
        is_placed = self.destination is not None or self.regions is not None
        wanted = [self._options.times, self.targets.own_times if is_placed else None]
        return distinct_times(measured, *(Times.of("--times", each) for each in wanted if each is not None))

    def _require_steps(self) -> None:
        """Data that each have their own time give no steps to map."""
        if self._measured is not None and self.targets.steps is None:
            count = self._step_count
            if count > max(_MOST_LONE_STEPS, len(self._measured.data) / 2):
                raise InputError(f"the data have {count:,} different times; say which to map with --times")

    @property
    def _step_count(self) -> int:
        times = self.times if self.targets.steps is None else self.targets.steps
        return 1 if times is None or self.targets.own_times is not None else len(times)

    def write(self, blocks: Iterator[Results]) -> str:
        """Write results at all of the destination's places, and say what was written."""
        assert self.destination is not None
        results = next(blocks)
        times = self.shown.steps if self._is_figure else self.targets.steps
        self.destination.write(self._options, self.suffix, chain([results], blocks), times)
        quantiles = [name for name in results.fields if name.startswith("q")]
        names = list(results.fields)
        if len(quantiles) > _MOST_NAMED:
            names = [*(name for name in names if name not in quantiles), f"{len(quantiles)} quantiles"]
        steps = "" if times is None else f", for {len(times):,} steps"
        if results.depths is not None:
            steps += f", at the depths {', '.join(f'{depth:.12g}' for depth in results.depths)}"
        blank = self.targets.size - len(self.targets.rows)
        rest = f"; {blank:,} of {self.targets.size:,} places have no value" if blank else ""
        return f"wrote {', '.join(names)} to {output_name(self._options)}, {self.destination.description}{steps}{rest}"

    def advice(self) -> list[str]:
        """A line for the summary, if a map of the sea covers much land, or the reverse."""
        places = self._data_places
        if places is None or self._options.mask or not isinstance(self.destination, OnGrid):
            return []
        shore = fitting_shore(places, self.targets.places)
        return [f"nearly all data lie on the {shore}; --mask {shore} would keep the map to it"] if shore else []

    def map_of_regions(self, source: Source) -> xr.Dataset:
        """The field inside the regions, on a grid."""
        options = self._options
        covariates = self._measured.covariates if self._measured else []
        rasters = {each.name: each.raster for each in covariates if each.raster}
        masks = [options.regions, *options.mask]
        return to_dataset(source, mask=masks, covariates=rasters, times=self.shown.steps, depths=self.targets.levels)

    def write_averages(self, predictor: Predictor, metadata: Mapping[str, object]) -> str:
        """Write a row for each of the regions, and say so."""
        assert self.regions is not None
        table = self.regions.averages(predictor, self.targets)
        write_columns(self._options, [(str(name), np.asarray(cells)) for name, cells in table.items()], metadata)
        return (
            f"wrote the averages over {len(self.regions.polygons.geometries):,} regions to {output_name(self._options)}"
        )


def _check_combination(options: Options, suffix: str) -> None:
    """Refuse the options that contradict each other or the format."""
    given = [name for name in ("grid", "like", "bounds", "on_mesh", "at", "regions") if getattr(options, name)]
    flags = " and ".join(f"--{name.replace('_', '-')}" for name in given)
    if sum(map(bool, (options.mesh, options.level is not None, options.spacing))) > 1:
        raise InputError("give --mesh or --level or --spacing, not two of them")
    if options.bounds and given not in (["bounds"], ["grid", "bounds"]):
        raise InputError(f"{flags} both say where results lie; --bounds goes with --grid alone")
    if suffix in _MESH_FORMATS and set(given) - {"on_mesh"}:
        raise InputError(f"a {suffix} file holds the mesh; for {flags} write .nc or .csv")
    if suffix == ".zarr" and (options.mask or options.blank):
        raise InputError("a .zarr store holds every vertex, so it takes no --mask and no --blank; write .nc")
    if suffix in GEOTIFF_FORMATS and {"on_mesh", "at"} & set(given):
        raise InputError(f"a GeoTIFF holds a grid; for {flags} write .nc or .csv")
    if options.regions and (suffix != ".csv" or options.quantiles or options.above):
        raise InputError("--regions gives the mean and std of each polygon as .csv, with no --quantiles or --above")
