"""Meshes that coarsen with distance: regional meshes, and the padding around a mesh with a border."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.spatial import cKDTree

from ..support import checks
from ..support.errors import InputError, TooLargeError
from ..support.types import Array
from .coordinates import EARTH_RADIUS, normalized
from .icosphere import MAX_LEVEL, icosahedron, level_for_spacing
from .mesh import Mesh
from .nodes import delaunay
from .regions import Region

_GROWTH = 0.25  # edges may lengthen by this much for each unit of distance


def regional_mesh(region: Region, *, spacing: float, radius: float = EARTH_RADIUS) -> Mesh:
    """A mesh of the whole sphere, fine inside a `Box` or `Cap` and ever coarser outside.

    It has no border, so nothing inflates the variance at the region's edge. Far from the region it does
    not resolve the field, and values there mean little; the variance is too small unless the `Prior`
    has ``rescale=True``.

    Parameters
    ----------
    region
        Where the mesh is fine.
    spacing
        Inside, vertices are those of the first icosphere whose spacing is at most this.

    Examples
    --------
    >>> from spde_sphere import Cap
    >>> regional_mesh(Cap(lon=10, lat=55, angle=3), spacing=30.0).is_global
    True
    """
    if not isinstance(region, Region):
        raise InputError(f"region must be a Box or a Cap, got {region!r}")
    radius = checks.positive("radius", radius)
    level = level_for_spacing(checks.positive("spacing", spacing), radius)
    count = 10 * 4.0**level * region.solid_angle / (4 * np.pi)
    if count > 10 * 4 ** (MAX_LEVEL - 1) or level > 18:
        raise TooLargeError(
            f"spacing {spacing:g} gives about {count:,.0f} vertices of level {level}; the limits are "
            f"{10 * 4 ** (MAX_LEVEL - 1):,} vertices and level 18"
        )
    finest = 1.2 / 2**level

    def wanted(centres: Array) -> Array:
        return np.minimum(finest + _GROWTH * region.angle_to(centres), max(finest, 0.16))

    points = radius * _graded_points(*icosahedron(), 1.2, wanted, spherical=True)
    return Mesh.trusted(points, delaunay(points, radius), radius)


def padded(mesh: Mesh, margin: float) -> Mesh:
    """The mesh, followed by triangles that fill its holes and carry it `margin` beyond its border.

    Part of a sphere is completed to the whole. A closed mesh is returned as it is.
    """
    if mesh.is_global:
        return mesh
    tails, heads = mesh.triangles.ravel(), np.roll(mesh.triangles, -1, axis=1).ravel()
    directed = sp.csr_array((np.ones(len(tails)), (tails, heads)), shape=(mesh.n_vertices,) * 2)
    tails, heads = ((directed - directed.T) > 0).nonzero()
    lengths = np.linalg.norm(mesh.points[tails] - mesh.points[heads], axis=1)
    border, tree = np.unique(tails), cKDTree((mesh.points[tails] + mesh.points[heads]) / 2)

    def outside(points: Array) -> Array:
        return np.isnan(mesh.locate(mesh.radius * normalized(points) if mesh.radius else points)[1][:, 0])

    def wanted(centres: Array) -> Array:
        distance, edge = tree.query(centres * (mesh.radius or 1.0))
        return (lengths[edge] + _GROWTH * distance) / (mesh.radius or 1.0)

    if mesh.radius:
        extra = mesh.radius * _graded_points(*icosahedron(), 1.2, wanted, spherical=True)
    else:  # a hexagon whose side halves exactly to the length of the border's edges
        low, high, finest = mesh.points.min(axis=0), mesh.points.max(axis=0), np.median(lengths)
        side = finest * 2 ** np.ceil(np.log2((np.linalg.norm(high - low) / 2 + margin) / 0.866 / finest))
        turn = np.arange(6) * np.pi / 3
        corners = np.vstack([np.column_stack([np.cos(turn), np.sin(turn), 0 * turn]), np.zeros(3)])
        fan = np.column_stack([np.arange(6), np.roll(np.arange(6), -1), np.full(6, 6)])
        extra = _graded_points((low + high) / 2 + side * corners, fan, side, wanted, spherical=False)
    distance, edge = tree.query(extra)
    extra = extra[outside(extra) & (distance > 0.7 * lengths[edge])]

    points = np.vstack([mesh.points, extra])
    used = np.concatenate([border, np.arange(mesh.n_vertices, len(points))]).astype(np.int32)
    filling = used[delaunay(points[used], mesh.radius)]
    filling = filling[(filling.max(axis=1) >= mesh.n_vertices) | outside(points[filling].mean(axis=1))]
    return Mesh.trusted(points, np.vstack([mesh.triangles, filling]), mesh.radius)


def _graded_points(
    points: Array, triangles: Array, side: float, wanted: Callable[[Array], Array], *, spherical: bool
) -> Array:
    """Split triangles in four while their `side` exceeds what is `wanted` at their centres."""
    found, corners = [points], points[triangles]
    while len(corners):
        centres = corners.mean(axis=1)
        corners = corners[side > 1.001 * wanted(normalized(centres) if spherical else centres)]
        middles = (corners + np.roll(corners, -1, axis=1)) / 2  # both triangles of an edge get the same bits
        middles = normalized(middles) if spherical else middles
        found.append(np.unique(middles.reshape(-1, 3), axis=0))
        outer = np.stack([corners, middles, np.roll(middles, 1, axis=1)], axis=2)
        corners, side = np.concatenate([outer.reshape(-1, 3, 3), middles]), side / 2
    return np.vstack(found)
