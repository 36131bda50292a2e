"""A surface repeated at several depths, as the points and cells of a volume."""

from dataclasses import dataclass

import numpy as np

from ..support import checks
from ..support.errors import InputError
from ..support.types import Array

_THICKNESS = 0.3  # of the surface's size, or of the sphere's radius. At true scale an ocean is too thin to see


@dataclass(frozen=True, eq=False)
class Volume:
    """The `faces` between the `surface` points, at each of the `depths`. One unit of depth is `vertical_scale` long.

    The faces are triangles or quadrilaterals, counter-clockwise from above. `radius` is None for a plane.
    """

    surface: Array
    faces: Array
    radius: float | None
    depths: Array
    vertical_scale: float

    @classmethod
    def of(
        cls, surface: Array, faces: Array, radius: float | None, depths: Array, vertical_scale: float | None = None
    ) -> "Volume":
        """By default the depths are exaggerated until the volume is about a third as thick as it is wide."""
        if vertical_scale is None:
            size = min(float(np.ptp(surface, axis=0).max()), radius or np.inf)
            reach = np.ptp(depths) if radius is None else np.ptp([0.0, *depths])
            vertical_scale = float(_THICKNESS * size / reach) if reach else 1.0
        elif radius is not None and checks.positive("vertical_scale", vertical_scale) * depths[-1] >= radius:
            raise InputError(
                f"with a vertical_scale of {vertical_scale:g}, the depth {depths[-1]:g} lies beyond the centre of a "
                f"sphere of radius {radius:g}; for metres under a radius in km, the true scale is 0.001"
            )
        return cls(surface, faces, radius, depths, checks.positive("vertical_scale", vertical_scale))

    @property
    def points(self) -> Array:
        """The Cartesian positions, in the shape (depths, places, 3)."""
        upward = np.array([0.0, 0.0, 1.0]) if self.radius is None else self.surface / self.radius
        return np.asarray(self.surface - self.vertical_scale * self.depths[:, None, None] * upward)

    @property
    def cells(self) -> Array:
        """The prisms between each depth and the next: the corners of the lower face, then those of the upper."""
        layers = self.faces + len(self.surface) * np.arange(len(self.depths))[:, None, None]
        return np.concatenate([layers[1:], layers[:-1]], axis=2).reshape(-1, 2 * self.faces.shape[1])
