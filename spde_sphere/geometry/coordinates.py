"""Coordinates as users give them, and positions in space."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypedDict

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import cosdg, sindg

from ..support import checks
from ..support.errors import InputError
from ..support.types import Array

EARTH_RADIUS = 6371.2  # km, the geomagnetic reference radius


def unit_vectors(lon: Array, lat: Array) -> Array:
    """Unit vectors, shape (..., 3), for degrees east and north."""
    lon = np.remainder(lon, 360.0)
    return np.stack([cosdg(lat) * cosdg(lon), cosdg(lat) * sindg(lon), sindg(lat)], axis=-1)


def longitudes(points: Array) -> Array:
    """Degrees east, from -180 to 180."""
    return np.degrees(np.arctan2(points[..., 1], points[..., 0]))


def latitudes(points: Array) -> Array:
    """Degrees north."""
    return np.degrees(np.arctan2(points[..., 2], np.hypot(points[..., 0], points[..., 1])))


def east_and_north(lon: Array, lat: Array) -> tuple[Array, Array]:
    """The horizontal unit vectors. At a pole they are the limits along the given meridian."""
    return unit_vectors(lon + 90.0, np.zeros_like(lat)), unit_vectors(lon, lat + 90.0)


def wrap_longitude(lon: Array, west: float = -180.0) -> Array:
    """The same meridians, from `west` to `west` + 360."""
    return (lon - west) % 360.0 + west


def normalized(vectors: Array) -> Array:
    """Vectors scaled to length one."""
    return vectors / np.sqrt(np.einsum("...i,...i", vectors, vectors))[..., None]


def arc_from_chord(chord: Array, radius: float | None) -> Array:
    """Distance along the surface. A radius of None is the plane."""
    return chord if radius is None else 2 * radius * np.arcsin(np.minimum(chord / (2 * radius), 1.0))


def chord_from_arc(arc: Array, radius: float | None) -> Array:
    """Straight-line distance. A radius of None is the plane."""
    return arc if radius is None else 2 * radius * np.abs(np.sin(arc / (2 * radius)))


def check_latitude(lat: Array) -> None:
    """Refuse impossible latitudes, with the likely cause. NaN passes."""
    outside = np.abs(lat) > 90.0 + 1e-5  # float32 rounding may overshoot a pole
    if outside.any():
        index = int(np.nanargmax(np.abs(lat)))
        cause = (
            "these look like projected coordinates: convert them to degrees, or use x= and y= on a planar mesh"
            if abs(lat.flat[index]) > 720
            else "are the lon and lat columns swapped, or is it a colatitude?"
        )
        raise InputError(f"lat must be a latitude from -90 to 90, got {lat.flat[index]:g} at index {index}; {cause}")


class Coordinates(TypedDict, total=False):
    """The keywords that give places: lon and lat in degrees, or x and y."""

    lon: ArrayLike | None
    lat: ArrayLike | None
    x: ArrayLike | None
    y: ArrayLike | None


@dataclass(frozen=True, eq=False)
class Places:
    """Checked and flattened coordinates: (lon, lat) on a sphere or (x, y) on a plane."""

    first: Array
    second: Array
    spherical: bool
    shape: tuple[int, ...]

    @classmethod
    def of(
        cls,
        lon: ArrayLike | None = None,
        lat: ArrayLike | None = None,
        x: ArrayLike | None = None,
        y: ArrayLike | None = None,
        *,
        allow_missing: bool = False,
    ) -> "Places":
        """Check the keywords that every function with coordinates takes."""
        offered = {"lon": lon, "lat": lat, "x": x, "y": y}
        read = checks.floats if allow_missing else checks.finite
        given = {name: read(name, value) for name, value in offered.items() if value is not None}
        if list(given) not in (["lon", "lat"], ["x", "y"]):
            raise InputError(f"give lon= and lat=, or x= and y=; got {', '.join(given) or 'none of them'}")
        for name, values in given.items():
            checks.require(name, values, ~np.isinf(values), "finite")
        shape = checks.same_shape(**given)
        first, second = (np.broadcast_to(values, shape).ravel() for values in given.values())
        if "lat" in given:
            check_latitude(second)
            second = np.clip(second, -90.0, 90.0)
        return cls(checks.frozen(first), checks.frozen(second), "lat" in given, shape)

    def __len__(self) -> int:
        return len(self.first)

    def __getitem__(self, rows: Array | slice) -> "Places":
        first, second = checks.frozen(self.first[rows]), checks.frozen(self.second[rows])
        return Places(first, second, self.spherical, first.shape)

    @property
    def keywords(self) -> dict[str, Array]:
        """The coordinates under their names."""
        return dict(zip(("lon", "lat") if self.spherical else ("x", "y"), (self.first, self.second), strict=True))

    def points(self, radius: float | None) -> Array:
        """Positions, shape (n, 3), on the sphere of that radius, or on the plane z = 0 for None."""
        if self.spherical != (radius is not None):
            surface, names = ("planar", "x= and y=") if self.spherical else ("spherical", "lon= and lat=")
            raise InputError(f"the mesh is {surface}, so give {names}, not {' and '.join(self.keywords)}")
        if radius is None:
            return np.column_stack([self.first, self.second, np.zeros(len(self))])
        return radius * self._directions

    @cached_property
    def _directions(self) -> Array:
        return unit_vectors(self.first, self.second)

    def describe(self, index: int) -> str:
        """One place, for a message."""
        return ", ".join(f"{name}={values[index]:g}" for name, values in self.keywords.items())
