"""A field that persists from one time to the next."""

import datetime
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..geometry.sites import Sites
from ..geometry.times import duration
from ..support.errors import InputError
from ..support.types import Array
from .base import Model, extensions, leaves

_INDEPENDENT = 1e-3  # of the shortest interval: a timescale that is as good as zero


@dataclass(frozen=True, eq=False, repr=False, init=False)
class SpaceTime(Model):
    """The covariance of a spatial model times exp(-abs(dt) / timescale).

    A plain model adds a pattern that lasts: ``Matern(range=500.0) + SpaceTime(Matern(range=3000.0), timescale=3.0)``.
    A `Prior` on a mesh takes the steps as ``times=``.

    Parameters
    ----------
    model
        The covariance at any one time.
    timescale
        The time in which the correlation falls to 1 / e, in the unit of the times. For dates it is in days, or a
        timedelta. Zero makes different times independent.

    See Also
    --------
    SpaceDepth : The same construction in depth.
    space_time_variogram : Shows whether the model suits.

    Notes
    -----
    All spatial scales persist equally long; a sum of two such models relaxes that. `persistence` gives the correlation
    over a lag.

    On a mesh, a time between two steps is kriged from them. What they leave open counts as independent from place to
    place, so add a step where that matters. Magnetic data, data with an ``error_covariance``, and very large cells must
    lie on steps. Times outside the steps are an error, and so is a mix of calendars, or of numbers with dates.

    References
    ----------
    Cameletti, Lindgren, Simpson and Rue (2013), Spatio-temporal modeling of particulate matter concentration through
    the SPDE approach, AStA Advances in Statistical Analysis 97.

    Examples
    --------
    >>> from spde_sphere import Matern
    >>> SpaceTime(Matern(range=3000.0), timescale=3.0).persistence([0.0, 3.0]).round(2)
    array([1.  , 0.37])
    """

    model: Model
    timescale: float

    def __init__(self, model: Model, timescale: float | np.timedelta64 | datetime.timedelta) -> None:
        if not isinstance(model, Model) or list(leaves(model)) != list(model.components) or model.is_intrinsic:
            raise InputError(f"SpaceTime takes a spatial model of one variable that has a sill, got {model!r}")
        if (length := duration("timescale", timescale)) < 0:
            raise InputError(f"timescale must be zero or more, got {length:g}")
        attributes = {"model": model, "timescale": length, "variance": model.variance, "is_sparse": model.is_sparse}
        for name, value in attributes.items():
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        return f"SpaceTime({self.model}, timescale={self.timescale:.6g})"

    @property
    def inner(self) -> Model:
        return self.model

    def persistence(self, lag: ArrayLike) -> Array:
        """Give the correlation at one place between two times.

        Parameters
        ----------
        lag
            How far apart the times are, in the unit of `timescale`: days for dates.

        Returns
        -------
        array
            The correlations, in the shape of `lag`.
        """
        return persistence(lag, self.timescale)

    def between(self, first: Sites, second: Sites, radius: float | None) -> Array:
        if first.times is None or second.times is None:
            raise InputError(f"{self} changes with time, so data and targets need time=")
        first.times.require_calendar_of(second.times)
        (one, rows), (other, columns) = first.stations, second.stations  # many sites share a place
        in_space = self.model.between(one, other, radius)[rows][:, columns]
        return in_space * self.persistence(first.times.numbers[:, None] - second.times.numbers)

    def nearness(self, sites: Sites, radius: float | None) -> Array:
        length = max(float(np.mean(getattr(part, "length", 1.0))) for part in self.model.components)
        numbers = np.zeros(len(sites)) if sites.times is None else sites.times.numbers
        timescale = self.timescale or _INDEPENDENT * np.diff(np.unique(numbers)).min(initial=1.0)
        return np.column_stack([self.model.nearness(sites, radius), numbers * length / timescale])

    def _covariance(self, distance: Array, radius: float | None) -> Array:
        return self.model.covariance(distance, radius)


def persistence(lag: ArrayLike, timescale: float) -> Array:
    """exp(-abs(lag) / timescale), and its limit for a timescale of zero."""
    apart = np.abs(np.asarray(lag, float))
    return np.exp(apart / -timescale) if timescale else (apart == 0).astype(float)


def changes_with_time(model: Model) -> bool:
    """Whether any part is a `SpaceTime`."""
    return any(isinstance(part, SpaceTime) for part in extensions(model))
