"""Conditioning on any number of magnetic data, on top of a solver that has taken all other data."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...geometry.nodes import Nodes
from ...observations.continuation import source_radius
from ...observations.data import Data
from ...observations.magnetic import MagneticData
from ...observations.reduction import check_quadrature, floored_sigma
from ...observations.rows import Rows
from ...observations.sensors import Sensors
from ...support.seeds import Purpose, Streams
from ...support.threads import map_threads
from ...support.types import Array
from ..solver import MeshSolver, System
from .equations import DRAW_TOLERANCE, Equations
from .variances import SampledVariances

_LOWEST_RATIO = 0.985  # of the sources' radius to a datum's: lower data see degrees in the thousands
_FEW_ROWS = 32  # their exact variances cost no more than the draws that would estimate them
_COVARIANCE_TOLERANCE = 1e-6  # for a reading whose prior variance is one, since data may leave it a millionth of that


class MagneticSolver(MeshSolver):
    """Means, draws and covariances are exact to the tolerances of `equations`. Many variances are estimated."""

    def __init__(self, system: System, direct: Callable[[System], MeshSolver], *, is_huge: bool = False) -> None:
        """`direct` solves a system without iterating. This one `is_huge` if that would take too much memory."""
        self._is_huge = is_huge
        self.latent = system.latent
        self._system = system
        self._direct = direct
        mesh = self.latent.mesh
        high, others = split_by_height(system)
        sigmas = [floored_sigma(data, mesh, system.amplitude) for data, _ in high]
        check_quadrature([data for data, _ in high], sigmas, mesh, system.amplitude)
        sensors, weights, values = _pooled(high, sigmas)
        self._base = direct(replace(system, datasets=[data for data, _ in others], columns=[y for _, y in others]))
        self.equations = equations = Equations(self._base, sensors, weights, system.amplitude)

        count = values[0].shape[1]
        self._has_others = bool(others)
        self.fields = self._base.fields if others else np.zeros((mesh.n_vertices, count))
        right = np.array([equations.information.of_values([y[:, k] for y in values]) for k in range(count)])
        if self.fields.any():
            right -= equations.predicted_right(self.fields)
        self._solutions = equations.solve_first(right)
        self._moves = equations.to_fields(self._solutions)
        self.fields = self.fields + self._moves

        predicted = map_threads(equations.information.continuation.predict, equations.sources.analyse(self.fields))
        self._residual_gram = np.zeros((count, count))
        for y, weight, *own in zip(values, weights, *predicted, strict=True):
            residuals = (y - np.transpose(own)) * np.sqrt(weight)[:, None]
            self._residual_gram += residuals.T @ residuals
        penalty = self._solutions @ equations.sources.analyse(self._moves).T
        self.gram = self._residual_gram + (penalty + penalty.T) / 2 + (self._base.gram if others else 0.0)

    @cached_property
    def log_determinant(self) -> float:
        """Exact, at the cost of a direct solver, unless the system is too large for one."""
        if not self._is_huge:
            return self._direct(self._system).log_determinant
        of_errors = -sum(float(np.log(weights).sum()) for weights in self.equations.information.weights)
        return of_errors + self.equations.log_determinant() + (self._base.log_determinant if self._has_others else 0.0)

    def _kriged(self, fields: Array, streams: Streams | None) -> tuple[Array, Array]:
        """The solutions, and the fields that they make, for the magnetic data that `fields` predict."""
        errors = None if streams is None else streams.branch(Purpose.DATA_ERRORS)
        solutions = self.equations.solve(self.equations.predicted_right(fields, errors), DRAW_TOLERANCE)
        return solutions, self.equations.to_fields(solutions)

    def gain(self, fields: Array, streams: Streams | None = None) -> Array:
        kriged = self._base.gain(fields, streams) if self._has_others else np.zeros(fields.shape)
        for part in self.equations.batches(fields.shape[1]):
            own = None if streams is None else streams[part]
            kriged[:, part] += self._kriged(fields[:, part] - kriged[:, part], own)[1]
        return kriged

    def draw(self, streams: Streams) -> Array:
        fields = np.empty((len(self.fields), len(streams)))
        for part in self.equations.batches(len(streams)):
            before = self._base.draw(streams[part].branch(Purpose.PRIOR_DRAW))
            fields[:, part] = before - self._kriged(before, streams[part])[1]
        return fields

    def covariance_times(self, vectors: Array) -> Array:
        before = self._base.covariance_times(vectors)
        std = np.sqrt(np.maximum(np.einsum("ij,ij->j", vectors, before), np.finfo(float).tiny))
        solutions = self.equations.solve(self.equations.predicted_right(before / std), _COVARIANCE_TOLERANCE)
        return before - std * self.equations.to_fields(solutions)

    @cached_property
    def _sampled(self) -> SampledVariances:
        return SampledVariances(self.equations)

    @cached_property
    def vertex_variances(self) -> Array:
        return self._sampled.at_vertices

    def variances(self, rows: Rows) -> Array:
        if len(rows) > _FEW_ROWS:
            return self._sampled.of_rows(rows)
        vectors = rows.operator.T.toarray(order="C")
        explained = self._base.covariance_times(vectors) - self.covariance_times(vectors)
        return np.maximum(self._base.variances(rows) - np.einsum("ij,ij->j", vectors, explained), 0.0)

    def misfit(self, changes: Array, mix: Array) -> Array:
        # Biases of the other data stay at their estimates from those data alone.
        # At the mean, S' R^-1 times the residuals is the solution itself, so the data need not be visited.
        moved = self.equations.sources.analyse(changes)
        pull = self.equations.normal_times(moved) - 2 * mix @ self._solutions
        total = mix @ self._residual_gram @ mix + np.sum(moved * pull, axis=1)
        return total + (self._base.misfit(changes + self._moves @ mix[:, None], mix) if self._has_others else 0.0)


def split_by_height(system: System) -> tuple[list[tuple[MagneticData, Array]], list[tuple[Data, Array]]]:
    """The magnetic data that are high enough for harmonics, and all other data, each with its columns."""
    high: list[tuple[MagneticData, Array]] = []
    others: list[tuple[Data, Array]] = []
    for data, values in zip(system.datasets, system.columns, strict=True):
        if not isinstance(data, MagneticData) or not (is_high := _is_high(data, system.latent.mesh)).any():
            others.append((data, values))
        elif is_high.all():
            high.append((data, values))
        else:
            high.append((data[is_high], values[is_high]))
            others.append((data[~is_high], values[~is_high]))
    return high, others


def _is_high(data: MagneticData, mesh: Nodes) -> Array:
    return source_radius(mesh) < _LOWEST_RATIO * data.sensors.radius.min(axis=0)


def _pooled(
    datasets: Sequence[tuple[MagneticData, Array]], sigmas: Sequence[Array]
) -> tuple[list[Sensors], list[Array], list[Array]]:
    """The sensors, weights and values of each kind of datum, so that many files cost no more than one."""
    kinds: dict[tuple[str, int], list[int]] = {}
    for index, (data, _) in enumerate(datasets):
        kinds.setdefault((data.component, data.sensors.ends), []).append(index)
    return (
        [Sensors.joined([datasets[index][0].sensors for index in kind]) for kind in kinds.values()],
        [np.concatenate([sigmas[index] ** -2.0 for index in kind]) for kind in kinds.values()],
        [np.vstack([datasets[index][1] for index in kind]) for kind in kinds.values()],
    )
