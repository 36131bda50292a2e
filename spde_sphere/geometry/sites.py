"""Where and when a field is measured or asked for, and what else is known there."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..support import checks
from ..support.errors import InputError
from ..support.types import Array
from .coordinates import Coordinates, Places
from .times import Times

_NO_LABEL = ("", "nan", "None", "<NA>", "NaT")  # how the missing entries of a column of labels print


class Located(Coordinates, total=False):
    """The keywords that say where a field is asked for; see `Field.predict`."""

    time: ArrayLike | None
    depth: ArrayLike | None
    covariates: Mapping[str, ArrayLike] | None
    variable: str | None


class Where(Located, total=False):
    """The same, on any surface of a joint prior."""

    surface: str | None


@dataclass(frozen=True, eq=False)
class Sites:
    """Places, each with its time, depth and covariates, flattened. A covariate is float64, or text for categories."""

    places: Places
    times: Times | None = None
    covariates: Mapping[str, Array] = field(default_factory=dict)
    surface: str | None = None
    variable: str | None = None
    variables: Array | None = None  # in its place, where each site names its own
    depths: Array | None = None

    @classmethod
    def of(cls, where: Where, *, allow_missing: bool = False) -> "Sites":
        """Check the keywords. One place, time or value of a covariate goes with any number of the others."""
        if unknown := set(where) - set(Where.__annotations__):
            raise TypeError(f"unexpected keyword {min(unknown)!r}; there are {', '.join(Where.__annotations__)}")
        if not isinstance(where.get("variable"), str | None):
            raise InputError(f"variable must be one name, got {where['variable']!r}")
        places = Places.of(
            where.get("lon"), where.get("lat"), where.get("x"), where.get("y"), allow_missing=allow_missing
        )
        times = None if where.get("time") is None else Times.of("time", where["time"])
        covariates = checked_covariates(where.get("covariates"))
        arrays = {name: values.reshape(places.shape) for name, values in places.keywords.items()}
        arrays.update({f"the covariate {name!r}": values for name, values in covariates.items()})
        depths = None if (depth := where.get("depth")) is None else _checked_numbers("depth", depth)
        arrays.update({} if depths is None else {"depth": depths})
        shape = checks.same_shape(**arrays, **({"time": times.numbers} if times else {}))
        sites = cls(places, times, covariates, where.get("surface"), where.get("variable"), depths=depths)
        sites = sites.broadcast(shape)
        if not allow_missing:
            for name, gaps in sites.gaps().items():
                if gaps.any():
                    index = int(gaps.argmax())
                    raise InputError(
                        f"{name} is missing at {gaps.sum()} of {len(gaps)} places, the first at index {index} "
                        f"({sites.places.describe(index)}); fill it in, or leave those places out"
                    )
        return sites

    def broadcast(self, shape: tuple[int, ...]) -> "Sites":
        """The same with one entry for each of `shape`, from one entry or from that many."""

        def flat(values: Array) -> Array:
            return checks.frozen(np.broadcast_to(values.ravel(), int(np.prod(shape))).copy())

        places = replace(self.places, first=flat(self.places.first), second=flat(self.places.second), shape=shape)
        times = self.times and replace(self.times, labels=flat(self.times.labels), numbers=flat(self.times.numbers))
        covariates = {name: flat(values) for name, values in self.covariates.items()}
        depths = None if self.depths is None else flat(self.depths)
        return replace(self, places=places, times=times, covariates=covariates, depths=depths)

    def digest(self) -> bytes:
        """The same for two sets of sites of one variable when their places, times, depths and covariates are."""
        digest = hashlib.sha256(repr((self.places.spherical, list(self.covariates))).encode())
        for values in (self.places.first, self.places.second, *self.layer_coordinates, *self.covariates.values()):
            digest.update(values.tobytes())
        return digest.digest()

    @property
    def layer_coordinates(self) -> list[Array]:
        """The times as numbers and the depths, as far as the sites have them."""
        found = [None if self.times is None else self.times.numbers, self.depths]
        return [values for values in found if values is not None]

    @property
    def known_times(self) -> Array:
        """The times as numbers, for a field that needs them."""
        if self.times is None:
            raise InputError("the field changes with time, so data and targets need time=")
        return self.times.numbers

    @property
    def known_depths(self) -> Array:
        """The depths, for a field that needs them."""
        if self.depths is None:
            raise InputError("the field changes with depth, so data and targets need depth=")
        return self.depths

    def gaps(self) -> dict[str, Array]:
        """Where the time, the depth and each covariate are missing."""
        found = {f"the covariate {name!r}": is_missing(values) for name, values in self.covariates.items()}
        found.update({} if self.depths is None else {"depth": is_missing(self.depths)})
        return found if self.times is None else {"time": np.isnan(self.times.numbers), **found}

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, rows: Array | slice) -> "Sites":
        return replace(
            self,
            places=self.places[rows],
            times=None if self.times is None else self.times[rows],
            covariates={name: checks.frozen(values[rows]) for name, values in self.covariates.items()},
            variables=None if self.variables is None else self.variables[rows],
            depths=None if self.depths is None else checks.frozen(self.depths[rows]),
        )

    def at_each(self, times: Times) -> "Sites":
        """All these sites at the first time, then all at the second, and so on."""
        return replace(self._repeated(len(times)), times=times[np.repeat(np.arange(len(times)), len(self))])

    def for_each(self, variables: Sequence[str]) -> "Sites":
        """All these sites for the first variable, then all for the second, and so on."""
        return replace(self._repeated(len(variables)), variables=np.repeat(variables, len(self)))

    def _repeated(self, count: int) -> "Sites":
        repeated = self[np.tile(np.arange(len(self)), count)]
        return replace(repeated, places=replace(repeated.places, shape=(count, *self.places.shape)))

    def layers(self, variables: Sequence[str]) -> Array:
        """The index of each site's variable among these."""
        if self.variables is not None:
            return np.argmax(self.variables[:, None] == np.array(variables), axis=1)
        return np.full(len(self), variables.index(checks.choice("variable", self.variable, variables)))

    @cached_property
    def workspace(self) -> dict[object, Any]:
        """What is costly to derive again, such as the distances between the sites."""
        return {}

    @cached_property
    def stations(self) -> tuple["Sites", Array]:
        """The distinct places, and each site's index among them."""
        _, first, index = np.unique(self.places.first + 1j * self.places.second, return_index=True, return_inverse=True)
        return Sites(self.places[first]), index

    def reads_same_as(self, other: "Sites") -> bool | Array:
        """Whether the other, or each of its sites, is of this surface and variable. No variable fits any."""
        if other.variables is not None:
            return other.variables == self.variable
        return self.surface == other.surface and len({self.variable, other.variable} - {None}) < 2

    def keys(self, *, timed: bool) -> Array:
        """A value for each site that two share when they have the same place and, if `timed`, the same layer."""
        points = np.round(self.places.points(1.0), 12) if self.places.spherical else self.places.points(None)
        when = np.zeros(len(self)) if self.times is None or not timed else self.times.numbers
        depth = np.zeros(len(self)) if self.depths is None or not timed else self.depths
        table = np.ascontiguousarray(np.column_stack([points, when, depth]) + 0.0)  # the sum turns -0.0 into 0.0
        return table.view(f"V{table.itemsize * table.shape[1]}").ravel()

    def distinct(self, *, timed: bool) -> tuple[Array, Array]:
        """The sorted distinct `keys`, and each site's index among them."""
        return self._distinct_in_time if timed else self._distinct_in_space

    @cached_property
    def _distinct_in_time(self) -> tuple[Array, Array]:
        return np.unique(self.keys(timed=True), return_inverse=True)

    @cached_property
    def _distinct_in_space(self) -> tuple[Array, Array]:
        return np.unique(self.keys(timed=False), return_inverse=True)


def checked_covariates(covariates: Mapping[str, ArrayLike] | None) -> dict[str, Array]:
    """Numeric columns as float64, and text or pandas categories as text. A DataFrame serves as the mapping."""
    if covariates is None:
        return {}
    if not hasattr(covariates, "items"):
        raise InputError(f"covariates must be a dict of names and values, got {type(covariates).__name__}")
    return {str(name): _checked_covariate(f"the covariate {name!r}", values) for name, values in covariates.items()}


def _checked_covariate(name: str, values: ArrayLike) -> Array:
    array = np.asarray(values)
    is_text = array.dtype.kind in "US" or (array.dtype == object and str in set(map(type, array.ravel())))
    if is_text or str(getattr(values, "dtype", "")) == "category":
        labels = array.astype(str)
        return np.char.replace(labels, ".0", "") if array.dtype.kind == "f" and not np.any(array % 1 > 0) else labels
    return _checked_numbers(name, values)


def _checked_numbers(name: str, values: ArrayLike) -> Array:
    numbers = checks.floats(name, values)
    checks.require(name, numbers, ~np.isinf(numbers), "finite")
    return numbers


def is_missing(covariate: Array) -> Array:
    """Where a checked covariate has no value."""
    if covariate.dtype.kind == "U":
        return np.isin(covariate, _NO_LABEL)
    return ~(np.abs(covariate) < checks.FILL_THRESHOLD)
