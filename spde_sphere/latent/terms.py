"""The kinds of term in a trend: fields on the vertices, functions of place, and covariates."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..geometry.continuum import Continuum
from ..geometry.coordinates import east_and_north
from ..geometry.nodes import Nodes
from ..geometry.sites import Sites
from ..observations.data import Data
from ..observations.points import LocalData
from ..observations.rows import Rows
from ..support.errors import InputError
from ..support.types import Array

Lift = Callable[[Array], Array]  # from rows on the vertices of one mesh to rows on a stack of meshes


def _directions(points: Array, mesh: Nodes) -> Array:
    return points / mesh.require_sphere("this trend")


def _linear(points: Array, mesh: Nodes) -> Array:
    return np.column_stack([np.ones(len(points)), _directions(points, mesh) if mesh.radius else points[:, :2]])


def _latitude(points: Array, mesh: Nodes) -> Array:
    height = _directions(points, mesh)[:, 2]
    return np.column_stack([height, (3 * height**2 - 1) / 2])


BUILT_IN: dict[str, Callable[[Array, Nodes], Array]] = {
    "constant": lambda points, _: np.ones((len(points), 1)),
    "linear": _linear,
    "dipole": _directions,
    "latitude": _latitude,
}


def function_of_place(name: str) -> Callable[[Array, Nodes], Array] | None:
    """That of a built-in term, or None. "slope(lon, lat)" is the distance east and north of that place, in radii."""
    if not (found := re.fullmatch(r"slope\(([-+.\de]+), *([-+.\de]+)\)", name)):
        return BUILT_IN.get(name)
    axes = np.vstack(east_and_north(*(np.array([float(each)]) for each in found.groups())))
    return lambda points, mesh: _directions(points, mesh) @ axes.T


class Term(ABC):
    """One or more columns of a trend. With a `surface`, they are zero on all other surfaces and variables."""

    name: str
    surface: str | None

    @property
    @abstractmethod
    def names(self) -> list[str]:
        """One for each column."""

    @abstractmethod
    def at_vertices(self) -> Array:
        """Shape (vertices, columns)."""

    @abstractmethod
    def of(self, rows: Rows) -> Array:
        """Shape (rows, columns)."""

    @abstractmethod
    def lifted(self, lift: Lift, surface: str | None = None) -> Self:
        """The same term on a stack of meshes."""

    def seen_by(self, data: Data, mesh: Nodes) -> Array:
        """Shape (data, columns)."""
        if isinstance(data, LocalData):
            return self.of(data.as_rows(mesh))
        return data.forward(mesh, self.at_vertices().T).T

    def _numbered(self, count: int) -> list[str]:
        name = self.name if self.surface is None else f"{self.surface}: {self.name}"
        return [name] if count == 1 else [f"{name}[{index}]" for index in range(count)]

    def _applies_to(self, sites: Sites) -> Array:
        """A column, with one row for all sites or one for each."""
        is_all = self.surface in (None, sites.surface, sites.variable)
        return np.reshape(is_all or sites.variables == self.surface, (-1, 1))


def built_in(mesh: Nodes, name: str) -> Term | None:
    """The term that is a `function_of_place` of this name, if there is one."""
    if (function := function_of_place(name)) is None:
        return None
    values = function(mesh.points, mesh)
    return PlaceTerm(name, mesh) if isinstance(mesh, Continuum) else VertexTerm(name, values)


@dataclass(frozen=True, eq=False)
class VertexTerm(Term):
    """Fields with a value at each vertex."""

    name: str
    values: Array
    surface: str | None = None

    @property
    def names(self) -> list[str]:
        return self._numbered(self.values.shape[1])

    def at_vertices(self) -> Array:
        return self.values

    def of(self, rows: Rows) -> Array:
        return rows.operator @ self.values

    def lifted(self, lift: Lift, surface: str | None = None) -> Self:
        return replace(self, values=lift(self.values), surface=surface or self.surface)


@dataclass(frozen=True, eq=False)
class PlaceTerm(Term):
    """A built-in term where there is no mesh."""

    name: str
    domain: Continuum
    surface: str | None = None

    @property
    def names(self) -> list[str]:
        return self._numbered(self._at(self.domain.points).shape[1])

    def _at(self, points: Array) -> Array:
        function = function_of_place(self.name)
        assert function is not None
        return function(points, self.domain)

    def at_vertices(self) -> Array:
        raise InputError("a prior with no mesh takes PointData, CellData and AreaData, and gives results at places")

    def of(self, rows: Rows) -> Array:
        if rows.sites is None:
            return self.at_vertices()
        values = self._at(rows.sites.places.points(self.domain.radius))
        return rows.gather(values * self._applies_to(rows.sites))

    def lifted(self, lift: Lift, surface: str | None = None) -> Self:
        return replace(self, surface=surface or self.surface)


@dataclass(frozen=True, eq=False)
class Covariate(Term):
    """Values that data and targets carry. Where they carry none, those of the vertices serve, if there are any."""

    name: str
    on_mesh: Array | None
    surface: str | None = None
    levels: tuple[str, ...] = ()  # the categories of the data
    baseline: bool = False  # whether the first category goes without a column
    lifts: tuple[Lift, ...] = ()

    @property
    def names(self) -> list[str]:
        (name,) = self._numbered(1)
        return [f"{name}={level}" for level in self.levels[self.baseline :]] if self.levels else [name]

    def for_data(self, datasets: Sequence[Data], *, baseline: bool) -> "Covariate":
        """With the categories of these data, if it is categorical."""
        sites = [data.sites for data in datasets if isinstance(data, LocalData) and self._applies_to(data.sites).any()]
        found = [each.covariates[self.name] for each in sites if self.name in each.covariates]
        if self.on_mesh is None and len(found) < len(sites):
            offered = sorted({name for each in sites for name in each.covariates})
            raise InputError(
                f"trend must be one of {', '.join(map(repr, BUILT_IN))} or a covariate of every data set, got "
                f"{self.name!r}; the data have {f'the covariates {offered}' if offered else 'no covariates='}"
            )
        labels = [each for each in found or [np.asarray(self.on_mesh)] if each.dtype.kind == "U"]
        return (
            replace(self, levels=tuple(np.unique(np.concatenate(labels)).tolist()), baseline=baseline)
            if labels
            else self
        )

    def _columns(self, values: Array) -> Array:
        if not self.levels:
            if values.dtype.kind == "U":
                raise InputError(f"the covariate {self.name!r} is a number in the data, got {str(values[0])!r}")
            return values[:, None]
        labels = values if values.dtype.kind == "U" else np.char.mod("%g", values)
        unseen = np.flatnonzero(~np.isin(labels, self.levels))
        if len(unseen):
            raise InputError(
                f"the covariate {self.name!r} has the category {str(labels[unseen[0]])!r} at index {unseen[0]}, "
                f"which no datum has; the data have {list(self.levels)}"
            )
        return (labels[:, None] == np.array(self.levels[self.baseline :], str)).astype(float)

    def at_vertices(self) -> Array:
        if self.on_mesh is None:
            raise InputError(
                f"the covariate {self.name!r} is needed where the field is asked for: pass covariates={{{self.name!r}: "
                "...} with the places, or to Prior with one value a vertex"
            )
        columns = self._columns(self.on_mesh)
        for lift in self.lifts:
            columns = lift(columns)
        return columns

    def of(self, rows: Rows) -> Array:
        if rows.sites is not None and not self._applies_to(rows.sites).any():
            return np.zeros((len(rows), len(self.names)))
        if rows.sites is not None and self.name in rows.sites.covariates:
            return rows.gather(self._columns(rows.sites.covariates[self.name]) * self._applies_to(rows.sites))
        return rows.operator @ self.at_vertices()

    def lifted(self, lift: Lift, surface: str | None = None) -> Self:
        return replace(self, lifts=(*self.lifts, lift), surface=surface or self.surface)
