"""Globes with pyvista."""

import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..geometry.coordinates import east_and_north, unit_vectors
from ..geometry.nodes import Nodes
from ..gis.subjects import rates
from ..io.files import PathLike, checked_output, replacing
from ..io.meshes import flattened
from ..observations.points import PlacedData
from ..support import checks
from ..support.errors import InputError, SpdeSphereWarning, warn
from ..support.extras import import_extra
from ..support.types import Array
from .marks import draw_coast, draw_data, draw_places
from .sampling import sample_at
from .scales import ColourScale, with_shared_power
from .style import Figure, coastlines, literal, new_figure, require_display, save

if TYPE_CHECKING:
    import pyvista

_MOST_PANELS = 25
_BAR_PIXELS = 100
_FLAT_PIXELS = 500  # across a globe that matplotlib draws
_CAMERA_DISTANCE = 4.4  # in radii, from which the globe fills its panel
_COAST_HEIGHT = 1.002  # in radii: lines and marks float above the flat triangles
_RIM_HEIGHT = 1.003
_MARK_HEIGHT = 1.0035
_INK = 0.25  # radians: the radius of one disc with the area of all marks
_MARK_ANGLES = (0.003, 0.011)  # the least and the greatest radius of a mark
_RIM = 1.25  # times the radius of a disc
_DOT = 0.6
_CORNERS = 10
_WINDOW_VARIABLE = "VTK_DEFAULT_OPENGL_WINDOW"
_TRIAL = (
    "import vtkmodules.vtkRenderingOpenGL2, vtkmodules.vtkRenderingCore as core; window = core.vtkRenderWindow(); "
    "window.SetOffScreenRendering(1); window.Render(); assert window.SupportsOpenGL(); print(window.GetClassName())"
)


def to_pyvista(mesh: Nodes, **fields: ArrayLike) -> "pyvista.PolyData":
    """Hand a mesh and its fields to pyvista.

    Parameters
    ----------
    mesh
        Any mesh or nodes.
    **fields
        Arrays with one value a vertex, by name. The rows of a stack become ``name_0``, ``name_1`` and so on.

    Returns
    -------
    pyvista.PolyData
        The triangles, with the fields as point data.
    """
    library = import_extra("pyvista", "plot")
    surface: pyvista.PolyData = library.PolyData.from_regular_faces(np.array(mesh.points), np.array(mesh.triangles))
    for name, values in flattened(fields, mesh.n_vertices).items():
        surface.point_data[name] = np.array(values)
    return surface


def globe(
    mesh: Nodes,
    fields: ArrayLike,
    *,
    path: PathLike | None = None,
    data: PlacedData | None = None,
    points: PlacedData | None = None,
    label: str = "value",
    titles: Sequence[str] = (),
    cmap: str | None = None,
    limits: tuple[float, float] | None = None,
    coast: bool = True,
    lon: float = 0.0,
    lat: float = 20.0,
) -> None:
    """Show a field on a globe, or a stack on a panel of linked globes.

    Parameters
    ----------
    mesh
        A spherical mesh.
    fields
        One value a vertex, or up to 25 rows of those.
    path
        A PNG file to write, which needs no display. By default a window opens.
    data, points
        As for `mollweide`. They are drawn on the first globe.
    label, cmap, limits
        As for `mollweide`. All globes share one colour bar.
    titles
        The text above each globe.
    coast
        Whether to draw coastlines.
    lon, lat
        The place that faces the viewer, in degrees.
    """
    mesh.require_sphere("a globe")
    stack = checks.stack("fields", fields, mesh.n_vertices).reshape(-1, mesh.n_vertices)
    if not 0 < len(stack) <= _MOST_PANELS:
        raise InputError(
            f"fields must be 1 to {_MOST_PANELS} fields, got {len(stack)}; pass a slice such as fields[:6]"
        )
    import_extra("pyvista", "plot")
    facing = np.array(lon), np.array(lat)
    scene = _Scene(
        mesh=mesh,
        stack=stack,
        titles=[*titles, *[""] * len(stack)],
        label=label,
        scale=ColourScale.of(stack, None if data is None else rates(data), label=label, cmap=cmap, limits=limits),
        frame=np.array([*east_and_north(*facing), unit_vectors(*facing)]),
        coast=unit_vectors(*coastlines().T) if coast else np.empty((0, 3)),
        data=data,
        points=points,
    )
    if path is None:
        require_display("path=")
        scene.plotter(off_screen=False).show()
        return
    checked_output(path, [".png"])
    if can_render():
        with replacing(path) as temporary, _window_without_display():
            scene.plotter(off_screen=True).show(screenshot=temporary)
    else:
        warn("OpenGL is missing, so matplotlib drew the globe; on Debian, install libosmesa6", SpdeSphereWarning)
        save(scene.flat_figure(), path)


def can_render() -> bool:
    """Whether VTK finds OpenGL."""
    return sys.platform != "linux" or _working_window() is not None


@cache
def _working_window() -> str | None:
    """The class of window that renders. Without OpenGL, VTK ends the process instead of raising, so another tries."""
    result = subprocess.run([sys.executable, "-c", _TRIAL], capture_output=True, text=True, check=False)
    return result.stdout.split()[-1] if result.returncode == 0 else None


@contextmanager
def _window_without_display() -> Iterator[None]:
    """Name the window that works while a picture is drawn, which spares the user VTK's complaint about X."""
    if sys.platform != "linux" or os.environ.get("DISPLAY") or _WINDOW_VARIABLE in os.environ:
        yield
        return
    os.environ[_WINDOW_VARIABLE] = str(_working_window())
    try:
        yield
    finally:
        del os.environ[_WINDOW_VARIABLE]


@dataclass(frozen=True)
class _Scene:
    """A panel of globes. `frame` holds the directions right, up and towards the viewer, and `coast` unit vectors."""

    mesh: Nodes
    stack: Array
    titles: Sequence[str]
    label: str
    scale: ColourScale
    frame: Array
    coast: Array
    data: PlacedData | None
    points: PlacedData | None

    @property
    def shape(self) -> tuple[int, int]:
        columns = int(np.ceil(np.sqrt(len(self.stack)))) if len(self.stack) > 3 else len(self.stack)
        return -(-len(self.stack) // columns), columns

    def plotter(self, *, off_screen: bool) -> "pyvista.Plotter":
        """The globes in pyvista, which is given positions along the colour bar in place of values."""
        library = import_extra("pyvista", "plot")
        rows, columns = self.shape
        side = 800 if len(self.stack) == 1 else 1500 // max(columns, 3)
        plotter: pyvista.Plotter = library.Plotter(
            shape=(rows + 1, columns),
            groups=[(rows, slice(None))] if columns > 1 else None,
            row_weights=[side] * rows + [_BAR_PIXELS],
            window_size=(side * columns, side * rows + _BAR_PIXELS),
            off_screen=off_screen,
            border=False,
        )
        colours = library.LookupTable(self.scale.cmap, scalar_range=(0.0, 1.0), nan_color="#e8e8e8")
        ticks, factor = with_shared_power(self.scale.ticks(), plain=True)
        colours.annotations = {
            float(self.scale.positions(np.array(value))): text.replace("\N{MINUS SIGN}", "-")
            for value, text in ticks.items()
        }
        for index in range(len(self.stack)):
            plotter.subplot(*divmod(index, columns))
            actor = self._add_globe(plotter, index, colours)
        plotter.link_views(list(range(len(self.stack))))
        plotter.camera_position = [_CAMERA_DISTANCE * self.radius * self.frame[2], (0, 0, 0), self.frame[1]]
        plotter.reset_camera_clipping_range()
        plotter.subplot(rows, 0)
        placing = {"position_x": 0.15, "position_y": 0.5, "width": 0.7, "height": 0.45}
        bar = plotter.add_scalar_bar("", mapper=actor.mapper, n_labels=0, color="black", label_font_size=15, **placing)
        bar.SetAnnotationLeaderPadding(4)
        remark = "" if self.scale.overflow(self.stack) == "neither" else "(some values lie beyond the bar)"
        plotter.add_text(
            " ".join(filter(None, [self.label, factor, remark])), position="lower_edge", font_size=9, color="black"
        )
        return plotter

    @property
    def radius(self) -> float:
        return self.mesh.require_sphere("a globe")

    def _add_globe(self, plotter: "pyvista.Plotter", index: int, colours: "pyvista.LookupTable") -> "pyvista.Actor":
        surface = to_pyvista(self.mesh, position=self.scale.positions(self.stack[index]))
        actor = plotter.add_mesh(
            surface, cmap=colours, show_scalar_bar=False, smooth_shading=True, ambient=0.7, diffuse=0.35
        )
        segments = np.stack([self.coast[:-1], self.coast[1:]], axis=1)
        if len(segments):
            ends = _COAST_HEIGHT * self.radius * segments[~np.isnan(segments).any(axis=(1, 2))].reshape(-1, 3)
            plotter.add_lines(ends, color="#222222", width=1)
        if index == 0 and self.points is not None:
            dots = _discs(self.points, _MARK_HEIGHT * self.radius, _DOT * _mark_angle(self.points))
            plotter.add_mesh(dots, color="black")
        if index == 0 and self.data is not None:
            angle = _mark_angle(self.data)
            plotter.add_mesh(_discs(self.data, _RIM_HEIGHT * self.radius, _RIM * angle), color="black")
            discs = _discs(self.data, _MARK_HEIGHT * self.radius, angle)
            discs.cell_data["position"] = self.scale.positions(rates(self.data))
            plotter.add_mesh(discs, cmap=colours, show_scalar_bar=False, ambient=0.7, diffuse=0.35)
        plotter.add_text(self.titles[index], position=(0.03, 0.95), font_size=9, color="black", viewport=True)
        return actor

    def flat_figure(self) -> Figure:
        """The same panel in matplotlib, in orthographic projection."""
        rows, columns = self.shape
        figure = new_figure(3.8 * columns, 3.8 * rows + 0.8)
        axes = figure.subplots(rows, columns, squeeze=False)
        x, y = np.meshgrid(*[np.linspace(-1, 1, _FLAT_PIXELS)] * 2)
        inside = x**2 + y**2 < 1
        directions = np.column_stack([x[inside], y[inside], np.sqrt(1 - (x**2 + y**2)[inside])]) @ self.frame
        for ax, field, title in zip(axes.flat, self.stack, self.titles, strict=False):
            image = np.full(x.shape, np.nan)
            image[inside] = sample_at(self.mesh, field, directions)
            drawn = ax.imshow(image, self.scale.cmap, self.scale.norm, origin="lower", extent=(-1, 1, -1, 1))
            draw_coast(ax, *self._seen(self.coast))
            ax.set_title(literal(title))
        if self.points is not None:
            draw_places(axes[0, 0], *self._seen(self.points.places.points(1.0)))
        if self.data is not None:
            draw_data(axes[0, 0], *self._seen(self.data.places.points(1.0)), rates(self.data), self.scale)
        for ax in axes.flat:
            ax.set_axis_off()
        ticks, factor = with_shared_power(self.scale.ticks())
        label = f"{literal(self.label)} {factor}".strip()
        extend = self.scale.overflow(self.stack)
        bar = figure.colorbar(
            drawn, ax=axes, label=label, orientation="horizontal", shrink=0.7, aspect=40, extend=extend
        )
        bar.set_ticks(list(ticks), labels=list(ticks.values()))
        return figure

    def _seen(self, directions: Array) -> tuple[Array, Array]:
        right, up, near = self.frame @ directions.T
        return np.where(near > 0, right, np.nan), up


def _mark_angle(data: PlacedData) -> float:
    """The radius of a mark, in radians. Those within a degree of each other count as one, since they overlap."""
    apart = len(np.unique(np.round(data.places.first) + 1j * np.round(data.places.second)))
    return float(np.clip(_INK / np.sqrt(max(apart, 1)), *_MARK_ANGLES))


def _discs(data: PlacedData, height: float, angle: float) -> "pyvista.PolyData":
    """Polygons that lie flat on the globe: VTK's own points face the viewer, and sink into it towards the limb."""
    turns = np.linspace(0, 2 * np.pi, _CORNERS, endpoint=False)[:, None]
    east, north = (axis[:, None] for axis in east_and_north(data.places.first, data.places.second))
    corners = data.places.points(1.0)[:, None] + angle * (np.cos(turns) * east + np.sin(turns) * north)
    faces = np.arange(len(data) * _CORNERS).reshape(-1, _CORNERS)
    library = import_extra("pyvista", "plot")
    discs: pyvista.PolyData = library.PolyData.from_regular_faces(height * corners.reshape(-1, 3), faces)
    return discs
