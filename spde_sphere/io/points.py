"""Point data, and the places where results are wanted, from a table."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, Self, Unpack

import pandas as pd

from ..observations.points import PointData
from ..support.errors import InputError
from ..support.types import Array
from .censoring import errors_at_limits
from .columns import Column, ColumnReader
from .guesses import own_sigma
from .pooling import check_one_variable, warn_of_pooling
from .stations import JoinedTable
from .table import Source, TableOptions, load_records, load_table
from .times import with_dates

__all__ = ["Column", "Columns", "read_points"]

Names = Sequence[str | int] | str
Layer = str | int | bool | None  # a column of times or depths, or True for the only one


class Columns(ColumnReader):
    """Reads a table's columns as observations or as targets."""

    _sites: dict[str, Array]  # of every row, from `point_arguments`

    @classmethod
    def open(
        cls,
        source: Source,
        *,
        wanted: Sequence[object] = (),
        time: Layer = None,
        depth: Layer = None,
        stations: Source | None = None,
        value: Column = None,
        missing: Sequence[float | str] = (),
        keep_sentinels: bool = False,
        **options: Unpack[TableOptions],
    ) -> Self:
        """The columns of a source, read the fastest way, with those of its `stations`.

        `wanted` are the columns that the user named, and `value` is what the values of a wide table are called.
        """
        names = [name for name in wanted if isinstance(name, str)]
        if stations is not None:
            return cls(load_records(source, stations, value, names, time, **options), missing, keep_sentinels)
        table = load_table(source, names, time, depth, may_parse=True, **options)
        return cls(with_dates(table) if time is True else table, missing, keep_sentinels)

    def point_data(self, value: Column = None, sigma: Column | float = None, **columns: Any) -> PointData:
        """The observations that `point_arguments` finds."""
        return PointData(**self.point_arguments(value, sigma, **columns))

    def point_arguments(
        self,
        value: Column = None,
        sigma: Column | float = None,
        *,
        covariates: Names = (),
        categorical: Names = (),
        time: Layer = None,
        depth: Layer = None,
        detection_limit: str | float | None = None,
        extras: Mapping[str, str | int] | None = None,
        **coordinates: Column,
    ) -> dict[str, Any]:
        """The keywords of `PointData`, for the complete rows. See `read_points`.

        `extras` names further columns of numbers that each row needs, such as its trials. They come back under
        their keys, for the caller to take out.
        """
        if time is None and isinstance(self.table, JoinedTable):
            time = self.table.implied_time(has_depth=bool(depth))
        places = self.coordinates(**coordinates)
        self._sites = self._read_sites(places, covariates, categorical, time, depth)
        columns = {role: self.read(role, self.table.column(name)) for role, name in (extras or {}).items()}
        if sigma is not None and not isinstance(sigma, float):
            columns["sigma"] = self.read("sigma", self.table.column(sigma))
        limits = self.detection_limits(detection_limit)
        columns["values"], sides = self.measurements("value", self.value_column(value), limits)
        if sigma is None:
            columns |= self._own_errors("value", "sigma")
        arguments = self._arguments(columns, sides, "value", "sigma")
        sites = {role: arguments[role] for role in (*places, "time", "depth") if role in arguments}
        check_one_variable(self.table, sites, arguments["values"], self.rows, self.used)
        warn_of_pooling(self.table, sites, self.rows, self.used.values())
        return arguments | ({"sigma": sigma} if isinstance(sigma, float) else {})

    def secondary(self, name: str | int) -> PointData:
        """After `point_arguments`, another variable in all the rows where it has a value."""
        role = f"with {name}"
        values, sides = self.measurements(role, self.table.column(name))
        columns = {"values": values} | self._own_errors(role, f"sigma of {name}")
        return PointData(**self._arguments(columns, sides, role, f"sigma of {name}", among=pd.notna(values)))

    def targets(
        self,
        *,
        covariates: Names = (),
        categorical: Names = (),
        time: Layer = None,
        depth: Layer = None,
        **coordinates: Column,
    ) -> dict[str, Any]:
        """The keywords of `predict` for the rows that have a place. Each needs its covariates, time and depth."""
        places = self.coordinates(**coordinates)
        sites = self._read_sites(places, covariates, categorical, time, depth)
        self.complete(places)
        sites = {role: values[self.rows] for role, values in sites.items()}
        for role, values in sites.items():
            if (gaps := pd.isna(values)).any():
                place = self.table.place(self.rows[gaps.argmax()], self.used[role])
                raise InputError(f"{place}: this target has no {role}; {gaps.sum()} of {len(gaps)} have none")
        return _nested(sites)

    def _read_sites(
        self, places: dict[str, Array], covariates: Names, categorical: Names, time: Layer, depth: Layer
    ) -> dict[str, Array]:
        """The places with their times, depths and covariates, by role. Coordinates may be covariates too."""
        sites = dict(places)
        if time is not None and time is not False:
            sites["time"] = self.times(time)
        if depth is not None and depth is not False:
            sites["depth"] = self.depths(depth)
        forced = [self.table.column(name) for name in _listed(categorical)]
        for given in (*_listed(covariates), *_listed(categorical)):
            column = self.table.column(given)
            role = f"covariate {self.table.names[column] if str(given).isdigit() else given}"
            is_numeric = self.table.is_numeric(column) and column not in forced
            own_role = next((own for own in self.used if self.used[own] == column), None)
            if own_role in (*places, "depth") and is_numeric:
                sites[role] = sites[str(own_role)]
            else:
                sites[role] = self.numbers(column) if is_numeric else self.categories(column)
            self.used[role] = column
        return sites

    def _own_errors(self, role: str, sigma_role: str) -> dict[str, Array]:
        taken = [column for own, column in self.used.items() if not own.startswith(("value", "with "))]
        found = own_sigma(self.table, self.used[role], taken)
        return {} if found is None else {"sigma": self.read(sigma_role, found)}

    def _arguments(
        self, columns: dict[str, Array], sides: Array, role: str, sigma_role: str, *, among: Array | None = None
    ) -> dict[str, Any]:
        table = self.table
        if "sigma" in columns and (negative := columns["sigma"] < 0).any():
            row = int(negative.argmax())
            place = table.place(row, self.used[sigma_role])
            raise InputError(f"{place}: sigma cannot be negative, got {columns['sigma'][row]:g}")
        if "sigma" in columns and sides.any():
            columns = columns | {"sigma": errors_at_limits(columns["sigma"], columns["values"], sides)}
        columns = columns | {name: flags for name, flags in (("below", sides < 0), ("above", sides > 0)) if flags.any()}
        column = self.used[role]
        name = re.sub(r"(?<=\S)\s*[\[(].*[\])]$", "", table.names[column])
        is_planar = "x" in self._sites
        about = {
            "variable": name if table.has_header else None,
            "units": table.unit(column),
            "crs": table.crs if table.is_projected == is_planar else table.planar_crs if is_planar else None,
        }
        return _nested(self.complete(self._sites | columns, among=among)) | about


def _listed(names: Names) -> Sequence[str | int]:
    return [names] if isinstance(names, str | int) else names


def _nested(columns: dict[str, Array]) -> dict[str, Any]:
    """Gather the covariates under one keyword."""
    covariates = {role: values for role, values in columns.items() if role.startswith("covariate ")}
    keywords: dict[str, Any] = {role: values for role, values in columns.items() if role not in covariates}
    if covariates:
        keywords["covariates"] = {role.removeprefix("covariate "): values for role, values in covariates.items()}
    return keywords


def read_points(
    source: Source,
    *,
    value: Column = None,
    sigma: Column | float = None,
    lon: Column = None,
    lat: Column = None,
    colat: Column = None,
    x: Column = None,
    y: Column = None,
    covariates: Names = (),
    categorical: Names = (),
    time: Layer = None,
    depth: Layer = None,
    stations: Source | None = None,
    detection_limit: str | float | None = None,
    missing: Sequence[float | str] = (),
    keep_sentinels: bool = False,
    **options: Unpack[TableOptions],
) -> PointData:
    """Read point data from a file, a DataFrame, a GeoDataFrame or an xarray object.

    Rows with an empty or missing cell are dropped and counted in a warning. A value such as ``<0.6`` or ``>2419``
    is kept as censored. Errors name options as the command line spells them: ``--keep-sentinels`` is
    ``keep_sentinels=True`` here.

    Parameters
    ----------
    source : path, DataFrame, GeoDataFrame, Dataset or DataArray
        Anything that `read_table` takes.
    value, lon, lat, colat, x, y : str or int, optional
        Columns by name, or by number from 1. They are found by their usual names if left out. Angles are in
        degrees, unless their heading says radians.
    sigma : str, int or float, optional
        The column of the errors' standard deviations, in the unit of the values. A float is that of every datum.
    covariates : sequence of str or int
        Columns for a trend to name. Those of text are categorical.
    categorical : sequence of str or int
        More covariates, which are categorical although they are written as numbers.
    time : str, int or True, optional
        The column or netCDF variable of times, or True for the only one. It may hold dates or numbers.
        True also joins the columns year, month, day and hour, or date and time.
    depth : str, int or True, optional
        The column or netCDF variable of depths, or True for the only one.
    stations : path or DataFrame, optional
        A second table, with the name, the place and any covariates of each station. The `source` then has a column
        for each station and a row for each time, and `value` says what to call its values; or it has a column of
        station names. Columns are numbered through the stations' table first. ``book.xlsx:sites`` chooses a sheet.
    detection_limit : float or str, optional
        What the values written as ``ND``, ``BDL`` and the like lie below: a number, or the name of a column.
    missing : sequence of float or str
        More numbers or words that mean "no value".
    keep_sentinels : bool
        Take -999 and the like as real values.
    **options
        `delimiter`, `decimal`, `encoding`, `sheet`, `layer`, `crs` and `select`, as for `read_table`.

    Returns
    -------
    PointData
        It keeps the name and the unit of the values, and the reference system if that is known.

    See Also
    --------
    read_table : The formats and layouts that are read.

    Notes
    -----
    The usual names are ``lon``, ``long``, ``longitude`` or ``phi``; ``lat`` or ``latitude``; ``colat`` or ``theta``;
    ``x`` or ``easting``; ``y`` or ``northing``; and ``value``, or the only other column of numbers. Failing those,
    longer names such as ``UTM_X`` and CF's units of degrees count. A column such as ``temp_err`` gives the sigma of
    ``temp``, and a bare ``err`` that of the only variable or of the one before it.

    Numbers may have decimal commas, thousands separators, Fortran's exponents, or a unit that the whole column shares.
    Angles may be written as ``12.5W`` or ``170:07:30``. Dates may be in ISO's form, or as ``31 Jul 2001``,
    ``31.7.2001`` or ``20010731``; with slashes, some row must show whether the day comes first. A spreadsheet's serial
    dates stay numbers. Depths are taken as written. Rows that repeat a place at other times or depths are pooled with a
    warning, unless `time` or `depth` is given.

    A sentinel is a run of nines, -999.25, an end of an integer type, a power of ten from 1e20, or a recurring -9 or
    -9.9 where nothing else is negative. It is dropped if it lies far from the other values, is the only negative one,
    or has more decimals than its neighbours. It is data if it has close neighbours that are about as frequent. In
    doubt, one of -999 or below is an error, and any other is kept with a warning. In netCDF the declared and the
    default fill, and values outside the valid range, are missing too.

    Censored values may also be written as ``<=0.6``, ``ND(0.6)`` or ``0.6 U``, or have their sign in a column of its
    own. With `stations`, a station that has no place is left out with a warning, and a name at two places is an error.

    Examples
    --------
    >>> import pandas as pd
    >>> read_points(pd.DataFrame({"Longitude": ["12.5W"], "Lat": [40], "sst": [17.2]})).lon
    array([-12.5])
    >>> records = pd.DataFrame({"date": ["2024-05-01", "2024-05-02"], "Ely": [2.1, "<0.5"], "Rye": [1.4, None]})
    >>> places = pd.DataFrame({"name": ["Ely", "Rye"], "lon": [0.26, 0.73], "lat": [52.40, 50.95]})
    >>> read_points(records, stations=places, value="nitrate")
    <PointData: 3 observations, 1 of them censored>
    """
    places = {"lon": lon, "lat": lat, "colat": colat, "x": x, "y": y}
    columns = Columns.open(
        source,
        wanted=(value, sigma, *places.values(), *([] if stations is None else _listed(covariates))),
        time=time,
        depth=depth,
        stations=stations,
        value=value,
        missing=missing,
        keep_sentinels=keep_sentinels,
        **options,
    )
    return columns.point_data(
        value,
        sigma,
        covariates=covariates,
        categorical=categorical,
        time=time,
        depth=depth,
        detection_limit=detection_limit,
        **places,
    )
