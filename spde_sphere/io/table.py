"""One reader for every kind of table."""

import os
from collections.abc import Collection, Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import TypeAlias, TypedDict, Unpack

import pandas as pd
import xarray as xr

from ..support import checks
from ..support.errors import InputError
from .bulk import read_bulk
from .cdf import open_cdf
from .cells import Table, from_frame
from .crs import sidecar_crs
from .features import from_geodataframe, read_layer
from .files import PathLike, decoded, file_and_part, file_kind, lazy_netcdf, read_bytes, split_lines
from .formats import Kind
from .netcdf_table import from_dataset
from .parquet import read_parquet
from .selection import selected_rows
from .stations import JoinedTable, Stations
from .structure import Finder, text_structure
from .systems import described_by, in_system
from .times import with_dates
from .workbooks import workbook_structure

__all__ = ["Source", "Table", "TableOptions", "load_records", "load_table", "read_table"]

Source: TypeAlias = PathLike | pd.DataFrame | xr.Dataset | xr.DataArray | Table


class TableOptions(TypedDict, total=False):
    """The options of `read_table` that other readers pass on."""

    delimiter: str | None
    decimal: str | None
    encoding: str | None
    sheet: str | None
    layer: str | None
    crs: str | None
    select: Mapping[str, object] | None


def read_table(
    source: Source,
    *,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    wanted: Collection[str] = (),
    layer: str | None = None,
    crs: str | None = None,
    select: Mapping[str, object] | None = None,
    time: str | int | bool | None = None,
    depth: str | int | bool | None = None,
) -> Table:
    """Read the cells of a table, without yet deciding what its columns mean.

    Parameters
    ----------
    source : path, DataFrame, GeoDataFrame, Dataset or DataArray
        Delimited text, GSLIB, xlsx, netCDF, CDF, Parquet, GeoJSON, a GeoPackage or a shapefile, known by its
        content. It may be compressed with gzip, bzip2, xz or zip.
    delimiter, decimal, encoding, sheet : str, optional
        What separates the cells, the decimal mark, the text's encoding and a workbook's sheet. They are found from
        the file unless given. Where a file is ambiguous, the error names the one to give.
    wanted : collection of str
        Names of columns, which help to find the header.
    layer : str, optional
        The layer of a GeoPackage that has several layers of points.
    crs : str, optional
        The reference system in which places are wanted, as anything that pyproj accepts. A table's x and y are
        taken to be in it already; points in a known other system are converted.
    select : mapping, optional
        Keeps the steps or rows where a variable has a value, as in ``{"time": "2015-03", "depth": 10}``.
    time : str or True, optional
        A netCDF variable of times, or True for the only one. The table then has a row for each place and time.
    depth : str or True, optional
        Likewise, a netCDF variable of depths.

    Returns
    -------
    Table
        The names, units and cells.

    See Also
    --------
    read_points : Takes measurements from such a table.

    Notes
    -----
    Text may be in UTF-8, UTF-16 or UTF-32, and is otherwise read as Windows-1252. Cells may be parted by commas,
    semicolons, tabs, bars or spaces. Titles, a row of units, blank rows, a repeated header, notes at the end, and
    comments behind ``#`` or ``%``, which may hold the header, are understood. A long file is read some twenty times
    faster if each row is one line of plain numbers.

    A zip archive holds one data file, or a shapefile with its companions. GeoParquet needs the extras ``gis`` and
    ``parquet``. The heights of a layer's points become the column ``z``.

    In `select`, a date stands for every time on the day that the file shows, and a dimension with no coordinate counts
    from 1. Only what is picked is read from a netCDF file.

    A reference system is read from a layer, from a CF grid mapping, or from a ``.prj`` or ``.aux.xml`` file beside the
    data. Longitudes and latitudes that name none are on WGS 84. Axes in km or feet keep their numbers, unless `crs` has
    another unit. Points in grads or about a rotated pole are converted to degrees east.
    """
    options = TableOptions(
        delimiter=delimiter, decimal=decimal, encoding=encoding, sheet=sheet, layer=layer, crs=crs, select=select
    )
    return load_table(source, wanted, time, depth, may_parse=False, **options)


def load_table(
    source: Source,
    wanted: Collection[str],
    time: str | int | bool | None,
    depth: str | int | bool | None,
    *,
    may_parse: bool,
    find: Finder | None = None,
    **options: Unpack[TableOptions],
) -> Table:
    """As `read_table`. With `may_parse`, a large clean text comes with its numbers parsed, which is far faster.

    `find` replaces the usual search for the header.
    """
    if unknown := options.keys() - TableOptions.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    checks.choice("decimal", options.get("decimal"), (None, ".", ","))
    select = options.get("select") or {}
    if isinstance(source, xr.DataArray):
        source = source.to_dataset(name=source.name or "value")
    if isinstance(source, xr.Dataset):
        table = from_dataset("the dataset", source, wanted, time, depth, select)
    elif isinstance(source, Table):
        table = selected_rows(source, select)
    elif isinstance(source, pd.DataFrame):
        table = selected_rows(_wrapped(source, options.get("decimal")), select)
    elif (kind := file_kind(source)) == "netcdf":
        with lazy_netcdf(source) as dataset:
            table = from_dataset(str(source), dataset, wanted, time, depth, select)
    elif kind == "cdf":
        table = from_dataset(str(source), open_cdf(source), wanted, time, depth, select)
    else:
        table = selected_rows(_read_rows(source, kind, wanted, may_parse, find, options), select)
    if (
        isinstance(source, str | os.PathLike)
        and not (table.crs or table.planar_crs or table.has_geometry)
        and find_spec("pyproj")
    ):
        table = described_by(table, sidecar_crs(Path(source)))
    return in_system(table, options.get("crs"))


def load_records(
    source: Source,
    stations: Source,
    value: str | int | None,
    wanted: Collection[str],
    time: str | int | bool | None,
    **options: Unpack[TableOptions],
) -> JoinedTable:
    """The table of records, wide or long, with the columns of the table of their `stations` before its own."""
    network = Stations(in_system(_load_stations(stations, wanted, options), options.get("crs")))
    if isinstance(source, pd.DataFrame) and source.index.names == [None] and source.index.dtype.kind not in "iu":
        source = source.rename_axis("time")
    own = options | TableOptions(crs=None, select=None)
    records = load_table(source, wanted, None, None, may_parse=False, find=network.structure, **own)
    table = network.joined(with_dates(records) if time in (None, True) else records, value, wanted)
    return selected_rows(table, options.get("select") or {})


def _load_stations(source: Source, wanted: Collection[str], options: TableOptions) -> Table:
    """As the table describes itself or, failing that, in the dialect of the records."""
    if (
        isinstance(source, pd.DataFrame)
        and source.index.names == [None]
        and not isinstance(source.index, pd.RangeIndex)
    ):
        source = source.rename_axis("index")
    file, part = file_and_part(source) if isinstance(source, str | os.PathLike) else (source, None)
    own = TableOptions(sheet=part, layer=part or options.get("layer"))
    try:
        return load_table(
            file, wanted, None, None, may_parse=False, **(own | TableOptions(encoding=options.get("encoding")))
        )
    except InputError:
        own |= TableOptions(delimiter=options.get("delimiter"), decimal=options.get("decimal"))
        return load_table(file, wanted, None, None, may_parse=False, **own)


def _wrapped(frame: pd.DataFrame, decimal: str | None) -> Table:
    is_layer = any(dtype.name == "geometry" for dtype in frame.dtypes)
    return from_geodataframe(frame) if is_layer else from_frame("the table", frame, decimal)


def _read_rows(
    path: PathLike, kind: Kind, wanted: Collection[str], may_parse: bool, find: Finder | None, options: TableOptions
) -> Table:
    source = str(path)
    delimiter = options.get("delimiter")
    decimal = options.get("decimal")
    encoding = options.get("encoding")
    if kind == "parquet":
        return read_parquet(path, decimal)
    if kind in ("geojson", "features"):
        return read_layer(path, options.get("layer"), encoding)
    if kind == "workbook":
        return workbook_structure(path, options.get("sheet"), wanted, find).table(source, "row", decimal)
    content = read_bytes(path)
    if may_parse and (table := read_bulk(source, content, wanted, delimiter, decimal, encoding)) is not None:
        return table
    lines = split_lines(decoded(content, encoding, source))
    return text_structure(source, lines, wanted, delimiter, find).table(source, "line", decimal)
