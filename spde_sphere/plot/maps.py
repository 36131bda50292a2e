"""Maps and sections with matplotlib."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..geometry.coordinates import latitudes, longitudes, unit_vectors, wrap_longitude
from ..geometry.lonlat_grid import Grid
from ..geometry.nodes import Nodes
from ..geometry.regions import Box
from ..observations.points import PlacedData
from ..support import checks
from ..support.errors import InputError
from ..support.types import Array
from .style import axes_or_new, coastlines, colour_scale


def sample_at(domain: Nodes | Grid, field: ArrayLike, directions: Array) -> Array:
    """One field at unit vectors, NaN where it has no value."""
    values, shape = checks.floats("field", field).ravel(), directions.shape[:-1]
    size = domain.size if isinstance(domain, Grid) else domain.n_vertices
    if len(values) != size or (isinstance(domain, Grid) and np.shape(field)[-2:] != domain.shape):
        raise InputError(f"field must be one field on {domain}, got shape {np.shape(field)}")
    if isinstance(domain, Grid):
        cells = domain.cell_of(lon=longitudes(directions), lat=latitudes(directions))
        return np.where(cells < 0, np.nan, values[cells])
    vertices, weights = domain.locate(domain.require_sphere("a map") * directions.reshape(-1, 3))
    return np.sum(values[vertices] * weights, axis=1).reshape(shape)


def mollweide(
    domain: Nodes | Grid,
    field: ArrayLike,
    *,
    points: PlacedData | None = None,
    label: str = "",
    title: str = "",
    cmap: str | None = None,
    limits: tuple[float, float] | None = None,
    coast: bool = True,
    box: Box | None = None,
    ax: Any = None,
) -> Any:
    """A map of a field on a mesh or a `Grid`, with coastlines. Returns the axes.

    Parameters
    ----------
    points
        Data whose places are marked.
    label, cmap, limits
        Of the colour bar.
    box
        Draw only this, in plain longitude and latitude. The default for a small `Grid` is its own extent.
    ax
        Axes to draw on, made with ``projection="mollweide"`` unless there is a `box`.
    """
    if (
        box is None
        and isinstance(domain, Grid)
        and domain.box.solid_angle < 2 * np.pi
        and getattr(ax, "name", "") != "mollweide"
    ):
        box = domain.box
    view, unit = box or Box(), 1.0 if box else np.pi / 180
    ax = axes_or_new(ax, (8.0, 5.0), projection=None if box else "mollweide")
    lon, lat = np.linspace(view.west, view.west + view.width, 721), np.linspace(view.south, view.north, 361)
    image = sample_at(domain, field, unit_vectors(*np.meshgrid((lon[1:] + lon[:-1]) / 2, (lat[1:] + lat[:-1]) / 2)))
    cmap, limits = colour_scale(image, cmap, limits)
    drawn = ax.pcolormesh(unit * lon, unit * lat, image, cmap=cmap, vmin=limits[0], vmax=limits[1], rasterized=True)
    west = view.west + view.width / 2 - 180
    if coast:
        east = wrap_longitude(longitudes(coastlines()), west)
        east[1:][np.abs(np.diff(east)) > 180] = np.nan
        ax.plot(unit * east, unit * latitudes(coastlines()), color="0.1", linewidth=0.5)
    if points is not None:
        ax.scatter(unit * wrap_longitude(points.lon, west), unit * points.lat, _marker_area(points), "k", linewidths=0)
    if box:
        aspect = 1 / np.cos(np.radians((view.south + view.north) / 2))
        ax.set(xlim=lon[[0, -1]], ylim=lat[[0, -1]], xlabel="longitude", ylabel="latitude", aspect=aspect)
    else:
        ax.set(xticks=[], yticks=[])
    ax.set_title(_literal(title))
    bar = ax.figure.colorbar(
        drawn, ax=ax, label=_literal(label), orientation="horizontal", shrink=0.7, pad=0.04, aspect=35, extend="both"
    )
    bar.formatter.set_powerlimits((-3, 4))
    return ax


def section(
    mesh: Nodes,
    field: ArrayLike,
    *,
    points: PlacedData | None = None,
    label: str = "",
    title: str = "",
    cmap: str | None = None,
    limits: tuple[float, float] | None = None,
    downward: bool = False,
    ax: Any = None,
) -> Any:
    """A field on a planar mesh; with `downward`, y is depth. Other arguments as for `mollweide`."""
    values = checks.floats("field", field).ravel()
    if mesh.radius is not None or len(values) != mesh.n_vertices:
        raise InputError(f"section takes a planar mesh and one field on it, got {mesh} and shape {np.shape(field)}")
    ax, (cmap, limits) = axes_or_new(ax, (8.0, 5.0)), colour_scale(values, cmap, limits)
    style = {"cmap": cmap, "vmin": limits[0], "vmax": limits[1], "rasterized": True}
    if len(mesh.shape) == 2:
        drawn = ax.pcolormesh(*(array.reshape(mesh.shape) for array in (mesh.x, mesh.y, values)), **style)
    else:
        drawn = ax.tripcolor(mesh.x, mesh.y, mesh.triangles, values, shading="gouraud", **style)
    if points is not None:
        ax.scatter(points.x, points.y, _marker_area(points), "k", linewidths=0)
    ax.set(aspect="equal", title=_literal(title))
    ax.yaxis.set_inverted(downward)
    ax.figure.colorbar(drawn, cax=ax.inset_axes([1.02, 0, 0.02, 1]), label=_literal(label), extend="both")
    return ax


def _marker_area(points: PlacedData) -> float:
    return float(np.clip(1500 / max(len(points), 1), 0.3, 10))


def _literal(text: str) -> str:
    """A name from a file is no formula."""
    return text.replace("$", r"\$")
