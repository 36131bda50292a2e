"""Results in the formats that other tools open: CF and UGRID netCDF, VTU and CSV."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..climate.arrays import (
    LAT_ATTRIBUTES,
    LON_ATTRIBUTES,
    Gridded,
    grid_coordinates,
    grid_of,
    horizontal_dimensions,
    mask_fill_values,
)
from ..geometry.lonlat_grid import Grid
from ..geometry.mesh import Mesh
from ..geometry.nodes import Nodes
from ..geometry.surfaces import Surfaces
from ..support import checks
from ..support.errors import InputError
from ..support.types import Array
from ..support.version import VERSION
from .csv_writer import write_csv
from .files import PathLike, checked_output, file_kind, open_netcdf, replacing
from .meshes import flattened, from_meshio, load_meshio, save_meshio

FIELD_FORMATS = (".nc", ".vtu", ".csv")
FORMAT_VERSION = 1
_RECORD = "spde_sphere"  # the attribute, or VTU field, that holds the metadata as JSON


class StoredFields(NamedTuple):
    """The `domain`, a `Grid` or nodes; the `fields` on it by name; and the `metadata` they were written with."""

    domain: Grid | Nodes
    fields: dict[str, Array]
    metadata: dict[str, Any]


def write_fields(
    path: PathLike,
    domain: Grid | Nodes,
    fields: Mapping[str, ArrayLike],
    *,
    metadata: Mapping[str, Any] | None = None,
    units: str | None = None,
) -> None:
    """Write fields, or stacks of realizations, in the format of the extension.

    ``.nc`` is CF netCDF for a `Grid` and UGRID for a mesh; ``.vtu`` is for ParaView and needs a mesh; ``.csv``
    has a row for each cell or vertex. Each records the version of the package and `metadata`, which is
    anything that JSON can hold, such as the parameters and the seed.
    """
    suffix, record = checked_output(path, FIELD_FORMATS), {"version": VERSION, **(metadata or {})}
    if isinstance(domain, Surfaces):
        raise InputError("a file holds one surface: write mesh[name] with mesh.split(field)[name]")
    if suffix == ".vtu" and isinstance(domain, Grid):
        raise InputError("a .vtu file needs a mesh, not a Grid; write a .nc file")
    arrays = {name: _checked(name, values, domain) for name, values in fields.items()}
    if suffix == ".nc":
        write_netcdf(path, _dataset(domain, arrays, record, units))
        return
    with replacing(path) as temporary:
        if isinstance(domain, Nodes) and suffix == ".vtu":
            save_meshio(temporary, domain, arrays, suffix)
            _add_field_data(temporary, _json(record, stacks={name: len(a) for name, a in arrays.items() if a.ndim > 1}))
        else:
            with temporary.open("w", encoding="utf-8", newline="") as file:
                write_csv(file, field_columns(domain, arrays), record)


def write_netcdf(path: PathLike, dataset: xr.Dataset) -> None:
    """Write any Dataset, such as that of `climate.infill`, so that an interruption leaves an earlier file intact."""
    dataset = dataset.copy()
    for coordinate in dataset.coords.values():
        coordinate.encoding["_FillValue"] = None  # CF allows none on coordinates
    with replacing(path) as temporary:
        dataset.to_netcdf(temporary, engine="netcdf4")


def field_columns(domain: Grid | Nodes, fields: Mapping[str, Array]) -> list[tuple[str, Array]]:
    """The coordinates and the fields as named columns."""
    if isinstance(domain, Grid):
        places = {name: values.ravel() for name, values in domain.centres.items()}
        fields = {name: values.reshape(*values.shape[:-2], -1) for name, values in fields.items()}
    else:
        places = _node_coordinates(domain)
    return [*places.items(), *flattened(fields, len(next(iter(places.values())))).items()]


def _checked(name: str, values: ArrayLike, domain: Grid | Nodes) -> Array:
    shape = domain.shape if isinstance(domain, Grid) else (domain.n_vertices,)
    array = checks.stack(name, values, shape[-1])
    if array.shape[-len(shape) :] != shape or array.ndim > len(shape) + 1:
        raise InputError(f"{name} must have the shape {shape}, or be a stack of those; got {array.shape}")
    if name in ("lon", "lat", "x", "y", "node", "realization") or name.startswith("mesh"):
        raise InputError(f"a field cannot be called {name!r}, which the file's coordinates need")
    return array


def _node_coordinates(mesh: Nodes) -> dict[str, Array]:
    return {"x": mesh.x, "y": mesh.y} if mesh.radius is None else {"lon": mesh.lon, "lat": mesh.lat}


def _json(record: Mapping[str, Any], **layout: Any) -> str:
    def plain(value: Any) -> Any:
        return value.tolist() if isinstance(value, np.ndarray | np.generic) else repr(value)

    return json.dumps({"format_version": FORMAT_VERSION, "metadata": record, **layout}, default=plain)


def _dataset(
    domain: Grid | Nodes, fields: Mapping[str, Array], record: Mapping[str, Any], units: str | None
) -> xr.Dataset:
    attributes: dict[str, Any] = {"Conventions": "CF-1.8", "source": f"spde_sphere {VERSION}"}
    each, layout = {"units": units} if units else {}, {}
    if isinstance(domain, Grid):
        dims, dataset = ["lat", "lon"], xr.Dataset(coords=grid_coordinates(domain))
    else:
        known = {"lon": LON_ATTRIBUTES, "lat": LAT_ATTRIBUTES}
        coordinates = {
            name: ("node", values, known.get(name, {"standard_name": f"projection_{name}_coordinate"}))
            for name, values in _node_coordinates(domain).items()
        }
        dims, dataset = ["node"], xr.Dataset({"mesh_points": (("node", "xyz"), domain.points)}, coordinates)
        layout = {
            "radius": domain.radius,
            "shape": domain.shape,
            "level": getattr(domain, "level", None),
            "is_rule": domain._is_rule,
        }
        if isinstance(domain, Mesh):
            topology = {
                "cf_role": "mesh_topology",
                "topology_dimension": np.int32(2),
                "node_coordinates": " ".join(coordinates),
            }
            dataset["mesh"] = (
                (),
                np.int32(0),
                {**topology, "face_node_connectivity": "mesh_face_nodes", "face_dimension": "face"},
            )
            dataset["mesh_face_nodes"] = (
                ("face", "corner"),
                domain.triangles,
                {"cf_role": "face_node_connectivity", "start_index": np.int32(0)},
            )
            attributes["Conventions"], each = "CF-1.8 UGRID-1.0", {**each, "mesh": "mesh", "location": "node"}
        else:
            dataset["mesh_areas"], attributes["featureType"] = ("node", domain.areas), "point"
    for name, values in fields.items():
        stacked = [
            "realization" if dataset.sizes.get("realization", len(values)) == len(values) else f"{name}_realization"
        ]
        dataset[name] = (
            stacked * (values.ndim > len(dims)) + dims,
            values,
            {"long_name": name.replace("_", " "), **each},
        )
    readable = {
        key: value if isinstance(value, float) else str(value) for key, value in record.items() if key.isidentifier()
    }
    return dataset.assign_attrs({**readable, **attributes, _RECORD: _json(record, **layout)})


def _add_field_data(path: Path, text: str) -> None:
    """meshio writes no field data, so put the record in by hand: as bytes, and readably in a comment."""
    codes = " ".join(map(str, text.encode()))
    array = f'<DataArray type="UInt8" Name="{_RECORD}" NumberOfTuples="{len(text)}" format="ascii">{codes}</DataArray>'
    block = f"<UnstructuredGrid>\n<!-- {re.sub('-(?=-)', '- ', text)} -->\n<FieldData>{array}</FieldData>"
    path.write_bytes(path.read_bytes().replace(b"<UnstructuredGrid>", block.encode(), 1))


def read_fields(path: PathLike) -> StoredFields:
    """What `write_fields` wrote as netCDF or VTU, whole. Also any CF grid, and any mesh file with point data."""
    if file_kind(path) != "netcdf":
        source = load_meshio(path)
        record = _record(path, bytes(np.ravel(source.field_data.get(_RECORD, [])).astype(np.uint8)))
        mesh, fields = from_meshio(source)
        for name, count in record.get("stacks", {}).items():
            fields[name] = np.reshape([fields.pop(f"{name}_{k}") for k in range(count)], (count, mesh.n_vertices))
        return StoredFields(mesh, fields, record.get("metadata", {}))
    dataset = open_netcdf(path)
    record = _record(path, dataset.attrs.get(_RECORD, ""))
    if "mesh_points" not in dataset:
        dims = set(horizontal_dimensions(dataset))
        maps = {
            str(name): Gridded.of(array).array.values
            for name, array in dataset.data_vars.items()
            if dims <= set(array.dims)
        }
        return StoredFields(grid_of(dataset), maps, record.get("metadata", {}))
    points, domain = dataset["mesh_points"].values, None
    if "mesh_face_nodes" in dataset:
        domain = Mesh.trusted(points, dataset["mesh_face_nodes"].values.astype(np.int32), record["radius"])
        domain.level = record["level"]
        checks.require(
            "mesh_face_nodes",
            domain.triangles,
            (domain.triangles >= 0) & (domain.triangles < len(points)),
            "node indices",
        )
    nodes = domain or Nodes(points, record["radius"], dataset["mesh_areas"].values, is_rule=record["is_rule"])
    nodes.shape = tuple(record["shape"])
    fields = {str(name): array.values for name, array in dataset.data_vars.items() if not str(name).startswith("mesh")}
    return StoredFields(nodes, fields, record["metadata"])


def _record(path: PathLike, text: str | bytes) -> dict[str, Any]:
    record = json.loads(text or "{}")
    require_known_version(path, record.get("format_version", FORMAT_VERSION), FORMAT_VERSION)
    return record


def require_known_version(path: PathLike, version: Any, newest: int) -> None:
    """Refuse a file from a later release."""
    if not isinstance(version, int | float) or version < 1:
        raise InputError(f"{path} is damaged: its format version is {version!r}")
    if version > newest:
        raise InputError(
            f"{path} has format version {version}, and this release reads up to {newest}; upgrade spde_sphere"
        )


def read_covariance(path: PathLike, variable: str | None = None) -> Array:
    """A square matrix from a netCDF file: the named variable, or the only one. Missing entries are NaN."""
    dataset = open_netcdf(path).squeeze()
    square = [
        str(name) for name, array in dataset.data_vars.items() if array.ndim == 2 and array.shape[0] == array.shape[1]
    ]
    if variable is None and len(square) != 1:
        raise InputError(f"{path} holds {len(square)} square matrices {square}; name one with variable=")
    return np.asarray(mask_fill_values(dataset[checks.choice("variable", variable or square[0], square)]).values, float)
