"""Draws from the prior of a station series, at its data and at any other sites."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...geometry.sites import Sites
from ...latent.meshless import MeshlessBlock
from ...models.base import Model
from ...models.series import Lasting, StationSeries
from ...support.seeds import Streams
from ...support.types import Array
from ..at_data import MOST_EXACT_DRAWS
from ..neighbours import draw_by_neighbours
from .autoregression import Autoregression
from .border import PatternRoot
from .table import StationTable


class SpatialDraws:
    """Independent fields of one spatial model at some places: exact for few, and by neighbours for many."""

    def __init__(self, latent: MeshlessBlock, model: Model, places: Sites, is_station: Array) -> None:
        self._latent = MeshlessBlock(latent.mesh, model, latent.options)
        self._places, self._is_station = places, is_station

    @cached_property
    def _root(self) -> Array:
        return PatternRoot(Lasting(model=self._latent.model), self._places, self._latent.mesh.radius).root

    def draw(self, count: int, streams: Streams) -> Array:
        """The fields of the one realization of `streams`, shape (count, places)."""
        if len(self._places) <= MOST_EXACT_DRAWS or self._is_station.all():
            return streams.normal(count * self._root.shape[1]).reshape(count, -1) @ self._root.T
        each = replace(streams.branch(streams.indices[0]), indices=range(count))
        sets = [self._places[self._is_station], self._places[~self._is_station]]
        fields = np.empty((len(self._places), count))
        fields[self._is_station], fields[~self._is_station] = draw_by_neighbours(self._latent, sets, each)
        return fields.T


class PriorDraws:
    """Joint draws at the sites of the data and of the targets. The weather starts afresh at the `breaks`."""

    def __init__(self, latent: MeshlessBlock, data: Sequence[Sites], targets: Sites, breaks: Sequence[float]) -> None:
        assert isinstance(latent.model, StationSeries)
        self._model, self._breaks = latent.model, breaks
        self._table = table = StationTable([*data, targets])
        self._count = len(table) - len(targets)
        is_station = np.bincount(table.station[: self._count], minlength=len(table.stations)) > 0
        models = [self._model.model.model, *(pattern.model for pattern in self._model.patterns)]
        self._weather, *self._patterns = (
            None if model is None else SpatialDraws(latent, model, table.stations, is_station) for model in models
        )

    def draw(self, streams: Streams) -> tuple[Array, Array]:
        """At the data and at the targets, with one column for each realization."""
        values = np.empty((len(self._table), len(streams)))
        for index in range(len(streams)):
            values[:, index] = self._realization(streams[index : index + 1])
        return values[: self._count], values[self._count :]

    def _realization(self, streams: Streams) -> Array:
        model, table, times = self._model, self._table, self._table.times
        scales = model.scales_at(times)
        assert self._weather is not None
        fresh = self._weather.draw(len(times), streams.branch(0))
        field = scales[:, None] * Autoregression(times, model.model.timescale, self._breaks).draw(fresh)
        (generator,) = streams.generators()
        for key, (pattern, in_space) in enumerate(zip(model.patterns, self._patterns, strict=True), start=1):
            courses = pattern.courses(times)
            field += courses @ generator.normal(0, np.sqrt(pattern.variance), (courses.shape[1], 1))
            if in_space is not None:
                field += courses @ in_space.draw(courses.shape[1], streams.branch(key))
        values = table.at_sites(field)
        for effect in model.effects:
            fresh = generator.normal(0, np.sqrt(effect.variance), len(times))
            loadings = np.concatenate([effect.loadings(sites) for sites in table.sets])
            values += loadings * Autoregression(times, effect.timescale).draw(fresh)[table.step]
        return values
