"""Where a likelihood search starts."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from ..fields.prior import Prior
from ..geometry.continuum import has_vertices
from ..geometry.layers import Variables
from ..geometry.mesh import Mesh
from ..geometry.nodes import Nodes
from ..models.anisotropy import SECTION, Anisotropy
from ..models.base import Model, leaves
from ..models.classical import ClassicalMatern
from ..models.spacetime import SpaceTime
from ..models.spde import MaternShape
from ..observations.data import Data
from ..observations.points import LocalData, PlacedData
from ..support.errors import InputError, ResolutionWarning
from .non_gaussian import roughly_gaussian
from .parameters import domain_extent, spacing_at_data
from .variables import with_rough_sills
from .variogram import extent, variogram
from .variogram_fit import fit_variogram

_ROUNDING = 1e-13  # of the values: residuals this small mean that the trend fits exactly
_NOISE_SHARE = 0.1  # of the data's spread, where nothing better is known
_SPACINGS_A_RANGE = 6  # that a mesh needs
_VARIOGRAM_DATA = 8000  # enough for a first guess, and under a second of pairs
_LEAST_PAIRS = 20  # in a bin that counts
_LEAST_BINS = 5  # that count, for a fit of three parameters
_MOST_PAIRS = 500  # that a bin weighs, since short lags matter most
_TRIED_DATA = 400  # with no mesh: so many of the data choose among a few ranges and noise levels
_STEPS_A_TIMESCALE = 2
_TRIED_RANGES = 5
_TRIED_NOISE = (0.15, 0.6)  # of the field's standard deviation


def first_guess(prior: Prior, step: Sequence[Data], *, guess_model: bool) -> tuple[Model, dict[int, float]]:
    """Rough sigmas for the data sets that lack one; and if asked, a rough range and variance for a Matern prior."""
    step = roughly_gaussian(prior.problem, step)
    residuals = less_trend(prior, step)
    spreads = [float(np.sqrt(np.mean(each.values**2))) for each in residuals]
    spreads = [each * (each > _ROUNDING * np.abs(data.values).max()) for each, data in zip(spreads, step, strict=True)]
    if not any(spreads):
        raise InputError("the data are constant, or follow the trend exactly, so there is no variance to fit")
    sigmas = {k: _NOISE_SHARE * (spreads[k] or max(spreads)) for k, data in enumerate(step) if data.sigma is None}
    if guess_model and isinstance(prior.model, SpaceTime):
        return _in_space_and_time(prior, prior.model, residuals), sigmas
    if isinstance(prior.domain, Variables):
        varying = [data for data, spread in zip(residuals, spreads, strict=True) if spread]
        return _of_variables(prior, varying, guess_model=guess_model), sigmas
    if not (guess_model and isinstance(prior.model, MaternShape)):
        return prior.model, sigmas

    main = max(range(len(step)), key=lambda index: (spreads[index] > 0, len(step[index])))
    data = residuals[main]
    shortest = 0 if prior.is_dense else _SPACINGS_A_RANGE * spacing_at_data(prior.mesh, step)
    length = max(domain_extent(prior.mesh, step) / 10, shortest)
    model = prior.model.replace(range=length, variance=spreads[main] ** 2)
    if not isinstance(data, LocalData):
        with warnings.catch_warnings(action="ignore", category=ResolutionWarning):
            seen = np.mean(data.forward(prior.mesh, prior.with_model(model).sample(8, seed=0)) ** 2)
        return model.replace(variance=model.variance**2 / seen), sigmas
    model, sigma = (_from_variogram if has_vertices(prior.mesh) else _best_of_a_few)(prior, model, data)
    if main in sigmas and sigma is not None:
        sigmas[main] = max(sigma, 1e-3 * spreads[main])
    return model, sigmas


def stretched_like(mesh: Nodes, model: Model, steps: Sequence[Sequence[Data]]) -> Model | None:
    """A start for a section: the model with the ellipse of the mesh's triangles, if they are very long and thin."""
    if not (isinstance(mesh, Mesh) and mesh.radius is None and isinstance(model, MaternShape) and steps):
        return None
    corners = mesh.points[mesh.triangles, :2]
    edges = corners - np.roll(corners, 1, axis=1)
    squares = np.einsum("tki,tkj->tij", edges, edges)
    sizes, axes = np.linalg.eigh(np.median(squares / np.sqrt(np.linalg.det(squares))[:, None, None], axis=0))
    if not 0 < SECTION**2 * sizes[0] < sizes[1]:
        return None
    ellipse = Anisotropy(np.sqrt(sizes[1] / sizes[0]), np.degrees(np.arctan2(axes[1, 1], axes[0, 1])))
    variance = np.var(np.concatenate([data.values for data in steps[0]])) or 1.0
    length = 2 * _SPACINGS_A_RANGE * spacing_at_data(mesh, steps[0])
    return model.replace(range=length, variance=variance, anisotropy=ellipse)


def less_trend(prior: Prior, step: Sequence[Data]) -> tuple[Data, ...]:
    """The data sets less the known mean and their joint least-squares trend."""
    values = np.concatenate([data.values - data.forward(prior.domain, prior.problem.known_mean) for data in step])
    residuals = np.split(prior.problem.trend.residuals(step, values), np.cumsum([len(data) for data in step]))
    return tuple(data.replace(values=each) for data, each in zip(step, residuals, strict=False))


def _in_space_and_time(prior: Prior, model: SpaceTime, residuals: Sequence[Data]) -> Model:
    """The spatial guess for the fullest step, with the variance of the whole record."""
    data = max(residuals, key=len)
    if prior.steps is None or not isinstance(data, PlacedData) or data.sites.times is None:
        return model
    step = np.searchsorted(prior.steps.numbers, data.sites.times.numbers)
    fullest = data[step == np.bincount(step).argmax()]
    with warnings.catch_warnings(action="ignore", category=ResolutionWarning):
        spatial = Prior(prior.mesh, model.model, dense=prior.options.dense)
    guess = first_guess(spatial, [fullest], guess_model=True)[0]
    gaps = np.diff(prior.steps.numbers)
    scale = np.mean(data.values**2) / np.mean(fullest.values**2)
    return SpaceTime(
        guess.replace(variance=guess.variance * scale), _STEPS_A_TIMESCALE * np.median(gaps) if len(gaps) else 0
    )


def _of_variables(prior: Prior, residuals: Sequence[Data], *, guess_model: bool) -> Model:
    """The range is that of the variable with the most data."""
    model = prior.model
    if guess_model:
        first = next(leaves(model))
        with warnings.catch_warnings(action="ignore", category=ResolutionWarning):
            spatial = Prior(prior.mesh, first, dense=prior.options.dense)
        guess = first_guess(spatial, [max(residuals, key=len)], guess_model=True)[0]
        model = model.mapped(lambda leaf: guess.replace(variance=1.0) if leaf is first else leaf)
    return with_rough_sills(model, residuals)


def _from_variogram(prior: Prior, model: MaternShape, data: LocalData) -> tuple[MaternShape, float | None]:
    radius = prior.mesh.radius
    sample = data[np.random.default_rng(0).permutation(len(data))[:_VARIOGRAM_DATA]]
    size = extent(sample.places.points(radius), radius) or extent(prior.mesh.points, radius)
    empirical = variogram(sample, bins=size * np.geomspace(1e-3, 0.3, 16), radius=radius)
    if np.count_nonzero((empirical.counts >= _LEAST_PAIRS) & (empirical.semivariance > 0)) < _LEAST_BINS:
        return model.replace(range=max(size / 5, model.range / 10)), None
    capped = replace(empirical, counts=np.minimum(empirical.counts, _MOST_PAIRS))
    rough = fit_variogram(capped, ClassicalMatern(range=1.0, nu=model.nu))
    assert isinstance(rough.model, ClassicalMatern)
    length = float(np.clip(rough.model.range, size / 100, size))
    variance = rough.model.variance * min(length / rough.model.range, 1.0) ** (2 * min(model.nu, 1))
    sigma = max(rough.sigma, 0.2 * float(np.sqrt(np.nanmin(empirical.semivariance))))
    return model.replace(range=length, variance=max(variance, 0.01 * model.variance)), sigma


def _best_of_a_few(prior: Prior, model: MaternShape, data: LocalData) -> tuple[MaternShape, float | None]:
    """By likelihood, among ranges from the gaps between the data to their extent. That suits clusters too."""
    sample = data[np.random.default_rng(0).permutation(len(data))[:_TRIED_DATA]]
    points = np.unique(sample.places.points(prior.mesh.radius), axis=0)
    if len(points) < 2:
        return model, None
    gap = np.median(cKDTree(points).query(points, 2)[0][:, 1])
    tried = []
    for length in np.geomspace(3 * gap, max(extent(points, prior.mesh.radius) / 2, 3 * gap), _TRIED_RANGES):
        trial = Prior(prior.mesh, model.replace(range=length, variance=1.0))
        for noise in _TRIED_NOISE:
            count, log_determinant, quadratic = trial.condition(sample.replace(sigma=noise)).problem.evidence()
            tried.append((count * np.log(quadratic) + log_determinant, length, quadratic / count, noise))
    _, length, variance, noise = min(tried)
    return model.replace(range=length, variance=variance), noise * float(np.sqrt(variance))
