"""Whole surfaces with no mesh, on which a field is exact at any place."""

import numpy as np
import scipy.sparse as sp

from ..support import checks
from ..support.errors import InputError
from ..support.types import Array, Sparse
from .coordinates import EARTH_RADIUS, Places
from .nodes import Nodes


class Continuum(Nodes):
    """The base of `Sphere` and `Plane`.

    It has one nominal vertex, which every place reads. That carries what is the same everywhere, such as the mean.
    """

    def __init__(self, radius: float | None) -> None:
        super().__init__(np.array([[0.0, 0.0, radius or 0.0]]), radius)

    def __repr__(self) -> str:
        return "<Plane: no mesh>" if self.radius is None else f"<Sphere: no mesh, radius {self.radius:g}>"

    def locate(self, points: Array) -> tuple[Array, Array]:
        """The nominal vertex, for every point."""
        return np.zeros((len(points), 3), np.int32), np.tile([1.0, 0.0, 0.0], (len(points), 1))

    def operator_at(self, places: Places) -> Sparse:
        """A column of ones."""
        return sp.csr_array(np.ones((len(places.points(self.radius)), 1)))


class Sphere(Continuum):
    """The whole sphere, to give a `Prior` or `fit` in place of a mesh.

    Point data are then kriged by their own covariance matrix. That is exact at any place, and suits up to a few
    thousand of them; for more, give the prior ``neighbours=``. There are no vertices, so results are asked for at
    places, with `predict` and `sample`.

    Parameters
    ----------
    radius
        In the unit of the model's lengths; the Earth's in km by default.
    """

    def __init__(self, radius: float = EARTH_RADIUS) -> None:
        super().__init__(checks.positive("radius", radius))


class Plane(Continuum):
    """The whole plane, to give a `Prior` or `fit` in place of a mesh, as for `Sphere`.

    Examples
    --------
    >>> import spde_sphere as ss
    >>> data = ss.PointData(x=[0.0, 3.0], y=[0.0, 4.0], values=[1.0, 2.0], sigma=0.0)
    >>> posterior = ss.Prior(Plane(), ss.Exponential(scale=5.0), trend="constant").condition(data)
    >>> print(f"{posterior.predict(x=1.5, y=2.0).mean:.2f}")
    1.50
    """

    def __init__(self) -> None:
        super().__init__(None)


def has_vertices(mesh: Nodes) -> bool:
    """False for a `Sphere` or a `Plane`, and for several variables on one."""
    return not any(isinstance(own, Continuum) for own, _ in mesh.surfaces.values())


def require_vertices(mesh: Nodes, purpose: str) -> None:
    """Refuse what only a mesh can do."""
    if not has_vertices(mesh):
        raise InputError(
            f"{purpose} needs a mesh, and this prior has none; give places (lon= and lat=, or x= and y=) to predict, "
            "sample or average, or put the prior on a mesh"
        )
