"""Polygons in degrees as they lie on the sphere: across the date line, and round a pole.

Shapely works on a plane, where a ring from 177 to -178 spans all but five degrees of the world. Here such a ring gets
longitudes that run on past 180, and a ring that goes round a pole is closed along that pole.
"""

from typing import Any

import numpy as np

from ..support.errors import DataWarning, warn
from ..support.extras import import_extra
from ..support.types import Array

_SURELY_SHORT = 270  # degrees: an edge that spans more than this as it is written goes the other way round
_ROUNDING = 1e-6  # degrees: files write 180.00000000000006 and 89.999999


def on_the_sphere(geometries: Array, source: str) -> Array:
    """The geometries, with every edge of more than half a turn going the short way unless it is clearly meant."""
    shapely = import_extra("shapely", "gis")
    west, _, east, _ = shapely.bounds(geometries).T
    result = geometries.copy()
    doubtful = []
    for row in np.flatnonzero((east - west > 180) & (shapely.get_dimensions(geometries) == 2)):
        parts = shapely.get_parts(shapely.get_parts(geometries[row]))
        rings, owners = shapely.get_rings(parts, return_index=True)
        rings = shapely.remove_repeated_points(rings)
        points, ring = shapely.get_coordinates(rings, return_index=True)
        has_jump = (np.abs(np.diff(points[:, 0])) > 180 + _ROUNDING) & (np.diff(ring) == 0)
        jumping = np.unique(owners[ring[1:][has_jump]])
        mended = {part: _polygon(rings[owners == part]) for part in jumping}
        if mended := {part: found for part, found in mended.items() if found is not None}:
            doubtful += [row + 1] * any(_is_doubtful(rings[owners == part][0]) for part in mended)
            parts[list(mended)] = list(mended.values())
            result[row] = shapely.union_all(shapely.make_valid(parts))
    if doubtful:
        warn(
            f"{source}: feature {doubtful[0]} has an edge that spans more than 180 degrees of longitude, which was "
            "taken to go the short way round the globe; if it goes the long way, add a corner in its middle",
            DataWarning,
        )
    return result


def _polygon(rings: Array) -> Any:
    """What the first ring encloses, less the holes; None if all of them mean what they say on the plane."""
    shapely = import_extra("shapely", "gis")
    turns = [_turns(ring) for ring in rings]
    if not any(each.any() for each in turns):
        return None
    outer = _enclosed(rings[0], turns[0], None)
    for ring, own in zip(rings[1:], turns[1:], strict=True):
        hole = _enclosed(ring, own, _pole(rings[0], turns[0]) if turns[0].sum() else None)
        for shift in (-720, -360, 0, 360, 720):
            outer = shapely.difference(outer, shapely.transform(hole, lambda points, by=shift: np.add(points, [by, 0])))
    return outer


def _turns(ring: Any) -> Array:
    """The whole turns to add to each edge. Their sum is not zero if the ring goes round a pole."""
    lon, lat = import_extra("shapely", "gis").get_coordinates(ring).T
    steps, rises = np.diff(lon), np.diff(lat)
    is_meridian = (np.abs(steps) < _ROUNDING) & (rises != 0)
    is_box_side = np.roll(is_meridian, 1) & np.roll(is_meridian, -1) & (np.roll(rises, 1) * np.roll(rises, -1) < 0)
    is_belt = is_box_side & (np.abs(steps) > 360 - _ROUNDING)  # as of the tropics, or of the whole world
    turns = np.where((np.abs(steps) > 180 + _ROUNDING) & ~is_belt, -np.round(steps / 360), 0)
    at_pole = np.flatnonzero(np.minimum(np.abs(lat[1:]), np.abs(lat[:-1])) > 90 - _ROUNDING)
    if len(at_pole):  # an edge along a pole has no length, and so takes up any turn
        turns[at_pole[np.abs(steps[at_pole]).argmax()]] -= turns.sum()
    if turns.sum():
        is_meant = np.all(is_box_side[turns != 0])
    else:  # RFC 7946 asks for rings that run counter-clockwise as they are written
        is_meant = np.abs(steps).max() < _SURELY_SHORT and ring.is_simple and ring.is_ccw
    return 0 * turns if is_meant else turns


def _is_doubtful(ring: Any) -> bool:
    """Whether a ring that was mended makes good sense as it was written too."""
    steps = np.abs(np.diff(import_extra("shapely", "gis").get_coordinates(ring)[:, 0]))
    turns = _turns(ring)
    return bool(turns.any() and not turns.sum() and ring.is_simple and (ring.is_ccw or steps.max() < _SURELY_SHORT))


def _unwrapped(ring: Any, turns: Array) -> Array:
    points: Array = import_extra("shapely", "gis").get_coordinates(ring)
    points[1:, 0] += 360 * np.cumsum(turns)
    return points


def _pole(ring: Any, turns: Array) -> float:
    """The latitude of the pole on the smaller side of a ring that goes round the globe."""
    lon, lat = _unwrapped(ring, turns).T
    return 90.0 if np.trapezoid(np.sin(np.radians(lat)), lon) * turns.sum() >= 0 else -90.0


def _enclosed(ring: Any, turns: Array, pole: float | None) -> Any:
    shapely = import_extra("shapely", "gis")
    points = _unwrapped(ring, turns)
    if turns.sum():
        pole = pole or _pole(ring, turns)
        nearest = int(np.argmax(points[:-1, 1] * pole))  # the meridian from here to the pole crosses no edge
        points = np.vstack([points[nearest:], np.add(points[1 : nearest + 1], [360 * turns.sum(), 0])])
        points = np.vstack([points, [points[-1, 0], pole], [points[0, 0], pole]])
    return shapely.make_valid(shapely.Polygon(points))
