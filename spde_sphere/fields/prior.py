"""What is believed about a field before any data."""

import copy
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..geometry.continuum import has_vertices, require_vertices
from ..geometry.layers import Layers, Steps, Variables, checked_steps
from ..geometry.mesh import Mesh
from ..geometry.nodes import Nodes
from ..geometry.surfaces import Surfaces, on_surface
from ..inference.problem import Problem
from ..latent.block import BlockOptions
from ..latent.choice import warn_of_resolution
from ..latent.layering import domain_for, latent_for
from ..latent.sums import JointBlock
from ..latent.trend import Trend, TrendLike
from ..linalg.backends import choose_backend
from ..models.base import Model, leaves
from ..observations.data import Data, as_datasets
from ..observations.linear import Constraint
from ..support import checks
from ..support.errors import InputError
from ..support.notebooks import html_table
from ..support.types import Array
from .field import Field
from .posterior import Posterior


class Prior(Field):
    """What is believed about a field before any data: a covariance model and a mean, on a mesh.

    Parameters
    ----------
    mesh
        A `Mesh`, or any `Nodes`. One with a border is padded out of sight, so the border has no effect.
        `Sphere()` or `Plane()` does without a mesh: for a few thousand point data, or for millions with `neighbours`.
    model
        `Matern`, `Markov`, `Nugget` and their sums are sparse on a `Mesh`. All else is dense, up to 20,000 nodes.
    mean
        The known part of the mean, in the unit of the field: a number or one value a vertex. It may have one row a
        step, or be a dict by variable.
    trend
        Terms with unknown coefficients: "constant" (ordinary kriging), "linear", "dipole", "latitude", the
        name of a covariate of the data, a field with one value a vertex, or a list of those. They count as zero
        until there are data.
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
    iterative
        Whether `condition` solves by multigrid instead of factoring, in memory proportional to the vertices. It needs
        a `Matern` model with nu = 1 on an icosphere, and points or small cells with independent errors. By default
        it does so on level 10. A seed then gives other realizations, and `std` is estimated, to 10% rms at worst.
    covariates
        The trend's covariates at the vertices, by name. Results at the vertices need them, and they serve data and
        targets that carry none of their own.
    meshes
        For each part of a sum, a coarser `Mesh` of its own that covers `mesh`, or None for `mesh` itself. A part of
        long range then adds little to the cost.
    subgrid
        Add to point data, predictions and realizations at places the variation that linear interpolation between
        vertices misses. Away from data, the `std` of `predict` is then the model's on any mesh.
    padding
        False leaves the border of the mesh as it is, where the variance then doubles. That reproduces other software.
    times
        The steps of a `SpaceTime` model, ascending: numbers, datetime64 or cftime dates. They may be uneven, and steps
        without data are interpolated or forecast. Fields then have one row a step.
    neighbours
        With no mesh: condition each place on so many nearest data, and on a few farther ones, in place of all
        (Vecchia 1988). The cost is then linear in the data, and 24 suit most. It is the default above 20,000 data.

    See Also
    --------
    krige : Chooses all of this from the data.
    fit : Estimates the parameters of a model.
    Posterior : What `condition` gives.

    Notes
    -----
    Coefficients of the trend have a flat prior, and their uncertainty is part of `std` and of realizations. "latitude"
    stands for the Legendre polynomials of degrees 1 and 2. Under a covariate's bare name, a class that no datum has is
    an error. "shrunk(NAME)" draws its slope or its classes toward zero instead, and "curve(NAME)" adds a penalized
    curve. There NAME may also be the data's depth or time.

    A mesh with fewer than about six spacings to the range inflates the variance by over 10%, which gives a
    `ResolutionWarning`. A narrow ellipse at an angle to the edges needs far more. The warning allows for that, but not
    for the variance that the padding loses when such an ellipse is longer than the whole mesh. A `barrier` must be an
    unbroken chain of vertices.

    The condition number of the precision grows like (range / spacing)^(2 nu + 2). Where it is too large to factor,
    `sample` on the prior still works, and so does `covariance_column` for a whole nu. Matrix-free draws have every
    mode's standard deviation within a relative 1e-4 of the factored prior's, or within 1e-12 of the strongest mode's if
    they are under 1e-8 of it. For nu = 1, a factor on n vertices holds about 13 n log2(n) numbers.

    Multigrid (`iterative`) takes no sums, biases, constraints, times or joint priors, and cells of at most 50 vertices.
    `explained_variance`, `rescale`, `barrier` and `subgrid` still need the prior's factor.

    With `neighbours`, `std` is the true error of the weights that are used, which is within about 1% of exact kriging's
    among the data and 5% in a wide gap. Models that oscillate are approximated poorly at long lags.

    References
    ----------
    Lindgren, Rue and Lindstrom (2011), An explicit link between Gaussian fields and Gaussian Markov random fields: the
    stochastic partial differential equation approach, Journal of the Royal Statistical Society B 73.

    George (1973), Nested dissection of a regular finite element mesh, SIAM Journal on Numerical Analysis 10.

    Takahashi, Fagan and Chen (1973), Formation of a sparse bus impedance matrix and its application to short circuit
    study, 8th PICA Conference.

    Vecchia (1988), Estimation and model identification for continuous spatial processes, Journal of the Royal
    Statistical Society B 50.

    Bakka, Vanhatalo, Illian, Simpson and Rue (2019), Non-stationary Gaussian models with physical barriers, Spatial
    Statistics 29.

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
        mean: ArrayLike | Mapping[str, ArrayLike] = 0.0,
        *,
        trend: TrendLike = None,
        constraints: Constraint | Sequence[Constraint] = (),
        rescale: bool = False,
        barrier: ArrayLike | None = None,
        dense: bool = False,
        backend: str | None = None,
        matrix_free: bool | None = None,
        iterative: bool | None = None,
        covariates: Mapping[str, ArrayLike] | None = None,
        meshes: Sequence[Mesh | None] | None = None,
        subgrid: bool = False,
        padding: bool = True,
        times: ArrayLike | None = None,
        neighbours: int | None = None,
    ) -> None:
        if not isinstance(mesh, Nodes) or isinstance(mesh, Surfaces) or not isinstance(model, Model):
            raise InputError(f"Prior takes a mesh and then a covariance model, got {mesh!r} and {model!r}")
        if neighbours is not None and has_vertices(mesh):
            raise InputError("neighbours take the place of a mesh; put the prior on Sphere() or Plane()")
        self.mesh = mesh
        self.model = model
        self.backend = choose_backend(backend)
        self.options = BlockOptions(
            backend=self.backend,
            dense=dense,
            rescale=rescale or barrier is not None,
            barrier=None if barrier is None else checks.one_each("barrier", barrier, mesh.n_vertices) != 0,
            matrix_free=matrix_free,
            iterative=iterative,
            subgrid=subgrid,
            padding=padding,
            meshes=_checked_meshes(meshes, model),
            neighbours=None if neighbours is None else checks.integer("neighbours", neighbours, 1),
        )
        self.steps = None if times is None else checked_steps(times)
        domain = domain_for(mesh, model, self.steps)
        self.problem = Problem(
            latent_for(domain, model, self.options),
            _checked_mean(domain, mean),
            _checked_trend(domain, trend, covariates),
            [_at_every_step(domain, each) for each in as_datasets(constraints)],
        )
        if iterative and not self.problem.latent.has_multigrid:
            raise InputError(
                f"iterative=True needs one Matern model with nu = 1 on an icosphere, got {model} on {mesh}"
            )
        if not (self.options.rescale or subgrid):
            warn_of_resolution(self.problem.latent)
        if model.is_intrinsic and not self.problem.trend.spans_constant:
            raise InputError(f'{model} has no sill, so the mean must be unknown: pass trend="constant"')

    @classmethod
    def joint(cls, priors: Mapping[str, "Prior"]) -> "Prior":
        """Combine independent sources on several surfaces, such as the core and the crust.

        Fields hold the surfaces one after another: ``prior.mesh.split(field)`` parts them. `MagneticData`
        see the sum of all sources; `PointData` name theirs with ``surface=``.

        Parameters
        ----------
        priors
            A dict with a name and a prior for each surface, such as ``{"core": ..., "crust": ...}``.

        Returns
        -------
        Prior
            That of all the surfaces together.
        """
        members = tuple(priors.values()) if isinstance(priors, Mapping) else ()
        if not members or not all(
            isinstance(each, Prior) and not isinstance(each.domain, Surfaces | Layers) for each in members
        ):
            raise InputError(f"joint takes a dict of names and single priors, got {priors!r}")
        mesh = Surfaces({name: prior.mesh for name, prior in priors.items()})
        require_vertices(mesh, "a joint prior")
        problems = [member.problem for member in members]
        joint = copy.copy(members[0])
        joint.mesh = mesh
        joint.model = {name: prior.model for name, prior in priors.items()}  # type: ignore[assignment]
        joint.problem = Problem(
            JointBlock(mesh, [problem.latent for problem in problems]),
            np.concatenate([problem.known_mean for problem in problems]),
            Trend.side_by_side(mesh, [problem.trend for problem in problems]),
            [
                Constraint(on_surface(mesh, name, constraint.operator), values=constraint.values)
                for name, problem in zip(priors, problems, strict=True)
                for constraint in problem.constraints
            ],
        )
        return joint

    def __repr__(self) -> str:
        return f"<Prior: {self.model} on {self.mesh}>"

    def _repr_html_(self) -> str:
        trend = ", ".join(self.problem.trend.names) or "none"
        return html_table("Prior", [("model", self.model), ("mesh", self.domain), ("trend", trend)])

    @property
    def is_dense(self) -> bool:
        """Whether the prior has no sparse precision."""
        return not self.problem.latent.is_sparse

    def condition(self, *data: Data) -> Posterior["Prior"]:
        """Condition the field on data, which is to krige them.

        Parameters
        ----------
        data
            Any mix of `PointData`, `CellData`, `MagneticData` and `LinearData`. Each needs its errors or a likelihood.

        Returns
        -------
        Posterior
            The field given all of them.
        """
        return Posterior(self, data)

    def condition_each(self, replicates: Iterable[Data | Sequence[Data]]) -> Iterator[Posterior["Prior"]]:
        """Condition on each of several independent replicates, such as years, in turn.

        Neighbours that differ only in their values share one factor and one standard deviation.

        Parameters
        ----------
        replicates
            Each is a data set, or a list of them.

        Returns
        -------
        iterator of Posterior
            One for each replicate, in order.
        """
        return (Posterior.solved(self, problem) for problem in self.problem.given_each(map(as_datasets, replicates)))

    def with_model(self, model: Model, options: BlockOptions | None = None) -> "Prior":
        """The same mesh, mean and trend with another model, whose resolution is not checked."""
        other = copy.copy(self)
        other.model = model
        other.options = options or self.options
        latent = latent_for(self.domain, model, other.options)
        other.problem = Problem(latent, self.problem.known_mean, self.problem.trend, self.problem.constraints)
        return other


def _checked_meshes(meshes: Sequence[Mesh | None] | None, model: Model) -> tuple[Mesh | None, ...]:
    if meshes is None:
        return ()
    count = len(list(leaves(model)))
    if not isinstance(meshes, Sequence) or len(meshes) != count or not all(isinstance(m, Mesh | None) for m in meshes):
        raise InputError(f"meshes must list a Mesh or None for each of the model's {count} parts, got {meshes!r}")
    return tuple(meshes)


def _checked_mean(domain: Nodes, mean: ArrayLike | Mapping[str, ArrayLike]) -> Array:
    if not isinstance(mean, Mapping):
        return (
            domain.field("mean", mean)
            if isinstance(domain, Layers)
            else checks.one_each("mean", mean, domain.n_vertices)
        )
    if not isinstance(domain, Variables) or set(mean) != set(domain.names):
        raise InputError(f"a dict of means needs a Coregionalization of just those variables, got {list(mean)}")
    return np.concatenate([checks.one_each("mean", mean[name], domain.mesh.n_vertices) for name in domain.names])


def _checked_trend(domain: Nodes, trend: TrendLike, covariates: Mapping[str, ArrayLike] | None) -> Trend:
    """All steps share their coefficients, and each variable has its own."""
    if not isinstance(domain, Layers):
        return Trend.parse(domain, trend, covariates)
    single = Trend.parse(domain.mesh, trend, covariates)
    return single.repeated(domain) if isinstance(domain, Steps) else Trend.side_by_side(domain, [single] * domain.count)


def _at_every_step(domain: Nodes, constraint: Data) -> Data:
    if not isinstance(domain, Steps):
        return constraint
    operator = sp.kron(sp.eye_array(domain.count), constraint.operator(domain.mesh), format="csr")
    return Constraint(operator, values=np.tile(constraint.values, domain.count))
