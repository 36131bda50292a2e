"""Geometric anisotropy: circles of equal correlation become ellipses of the same area."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..geometry.nodes import Nodes, tangent_axes
from ..support import checks
from ..support.errors import InputError
from ..support.types import Array, PerVertex

SECTION = 20.0  # the ratio from which a layout or an ellipse is that of a section, whose axes differ in meaning
_STRONG = 4.0  # the ratio from which a circle of two dozen neighbours holds too few along the ellipse
FADING_DEGREES = 5.0  # from a pole


@dataclass(frozen=True, eq=False, repr=False)
class Anisotropy:
    """The shape of the correlation ellipse: two numbers, or two values for each vertex.

    The range is ``range * sqrt(ratio)`` along `angle` and ``range / sqrt(ratio)`` across it.

    Parameters
    ----------
    ratio
        The length along `angle` over the length across it.
    angle
        Degrees counter-clockwise from east, or from the x axis.

    See Also
    --------
    fit : Estimates an ellipse.

    Notes
    -----
    Within five degrees of a pole, where east is undefined, an ellipse fades to a circle. `to_isotropic` gives the
    coordinates in which a planar field is isotropic.

    Examples
    --------
    >>> x, y = Anisotropy(ratio=4.0, angle=0.0).to_isotropic(x=2.0, y=0.5)
    >>> float(x), float(y)
    (1.0, 1.0)
    """

    ratio: PerVertex
    angle: PerVertex = 0.0

    def __post_init__(self) -> None:
        angle = checks.finite("angle", self.angle)
        object.__setattr__(self, "ratio", checks.positive_field("ratio", self.ratio))
        object.__setattr__(self, "angle", checks.frozen(angle) if angle.ndim else float(angle))
        checks.same_shape(ratio=np.asarray(self.ratio), angle=angle)

    def __repr__(self) -> str:
        ratio, angle = (
            f"<{np.size(each)} values>" if np.ndim(each) else f"{each:.6g}" for each in (self.ratio, self.angle)
        )
        return f"Anisotropy(ratio={ratio}, angle={angle})"

    @classmethod
    def from_log_vector(cls, along_axes: PerVertex, along_diagonals: PerVertex) -> "Anisotropy":
        """The inverse of `log_vector`, with ratio >= 1 and angle from -90 to 90."""
        angle = np.degrees(np.arctan2(along_diagonals, along_axes)) / 2
        return cls(np.exp(np.hypot(along_axes, along_diagonals)), angle)

    @property
    def log_vector(self) -> tuple[PerVertex, PerVertex]:
        """log(ratio) times the cosine and sine of twice the angle: the form to average or to fit."""
        double = 2 * np.radians(self.angle)
        return np.log(self.ratio) * np.cos(double), np.log(self.ratio) * np.sin(double)

    @property
    def is_strong(self) -> bool:
        """Whether neighbours have to be sought along the ellipse. If not, a plane and a sphere find the same ones."""
        return bool(np.all(np.hypot(*self.log_vector) > np.log(_STRONG)))

    # The first release's names for these two.
    from_components = from_log_vector
    components = log_vector

    def to_isotropic(self, *, x: ArrayLike, y: ArrayLike) -> tuple[Array, Array]:
        """Transform planar coordinates into those in which the field is isotropic.

        Parameters
        ----------
        x, y
            The places, in any one unit.

        Returns
        -------
        tuple of array
            The coordinates along `angle` and across it, shrunk and stretched so that areas stay the same.
        """
        if np.ndim(self.ratio) or np.ndim(self.angle):
            raise InputError("anisotropy that varies by vertex has no isotropic coordinates")
        first, second = checks.finite("x", x), checks.finite("y", y)
        turn = np.radians(self.angle)
        checks.same_shape(x=first, y=second)
        along = first * np.cos(turn) + second * np.sin(turn)
        across = second * np.cos(turn) - first * np.sin(turn)
        return along / np.sqrt(self.ratio), across * np.sqrt(self.ratio)

    def composed(self, inner: "Anisotropy") -> "Anisotropy":
        """The ellipse that has the shape of `inner` in the coordinates of `to_isotropic`. Both are single ones."""
        outer_axes, inner_axes = (np.array(each.to_isotropic(x=[1.0, 0.0], y=[0.0, 1.0])) for each in (self, inner))
        _, sizes, directions = np.linalg.svd(inner_axes @ outer_axes)
        angle = np.degrees(np.arctan2(directions[1, 1], directions[1, 0]))
        return Anisotropy(float(sizes[0] / sizes[1]), float((angle + 90) % 180 - 90))

    def logarithms(self, mesh: Nodes) -> Array:
        """The logarithm of the tensor at each vertex, in Cartesian axes, shape (n, 3, 3)."""
        east, north = (np.broadcast_to(axis, (mesh.n_vertices, 3)) for axis in tangent_axes(mesh))
        return self.logarithms_along(east, north, None if mesh.radius is None else mesh.lat)

    def logarithms_along(self, east: Array, north: Array, lat: Array | None) -> Array:
        """The same for any tangent axes. East is undefined at a pole, so near one the ellipse fades to a circle."""
        a, b = (checks.one_each("anisotropy", part, len(east)) for part in self.log_vector)
        if lat is not None:
            fade = np.minimum((90 - np.abs(lat)) / FADING_DEGREES, 1.0)
            a, b = a * fade, b * fade
        cross = _outer(east, north)
        along_axes = _outer(east, east) - _outer(north, north)
        return a[:, None, None] * along_axes + b[:, None, None] * (cross + cross.transpose(0, 2, 1))


def tensors_from(logarithms: Array) -> Array:
    """The exponential of matrices with the eigenvalues (s, -s, 0). Always positive definite."""
    size = np.sqrt(np.einsum("nij,nij->n", logarithms, logarithms) / 2)[:, None, None] + 1e-100
    odd, even = np.sinh(size) / size, 2 * (np.sinh(size / 2) / size) ** 2
    return np.eye(3) + odd * logarithms + even * (logarithms @ logarithms)


def _outer(a: Array, b: Array) -> Array:
    return a[:, :, None] * b[:, None, :]
