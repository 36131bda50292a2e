"""Data sets that are used together must give their places in one reference system."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ..support.errors import InputError
from ..support.extras import import_extra
from .data import Data

_SAME_PLACE = 5.0  # metres: WGS 84 and the datums that pass for it, such as ETRS89 and NAD83, agree within this


def require_one_system(datasets: Sequence[Data]) -> None:
    """Raise if two data sets name reference systems in which the same coordinates mean different places."""
    named = [(str(crs), data.places) for data in datasets if (crs := getattr(data, "crs", None)) and len(data)]  # type: ignore[attr-defined]
    for crs, places in named[1:]:
        first = named[0][0]
        if crs != first and (names := _disagreeing(first, crs, float(places.first[0]), float(places.second[0]))):
            raise InputError(
                f"the data sets are in different reference systems, {names}; read both into one, by giving "
                "io.read_points the same crs=, or convert their coordinates with pyproj"
            )


@lru_cache(maxsize=64)
def _disagreeing(first: str, second: str, east: float, north: float) -> str | None:
    """The names of two systems, unless a place of the second has the same coordinates in the first."""
    pyproj = import_extra("pyproj", "gis")
    try:
        wanted, own = pyproj.CRS(first), pyproj.CRS(second)
    except pyproj.exceptions.CRSError:
        return f"{first!r} and {second!r}"
    if own.equals(wanted, ignore_axis_order=True):
        return None
    try:
        moved = np.array(pyproj.Transformer.from_crs(own, wanted, always_xy=True).transform(east, north))
    except pyproj.exceptions.ProjError:
        moved = np.full(2, np.inf)
    shift, metres = moved - [east, north], wanted.axis_info[0].unit_conversion_factor
    if wanted.is_geographic and np.isfinite(shift).all():
        shift, metres = (shift + 180) % 360 - 180, metres * wanted.ellipsoid.semi_major_metre
    return None if np.hypot(*shift) * metres < _SAME_PLACE else f"{wanted.name} and {own.name}"
