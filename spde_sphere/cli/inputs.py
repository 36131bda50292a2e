"""The measurements that the options name."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..geometry.coordinates import EARTH_RADIUS, Places
from ..gis.bands import BandAddress
from ..gis.rasters import Raster
from ..gis.systems import ReferenceSystem
from ..gis.targets import as_categories
from ..io.files import file_and_part, is_netcdf, lazy_netcdf
from ..io.numbers import is_number
from ..io.points import Columns
from ..io.systems import in_system
from ..io.table import Table, TableOptions, read_table
from ..observations.areas import AreaData
from ..observations.points import PointData
from ..support.errors import InputError
from .arguments import Options
from .families import effort_columns, family_of, with_likelihood

COORDINATES = ("lon", "lat", "colat", "x", "y")

Found = TypeVar("Found")


class CovariateSource(NamedTuple):
    """A covariate's `name`, and the `raster` that holds it, if any."""

    name: str
    raster: str | None
    is_categorical: bool


@dataclass(frozen=True)
class Measurements:
    """The `data`, with their `covariates`, the heading of their values, and those of their `coordinates` by role.

    `secondary` holds the other variables of co-kriging, `time` and `depth` the headings of those columns, and
    `depth_units` the unit of the depths if the file states one. `cell_of` says where the file has the value of a row
    that the data were made from.
    """

    data: PointData | AreaData
    label: str
    covariates: list[CovariateSource]
    coordinates: dict[str, str]
    radius: float
    secondary: list[PointData]
    time: str | None
    cell_of: Callable[[int], str]
    depth: str | None = None
    depth_units: str | None = None

    @property
    def system(self) -> ReferenceSystem:
        return ReferenceSystem.assumed(self.data.places.spherical, self.data.crs)

    @property
    def distance_label(self) -> str:
        """The word distance, with its unit if that is known."""
        is_earth = self.system.is_geographic and self.radius == EARTH_RADIUS
        unit = "km" if is_earth else self.system.length_unit
        return f"distance ({unit})" if unit else "distance"


def dialect(options: Options) -> TableOptions:
    """The options that say how any table of this run is written."""
    return TableOptions(
        delimiter=options.delimiter,
        decimal=options.decimal,
        encoding=options.encoding,
        sheet=options.sheet,
        layer=options.layer,
    )


def open_table(path: str, options: Options) -> Table:
    """Read a table of data as the options say."""
    return read_table(path, wanted=_named(options), **_reading(options))


def open_companion(source: str, options: Options, use: Callable[[Table], Found]) -> Found:
    """Use a second table: in the dialect of the data or, failing that, as it describes itself.

    ``book.xlsx:wells`` chooses a sheet or layer for this table alone.
    """
    file, part = file_and_part(source)
    own = TableOptions(sheet=part, layer=part)
    given = dialect(options)
    wanted = [name for name in coordinate_columns(options).values() if name]
    try:
        return use(read_table(file, wanted=wanted, **(given | own if part else given)))
    except InputError as error:
        if not any(given.values()):
            raise
        try:
            return use(read_table(file, wanted=wanted, **own))
        except InputError:
            raise error from None


def _reading(options: Options) -> TableOptions:
    return dialect(options) | TableOptions(crs=options.crs, select=dict(options.select))


def _named(options: Options) -> list[str]:
    names = (getattr(options, role) for role in (*COORDINATES, "value", "sigma"))
    return [name for name in names if isinstance(name, str)]


def coordinate_columns(options: Options) -> dict[str, str | None]:
    """The coordinate columns that the user named."""
    return {role: getattr(options, role) for role in COORDINATES}


def load_points(options: Options, summary: list[str]) -> Measurements:
    """Read the point data, and say so in the summary."""
    covariates = _covariates(options) if options.stations else []  # a wide table may have a column for one
    columns = Columns.open(
        options.data,
        wanted=_named(options) + [each.name for each in covariates],
        time=options.time,
        depth=options.depth,
        stations=options.stations,
        value=options.value,
        missing=options.missing,
        keep_sentinels=options.keep_sentinels,
        **_reading(options),
    )
    return measurements_in(columns, options, summary)


def measurements_in(columns: Columns, options: Options, summary: list[str], *, noun: str = "points") -> Measurements:
    """The data in an open table, whose rows the summary calls by this `noun`."""
    if options.sigma is not None and options.noise is not None:
        raise InputError("give --sigma, a column of errors, or --noise, one number; not both")
    family_of(options)
    if not (options.time or options.stations) and (options.times or options.timescale is not None):
        raise InputError("--times and --timescale are for a series; name its column of times with --time")
    covariates = _covariates(options)
    names = columns.table.names
    tabled = [each for each in covariates if each.raster is None or each.name.casefold() in map(str.casefold, names)]
    tabled = [
        each._replace(name=names[columns.table.column(each.name)]) if each.name.isdigit() else each for each in tabled
    ]
    sampled = [each for each in covariates if each.raster is not None and each not in tabled]
    arguments = columns.point_arguments(
        options.value,
        _sigma(options, names),
        covariates=[each.name for each in tabled if not each.is_categorical],
        categorical=[each.name for each in tabled if each.is_categorical],
        time=options.time,
        depth=options.depth,
        detection_limit=options.detection_limit,
        extras=effort_columns(options),
        **coordinate_columns(options),
    )
    data = _with_rasters(with_likelihood(arguments, options), sampled)
    summary.append(f"read {len(data):,} {noun} from {options.data}: {columns.description}")
    rows = columns.rows  # which reading a second variable changes
    return Measurements(
        data=data,
        label=names[columns.used["value"]],
        covariates=[
            each._replace(is_categorical=data.covariates[each.name].dtype.kind == "U") for each in tabled + sampled
        ],
        coordinates={role: names[column] for role, column in columns.used.items() if role in COORDINATES},
        radius=getattr(options, "radius", EARTH_RADIUS),
        secondary=[_secondary(text, columns, data, options, summary) for text in options.secondary],
        time=names[columns.used["time"]] if "time" in columns.used else None,
        cell_of=lambda index: columns.table.place(rows[index], columns.used["value"]),
        depth=names[columns.used["depth"]] if "depth" in columns.used else None,
        depth_units=columns.table.unit(columns.used["depth"]) if "depth" in columns.used else None,
    )


def _secondary(text: str, columns: Columns, primary: PointData, options: Options, summary: list[str]) -> PointData:
    """COLUMN of the data's own table, or COLUMN=FILE."""
    name, _, file = text.partition("=")
    covariates = primary.covariates
    categorical = [key for key, values in covariates.items() if values.dtype.kind == "U"]

    def read(table: Table) -> PointData:
        own = Columns(in_system(table, primary.crs), options.missing, options.keep_sentinels)
        numeric = [key for key in covariates if key not in categorical]
        places = coordinate_columns(options)
        layers = {"time": options.time or primary.time is not None, "depth": options.depth}
        return own.point_data(name, covariates=numeric, categorical=categorical, **layers, **places)

    data = open_companion(file, options, read) if file else columns.secondary(name)
    if data.sites.variable == primary.sites.variable:
        raise InputError(f"--with names another variable to co-krige with, and {name!r} is the one that is mapped")
    summary.append(f"read {len(data):,} values of {name} from {file or options.data}")
    return data


def _sigma(options: Options, names: list[str]) -> str | float | None:
    """A column, or one number. ``--sigma 2`` is the second column, and ``--sigma 2.0`` a number."""
    sigma: str | None = options.sigma
    if sigma is None:
        return options.noise
    is_one_number = not sigma.isdigit() and sigma not in names and is_number(sigma) and "," not in sigma
    return float(sigma) if is_one_number else sigma


def _covariates(options: Options) -> list[CovariateSource]:
    numeric = [_covariate(text, False, options) for text in options.covariate]
    return numeric + [_covariate(text, True, options) for text in options.categorical]


def _covariate(text: str, is_categorical: bool, options: Options) -> CovariateSource:
    """COLUMN, COLUMN=RASTER, or a RASTER that is named after its file or band."""
    name, _, raster = text.partition("=")
    files = (name[:end] for end in range(1, len(name) + 1) if name[end : end + 1] in ("", ":"))
    if any(Path(file).suffix and os.path.isfile(file) for file in files):
        address = BandAddress.of(raster := text)
        name = next((part for part in address.names if not part.isdigit()), address.file.stem)
    return CovariateSource(name, _read_alike(raster, options) if raster else None, is_categorical)


def _read_alike(raster: str, options: Options) -> str:
    """The address of a raster, with the data's --keep-sentinels, and their --select as far as it has such steps."""
    address = BandAddress.of(raster)
    settings = ["nodata=none"] * options.keep_sentinels
    if options.select and is_netcdf(address.file):
        with lazy_netcdf(address.file) as dataset:
            open_steps = {dim for dim, size in dataset.sizes.items() if size > 1} - set(address.select)
        settings += [f"{name}={value}" for name, value in options.select if name in open_steps]
    return ":".join([raster, *settings])


def _with_rasters(arguments: dict[str, Any], covariates: list[CovariateSource]) -> PointData:
    """The data that these keywords make, with the covariates that only a raster has."""
    places = Places.of(*(arguments.get(role) for role in ("lon", "lat", "x", "y")))
    system = ReferenceSystem.assumed(places.spherical, arguments["crs"])
    for name, raster, is_categorical in covariates:
        values = Raster(str(raster), system).values_at(places, system, name)
        if np.isnan(values).all():
            raise InputError(f"{raster} has no value at any of the data, such as that at {places.describe(0)}")
        arguments.setdefault("covariates", {})[name] = as_categories(values) if is_categorical else values
    return PointData(**arguments)
