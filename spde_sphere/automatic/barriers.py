"""Maps whose correlation goes round a barrier, such as land, and not through it.

The field is the barrier model of Bakka et al. (2019): a Matern field whose range is next to nothing in the barrier.
"""

from typing import Any

import numpy as np

from ..fields.prior import Prior
from ..geometry.barriers import Barrier, BarrierLike, BarrierMesh
from ..geometry.mesh import Mesh
from ..geometry.nodes import Nodes
from ..models.base import Model, leaves
from ..models.spde import Matern
from ..support import checks
from ..support.errors import DataWarning, InputError, warn
from ..support.types import Array
from .meshes import MOST_VERTICES, closed_by, mesh_along
from .observations import Observations

_LISTED = 5  # stations that a note names


def checked_barrier(observations: Observations, barrier: BarrierLike, mesh: Nodes | None) -> list[str]:
    """Refuse a barrier that cannot serve. Returns notes for the account on the data that lie inside it."""
    if not isinstance(mesh, Mesh | None):
        raise InputError(f"a barrier needs a Mesh, got {mesh!r}; leave out mesh= to have one made")
    inside = _holds_data(observations, barrier, mesh)
    if inside.all():
        raise InputError(
            f"the barrier covers all {len(inside):,} data. It must be true where the field does not exist: on land for "
            "data of the sea, and at sea for data on land"
        )
    if not inside.any():
        return []
    named = [
        f"index {data.kept[row]} ({data.places.describe(row)})"
        for data, rows in zip(observations.datasets, observations.split(inside), strict=True)
        for row in np.flatnonzero(rows)[:_LISTED]
    ][:_LISTED]
    note = (
        f"{inside.sum():,} of {len(inside):,} data lie inside the barrier, and count for the nearest place outside it: "
        + ", ".join(named + ["..."] * int(inside.sum() > _LISTED))
    )
    warn(note, DataWarning)
    return [note]


def _holds_data(observations: Observations, barrier: BarrierLike, mesh: Mesh | None) -> Array:
    if callable(barrier):
        return Barrier.around(barrier, observations.points, observations.radius).holds(observations.points)
    if mesh is None or isinstance(barrier, str):
        raise InputError(
            'barrier must be a function of the coordinates, such as spde_sphere.gis.barrier("land"), or else one value '
            f"for each vertex of mesh=; got {barrier if isinstance(barrier, str) else type(barrier).__name__!r}"
        )
    vertices, weights = mesh.locate(observations.points)
    return np.sum(weights * _at_vertices(barrier, mesh)[vertices], axis=1) > 0.5


def _at_vertices(barrier: Any, mesh: Mesh) -> Array:
    return checks.one_each("barrier", barrier, mesh.n_vertices) != 0


def barrier_prior(
    observations: Observations,
    model: Model,
    barrier: BarrierLike,
    *,
    noise: float,
    mesh: Mesh | None = None,
    spacing: float | None = None,
    most: int = MOST_VERTICES,
    **options: Any,
) -> Prior:
    """The prior of a sparse model with a checked barrier, on the user's `mesh` or on one that resolves the shore.

    `noise` is the variance of the data's errors, and `most` limits the vertices. The `options` go to `Prior`.
    """
    if not model.is_sparse or not any(isinstance(part, Matern) for part in leaves(model)):
        raise InputError(f"a barrier needs a Matern model, or a sum of those and a nugget; got {model}")
    if not callable(barrier):
        assert mesh is not None
        closed = BarrierMesh.of(mesh, _at_vertices(barrier, mesh))
    else:
        asked = Barrier.around(barrier, observations.points, observations.radius)
        closed = (
            closed_by(asked, observations, mesh)
            if mesh
            else mesh_along(asked, observations, model, noise, spacing, most)
        )
    return prior_on(closed, model, padding=mesh is not None, **options)


def prior_on(mesh: BarrierMesh, model: Model, **options: Any) -> Prior:
    """The prior with the barrier of that mesh."""
    return Prior(mesh, model, barrier=mesh.barrier, subgrid=True, **options)
