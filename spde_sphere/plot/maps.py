"""Maps and sections with matplotlib."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..geometry.lonlat_grid import Grid
from ..geometry.nodes import Nodes
from ..geometry.regions import Box
from ..gis.subjects import rates
from ..gis.systems import ReferenceSystem
from ..observations.points import PlacedData
from ..support import checks
from ..support.errors import InputError
from .marks import draw_bar, draw_coast, draw_data, draw_places
from .sampling import small_box
from .scales import ColourScale
from .style import Axes, axes_or_new, literal
from .views import BoxView, GlobeView, PlaneView, PolarView, View

_HEMISPHERES = {"north": 1, "south": -1}


@dataclass(frozen=True)
class Dressing:
    """What a map shows beside its field. See `mollweide`."""

    data: PlacedData | None = None
    points: PlacedData | None = None
    label: str = ""
    title: str = ""
    cmap: str | None = None
    limits: tuple[float, float] | None = None
    coast: bool = True
    scale: ColourScale | None = None


def draw_map(view: View, domain: Nodes | Grid, field: ArrayLike, dressing: Dressing, ax: "Axes | None") -> Axes:
    """One field in any view."""
    image = view.image(domain, field)
    measured = None
    if dressing.data is not None:
        x, y = view.project(dressing.data.places)
        seen = view.shows(x, y)
        measured = rates(dressing.data)[seen] if seen.any() else None
    scale = dressing.scale or ColourScale.of(
        image, measured, label=dressing.label, cmap=dressing.cmap, limits=dressing.limits
    )
    ax = axes_or_new(ax, view.size, view.projection)
    painted = view.paint(ax, domain, image, scale)
    if dressing.coast:
        draw_coast(ax, *view.coast())
    if measured is not None:
        draw_data(ax, x[seen], y[seen], measured, scale)
    if dressing.points is not None:
        x, y = view.project(dressing.points.places)
        draw_places(ax, x[view.shows(x, y)], y[view.shows(x, y)])
    view.frame(ax)
    ax.set_title(literal(dressing.title), pad=view.title_gap)
    shown = np.append(image, () if measured is None else measured)
    draw_bar(ax, painted, scale, dressing.label, shown, beside=view.has_bar_beside)
    return ax


def mollweide(
    domain: Nodes | Grid,
    field: ArrayLike,
    *,
    data: PlacedData | None = None,
    points: PlacedData | None = None,
    label: str = "",
    title: str = "",
    cmap: str | None = None,
    limits: tuple[float, float] | None = None,
    coast: bool = True,
    box: Box | None = None,
    ax: "Axes | None" = None,
) -> Axes:
    """Draw a field on the sphere as a map of the world, or of a region.

    Parameters
    ----------
    domain
        The mesh or `Grid` that the field lies on.
    field
        One value for each vertex or cell. NaN is left blank.
    data
        Measurements of the same quantity, which are drawn as discs on the same colour scale.
    points
        Any data, whose places are marked with dots.
    label, title
        The text of the colour bar, and that above the map.
    cmap
        The name of a matplotlib colour map. By default it diverges for signed anomalies, and else is sequential.
    limits
        The ends of a linear colour scale, in the field's unit. By default the scale holds the whole field, and is
        stretched about the median if a long tail would leave most of the map one colour.
    coast
        Whether to draw coastlines.
    box
        Draw only this, in plain longitude and latitude. The default for a small grid or mesh is its own extent.
    ax
        Axes to draw on, made with ``projection="mollweide"`` unless there is a `box`.

    Returns
    -------
    matplotlib.axes.Axes
        The map's axes.
    """
    if box is None and getattr(ax, "name", "") != "mollweide":
        box = small_box(domain)
    view = GlobeView() if box is None else BoxView(box)
    return draw_map(view, domain, field, Dressing(data, points, label, title, cmap, limits, coast), ax)


def polar(
    domain: Nodes | Grid,
    field: ArrayLike,
    *,
    pole: str = "north",
    latitude: float = 50.0,
    data: PlacedData | None = None,
    points: PlacedData | None = None,
    label: str = "",
    title: str = "",
    cmap: str | None = None,
    limits: tuple[float, float] | None = None,
    coast: bool = True,
    ax: "Axes | None" = None,
) -> Axes:
    """Draw a field round a pole, in Lambert's azimuthal equal-area projection.

    Parameters
    ----------
    domain, field
        As for `mollweide`.
    pole
        "north" or "south".
    latitude
        That of the map's rim, in degrees from the equator towards the pole. Its sign is ignored.
    data, points, label, title, cmap, limits, coast
        As for `mollweide`.
    ax
        Plain axes to draw on.

    Returns
    -------
    matplotlib.axes.Axes
        The map's axes.
    """
    rim = abs(checks.number("latitude", latitude))
    if rim >= 90:
        raise InputError(f"latitude must lie between the equator and the pole, got {latitude:g}")
    view = PolarView(_HEMISPHERES[checks.choice("pole", pole, _HEMISPHERES)], rim)
    return draw_map(view, domain, field, Dressing(data, points, label, title, cmap, limits, coast), ax)


def section(
    mesh: Nodes,
    field: ArrayLike,
    *,
    data: PlacedData | None = None,
    points: PlacedData | None = None,
    label: str = "",
    title: str = "",
    cmap: str | None = None,
    limits: tuple[float, float] | None = None,
    downward: bool = False,
    crs: str | None = None,
    ax: "Axes | None" = None,
) -> Axes:
    """Draw a field on a plane: to scale, or stretched if it is over twenty times longer than wide.

    Parameters
    ----------
    mesh
        A planar mesh.
    field
        One value for each vertex. NaN is left blank.
    data, points, label, title, cmap, limits
        As for `mollweide`.
    downward
        Whether y is a depth, which grows downward.
    crs
        The reference system of x and y, such as "EPSG:28992". It gives the axes their unit, and a map its coastlines.
    ax
        Axes to draw on.

    Returns
    -------
    matplotlib.axes.Axes
        The section's axes.
    """
    if not isinstance(mesh, Nodes) or mesh.radius is not None or np.size(field) != mesh.n_vertices:
        raise InputError(f"section takes a planar mesh and one field on it, got {mesh} and shape {np.shape(field)}")
    view = PlaneView.of(mesh, ReferenceSystem(False, crs), downward=downward)
    return draw_map(view, mesh, field, Dressing(data, points, label, title, cmap, limits), ax)
