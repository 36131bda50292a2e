"""The scale on which each variable is modelled while `krige` compares models."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ..estimation.transforms import BoxCox, Transform
from ..support.errors import InputError
from .choice import Limits, Specification, transformed
from .observations import Datasets, Observations
from .transforming import candidates, floor_of, natural_unit

Name = str | None  # of a variable


@dataclass(frozen=True, eq=False)
class Scaling:
    """The transform that is `chosen` so far for each variable, and whether its values are `bounded` by zero.

    Transforms are made for all the `observations`, and compared on the `sample`.
    """

    observations: Observations
    sample: Observations
    specification: Specification
    chosen: Mapping[Name, Transform | None] = field(default_factory=dict)
    bounded: frozenset[Name] = frozenset()

    def started(self) -> "Scaling":
        """With the transforms that would be best for independent values."""

        def spread(name: Name, transform: Transform | None) -> float:
            values = self.sample.measured(name, limits=True)
            scores = values if transform is None else transform.forward(values)
            return float(np.std(scores)) / natural_unit(transform, values)

        chosen = {name: min(self.options(name), key=partial(spread, name)) for name in self.observations.variables}
        return replace(self, chosen=chosen)

    def options(self, name: Name) -> list[Transform | None]:
        """The transforms that the specification leaves open."""
        wanted, own = self.specification, self.observations.of(name)
        wish = wanted.transform.get(name or "", "auto") if isinstance(wanted.transform, Mapping) else wanted.transform
        is_plain = all(data.likelihood is None and data.errors.is_independent for data in own.datasets)
        if own.areal and wish not in ("auto", "none", None):
            raise InputError(
                "averages over areas take no transform, since the transform of an average is not the average of the "
                "transformed field; give limits= to keep the map within bounds"
            )
        if wish == "auto" and (self._holds_scale or wanted.mean is not None or not is_plain or own.areal):
            return [None]
        options = candidates(own.measured(name, limits=True), wish, is_bounded=name in self.bounded)
        if self._holds_scale and len(options) > 1:
            raise InputError(f'a given variance needs a given transform, such as "log" or a Transform, not {wish!r}')
        if options != [None] and not is_plain:
            raise InputError("a transform needs independent Gaussian errors, with no bias and no likelihood")
        return options

    @property
    def _holds_scale(self) -> bool:
        return self.specification.model is not None or bool({"variance", "sigma"} & set(self.specification.fixed))

    def with_transform(self, name: Name, transform: Transform | None) -> "Scaling":
        """The same with another transform for one variable."""
        return replace(self, chosen={**self.chosen, name: transform})

    @property
    def units(self) -> dict[Name, float]:
        """Of each variable's scores, such that the sample's likelihoods compare between transforms."""
        if self._holds_scale:
            return dict.fromkeys(self.chosen, 1.0)  # in which the user gave the variance
        return {name: natural_unit(each, self.sample.measured(name)) for name, each in self.chosen.items()}

    @property
    def mean(self) -> float:
        """The known mean, transformed."""
        mean, transform = self.specification.mean, self.chosen[self.observations.variables[0]]
        return 0.0 if mean is None else mean if transform is None else float(transform.forward(mean))

    @property
    def scores(self) -> Datasets:
        """The sample, transformed, less the known mean, and in those units."""
        units, mean = self.units, self.mean
        pairs = zip(self.sample.datasets, self.sample.names, strict=True)
        found = [(transformed(data, self.chosen[name], units[name]), units[name]) for data, name in pairs]
        return tuple(data.replace(values=data.values - mean / unit) if mean else data for data, unit in found)

    def limits(self, name: Name) -> Limits:
        """Those that were given; else a floor if the data or the transform show that zero bounds them."""
        if self.specification.limits is not None:
            return self.specification.limits
        values = self.observations.values(name)
        is_bounded = name in self.bounded or (isinstance(self.chosen[name], BoxCox) and values.min() >= 0)
        return floor_of(values) if is_bounded else None, None

    def spread(self, name: Name) -> float:
        """The standard deviation of the values over that of their scores."""
        values, transform = self.observations.values(name), self.chosen[name]
        if transform is None or not np.ptp(values):
            return 1.0
        return float(np.std(values) / np.std(transform.forward(values)))
