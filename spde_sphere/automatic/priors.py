"""The `Prior` for a choice, and so its solver: dense for few data, and by neighbours or on a mesh for many."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from ..fields.prior import Prior
from ..geometry.barriers import BarrierMesh
from ..geometry.continuum import Continuum
from ..geometry.mesh import Mesh
from ..inference.vecchia.solver import NEIGHBOURS, takes_neighbours
from ..models.base import Model, leaves
from ..models.series import StationSeries
from ..models.spacetime import changes_with_time
from ..models.spde import Matern
from ..observations.likelihoods import Binomial
from ..observations.points import PointData
from ..support.errors import InputError
from .barriers import barrier_prior
from .choice import Choice, Specification
from .meshes import MOST_VERTICES, mesh_for, meshes_for
from .observations import Observations
from .structures import for_mesh

MOST_DENSE = 600  # data of a variable, at which the dense solver costs as much as neighbours with their local variants
_NEIGHBOURS_TO_FIT = 16  # parameters need fewer than predictions do
_SAMPLE = 3000  # data that are fitted by neighbours, which determine a handful of parameters to about 10%
_DENSE_SAMPLE = 1000  # data that are fitted where neighbours cannot be used

# Where neighbours are not used, more data than these take a mesh.
MOST_WITHOUT_MESH = 3000  # whose covariance matrix takes half a second
_MOST_IN_TIME = 5000  # since a mesh with steps costs far more than one without
_MOST_WITH_LIKELIHOOD = 2000  # since Laplace's method factors several times
_MOST_AREAS = 250  # which the dense solver can still give 32 places each
_SAMPLED_AREAS = 200  # that are fitted, at about the cost of a dense sample of points

_MOST_STEPS = 400  # of a prior. Data between them are bridged
_MOST_UNKNOWNS = 1_000_000  # over all steps
_VERTICES_TO_FIT = 8000  # along a barrier, on which a likelihood takes a tenth of a second
_FEWEST_VERTICES = 2000  # of a step
_FAINT = 0.5  # variance of a datum on the scale of a link, which is about that of a field itself
_NOISE_OF_A_LINK = 0.1  # a typical variance of a count or a proportion, on the scale of the field


def uses_neighbours(observations: Observations) -> bool:
    """Whether these data are conditioned by neighbours once they are many."""
    is_stable = takes_propagation(observations) or all(data.likelihood is None for data in observations.datasets)
    return takes_neighbours(observations.datasets) and (is_stable or not _fits_a_mesh(observations))


def neighbours_for(observations: Observations) -> int:
    """How many. Half as many again average more noise away, and cost little where there is one layer and one solve."""
    is_one_layer = observations.steps is None and observations.depths is None and len(observations.variables) == 1
    is_cheap = is_one_layer and observations.is_gaussian and len(observations) > _SAMPLE
    return NEIGHBOURS * 3 // 2 if is_cheap else NEIGHBOURS


def takes_propagation(observations: Observations) -> bool:
    """Whether there are likelihoods, and all are of the kind for which expectation propagation is sure to settle."""
    found = [data.likelihood for data in observations.datasets if data.likelihood is not None]
    return bool(found) and not observations.areal and all(likelihood.is_log_concave for likelihood in found)


def _noise_of_link(data: PointData) -> float:
    """The variance of a typical count or proportion on the scale of the field, but for any overdispersion."""
    if isinstance(data.likelihood, Binomial):
        return 4 / float(np.median(data.likelihood.effort))
    if data.likelihood is not None and data.likelihood.is_discrete:
        return 1 / float(np.median(data.values) + 1)
    return 1.0 if data.likelihood is not None and not np.median(data.values) else 0.0


def _is_faint(observations: Observations) -> bool:
    """Whether each datum says so little, as a presence does, that its nearest neighbours do not screen the others."""
    return observations.steps is None and min(map(_noise_of_link, observations.datasets)) >= _FAINT


def _fits_a_mesh(observations: Observations) -> bool:
    return observations.depths is None and (observations.steps is None or len(observations.variables) == 1)


def _is_many(observations: Observations) -> bool:
    return len(observations) > MOST_DENSE * min(len(observations.variables), 2)


def is_many_for_dense(observations: Observations) -> bool:
    """Whether the data take a mesh where neighbours are not used."""
    most = MOST_WITHOUT_MESH if observations.steps is None else _MOST_IN_TIME
    is_many = len(observations) > (most if observations.is_gaussian else _MOST_WITH_LIKELIHOOD)
    has_many_areas = observations.steps is None and sum(map(len, observations.areal)) > _MOST_AREAS
    return _fits_a_mesh(observations) and (is_many or has_many_areas)


def takes_mesh(observations: Observations, wanted: Specification) -> bool:
    """Whether a mesh was asked for, or is the only way to solve for so many data."""
    if wanted.mesh is not None or wanted.spacing is not None or wanted.barrier is not None:
        return not isinstance(wanted.mesh, Continuum)
    return (not uses_neighbours(observations) or _is_faint(observations)) and is_many_for_dense(observations)


def sample_size(observations: Observations) -> int:
    """Of the rows that a model is fitted to."""
    if areas := sum(map(len, observations.areal)):
        return min(_DENSE_SAMPLE, len(observations) * _SAMPLED_AREAS // areas)
    return _SAMPLE if uses_neighbours(observations) else _DENSE_SAMPLE


def prior_to_fit(sample: Observations, guide: Model, trend: Sequence[str], wanted: Specification) -> Prior:
    """With no mesh, unless a given model has parameters at the vertices of one, or has no sill."""
    lengths = [getattr(part, "length", 0.0) for part in leaves(guide)]
    ellipses = [part.anisotropy.log_vector[0] for part in leaves(guide) if getattr(part, "anisotropy", None)]  # type: ignore[attr-defined]
    variances = [part.variance for part in leaves(guide)]
    if wanted.mesh is not None and (guide.is_intrinsic or any(map(np.ndim, [*lengths, *ellipses, *variances]))):
        return Prior(wanted.mesh, guide, trend=trend, times=wanted.times, subgrid=guide.is_sparse)
    by_neighbours = _is_many(sample) and uses_neighbours(sample)
    prior = Prior(sample.domain, guide, trend=trend, neighbours=_NEIGHBOURS_TO_FIT if by_neighbours else None)
    return prior.with_model(guide, replace(prior.options, guide=guide))


def barrier_to_fit(observations: Observations, model: Model, wanted: Specification) -> BarrierMesh | None:
    """The mesh on which a model is fitted with the barrier, where that is worth its cost.

    A fit that is blind to a barrier takes the step across it for a short range and an ellipse. Among many data, few
    pairs of neighbours lie across it.
    """
    is_single = observations.steps is None and observations.depths is None and len(observations.variables) == 1
    if wanted.barrier is None or not is_single or len(observations) > _DENSE_SAMPLE:
        return None
    own = wanted.mesh if isinstance(wanted.mesh, Mesh) else None
    options: dict[str, Any] = {"noise": 0.0, "mesh": own, "most": _VERTICES_TO_FIT}
    return cast(BarrierMesh, barrier_prior(observations.footprint, for_mesh(model), wanted.barrier, **options).mesh)


def prior_to_hold_out(observations: Observations, prior: Prior) -> Prior:
    """By neighbours where the map itself can afford the dense solver, but its many folds cannot."""
    is_dense = isinstance(prior.mesh, Continuum) and prior.options.neighbours is None
    if not (is_dense and _is_faint(observations) and _is_many(observations) and uses_neighbours(observations)):
        return prior
    return prior.with_model(prior.model, replace(prior.options, neighbours=_NEIGHBOURS_TO_FIT))


def prior_for(observations: Observations, choice: Choice, wanted: Specification) -> Prior:
    """On the user's mesh, if there is one."""
    model, mesh, times = for_mesh(choice.model), wanted.mesh, wanted.times
    if isinstance(model, StationSeries):
        steps = observations.steps.labels if times is None and observations.steps is not None else times
        return Prior(mesh or observations.domain, choice.model, choice.mean, trend=choice.trend, times=steps)
    if times is None and observations.steps is not None and changes_with_time(model):
        count = len(observations.steps)
        times = observations.steps.labels[np.linspace(0, count - 1, min(count, _MOST_STEPS)).round().astype(int)]
    options: dict[str, Any] = {"mean": choice.mean, "trend": choice.trend, "times": times}
    layers = len(observations.variables) ** 2 if times is None else np.size(times) * MOST_VERTICES / _MOST_UNKNOWNS
    most = int(np.clip(MOST_VERTICES / layers, _FEWEST_VERTICES, MOST_VERTICES))
    if wanted.barrier is not None:
        noise = _noise_share(observations, choice)
        own = mesh if isinstance(mesh, Mesh) else None
        if not _fits_a_mesh(observations):
            raise InputError("a barrier needs a mesh, and a mesh carries neither depths nor several variables in time")
        return barrier_prior(
            observations.footprint,
            model,
            wanted.barrier,
            noise=noise,
            mesh=own,
            spacing=choice.spacing,
            most=most,
            **options,
        )

    neighbours = choice.neighbours if _is_many(observations) and uses_neighbours(observations) else None
    if _is_faint(observations) and len(observations) <= _MOST_WITH_LIKELIHOOD:
        neighbours = None
    is_asked = mesh is not None or choice.spacing is not None
    on_mesh = not isinstance(mesh, Continuum) and (is_asked or (not neighbours and is_many_for_dense(observations)))
    if not on_mesh or not model.is_sparse or not isinstance(mesh, Mesh | None):
        domain = mesh or observations.domain
        return Prior(domain, choice.model, neighbours=neighbours if isinstance(domain, Continuum) else None, **options)
    fields = [part for part in leaves(model) if isinstance(part, Matern) and not np.ndim(part.range)]
    if not fields or (mesh is not None and len(fields) == 1):
        mesh = mesh or mesh_for(
            *observations.footprint.datasets, spacing=choice.spacing, radius=observations.radius or 1.0
        )
        return Prior(mesh, model, subgrid=True, **options)
    graded = meshes_for(observations.footprint, model, _noise_share(observations, choice), choice.spacing, most)
    return Prior(mesh or graded.mesh, model, padding=mesh is not None, meshes=graded.meshes, subgrid=True, **options)


def _noise_share(observations: Observations, choice: Choice) -> float:
    """The least variance of any data set's noise, in the unit of the variances of the model's leaves."""
    if len(observations.variables) > 1:
        return 0.0
    return min(
        max(_NOISE_OF_A_LINK, _noise_of_link(data)) if data.likelihood else float(np.median(data.errors.variances))
        for data in choice.applied(observations.datasets)
    )
