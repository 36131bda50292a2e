"""Prior covariances of weighted sums of sites, such as the average over a region or a month.

Each term of a station series is a product of a covariance in space and one in time. So the sites of a sum are first
added up at each of its times, and no matrix of all sites is ever formed.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp

from ...geometry.sites import Sites
from ...support.memory import batches
from ...support.types import Array, Sparse
from .autoregression import Autoregression
from .changes import Changes
from .table import StationTable

_BATCH_BYTES = 3e7  # of covariances between places


def covariances_of_sums(changes: Changes, sites: Sites, weights: Sparse) -> tuple[Array, Array]:
    """The variance of each row of the weights times the sites, and its covariance with the data, as a column."""
    model, data, count = changes.model, changes.table, weights.shape[0]
    entries = sp.coo_array(weights)
    sites = sites[entries.col]
    targets = StationTable([sites])
    # A moment is the part of one sum that lies at one time.
    moments, moment_of = np.unique(entries.row * len(targets.times) + targets.step, return_inverse=True)
    row, times = moments // len(targets.times), targets.times[moments % len(targets.times)]
    on_places = sp.csr_array((entries.data, (targets.station, moment_of)), (len(targets.stations), len(moments)))
    members = [np.flatnonzero(row == each) for each in range(count)]
    scales = model.scales_at(times)
    variances, tables = np.zeros(count), np.zeros((count, *data.shape))

    def add_separable(in_space: Callable[[Sites, Sites], Array], among: Callable[[Array], Array], steps: Array) -> None:
        """`among` gives the covariance in time among some moments, and `steps` is that of the steps with all."""
        with_stations = on_places.T @ in_space(targets.stations, data.stations)
        for part in batches(len(targets.stations), 8 * len(targets.stations), budget=_BATCH_BYTES):
            with_places = on_places.T @ in_space(targets.stations, targets.stations[part])
            on_part = on_places[part].toarray()
            variances[:] += [np.sum(with_places[own] @ on_part[:, own] * among(own)) for own in members]
        for table, own in zip(tables, members, strict=True):
            table += steps[:, own] @ with_stations[own]

    def correlations(process: Autoregression, own: Array) -> Array:
        return process.correlation(times[own, None], times[own])

    add_separable(
        partial(model.model.model.between, radius=changes.radius),
        lambda own: correlations(changes.in_time, own) * np.outer(scales[own], scales[own]),
        changes.in_time.correlation(data.times[:, None], times) * np.outer(changes.scales, scales),
    )
    for pattern in model.patterns:
        courses = pattern.courses(times)
        add_separable(
            partial(pattern.in_space, radius=changes.radius),
            lambda own, courses=courses: courses[own] @ courses[own].T,  # type: ignore[misc]
            pattern.courses(data.times) @ courses.T,
        )
    with_data = tables[:, data.step, data.station]
    for effect, process, loadings in zip(model.effects, changes.effects_in_time, changes.site_loadings.T, strict=True):
        sums = np.bincount(moment_of, entries.data * effect.loadings(sites))
        for index, own in enumerate(members):
            variances[index] += effect.variance * sums[own] @ correlations(process, own) @ sums[own]
            with_steps = effect.variance * process.correlation(data.times[:, None], times[own]) @ sums[own]
            with_data[index] += loadings * with_steps[data.step]
    return variances, with_data.T
