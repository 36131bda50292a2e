"""What foretells the size of an error in a station series, beyond its model's own variance."""

import numpy as np
from scipy.spatial import cKDTree

from ..geometry.sites import Sites
from ..inference.series.table import StationTable
from ..models.series import StationSeries
from ..support.types import Array
from .residuals import NEIGHBOURHOODS, relevance, tapered_neighbours

_NEIGHBOURS = 8  # stations, of which most have a value at any step
_PSEUDO_DATA = 0.25  # of the usual size in each average. They are few, since a dry spell has no errors to speak of
_LEAST_ROOM = 0.1  # between a prediction and the least value, in standard deviations


class SeriesResiduals:
    """The sizes of the standardized leave-one-out residuals, by step and station.

    The model's variance follows each step as a whole. These tell a shower from the dry rest of the map, and a station
    that is always erratic from one that is steady.
    """

    def __init__(
        self, model: StationSeries, table: StationTable, radius: float | None, errors: Array, variances: Array
    ) -> None:
        self._model, self._table, self._radius = model, table, radius
        self._tree = cKDTree(table.stations.places.points(radius))
        sizes = np.abs(errors) / np.sqrt(variances)
        self._totals = table.sums(sizes / (sizes.mean() or 1.0))
        self._by_station = (self._totals.sum(axis=0) + 1) / (table.counts.sum(axis=0) + 1)
        self._typical_variance = float(np.median(variances / model.scales_at(table.times)[table.step] ** 2))

    def remoteness(self, sites: Sites, variances: Array) -> Array:
        """The logarithm of the standard deviation over that of a gap at the same step."""
        return np.log(variances / self._typical_variance) / 2 - np.log(self._model.scales_at(sites.known_times))

    def roughness(self, sites: Sites, level: Array, room: Array) -> tuple[Array, Array]:
        """The columns on which the scale is regressed, and how far each site is among data.

        They are the sizes of the residuals nearby at the same step and at all steps, the `level` of the prediction, and
        its `room` above the least value in standard deviations.
        """
        table, (places, place) = self._table, sites.stations
        points = places.places.points(self._radius)
        found = list(tapered_neighbours(self._tree, points, (_NEIGHBOURS,)))
        columns = np.zeros((len(sites), NEIGHBOURHOODS))
        if not found:
            return columns, np.zeros(len(sites))
        near, weights = np.vstack([each[2] for each in found]), np.vstack([each[3] for each in found])
        step = np.minimum(np.searchsorted(table.times, sites.known_times), len(table.times) - 1)
        is_step = table.times[step] == sites.known_times
        total, count = np.full((2, len(sites)), _PSEUDO_DATA)
        for station, weight in zip(near.T, weights.T, strict=True):
            total += is_step * weight[place] * self._totals[step, station[place]]
            count += is_step * weight[place] * table.counts[step, station[place]]
        # A station's own record rules at its place. Those of its neighbours say far less, and count for under half.
        closeness = weights / (1 - weights + np.finfo(float).eps)
        lasting = np.sum(closeness * np.log(self._by_station)[near], axis=1) / (closeness.sum(axis=1) + _NEIGHBOURS)
        among = relevance(weights)[place]
        columns[:, 0] = among * np.log(total / count)
        columns[:, 1] = lasting[place]
        columns[:, 2] = level
        columns[:, 3] = np.log((np.tanh(np.maximum(room, 0.0)) + _LEAST_ROOM) / (1 + _LEAST_ROOM))
        return columns, among**2 * is_step
