"""Local anisotropy and local smoothing, with no further fit.

One model suits some regions better than others. So each target is also kriged from its nearest data under a few
variants of the model: with less and with more noise, and stretched along each of six directions. The variants are then
weighed by their leave-one-out errors at the data around the target.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..geometry.sites import Sites
from ..inference.vecchia.covariance import Neighbours, TabulatedCovariance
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
_JUDGES = 48  # data whose errors weigh the variants. They give a mean error to about a tenth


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

    def at(self, sites: Sites) -> Alternatives:
        """What the variants say at any sites."""
        solver, (shifts, errors) = self._solver, np.zeros((2, len(sites), self._errors.shape[1]))
        points = solver.metric.points([sites])
        judged = tapered_neighbours(solver.neighbourhoods.tree, points, (_JUDGES,))
        for part, _, rows, weights in progress(judged, "local models"):
            self._find_errors(rows)
            starts = np.arange(len(rows) + 1) * rows.shape[1]
            totals = (
                sp.csr_array((weights.ravel(), rows.ravel(), starts), (len(rows), len(self._errors))) @ self._errors
            )
            least = self._typical_error / _JUDGES  # as if one more datum had an error of this size
            means = (totals + least) / (weights.sum(axis=1, keepdims=True) + 1 / _JUDGES)
            targets = [each.features([sites[part]]) for each in self._covariances]
            predictions = self._kriged(targets, solver.neighbourhoods.nearest(points[part], _NEIGHBOURS))
            errors[part] = relevance(weights)[:, None] * np.log(means / self._typical_error)
            shifts[part] = relevance(weights)[:, None] * (predictions - predictions[:, :1])
        return Alternatives(shifts, errors)

    def _find_errors(self, rows: Array) -> None:
        """Leave out each of these sites that has not been left out before."""
        missing = np.flatnonzero(
            np.isnan(self._errors[:, 0]) & (np.bincount(rows.ravel(), None, len(self._errors)) > 0)
        )
        for part in batches(len(missing), 2000, budget=5e7):
            own = missing[part]
            neighbours = self._solver.neighbourhoods.nearest(self._solver.points[own], _NEIGHBOURS, are_known=True)
            predictions = self._kriged([each[own] for each in self._features], neighbours)
            self._errors[own] = np.abs(self._values[own, None] - predictions)

    def _kriged(self, targets: list[Array], neighbours: Neighbours) -> Array:
        """One column for each variant. `targets` holds their features under each covariance."""
        values = self._values[neighbours.rows]
        variants = zip(self._covariances, self._features, self._noises, targets, strict=True)
        return np.transpose(
            [
                np.einsum("ij,ij->i", covariance.regress(known, noise, features, neighbours).weights, values)
                for covariance, known, noises, features in variants
                for noise in noises
            ]
        )


def _stretched(model: Model, angle: float) -> Model:
    def stretch(part: Model) -> Model:
        if not isinstance(part, ScaledModel):
            return part
        return part.replace(anisotropy=(part.anisotropy or Anisotropy(1.0)).composed(Anisotropy(_STRETCH, angle)))

    return model.mapped(stretch)
