"""The unknowns of a `PowerSpectrum` on many nodes: its spherical harmonics."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..geometry.harmonics import HarmonicTransform, RealHarmonics
from ..geometry.nodes import Nodes
from ..linalg.factor import transposed
from ..models.legendre import finite_series
from ..models.tabulated import PowerSpectrum
from ..support.errors import InputError
from ..support.memory import batches
from ..support.seeds import Purpose, Streams
from ..support.threads import map_slices, map_threads
from ..support.types import Array, Sparse
from .block import Block


class HarmonicBlock(Block):
    """The map from the unknowns to the vertices is a transform, so this block has products and draws but no factor."""

    is_shared = True

    def __init__(self, mesh: Nodes, model: PowerSpectrum, backend: str) -> None:
        self.mesh = mesh
        self.model = model
        self.backend = backend
        self._radius = mesh.require_sphere("a PowerSpectrum")
        self._variances = np.trim_zeros(model.variances, "b")
        self._amplitude = model.amplitude(mesh)

    @property
    def size(self) -> int:
        return len(self._variances) ** 2

    @cached_property
    def variance(self) -> Array:
        return self._variances.sum() * self._amplitude**2

    @property
    def own(self) -> None:
        return None

    @cached_property
    def projection(self) -> Sparse:
        raise InputError("a PowerSpectrum on so many nodes works by transforms, and has no sparse map to the vertices")

    @cached_property
    def _transform(self) -> HarmonicTransform:
        return HarmonicTransform(self.mesh.lon, self.mesh.lat, len(self._variances) - 1)

    @cached_property
    def _power(self) -> Array:
        """The variance of each complex coefficient."""
        n = self._transform.degrees
        return 4 * np.pi * self._variances[n] / (2 * n + 1)

    def draw(self, streams: Streams, purpose: int = Purpose.FIELD) -> Array:
        harmonics = RealHarmonics(self._transform.degree)
        std = np.sqrt(self._power)
        fields = map_threads(
            lambda white: self._amplitude * self._transform.synthesis(std * harmonics.to_complex(white)),
            streams.normal(self.size, purpose),
        )
        return transposed(np.reshape(fields, (len(streams), self.mesh.n_vertices)))

    def covariance_times(self, vectors: Array) -> Array:
        transform, power = self._transform, self._power
        products = map_threads(
            lambda vector: self._amplitude * transform.synthesis(power * transform.adjoint(self._amplitude * vector)),
            vectors.T,
        )
        return transposed(np.reshape(products, vectors.T.shape))

    def field_variance(self) -> Array:
        return self.variance

    def _series(self, cosines: Array) -> Array:
        flat = cosines.ravel()
        parts = map_slices(lambda part: finite_series(self._variances, flat[part]), len(flat), least=10_000)
        return np.concatenate([np.empty(0), *parts]).reshape(cosines.shape)

    def covariance_of(self, rows: Sparse) -> Array:
        """The covariance matrix of rows that each read a few vertices, from the Legendre series."""
        read = np.unique(rows.indices)
        weights = sp.csc_array((rows * self._amplitude).tocsr()[:, read])
        points = self.mesh.points[read] / self._radius
        covariance = np.zeros((rows.shape[0],) * 2)
        for part in batches(len(read), 8 * len(read), budget=1e8):
            own = sp.csr_array(weights[:, part])
            touched = np.flatnonzero(np.diff(own.indptr))
            covariance[touched] += own[touched] @ (weights @ self._series(points @ points[part].T)).T
        return covariance

    def variances_of(self, rows: Sparse) -> Array:
        """The diagonal of `covariance_of`."""
        counts = np.diff(rows.indptr)
        variances = np.zeros(len(counts))
        for count in np.unique(counts[counts > 0]):
            alike = np.flatnonzero(counts == count)
            for part in batches(len(alike), 8 * int(count) ** 2, budget=5e7):
                entries = rows.indptr[alike[part], None] + np.arange(count)
                weights = rows.data[entries] * self._amplitude[rows.indices[entries]]
                points = self.mesh.points[rows.indices[entries]] / self._radius
                between = self._series(points @ points.transpose(0, 2, 1))
                variances[alike[part]] = np.einsum("ri,rij,rj->r", weights, between, weights)
        return variances
