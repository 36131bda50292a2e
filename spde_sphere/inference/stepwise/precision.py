"""The posterior precision of a field in space and time, as products and as blocks. It is never formed whole."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ...geometry.layers import Steps
from ...latent.block import Block
from ...latent.factoring import factor_on, with_pattern
from ...latent.kronecker import ChangingBlock, KroneckerBlock
from ...latent.sums import SumBlock
from ...linalg.low_rank import product
from ...linalg.narrow import solve_columns, times_columns
from ...observations.reduction import compress
from ...support.progress import progress
from ...support.seeds import Streams
from ...support.threads import map_threads
from ...support.types import Array, Sparse
from ..updated_factor import UpdatedFactor
from ..whitening import WIDEST_ROW, Whitened

LASTING = -1  # the step of an unknown that belongs to none


def parts_of(latent: Block) -> list[KroneckerBlock]:
    """The lasting and changing parts of a prior with times."""
    members = latent.members if isinstance(latent, SumBlock) else (latent,)
    return [member for member in members if isinstance(member, KroneckerBlock)]


class StepwisePrecision:
    """Q + G'G for all whitened rows G. The unknowns are the latent ones, then one bias for each group of data."""

    def __init__(self, latent: Block, mesh: Steps, data: Whitened) -> None:
        self._latent = latent
        self._mesh = mesh
        self._pieces = data.pieces
        self._sparse = sp.hstack([data.sparse.on_unknowns, data.sparse.biases], format="csr")
        self._by_column = sp.csc_array(self._sparse)
        self.size = self._sparse.shape[1]
        parts = parts_of(latent)
        ends = np.cumsum([part.size for part in parts])
        self._parts = [(part, slice(end - part.size, end)) for part, end in zip(parts, ends, strict=True)]
        self._changing = [(part, where) for part, where in self._parts if isinstance(part, ChangingBlock)]

        self.step_of = np.full(self.size, LASTING)
        for part, where in self._changing:
            self.step_of[where] = np.repeat(np.arange(mesh.count), part.inner.size)
        self.step_of[latent.size :] = _steps_of_biases(data.sparse.operator, data.sparse.biases, mesh)
        order = np.argsort(self.step_of, kind="stable")
        self._lasting, *self.unknowns_of = np.split(order, np.searchsorted(self.step_of[order], np.arange(mesh.count)))

    def observe(self, unknowns: Array) -> Array:
        """G times columns: the sparse rows, then the dense ones."""
        fields = self._latent.to_field(unknowns) if self._pieces else unknowns
        return np.vstack(
            [self._sparse @ unknowns, *(product(rows.operator.T, fields[at]) for at, rows in self._pieces)]
        )

    def spread(self, values: Array) -> Array:
        """G' times columns."""
        start = self._sparse.shape[0]
        loads = self._sparse.T @ values[:start]
        if self._pieces:
            fields = np.zeros((self._mesh.n_vertices, values.shape[1]))
            for at, rows in self._pieces:
                fields[at] += product(rows.operator, values[start : start + len(rows.values)])
                start += len(rows.values)
            loads[: self._latent.size] += self._latent.projection.T @ fields
        return loads

    def prior_times(self, unknowns: Array) -> Array:
        """Q times columns."""
        products = [part.precision_times(unknowns[where]) for part, where in self._parts]
        return products[0] if len(products[0]) == self.size else np.vstack([*products, unknowns[self._latent.size :]])

    def times(self, unknowns: Array) -> Array:
        """The posterior precision times columns."""
        products = self.prior_times(unknowns)
        products += self.spread(self.observe(unknowns))
        return products

    def draw_prior(self, streams: Streams) -> Array:
        """Draws of all unknowns from the prior."""
        draws = [part.draw_unknowns(streams.branch(index)) for index, (part, _) in enumerate(self._parts)]
        return np.vstack([*draws, streams.normal(self.size - self._latent.size).T])

    def block(self, step: int, scales: Sequence[float] | None = None, wanted: Sparse | None = None) -> UpdatedFactor:
        """The inverse of one step's diagonal block; or of that with other `scales` for the prior of each part."""
        scales = [part.coupling[step, step] for part, _ in self._changing] if scales is None else scales
        inner = [part.inner for part, _ in self._changing]
        dense = [rows.operator for at, rows in self._pieces if at == self._mesh.part(step)]
        rows = _without_empty_rows(self._by_column[:, self.unknowns_of[step]])
        return self._factorize(inner, scales, rows, np.hstack(dense) if dense else None, wanted)

    def _factorize(
        self,
        blocks: Sequence[Block],
        scales: Sequence[float],
        rows: Sparse,
        dense: Array | None,
        wanted: Sparse | None = None,
    ) -> UpdatedFactor:
        """For spatial blocks that add up, followed by biases."""
        biases = rows.shape[1] - sum(block.size for block in blocks)
        priors = [scale * block.precision for block, scale in zip(blocks, scales, strict=True)]
        prior = priors[0] if len(priors) == 1 and not biases else sp.block_diag([*priors, sp.eye_array(biases)], "csr")
        matrix = prior + sp.csr_array(rows.T @ rows)
        if wanted is not None:
            wanted = abs(wanted[np.flatnonzero(np.diff(wanted.indptr) <= WIDEST_ROW)])
            matrix = with_pattern(matrix, sp.csr_array(wanted.T) @ wanted)
        positions = np.vstack([*(block.positions for block in blocks), np.full((biases, 3), np.nan)])
        factor = factor_on(self._mesh.mesh, matrix, positions, self._latent.backend)
        if dense is None:
            return UpdatedFactor(factor)
        projection = sp.hstack([*(block.projection for block in blocks), sp.csr_array((len(dense), biases))], "csr")
        return UpdatedFactor(factor, projection, dense)

    @cached_property
    def _pivots(self) -> list[UpdatedFactor]:
        """Each step's block, with the prior's share as eliminating all later steps would leave it."""
        scales = np.transpose([part.innovations.diagonal() ** 2 for part, _ in self._changing])
        with progress(None, "factoring the steps", self._mesh.count) as bar:

            def factor(step: int) -> UpdatedFactor:
                bar.update()
                return self.block(step, scales[step])

            return [factor(0), *map_threads(factor, range(1, self._mesh.count))]  # the first fills the caches

    def _solve_step(self, step: int, loads: Array) -> Array:
        pivot = self._pivots[step]
        return solve_columns(pivot.factor, loads) if pivot.low_rank is None else pivot.times(loads)

    def _couple(self, step: int, values: Array) -> Array:
        """The prior's block between a step and the next, times the leading rows of either's unknowns."""
        products, start = [], 0
        for part, _ in self._changing:
            products.append(times_columns(part.inner.precision, values[start : start + part.inner.size]))
            products[-1] *= self._beside[part][step]
            start += part.inner.size
        return products[0] if len(products) == 1 else np.vstack(products)

    @cached_property
    def _beside(self) -> dict[Block, Array]:
        return {part: part.coupling.diagonal(1) for part, _ in self._changing}

    @cached_property
    def _constant(self) -> tuple[Sparse, UpdatedFactor]:
        """A basis of the fields that never change, and the inverse of the precision within them."""
        stretches = [sp.kron(np.ones((part.copies, 1)), sp.eye_array(part.inner.size)) for part, _ in self._parts]
        biases = sp.eye_array(self.size - self._latent.size, format="csc")[
            :, self.step_of[self._latent.size :] == LASTING
        ]
        basis = sp.csr_array(sp.block_diag([*stretches, biases]))
        count = self._mesh.mesh.n_vertices
        dense = [rows.operator.reshape(-1, count, len(rows.values)).sum(axis=0) for _, rows in self._pieces]
        if sum(each.shape[1] for each in dense) > count:
            dense = [compress((each.T.copy() for each in dense), count, 0).operator]
        inner = [part.inner for part, _ in self._parts]
        scales = [part.coupling.sum() for part, _ in self._parts]
        return basis, self._factorize(inner, scales, self._sparse @ basis, np.hstack(dense) if dense else None)

    def prepare(self) -> None:
        """Factor what `precondition` needs, before threads share it."""
        _ = self._pivots, self._beside, len(self._lasting) and self._constant

    def precondition(self, residuals: Array) -> Array:
        """An incomplete block Cholesky solve, backward in time and then forward, like a smoother.

        It is exact where the data are weak and where they are strong, so the iterations hardly grow with the
        persistence. Lasting unknowns trade off against the constant part of the changing ones, so those are solved
        together, and added.
        """
        result = np.zeros_like(residuals)
        solved = None
        for step in reversed(range(self._mesh.count)):
            loads = residuals[self.unknowns_of[step]]
            if solved is not None:
                coupled = self._couple(step, solved)
                loads[: len(coupled)] -= coupled
            result[self.unknowns_of[step]] = solved = self._solve_step(step, loads)
        for step in range(1, self._mesh.count):
            coupled = self._couple(step - 1, result[self.unknowns_of[step - 1]])
            loads = np.pad(coupled, [(0, len(self.unknowns_of[step]) - len(coupled)), (0, 0)])
            result[self.unknowns_of[step]] -= self._solve_step(step, loads)
        if len(self._lasting):
            basis, inverse = self._constant
            result += basis @ inverse.times(basis.T @ residuals)
        return result


def _without_empty_rows(by_column: Sparse) -> Sparse:
    """So that a step costs the same however long the record is."""
    used, rows = np.unique(by_column.indices, return_inverse=True)
    return sp.csc_array((by_column.data, rows, by_column.indptr), shape=(len(used), by_column.shape[1]))


def _steps_of_biases(operator: Sparse, biases: Sparse, mesh: Steps) -> Array:
    """The step of each bias whose data all lie in one."""
    entries = sp.coo_array(biases)
    firsts = operator.indices[np.minimum(operator.indptr[:-1], operator.nnz - 1)] // mesh.mesh.n_vertices
    earliest, latest = np.full(biases.shape[1], mesh.count), np.full(biases.shape[1], LASTING)
    np.minimum.at(earliest, entries.col, firsts[entries.row])
    np.maximum.at(latest, entries.col, firsts[entries.row])
    return np.where(earliest == latest, latest, LASTING)
