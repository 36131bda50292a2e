"""The six questions that everything which predicts answers, and in the same way."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, NamedTuple, Unpack

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..geometry.continuum import require_vertices
from ..geometry.nodes import Nodes
from ..geometry.regions import Region
from ..geometry.sites import Sites, Where
from ..geometry.times import Times
from ..inference.problem import Problem
from ..observations.rows import Rows
from ..simulation.ensemble import Ensemble
from ..support import checks
from ..support.caching import Lazy
from ..support.errors import InputError
from ..support.memory import batches
from ..support.seeds import Purpose, Streams, entropy
from ..support.threads import map_threads
from ..support.types import Array, Seed
from . import queries
from .distributions import FARTHEST, Distributions
from .queries import Period, Query
from .total import Total, Value, checked_levels

_TARGETS_AT_ONCE = 4000  # whose quadrature's working arrays stay in the cache
_BATCH_BYTES = 1e8  # of realizations
_LEAST_STD = 1e-8  # of the largest: what stands for none


class Asked(Where, total=False):
    """Where a result is asked for, and how a measurement with a likelihood would be made there."""

    exposure: ArrayLike | None
    trials: ArrayLike | None


class Estimate(NamedTuple, Generic[Value]):
    """A mean and its uncertainty. It unpacks as ``mean, std``.

    Attributes
    ----------
    mean, std : float or array
        The expected value and its standard deviation, in the unit of the field: two numbers, or two arrays of one
        shape.
    """

    mean: Value
    std: Value

    def __repr__(self) -> str:  # type: ignore[misc]  # mypy cannot bind a generic tuple's self
        mean, std = (repr(each) if np.ndim(each) else f"{each:.6g}" for each in (self.mean, self.std))
        return f"Estimate(mean={mean}, std={std})"


@dataclass(frozen=True, eq=False)
class Prediction:
    """The `distributions` at the targets of a `query`, and the Gaussian field whose correlations their scores have.

    Attributes
    ----------
    problem, gaussian
        That field, and its mean and standard deviation at the targets.
    joint
        The rows to draw, and the targets' part of them, if other variables are drawn together with this one.
    """

    distributions: Distributions
    query: Query
    problem: Problem
    gaussian: Estimate[Array]
    joint: tuple[Rows, slice] | None = None

    def in_batches(self, function: Callable[[Distributions, slice], Array]) -> Array:
        """What a function gives for the distributions of some targets at a time, joined along the last axis."""
        parts = batches(len(self.distributions), 1, budget=_TARGETS_AT_ONCE) or [slice(0, 0)]
        return np.concatenate(map_threads(lambda rows: function(self.distributions[rows], rows), parts), axis=-1)

    def moments(self) -> Array:
        """The mean and the standard deviation of the field, as two rows."""
        return self.in_batches(lambda part, _: np.array(part.moments()))

    @property
    def _gaussian_std(self) -> Array:
        return np.maximum(self.gaussian.std, _LEAST_STD * self.gaussian.std.max(initial=0.0) or np.finfo(float).tiny)

    def draw(self, streams: Streams, *, noise: bool) -> Array:
        """Realizations, one row each: every Gaussian value moves to the same quantile of its own distribution."""
        rows, own = self.joint or (self.query.rows, slice(None))
        draws = Ensemble(self.problem, streams.entropy, rows=rows).collect(streams.indices)[:, own]
        draws = np.clip((draws - self.gaussian.mean) / self._gaussian_std, -FARTHEST, FARTHEST)
        if not noise:
            return self.in_batches(lambda part, rows: part.field(draws[:, rows]))
        for row, generator in zip(draws, streams.generators(Purpose.RESPONSE), strict=True):
            row[:] = self.distributions.measured(row, generator)
        return draws

    def combined(self, query: Query) -> Estimate:
        """Combinations of the targets, which have the Gaussian field's correlations and their own spreads."""
        weights = query.rows.weights
        assert weights is not None
        means, stds = self.moments()
        variances = self.problem.solution.estimate(self.query.rows.combined(weights * (stds / self._gaussian_std)))[1]
        return Estimate((weights @ means).reshape(query.shape)[()], np.sqrt(variances).reshape(query.shape)[()])


class Predictor(Lazy, ABC):
    """A predictive distribution: the base of `Field`, `Response` and `Kriging`.

    Every method takes places as `Posterior.predict` does. ``noise=True`` asks about a new measurement, and
    ``noise=False`` about the field, which is the expected value of a measurement.
    """

    mesh: Nodes
    steps: Times | None = None

    @abstractmethod
    def prediction(self, where: Asked) -> Prediction:
        """At the places, or at the vertices if there are none."""

    def predict(self, **where: Unpack[Asked]) -> Estimate:
        """Give the expected value of a measurement, and the uncertainty of that value.

        Parameters
        ----------
        where
            The places, as for `Posterior.predict`.

        Returns
        -------
        Estimate
            In the shape of the coordinates. Its `std` leaves out the noise of the measurement.
        """
        found = self.prediction(where)
        return Estimate(*(values.reshape(found.query.shape)[()] for values in found.moments()))

    def quantiles(self, levels: ArrayLike, *, noise: bool = True, **where: Unpack[Asked]) -> Array:
        """Give the values that a new measurement stays at or below with given probabilities.

        Parameters
        ----------
        levels
            The probabilities, between 0 and 1. [0.025, 0.975] gives a 95% interval.
        noise
            False gives the quantiles of the field itself, which are closer together.
        where
            The places, as for `Posterior.predict`.

        Returns
        -------
        array
            The shape of `levels`, then that of the coordinates.
        """
        normal = special.ndtri(checked_levels(levels))
        found, column = self._prediction_of(where, noise=noise), normal.reshape(-1, 1)
        values = found.in_batches(lambda part, _: part.measurement(column) if noise else part.field(column))
        return values.reshape(normal.shape + found.query.shape)[()]

    def exceedance(self, threshold: ArrayLike, *, noise: bool = True, **where: Unpack[Asked]) -> Array:
        """Give the probability that a new measurement is greater than a threshold.

        Parameters
        ----------
        threshold
            In the unit of the values: a number, or one for each place.
        noise
            False gives the probability that the field itself is greater.
        where
            The places, as for `Posterior.predict`.

        Returns
        -------
        array
            In the shape of the coordinates.
        """
        found = self._prediction_of(where, noise=noise)
        limits = for_each_target("threshold", threshold, found.query.shape)
        chances = found.in_batches(lambda part, rows: part.chance(limits[rows], noise=noise))
        return (1 - chances).reshape(found.query.shape)[()]

    def sample(
        self, count: int = 1, *, seed: Seed = None, start: int = 0, noise: bool = False, **where: Unpack[Asked]
    ) -> Array:
        """Draw joint realizations, which have the mean and the quantiles of the map.

        Parameters
        ----------
        count
            How many.
        seed
            An int or a Generator. At the same places, realization k depends on the seed and on k alone. The variables
            of co-kriging are drawn jointly when they are asked for with the same int.
        start
            The number of the first realization, to continue an ensemble.
        noise
            True gives new measurements in place of the field.
        where
            The places, as for `Posterior.predict`.

        Returns
        -------
        array
            `count` and then the shape of the coordinates.
        """
        found = self._prediction_of(where, noise=noise)
        return found.draw(Streams.of(seed, count, start), noise=noise).reshape(count, *found.query.shape)

    def average(
        self, region: Region | ArrayLike | None = None, *, period: Period | None = None, **where: Unpack[Asked]
    ) -> Estimate:
        """Give the average of the field over an area, with its uncertainty.

        Parameters
        ----------
        region
            With places, the weight of each, such as the area of its cell. Without, a `Box`, a `Cap` or a mask of the
            vertices; the whole mesh by default.
        period
            For data in time: (first, last) averages the steps from one to the other too, and a list of such pairs
            gives one result each.
        where
            Places that stand for the area, as for `Posterior.predict`.

        Returns
        -------
        Estimate
            Two numbers; for data in time, two arrays with a value for each step or period.
        """
        found = self.prediction(where)
        weights, axes = self._weights(region, where, found.query)
        query = queries.summed(found.query, weights / weights.sum(), axes)
        return found.combined(query if period is None else queries.over_periods(query, period, self.steps))

    def total(
        self, region: Region | ArrayLike | None = None, *, count: int = 1000, seed: Seed = 0, **where: Unpack[Asked]
    ) -> Total:
        """Sum the field over places, or integrate it over an area, such as densities to a biomass.

        Parameters
        ----------
        region
            With places, the weight of each, such as the area of its cell; one by default. Without, a `Box`, a `Cap`
            or a mask of the vertices; the whole mesh by default. Areas are then in the mesh's unit squared.
        count, seed
            Of the realizations that give the uncertainty.
        where
            The places, as for `Posterior.predict`.

        Returns
        -------
        Total
            In the unit of the values times that of the weights. With times and no `time`, it has one value a step,
            unless the weights have a row for each step, which gives one total over them all.
        """
        found = self.prediction(where)
        weights, axes = self._weights(region, where, found.query)
        shape, seed = (*queries.summed(found.query, weights, axes).shape, len(weights)), entropy(seed)
        totals = [
            found.draw(Streams.of(seed, part.stop - part.start, part.start), noise=False).reshape(-1, *shape) @ weights
            for part in batches(checks.integer("count", count, 2), 8 * len(found.query.rows), budget=_BATCH_BYTES)
        ]
        return Total(found.moments()[0].reshape(shape) @ weights, np.concatenate(totals))

    def _prediction_of(self, where: Asked, *, noise: bool) -> Prediction:
        """For a question about measurements, if `noise`, which a subclass may have to refuse."""
        return self.prediction(where)

    def _weights(self, region: Region | ArrayLike | None, where: Asked, query: Query) -> tuple[Array, int]:
        """One for each place or vertex, or else for each row of the query; and how many axes the places have."""
        places = Sites.of(without_efforts(where)).places if has_places(where) else None
        if places is None:
            require_vertices(self.mesh, "a sum over an area")
        if isinstance(region, Region):
            if places is not None:
                raise InputError("give a region or places, not both")
            return region.fractions(self.mesh) * region.solid_angle * self.mesh.require_sphere("a region") ** 2, 1
        given = 1.0 if region is None else region
        if places is None:
            weights = checks.one_each("region", given, self.mesh.n_vertices) * self.mesh.areas
        else:
            size = len(query.rows) if np.size(given) > len(places) else len(places)
            weights = checks.one_each("weights", given, size, "place")
        if not weights.any():
            raise InputError("the region holds no place")
        return weights, 1 if places is None else len(places.shape)


def has_places(where: Asked) -> bool:
    """Whether the keywords give any coordinate."""
    return any(where.get(name) is not None for name in ("lon", "lat", "x", "y"))


def efforts_of(where: Asked) -> dict[str, ArrayLike]:
    """The exposure or the trials, as far as they are given."""
    found = {"exposure": where.get("exposure"), "trials": where.get("trials")}
    return {name: value for name, value in found.items() if value is not None}


def without_efforts(where: Asked) -> Where:
    """The keywords that say where."""
    return Where(**{name: value for name, value in where.items() if name not in ("exposure", "trials")})  # type: ignore[typeddict-item]


def for_each_target(name: str, values: ArrayLike, shape: tuple[int, ...]) -> Array:
    """Flattened, from a number or from one value a place, which then holds at every step."""
    array = checks.finite(name, values)
    is_one_step = len(shape) > 1 and array.shape == shape[1:]
    return checks.one_each(name, np.broadcast_to(array, shape) if is_one_step else array, int(np.prod(shape)), "place")
