"""Globes with pyvista."""

import os
import subprocess
import sys
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..geometry.coordinates import east_and_north, unit_vectors
from ..geometry.nodes import Nodes
from ..io.files import PathLike, checked_output, replacing
from ..io.meshes import flattened
from ..observations.points import PlacedData
from ..support import checks
from ..support.errors import InputError, SpdeSphereWarning, warn
from ..support.extras import import_extra
from ..support.types import Array
from .maps import sample_at
from .style import coastlines, colour_scale, pyplot, require_display, save

_MOST_PANELS = 25


def to_pyvista(mesh: Nodes, **fields: ArrayLike) -> Any:
    """The mesh as ``pyvista.PolyData`` with the fields as point data; the rows of a stack become name_0, ..."""
    surface = import_extra("pyvista", "plot").PolyData.from_regular_faces(
        np.array(mesh.points), np.array(mesh.triangles)
    )
    for name, values in flattened(fields, mesh.n_vertices).items():
        surface.point_data[name] = np.array(values)
    return surface


def globe(
    mesh: Nodes,
    fields: ArrayLike,
    *,
    path: PathLike | None = None,
    points: PlacedData | None = None,
    label: str = "value",
    titles: Sequence[str] = (),
    cmap: str | None = None,
    limits: tuple[float, float] | None = None,
    coast: bool = True,
    lon: float = 0.0,
    lat: float = 20.0,
) -> None:
    """One field, or a panel of linked globes for a stack: in a window, or as a PNG at `path` with no display.

    Parameters
    ----------
    points
        Data whose places are marked on the first globe.
    label, cmap, limits
        Of the colour bar, which all panels share.
    lon, lat
        The place that faces the viewer.
    """
    radius, stack = (
        mesh.require_sphere("a globe"),
        checks.stack("fields", fields, mesh.n_vertices).reshape(-1, mesh.n_vertices),
    )
    if not 0 < len(stack) <= _MOST_PANELS:
        raise InputError(
            f"fields must be 1 to {_MOST_PANELS} fields, got {len(stack)}; pass a slice such as fields[:6]"
        )
    pyvista, (cmap, limits) = import_extra("pyvista", "plot"), colour_scale(stack, cmap, limits)
    columns = int(np.ceil(np.sqrt(len(stack)))) if len(stack) > 3 else len(stack)
    rows, marks = -(-len(stack) // columns), np.empty((0, 3)) if points is None else points.places.points(1.0)
    frame = np.array([*east_and_north(np.array(lon), np.array(lat)), unit_vectors(np.array(lon), np.array(lat))])
    outline, titles = coastlines() if coast else np.empty((0, 3)), [*titles, *[""] * len(stack)]
    if path is None:
        require_display("path=")
    else:
        checked_output(path, [".png"])
        if not _can_render():
            warn("OpenGL is missing, so matplotlib drew the globe; on Debian, install libosmesa6", SpdeSphereWarning)
            save(_flat_globes(mesh, stack, (rows, columns), frame, outline, marks, titles, label, cmap, limits), path)
            return

    side = 800 if len(stack) == 1 else 1500 // max(columns, 3)
    plotter = pyvista.Plotter(
        shape=(rows + 1, columns),
        groups=[(rows, slice(None))] if columns > 1 else None,
        row_weights=[side] * rows + [100],
        window_size=(side * columns, side * rows + 100),
        off_screen=path is not None,
        border=False,
    )
    plotter.set_background("white")
    for index, field in enumerate(stack):
        plotter.subplot(*divmod(index, columns))
        actor = plotter.add_mesh(
            to_pyvista(mesh, value=field),
            cmap=cmap,
            clim=limits,
            show_scalar_bar=False,
            smooth_shading=True,
            ambient=0.55,
            diffuse=0.5,
        )
        if coast:
            segments = np.stack([outline[:-1], outline[1:]], axis=1)
            segments = 1.002 * radius * segments[~np.isnan(segments).any(axis=(1, 2))].reshape(-1, 3)
            plotter.add_mesh(
                pyvista.line_segments_from_points(segments), color="#222222", line_width=1.2, lighting=False
            )
        if index == 0 and len(marks):
            plotter.add_points(
                1.004 * radius * marks, color="black", point_size=float(np.clip(120 / np.sqrt(len(marks)), 1.5, 7))
            )
        plotter.add_text(titles[index], position=(0.03, 0.95), font_size=9, color="black", viewport=True)
    plotter.link_views(list(range(len(stack))))
    plotter.camera_position = [4.4 * radius * frame[2], (0, 0, 0), frame[1]]
    plotter.reset_camera_clipping_range()
    plotter.subplot(rows, 0)
    placing = {
        "position_x": 0.15,
        "position_y": 0.1,
        "width": 0.7,
        "height": 0.75,
        "title_font_size": 18,
        "label_font_size": 15,
    }
    plotter.add_scalar_bar(label + "\n", mapper=actor.mapper, color="black", fmt="%.3g", vertical=False, **placing)
    if path is None:
        plotter.show()
        return
    with replacing(path) as temporary:
        plotter.show(screenshot=temporary)


@cache
def _can_render() -> bool:
    """Without OpenGL, VTK ends the process instead of raising, so another process tries first."""
    if sys.platform != "linux":
        return True
    trial = (
        "import vtkmodules.vtkRenderingOpenGL2, vtkmodules.vtkRenderingCore as core; window = core.vtkRenderWindow(); "
        "window.SetOffScreenRendering(1); window.Render(); assert window.SupportsOpenGL(); print(window.GetClassName())"
    )
    result = subprocess.run([sys.executable, "-c", trial], capture_output=True, text=True, check=False)
    if result.returncode == 0 and not os.environ.get("DISPLAY"):  # spares the user VTK's complaint about X
        os.environ.setdefault("VTK_DEFAULT_OPENGL_WINDOW", result.stdout.split()[-1])
    return result.returncode == 0


def _flat_globes(
    mesh: Nodes,
    stack: Array,
    shape: tuple[int, int],
    frame: Array,
    outline: Array,
    marks: Array,
    titles: Sequence[str],
    label: str,
    cmap: str,
    limits: tuple[float, float],
) -> Any:
    """The same panel in orthographic projection."""
    figure, axes = pyplot().subplots(
        *shape, figsize=(3.8 * shape[1], 3.8 * shape[0] + 0.8), squeeze=False, layout="constrained"
    )
    x, y = np.meshgrid(*[np.linspace(-1, 1, 500)] * 2)
    inside, image = x**2 + y**2 < 1, np.full(x.shape, np.nan)
    directions = np.column_stack([x[inside], y[inside], np.sqrt(1 - (x**2 + y**2)[inside])]) @ frame
    outline, marks = (
        np.where((points @ frame[2] > 0)[:, None], points @ frame[:2].T, np.nan) for points in (outline, marks)
    )
    for ax, field, title in zip(axes.flat, stack, titles, strict=False):
        image[inside] = sample_at(mesh, field, directions)
        drawn = ax.imshow(image.copy(), cmap, vmin=limits[0], vmax=limits[1], origin="lower", extent=(-1, 1, -1, 1))
        ax.plot(*outline.T, color="0.1", linewidth=0.5)
        ax.set_title(title)
    axes[0, 0].scatter(*marks.T, 1, "k", linewidths=0)
    for ax in axes.flat:
        ax.set_axis_off()
    figure.colorbar(drawn, ax=axes, label=label, orientation="horizontal", shrink=0.7, aspect=40)
    return figure
