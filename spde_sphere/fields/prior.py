"""What is believed about a field before any data."""

import copy
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from ..geometry.mesh import Mesh
from ..geometry.nodes import Nodes
from ..geometry.surfaces import Surfaces, on_surface
from ..linalg.backends import choose_backend
from ..models.base import Model
from ..models.pairwise import require_dense_size
from ..models.resolution import warn_if_coarse
from ..observations.data import Data, checked_data
from ..observations.linear import Constraint
from ..observations.points import refuse_contradictions
from ..support import checks
from ..support.errors import InputError
from ..support.types import Array, Sparse
from .field import Field
from .latent import DenseLatent, JointLatent, Latent
from .posterior import Posterior, condition_each
from .solution import Solution
from .sparse_latent import SparseLatent, require_factor_room
from .trend import trend_terms


class Prior(Field):
    """A covariance model on a mesh.

    Parameters
    ----------
    mesh
        A `Mesh`, or any `Nodes`. One with a border is padded out of sight, so the border has no effect.
    model
        `Matern`, `Markov`, `Nugget` and their sums are sparse on a `Mesh`. All else is dense, up to 20,000 nodes.
    mean
        The known part of the mean: a number or one value a vertex.
    trend
        Terms with unknown coefficients: "constant" (ordinary kriging), "linear", "dipole", "latitude", a
        covariate with one value a vertex, or a list of those. They count as zero until there are data.
    constraints
        `Constraint` objects, such as `zero_mean`, which every realization obeys.
    rescale
        Make the variance exact at every vertex, at the price of one selected inverse.
    barrier
        True at vertices, such as land, that correlation should not cross. Implies `rescale`.
    dense
        True takes the dense back end even where the sparse one would do.
    backend
        "scipy" or "cholmod", for sparse factors. The default is SPDE_SPHERE_BACKEND, else "scipy".
    matrix_free
        Whether `sample` filters noise by a polynomial instead of factoring. By default, when that is faster.

    Examples
    --------
    >>> import spde_sphere as ss
    >>> prior = ss.Prior(ss.icosphere(level=4), ss.Matern(range=4000.0, variance=4.0))
    >>> posterior = prior.condition(ss.PointData(lon=[12.0], lat=[55.0], values=[3.0], sigma=0.1))
    >>> print("{:.2f} +- {:.2f}".format(*posterior.predict(lon=12.0, lat=55.0)))
    2.99 +- 0.10
    """

    def __init__(
        self,
        mesh: Nodes,
        model: Model,
        mean: ArrayLike = 0.0,
        *,
        trend: Any = None,
        constraints: Constraint | Sequence[Constraint] = (),
        rescale: bool = False,
        barrier: ArrayLike | None = None,
        dense: bool = False,
        backend: str | None = None,
        matrix_free: bool | None = None,
    ) -> None:
        if not isinstance(mesh, Nodes) or isinstance(mesh, Surfaces) or not isinstance(model, Model):
            raise InputError(f"Prior takes a mesh and then a covariance model, got {mesh!r} and {model!r}")
        self.mesh, self.backend = mesh, choose_backend(backend)
        self.model: Any = model
        self._mean, self._trend = checks.one_each("mean", mean, mesh.n_vertices), trend_terms(mesh, trend)
        self._datasets = checked_data([constraints] if isinstance(constraints, Data) else constraints)
        self._barrier = None if barrier is None else checks.one_each("barrier", barrier, mesh.n_vertices) != 0
        self._rescale, self._matrix_free = rescale or barrier is not None, matrix_free
        self._members: tuple[Prior, ...] = ()
        self._path: Array | None = None
        self.is_dense = dense or not (model.is_sparse and isinstance(mesh, Mesh))
        if self.is_dense:
            require_dense_size(mesh.n_vertices)
            if barrier is not None or matrix_free:
                raise InputError("barrier and matrix_free need a sparse prior: a Matern or Markov model on a Mesh")
        elif not self._rescale:
            warn_if_coarse(mesh, model)  # type: ignore[arg-type]
        if model.is_intrinsic and not _spans_constant(self._trend):
            raise InputError(f'{model} has no sill, so the mean must be unknown: pass trend="constant"')

    @classmethod
    def joint(cls, priors: Mapping[str, "Prior"]) -> "Prior":
        """Independent sources on several surfaces, such as ``{"core": ..., "crust": ...}``.

        Fields hold the surfaces one after another: ``prior.mesh.split(field)`` parts them. `MagneticData`
        see the sum of all sources; `PointData` name theirs with ``surface=``.
        """
        members = tuple(priors.values()) if isinstance(priors, Mapping) else ()
        if not members or not all(isinstance(member, Prior) and not member._members for member in members):
            raise InputError(f"joint takes a dict of names and single priors, got {priors!r}")
        joint = copy.copy(members[0])
        joint.mesh = mesh = Surfaces({name: prior.mesh for name, prior in priors.items()})
        joint.model = {name: prior.model for name, prior in priors.items()}
        joint._members, joint.is_dense = members, any(member.is_dense for member in members)
        joint._mean = np.concatenate([member._mean for member in members])
        joint._trend = block_diag(*(member._trend for member in members))
        joint._datasets = tuple(
            Constraint(on_surface(mesh, name, constraint.operator), values=constraint.values)
            for name, prior in priors.items()
            for constraint in prior._datasets
        )
        return joint

    def __repr__(self) -> str:
        return f"<Prior: {self.model} on {self.mesh}>"

    def condition(self, *data: Data) -> Posterior:
        """The field given any mix of data sets."""
        return Posterior(self, data)

    def condition_each(self, replicates: Iterable[Data | Sequence[Data]]) -> Iterator[Posterior]:
        """A posterior for each time step or replicate, in order.

        Neighbours that differ only in their values share one factor and one standard deviation.
        """
        return condition_each(self, replicates)

    def _with_model(self, model: Model) -> "Prior":
        other = copy.copy(self)
        other.model = model
        return other

    @cached_property
    def _latent(self) -> Latent:
        if self._members:
            return JointLatent(self.mesh, [member._latent for member in self._members])
        if self.is_dense or not isinstance(self.mesh, Mesh):
            return DenseLatent(self.mesh, self.model, self.backend, self._path)
        return SparseLatent(self.mesh, self.model, self.backend, self._rescale, self._barrier, self._matrix_free)

    @cached_property
    def _solution(self) -> Solution:
        if not self._members and self.model.is_intrinsic:
            raise InputError(f"{self.model} has no sill, so only a posterior has a variance; condition on data first")
        return self._solve([()])

    def _solve(self, replicates: Sequence[Sequence[Data]], wanted: Sparse | None = None) -> Solution:
        """Condition on replicates that share one design."""
        for member in self._members or (self,):
            if not member.is_dense:
                require_factor_room(member.mesh.n_vertices, member.model)
        for datasets in replicates:
            refuse_contradictions(datasets)
        values = [np.tile(constraint.values[:, None], len(replicates)) for constraint in self._datasets]
        values += [np.column_stack([data.values for data in same]) for same in zip(*replicates, strict=True)]
        trend = self._trend if replicates[0] else self._trend[:, :0]
        return Solution(self._latent, self._mean, trend, (*self._datasets, *replicates[0]), values, wanted)

    def _along(self, path: Array) -> "Prior":
        if not self.is_dense or self._members:
            raise InputError("path needs a single dense prior (dense=True); a sparse one is swept in its own order")
        other = copy.copy(self)
        other._path = path
        return other

    def _expected_mean(self) -> Array:
        return self._mean


def _spans_constant(terms: Array) -> bool:
    ones = np.ones(len(terms))
    return bool(terms.size) and np.allclose(terms @ np.linalg.lstsq(terms, ones)[0], ones)
