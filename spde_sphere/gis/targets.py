"""The places where results are wanted, less those that are masked, with their covariates, times and depths."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..geometry.continuum import has_vertices
from ..geometry.coordinates import Places
from ..geometry.nodes import Nodes
from ..geometry.sites import Located, checked_covariates, is_missing
from ..observations.points import PlacedData
from ..support.errors import DataWarning, InputError, warn
from ..support.memory import batches
from ..support.types import Array
from .grids import MapGrid
from .masks import Mask, inside
from .rasters import Raster
from .subjects import Subject
from .systems import ReferenceSystem

Covariate: TypeAlias = ArrayLike | PathLike[str]  # a raster's file, or the values

_FEW_KEPT = 0.1  # of the data: a mask that keeps fewer was probably meant the other way round
_MOST_LEVELS = 12  # that are mapped unasked: enough to show a profile, at a dozen times the cost of one map
VALUES_A_BLOCK = 200_000  # of each map: enough to make up for the set-up of a prediction, in tens of megabytes


@dataclass(frozen=True, eq=False)
class Targets:
    """The `places` that are left of `size`, and the `rows` that they had among those.

    `covariates`, `own_times` and `own_depths` have a value for each place that is left. `steps` are times, and `levels`
    depths, at which all are wanted.
    """

    places: Places
    system: ReferenceSystem
    size: int
    rows: Array
    covariates: Mapping[str, Array] = field(default_factory=dict)
    own_times: Array | None = None
    steps: Array | None = None
    variable: str | None = None
    own_depths: Array | None = None
    levels: Array | None = None

    @classmethod
    def at(cls, places: Places, system: ReferenceSystem) -> "Targets":
        """All of these places."""
        return cls(places, system, len(places), np.arange(len(places)))

    @classmethod
    def on(cls, grid: MapGrid, system: ReferenceSystem) -> "Targets":
        """The centres of a grid, in the system of the data. Cells off the edge of the world are left out."""
        centres = grid.centres
        east, north = grid.system.convert(centres.first, centres.second, system, "the grid")
        rows = np.flatnonzero(~np.isnan(east))
        return cls(system.places(east[rows], north[rows]), system, grid.size, rows)

    def about(self, subject: Subject) -> "Targets":
        """For the subject's variable and, unless there are times and depths already, at its steps and levels."""
        has_times = self.steps is not None or self.own_times is not None
        has_depths = self.levels is not None or self.own_depths is not None
        return replace(
            self,
            steps=self.steps if has_times else subject.steps,
            levels=self.levels if has_depths else default_levels(subject.data),
            variable=subject.variable,
        )

    def keeping(self, kept: Array, reason: str) -> "Targets":
        """Only the places where `kept` is true. `reason` completes "no place ..." if that is none."""
        if not kept.any():
            raise InputError(f"nothing is left to map: no place {reason}")
        return replace(
            self,
            places=self.places[kept],
            rows=self.rows[kept],
            covariates={name: values[kept] for name, values in self.covariates.items()},
            own_times=None if self.own_times is None else self.own_times[kept],
            own_depths=None if self.own_depths is None else self.own_depths[kept],
        )

    def masked(self, mask: Mask, data: Places | None) -> "Targets":
        """The places that a mask keeps."""
        name = f"the mask {mask}" if isinstance(mask, str | PathLike) else "the mask"
        if data is not None and name in ("the mask land", "the mask ocean"):
            share = inside(mask, data, self.system).mean()
            if share < _FEW_KEPT:
                warn(f"{name} keeps only the {mask}, where {share:.0%} of the data lie", DataWarning)
        return self.keeping(inside(mask, self.places, self.system, data), f"is inside {name}")

    def covered_by(self, mesh: Nodes) -> "Targets":
        """The places that lie on a mesh."""
        if mesh.is_global or not has_vertices(mesh):
            return self
        return self.keeping(mesh.contains(**self.places.keywords), "lies on the mesh")

    def informed(self, subject: Subject) -> "Targets":
        """The places where the data say anything, at any step and level."""
        is_informed = np.zeros(len(self.places), bool)
        for block in self.blocks():
            is_informed |= subject.is_informed(block.where).reshape(-1, len(self.places)).any(axis=0)
        return self.keeping(is_informed, "is within reach of the data")

    def with_covariate(self, name: str, source: Covariate, *, is_categorical: bool, may_lack: bool) -> "Targets":
        """With one more covariate. Places that lack a value are left out if they `may_lack` it, and else refused."""
        if isinstance(source, str | PathLike):
            values = Raster(source, self.system).values_at(self.places, self.system, name)
        else:
            values = checked_covariates({name: source})[name].ravel()
            if values.size not in (1, self.size):
                raise InputError(f"the covariate {name!r} must have 1 or {self.size:,} values, got {values.size:,}")
            values = np.broadcast_to(values, self.size)[self.rows]
        values = as_categories(values) if is_categorical else values
        gaps = is_missing(values)
        if gaps.any() and not may_lack:
            raise InputError(
                f"the covariate {name!r} has no value at {gaps.sum():,} of {len(gaps):,} places, the first at "
                f"{self.places.describe(int(gaps.argmax()))}"
            )
        extended = replace(self, covariates={**self.covariates, name: values})
        return extended.keeping(~gaps, f"has a value of the covariate {name!r}")

    @property
    def shape(self) -> tuple[int, ...]:
        """That of a result: the steps and the levels, as far as there are any, and the places that are left."""
        return (*(len(axis) for axis in (self.steps, self.levels) if axis is not None), len(self.places))

    @property
    def where(self) -> Located:
        """The keywords of `predict`, as arrays in the `shape`."""
        shape = self.shape
        east, north = (np.broadcast_to(values, shape) for values in self.places.keywords.values())
        where = Located(lon=east, lat=north) if self.places.spherical else Located(x=east, y=north)
        if self.covariates:
            where["covariates"] = {name: np.broadcast_to(values, shape) for name, values in self.covariates.items()}
        times = self.own_times if self.steps is None else self.steps.reshape(-1, *[1] * (len(shape) - 1))
        if times is not None:
            where["time"] = np.broadcast_to(times, shape)
        depths = self.own_depths if self.levels is None else self.levels[:, None]
        if depths is not None:
            where["depth"] = np.broadcast_to(depths, shape)
        if self.variable is not None:
            where["variable"] = self.variable
        return where

    def blocks(self) -> list["Targets"]:
        """The same in runs of steps that are small enough to compute and write at once."""
        if self.steps is None:
            return [self]
        values_a_step = self.size * (1 if self.levels is None else len(self.levels))
        runs = batches(len(self.steps), values_a_step, budget=VALUES_A_BLOCK)
        return [replace(self, steps=self.steps[run]) for run in runs]

    def spread(self, results: Mapping[str, Array]) -> dict[str, Array]:
        """Results at the places that are left, among NaN for the others."""
        if len(self.rows) == self.size:
            return dict(results)
        full = {name: np.full((*values.shape[:-1], self.size), np.nan) for name, values in results.items()}
        for name, values in results.items():
            full[name][..., self.rows] = values
        return full


def default_levels(data: PlacedData | None) -> Array | None:
    """The depths to map: those of the data if they were taken at a few, and else round ones that span them."""
    if data is None or data.depth is None:
        return None
    own = np.unique(data.depth)
    if len(own) <= _MOST_LEVELS:
        return own
    decade = 10.0 ** np.floor(np.log10(np.ptp(own) / _MOST_LEVELS))
    step = next(factor * decade for factor in (1, 2, 5, 10) if factor * decade * _MOST_LEVELS > np.ptp(own))
    multiples = np.arange(np.ceil(own[0] / step), np.floor(own[-1] / step) + 1)
    return np.array([float(f"{depth:.12g}") for depth in step * multiples + 0.0])


def as_categories(codes: Array) -> Array:
    """Numeric codes as text, spelled as those of a table are."""
    if codes.dtype.kind == "U":
        return codes
    distinct, index = np.unique(codes, return_inverse=True)
    return np.array([f"{code:.15g}" for code in distinct])[index]
