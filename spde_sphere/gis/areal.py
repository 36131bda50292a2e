"""A layer of polygons as data: each feature holds the average of the field over it."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..io.sentinels import without_sentinels
from ..observations.areas import AreaData
from ..observations.likelihoods import Likelihood
from ..support.errors import InputError
from ..support.types import Array
from .polygons import Polygons, PolygonSource
from .systems import UNKNOWN_PLANE, ReferenceSystem

_PLACES_IN_ALL = 100_000  # that fill the polygons, which takes a few seconds; within these limits for each:
_PLACES_A_POLYGON = (16, 500)


def area_data(
    polygons: PolygonSource,
    values: str | ArrayLike,
    *,
    sigma: str | ArrayLike | None = None,
    covariates: Sequence[str] = (),
    time: str | None = None,
    variable: str | None = None,
    likelihood: Likelihood | None = None,
    units: str | None = None,
    crs: str | None = None,
    missing: Collection[float] = (),
    keep_sentinels: bool = False,
) -> AreaData:
    """Read figures for districts or other polygons as averages of a field over them.

    Parameters
    ----------
    polygons
        A GeoDataFrame, or a GeoJSON file, GeoPackage or shapefile. ``file.gpkg:name`` chooses a layer.
    values
        The name of the attribute that holds the averages, or one value a polygon. They must be densities or means
        over the area; divide totals by the area first. Polygons with no value are dropped, with a warning.
    sigma
        The standard deviation of their errors: an attribute's name, a number, or one value a polygon. 0 makes a map
        that reproduces the averages. Leave it out to have it estimated.
    covariates, time
        The names of attributes that hold covariates, and of the one that holds the time.
    variable, likelihood, units
        As for `PointData`.
    crs
        The reference system that the data are wanted in, such as that of points to krige with them. By default it is
        the layer's own. A layer that names none is taken to be in `crs`, or else on a plane.
    missing
        Numbers that stand for no value. Usual ones, such as -9999, are found without it.
    keep_sentinels
        True takes those usual numbers as data.

    Returns
    -------
    AreaData
        For `krige`, `fit` or `Prior.condition`. Its ``kept`` holds the index of each polygon in the layer.

    See Also
    --------
    averages : From a map back to averages over polygons.
    """
    wanted = UNKNOWN_PLANE if crs is None else ReferenceSystem.named(crs)
    layer = Polygons.read(polygons, wanted)
    system = layer.system if crs is None else wanted

    def numbers(given: str | ArrayLike) -> ArrayLike:
        if not isinstance(given, str):
            return given
        return without_sentinels(
            _numbers(layer, given), missing, lambda row: f"{layer.source}, feature {row + 1}", keep=keep_sentinels
        )

    names = [covariates] if isinstance(covariates, str) else covariates
    options: dict[str, Any] = {
        "values": numbers(values),
        "sigma": None if sigma is None else numbers(sigma),
        "covariates": {name: numbers(name) if _is_numeric(layer, name) else _column(layer, name) for name in names},
        "time": None if time is None else _times(layer, time),
    }
    count = len(layer.geometries)
    if np.size(options["values"]) != count:
        raise InputError(f"{layer.source} has {count} polygons, but there are {np.size(options['values'])} values")
    each = int(np.clip(_PLACES_IN_ALL / count, *_PLACES_A_POLYGON))
    owners, places, sizes = layer.quadrature(each, system, 1.0 if system.is_geographic else None)
    options |= {"area_index": owners, "weights": sizes, **places.keywords}
    return AreaData(**options, variable=variable, likelihood=likelihood, units=units, crs=system.crs)


def _column(layer: Polygons, name: str) -> pd.Series:
    if name not in layer.attributes:
        listed = ", ".join(map(str, layer.attributes.columns)) or "none"
        raise InputError(f"{layer.source} has no attribute {name!r}; it has {listed}")
    return layer.attributes[name]


def _is_numeric(layer: Polygons, name: str) -> bool:
    return bool(pd.api.types.is_numeric_dtype(_column(layer, name)))


def _parsed(layer: Polygons, name: str, parsed: pd.Series, expected: str) -> pd.Series:
    """The parsed attribute, or an error for the first entry that is neither blank nor understood."""
    column = _column(layer, name)
    is_wrong = (parsed.isna() & column.notna() & (column.astype(str).str.strip() != "")).to_numpy()
    if is_wrong.any():
        row = int(is_wrong.argmax())
        raise InputError(f"{layer.source}, feature {row + 1}: {name} is {column.iloc[row]!r}, which is not {expected}")
    return parsed


def _numbers(layer: Polygons, name: str) -> Array:
    parsed = pd.to_numeric(_column(layer, name), errors="coerce")
    return _parsed(layer, name, parsed, "a number").to_numpy(float, na_value=np.nan)


def _times(layer: Polygons, name: str) -> Array:
    if _is_numeric(layer, name):
        return _numbers(layer, name)
    parsed = pd.to_datetime(_column(layer, name), errors="coerce", format="ISO8601", utc=True)
    return _parsed(layer, name, parsed, "a date such as 2020-12-31").dt.tz_localize(None).to_numpy()
