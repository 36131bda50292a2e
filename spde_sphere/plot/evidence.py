"""How well a model fits its data, for a report: held-out predictions, and the variogram beside the model's."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..estimation.leave_one_out import leave_one_out
from ..estimation.validation_results import CrossValidation, Scored
from ..estimation.variogram import Variogram, variogram
from ..fields.distributions import LinkedDistributions
from ..fields.posterior import Posterior
from ..fields.response import Response
from ..gis.subjects import Subject
from ..models.base import Model, leaves
from ..models.classical import Nugget
from ..models.coregionalization import Coregionalization
from ..observations.points import LocalData
from ..support.errors import InputError
from ..support.types import Array

_MOST_PAIRED = 5000  # data: their twelve million pairs give a smooth variogram
_FEWEST_PAIRED = 10
_NEVER_THINNED = 1000
_IN_A_CUBE = 2
_RANGES_SHOWN = 2.5
_LEAST_REACH = 30  # times less than the extent, so that sparse data still have pairs
_BINS = 18
_CURVE_POINTS = 200


def validation_of(subject: Subject) -> tuple[Scored, str]:
    """The subject's own validation, or else one that leaves out a datum at a time; and what it held out."""
    if subject.kriging is not None:
        if (own := subject.kriging.validation) is None:
            raise InputError("no datum could be spared")
        return own, own.method
    field, data, predictor = subject.field, subject.data, subject.predictor
    if not isinstance(field, Posterior) or data is None:
        raise InputError("there are no point data to hold out")
    method = f"{len(data):,} values held out singly"
    if isinstance(predictor, Response):
        return CrossValidation.of([(LinkedDistributions(predictor.left_out), data)], method), method
    if len(field.data) > 1:
        raise InputError("leaving out one datum at a time is done for a single data set")
    return leave_one_out(field.prior, data), method


@dataclass(frozen=True)
class VariogramComparison:
    """The `empirical` variogram of the data less their trend, and the model's `curve` at each `distance`."""

    empirical: Variogram
    distance: Array
    curve: Array

    @classmethod
    def of(cls, subject: Subject) -> "VariogramComparison":
        """On the scale on which the model was fitted; of a series, at its fullest step."""
        field = subject.field
        if not isinstance(field, Posterior):
            raise InputError("there are no data")
        local = [each for each in field.data if isinstance(each, LocalData) and each.likelihood is None]
        data = next((each for each in local if subject.variable in (None, each.sites.variable)), None)
        if data is None:
            raise InputError("the model is of a hidden field, whose variogram these data do not show")
        radius = field.mesh.radius
        data = _fullest_step(data)
        reach = _reach(field.prior.model, data.places.points(radius), radius)
        data = _thinned(data, radius, reach / _BINS)
        trend = field.problem.solution.kriged_trend.trend.seen_by(data) @ field.trend.mean
        empirical = variogram(data.replace(values=data.values - trend), bins=_BINS, max_distance=reach, radius=radius)
        distance = np.linspace(0, empirical.edges[-1], _CURVE_POINTS + 1)[1:]
        parts = (_semivariance(part, subject.variable, distance, radius) for part in field.prior.model.components)
        return cls(empirical, distance, sum(parts) + np.mean(data.errors.variances))


def _fullest_step(data: LocalData) -> LocalData:
    rows = np.arange(len(data))
    if data.sites.times is not None:
        step = np.unique(data.sites.times.numbers, return_inverse=True)[1]
        rows = rows[step == np.bincount(step).argmax()]
    if len(rows) < _FEWEST_PAIRED:
        raise InputError(f"fewer than {_FEWEST_PAIRED} data were measured at one time")
    return data[rows]


def _reach(model: Model, points: Array, radius: float | None) -> float:
    """A third of the extent of the data, or less if the model has long reached its sill by then."""
    extent = min(float(np.linalg.norm(np.ptp(points, axis=0))), np.pi * (radius or np.inf))
    ranges = [np.max(getattr(part, "range", np.inf)) for part in leaves(model) if not isinstance(part, Nugget)]
    return float(min(extent / 3, max(_RANGES_SHOWN * max(ranges, default=np.inf), extent / _LEAST_REACH)))


def _thinned(data: LocalData, radius: float | None, side: float) -> LocalData:
    """Of many data, a few in each cube of that side: else the densest cluster would make all the pairs."""
    if len(data) <= _NEVER_THINNED:
        return data
    order = np.random.default_rng(0).permutation(len(data))
    cubes = pd.DataFrame(np.floor(data.places.points(radius)[order] / side))
    return data[order[cubes.groupby([0, 1, 2]).cumcount() < _IN_A_CUBE][:_MOST_PAIRED]]


def _semivariance(part: Model, variable: str | None, distance: Array, radius: float | None) -> Array:
    if not isinstance(part, Coregionalization):
        return part.variogram(distance, radius)
    index = part.variables.index(variable) if variable else 0
    return np.asarray(part.sills[index, index] * part.model.variogram(distance, radius))
