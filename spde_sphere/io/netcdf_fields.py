"""Fields as xarray Datasets: CF on a grid or at nodes, and UGRID on a mesh."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from ..climate.arrays import map_names
from ..climate.calendars import is_dated
from ..climate.compliance import AXIS_ATTRIBUTES, grid_coordinates, grid_dimensions, with_bounds
from ..climate.coordinates import grid_of, horizontal_dimensions
from ..climate.ellipses import length_units
from ..geometry.lonlat_grid import Grid
from ..geometry.mesh import Mesh, planar_grid
from ..geometry.nodes import Nodes
from ..support import checks
from ..support.types import Array
from .grid_mappings import planar_axes
from .records import Json, encoded_times

# A plane's unit of length is not known to us, and CF lets only lengths be called projected coordinates.
_PLANAR_ATTRIBUTES = {name: {"long_name": f"{name} coordinate", "units": "1"} for name in ("x", "y")}
PLACE_ATTRIBUTES = {**AXIS_ATTRIBUTES, **_PLANAR_ATTRIBUTES}
DEPTH_ATTRIBUTES = {"standard_name": "depth", "long_name": "depth", "units": "m", "positive": "down", "axis": "Z"}


def node_coordinates(mesh: Nodes) -> dict[str, Array]:
    """``lon`` and ``lat``, or ``x`` and ``y``."""
    return {"x": mesh.x, "y": mesh.y} if mesh.radius is None else {"lon": mesh.lon, "lat": mesh.lat}


def describe_nodes(domain: Grid | Nodes) -> Json:
    """What `domain_and_fields` needs beside the dataset."""
    if isinstance(domain, Grid):
        return {}
    level = domain.level if isinstance(domain, Mesh) else None
    return {"radius": domain.radius, "shape": domain.shape, "level": level, "is_rule": domain.is_rule}


def fields_dataset(
    domain: Grid | Nodes,
    fields: Mapping[str, Array],
    units: Mapping[str, str],
    times: Array | None,
    depths: Array | None = None,
) -> xr.Dataset:
    """The domain, and its fields with the dimensions (realization, time, depth, place), as far as they have them."""
    location = {"mesh": "mesh", "location": "node"} if isinstance(domain, Mesh) else {}
    if isinstance(domain, Grid):
        dataset = with_bounds(xr.Dataset(coords=grid_coordinates(domain)), domain)
        dims: tuple[str, ...] = grid_dimensions(domain)
    else:
        dataset = _nodes_dataset(domain)
        dims = ("node",)
    if depths is not None:
        dataset.coords["depth"] = ("depth", depths, DEPTH_ATTRIBUTES)
        dataset.attrs.pop("featureType", None)
        dims = ("depth", *dims)
    if times is not None:
        dataset.coords["time"] = ("time", *encoded_times(times))
        dataset.attrs.pop("featureType", None)
        dims = ("time", *dims)
    for name, values in fields.items():
        is_usual = dataset.sizes.get("realization", len(values)) == len(values)
        stack = "realization" if is_usual else f"{name}_realization"
        attributes = {"long_name": name.replace("_", " "), **location}
        if name in units:
            attributes["units"] = units[name]
        dataset[name] = ((stack, *dims)[-values.ndim :], values, attributes)
    return dataset


def _nodes_dataset(mesh: Nodes) -> xr.Dataset:
    coordinates = {name: ("node", values, PLACE_ATTRIBUTES[name]) for name, values in node_coordinates(mesh).items()}
    unit = length_units(mesh.radius) if mesh.radius else None
    dataset = xr.Dataset(coords=coordinates)
    dataset["mesh_points"] = (("node", "xyz"), mesh.points, {"long_name": "Cartesian position", "units": unit or "1"})
    if not isinstance(mesh, Mesh):
        dataset["mesh_areas"] = ("node", mesh.areas, {"long_name": "weight in averages", "units": "1"})
        return dataset.assign_attrs(featureType="point")
    topology = {
        "cf_role": "mesh_topology",
        "long_name": "triangular mesh",
        "topology_dimension": np.int32(2),
        "node_coordinates": " ".join(coordinates),
        "face_node_connectivity": "mesh_face_nodes",
        "face_dimension": "face",
    }
    corners = {"cf_role": "face_node_connectivity", "long_name": "nodes of each triangle", "start_index": np.int32(0)}
    dataset["mesh"] = ((), np.int32(0), topology)
    dataset["mesh_face_nodes"] = (("face", "corner"), mesh.triangles, corners)
    return dataset.assign_attrs(Conventions="CF-1.8 UGRID-1.0")


def domain_and_fields(dataset: xr.Dataset, record: Json) -> tuple[Grid | Nodes, dict[str, xr.DataArray]]:
    """The inverse of `fields_dataset`, and the same for any CF grid or raster. Each field has its places last."""
    if "mesh_points" not in dataset and (axes := planar_axes(dataset)):
        y, x = dataset[axes.north].dims[0], dataset[axes.east].dims[0]
        maps = {str(name): array for name, array in dataset.data_vars.items() if {x, y} <= set(array.dims)}
        flat = {name: array.stack(node=(y, x), create_index=False) for name, array in maps.items()}
        return planar_grid(dataset[axes.east], dataset[axes.north]), flat
    if "mesh_points" not in dataset:
        grid = grid_of(dataset)
        dims = horizontal_dimensions(dataset)
        return grid, {name: dataset[name].transpose(..., *dims) for name in map_names(dataset)}
    fields = {str(name): array for name, array in dataset.data_vars.items() if not str(name).startswith("mesh")}
    return _nodes_from(dataset, record), {name: array for name, array in fields.items() if "node" in array.dims}


def _nodes_from(dataset: xr.Dataset, record: Json) -> Nodes:
    points = dataset["mesh_points"].to_numpy()
    nodes: Nodes
    if "mesh_face_nodes" in dataset:
        triangles = dataset["mesh_face_nodes"].to_numpy()
        checks.require("mesh_face_nodes", triangles, (triangles >= 0) & (triangles < len(points)), "node indices")
        nodes = mesh = Mesh.trusted(points, triangles.astype(np.int32), record["radius"])
        mesh.level = record["level"]
    else:
        nodes = Nodes(points, record["radius"], dataset["mesh_areas"].to_numpy(), is_rule=record["is_rule"])
    nodes.shape = tuple(record["shape"])
    return nodes


def depth_axis_of(fields: Mapping[str, xr.DataArray], place_dimensions: int) -> xr.DataArray | None:
    """The depth coordinate, if it comes just before the places in every field that has more than those."""
    layered = [array for array in fields.values() if array.ndim > place_dimensions]
    if layered and all(array.dims[-place_dimensions - 1] == "depth" and "depth" in array.coords for array in layered):
        return layered[0]["depth"]
    return None


def time_axis_of(fields: Mapping[str, xr.DataArray], place_dimensions: int) -> xr.DataArray | None:
    """The time coordinate, if it comes just before the depths or the places in every field that has it."""
    place_dimensions += depth_axis_of(fields, place_dimensions) is not None
    for array in fields.values():
        for dim in array.dims[:-place_dimensions]:
            if dim in array.coords and (dim == "time" or is_dated(array[dim])):
                varying = [other for other in fields.values() if dim in other.dims]
                return array[dim] if all(other.dims[-place_dimensions - 1] == dim for other in varying) else None
    return None
