"""Copies of a spatial block, which make up the layers of a field: steps in time, or several variables."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.linalg import solve_banded

from ..geometry.layers import Layers, Steps, row_products
from ..linalg.factor import transposed
from ..linalg.narrow import times_columns
from ..linalg.selected_inverse import SelectedInverse
from ..models.spacetime import SpaceTime
from ..observations.rows import Rows
from ..support.errors import IllConditionedError
from ..support.seeds import Purpose, Streams
from ..support.types import Array, Sparse
from .block import Block
from .markov import within_triangles

_LEAST_INNOVATION = 1e-9  # of the variance, from one step to the next; the precision grows as its inverse
_NO_PERSISTENCE = 1e-12  # a correlation below this is none, which keeps far steps apart in the factor
# For T steps of n unknowns: about 6 T n^3 flops with fronts of three steps, and 320 T^3 n^1.5 with separators that
# run through all steps.
_TIME_FLOPS = 6.0
_SPACE_FLOPS = 320.0


class KroneckerBlock(Block):
    """layers = mixing @ copies, where each copy has the covariance of `inner`.

    The copies form a Markov chain, in which each has the correlation `persistence` with the one before.
    The unknowns are those of each copy, copy after copy.
    """

    is_sparse = True
    mesh: Layers

    def __init__(self, mesh: Layers, inner: Block, mixing: Array | Sparse, persistence: Array | None = None) -> None:
        self.mesh = mesh
        self.inner = inner
        self.members = (inner,)
        self.backend = inner.backend
        self.mixing = sp.csr_array(mixing)
        self.copies = self.mixing.shape[1]
        self.persistence = np.zeros(self.copies - 1) if persistence is None else persistence
        self.is_timed = isinstance(mesh, Steps)
        self.is_shared = True
        self.is_coarse = inner.is_coarse or (self.is_timed and self.copies < mesh.count)
        self.has_shortfall = inner.has_shortfall

    @property
    def size(self) -> int:
        return self.copies * self.inner.size

    @cached_property
    def _layer_variances(self) -> Array:
        return (self.mixing * self.mixing).sum(axis=1)

    @cached_property
    def variance(self) -> Array:
        return np.kron(self._layer_variances, self.inner.variance)

    @property
    def own(self) -> Array | None:
        return None

    @cached_property
    def projection(self) -> Sparse:
        return sp.kron(self.mixing, self.inner.projection, format="csr")

    @cached_property
    def innovations(self) -> Sparse:
        """The lower bidiagonal matrix that turns the chain into independent copies."""
        scale = 1 / np.sqrt(np.append(1.0, 1 - self.persistence**2))
        matrix = sp.diags_array([scale, -self.persistence * scale[1:]], offsets=[0, -1], shape=(self.copies,) * 2)
        return sp.csr_array(matrix)

    @cached_property
    def coupling(self) -> Sparse:
        """The tridiagonal precision of the chain."""
        return sp.csr_array(self.innovations.T @ self.innovations)

    @cached_property
    def precision(self) -> Sparse:
        return sp.kron(self.coupling, self.inner.precision, format="csr")

    @property
    def precision_diagonal(self) -> Array:
        return np.kron(self.coupling.diagonal(), self.inner.precision_diagonal)

    def precision_times(self, vectors: Array) -> Array:
        """precision @ vectors, without the matrix."""
        coupled = (self.coupling @ vectors.reshape(self.copies, -1)).reshape(self.copies, self.inner.size, -1)
        for copy in coupled:
            copy[:] = times_columns(self.inner.precision, copy)
        return coupled.reshape(vectors.shape)

    @property
    def positions(self) -> Array:
        return np.tile(self.inner.positions, (self.copies, 1))

    @cached_property
    def links(self) -> Sparse | None:
        return within_triangles(self.mesh, self.projection) if self.is_shared else None

    @property
    def factor_bytes(self) -> float:
        return self.inner.factor_bytes * self.copies ** (1 if self.is_timed else 2)

    @cached_property
    def log_determinant(self) -> float:
        of_chain = 2 * float(np.log(self.innovations.diagonal()).sum())
        return self.inner.size * of_chain + self.copies * self.inner.log_determinant

    def _layer_weights(self, rows: Rows) -> Sparse:
        """What each row, which lies at one site, reads of each layer."""
        entries = sp.coo_array(rows.operator)
        by_layer = (entries.data, (entries.row, entries.col // self.mesh.mesh.n_vertices))
        return sp.csr_array(by_layer, shape=(len(rows), self.mesh.count))

    def _copy_weights(self, rows: Rows) -> tuple[Sparse, Array]:
        """What it reads of each copy; and the share of the variance that none holds."""
        return self._layer_weights(rows) @ self.mixing, np.zeros(len(rows))

    def _in_space(self, rows: Rows) -> Rows:
        return replace(rows, operator=self.mesh.fold(rows.operator))

    def to_unknowns(self, rows: Rows) -> Sparse:
        if rows.sites is None or rows.weights is not None:
            return super().to_unknowns(rows)
        return row_products(self._copy_weights(rows)[0], self.inner.to_unknowns(self._in_space(rows)))

    def _row_variances(self, rows: Rows) -> Array:
        """Of each row's layer, for an inner block of variance one."""
        return self._layer_weights(rows) @ self._layer_variances

    def unresolved_variance(self, rows: Rows) -> Array:
        if rows.sites is None or rows.weights is not None:
            return super().unresolved_variance(rows)
        in_space = self._in_space(rows)
        between_steps = self._copy_weights(rows)[1]
        unresolved = self.inner.unresolved_variance(in_space)
        if len(between := np.flatnonzero(between_steps)):
            unresolved[between] += between_steps[between] * self._carried_variance(in_space[between])
        return self._row_variances(rows) * unresolved

    @cached_property
    def _selected(self) -> SelectedInverse:
        return SelectedInverse(self.inner.factor)

    def _carried_variance(self, rows: Rows) -> Array:
        """The prior variance of what rows read of the unknowns of one copy."""
        nominal = rows.operator @ self.inner.variance - self.inner.unresolved_variance(rows)
        if self.has_shortfall:
            return nominal
        found = self._selected.variances(self.inner.to_unknowns(rows))
        return np.where(np.isnan(found), nominal, found)

    def variance_shortfall(self, rows: Rows, found: Array) -> Array:
        if rows.points is None or not self.has_shortfall:
            return super().variance_shortfall(rows, found)
        scale = self._row_variances(rows) * (1 - self._copy_weights(rows)[1])
        return scale * self.inner.variance_shortfall(self._in_space(rows), found / np.maximum(scale, 1e-300))

    def _chained(self, independent: Array, *, transposed: bool = False) -> Array:
        """innovations^-1, or its transpose, along the first axis."""
        if not self.persistence.any():
            return independent
        diagonal, beside = self.innovations.diagonal(), self.innovations.diagonal(-1)
        bands = [np.append(0.0, beside), diagonal] if transposed else [diagonal, np.append(beside, 0.0)]
        flat = independent.reshape(self.copies, -1)
        return solve_banded((0, 1) if transposed else (1, 0), bands, flat, check_finite=False).reshape(
            independent.shape
        )

    def draw_unknowns(self, streams: Streams) -> Array:
        """Gaussian draws of the unknowns, one column each."""
        noises = (transposed(streams.branch(copy).normal(self.inner.size)) for copy in range(self.copies))
        return self._chained(np.stack([self.inner.factor.backward(noise) for noise in noises])).reshape(self.size, -1)

    def solve(self, loads: Array) -> Array:
        """precision^-1 @ loads."""
        chained = self._chained(self._chained(loads, transposed=True)).reshape(self.copies, self.inner.size, -1)
        return np.vstack([self.inner.factor.solve(np.ascontiguousarray(copy)) for copy in chained])

    def _mixed(self, copies: Array) -> Array:
        return (self.mixing @ copies.reshape(self.copies, -1)).reshape(self.mesh.n_vertices, -1)

    def draw(self, streams: Streams, purpose: int = Purpose.FIELD) -> Array:
        draws = [self.inner.draw(streams.branch(purpose).branch(copy)) for copy in range(self.copies)]
        return self._mixed(self._chained(np.stack(draws)))

    def covariance_times(self, vectors: Array) -> Array:
        count = self.mesh.mesh.n_vertices
        loads = self.mixing.T @ vectors.reshape(self.mesh.count, -1)
        loads = self._chained(self._chained(loads, transposed=True)).reshape(self.copies, count, -1)
        product = self.inner.covariance_times(np.hstack(list(loads)))
        return self._mixed(product.reshape(count, self.copies, -1).swapaxes(0, 1))

    def field_variance(self) -> Array | None:
        variance = self.inner.field_variance()
        return None if variance is None else np.kron(self._layer_variances, variance)


class ChangingBlock(KroneckerBlock):
    """The unknowns of a `SpaceTime` model: one copy for each step."""

    mesh: Steps

    def __init__(self, mesh: Steps, inner: Block, model: SpaceTime) -> None:
        persistence = model.persistence(mesh.gaps)
        if np.any(1 - persistence**2 < _LEAST_INNOVATION):
            raise IllConditionedError(
                f"the timescale, {model.timescale:g}, is too long for steps only {mesh.gaps.min():g} apart; merge such "
                "steps, or leave out SpaceTime for a pattern that lasts"
            )
        super().__init__(mesh, inner, sp.eye_array(mesh.count), persistence * (persistence > _NO_PERSISTENCE))
        self.model = model
        self.is_shared = inner.is_shared

    @property
    def own(self) -> Array | None:
        own = self.inner.own
        return None if own is None else np.add.outer(np.arange(self.copies) * self.inner.size, own).ravel()

    @cached_property
    def runs(self) -> Array:
        """For each step, which run of steps that persist into each other it belongs to."""
        return np.cumsum(np.append(0, self.persistence == 0))

    @property
    def groups(self) -> Array:
        return np.repeat(self.runs, self.inner.size)

    def _work(self) -> tuple[float, float]:
        """The flops of a factor that is cut in time alone, and of one that is cut in space alone."""
        size, lengths = float(self.inner.size), np.bincount(self.runs).astype(float)
        in_space = _SPACE_FLOPS * size**1.5 * np.sum(lengths**3) if self.inner.is_sparse else np.inf
        return _TIME_FLOPS * self.copies * size**3, in_space

    @property
    def factor_flops(self) -> float:
        """Roughly what factoring would cost."""
        return min(self._work())

    @property
    def positions(self) -> Array:
        in_time, in_space = self._work()
        if in_space < in_time:
            return super().positions
        return np.outer(np.repeat(np.arange(self.copies), self.inner.size), [1.0, 0.0, 0.0])

    def _copy_weights(self, rows: Rows) -> tuple[Sparse, Array]:
        """Between two steps, the field is kriged from them."""
        step, share = self.mesh.around(None if rows.sites is None else rows.sites.times)
        gap = np.append(self.mesh.gaps, 1.0)[step]
        before, after = self.model.persistence(share * gap), self.model.persistence((1 - share) * gap)
        whole = 1 - (before * after) ** 2
        on_it, on_next = before * (1 - after**2) / whole, after * (1 - before**2) / whole
        return self.mesh.pair_weights(step, on_it, on_next), (1 - before**2) * (1 - after**2) / whole
