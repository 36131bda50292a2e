"""Figures of named fields, and animations of their steps."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from io import BytesIO

import numpy as np

from ..geometry.lonlat_grid import Grid
from ..geometry.nodes import Nodes
from ..geometry.times import Times
from ..gis.subjects import rates
from ..gis.systems import ReferenceSystem
from ..io.files import PathLike, replacing
from ..observations.points import PlacedData, PointData
from ..support.errors import InputError
from ..support.extras import import_extra
from ..support.progress import progress
from ..support.types import Array
from .maps import Dressing, draw_map
from .sampling import small_box
from .scales import ColourScale
from .style import Figure, new_figure, pyplot
from .views import BoxView, GlobeView, PlaneView, PolarView, View

MOST_PANELS = 6
_POLAR_RIM = 50.0  # degrees: of a polar view of the whole globe
_POLAR_LATITUDE = 55  # a ring of longitudes that reaches this far is drawn round its pole
_FRAME_MILLISECONDS = 400
_FRAME_DPI = 90
_LIKE_THE_DATA = re.compile(r"(mean|realizations|q[\d._e-]+)( \d+)?")
_UNCERTAINTY = re.compile(r"^std( |$)|uncertainty")
_SHARE_OF_A_SCALE = 0.4
_TITLES = {"std": "standard deviation", "realizations": "realization"}


@dataclass(frozen=True)
class Panel:
    """One map of the field `name`, in one `layer`, which counts through the steps and depths, or in none."""

    name: str
    title: str
    values: Array
    layer: int | None = None


@dataclass(frozen=True)
class Sheet:
    """Fields on one domain, and what is needed to draw them well.

    `fields` have the shapes that `io.write_fields` takes. `quantity` says what was measured.
    """

    domain: Grid | Nodes
    fields: Mapping[str, Array]
    quantity: str = ""
    units: Mapping[str, str] = field(default_factory=dict)
    times: Array | None = None
    data: PlacedData | None = None
    crs: str | None = None
    pole: str | None = None
    limits: tuple[float, float] | None = None
    cmap: str | None = None
    depths: Array | None = None

    @cached_property
    def view(self) -> View:
        """The view that suits the domain."""
        domain = self.domain
        if isinstance(domain, Nodes) and domain.radius is None:
            if self.pole:
                raise InputError("a polar view needs longitudes and latitudes, and this result has x and y")
            return PlaneView.of(domain, ReferenceSystem(False, self.crs))
        box = small_box(domain)
        if box is not None:
            sign = 1 if box.north > -box.south else -1
            rim, reach = sorted((sign * box.south, sign * box.north))
            is_ring = box.width > 180 and rim >= 0 and reach > _POLAR_LATITUDE
            if self.pole == ("north" if sign > 0 else "south") or (is_ring and not self.pole):
                return PolarView(sign, max(rim, 0.0))
        if self.pole:
            return PolarView(1 if self.pole == "north" else -1, _POLAR_RIM)
        return GlobeView() if box is None else BoxView(box)

    def at(self, when: str | float) -> "Sheet":
        """Only the step whose time is this number, or begins with this date."""
        if self.times is None:
            raise InputError(f"the time {when} chooses a step of a series, and these maps are none")
        times = Times.of("time", self.times)
        labels = [_time_label(times, step) for step in range(len(times))]
        text = str(when)
        if times.calendar:
            found = [step for step, label in enumerate(labels) if label.startswith(text) or text.startswith(label)]
        else:
            found = [step for step, label in enumerate(labels) if label == text.removesuffix(".0")]
        if len(found) != 1:
            raise InputError(f"the time {when} fits {len(found)} steps; they run from {labels[0]} to {labels[-1]}")
        (step,) = found
        fields = self._only(self._layers[step])
        return replace(self, fields=fields, times=self.times[[step]], data=self._data_at(step))

    def at_depths(self, depths: Sequence[float]) -> "Sheet":
        """Only the levels at these depths."""
        if self.depths is None:
            raise InputError("these maps have no depths to choose from")
        if lacking := [depth for depth in depths if depth not in self.depths]:
            known = ", ".join(f"{depth:.12g}" for depth in self.depths)
            raise InputError(f"there is no map at the depth {lacking[0]:.12g}, only at {known}")
        kept = np.isin(self.depths, depths)
        return replace(self, fields=self._only(self._layers[:, kept].ravel()), depths=self.depths[kept])

    @cached_property
    def _layers(self) -> Array:
        """The number of each layer, in the shape (steps, depths)."""
        steps, levels = (1 if axis is None else len(axis) for axis in (self.times, self.depths))
        return np.arange(steps * levels).reshape(steps, levels)

    def _only(self, layers: Array) -> dict[str, Array]:
        stacks = {name: self._stack(name) for name in self.fields}
        return {name: stack[:, layers] if stack.shape[1] > 1 else self.fields[name] for name, stack in stacks.items()}

    def _stack(self, name: str) -> Array:
        """A field as (members, layers, places), with a single layer if it does not change."""
        shape = self.domain.shape if isinstance(self.domain, Grid) else (self.domain.n_vertices,)
        values = self.fields[name]
        return np.reshape(values, (-1, self._layers.size if values.ndim > len(shape) else 1, *shape))

    def panels(self, layer: int | None = None) -> list[Panel]:
        """Every plain field, then the first members of the stacks, in one layer.

        By default the first field that changes is shown at several depths of the first step, or else at several steps.
        """
        if not self.fields:
            raise InputError("there is no field to draw")
        stacks = {name: self._stack(name) for name in self.fields}
        series = next((name for name, stack in stacks.items() if stack.shape[1] > 1), None)
        if series is not None and layer is None:
            layers = self._layers[0] if self._layers.shape[1] > 1 else self._layers[:, 0]
            return [self._panel(series, 0, each) for each in spread_over_panels(layers)]
        chosen = [
            self._panel(name, member, layer or 0)
            for name in sorted(stacks, key=lambda name: len(stacks[name]) > 1)
            for member in range(min(len(stacks[name]), MOST_PANELS))
        ]
        return chosen[:MOST_PANELS]

    def _panel(self, name: str, member: int, layer: int) -> Panel:
        stack = self._stack(name)
        title = _title(name) + (f" {member}" if len(stack) > 1 else "")
        if stack.shape[1] < self._layers.size:
            return Panel(name, title, stack[member, 0])
        step, level = divmod(layer, self._layers.shape[1])
        if self.times is not None:
            title += f", {_time_label(Times.of('time', self.times), step)}"
        if self.depths is not None:
            title += f", depth {self.depths[level]:.12g}"
        return Panel(name, title, stack[member, layer], layer)

    def label(self, name: str) -> str:
        """The text of a field's colour bar."""
        if name.startswith("above_"):
            return "probability"
        unit = self.units.get(name, "1")
        return ", ".join(filter(None, [self.quantity, "" if unit == "1" or unit in self.quantity else unit]))

    def scale(self, name: str) -> ColourScale:
        """One scale for all maps of a field and of those that are like it, from what is in view."""
        values = self._shown(name)
        if name.startswith("above_"):
            return ColourScale.of(values, cmap=self.cmap or "RdPu", limits=(0.0, 1.0))
        if _UNCERTAINTY.search(name):
            limits = self.limits if len(self.fields) == 1 else None
            return ColourScale.of(values, cmap=self.cmap or "YlOrBr", limits=limits)
        measured = None
        alike = [other for other in list(self.fields)[:MOST_PANELS] if other == name or self._are_alike(name, other)]
        values = np.concatenate([self._shown(other).ravel() for other in alike or [name]])
        if self.data is not None and any(map(self._is_like_data, alike)):
            seen = self.view.shows(*self.view.project(self.data.places))
            measured = rates(self.data)[seen] if seen.any() else None
        label = " ".join([self.quantity, *alike])
        return ColourScale.of(values, measured, label=label, cmap=self.cmap, limits=self.limits)

    def _shown(self, name: str) -> Array:
        return self._stack(name)[:MOST_PANELS][..., self._in_view]

    def _are_alike(self, name: str, other: str) -> bool:
        """Whether a reader would compare two fields: they have one unit, and each fills much of their joint range."""
        if self.units.get(name) != self.units.get(other) or _UNCERTAINTY.search(other) or other.startswith("above_"):
            return False
        both = [values[np.isfinite(values)] for values in map(self._shown, (name, other))]
        if not all(map(len, both)):
            return False
        return bool(min(map(np.ptp, both)) > _SHARE_OF_A_SCALE * np.ptp(np.concatenate(both)))

    @cached_property
    def _in_view(self) -> Array:
        """Which cells or vertices are drawn."""
        domain = self.domain
        if not isinstance(self.view, PolarView):
            return np.ones(domain.shape if isinstance(domain, Grid) else domain.n_vertices, bool)
        lat = domain.centres["lat"] if isinstance(domain, Grid) else domain.lat
        seen = self.view.shows(*self.view.to_page(np.zeros(lat.shape), lat))
        if not seen.any():
            raise InputError(f"none of this map lies within {90 - _POLAR_RIM:g} degrees of the {self.pole} pole")
        return seen

    def _is_like_data(self, name: str) -> bool:
        return bool(_LIKE_THE_DATA.fullmatch(name))

    def _data_in(self, layer: int | None) -> PlacedData | None:
        """The data of a layer's step that lie at its depth or, if none does, nearer to it than to any other."""
        step, level = (None, 0) if layer is None else divmod(layer, self._layers.shape[1])
        data = self._data_at(step)
        if data is None or data.depth is None or self.depths is None:
            return data
        apart = np.abs(data.depth - self.depths[level])
        reach = np.diff(self.depths).min() / 2 if len(self.depths) > 1 and apart.min() > 0 else 0.0
        rows = np.flatnonzero(apart <= reach)
        return data[rows] if len(rows) else None

    def _data_at(self, step: int | None) -> PlacedData | None:
        """The data of this step or, if they were not taken in steps, those within half a step of it."""
        if self.data is None or self.data.sites.times is None or self.times is None or step is None:
            return self.data
        steps = Times.of("time", self.times).numbers
        measured = self.data.sites.times.numbers
        is_stepwise = 2 * len(np.unique(measured)) <= len(measured)
        if len(steps) == 1 and not is_stepwise:
            return self.data
        reach = 0.0 if is_stepwise else np.diff(steps).min() / 2
        rows = np.flatnonzero(np.abs(measured - steps[step]) <= reach)
        return self.data[rows] if len(rows) else None

    def dressing(self, panel: Panel) -> Dressing:
        """A panel's text and colours, with the data as discs if they are on its scale, and else as dots."""
        dressing = Dressing(label=self.label(panel.name), title=panel.title, scale=self.scale(panel.name))
        data = self._data_in(panel.layer)
        return replace(dressing, data=data) if self._is_like_data(panel.name) else replace(dressing, points=data)

    def figure(self, layer: int | None = None, columns: int | None = None) -> Figure:
        """The maps of `panels`, side by side."""
        panels = self.panels(layer)
        view = self.view
        columns = columns or min(len(panels), 3 if view.has_bar_beside and len(panels) != 4 else 2)
        rows = -(-len(panels) // columns)
        figure = new_figure(view.size[0] * columns, view.size[1] * rows)
        for index, panel in enumerate(panels, 1):
            ax = figure.add_subplot(rows, columns, index, projection=view.projection)
            draw_map(view, self.domain, panel.values, self.dressing(panel), ax)
        return figure

    def animate(self, path: PathLike) -> int:
        """Write a GIF with a frame for each step, or else each depth, on fixed colour scales. Returns their count."""
        layers = self._layers[:, 0] if len(self._layers) > 1 else self._layers[0]
        if len(layers) < 2:
            raise InputError("an animation needs a series of two steps or more; write a .png")
        open_image = import_extra("PIL.Image", "plot").open
        frames = []
        for layer in progress(layers, "frames"):
            frames.append(open_image(BytesIO(as_png(self.figure(layer), _FRAME_DPI))).convert("RGB").quantize())
        with replacing(path) as temporary:
            frames[0].save(temporary, save_all=True, append_images=frames[1:], duration=_FRAME_MILLISECONDS, loop=0)
        return len(frames)


def spread_over_panels(axis: Array) -> Array:
    """The entries that a figure shows: the first, the last, and others evenly between them."""
    return np.asarray(axis[np.unique(np.linspace(0, len(axis) - 1, MOST_PANELS).round().astype(int))])


def as_png(figure: Figure, dpi: int) -> bytes:
    """The picture's bytes. The figure is closed."""
    file = BytesIO()
    figure.savefig(file, format="png", dpi=dpi)
    pyplot().close(figure)
    return file.getvalue()


def in_system(data: PlacedData, wanted: ReferenceSystem) -> PlacedData:
    """The values, times and depths of data, at their places in the system of a map."""
    own = ReferenceSystem.assumed(data.places.spherical, getattr(data, "crs", None))
    if own == wanted:
        return data
    east, north = own.convert(data.places.first, data.places.second, wanted, "the data")
    kept = ~np.isnan(east)
    places = wanted.places(east[kept], north[kept]).keywords
    layers = {name: each[kept] for name, each in (("time", data.time), ("depth", data.depth)) if each is not None}
    return PointData(**places, **layers, values=rates(data)[kept])  # type: ignore[arg-type]


def _time_label(times: Times, step: int) -> str:
    return times.describe(step).removesuffix(" 00:00:00") if times.calendar else f"{times.numbers[step]:.12g}"


def _title(name: str) -> str:
    first, _, rest = name.partition(" ")
    if rest and first in _TITLES:  # a band of a GeoTIFF, with its number or time
        return f"{_TITLES[first]} {rest}"
    number = name.removeprefix("above_").removeprefix("q").replace("_", ".").replace("minus", "-")
    if name.startswith("above_"):
        return f"probability of a value above {number}"
    return f"{100 * float(number):g}% quantile" if re.fullmatch(r"q0[._]\d+", name) else _TITLES.get(name, name)
