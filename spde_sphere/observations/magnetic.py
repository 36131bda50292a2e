"""Magnetic measurements above the surface that carries the radial field."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..geometry.coordinates import Places
from ..geometry.icosphere import MAX_LEVEL, icosphere, level_for_spacing
from ..geometry.nodes import Nodes
from ..support import checks
from ..support.errors import InputError
from ..support.memory import batches, require_memory
from ..support.progress import progress
from ..support.types import Array
from .green import COMPONENTS, kernel_rows
from .points import PlacedData


class MagneticData(PlacedData):
    """One component of the field made by the radial field on the mesh, or on all surfaces of a joint prior.

    Parameters
    ----------
    lon, lat
        Geocentric degrees.
    radius
        The distance from the centre, in the mesh's unit. Not the altitude.
    values, sigma
        As for `PointData`.
    component
        "r" (up), "theta" (south) or "phi" (east).

    Examples
    --------
    >>> from spde_sphere import icosphere
    >>> core = icosphere(level=3, radius=3480.0)
    >>> above = MagneticData(lon=0, lat=90, radius=6960.0, values=0.0, sigma=1.0)
    >>> above.forward(core, 8000 * np.sin(np.radians(core.lat))).round(1)  # a dipole falls as 1 / r^3
    array([1000.])
    """

    def __init__(
        self,
        *,
        lon: ArrayLike,
        lat: ArrayLike,
        radius: ArrayLike,
        values: ArrayLike,
        sigma: ArrayLike | None = None,
        component: str = "r",
    ) -> None:
        self.component = checks.choice("component", component, COMPONENTS)
        coordinates = self._store_places(Places.of(lon, lat, allow_missing=True))
        radii = checks.floats("radius", radius)
        self.radius = np.broadcast_to(radii, checks.same_shape(**coordinates, radius=radii)).ravel()
        self._store(values, sigma, None, None, expect_gaps=False, radius=radii, **coordinates)

    def _keep(self, rows: Array) -> None:
        super()._keep(rows)
        self.radius = checks.frozen(self.radius[rows])

    def _geometry(self) -> tuple[Any, ...]:
        return self.places.first, self.places.second, self.radius, self.component

    def ratio(self, source: Nodes) -> Array:
        """The radius of one source surface over that of each observation."""
        below = source.require_sphere("MagneticData")
        if not source.is_global:
            raise InputError("MagneticData needs a mesh of the whole sphere, with areas that sum to 4 pi radius^2")
        if np.any(self.radius <= below):
            lowest = self.radius.min()
            hint = (
                "was an altitude given for the radius? Add the Earth's radius"
                if lowest < 0.9 * below
                else "give the mesh the radius of the sources (3480 km for the core), or use PointData on the surface"
            )
            raise InputError(
                f"radius must be above the source surface at {below:g}, got {lowest:g} at index "
                f"{self.kept[self.radius.argmin()]}, on or below it; {hint}"
            )
        if np.any(self.radius > 300 * below):
            raise InputError(
                f"radius {self.radius.max():g} is far beyond the mesh's {below:g}; is it in metres, not km?"
            )
        return below / self.radius

    def rows(self, source: Nodes, part: slice | Array) -> Array:
        """Some rows of the operator for one source surface."""
        return kernel_rows(source, self.lon[part], self.lat[part], self.ratio(source)[part], self.component)

    def operator(self, mesh: Nodes) -> Array:
        """The dense matrix. Conditioning and `forward` do without it."""
        require_memory(16 * len(self) * mesh.n_vertices, "the dense magnetic operator", "use forward")
        return np.hstack([self.rows(source, slice(None)) for source, _ in mesh.surfaces.values()])

    def _apply(self, mesh: Nodes, columns: Array) -> Array:
        predicted = np.zeros((len(self), columns.shape[1]))
        for source, own in mesh.surfaces.values():
            self.ratio(source)
            if columns[own].any():
                for part in progress(batches(len(self), 8 * source.n_vertices, budget=1e8), "predicting data"):
                    predicted[part] += self.rows(source, part) @ columns[own]
        return predicted

    def quadrature_error(self, source: Nodes) -> float:
        """The rms error, at the lowest observations, in the radial signal of a smooth field of size one."""
        lowest = np.argsort(self.radius, kind="stable")[: min(32, max(4, 20_000_000 // source.n_vertices))]
        ratio = self.ratio(source)[lowest]
        sums = kernel_rows(source, self.lon[lowest], self.lat[lowest], ratio, "r").sum(axis=1)
        return float(np.sqrt(np.mean((sums - ratio**2) ** 2)))

    def level_needed(self, source: Nodes, tolerance: float) -> int:
        """The first icosphere finer than `source` whose `quadrature_error` is within the tolerance."""
        radius = source.require_sphere("MagneticData")
        first = level_for_spacing(0.9 * source.spacing, radius)
        for level in range(first, 8):
            if self.quadrature_error(icosphere(level, radius)) <= tolerance:
                return level
        # Finer ones are too slow to try. Aliasing sets in at the degree 5.5 * 2**level, damped by h^degree.
        degree = np.log(min(tolerance, 0.1) / 3) / np.log(radius / self.radius.min())
        return min(max(first, 8, int(np.ceil(np.log2(degree / 5.5)))), MAX_LEVEL + 1)
