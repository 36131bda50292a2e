"""Effects of covariates whose coefficients have a Gaussian prior: shrunk slopes, random classes and smooth curves.

A trend names them as "shrunk(height)" or "curve(depth)". Their columns follow from the data, and the variances of
their priors from the evidence (see `inference.shrinkage`), so the name is all that has to be stored.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy.interpolate import PchipInterpolator

from ..geometry.sites import Sites
from ..observations.data import Data
from ..observations.points import LocalData
from ..observations.rows import Rows
from ..support.errors import InputError, UnseenClassWarning, warn
from ..support.types import Array
from .terms import Covariate

_NAMED = re.compile(r"(shrunk|curve)\((.+)\)", re.DOTALL)
_MOST_WAVES = 10  # half waves across the range, which draw a peak a fifth as wide as the range
_DATA_A_WAVE = 5  # fewer could not tell one more wave from noise
_DECAY = 1.5  # of the waves' amplitudes with their number: between a random walk (1) and a cubic spline (2)
_KNOTS = 5  # quantiles through which the axis of a curve is stretched; more would copy the gaps of the sample
_SLIGHT_BEND = 0.02  # of a response's variance; the square root on [0, 1], which is plainly curved, has 0.04


class Group(NamedTuple):
    """Columns with the same group share the variance of their prior."""

    kind: str  # "slope", "classes" or "curve"
    surface: str | None
    name: str | None = None


@dataclass(frozen=True, eq=False)
class Axis:
    """The values that a numeric covariate takes in the data, and the waves that a curve along it is made of.

    The waves are cosines on an axis that is halfway between the values and their ranks, so that a skewed covariate
    gets detail where its data are. They are made uncorrelated with the straight line at the data.
    """

    low: float
    high: float
    centre: float
    spread: float
    stretch: PchipInterpolator | None = None
    mixing: Array | None = None  # from a constant, the line and the cosines to the waves
    covariance: Array | None = None  # of the waves at the data

    @classmethod
    def of(cls, values: Array, *, is_curved: bool) -> "Axis":
        """The axis of these values, with waves if they are wanted and the values are varied enough."""
        axis = cls(float(values.min()), float(values.max()), float(values.mean()), float(values.std()))
        distinct = np.unique(values) if is_curved else values[:0]
        count = min(_MOST_WAVES, len(distinct) - 2, len(values) // _DATA_A_WAVE - 1)
        if count < 1:
            return axis
        ranks = np.linspace(0, 1, _KNOTS)
        knots = np.interp(ranks, np.linspace(0, 1, len(distinct)), distinct)
        if not np.all(np.diff(knots) > 0):  # the values differ by rounding alone
            return axis
        axis = replace(axis, stretch=PchipInterpolator(knots, (ranks + (knots - axis.low) / np.ptp(knots)) / 2))
        columns = axis.cosines(values, count)
        overlap = columns[:, :2].T @ columns[:, 2:] / len(values)
        mixing = np.vstack([-overlap, np.eye(count)]) / np.arange(1, count + 1) ** _DECAY
        waves = columns @ mixing
        covariance = waves.T @ waves / len(values)
        size = np.trace(covariance)
        return replace(axis, mixing=mixing / np.sqrt(size), covariance=covariance / size)

    @property
    def wave_count(self) -> int:
        """How many waves there are."""
        return 0 if self.mixing is None else self.mixing.shape[1]

    def cosines(self, values: Array, count: int) -> Array:
        """A constant, the line and so many cosines, all of which are level beyond the range."""
        assert self.stretch is not None
        inside = np.clip(values, self.low, self.high)
        waves = chebyshev.chebvander(np.cos(np.pi * self.stretch(inside)), count)
        return np.column_stack([waves[:, 0], (inside - self.centre) / self.spread, waves[:, 1:]])

    def columns(self, values: Array, *, levels_off: bool) -> Array:
        """The line, with a variance of one at the data, and then the waves, whose variances add up to one."""
        line = ((np.clip(values, self.low, self.high) if levels_off else values) - self.centre) / self.spread
        if self.mixing is None:
            return line[:, None]
        return np.column_stack([line, self.cosines(values, self.wave_count) @ self.mixing])


@dataclass(frozen=True, eq=False)
class Effect(Covariate):
    """The effect of a covariate, or of the sites' own "depth" or "time", shrunk toward none.

    A number gets a slope, and if `may_curve` a smooth departure from that line. Classes get one value each, and one
    more for all classes that the data do not hold.
    """

    may_curve: bool = False
    axis: Axis | None = None
    levels_off: bool = False  # beyond the range of the data; a straight response goes on instead

    @classmethod
    def named(cls, term: str) -> "Effect | None":
        """The effect that a term such as "curve(depth)" names; None for any other term."""
        found = _NAMED.fullmatch(term)
        return cls(found[2], None, may_curve=found[1] == "curve") if found else None

    @property
    def is_idle(self) -> bool:
        """Whether it has seen no data in which the covariate varies."""
        return self.axis is None and not self.levels

    @property
    def label(self) -> str:
        """The name under which a trend lists it."""
        return f"{'curve' if self.may_curve else 'shrunk'}({self.name})"

    @property
    def names(self) -> list[str]:
        (name,) = self._numbered(1)
        if self.levels:
            return [f"{name}={level}" for level in (*self.levels, "any other")]
        if self.axis is None:
            return [self.label]
        return [name, *(f"{name} (wave {k + 1})" for k in range(self.axis.wave_count))]

    @property
    def units(self) -> list[float]:
        """By which each coefficient is divided to be reported. A slope is then one for each unit of the covariate."""
        return [1.0 if self.axis is None else self.axis.spread] + [1.0] * (len(self.names) - 1)

    @property
    def groups(self) -> list[Group]:
        """That of each column. All the slopes of one variable share theirs, which makes a ridge regression."""
        if self.axis is None:
            return [Group("classes", self.surface, self.name)] * len(self.names)
        return [Group("slope", self.surface), *[Group("curve", self.surface, self.name)] * self.axis.wave_count]

    def values_at(self, sites: Sites) -> Array | None:
        """The covariate at the sites, if they carry it."""
        own = {"depth": sites.depths, "time": None if sites.times is None else sites.times.numbers}
        return sites.covariates.get(self.name, own.get(self.name))

    def for_data(self, datasets: Sequence[Data], *, baseline: bool = False) -> Covariate:
        """With the classes or the range of these data."""
        sites = [data.sites for data in datasets if isinstance(data, LocalData) and self._applies_to(data.sites).any()]
        if any(self.label in each.covariates for each in sites):  # a covariate that happens to have such a name
            return Covariate(self.label, None, self.surface).for_data(datasets, baseline=baseline)
        found = [values for each in sites if (values := self.values_at(each)) is not None]
        if self.on_mesh is not None and (len(found) < len(sites) or not found):
            found = [self.on_mesh]
        elif len(found) < len(sites) and (found or self.surface is None):
            offered = sorted({name for each in sites for name in each.covariates})
            raise InputError(
                f"the trend {self.label!r} needs the covariate {self.name!r} in every data set; the data have "
                f"{f'the covariates {offered}' if offered else 'no covariates='}"
            )
        if len({each.dtype.kind == "U" for each in found}) > 1:
            raise InputError(f"the covariate {self.name!r} is text in one data set and a number in another")
        values = np.concatenate(found) if found else np.zeros(1)
        if values.dtype.kind == "U":
            return replace(self, levels=tuple(np.unique(values).tolist()))
        known = sites[0].workspace if len(sites) == 1 and self.on_mesh is None else {}  # a fit asks again and again
        if (key := (Axis, self.name, self.may_curve)) not in known:
            known[key] = Axis.of(values, is_curved=self.may_curve) if np.ptp(values) else None
        return replace(self, axis=known[key])

    def given(self, coefficients: Array, covariance: Array, prior_variances: Array, count: int) -> "Effect":
        """The same, levelling off beyond the range if this posterior from `count` data shows a real and marked bend.

        A bend is real if its Bayes factor, by the ratio of Savage and Dickey, pays for one more parameter in the
        Bayesian information criterion.
        """
        if self.axis is None or self.axis.covariance is None:
            return self
        waves, spreads = coefficients[1:], np.sqrt(prior_variances[1:])
        scaled, left = waves / spreads, covariance[1:, 1:] / np.outer(spreads, spreads)
        twice_log_factor = scaled @ np.linalg.solve(left, scaled) + np.linalg.slogdet(left)[1]
        bend = waves @ self.axis.covariance @ waves
        is_marked = bend > _SLIGHT_BEND * (bend + coefficients[0] ** 2)
        return replace(self, levels_off=bool(is_marked and twice_log_factor > np.log(count)))

    def columns_for(self, values: Array) -> Array:
        """What places with these values of the covariate read of each column."""
        if self.levels:
            return self._class_columns(values if values.dtype.kind == "U" else np.char.mod("%g", values))
        assert self.axis is not None
        return self.axis.columns(super()._columns(values)[:, 0], levels_off=self.levels_off)

    def _columns(self, values: Array) -> Array:
        return self.columns_for(values)

    def _class_columns(self, labels: Array) -> Array:
        seen = labels[:, None] == np.array(self.levels, str)
        is_unseen = ~seen.any(axis=1)
        if is_unseen.any():
            warn(
                f"no datum has {self.name} = {', '.join(map(repr, np.unique(labels[is_unseen])[:5].tolist()))}; "
                "places of such a class get the mean of the classes and a wider interval",
                UnseenClassWarning,
            )
        return np.column_stack([seen, is_unseen]).astype(float)

    def of(self, rows: Rows) -> Array:
        if rows.sites is not None and not self._applies_to(rows.sites).any():
            return np.zeros((len(rows), len(self.names)))
        if rows.sites is not None and (values := self.values_at(rows.sites)) is not None:
            return rows.gather(self.columns_for(values) * self._applies_to(rows.sites))
        return rows.operator @ self.at_vertices()
