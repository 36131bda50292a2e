"""Draw a result as maps, on globes, or as an animation."""

import argparse
import warnings
from pathlib import Path

import numpy as np

from .. import plot
from ..geometry.coordinates import latitudes, longitudes
from ..geometry.icosphere import icosphere
from ..geometry.lonlat_grid import Grid
from ..gis.cf import variable_name
from ..gis.geotiff import GEOTIFF_FORMATS
from ..gis.rasters import Raster
from ..gis.systems import UNKNOWN_PLANE, ReferenceSystem
from ..io.fields import StoredFields, read_fields
from ..io.records import RECORD_NAME, parse_record
from ..observations.points import PlacedData
from ..plot.panels import Sheet, in_system
from ..plot.sampling import sample_at, small_box
from ..plot.style import pyplot, require_display
from ..support import checks
from ..support.errors import DataWarning, InputError
from .areas import load_data
from .arguments import Options
from .paths import PICTURE_FORMATS, check_paths
from .provenance import recorded_input

_GLOBE_LEVEL = 7  # of the icosphere on which a grid is shown
_ONE_SIDED = 0.3  # the length of the mean direction of data from which the globe turns to face them


def run(options: Options) -> list[str]:
    """Do it, and return the summary."""
    suffix = check_paths(options, [".png"] if options.globe else PICTURE_FORMATS) if options.output else None
    sheet = _sheet(options)
    if not options.output:
        require_display("-o picture.png")
    if options.time is not None:
        sheet = sheet.at(options.time)
    if options.depths:
        sheet = sheet.at_depths(options.depths)
    if suffix == ".gif":
        return [f"drew {sheet.animate(options.output):,} frames from {options.data} to {options.output}"]
    if options.globe:
        _show_globes(sheet, options.output)
    elif options.output:
        plot.save(sheet.figure(), options.output)
    else:
        sheet.figure()
        pyplot().show()
    titles = "; ".join(panel.title for panel in sheet.panels())
    return [f"drew {titles} from {options.data}" + (f" to {options.output}" if options.output else "")]


def _sheet(options: Options) -> Sheet:
    suffix = Path(options.data).suffix.lower()
    if suffix in (".csv", ".zarr"):
        raise InputError(f"cannot draw {options.data}: plot reads .nc, .tif and mesh files such as .vtu")
    if options.limits and not options.limits[0] < options.limits[1]:
        raise InputError("--limits takes the lower value first")
    if options.cmap and options.cmap not in pyplot().colormaps():
        raise InputError(f"--cmap must name a matplotlib colour map, such as viridis or RdBu_r; got {options.cmap!r}")
    stored = _read_geotiff(options.data) if suffix in GEOTIFF_FORMATS else read_fields(options.data)
    domain, fields, metadata = stored
    if options.field or (options.globe and fields):
        name = options.field or next(iter(fields))
        name = checks.choice("--field", name if name in fields else variable_name(name), fields)
        fields = {name: fields[name]}
    is_geographic, crs = isinstance(domain, Grid) or domain.radius is not None, metadata.get("crs")
    if is_geographic and crs and not ReferenceSystem.named(crs).is_geographic:
        crs = None  # a grid about a rotated pole is read in true degrees
    system = ReferenceSystem.assumed(is_geographic, crs)
    return Sheet(
        domain,
        fields,
        quantity=str(metadata.get("quantity", "")),
        units=stored.units or {},
        times=stored.times,
        data=_data(options, stored, system),
        crs=system.crs,
        pole=options.polar,
        limits=options.limits and tuple(options.limits),
        cmap=options.cmap,
        depths=stored.depths,
    )


def _read_geotiff(path: str) -> StoredFields:
    raster = Raster(path, UNKNOWN_PLANE)
    metadata = parse_record(path, raster.tags.get(RECORD_NAME, "")).get("metadata", {})
    domain = raster.grid.as_domain()
    bands = {name: band if isinstance(domain, Grid) else band.ravel() for name, band in raster.bands().items()}
    stored = StoredFields(domain, bands, metadata | {"crs": raster.system.crs})
    stored.units = {name: unit for name, unit in raster.units.items() if unit}
    return stored


def _data(options: Options, stored: StoredFields, system: ReferenceSystem) -> PlacedData | None:
    """The points that the user named, or else those that the result was made from."""
    if options.points == "none":
        return None
    if options.points:
        reading = argparse.Namespace(
            **{
                **vars(options),
                "data": options.points,
                "time": stored.times is not None or None,
                "depth": stored.depths is not None or None,
            }
        )
        measured = load_data(reading, [])
    elif recorded := recorded_input(options, stored.metadata):
        with warnings.catch_warnings(action="ignore", category=DataWarning):  # they were given when it was made
            measured = load_data(recorded, [])
    else:
        return None
    return in_system(measured.data, system)


def _show_globes(sheet: Sheet, path: str | None) -> None:
    domain, panels = sheet.domain, sheet.panels()
    mesh = icosphere(_GLOBE_LEVEL, 1.0) if isinstance(domain, Grid) else domain
    stack = [panel.values if mesh is domain else sample_at(domain, panel.values, mesh.points) for panel in panels]
    box = small_box(domain)
    facing = {} if box is None else {"lon": box.west + box.width / 2, "lat": (box.south + box.north) / 2}
    if box is None and sheet.data is not None:
        centre = sheet.data.places.points(1.0).mean(axis=0)
        if np.linalg.norm(centre) > _ONE_SIDED:
            facing = {"lon": float(longitudes(centre)), "lat": float(latitudes(centre))}
    dressing = sheet.dressing(panels[0])
    plot.globe(
        mesh,
        np.array(stack),
        path=path,
        data=dressing.data,
        points=dressing.points,
        label=dressing.label or "value",
        titles=[panel.title for panel in panels],
        cmap=dressing.scale.cmap if dressing.scale else None,
        limits=sheet.limits,
        **facing,  # type: ignore[arg-type]
    )
