"""Reference systems, and places carried from one to another."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from ..geometry.coordinates import Places
from ..io.crs import WGS84, converted, definition, degrees_for, full_turn, is_plain, stated
from ..support.errors import InputError
from ..support.types import Array

if TYPE_CHECKING:
    import pyproj

__all__ = ["LON_LAT", "UNKNOWN_PLANE", "WGS84", "ReferenceSystem"]


@dataclass(frozen=True)
class ReferenceSystem:
    """What two coordinates mean: degrees east and north, or x and y. `crs` is None for a plane of unknown position.

    Angles of any other kind, such as those about a rotated pole, are x and y. A system that `is_assumed` was named by
    no one, and its degrees fit any planet.
    """

    is_geographic: bool
    crs: str | None
    is_assumed: bool = field(default=False, compare=False)

    @classmethod
    def named(cls, crs: str) -> "ReferenceSystem":
        """The system of anything that pyproj accepts."""
        if crs == WGS84:
            return cls(True, WGS84)
        found = definition(crs)
        return cls(is_plain(found), found.to_string())

    @classmethod
    def of_file(
        cls, crs: str | None, north: Array, assumed: "ReferenceSystem", *, has_default: bool = False
    ) -> "ReferenceSystem":
        """The system that a file states, or else the `assumed` one if the coordinates to the `north` can be in it.

        A format that `has_default` degrees says WGS 84 of any planet.
        """
        if (own := stated(crs, north)) is not None:
            found = cls.named(own)
            return replace(found, is_assumed=has_default and found.crs == WGS84)
        return UNKNOWN_PLANE if assumed.is_geographic and np.any(np.abs(north) > 180) else assumed

    @classmethod
    def assumed(cls, is_geographic: bool, crs: str | None) -> "ReferenceSystem":
        """The system of coordinates that may not name one. Degrees are then taken to be on WGS 84."""
        return cls(is_geographic, crs or (WGS84 if is_geographic else None), crs is None)

    @property
    def definition(self) -> "pyproj.CRS":
        """pyproj's description, which only a system with a `crs` has."""
        return definition(str(self.crs))

    @property
    def axes(self) -> tuple[str, str]:
        """The names of the coordinates, east first."""
        return ("lon", "lat") if self.is_geographic else ("x", "y")

    @property
    def turn(self) -> float | None:
        """After how much the first coordinate comes round again; None unless it is an angle."""
        return 360.0 if self.is_geographic else None if self.crs is None else full_turn(self.definition)

    @property
    def length_unit(self) -> str | None:
        """The unit of x and y as UDUNITS spells it, if it is known."""
        if self.crs is None or self.turn is not None:
            return None
        metres = self.definition.axis_info[0].unit_conversion_factor
        return {1.0: "m", 1000.0: "km"}.get(metres, f"{metres:.15g} m")

    def places(self, east: Array, north: Array) -> Places:
        """Coordinates in this system, checked."""
        return Places.of(east, north) if self.is_geographic else Places.of(x=east, y=north)

    def convert(self, east: Array, north: Array, to: "ReferenceSystem", purpose: str) -> tuple[Array, Array]:
        """The same places in another system; NaN where they have none. A plane of unknown position fits any plane."""
        if self.crs is None or to.crs is None:
            if self.is_geographic or to.is_geographic:
                raise InputError(
                    f"{purpose}: longitude and latitude cannot be matched with x and y in an unknown system; "
                    "name that system with --crs, such as --crs EPSG:28992"
                )
            return east, north
        if self == to:
            return east, north
        own, wanted = self.definition, to.definition
        if self.is_assumed:
            own = degrees_for(wanted)
        elif to.is_assumed:
            wanted = degrees_for(own)
        return converted(east, north, own, wanted, purpose)

    def refuse_degrees(self, east: Array, north: Array, source: str) -> None:
        """For a file that names no system and holds none of the places: raise if it seems to be in degrees instead."""
        if self.crs is not None and self.turn is None and np.abs(east).max() <= 360 and np.abs(north).max() <= 91:
            raise InputError(
                f"{source} names no reference system, and its coordinates look like degrees, not like those of "
                f"{self.definition.name}; give it one, as with a .prj file beside it"
            )


LON_LAT = ReferenceSystem(True, WGS84, is_assumed=True)
UNKNOWN_PLANE = ReferenceSystem(False, None)
