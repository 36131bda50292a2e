"""Maps at several depths as a volume, or as nested shells, for pyvista."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from ..geometry.coordinates import EARTH_RADIUS, unit_vectors
from ..geometry.lonlat_grid import Grid
from ..geometry.nodes import Nodes
from ..io.meshes import flattened
from ..io.volumes import Volume
from ..support.errors import InputError
from ..support.extras import import_extra
from ..support.types import Array
from .datasets import sheet_of

if TYPE_CHECKING:
    import pyvista


def to_volume(maps: xr.Dataset | xr.DataArray, *, vertical_scale: float | None = None) -> "pyvista.UnstructuredGrid":
    """Hand maps at several depths to pyvista as a volume, to slice, clip or contour.

    Parameters
    ----------
    maps
        The result of `gis.to_dataset` for data with depths, or a netCDF result opened with xarray.
    vertical_scale
        The length of one unit of depth, in km on the Earth or in the unit of x and y. The true scale of metres is
        0.001 on the Earth. By default depths are exaggerated until they can be seen.

    Returns
    -------
    pyvista.UnstructuredGrid
        Each variable, and ``depth``, as point data. Steps and realizations become ``name_0``, ``name_1`` and so on.
        Cells that reach a masked place are left out.

    See Also
    --------
    to_shells : A surface for each depth.
    to_pyvista : One surface.
    """
    library = import_extra("pyvista", "plot")
    volume, fields = _volume_of(maps, vertical_scale)
    if len(volume.depths) < 2:
        raise InputError("a volume needs maps at two depths or more; to_shells takes a single one")
    kind = library.CellType.WEDGE if volume.faces.shape[1] == 3 else library.CellType.HEXAHEDRON
    grid: pyvista.UnstructuredGrid = library.UnstructuredGrid({kind: volume.cells}, volume.points.reshape(-1, 3))
    grid.point_data.update({name: values.ravel() for name, values in fields.items()})
    grid.set_active_scalars(next(iter(fields)))
    return grid


def to_shells(maps: xr.Dataset | xr.DataArray, *, vertical_scale: float | None = None) -> "pyvista.MultiBlock":
    """Hand maps at several depths to pyvista as nested shells, or on a plane as a stack of sheets.

    Parameters
    ----------
    maps, vertical_scale
        As for `to_volume`.

    Returns
    -------
    pyvista.MultiBlock
        A surface for each depth, from the top down, under names such as "depth 100".

    See Also
    --------
    to_volume : The same with the space between the depths filled.
    """
    library = import_extra("pyvista", "plot")
    volume, fields = _volume_of(maps, vertical_scale)
    shells: pyvista.MultiBlock = library.MultiBlock()
    for level, (depth, points) in enumerate(zip(volume.depths, volume.points, strict=True)):
        shell = library.PolyData.from_regular_faces(points, volume.faces)
        shell.point_data.update({name: values[level] for name, values in fields.items()})
        shell.set_active_scalars(next(iter(fields)))
        shells.append(shell, f"depth {depth:.12g}")
    return shells


def _volume_of(maps: xr.Dataset | xr.DataArray, vertical_scale: float | None) -> tuple[Volume, dict[str, Array]]:
    """The geometry, and each single field in the shape (depths, places)."""
    sheet = sheet_of(maps, None)
    if sheet.depths is None:
        raise InputError("these maps have no axis of depths; give the data depth=, and gis.to_dataset gives them one")
    points, faces, radius = _surface_of(sheet.domain)
    shape = (len(sheet.depths), len(points))
    size = shape[0] * shape[1]
    stacks = {name: values.reshape(-1, size) for name, values in sheet.fields.items()}
    single = flattened({name: stack[0] if len(stack) == 1 else stack for name, stack in stacks.items()}, size)
    fields = {name: values.reshape(shape) for name, values in single.items()}
    has_value = np.any([np.isfinite(values).any(axis=0) for values in fields.values()], axis=0)
    faces = faces[has_value[faces].all(axis=1)]
    if not len(faces):
        raise InputError("no cell of these maps has values at all of its corners; use a finer grid or a wider mask")
    fields["depth"] = np.repeat(sheet.depths[:, None], len(points), axis=1)
    return Volume.of(points, faces, radius, sheet.depths, vertical_scale), fields


def _surface_of(domain: Grid | Nodes) -> tuple[Array, Array, float | None]:
    """The points, the faces between them, and the radius. A grid that goes round the globe is closed."""
    if isinstance(domain, Nodes):
        return domain.points, domain.triangles, domain.radius
    points = EARTH_RADIUS * unit_vectors(domain.centres["lon"].ravel(), domain.centres["lat"].ravel())
    index = np.arange(domain.size).reshape(domain.shape)
    if np.isclose(domain.box.width, 360.0):
        index = np.hstack([index, index[:, :1]])
    faces = np.stack([index[:-1, :-1], index[:-1, 1:], index[1:, 1:], index[1:, :-1]], axis=-1).reshape(-1, 4)
    first, second, third = (points[faces[:, corner]] for corner in range(3))
    is_clockwise = np.sum(np.cross(second - first, third - first) * first) < 0
    return points, faces[:, ::-1] if is_clockwise else faces, EARTH_RADIUS
