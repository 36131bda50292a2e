"""The covariance of records from a network of stations."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..geometry.sites import Sites
from ..support import checks
from ..support.errors import InputError
from ..support.types import Array
from .base import Model, extensions
from .spacetime import SpaceTime, persistence


@dataclass(frozen=True, kw_only=True)
class StepEffect:
    """A coefficient that changes from step to step: the level of all places, or the slope of a covariate.

    Attributes
    ----------
    variance, timescale
        The coefficient has a mean of zero, and the covariance ``variance * exp(-abs(dt) / timescale)``.
    covariate, centre
        It multiplies the covariate of this name less the centre. With no name it is the level.
    """

    variance: float
    timescale: float
    covariate: str | None = None
    centre: float = 0.0

    def __post_init__(self) -> None:
        checks.positive("variance", self.variance)
        checks.require("timescale", self.timescale, checks.number("timescale", self.timescale) >= 0, "zero or more")

    def loadings(self, sites: Sites) -> Array:
        """What the coefficient multiplies at each site."""
        if self.covariate is None:
            return np.ones(len(sites))
        values = sites.covariates.get(self.covariate)
        if values is None or values.dtype.kind == "U":
            raise InputError(
                f"the slope of {self.covariate!r} changes from step to step, so data and targets need it as a number: "
                f"pass covariates={{{self.covariate!r}: ...}}"
            )
        return values - self.centre


@dataclass(frozen=True, kw_only=True)
class Pattern(ABC):
    """Fields in space that never change, each multiplied by a known course in time.

    Attributes
    ----------
    variance
        That of the part of each field that all places share.
    model
        The covariance of the part that differs from place to place, or None.
    """

    variance: float = 0.0
    model: Model | None = None

    def __post_init__(self) -> None:
        checks.require("variance", self.variance, checks.number("variance", self.variance) >= 0, "zero or more")
        if self.model is not None and (self.model.is_intrinsic or any(extensions(self.model))):
            raise InputError(f"a pattern takes a spatial model of one variable that has a sill, got {self.model!r}")

    @abstractmethod
    def courses(self, times: Array) -> Array:
        """What multiplies each field at these times; shape (times, fields)."""

    def in_space(self, first: Sites, second: Sites, radius: float | None) -> Array:
        """The covariance of one field between two sets of places."""
        common = np.full((len(first), len(second)), self.variance)
        return common if self.model is None else common + self.model.between(first, second, radius)

    @property
    def sill(self) -> float:
        """The variance of one field."""
        return self.variance + (0.0 if self.model is None else float(self.model.variance))


@dataclass(frozen=True, kw_only=True)
class Lasting(Pattern):
    """The lasting field. A `Nugget` in its model gives each station an offset of its own."""

    def courses(self, times: Array) -> Array:
        return np.ones((len(times), 1))


@dataclass(frozen=True, kw_only=True, repr=False)
class Gain(Pattern):
    """How much more than others a place follows the level: a wet slope on a rainy day, or the inland in a heat wave.

    Attributes
    ----------
    times, levels
        The course has the `levels` at these ascending `times`. It is interpolated between them, and zero beyond.
    """

    times: tuple[float, ...]
    levels: tuple[float, ...]

    def __repr__(self) -> str:
        return f"Gain(model={self.model}, <{len(self.levels)} levels>)"

    def courses(self, times: Array) -> Array:
        return np.interp(times, self.times, self.levels, left=0.0, right=0.0)[:, None]


@dataclass(frozen=True, kw_only=True)
class Drift(Pattern):
    """A linear trend in time, which is zero at the `origin`. The field is its rate."""

    origin: float

    def courses(self, times: Array) -> Array:
        return times[:, None] - self.origin


@dataclass(frozen=True, kw_only=True)
class Cycle(Pattern):
    """One harmonic of a cycle, with this `period`. The fields are the coefficients of its cosine and its sine."""

    period: float

    def courses(self, times: Array) -> Array:
        phase = 2 * np.pi * (times / self.period % 1)
        return np.column_stack([np.cos(phase), np.sin(phase)])


@dataclass(frozen=True, eq=False, repr=False)
class StationSeries(Model):
    """Weather that changes from step to step, on top of patterns that last. `krige` fits one to station records.

    The field at the place s and the time t is::

        scale(t) * weather(s, t) + sum of effect(t) * covariate(s, t) + sum of pattern(s) * course(t)

    All terms are independent. A prior with this model has no mesh, and is solved in a time that is linear in the steps.

    Parameters
    ----------
    model
        The weather, a `SpaceTime`. A `Nugget` in it is what a station has to itself at each step, its noise included.
        Data whose sigma is zero are by far the quickest to solve.
    effects
        The level and the slopes that change from step to step.
    patterns
        The lasting field, and any trend and cycles in time.
    times, scales
        The weather is multiplied by the `scales` at these ascending `times`, which are numbers, or days since 1970.
        Between them the scale is interpolated, and beyond them it returns to one as the weather is forgotten.

    See Also
    --------
    SpaceTime : The weather alone, which may also lie on a mesh.
    """

    model: SpaceTime
    effects: tuple[StepEffect, ...] = ()
    patterns: tuple[Pattern, ...] = ()
    times: tuple[float, ...] = ()
    scales: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.model, SpaceTime):
            raise InputError(f"the weather of a StationSeries must be a SpaceTime, got {self.model!r}")
        times, scales = checks.finite("times", self.times), checks.finite("scales", self.scales)
        checks.require("scales", scales, scales > 0, "positive")
        if times.ndim != 1 or times.shape != scales.shape or np.any(np.diff(times) <= 0):
            raise InputError(
                f"times must ascend, with one scale for each; got {times.size} times, {scales.size} scales"
            )
        levels = sum(effect.variance for effect in self.effects if effect.covariate is None)
        lasting = sum(pattern.sill for pattern in self.patterns if not isinstance(pattern, Drift))
        attributes = {
            "effects": tuple(self.effects),
            "patterns": tuple(self.patterns),
            "times": tuple(times.tolist()),
            "scales": tuple(scales.tolist()),
            "variance": self.model.variance
            + levels
            + lasting,  # at a typical step, with the covariates at their centre
        }
        for name, value in attributes.items():
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        parts = [self.model, *self.effects, *self.patterns]
        return f"StationSeries({', '.join(map(repr, parts))}, <{len(self.scales)} scales>)"

    @property
    def inner(self) -> Model:
        return self.model

    @property
    def timescale(self) -> float:
        """That of the weather."""
        return self.model.timescale

    def mapped(self, change: Callable[[Model], Model]) -> Model:
        patterns = (replace(each, model=each.model and each.model.mapped(change)) for each in self.patterns)
        return self.replace(model=self.model.mapped(change), patterns=tuple(patterns))

    @cached_property
    def _known_scales(self) -> tuple[Array, Array]:
        return np.array(self.times), np.array(self.scales)

    def scales_at(self, times: Array) -> Array:
        """The factor of the weather at times that are given as numbers."""
        known, scales = self._known_scales
        if not len(known):
            return np.ones(len(times))
        remembered = self.model.persistence(times - np.clip(times, known[0], known[-1]))
        return np.sqrt(1 - remembered + remembered * np.interp(times, known, scales**2))

    def between(self, first: Sites, second: Sites, radius: float | None) -> Array:
        covariance = self.model.between(first, second, radius)
        times = first.known_times, second.known_times
        covariance *= np.outer(self.scales_at(times[0]), self.scales_at(times[1]))
        for effect in self.effects:
            in_time = effect.variance * persistence(np.subtract.outer(*times), effect.timescale)
            covariance += in_time * np.outer(effect.loadings(first), effect.loadings(second))
        (one, rows), (other, columns) = first.stations, second.stations
        for pattern in self.patterns:
            in_time = pattern.courses(times[0]) @ pattern.courses(times[1]).T
            covariance += in_time * pattern.in_space(one, other, radius)[rows][:, columns]
        return covariance

    def variances_at(self, sites: Sites, radius: float | None) -> Array:
        times = sites.known_times
        variances = self.scales_at(times) ** 2 * self.model.variance
        for effect in self.effects:
            variances += effect.variance * effect.loadings(sites) ** 2
        for pattern in self.patterns:
            variances += pattern.sill * np.sum(pattern.courses(times) ** 2, axis=1)
        return variances

    def nearness(self, sites: Sites, radius: float | None) -> Array:
        return self.model.nearness(sites, radius)

    def _covariance(self, distance: Array, radius: float | None) -> Array:
        """At one typical step."""
        covariance = self.variance - self.model.variogram(distance, radius)
        for pattern in self.patterns:
            if pattern.model is not None and not isinstance(pattern, Drift):
                covariance -= pattern.model.variogram(distance, radius)
        return covariance
