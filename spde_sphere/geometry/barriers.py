"""Barriers, such as land between two seas: where a mesh meets one, and a mesh that is read on the open side alone."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import dijkstra

from ..support import checks
from ..support.errors import InputError
from ..support.types import Array
from .coordinates import latitudes, longitudes, normalized
from .mesh import Mesh

BarrierLike: TypeAlias = Callable[..., ArrayLike] | ArrayLike

_MOST_PROBES = 500_000  # along all edges of a mesh: the shores of the world answer for so many in a few seconds
_OPEN_WAY = 0.01  # the cost of a way outside the barrier, against one through it: enough to prefer the shorter


@dataclass(frozen=True, eq=False)
class Barrier:
    """A function of the coordinates that is true inside the barrier.

    A planar mesh may reach a million times farther than the data. So the function is asked only between the corners
    of a `box`, and what it says at the rim holds beyond.
    """

    function: Callable[..., ArrayLike]
    radius: float | None
    box: Array

    @classmethod
    def around(cls, function: Callable[..., ArrayLike], points: Array, radius: float | None) -> "Barrier":
        """With a box that reaches as far beyond the Cartesian points as they spread."""
        margin = np.linalg.norm(np.ptp(points, axis=0)) or np.inf
        return cls(function, radius, np.array([points.min(axis=0) - margin, points.max(axis=0) + margin]))

    def holds(self, points: Array) -> Array:
        """Whether each Cartesian point is inside."""
        if self.radius is None:
            where = dict(zip("xy", np.clip(points, *self.box).T, strict=False))
        else:
            where = {"lon": longitudes(points), "lat": latitudes(points)}
        inside = np.asarray(self.function(**where) if self._takes(where) else self.function(*where.values()))
        if inside.shape != (len(points),) or not np.isin(inside, (0, 1)).all():
            raise InputError(
                f"the barrier must take arrays of {' and '.join(where)}, and return True or False for each place; "
                f"for {len(points):,} places it gave an array of {inside.dtype} with the shape {inside.shape}"
            )
        return inside.astype(bool)

    def _takes(self, keywords: dict[str, Array]) -> bool:
        try:
            inspect.signature(self.function).bind(**keywords)
        except (TypeError, ValueError):
            return False
        return True


class Shore(NamedTuple):
    """Where the edges of a mesh cross the rim of a barrier, and the vertices that stand for the barrier."""

    crossings: Array
    inside: Array

    @classmethod
    def of(cls, mesh: Mesh, barrier: Barrier, step: Callable[[Array], Array]) -> "Shore":
        """Probe each edge at intervals of `step`, a function of the place.

        Where the barrier passes between the two ends of an edge, the nearer end counts as inside. So a barrier that
        is narrower than the triangles still has no gap.
        """
        keys = np.sort(np.stack([mesh.triangles, np.roll(mesh.triangles, 1, axis=1)]).astype(np.int64), axis=0)
        ends = np.column_stack(np.divmod(np.unique(keys[0] * mesh.n_vertices + keys[1]), mesh.n_vertices))
        tails, spans = mesh.points[ends[:, 0]], mesh.points[ends[:, 1]] - mesh.points[ends[:, 0]]

        def along(edges: Array, shares: Array) -> Array:
            points = tails[edges] + shares[:, None] * spans[edges]
            return points if mesh.radius is None else mesh.radius * normalized(points)

        wanted = np.linalg.norm(spans, axis=1) / step(along(np.arange(len(ends)), np.full(len(ends), 0.5)))
        intervals = np.ceil(wanted * min(_MOST_PROBES / wanted.sum(), 1.0)).astype(int)
        edge = np.repeat(np.arange(len(ends)), intervals + 1)
        share = (np.arange(len(edge)) - np.searchsorted(edge, edge)) / intervals[edge]
        is_probe = (share > 0) & (share < 1)
        inside, probed = np.split(
            barrier.holds(np.vstack([mesh.points, along(edge[is_probe], share[is_probe])])), [mesh.n_vertices]
        )
        found = inside[ends[edge, share.astype(int)]]
        found[is_probe] = probed
        changes = np.flatnonzero((found[1:] != found[:-1]) & (edge[1:] == edge[:-1]))

        hits = np.bincount(edge, found)
        cut = np.flatnonzero((hits > 0) & ~inside[ends].any(axis=1))
        inside[ends[cut, np.round(np.bincount(edge, found * share)[cut] / hits[cut]).astype(int)]] = True
        return cls(along(edge[changes], (share[changes] + share[changes + 1]) / 2), inside)


class BarrierMesh(Mesh):
    """A mesh whose triangles are closed where they touch a vertex of the `barrier`.

    A place in a closed triangle reads the open one that is reached through the least of the barrier. So the field
    keeps its value up to the very shore and into closed bays, and a station that lies just inside the barrier counts
    for the open side next to it.
    """

    barrier: Array

    @classmethod
    def of(cls, mesh: Mesh, barrier: Array) -> "BarrierMesh":
        """The same vertices and triangles, with True at the vertices inside the barrier."""
        if barrier[mesh.triangles].any(axis=1).all():
            raise InputError("the barrier leaves no triangle of the mesh open; use a finer mesh")
        closed = cls.trusted(mesh.points, mesh.triangles, mesh.radius)
        assert isinstance(closed, cls)
        closed.barrier, closed.spacing = checks.frozen(barrier), mesh.spacing
        return closed

    @cached_property
    def _way_out(self) -> tuple[Array, Array]:
        """For each vertex, the open triangle that it reaches through the least of the barrier, and that length."""
        is_open = ~self.barrier[self.triangles].any(axis=1)
        own = np.full(self.n_vertices, -1)
        own[self.triangles[is_open]] = np.flatnonzero(is_open)[:, None]
        tails, heads = self.triangles.ravel(), np.roll(self.triangles, 1, axis=1).ravel()
        shares = np.maximum(self.barrier[np.array([tails, heads])].mean(axis=0), _OPEN_WAY)
        lengths = shares * np.linalg.norm(self.points[tails] - self.points[heads], axis=1)
        graph = sp.csr_matrix((lengths, (tails, heads)), shape=(self.n_vertices,) * 2)
        costs, _, sources = dijkstra(graph, False, np.flatnonzero(own >= 0), return_predecessors=True, min_only=True)
        return own[np.maximum(sources, 0)], costs

    def locate(self, points: Array) -> tuple[Array, Array]:
        vertices, weights = super().locate(points)
        triangles, costs = self._way_out
        is_closed = self.barrier[vertices].any(axis=1) & ~np.isnan(weights[:, 0])
        closed = np.flatnonzero(is_closed & np.isfinite(costs[vertices[:, 0]]))
        best = np.lexsort((-weights[closed], costs[vertices[closed]]))[:, 0]
        vertices[closed] = self.triangles[triangles[vertices[closed, best]]]
        squares = np.sum((self.points[vertices[closed]] - points[closed, None]) ** 2, axis=2)
        nearness = np.roll(squares, 1, axis=1) * np.roll(squares, 2, axis=1)  # in proportion to one over each square
        weights[closed] = nearness / nearness.sum(axis=1, keepdims=True)
        return vertices, weights
