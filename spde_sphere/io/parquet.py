"""Parquet and GeoParquet."""

import json

import pandas as pd

from ..support.errors import InputError
from ..support.extras import import_extra
from .cells import Table, from_frame
from .crs import WGS84
from .features import from_geometries
from .files import PathLike, unpacked
from .systems import from_coordinates


def read_parquet(path: PathLike, decimal: str | None) -> Table:
    """The table of a Parquet file, with the places of its geometries first if it has any."""
    arrow = import_extra("pyarrow", "parquet")
    with unpacked(path, ".parquet") as file:
        try:
            content = import_extra("pyarrow.parquet", "parquet").read_table(file)
        except (arrow.ArrowException, OSError) as error:
            raise InputError(f"{path} is a damaged Parquet file: {error}") from None
    frame: pd.DataFrame = content.to_pandas()
    metadata = content.schema.metadata or {}
    if b"geo" not in metadata:
        return from_frame(str(path), frame, decimal)
    about = json.loads(metadata[b"geo"])
    name = about["primary_column"]
    column = about["columns"][name]
    system = column.get("crs", WGS84)  # an absent entry means this, and a null one "unknown"
    crs = json.dumps(system) if isinstance(system, dict) else system
    attributes = frame.drop(columns=list(about["columns"]))
    if column["encoding"] == "WKB":
        return from_geometries(str(path), import_extra("shapely", "gis").from_wkb(frame[name]), attributes, crs)
    if column["encoding"] != "point":
        raise InputError(f"{path} holds {column['encoding']} geometries where points are expected")
    axes = content.select([name]).flatten().to_pandas()
    return from_coordinates(str(path), axes[f"{name}.x"].to_numpy(), axes[f"{name}.y"].to_numpy(), attributes, crs)
