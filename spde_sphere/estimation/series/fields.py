"""Matern fields and a nugget at the stations, and the search for their parameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize
from scipy.spatial import cKDTree

from ...geometry.sites import Sites
from ...models.anisotropy import Anisotropy
from ...models.base import Model, Sum
from ...models.classical import ClassicalMatern, Nugget
from ...support.types import Array

# The parameters are logarithms. A normal prior about their start keeps those that few stations cannot settle in bounds.
PRIOR_SPREAD = 3.0
_LEAST_SHARE = 1e-6  # of the starting variance, which keeps the covariance of the stations well conditioned
_LONGEST_RANGE = 4.0  # extents of the network: a longer field cannot be told from the level
_NUDGE = 1e-5
_TOLERANCE = 1e-6  # of the log likelihood, as a share

# From a covariance matrix for each model, to minus the log likelihood and its gradient by each of those matrices.
Loss = Callable[[list[Array]], tuple[float, list[Array]]]


@dataclass(frozen=True, eq=False)
class Network:
    """The stations, and the family of the spatial models among them."""

    stations: Sites
    radius: float | None
    nu: float | None = None
    anisotropy: Anisotropy | None = None

    @cached_property
    def points(self) -> Array:
        """In three dimensions."""
        return self.stations.places.points(self.radius)

    @cached_property
    def extent(self) -> float:
        """About the diameter."""
        return 2 * float(np.linalg.norm(self.points - self.points.mean(axis=0), axis=1).max())

    @cached_property
    def spacing(self) -> float:
        """The median distance to the nearest station."""
        return float(np.median(cKDTree(self.points).query(self.points, 2)[0][:, 1]))

    @cached_property
    def order(self) -> Array:
        """Groups of three neighbours in random order, so that any first few hold pairs at all distances."""
        compact = cKDTree(self.points, leafsize=3).indices
        ranks = np.random.default_rng(0).permutation(len(compact))[np.arange(len(compact)) // 3]
        return compact[np.argsort(ranks, kind="stable")]

    def first_guess(self, variance: float, fields: Sequence[tuple[float, float]]) -> Model:
        """Matern fields, each with its smoothness and its range in extents, and a nugget, with equal shares."""
        share = variance / (len(fields) + 1)
        parts = (
            ClassicalMatern(range=reach * self.extent, nu=self.nu or nu, variance=share, anisotropy=self.anisotropy)
            for nu, reach in fields
        )
        return Sum((*parts, Nugget(share)))

    def covariance(self, model: Model, stations: Array | slice = slice(None)) -> Array:
        """Among some of the stations."""
        return model.between(self.stations[stations], self.stations[stations], self.radius)

    def best_models(
        self, guesses: Sequence[Model], starts: Sequence[Model], loss: Loss, stations: Array | slice = slice(None)
    ) -> list[Model]:
        """The variances and ranges with the least loss, under a weak prior about the `guesses`."""
        parts = [(index, part) for index, model in enumerate(guesses) for part in model.components]
        centre, start = (np.concatenate([_logarithms(model) for model in each]) for each in (guesses, starts))
        is_range = np.concatenate([np.arange(len(_logarithms(part))) for _, part in parts]) == 1
        low = np.where(is_range, np.log(self.spacing / 4), centre + np.log(_LEAST_SHARE))
        high = np.where(is_range, np.log(_LONGEST_RANGE * self.extent), centre - np.log(_LEAST_SHARE))

        def built(values: Array) -> list[tuple[int, Model]]:
            numbers = iter(np.exp(values).tolist())
            return [(k, part.replace(**{name: next(numbers) for name in _names(part)})) for k, part in parts]

        def objective(values: Array) -> tuple[float, Array]:
            terms = [(index, part, self.covariance(part, stations)) for index, part in built(values)]
            totals = [np.sum([each for k, _, each in terms if k == index], axis=0) for index in range(len(guesses))]
            value, gradients = loss(totals)
            slopes = []
            for index, part, matrix in terms:
                slopes.append(np.vdot(gradients[index], matrix))
                if isinstance(part, ClassicalMatern):
                    longer = self.covariance(part.replace(range=part.range * np.exp(_NUDGE)), stations)
                    slopes.append(np.vdot(gradients[index], longer - matrix) / _NUDGE)
            away = (values - centre) / PRIOR_SPREAD
            return value + away @ away / 2, np.array(slopes) + away / PRIOR_SPREAD

        best = minimum(objective, np.clip(start, low, high), list(zip(low, high, strict=True)), has_slopes=True)
        found = built(best)
        return [Sum(tuple(part for k, part in found if k == index)) for index in range(len(guesses))]


def minimum(
    objective: Callable, start: Array, bounds: Sequence[tuple[float, float]], *, has_slopes: bool = False
) -> Array:
    """The best parameters. The search does not see the level of the objective, which units shift."""
    first = objective(start)
    level, slopes = first if has_slopes else (first, None)
    unit = 1.0 if slopes is None else max(float(np.linalg.norm(slopes)), 1.0)  # so that the first step is short

    def shifted(values: Array) -> float | tuple[float, Array]:
        found = first if np.array_equal(values, start) else objective(values)
        return ((found[0] - level) / unit, found[1] / unit) if has_slopes else found - level

    options = {"ftol": _TOLERANCE, "eps": _NUDGE}
    result = optimize.minimize(
        shifted, start, jac=has_slopes or None, method="L-BFGS-B", bounds=bounds, options=options
    )
    return result.x


def _names(part: Model) -> tuple[str, ...]:
    return ("variance", "range") if isinstance(part, ClassicalMatern) else ("variance",)


def _logarithms(model: Model) -> Array:
    return np.log([getattr(part, name) for part in model.components for name in _names(part)])
