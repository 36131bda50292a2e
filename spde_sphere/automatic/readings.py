"""Other ways to read counts and amounts: as rates with Gaussian errors, and as presences times positive amounts."""

import numpy as np

from ..observations.likelihoods import Binomial, StudentT
from ..observations.points import PointData
from .choice import Specification
from .observations import Observations

_MANY_ZEROS = 0.1  # of the values; a hurdle for fewer has next to no presences to map
_FEWEST = 15  # zeros, and amounts, in each data set: every fold must keep enough of both to fit a level


def rates(data: PointData) -> PointData:
    """The values for one unit of exposure or one trial, with no likelihood."""
    if data.likelihood is None:
        return data
    return data.with_likelihood(None).replace(values=data.values / data.likelihood.effort)


def presences(data: PointData) -> PointData:
    """One for each value above zero, and zero for the others."""
    return data.with_likelihood(Binomial()).replace(values=data.values > 0)


def as_rates(observations: Observations, *, positive: bool = False) -> Observations:
    """The `rates` of all data sets, or only those above zero."""
    datasets = [rates(data[data.values > 0] if positive else data) for data in observations.datasets]
    return Observations(datasets, observations.radius)


def as_presences(observations: Observations) -> Observations:
    """The `presences` of all data sets."""
    return Observations([presences(data) for data in observations.datasets], observations.radius)


def takes_rates(wanted: Specification) -> bool:
    """Whether a blend is wanted, and nothing is given that holds on one scale alone."""
    return not wanted.given("model", "transform", "fixed", "mean", "calibrate") and wanted.limits in (None, (0, None))


def has_rates(observations: Observations) -> bool:
    """Whether a Gaussian model of the rates is worth a try. For presences it is not, nor for data with outliers."""
    likelihood = observations.datasets[0].likelihood
    if likelihood is None or isinstance(likelihood, StudentT) or not _is_plain(observations):
        return False
    return len(np.unique(as_rates(observations).values(observations.variables[0]))) > 2


def has_many_zeros(observations: Observations) -> bool:
    """Whether a hurdle is worth a try."""
    if isinstance(observations.datasets[0].likelihood, Binomial | StudentT) or not _is_plain(observations):
        return False
    if observations.are_series and observations.is_gaussian:  # whose own model is far quicker than a field of presences
        return False
    return all(
        data.values.min() == 0
        and np.count_nonzero(data.values == 0) >= max(_MANY_ZEROS * len(data), _FEWEST)
        and np.count_nonzero(data.values) >= _FEWEST
        and len(np.unique(data.values)) > 2
        for data in observations.datasets
    )


def _is_plain(observations: Observations) -> bool:
    """Whether all data are points of one variable and one kind, with no errors of their own and no limits."""
    kinds = {type(data.likelihood) for data in observations.datasets}
    return (
        len(observations.variables) == len(kinds) == 1
        and not observations.areal
        and all(
            data.sigma is None and data.errors.is_independent and not data.is_censored for data in observations.datasets
        )
    )
