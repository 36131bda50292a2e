"""Trends: terms of the mean whose coefficients the data decide."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from ..geometry.layers import Layers
from ..geometry.nodes import Nodes
from ..geometry.sites import checked_covariates, is_missing
from ..observations.data import Data
from ..observations.rows import Rows
from ..support import checks
from ..support.errors import InputError, UndeterminedTrendError
from ..support.types import Array
from .effects import Effect, Group
from .terms import Covariate, Term, VertexTerm, built_in

TrendLike: TypeAlias = str | ArrayLike | Sequence[str | ArrayLike] | None

_COLLINEAR = 1e-10  # the least singular value of terms scaled to length one
_INVOLVED = 1e-3  # the weight, in a combination that vanishes, from which a term is named


@dataclass(frozen=True, eq=False)
class Trend:
    """Terms on a mesh, each of one or more columns. Coefficients have a flat prior, but for those of an `Effect`."""

    mesh: Nodes
    terms: tuple[Term, ...] = ()

    @classmethod
    def parse(cls, mesh: Nodes, trend: TrendLike, covariates: Mapping[str, ArrayLike] | None = None) -> "Trend":
        """Check the arguments of `Prior`. A name that is not built in is a covariate."""
        known = checked_covariates(covariates)
        terms: list[Term] = []
        for item in listed_terms(trend):
            if not isinstance(item, str):
                fields = checks.stack("trend", checks.finite("trend", item), mesh.n_vertices)
                terms.append(VertexTerm("field", fields.reshape(-1, mesh.n_vertices).T))
            elif (of_place := built_in(mesh, item)) is not None:
                terms.append(of_place)
            else:
                term = (item not in known and Effect.named(item)) or Covariate(item, None)
                values = known.pop(term.name, None)
                if values is not None and (values.size != mesh.n_vertices or is_missing(values).any()):
                    raise InputError(
                        f"the prior's covariate {term.name!r} needs a value at each of {mesh.n_vertices} vertices"
                    )
                terms.append(replace(term, on_mesh=None if values is None else values.ravel()))
        if known:
            raise InputError(f"the covariate {min(known)!r} is not in the trend; add its name to trend=")
        return cls(mesh, tuple(terms))

    @classmethod
    def side_by_side(cls, mesh: Nodes, trends: Sequence["Trend"]) -> "Trend":
        """One trend for each surface of the mesh, with coefficients of its own."""
        terms: list[Term] = []
        for trend, (name, (_, part)) in zip(trends, mesh.surfaces.items(), strict=True):
            lift = partial(np.pad, pad_width=[(part.start, mesh.n_vertices - part.stop), (0, 0)])
            terms += [term.lifted(lift, name) for term in trend.terms]
        return cls(mesh, tuple(terms))

    def repeated(self, steps: Layers) -> "Trend":
        """The same terms and coefficients at every step."""
        return Trend(steps, tuple(term.lifted(steps.repeat) for term in self.terms))

    def __len__(self) -> int:
        return len(self.names)

    @property
    def names(self) -> list[str]:
        """Of each column. A categorical covariate counts as one until `for_data` has seen its categories."""
        return [name for term in self.terms for name in term.names]

    @property
    def effects(self) -> list[tuple[Effect, slice]]:
        """Each term that is shrunk, with its columns."""
        ends = np.cumsum([len(term.names) for term in self.terms]).tolist()
        return [
            (term, slice(end - len(term.names), end))
            for term, end in zip(self.terms, ends, strict=True)
            if isinstance(term, Effect)
        ]

    @property
    def is_shrunk(self) -> Array:
        """For each column, whether its coefficient has a Gaussian prior."""
        return np.array([isinstance(term, Effect) for term in self.terms for _ in term.names], bool)

    @property
    def groups(self) -> list[Group]:
        """That of each column that is shrunk."""
        return [group for term, _ in self.effects for group in term.groups]

    @property
    def flat(self) -> "Trend":
        """The terms with a flat prior, which the data alone have to determine."""
        return Trend(self.mesh, tuple(term for term in self.terms if not isinstance(term, Effect)))

    def given(self, coefficients: Array, covariance: Array, prior_variances: Array, count: int) -> "Trend":
        """The same, with each curve set to level off or to go on, as this posterior from `count` data says."""
        settled: dict[Term, Term] = {
            term: term.given(coefficients[own], covariance[own, own], prior_variances[own], count)
            for term, own in self.effects
        }
        return Trend(self.mesh, tuple(settled.get(term, term) for term in self.terms))

    @property
    def spans_constant(self) -> bool:
        """Whether some combination of the terms that are no covariates is a constant."""
        return _spans_constant(self.terms)

    def for_data(self, datasets: Sequence[Data]) -> "Trend":
        """The same, with one column for each category that the data hold, but for a baseline if a constant is in.

        An `Effect` whose covariate does not vary in the data is left out.
        """
        terms: list[Term] = []
        for term in self.terms:
            if isinstance(term, Covariate):
                others = [each for each in self.terms if each.surface == term.surface]
                earlier = any(
                    isinstance(each, Covariate) and each.levels and each.surface == term.surface
                    for each in terms
                    if not isinstance(each, Effect)
                )
                term = term.for_data(datasets, baseline=earlier or _spans_constant(others))
            if not (isinstance(term, Effect) and term.is_idle):
                terms.append(term)
        return Trend(self.mesh, tuple(terms))

    @property
    def at_vertices(self) -> Array:
        """Shape (vertices, columns)."""
        return np.hstack([np.empty((self.mesh.n_vertices, 0)), *(term.at_vertices() for term in self.terms)])

    def of(self, rows: Rows) -> Array:
        """What each row reads of each column."""
        return np.hstack([np.empty((len(rows), 0)), *(term.of(rows) for term in self.terms)])

    def seen_by(self, data: Data) -> Array:
        """What each datum reads of each column."""
        return np.hstack([np.empty((len(data), 0)), *(term.seen_by(data, self.mesh) for term in self.terms)])

    def residuals(self, datasets: Sequence[Data], values: Array) -> Array:
        """What least squares leaves of the values of these data. Each shrunk coefficient counts as one more zero."""
        trend = self.for_data(datasets)
        seen = np.vstack([*(trend.seen_by(data) for data in datasets), np.eye(len(trend))[trend.is_shrunk]])
        seen /= np.maximum(np.linalg.norm(seen, axis=0), np.finfo(float).tiny)
        return values - seen[: len(values)] @ np.linalg.lstsq(seen, np.pad(values, (0, len(seen) - len(values))))[0]

    def orthonormal_basis(self, observed: Array) -> Array:
        """T such that ``observed @ T`` has orthonormal columns; an error if the data cannot tell them apart."""
        count, columns = observed.shape
        if columns > count:
            raise UndeterminedTrendError(
                f"the trend has {columns} terms but there are only {count} data; use fewer terms"
            )
        if not columns:
            return np.empty((0, 0))
        lengths = np.linalg.norm(observed, axis=0)
        _, singular, directions = linalg.svd(observed / np.where(lengths > 0, lengths, 1.0), full_matrices=False)
        if singular[-1] < _COLLINEAR:
            involved = np.flatnonzero(np.abs(directions[-1]) > _INVOLVED).tolist()
            raise UndeterminedTrendError(
                f"the data cannot determine the trend: its terms {involved} are collinear or zero at the data "
                f"({', '.join(self.names[index] for index in involved)})"
            )
        return directions.T / singular / lengths[:, None]


def listed_terms(trend: TrendLike) -> list[str | ArrayLike]:
    """The names and fields of a trend as a flat list."""
    if trend is None:
        return []
    if isinstance(trend, list | tuple) and not any(isinstance(item, int | float | np.number) for item in trend):
        return [term for item in trend for term in listed_terms(item)]
    return [trend]  # type: ignore[list-item]


def _spans_constant(terms: Sequence[Term]) -> bool:
    if any(term.name in ("constant", "linear") for term in terms):
        return True
    fields = [term.values for term in terms if isinstance(term, VertexTerm)]
    if not fields:
        return False
    columns = np.hstack(fields)
    ones = np.ones(len(columns))
    return bool(np.allclose(columns @ np.linalg.lstsq(columns, ones)[0], ones))
