"""Magnetic measurements above the surface that carries the radial field."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..geometry.icosphere import MAX_LEVEL, icosphere, level_for_spacing
from ..geometry.nodes import Nodes
from ..geometry.sites import Where
from ..support import checks
from ..support.errors import InputError
from ..support.memory import batches, require_memory
from ..support.progress import progress
from ..support.types import Array
from .continuation import continue_upward, kernel_degree
from .green import COMPONENTS, kernel_rows
from .points import PlacedData
from .sensors import Sensors

_ALTITUDE_LIKE = 0.9  # of the sources' radius: a radius below that was hardly meant as one
_METRES_LIKE = 300  # times the sources' radius: beyond the Moon
_FORWARD_ACCURACY = 1e-9  # of harmonic predictions, relative: under 1e-4 nT for the whole field of the Earth
# Nanoseconds, roughly, which choose between the two ways to predict data.
_KERNEL_ENTRY = 2.0
_PRODUCT_ENTRY = 0.06
_TRANSFORMED_PLACE = 150.0
_TRANSFORMED_CUBE = 0.7  # times the cube of the degree
_TYPICAL_RANK = 6
_HARMONIC_SET_UP = 2e8
_TRIED_LEVELS = 8  # finer icospheres are too slow to build just for advice
_ALIASED_DEGREE = 5.5  # times 2**level: the first harmonic that an icosphere cannot tell from a constant
_TRIED_ENTRIES = 20_000_000  # of the kernel, to estimate the quadrature error


class MagneticData(PlacedData):
    """One component of the field made by the radial field on the mesh, or on all surfaces of a joint prior.

    Parameters
    ----------
    lon, lat
        Geocentric degrees.
    radius
        The distance from the centre, in the mesh's unit, which is km by default. It is not the altitude.
    values
        The measurements, in the unit of the field: nT throughout `geomag`.
    sigma
        The standard deviation of each independent error, in the same unit. None leaves it to be estimated.
    component
        "r" (up), "theta" (south) or "phi" (east).
    time
        When each measurement was made, for a prior with `times`: numbers, datetime64 or cftime dates.

    See Also
    --------
    spde_sphere.io.read_swarm : Reads them from a file.
    spde_sphere.geomag.reweight : Finds their noise and their outliers.

    Notes
    -----
    The data must lie above the mesh. Those less than 1.5% of its radius above it always take a direct solver. `minus`
    gives differences, whose cost in the iterative solver grows with their number, unlike that of plain data.

    References
    ----------
    Otzen, Finlay and Hansen (2022), Direct sequential simulation for spherical linear inverse problems, Computers and
    Geosciences 160.

    Examples
    --------
    >>> from spde_sphere import icosphere
    >>> core = icosphere(level=3, radius=3480.0)
    >>> above = MagneticData(lon=0, lat=90, radius=6960.0, values=0.0, sigma=1.0)
    >>> above.forward(core, 8000 * np.sin(np.radians(core.lat))).round(1)  # a dipole falls as 1 / r^3
    array([1000.])
    """

    _subtracted: Sensors | None = None

    def __init__(
        self,
        *,
        lon: ArrayLike,
        lat: ArrayLike,
        radius: ArrayLike,
        values: ArrayLike,
        sigma: ArrayLike | None = None,
        component: str = "r",
        time: ArrayLike | None = None,
    ) -> None:
        self.component = checks.choice("component", component, COMPONENTS)
        coordinates = self._store_sites(Where(lon=lon, lat=lat, time=time))
        radii = checks.floats("radius", radius)
        self.radius = np.broadcast_to(radii, checks.same_shape(**coordinates, radius=radii)).ravel()
        self._store(values, sigma, None, None, expect_gaps=False, radius=radii, **coordinates)

    def __repr__(self) -> str:
        return f"<MagneticData: {len(self):,} {'observations' if self._subtracted is None else 'differences'}>"

    def _keep(self, rows: Array | slice) -> None:
        super()._keep(rows)
        self.radius = checks.frozen(self.radius[rows])
        if self._subtracted is not None:
            self._subtracted = self._subtracted[rows]

    def _geometry(self) -> tuple[Any, ...]:
        sensors = self.sensors
        return *super()._geometry(), sensors.lon[1:], sensors.lat[1:], sensors.radius, self.component

    @property
    def sensors(self) -> Sensors:
        """The places that each datum reads."""
        own = [self.lon[None], self.lat[None], self.radius[None]]
        if (other := self._subtracted) is not None:
            own = [np.vstack(pair) for pair in zip(own, (other.lon, other.lat, other.radius), strict=True)]
        return Sensors(own[0], own[1], own[2], self.component)

    def minus(self, other: "MagneticData", *, sigma: ArrayLike | None = None) -> Self:
        """Subtract other measurements row by row, which cancels the large-scale fields of currents in space.

        ``data[0::2].minus(data[1::2])`` gives differences along a track, and ``swarm_a.minus(swarm_c)`` across
        two. Their errors count as independent, so use each measurement once.

        Parameters
        ----------
        other
            As many measurements of the same component.
        sigma
            The standard deviation of the error of each difference, in the unit of the values. The default is the
            root of the sum of the two variances, or None if either is unknown.

        Returns
        -------
        MagneticData
            The differences. Their `lon`, `lat`, `radius` and `time` are those of this data set.

        Examples
        --------
        >>> track = MagneticData(lon=0, lat=[0, 1, 2, 3], radius=6800.0, values=[5, 4, 2, 1], sigma=1.0)
        >>> track[0::2].minus(track[1::2]).values
        array([1., 1.])
        """
        if not isinstance(other, MagneticData) or other.component != self.component:
            got = repr(other.component) if isinstance(other, MagneticData) else type(other).__name__
            raise InputError(f"a difference needs MagneticData of the same component, {self.component!r}; got {got}")
        if len(other) != len(self):
            raise InputError(f"lengths differ: cannot subtract {len(other)} measurements from {len(self)}")
        if self.sensors.ends > 1 or other.sensors.ends > 1:
            raise InputError("these data are differences already")
        if sigma is None and self.sigma is not None and other.sigma is not None:
            sigma = np.hypot(self.sigma, other.sigma)
        # With an unknown sigma on either side, that of the difference is unknown too.
        errors = other.errors if other.sigma is None else self.errors
        differences = self.with_errors(errors).replace(values=self.values - other.values, sigma=sigma)
        differences._subtracted = other.sensors  # noqa: SLF001  (a copy of this very object)
        return differences

    def ratio(self, source: Nodes) -> Array:
        """Compare the radii of the sources and the data, and refuse data that are not above the sources.

        Parameters
        ----------
        source
            One surface that covers the sphere.

        Returns
        -------
        array
            Its radius over that of each datum; for a difference, over that of the lower end.
        """
        below = source.require_sphere("MagneticData")
        if not source.is_global:
            raise InputError("MagneticData needs a mesh of the whole sphere, with areas that sum to 4 pi radius^2")
        radii = self.sensors.radius
        lowest = radii.min(axis=0)
        if np.any(lowest <= below):
            hint = (
                "was an altitude given for the radius? Add the Earth's radius"
                if lowest.min() < _ALTITUDE_LIKE * below
                else "give the mesh the radius of the sources (3480 km for the core), or use PointData on the surface"
            )
            raise InputError(
                f"radius must be above the source surface at {below:g}, got {lowest.min():g} at index "
                f"{self.kept[lowest.argmin()]}, on or below it; {hint}"
            )
        if np.any(radii > _METRES_LIKE * below):
            raise InputError(f"radius {radii.max():g} is far beyond the mesh's {below:g}; is it in metres, not km?")
        return below / lowest

    def rows(self, source: Nodes, part: slice | Array) -> Array:
        """Compute some rows of the operator.

        Parameters
        ----------
        source
            One surface that covers the sphere.
        part
            A slice or indices of the data.

        Returns
        -------
        array
            A row for each of those data, and a column for each vertex.
        """
        self.ratio(source)
        return self.sensors[part].kernel_rows(source)

    def operator(self, mesh: Nodes) -> Array:
        """Compute the whole operator. Conditioning and `forward` do without it.

        Parameters
        ----------
        mesh
            The source surface, or the mesh of a joint prior.

        Returns
        -------
        array
            A dense matrix with a row for each datum and a column for each vertex.
        """
        require_memory(16 * len(self) * mesh.n_vertices, "the dense magnetic operator", "use forward")
        return np.hstack([self.rows(source, slice(None)) for source, _ in mesh.surfaces.values()])

    def _apply(self, mesh: Nodes, columns: Array) -> Array:
        predicted = np.zeros((len(self), columns.shape[1]))
        sensors = self.sensors
        for source, own in mesh.surfaces.values():
            self.ratio(source)
            if not len(self) or not columns[own].any():
                continue
            if _transforms_are_faster(source, sensors, columns.shape[1]) and np.isfinite(columns[own]).all():
                for part in progress(batches(columns.shape[1], 8 * source.n_vertices, budget=1e8), "predicting data"):
                    predicted[:, part] += continue_upward(source, sensors, columns[own, part], _FORWARD_ACCURACY)
            else:
                for part in progress(batches(len(self), 8 * source.n_vertices, budget=1e8), "predicting data"):
                    predicted[part] += sensors[part].kernel_rows(source) @ columns[own]
        return predicted

    def quadrature_error(self, source: Nodes) -> float:
        """Measure how well the vertices of a surface integrate the kernel.

        Parameters
        ----------
        source
            One surface that covers the sphere.

        Returns
        -------
        float
            The rms error, at the lowest data, in the radial signal of a smooth field of size one.
        """
        ratio = self.ratio(source)
        lowest = np.argsort(-ratio, kind="stable")[: int(np.clip(_TRIED_ENTRIES // source.n_vertices, 4, 32))]
        sums = kernel_rows(source, self.lon[lowest], self.lat[lowest], ratio[lowest], "r").sum(axis=1)
        return float(np.sqrt(np.mean((sums - ratio[lowest] ** 2) ** 2)))

    def level_needed(self, source: Nodes, tolerance: float) -> int:
        """Find a mesh that is fine enough for these data.

        Parameters
        ----------
        source
            One surface that covers the sphere.
        tolerance
            The largest `quadrature_error`: the noise over the size of the field.

        Returns
        -------
        int
            The level of the first icosphere finer than `source` that is within it.
        """
        radius = source.require_sphere("MagneticData")
        first = level_for_spacing(0.9 * source.spacing, radius)
        for level in range(first, _TRIED_LEVELS):
            if self.quadrature_error(icosphere(level, radius)) <= tolerance:
                return level
        degree = kernel_degree(source, self.sensors, min(tolerance, 0.1) / 3)  # an alias has about thrice the size
        return min(max(first, _TRIED_LEVELS, int(np.ceil(np.log2(degree / _ALIASED_DEGREE)))), MAX_LEVEL + 1)


def _transforms_are_faster(source: Nodes, sensors: Sensors, count: int) -> bool:
    """Whether `count` fields are predicted sooner through their harmonics than through the Green's function."""
    places = sensors.lon.size
    cube = _TRANSFORMED_CUBE * kernel_degree(source, sensors, _FORWARD_ACCURACY) ** 3
    each = _TRANSFORMED_PLACE * (source.n_vertices + _TYPICAL_RANK * places) + _TYPICAL_RANK * cube
    return _HARMONIC_SET_UP + count * each < places * source.n_vertices * (_KERNEL_ENTRY + _PRODUCT_ENTRY * count)
