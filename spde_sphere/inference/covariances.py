"""Prior covariances between linear readings of a field, which is all that the dense solver asks of a prior."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..geometry.continuum import require_vertices
from ..geometry.sites import Sites
from ..latent.meshless import MeshlessBlock
from ..models.base import Model, leaves
from ..models.classical import Nugget
from ..observations.rows import Rows
from ..support.memory import batches
from ..support.types import Array

BATCH_BYTES = 3e7  # of covariances between two sets of sites
_STRIP = 256  # sites that are taken at once where few of the pairs are needed


class Covariances(ABC):
    """The prior covariances of rows."""

    @abstractmethod
    def between(self, first: Rows, second: Rows) -> Array:
        """The covariance of each row of the first with each of the second."""

    @abstractmethod
    def among(self, rows: Rows) -> Array:
        """The covariance matrix of the rows."""

    @abstractmethod
    def variances(self, rows: Rows) -> Array:
        """The variance of each row."""


class FunctionCovariances(Covariances):
    """From the covariance function of a field with no mesh. A row is a site, or a weighted sum of sites."""

    def __init__(self, latent: MeshlessBlock) -> None:
        self.latent = latent

    @cached_property
    def _without_nugget(self) -> MeshlessBlock:
        def silenced(leaf: Model) -> Model:
            return Nugget(np.finfo(float).tiny) if isinstance(leaf, Nugget) else leaf

        if not any(isinstance(leaf, Nugget) for leaf in leaves(self.latent.model)):
            return self.latent
        return MeshlessBlock(self.latent.mesh, self.latent.model.mapped(silenced), self.latent.options)

    def field_of(self, *rows: Rows) -> MeshlessBlock:
        """The part of the field that all these rows see. An average over an area sees nothing of a nugget."""
        return self.latent if all(each.are_points for each in rows) else self._without_nugget

    def sites_of(self, rows: Rows) -> Sites:
        """The sites that the rows read, or an error for rows that only a mesh can give."""
        if rows.sites is None or (rows.weights is None and not rows.are_points):
            require_vertices(self.latent.mesh, "this")
        assert rows.sites is not None
        return rows.sites

    def between(self, first: Rows, second: Rows) -> Array:
        field, sites, others = self.field_of(first, second), self.sites_of(first), self.sites_of(second)
        if first.weights is None and second.weights is None:
            return field.between(sites, others)
        weights = sp.csc_array(sp.eye_array(len(sites)) if first.weights is None else first.weights)
        matrix = np.zeros((len(first), len(second)))
        for part in batches(len(sites), 8 * len(others), budget=BATCH_BYTES):
            readers = np.unique(weights[:, part].indices)
            matrix[readers] += weights[:, part][readers] @ second.gather(field.between(others, sites[part])).T
        return matrix

    def among(self, rows: Rows) -> Array:
        field, sites = self.field_of(rows), self.sites_of(rows)
        if rows.weights is None:
            return field.among(sites)
        weights = sp.csc_array(rows.weights)
        lower = np.zeros((len(rows),) * 2)
        for start in range(0, len(sites), _STRIP):
            strip, so_far = slice(start, start + _STRIP), slice(start + _STRIP)
            covariance = field.between(sites[so_far], sites[strip])
            covariance[strip] /= 2  # the transpose adds the other half
            readers = np.unique(weights[:, strip].indices)
            lower[readers] += weights[:, strip][readers] @ (weights[:, so_far] @ covariance).T
        return lower + lower.T

    def variances(self, rows: Rows) -> Array:
        sites = self.sites_of(rows)
        if rows.weights is None:
            return self.field_of(rows).variance_at(sites)
        share_sites = rows.weights.nnz > len(sites)
        count = len(rows) if share_sites else _STRIP * len(rows) // max(len(sites), 1)
        starts = range(0, len(rows), max(count, 1))
        return np.concatenate([[], *(self.among(rows[start : start + starts.step]).diagonal() for start in starts)])
