"""Linear readings of a field: what data measure, and what users ask for."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ..geometry.areas import Areas
from ..geometry.layers import on_sites
from ..geometry.nodes import Nodes
from ..geometry.sites import Sites
from ..support.types import Array, Sparse


@dataclass(frozen=True, eq=False)
class Rows:
    """Each row of `operator` weighs the field's values at the vertices.

    Attributes
    ----------
    sites
        Where, when and with what covariates, if the rows have places.
    weights
        Shape (rows, sites), if the rows combine the sites. None for one row a site.
    are_points
        Whether a site stands for the value at its very place, rather than for an average around it.
    """

    operator: Sparse
    sites: Sites | None = None
    weights: Sparse | None = None
    are_points: bool = False

    @classmethod
    def at_vertices(cls, mesh: Nodes) -> "Rows":
        """One row for each vertex."""
        return cls(sp.eye_array(mesh.n_vertices, format="csr"))

    @classmethod
    def at(cls, mesh: Nodes, sites: Sites) -> "Rows":
        """The value at each site."""
        return cls(on_sites(mesh, sites, lambda own: own.operator_at(sites.places)), sites, are_points=True)

    @classmethod
    def over(cls, mesh: Nodes, sites: Sites, areas: Callable[[], Areas]) -> "Rows":
        """For a field with no mesh: the average over the area of each site, at its time, depth and covariates.

        The `areas` are asked for once and then kept with the sites, since a fit needs these rows many times.
        """
        if Areas not in sites.workspace:
            rule = areas().reduced()
            sites.workspace[Areas] = replace(sites[rule.owners], places=rule.places), rule.weights
        return cls(cls.at(mesh, sites).operator, *sites.workspace[Areas])

    def __len__(self) -> int:
        return int(self.operator.shape[0])

    @property
    def points(self) -> Sites | None:
        """The sites, if each row is the value at one of them."""
        return self.sites if self.are_points and self.weights is None else None

    def combined(self, weights: Array | Sparse) -> "Rows":
        """Linear combinations of these rows, such as their average."""
        matrix = sp.csr_array(weights)
        return replace(
            self, operator=matrix @ self.operator, weights=matrix if self.weights is None else matrix @ self.weights
        )

    def uncombined(self) -> "Rows":
        """One row for each site, for a field with no mesh. Their operator is empty, since no vertex is read."""
        if self.weights is None:
            return self
        count = self.weights.shape[1]
        weights = None if self.are_points else sp.eye_array(count, format="csr")
        return replace(self, operator=sp.csr_array((count, self.operator.shape[1])), weights=weights)

    def gather(self, by_site: Array) -> Array:
        """What each row makes of values that have one row a site."""
        return by_site if self.weights is None else self.weights @ by_site

    def __getitem__(self, part: slice | Array) -> "Rows":
        index = np.arange(len(self))[part]
        weights, read = None, index
        if self.weights is not None:
            read = np.unique(self.weights[index].indices)
            weights = self.weights[index][:, read]
        return Rows(self.operator[index], None if self.sites is None else self.sites[read], weights, self.are_points)
