"""How the likelihood of a long record is computed at a bearable cost.

A network of stations has a sparse precision in time, which gives the exact likelihood. Other records are cut into
pieces, whose likelihoods sum to a stand-in (Varin, Reid and Firth 2011). The mean and the least-squares trend of the
whole record are then taken out first, since it determines them far better than any piece. Pieces count as independent,
so the standard errors are somewhat too small.
"""

import warnings
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..fields.prior import Prior
from ..geometry.continuum import Plane, Sphere
from ..geometry.layers import Steps
from ..geometry.nodes import Nodes
from ..geometry.sites import Located
from ..inference.stepwise.solver import fits_one_factor
from ..models.base import leaves
from ..observations.data import Data
from ..observations.points import LocalData, PlacedData, PointData
from ..support.errors import ResolutionWarning
from ..support.types import Array
from .first_guess import less_trend

Step = tuple[Data, ...]

_MOST_WHOLE = 5000  # data with no mesh, whose covariance matrix factors in under a second
_MOST_COUPLINGS = 4e6  # stations squared times steps: such a precision is assembled and factored in about a second
_COST_OF_A_COUPLING = 8  # in entries of the data's covariance matrix
_DECIMALS = 12  # of a unit vector: longitudes that differ by a turn are one station
_PATCH = 800  # data that lie close in space and time
_MOST_PATCHES = 40  # which determine a handful of parameters to a few percent
_WINDOW = 3  # steps on a mesh
_MOST_WINDOWS = 8
_MOST_DENSE = 1200  # magnetic data in a window


class Piece(NamedTuple):
    """Independent replicates under one prior."""

    prior: Prior
    steps: Sequence[Step]


def needs_pieces(prior: Prior, steps: Sequence[Step]) -> bool:
    """Whether a fit in space and time should take its likelihood from `pieces_of`, rather than from the prior."""
    latent = prior.problem.latent
    if not latent.is_timed or any(data.likelihood for step in steps for data in step):
        return False
    if isinstance(latent.mesh, Steps):
        return not all(fits_one_factor(latent, step) for step in steps)
    return is_network(prior, steps) or any(sum(map(len, step)) > _MOST_WHOLE for step in steps)


def is_network(prior: Prior, steps: Sequence[Step]) -> bool:
    """Whether all data are from a few stations at common times, so that `pieces_of` loses nothing."""
    for step in steps:
        points = [data for data in step if isinstance(data, PointData) and data.errors.full is None]
        if len(points) < len(step) or any(data.sites.times is None for data in points):
            return False
        count = sum(map(len, points))
        stations = len(_stations(points))
        unknowns = stations * len(_steps(points)) * len(prior.model.components)
        if count <= _PATCH or unknowns * stations > min(_MOST_COUPLINGS, count**2 / _COST_OF_A_COUPLING):
            return False
    return _is_stationary(prior)


def pieces_of(prior: Prior, steps: Sequence[Step]) -> list[Piece]:
    """Networks whole; else patches with no mesh where the model and the data allow it, or short windows on the mesh."""
    if is_network(prior, steps):
        return [_on_stations(prior, step) for step in steps]
    residuals = [less_trend(prior, step) for step in steps]
    if _is_stationary(prior) and all(isinstance(data, LocalData) for step in steps for data in step):
        meshless = Prior(Plane() if prior.mesh.radius is None else Sphere(prior.mesh.radius), prior.model)
        patches = [patch for step in residuals for patch in _patches(meshless, step)]
        return [Piece(meshless, [patches[index] for index in _spread(len(patches), _MOST_PATCHES)])]
    return _windows(prior, residuals)


def _is_stationary(prior: Prior) -> bool:
    parameters = [
        value
        for part in leaves(prior.model)
        for value in (part.variance, getattr(part, "length", 0), getattr(getattr(part, "anisotropy", 0), "ratio", 0))
    ]
    is_free = prior.options.barrier is None and not prior.problem.constraints
    return is_free and not any(map(np.ndim, parameters))


def _stations(datasets: Sequence[PlacedData]) -> Array:
    """The distinct places, as Cartesian points on the plane or on the unit sphere."""
    points = [data.sites.stations[0].places.points(1.0 if data.places.spherical else None) for data in datasets]
    return np.unique(np.round(np.vstack(points), _DECIMALS) + 0.0, axis=0)


def _steps(datasets: Sequence[PlacedData]) -> Array:
    return np.unique(np.concatenate([data.sites.times.numbers for data in datasets if data.sites.times is not None]))


def _on_stations(prior: Prior, step: Step) -> Piece:
    """The same model with the stations as its nodes. The terms of the trend become covariates."""
    points = [data for data in step if isinstance(data, PointData)]
    trend = prior.problem.trend.for_data(step)
    basis = np.eye(len(trend))
    if trend.is_shrunk.any():  # such terms may be collinear, which covariates with a flat prior must not be
        seen = np.vstack([trend.seen_by(data) for data in points])
        lengths = np.maximum(np.linalg.norm(seen, axis=0), np.finfo(float).eps)
        _, strengths, directions = np.linalg.svd(seen / lengths, full_matrices=False)
        basis = directions[strengths > np.sqrt(np.finfo(float).eps)].T / lengths[:, None]
    names = [f"term {index}" for index in range(basis.shape[1])]
    moved = tuple(
        _as_points(
            data.replace(values=data.values - data.forward(prior.domain, prior.problem.known_mean)),
            dict(zip(names, (trend.seen_by(data) @ basis).T, strict=True)),
        )
        for data in points
    )
    radius = prior.mesh.radius
    nodes = Nodes(_stations(points) * (radius or 1.0), radius)
    return Piece(Prior(nodes, prior.model, trend=names, times=_steps(points)), [moved])


def _spread(count: int, most: int) -> list[int]:
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int)).tolist()


def _patches(prior: Prior, step: Step) -> list[Step]:
    points = [_as_points(data) for data in step if isinstance(data, LocalData)]
    nearness = np.vstack([prior.model.nearness(data.sites, prior.mesh.radius) for data in points])
    count = 2 ** int(np.ceil(np.log2(max(len(nearness) / _PATCH, 1))))  # so that the patches are cells of the tree
    labels = np.empty(len(nearness), int)
    labels[cKDTree(nearness).indices] = np.arange(len(nearness)) * count // len(nearness)
    by_set = np.split(labels, np.cumsum([len(data) for data in points])[:-1])
    nothing = [data[:0] for data in points]  # which keep the place of each data set, and so of its sigma

    def patch(label: int) -> Step:
        triples = zip(points, by_set, nothing, strict=True)
        return tuple(data[own == label] if label in own else empty for data, own, empty in triples)

    return [patch(label) for label in _spread(count, _MOST_PATCHES)]


def _as_points(data: LocalData, covariates: Mapping[str, Array] | None = None) -> PointData:
    """With times as plain numbers. Cells count as their centres."""
    where = Located(**data.places.keywords)  # type: ignore[typeddict-item]
    where["time"] = None if data.sites.times is None else data.sites.times.numbers
    where["covariates"] = covariates
    return PointData(values=data.values, **where).with_errors(data.errors)


def _windows(prior: Prior, steps: Sequence[Step]) -> list[Piece]:
    assert prior.steps is not None
    numbers = prior.steps.numbers
    pieces = []
    for index in range(max(len(numbers) // _WINDOW, 1)):
        window = slice(index * _WINDOW, (index + 1) * _WINDOW)
        within = [tuple(_between(data, numbers[window][0], numbers[window][-1]) for data in step) for step in steps]
        if found := [_thinned(step) for step in within if any(step)]:
            with warnings.catch_warnings(action="ignore", category=ResolutionWarning):
                short = Prior(prior.mesh, prior.model, times=prior.steps.labels[window], dense=prior.options.dense)
            pieces.append(Piece(short.with_model(prior.model, prior.options), found))
    return [pieces[index] for index in _spread(len(pieces), _MOST_WINDOWS)]


def _thinned(step: Step) -> Step:
    """The same with a random share of any dense data, whose cost grows as the square of their count."""
    count = sum(len(data) for data in step if not isinstance(data, LocalData))
    random = np.random.default_rng(0)
    return tuple(
        data if isinstance(data, LocalData) else data[random.random(len(data)) * count < _MOST_DENSE] for data in step
    )


def _between(data: Data, first: float, last: float) -> Data:
    times = data.sites.times if isinstance(data, PlacedData) else None
    return data[:0] if times is None else data[(first <= times.numbers) & (times.numbers <= last)]
