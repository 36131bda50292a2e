"""Maps on a grid as an xarray Dataset that follows the CF conventions."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from ..climate.compliance import AXIS_ATTRIBUTES
from ..io.netcdf_fields import DEPTH_ATTRIBUTES, PLACE_ATTRIBUTES
from ..support.types import Array
from .grids import MapGrid
from .systems import WGS84, ReferenceSystem

MAPPING = "crs"  # the variable that holds the reference system

_WGS84_MAPPING = {  # written out, so that a plain map in degrees needs no extra
    "long_name": "reference system",
    "grid_mapping_name": "latitude_longitude",
    "semi_major_axis": 6378137.0,
    "inverse_flattening": 298.257223563,
    "longitude_of_prime_meridian": 0.0,
    "crs_wkt": 'GEOGCS["WGS 84",DATUM["WGS_1984",SPHEROID["WGS 84",6378137,298.257223563]],PRIMEM["Greenwich",0],'
    'UNIT["degree",0.0174532925199433],AUTHORITY["EPSG","4326"]]',
}
_STEREOGRAPHIC = (  # CF's names for the parameters of EPSG's oblique stereographic projection, in EPSG's order
    "latitude_of_projection_origin",
    "longitude_of_projection_origin",
    "scale_factor_at_projection_origin",
    "false_easting",
    "false_northing",
)


def grid_dataset(
    grid: MapGrid,
    fields: Mapping[str, Array],
    attributes: Mapping[str, Mapping[str, str]],
    times: Array | None,
    depths: Array | None = None,
) -> xr.Dataset:
    """Fields with the cells on their last axis, in the dimensions (realization, time, depth, row, column)."""
    east, north = grid.system.axes
    dataset = xr.Dataset(
        coords={
            north: (north, grid.y, _axis_attributes(north, grid.system, "Y")),
            east: (east, grid.x, _axis_attributes(east, grid.system, "X")),
        }
    )
    dims: tuple[str, ...] = (north, east)
    if depths is not None:
        dataset.coords["depth"] = ("depth", depths, DEPTH_ATTRIBUTES)
        dims = ("depth", *dims)
    if times is not None:
        dataset.coords["time"] = times
        dims = ("time", *dims)
    if grid.system.crs is None:
        mapping = _unprojected(grid)
    else:
        dataset.coords[MAPPING] = ((), np.int32(0), _grid_mapping(grid.system))
        mapping = {"grid_mapping": MAPPING}
    for name, values in fields.items():
        maps = values.reshape(*values.shape[:-1], *grid.shape)
        dataset[variable_name(name)] = (("realization", *dims)[-maps.ndim :], maps, {**attributes[name], **mapping})
    return dataset


def with_system(nodes: xr.Dataset, system: ReferenceSystem, names: Sequence[str]) -> xr.Dataset:
    """A dataset at nodes, with the reference system of its coordinates stated for the named variables."""
    labelled = nodes.assign_coords({MAPPING: ((), np.int32(0), _grid_mapping(system))})
    for name, axis in zip(system.axes, "XY", strict=True):
        labelled[name].attrs.update(_axis_attributes(name, system, axis))
        del labelled[name].attrs["axis"]  # which CF keeps for the axes of a grid
    return labelled.assign({name: labelled[name].assign_attrs(grid_mapping=MAPPING) for name in names})


def variable_name(name: str) -> str:
    """CF allows letters, digits and underscores, so the column q0.025 is the variable q0_025."""
    return name.replace(".", "_").replace("-", "minus").replace("+", "")


def _unprojected(grid: MapGrid) -> dict[str, object]:
    """CF cannot call axes of unknown unit projected. GDAL still places a variable that has these two attributes."""
    affine = (grid.cell_width, 0.0, grid.west, 0.0, grid.cell_height, grid.south)
    return {"res": np.array([grid.cell_width, grid.cell_height]), "transform": np.array(affine)}


def _axis_attributes(name: str, system: ReferenceSystem, axis: str) -> dict[str, str]:
    if system.is_geographic:
        return {**AXIS_ATTRIBUTES[name], "axis": axis}
    if system.turn == 360 and system.definition.is_derived:
        angle = "longitude" if name == "x" else "latitude"
        return {
            "standard_name": f"grid_{angle}",
            "long_name": f"{angle} about a rotated pole",
            "units": "degrees",
            "axis": axis,
        }
    if system.length_unit is None:
        return dict(PLACE_ATTRIBUTES[name])
    long_name = "easting" if name == "x" else "northing"
    standard_name = f"projection_{name}_coordinate"
    return {"standard_name": standard_name, "long_name": long_name, "units": system.length_unit, "axis": axis}


def _grid_mapping(system: ReferenceSystem) -> dict[str, object]:
    if system.crs == WGS84:
        return dict(_WGS84_MAPPING)
    definition = system.definition
    attributes: dict[str, object] = {"long_name": "reference system", **definition.to_cf()}
    projection = definition.coordinate_operation
    if projection is not None and projection.method_name == "Oblique Stereographic" and definition.geodetic_crs:
        attributes = definition.geodetic_crs.to_cf() | attributes
        attributes |= dict(zip(_STEREOGRAPHIC, (each.value for each in projection.params), strict=True))
        attributes["grid_mapping_name"] = "stereographic"
        attributes["comment"] = "crs_wkt is exact: CF has no name for the double stereographic projection"
    if attributes.get("grid_mapping_name") == "polar_stereographic" and "standard_parallel" in attributes:
        attributes["latitude_of_projection_origin"] = 90.0 * np.sign(np.array(attributes["standard_parallel"]))
    return attributes
