"""Local anisotropy and local smoothing, with no further fit.

One model suits some regions better than others. So each target is also kriged from its nearest data under a few
variants of the model: with less and with more noise, and stretched along each of six directions. The variants are then
weighed by their leave-one-out errors at the data around the target.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.spatial import cKDTree

from ..geometry.sites import Sites
from ..inference.vecchia.covariance import Neighbours, TabulatedCovariance
from ..inference.vecchia.neighbourhoods import tapered
from ..inference.vecchia.solver import NeighbourSolver
from ..models.anisotropy import Anisotropy
from ..models.base import Model, ScaledModel
from ..support.memory import batches
from ..support.progress import progress
from ..support.types import Array
from .residuals import relevance, tapered_neighbours

_STRETCH = 3.0  # about the least at which a direction shows in a few dozen errors
_DIRECTIONS = np.arange(0.0, 180.0, 30.0)  # between which such an ellipse changes little
_NOISE_FACTOR = 10.0  # on the variance, which is a factor of three on the noise
_NEIGHBOURS = 16  # from which a variant predicts. It only has to show how it differs from the model
_LEVELS_APART = 100.0  # a factor on depths, at which the nearest data are those of other profiles
_JUDGES = 24  # data whose errors weigh the variants: about those that a prediction rests on


class Alternatives(NamedTuple):
    """For each target and each variant: how far it moves the prediction, and the log of its mean error nearby."""

    shifts: Array
    errors: Array

    @classmethod
    def none(cls, count: int) -> "Alternatives":
        """The model alone."""
        return cls(*np.zeros((2, count, 1)))

    def blended(self, power: float) -> tuple[Array, Array, Array]:
        """With weights that fall with this power of the errors: the shift, the spread of the shifts, and the error."""
        weights = np.exp(-power * (self.errors - self.errors.min(axis=1, keepdims=True)))
        weights /= weights.sum(axis=1, keepdims=True)
        shift, error = (np.einsum("ij,ij->i", weights, each) for each in self)
        return shift, np.sqrt(np.einsum("ij,ij->i", weights, (self.shifts - shift[:, None]) ** 2)), error


class Variants:
    """The variants of a solver's model, for the combination `mix` of its columns. The first is the model itself."""

    def __init__(self, solver: NeighbourSolver, mix: Array, typical_variance: float) -> None:
        self._solver = solver
        self._tree = cKDTree(_by_level(solver.points), balanced_tree=False)
        self._values = solver.at_sites @ mix
        self._typical_error = np.sqrt(typical_variance)
        model, radius = solver.latent.model, solver.latent.mesh.radius
        self._covariances = [
            TabulatedCovariance(each, radius) for each in (model, *(_stretched(model, angle) for angle in _DIRECTIONS))
        ]
        self._features = [solver.features_under(each) for each in self._covariances]
        louder = _NOISE_FACTOR * solver.noise + typical_variance  # which smooths even data that seem to have no noise
        noises = [solver.noise, solver.noise / _NOISE_FACTOR, louder, _NOISE_FACTOR * louder]
        self._noises = [noises, *[[solver.noise]] * len(_DIRECTIONS)]
        self._errors = np.full((len(self._values), sum(map(len, self._noises))), np.nan)

    def at(self, sites: Sites, variances: Array) -> Alternatives:
        """What the variants say at sites where the field has these variances.

        Their shifts count for less where the map knows more than they do: in a wide gap, or within a profile.
        """
        shifts, errors = np.zeros((2, len(sites), self._errors.shape[1]))
        points = _by_level(self._solver.metric.points([sites]))
        for part, _, rows, weights in progress(tapered_neighbours(self._tree, points, (_JUDGES,)), "local models"):
            self._find_errors(rows)
            starts = np.arange(len(rows) + 1) * rows.shape[1]
            judges = sp.csr_array((weights.ravel(), rows.ravel(), starts), (len(rows), len(self._errors)))
            least = 1 / _JUDGES  # the weight of one more datum, of the typical error, which keeps a mean from zero
            means = (judges @ self._errors / self._typical_error + least) / (weights.sum(axis=1)[:, None] + least)
            errors[part] = relevance(weights)[:, None] * np.log(means)
            targets = [each.features([sites[part]]) for each in self._covariances]
            predictions, own = self._kriged(targets, tapered(self._tree, points[part], _NEIGHBOURS))
            share = np.minimum(variances[part] / np.maximum(own, np.finfo(float).tiny), 1.0)
            shifts[part] = (share * relevance(weights))[:, None] * (predictions - predictions[:, :1])
        return Alternatives(shifts, errors)

    def _find_errors(self, rows: Array) -> None:
        """Leave out each of these sites that has not been left out before."""
        is_wanted = np.bincount(rows.ravel(), minlength=len(self._errors)) > 0
        order = self._tree.indices  # nearby sites one after another, for the cache
        missing = order[(is_wanted & np.isnan(self._errors[:, 0]))[order]]
        for part in batches(len(missing), 2000, budget=5e7):
            own = missing[part]
            neighbours = tapered(self._tree, self._tree.data[own], _NEIGHBOURS, skip=1)
            predictions = self._kriged([each[own] for each in self._features], neighbours)[0]
            self._errors[own] = np.abs(self._values[own, None] - predictions)

    def _kriged(self, targets: list[Array], neighbours: Neighbours) -> tuple[Array, Array]:
        """A column for each variant, and the first one's variances. `targets` has features for each covariance."""
        variants = zip(self._covariances, self._features, self._noises, targets, strict=True)
        found = [
            covariance.regress(known, noise, features, neighbours)
            for covariance, known, noises, features in variants
            for noise in noises
        ]
        values = self._values[neighbours.rows]
        return np.transpose([np.einsum("ij,ij->i", each.weights, values) for each in found]), found[0].variances


def _by_level(points: Array) -> Array:
    """With any depths drawn far apart, since the variants are about how the field varies from place to place."""
    return points * np.where(np.arange(points.shape[1]) < 3, 1.0, _LEVELS_APART)


def _stretched(model: Model, angle: float) -> Model:
    def stretch(part: Model) -> Model:
        if not isinstance(part, ScaledModel):
            return part
        return part.replace(anisotropy=(part.anisotropy or Anisotropy(1.0)).composed(Anisotropy(_STRETCH, angle)))

    return model.mapped(stretch)
