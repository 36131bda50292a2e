"""The ways of laying a field on a page: the world, a box of longitude and latitude, a pole, and a plane."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import cosdg, sindg

from ..geometry.coordinates import Places, unit_vectors, wrap_longitude
from ..geometry.lonlat_grid import Grid
from ..geometry.nodes import Nodes
from ..geometry.regions import Box
from ..gis.extents import GLOBE, Extent, box_around
from ..gis.systems import LON_LAT, ReferenceSystem
from ..support import checks
from ..support.extras import import_extra
from ..support.types import Array
from .marks import angle_label, set_ticks
from .sampling import is_scattered, nearest_values, rim_of, sample_at
from .scales import ColourScale, round_ticks
from .style import INK, Axes, coastlines

if TYPE_CHECKING:
    from matplotlib.cm import ScalarMappable

_PIXELS = 260_000  # at which a field on the sphere is sampled
_SMALLEST_COAST = 0.2  # degrees across a map, below which the coastlines' error of a kilometre would mislead
_MAP_INCHES = (6.0, 5.0)  # the most that a map takes, without its labels
_MARGINS_WITH_BAR_BESIDE = (2.0, 0.9)
_MARGINS_WITH_BAR_BELOW = (0.9, 1.7)
_INCHES_A_DIGIT = 0.12  # of the ticks of a map that is small against its coordinates
_BLANK = "0.94"  # the grey where a field has no value
_GRATICULE = {"color": "0.3", "linewidth": 0.3, "alpha": 0.5}


class View(ABC):
    """A rectangle of page coordinates, and how places get there."""

    projection: ClassVar[str | None] = None
    title_gap: ClassVar[float] = 6.0  # points
    extent: Extent
    aspect = 1.0  # the length on the page of a unit of y, over that of a unit of x

    @property
    def shape(self) -> float:
        """Height over width, on the page."""
        return self.aspect * self.extent.height / self.extent.width

    @property
    def has_bar_beside(self) -> bool:
        return self.shape > 0.7

    @property
    def size(self) -> tuple[float, float]:
        """The inches that suit the map with its labels and colour bar."""
        width = min(_MAP_INCHES[0], _MAP_INCHES[1] / self.shape)
        across, along = _MARGINS_WITH_BAR_BESIDE if self.has_bar_beside else _MARGINS_WITH_BAR_BELOW
        digits = np.log10(max(abs(self.extent.south), abs(self.extent.north)) / self.extent.height)
        return width + across + _INCHES_A_DIGIT * max(digits, 0.0), width * self.shape + along

    @abstractmethod
    def to_page(self, east: Array, north: Array) -> tuple[Array, Array]:
        """The page coordinates of places."""

    def project(self, places: Places) -> tuple[Array, Array]:
        """`to_page` for data, which must lie on the same surface."""
        places.points(None if isinstance(self, PlaneView) else 1.0)
        return self.to_page(places.first, places.second)

    def shows(self, x: Array, y: Array) -> Array:
        """Whether page coordinates are in view."""
        return self.extent.holds(Places.of(x=x, y=y))

    @abstractmethod
    def image(self, domain: Nodes | Grid, field: ArrayLike) -> Array:
        """The values that `paint` draws."""

    def _edges(self) -> tuple[Array, Array]:
        columns = int(np.sqrt(_PIXELS / self.shape))
        west, south, east, north = self.extent
        return np.linspace(west, east, columns + 1), np.linspace(south, north, _PIXELS // columns + 1)

    def _pixels(self) -> tuple[Array, ...]:
        return np.meshgrid(*((edges[1:] + edges[:-1]) / 2 for edges in self._edges()))

    def paint(self, ax: Axes, domain: Nodes | Grid, image: Array, scale: ColourScale) -> "ScalarMappable":
        """Draw the field."""
        return ax.pcolormesh(*self._edges(), image, cmap=scale.cmap, norm=scale.norm, rasterized=True)

    @abstractmethod
    def coast(self) -> tuple[Array, Array]:
        """The coastlines on the page."""

    @abstractmethod
    def frame(self, ax: Axes) -> None:
        """Set the limits, and label the axes."""


class BoxView(View):
    """Plain longitude and latitude, true to shape in the middle."""

    def __init__(self, box: Box) -> None:
        self.extent = Extent.of_box(box)
        self.aspect = 1 / cosdg((box.south + box.north) / 2)

    def to_page(self, east: Array, north: Array) -> tuple[Array, Array]:
        return wrap_longitude(east, (self.extent.west + self.extent.east) / 2 - 180), north

    def image(self, domain: Nodes | Grid, field: ArrayLike) -> Array:
        return sample_at(domain, field, unit_vectors(*self._pixels()))

    def coast(self) -> tuple[Array, Array]:
        x, y = self.to_page(*_coast_in(self.extent))
        x[1:][np.abs(np.diff(x)) > self.extent.width / 2] = np.nan
        return x, y

    def frame(self, ax: Axes) -> None:
        west, south, east, north = self.extent
        ax.set(xlim=(west, east), ylim=(south, north), xlabel="longitude", ylabel="latitude", aspect=self.aspect)
        ax.set_facecolor(_BLANK)
        set_ticks(ax, in_degrees=True)


class GlobeView(View):
    """Mollweide's projection, whose axes take radians."""

    projection = "mollweide"
    extent = Extent(*np.radians(GLOBE))

    def to_page(self, east: Array, north: Array) -> tuple[Array, Array]:
        return np.radians(np.where(east == 180, east, wrap_longitude(east))), np.radians(north)

    def image(self, domain: Nodes | Grid, field: ArrayLike) -> Array:
        return sample_at(domain, field, unit_vectors(*np.degrees(self._pixels())))

    def coast(self) -> tuple[Array, Array]:
        x, y = self.to_page(*coastlines().T)
        x[1:][np.abs(np.diff(x)) > np.pi] = np.nan
        return x, y

    def frame(self, ax: Axes) -> None:
        parallels = range(-60, 61, 30)
        meridians = range(-120, 121, 60)
        ax.set_yticks(np.radians(parallels), [angle_label(lat, "NS") for lat in parallels], fontsize=8)
        ax.set_xticks(np.radians(meridians), [""] * len(meridians))
        for lon in meridians:
            _write_on_map(ax, np.radians(lon), np.radians(-60), angle_label(lon, "EW"))
        ax.set_facecolor(_BLANK)
        ax.grid(True, **_GRATICULE)  # type: ignore[arg-type]


class PolarView(View):
    """Lambert's azimuthal equal-area projection. `sign` is 1 for the north pole, and `rim` an unsigned latitude."""

    title_gap = 20.0
    extent = Extent(-1.0, -1.0, 1.0, 1.0)

    def __init__(self, sign: int, rim: float) -> None:
        self._sign = sign
        self._rim = rim
        self._unit = sindg((90 - rim) / 2)

    def to_page(self, east: Array, north: Array) -> tuple[Array, Array]:
        radius = sindg((90 - self._sign * north) / 2) / self._unit
        return radius * sindg(east), -self._sign * radius * cosdg(east)

    def shows(self, x: Array, y: Array) -> Array:
        return np.asarray(np.hypot(x, y) <= 1)

    def image(self, domain: Nodes | Grid, field: ArrayLike) -> Array:
        x, y = self._pixels()
        lat = self._sign * (90 - 2 * np.degrees(np.arcsin(np.minimum(np.hypot(x, y) * self._unit, 1))))
        values = sample_at(domain, field, unit_vectors(np.degrees(np.arctan2(x, -self._sign * y)), lat))
        return np.where(self.shows(x, y), values, np.nan)

    def coast(self) -> tuple[Array, Array]:
        south, north = sorted((self._sign * self._rim, self._sign * 90.0))
        x, y = self.to_page(*coastlines(Extent(-180.0, south, 180.0, north)).T)
        return np.where(self.shows(x, y), x, np.nan), y

    def frame(self, ax: Axes) -> None:
        circle = np.linspace(0, 360, 361)
        ax.fill(sindg(circle), cosdg(circle), color=_BLANK, zorder=0)
        ax.plot(sindg(circle), cosdg(circle), color=INK, linewidth=1.0)
        for lat in self._sign * round_ticks(self._rim + 0.1 * (90 - self._rim), 89.999, 4, (1, 2, 5, 10)):
            x, y = self.to_page(circle, lat)
            ax.plot(x, y, **_GRATICULE)  # type: ignore[arg-type]
            _write_on_map(ax, x[30], y[30], angle_label(lat, "NS"))
        for lon in range(-120, 181, 60):
            across, along = map(float, self.to_page(np.array(lon), np.array(self._sign * self._rim)))
            ax.plot([0, across], [0, along], **_GRATICULE)  # type: ignore[arg-type]
            ax.text(1.13 * across, 1.05 * along, angle_label(lon, "EW"), ha="center", va="center", fontsize=8)
        ax.set(xlim=(-1.1, 1.1), ylim=(-1.02, 1.02), aspect="equal")
        ax.set_axis_off()


@dataclass
class PlaneView(View):
    """x and y as they are."""

    extent: Extent
    system: ReferenceSystem
    downward: bool = False

    def __post_init__(self) -> None:
        if self.extent.is_elongated:
            self.aspect = self.extent.width / self.extent.height / 2

    @classmethod
    def of(cls, mesh: Nodes, system: ReferenceSystem, *, downward: bool = False) -> "PlaneView":
        """The view of a whole mesh. On a grid each vertex is the centre of a cell."""
        low, high = mesh.points.min(axis=0)[:2], mesh.points.max(axis=0)[:2]
        rim = (high - low) / (np.array(mesh.shape[::-1]) - 1) / 2 if len(mesh.shape) == 2 else 0.0
        rim += rim_of(mesh) * ((high - low).max() or 1.0)
        return cls(Extent(*(low - rim), *(high + rim)), system, downward)

    def to_page(self, east: Array, north: Array) -> tuple[Array, Array]:
        return east, north

    def image(self, domain: Nodes | Grid, field: ArrayLike) -> Array:
        values = checks.floats("field", field).ravel()
        if isinstance(domain, Nodes) and is_scattered(domain):
            x, y = self._pixels()
            return nearest_values(domain, values, np.stack([x, y, np.zeros(x.shape)], axis=-1))
        return values

    def paint(self, ax: Axes, domain: Nodes | Grid, image: Array, scale: ColourScale) -> "ScalarMappable":
        assert isinstance(domain, Nodes)
        if is_scattered(domain):
            return super().paint(ax, domain, image, scale)
        if len(domain.shape) == 2:
            x, y, values = (array.reshape(domain.shape) for array in (domain.x, domain.y, image))
            return ax.pcolormesh(x, y, values, cmap=scale.cmap, norm=scale.norm, rasterized=True)
        whole = domain.triangles[np.isfinite(image[domain.triangles]).all(axis=1)]
        triangles = import_extra("matplotlib.tri", "plot").Triangulation(domain.x, domain.y, whole)
        return ax.tripcolor(triangles, image, shading="gouraud", cmap=scale.cmap, norm=scale.norm, rasterized=True)

    def coast(self) -> tuple[Array, Array]:
        if self.system.crs is None:
            return np.empty(0), np.empty(0)
        x, y = np.meshgrid(np.linspace(*self.extent[::2], 20), np.linspace(*self.extent[1::2], 20))
        lon, lat = self.system.convert(x.ravel(), y.ravel(), LON_LAT, "coastlines")
        if np.isnan(lon).any():
            return np.empty(0), np.empty(0)
        x, y = LON_LAT.convert(*_coast_in(Extent.of_box(box_around(Places.of(lon, lat)))), self.system, "coastlines")
        x[1:][np.hypot(np.diff(x), np.diff(y)) > max(self.extent.width, self.extent.height)] = np.nan
        return x, y

    def frame(self, ax: Axes) -> None:
        west, south, east, north = self.extent
        unit = f" ({self.system.length_unit})" if self.system.length_unit else ""
        ax.set(xlim=(west, east), ylim=(south, north), xlabel=f"x{unit}", ylabel=f"y{unit}", aspect=self.aspect)
        ax.set_facecolor(_BLANK)
        set_ticks(ax, in_degrees=False)
        ax.yaxis.set_inverted(self.downward)


def _coast_in(view: Extent) -> tuple[Array, Array]:
    lines = coastlines(view) if max(view.width, view.height) > _SMALLEST_COAST else np.empty((0, 2))
    return lines[:, 0], lines[:, 1]


def _write_on_map(ax: Axes, x: float, y: float, text: str) -> None:
    halo = import_extra("matplotlib.patheffects", "plot").withStroke(linewidth=1.5, foreground="white")
    ax.text(x, y, text, ha="center", va="center", fontsize=6.5, color=INK, path_effects=[halo], zorder=4)
