"""From what a user asks of a field to rows on it, and the shape that the answer takes."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..geometry.continuum import require_vertices
from ..geometry.layers import Layers, Steps, Variables
from ..geometry.nodes import Nodes
from ..geometry.regions import Region
from ..geometry.sites import Sites, Where
from ..geometry.surfaces import on_surface
from ..geometry.times import Times
from ..observations.data import Data
from ..observations.linear import checked_operator, require_columns
from ..observations.rows import Rows
from ..support import checks
from ..support.errors import InputError
from ..support.types import Array, Sparse

Period: TypeAlias = ArrayLike | Sequence[ArrayLike]  # (first, last), or a list of such pairs


class Query(NamedTuple):
    """Rows, and the shape to which their results fold."""

    rows: Rows
    shape: tuple[int, ...]


def field_shape(domain: Nodes) -> tuple[int, ...]:
    """One value a vertex, with a row for each step or variable."""
    return domain.shape if isinstance(domain, Layers) else (domain.n_vertices,)


def at_places(domain: Nodes, where: Where, times: Times | None) -> Query:
    """Places with no time or no variable of their own are taken at each of the prior's, which lead the shape."""
    sites = Sites.of(where)
    if times is not None and sites.times is None:
        sites = sites.at_each(times)
    if isinstance(domain, Variables) and sites.variable is None:
        sites = sites.for_each(domain.names)
    return Query(Rows.at(domain, sites), sites.places.shape)


def on_mesh(domain: Nodes, build: Callable[[Nodes], Sparse], surface: str | None, variable: str | None) -> Query:
    """Rows that `build` makes on a single mesh. They are taken at each step, and of each variable if none is named."""
    require_vertices(domain, "an average over cells or a region")
    if isinstance(domain, Steps) or (isinstance(domain, Variables) and variable is None):
        operator = on_surface(domain.mesh, surface, build)
        return Query(Rows(sp.kron(sp.eye_array(domain.count), operator, "csr")), (domain.count, operator.shape[0]))
    if isinstance(domain, Variables):
        surface = checks.choice("variable", variable, domain.names)
    operator = on_surface(domain, surface, build)
    return Query(Rows(operator), (operator.shape[0],))


def of_operator(domain: Nodes, operator: Rows | Data | ArrayLike | Sparse) -> Query:
    """A matrix with a column for each vertex of a single step or variable is taken at each."""
    if isinstance(operator, Rows | Data):
        rows = operator if isinstance(operator, Rows) else operator.as_rows(domain)
        return Query(rows, (len(rows),))
    require_vertices(domain, "an operator")
    matrix = sp.csr_array(checked_operator(operator))
    if isinstance(domain, Layers) and matrix.shape[1] == domain.mesh.n_vertices:
        return on_mesh(domain, lambda _: matrix, None, None)
    return Query(Rows(require_columns(matrix, domain)), (matrix.shape[0],))


def over_region(domain: Nodes, region: Region | ArrayLike | None, surface: str | None, variable: str | None) -> Query:
    """The area average, at each step if there are times."""

    def weights(mesh: Nodes) -> Array:
        if isinstance(region, Region):
            return region.fractions(mesh)[None]
        areas = mesh.areas * checks.one_each("region", 1.0 if region is None else region, mesh.n_vertices)
        if not areas.sum() > 0:
            raise InputError("the region holds no vertex")
        return areas[None] / areas.sum()

    rows, shape = on_mesh(domain, weights, surface, variable)
    return Query(rows, shape[:-1])


def over_places(domain: Nodes, weights: Region | ArrayLike | None, where: Where, times: Times | None) -> Query:
    """The weighted average over places, for each step or variable if the places name none."""
    if isinstance(weights, Region):
        raise InputError("give a region or places, not both")
    places = Sites.of(where).places
    shares = checks.one_each("region", 1.0 if weights is None else weights, len(places), "place")
    if not shares.sum() > 0:
        raise InputError("the region holds no place")
    return summed(at_places(domain, where, times), shares / shares.sum(), len(places.shape))


def summed(query: Query, weights: Array, axes: int) -> Query:
    """The weighted sum over the places, which are the last `axes`; or over all rows, if each has a weight."""
    layers = query.shape[: len(query.shape) - axes]
    layers = layers if np.prod(layers) * len(weights) == len(query.rows) else ()
    return Query(query.rows.combined(sp.kron(sp.eye_array(int(np.prod(layers))), weights[None])), layers)


def over_periods(series: Query, period: Period, times: Times | None) -> Query:
    """From one row a step to the plain mean of the steps in each period, both ends included."""
    if times is None or series.shape != (len(times),):
        raise InputError("period needs a prior with times, and places with no time of their own")
    inside = times.within(period)
    return Query(series.rows.combined(inside / inside.sum(axis=1, keepdims=True)), np.asarray(period).shape[:-1])
