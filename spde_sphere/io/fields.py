"""Results in the formats that other tools open: CF and UGRID netCDF, VTU and CSV."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..climate.compliance import global_attributes, with_cf_coordinates
from ..geometry.lonlat_grid import Grid
from ..geometry.nodes import Nodes
from ..geometry.surfaces import Surfaces
from ..support import checks
from ..support.errors import InputError
from ..support.types import Array
from ..support.version import VERSION
from .csv_writer import write_csv
from .files import PathLike, checked_output, file_kind, open_netcdf, replacing
from .meshes import flattened, from_meshio, from_volume, load_meshio, save_meshio, save_volume
from .netcdf_fields import (
    depth_axis_of,
    describe_nodes,
    domain_and_fields,
    fields_dataset,
    node_coordinates,
    time_axis_of,
)
from .records import (
    RECORD_NAME,
    Json,
    checked_depths,
    checked_times,
    decoded_times,
    encoded_times,
    format_version,
    parse_record,
    plain,
)
from .records import require_known_version as require_known_version
from .volumes import Volume

FIELD_FORMATS = (".nc", ".vtu", ".csv")
_COORDINATE_NAMES = ("lon", "lat", "x", "y", "node", "realization")


class _Fields(NamedTuple):
    domain: Grid | Nodes
    fields: dict[str, Array]
    metadata: Json


class StoredFields(_Fields):
    """What `read_fields` returns. It unpacks as ``domain, fields, metadata``.

    Attributes
    ----------
    domain : Grid or Nodes
        What the fields lie on.
    fields : dict
        The arrays by name, with the places on their last axes.
    metadata : dict
        What they were written with.
    times : array or None
        For a series, the times along the axis before the depths or the places.
    depths : array or None
        For fields in three dimensions, the depths along the axis before the places.
    units : dict or None
        The units of the fields that state theirs, by name.
    """

    times: Array | None = None
    depths: Array | None = None
    units: dict[str, str] | None = None


def write_fields(
    path: PathLike,
    domain: Grid | Nodes,
    fields: Mapping[str, ArrayLike],
    *,
    metadata: Mapping[str, object] | None = None,
    units: str | Mapping[str, str] | None = None,
    times: ArrayLike | None = None,
    depths: ArrayLike | None = None,
) -> None:
    """Write fields, series or stacks of realizations, in the format of the extension.

    Parameters
    ----------
    path
        ``.nc`` is CF netCDF for a `Grid` and UGRID for a mesh; ``.vtu`` is for ParaView and needs a mesh; ``.csv``
        has a row for each cell or vertex, and for each time and depth.
    domain
        The grid, mesh or nodes that the fields lie on.
    fields
        Arrays by name, with one value for each place, or stacks of those. With `times`, their shapes are
        (places), (times, places) or (realizations, times, places).
    metadata
        Anything that JSON can hold, such as the parameters and the seed. The package's version is added.
    units
        The units of all fields, or a dict of them by name.
    times
        The ascending times of a series: numbers, datetime64 or cftime dates.
    depths
        The ascending depths, in metres, of fields that have an axis for them just before the places. A ``.vtu`` file
        then holds a volume, whose depths are exaggerated enough to be seen.

    See Also
    --------
    read_fields : Reads them back.

    Notes
    -----
    The file is written under a temporary name and then renamed, so an interrupted run leaves an earlier one intact. In
    a VTU file a stack becomes ``name_0``, ``name_1`` and so on, with time running fastest. In a CSV file, text that a
    spreadsheet would run as a formula gets a leading apostrophe.

    netCDF files follow CF-1.8, with two exceptions. A mesh has UGRID's values of ``cf_role``, and times that are plain
    numbers have no origin. Fields with no time axis are in format 1, which every release reads.
    """
    suffix = checked_output(path, FIELD_FORMATS)
    if isinstance(domain, Surfaces):
        raise InputError("a file holds one surface: write mesh[name] with mesh.split(field)[name]")
    if suffix == ".vtu" and isinstance(domain, Grid):
        raise InputError("a .vtu file needs a mesh, not a Grid; write a .nc file")
    axis = None if times is None else checked_times(times)
    levels = None if depths is None else checked_depths(depths)
    arrays = {name: _checked(name, values, domain, axis, levels) for name, values in fields.items()}
    by_name = units if isinstance(units, Mapping) else dict.fromkeys(arrays, units)
    stated = {name: unit for name, unit in by_name.items() if unit and name in arrays}
    notes = {"version": VERSION, **(metadata or {})}
    if suffix == ".nc":
        dataset = fields_dataset(domain, arrays, stated, axis, levels)
        write_netcdf(path, with_record(dataset, notes, axis, **describe_nodes(domain)))
        return
    with replacing(path) as temporary:
        if isinstance(domain, Nodes) and suffix == ".vtu":
            _write_vtu(temporary, domain, arrays, notes, stated, axis, levels)
        else:
            notes.update({f"units of {name}": unit for name, unit in stated.items()})
            with temporary.open("w", encoding="utf-8", newline="") as file:
                write_csv(file, field_columns(domain, arrays, axis, levels), notes)


def write_netcdf(path: PathLike, dataset: xr.Dataset | xr.DataArray) -> None:
    """Write any Dataset, such as that of `climate.infill`, so that an interruption leaves an earlier file intact.

    Coordinates get the standard names, units and types that CF asks for, and attributes such as ``bounds`` are
    left out if the variable that they name is not there.

    Parameters
    ----------
    path
        The netCDF file.
    dataset
        What to write; also a DataArray, such as a climatology. It is not changed.
    """
    if isinstance(dataset, xr.DataArray):
        name = str(dataset.name or "values")
        dataset = dataset.to_dataset(name=name).assign_attrs(global_attributes(name))
    unlimited = ["time"] if "time" in dataset.dims else None  # the dimension along which tools join files
    with replacing(path) as temporary:
        with_cf_coordinates(dataset).to_netcdf(temporary, engine="netcdf4", unlimited_dims=unlimited)


def with_record(
    dataset: xr.Dataset, metadata: Mapping[str, object], times: Array | None = None, **layout: object
) -> xr.Dataset:
    """The dataset with CF's global attributes, and the metadata twice: as JSON, and as attributes for people."""
    ours = global_attributes(str(metadata.get("title") or metadata.get("quantity") or "fields"))
    readable = {
        key: value if isinstance(value, float) else str(value)
        for key, value in metadata.items()
        if str(key).isidentifier()
    }
    record = {RECORD_NAME: _json(metadata, times, **layout)}
    return dataset.assign_attrs({**readable, **ours, **dataset.attrs, **record})


def field_columns(
    domain: Grid | Nodes, fields: Mapping[str, Array], times: Array | None = None, depths: Array | None = None
) -> list[tuple[str, Array]]:
    """The coordinates and the fields as named columns: all places at one time and depth, then at the next."""
    if isinstance(domain, Grid):
        places = {name: values.ravel() for name, values in domain.centres.items()}
        fields = {name: values.reshape(*values.shape[:-2], -1) for name, values in fields.items()}
    else:
        places = node_coordinates(domain)
    size = len(next(iter(places.values())))
    if times is not None and times.dtype == object:
        times = np.array([time.isoformat() for time in times])
    for axis, labels in (("depth", depths), ("time", times)):
        if labels is not None:
            places = {name: np.tile(values, len(labels)) for name, values in places.items()}
            places[axis] = np.repeat(labels, size)
            fields = {name: _merged(values, len(labels)) for name, values in fields.items()}
            size *= len(labels)
    return [*places.items(), *flattened(fields, size).items()]


def _merged(values: Array, count: int) -> Array:
    """A field with its last two axes as one. If it has only one, it is the same in all `count` layers."""
    return np.tile(values, count) if values.ndim == 1 else values.reshape(*values.shape[:-2], -1)


def _checked(name: str, values: ArrayLike, domain: Grid | Nodes, times: Array | None, depths: Array | None) -> Array:
    shape: tuple[int, ...] = domain.shape if isinstance(domain, Grid) else (domain.n_vertices,)
    array = checks.stack(name, values, shape[-1])
    if depths is not None:
        shape = (len(depths), *shape)
    if times is not None and array.ndim > len(shape):
        shape = (len(times), *shape)
    if array.shape[-len(shape) :] != shape or array.ndim > len(shape) + 1:
        raise InputError(f"{name} must have the shape {shape}, or be a stack of those; got {array.shape}")
    is_axis = {"time": times, "depth": depths}.get(name) is not None
    if name in _COORDINATE_NAMES or name.startswith("mesh") or is_axis:
        raise InputError(f"a field cannot be called {name!r}, which the file's coordinates need")
    return array


def _json(metadata: Mapping[str, object], times: Array | None, **layout: object) -> str:
    if times is not None:
        layout["cftime"] = times.dtype == object
    return json.dumps(plain({"format_version": format_version(times), "metadata": metadata, **layout}))


def _write_vtu(
    path: Path,
    mesh: Nodes,
    fields: Mapping[str, Array],
    metadata: Mapping[str, object],
    units: Mapping[str, str],
    times: Array | None,
    depths: Array | None,
) -> None:
    layout: Json = {} if times is None else {"time_axis": encoded_times(times)}
    if depths is None:
        save_meshio(path, mesh, fields, ".vtu")
    else:
        volume = Volume.of(mesh.points, mesh.triangles, mesh.radius, depths)
        fields = {name: _merged(values, len(depths)) for name, values in fields.items()}
        layout.update(depths=depths, vertical_scale=volume.vertical_scale, radius=mesh.radius)
        save_volume(path, volume, fields)
    stacks = {name: len(a) if a.ndim == 2 else a.shape[:-1] for name, a in fields.items() if a.ndim > 1}
    _add_field_data(path, _json(metadata, times, stacks=stacks, units=units, **layout))


def _add_field_data(path: Path, text: str) -> None:
    """meshio writes no field data, so put the record in by hand: as bytes, and readably in a comment."""
    codes = " ".join(map(str, text.encode()))
    labels = f'type="UInt8" Name="{RECORD_NAME}" NumberOfTuples="{len(text)}" format="ascii"'
    comment = f"<!-- {re.sub('-(?=-)', '- ', text)} -->"
    block = f"<UnstructuredGrid>\n{comment}\n<FieldData><DataArray {labels}>{codes}</DataArray></FieldData>"
    path.write_bytes(path.read_bytes().replace(b"<UnstructuredGrid>", block.encode(), 1))


def read_fields(path: PathLike) -> StoredFields:
    """Read what `write_fields` wrote as netCDF or VTU, whole; or any CF grid, or any mesh file with point data.

    Parameters
    ----------
    path
        The file.

    Returns
    -------
    StoredFields
        Missing values are NaN.
    """
    if file_kind(path) != "netcdf":
        return _read_mesh_fields(path)
    dataset = open_netcdf(path)
    record = parse_record(path, dataset.attrs.get(RECORD_NAME, ""))
    domain, arrays = domain_and_fields(dataset, record)
    stored = StoredFields(
        domain, {name: array.to_numpy() for name, array in arrays.items()}, record.get("metadata", {})
    )
    stored.units = {name: array.attrs["units"] for name, array in arrays.items() if "units" in array.attrs}
    place_dimensions = 2 if isinstance(domain, Grid) else 1
    if (axis := depth_axis_of(arrays, place_dimensions)) is not None:
        stored.depths = axis.to_numpy()
    if (axis := time_axis_of(arrays, place_dimensions)) is not None:
        stored.times = decoded_times(axis, axis.attrs, record.get("cftime", False))
    return stored


def _read_mesh_fields(path: PathLike) -> StoredFields:
    source = load_meshio(path)
    record = parse_record(path, bytes(np.ravel(source.field_data.get(RECORD_NAME, [])).astype(np.uint8)))
    depths = record.get("depths")
    mesh, fields = from_meshio(source) if depths is None else from_volume(source, len(depths), record["radius"])
    for name, shape in record.get("stacks", {}).items():
        rows = [fields.pop(f"{name}_{k}") for k in range(np.prod(shape))]
        fields[name] = np.reshape(rows, (*np.atleast_1d(shape), -1))
    if depths is not None:
        fields = {name: values.reshape(*values.shape[:-1], len(depths), -1) for name, values in fields.items()}
    stored = StoredFields(mesh, fields, record.get("metadata", {}))
    stored.depths = None if depths is None else np.array(depths, float)
    stored.units = record.get("units", {})
    if "time_axis" in record:
        values, attributes = record["time_axis"]
        stored.times = decoded_times(values, attributes, record["cftime"])
    return stored


def read_covariance(path: PathLike, variable: str | None = None) -> Array:
    """Read a square matrix from a netCDF file.

    Parameters
    ----------
    path
        The file.
    variable
        The matrix's name, if the file holds several.

    Returns
    -------
    array
        Missing entries are NaN.
    """
    dataset = open_netcdf(path).squeeze()
    square = [
        str(name) for name, array in dataset.data_vars.items() if array.ndim == 2 and array.shape[0] == array.shape[1]
    ]
    if variable is None and len(square) != 1:
        raise InputError(f"{path} holds {len(square)} square matrices {square}; name one with variable=")
    return np.asarray(dataset[checks.choice("variable", variable or square[0], square)], float)
