"""The patterns of a station series as independent standard normal unknowns, which reach every step."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from ...geometry.sites import Sites
from ...models.series import Pattern
from ...support.types import Array
from .chain import WideSolve
from .changes import Changes


class PatternRoot:
    """A pattern's field at the stations is `root` times as many unknowns as its covariance has rank."""

    def __init__(self, pattern: Pattern, stations: Sites, radius: float | None) -> None:
        self.pattern, self._radius = pattern, radius
        factor, pivots, rank, _ = lapack.dpstrf(pattern.in_space(stations, stations, radius), lower=True)
        ordered = np.tril(factor)[:, :rank]
        self._pivots, self._triangle = stations[pivots[:rank] - 1], ordered[:rank]
        self.root = ordered[np.argsort(pivots)]

    def at(self, places: Sites) -> Array:
        """What other places read of those unknowns. The rest of their variance is independent of the stations."""
        covariance = self.pattern.in_space(self._pivots, places, self._radius)
        return linalg.solve_triangular(self._triangle, covariance, lower=True).T


class Border:
    """Unknowns of which a cell reads ``roots[station] * courses[step, owner]``. That is the matrix C.

    `information` is C' V^-1 C, for the covariance V of the `changes`, and `wide` solves their chain for C.
    """

    def __init__(self, changes: Changes, roots: Sequence[Array], courses: Array) -> None:
        """There is one root, of the shape (stations, unknowns), for each column of the courses."""
        self._table, self.courses = changes.table, courses
        self.roots = np.hstack([np.empty((len(changes.table.stations), 0)), *roots])
        self.owner = np.repeat(np.arange(len(roots)), [root.shape[1] for root in roots])
        in_time = changes.across_steps(courses)
        in_space = {era: era.precision @ self.roots[era.stations] for era in changes.eras}

        def coupling(step: int) -> Array:
            return changes.project(step, in_space[changes.era_of[step]]) * in_time[step, self.owner]

        self.wide = WideSolve(changes.chain, coupling)
        self.information = -self.wide.gram
        for era in changes.eras:
            products = courses[era.steps].T @ in_time[era.steps]
            self.information += self.roots[era.stations].T @ in_space[era] * products[np.ix_(self.owner, self.owner)]

    def gather(self, tables: Array) -> Array:
        """C' times tables of the shape (steps, stations, columns)."""
        sums = np.tensordot(self.courses, tables, (0, 0))
        parts = (self.roots[:, self.owner == field].T @ each for field, each in enumerate(sums))
        return np.vstack([np.empty((0, tables.shape[2])), *parts])

    def at_data(self, unknowns: Array) -> Array:
        """C times columns of unknowns, with one row a datum."""
        values = np.zeros((len(self._table), unknowns.shape[1]))
        for field, course in enumerate(self.courses.T):
            in_space = self.roots[:, self.owner == field] @ unknowns[self.owner == field]
            values += course[self._table.step, None] * in_space[self._table.station]
        return values
