"""Which places a mask keeps."""

from importlib.util import find_spec
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy.spatial import ConvexHull, QhullError

from ..geometry.coordinates import Places
from ..io.features import has_features
from ..io.files import file_and_part
from ..support.errors import InputError
from ..support.types import Array
from .polygons import Polygons, PolygonSource
from .rasters import Raster
from .shores import is_land
from .systems import LON_LAT, ReferenceSystem

Mask: TypeAlias = PolygonSource  # or one of the words

WORDS = ("land", "ocean", "hull")
_RIM = 1e-9  # of the hull's size: the data on its rim are inside, whatever the rounding
_FEWEST_TO_TELL = 200  # data, that they keep to the land or to the sea
_NARROWEST = 1.0  # degrees of latitude that they span; less is too near the error of the shores
_SAMPLED = 1000
_STRAYS = 0.02  # of the data, which rounded coordinates may put across the shore
_WORTH_MASKING = 0.1  # of a map


def inside(mask: Mask, places: Places, system: ReferenceSystem, data: Places | None = None) -> Array:
    """Whether each place is on land, on the ocean, in the `data`'s hull, in a polygon, or in a raster's valid cell."""
    if isinstance(mask, pd.DataFrame):
        return Polygons.read(mask, system).hold(places, system)
    if mask in ("land", "ocean"):
        system.convert(places.first[:0], places.second[:0], LON_LAT, f"the mask {mask!r}")
        return np.asarray(is_land(places, system) == (mask == "land"))
    if mask == "hull":
        if data is None:
            raise InputError("the mask 'hull' is the convex hull of the data, and there are none")
        return _in_hull(places, data)
    try:
        file, _ = file_and_part(mask)
    except FileNotFoundError:
        raise InputError(f"a mask is {', '.join(WORDS)} or a file, and there is no file {mask}") from None
    if has_features(file):
        return Polygons.read(mask, system).hold(places, system)
    return np.nan_to_num(Raster(mask, system).values_at(places, system)) != 0


def _in_hull(places: Places, data: Places) -> Array:
    """The hull is a cone from the origin: about the data on a sphere, and about their plane lifted to z = 1."""
    corners, points = (each.points(1.0 if data.spherical else None) for each in (data, places))
    if not data.spherical:
        centre = corners.mean(axis=0) - [0.0, 0.0, 1.0]
        corners, points = corners - centre, points - centre
    _, lengths, axes = np.linalg.svd(corners, full_matrices=False)
    try:
        if len(lengths) < 3 or lengths[-1] < 1e-12 * lengths[0]:
            raise QhullError
        stretch = axes.T / lengths * np.sqrt(len(data))  # keeps the cone, and lets a small plot keep its digits
        faces = ConvexHull(np.vstack([corners @ stretch, np.zeros(3)])).equations
    except QhullError:
        raise InputError(f"the {len(data):,} data lie on one line, so their hull has no area") from None
    kept = np.ones(len(points), bool)
    for normal in faces[np.abs(faces[:, 3]) < _RIM, :3]:
        kept &= points @ (stretch @ normal) < _RIM
    return kept


def fitting_shore(data: Places, targets: Places) -> str | None:
    """The mask "ocean" or "land", if many data keep to it and much of their map does not. None without the extra."""
    if not data.spherical or len(data) < _FEWEST_TO_TELL or not all(map(find_spec, ("shapely", "mpl_toolkits"))):
        return None
    if np.ptp(data.second) < _NARROWEST or not find_spec("mpl_toolkits.basemap_data"):
        return None
    generator = np.random.default_rng(0)
    rows = [generator.integers(len(places), size=_SAMPLED) for places in (data, targets)]
    lon = np.concatenate([data.first[rows[0]], targets.first[rows[1]]])
    lat = np.concatenate([data.second[rows[0]], targets.second[rows[1]]])
    of_data, of_map = is_land(Places.of(lon, lat), LON_LAT).reshape(2, -1).mean(axis=1)
    if min(of_data, 1 - of_data) > _STRAYS or abs(of_map - of_data) < _WORTH_MASKING:
        return None
    return "land" if of_data > 0.5 else "ocean"
