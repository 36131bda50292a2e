"""The independent Markov fields that sum to a spectral model: their factors, products and draws."""

from functools import cached_property

import numpy as np

from ..geometry.mesh import Mesh
from ..geometry.nesting import interpolations
from ..linalg import chebyshev
from ..linalg.factor import Factor, transposed
from ..linalg.selected_inverse import SelectedInverse
from ..linalg.squared_multigrid import SquaredMultigrid
from ..models.discrete import MAX_CONDITION, Discretization
from ..models.spde import Matern
from ..support.errors import IllConditionedError
from ..support.memory import require_memory
from ..support.seeds import Streams
from ..support.types import Array, Sparse
from .factoring import estimated_bytes, factor_on
from .filters import MultigridFilter, PolynomialFilter

# The route of a draw depends on these and never on the machine, so that a seed gives the same field everywhere.
LARGEST_FACTORED = 3_000_000  # vertices
_SMALLEST_FILTERED = 10_000  # vertices; below that a factor is always cheap
_SMALLEST_FOR_MULTIGRID = 100_000  # vertices; below that a polynomial is quick enough
_PRODUCTS_A_FACTOR = 50  # what factoring I + S costs, in matrix products for each of about ten draws
_COST_BY_RINGS = 1.7  # the power of the rings by which that cost grows
_ITERATED_LEVELS = 3  # the next has a 64th of the vertices, so its factor costs less than a solve
_ROOT = (1.0, 1.0)  # the polynomial I + S


class MarkovFields:
    """One field for each term of the model. Vectors are columns on the vertices of `mesh`."""

    def __init__(self, mesh: Mesh, discrete: Discretization, backend: str, matrix_free: bool | None = None) -> None:
        self._mesh = mesh
        self._discrete = discrete
        self._backend = backend
        self._matrix_free = matrix_free
        self._terms = discrete.model.terms
        self._rings = self._terms[0].rings
        # A whole-number Matern precision is a power of I + S, whose factor is far smaller.
        self._has_root = isinstance(discrete.model, Matern) and set(self._terms[0].factors) == {_ROOT}

    def precisions(self) -> list[Sparse]:
        """The precision of each field."""
        for term in self._terms:
            self._discrete.require_digits(term)
        return [self._discrete.precision(term) for term in self._terms]

    @property
    def amplitude(self) -> Array:
        """The field at each vertex over that of the precision P(S)."""
        return self._discrete.amplitude

    def squared_diagonal(self) -> Array:
        """The diagonal of the precision for nu = 1, without the matrix."""
        laplacian = self._discrete.laplacian
        squares = np.add.reduceat(laplacian.data**2, laplacian.indptr[:-1])
        return (squares + 2 * laplacian.diagonal() + 1) / self.amplitude**2

    def multigrid_with(self, rows: Sparse) -> SquaredMultigrid:
        """For nu = 1 on an icosphere: solves for the field over its `amplitude`, given whitened rows on that."""
        mesh = self._mesh
        root_mass = np.sqrt(mesh.areas) / np.ravel(self._discrete.model.length)
        nested = interpolations(mesh, max((mesh.level or 0) - _ITERATED_LEVELS, 0))
        return SquaredMultigrid(self._discrete.laplacian, root_mass, nested, rows, mesh.points, self._backend)

    def _factorize(self, matrix: Sparse) -> Factor:
        return factor_on(self._mesh, matrix, self._mesh.points, self._backend)

    def _require_room(self, rings: int) -> None:
        size = self._mesh.n_vertices
        needed = estimated_bytes(size, rings) * len(self._terms)
        require_memory(needed, f"a prior on {size:,} vertices", "use a coarser mesh")

    @cached_property
    def factors(self) -> list[Factor]:
        """The factor of each precision."""
        self._require_room(self._rings)
        return [self._factorize(precision) for precision in self.precisions()]

    @cached_property
    def _root(self) -> Factor:
        self._discrete.require_digits(self._terms[0]._replace(factors=(_ROOT,)))
        self._require_room(1)
        return self._factorize(self._discrete.polynomial(_ROOT))

    def log_determinant(self) -> float:
        """The sum of log det of the precisions, from the small factors of their polynomials."""
        known: dict[tuple[float, ...], float] = {_ROOT: self._root.log_determinant} if self._has_root else {}
        total = -2 * len(self._terms) * np.log(self._discrete.amplitude).sum()
        for term in self._terms:
            for polynomial in term.factors:
                if polynomial not in known:
                    known[polynomial] = self._factorize(self._discrete.polynomial(polynomial)).log_determinant
                total += known[polynomial]
            total -= self._mesh.n_vertices * np.log(term.weight)
        return float(total)

    def variance(self) -> Array:
        """Of the sum, at each vertex."""
        return np.sum([SelectedInverse(factor).diagonal() for factor in self.factors], axis=0)

    def covariance_times(self, vectors: Array) -> Array:
        """The covariance of the sum times columns."""
        if not self._has_root:
            return np.sum([factor.solve(vectors) for factor in self.factors], axis=0)
        amplitude = self._discrete.amplitude[:, None]
        product = amplitude * vectors
        for _ in range(self._rings):
            product = self._root.solve(product)
        return amplitude * product

    def draw(self, streams: Streams, purpose: int) -> Array:
        """Realizations of the sum, one column each."""

        def noise(copy: int = 0) -> Array:
            return transposed(streams.normal(self._mesh.n_vertices, purpose + copy))

        if self._filter is not None:
            fields = self._filter(noise())
        elif self._has_root:
            fields = self._root.backward(noise()) if self._rings % 2 else noise()
            for _ in range(self._rings // 2):
                fields = self._root.solve(fields)
        else:
            return np.sum([factor.backward(noise(copy)) for copy, factor in enumerate(self.factors)], axis=0)
        fields *= self._discrete.amplitude[:, None]
        return fields

    @cached_property
    def _filter(self) -> PolynomialFilter | MultigridFilter | None:
        """The filter that makes the draws, if they should do without a factor."""
        size = self._mesh.n_vertices
        if self._matrix_free is False or (self._matrix_free is None and size < _SMALLEST_FILTERED and self._has_root):
            return None

        def root_density(eigenvalues: Array) -> Array:
            return np.sqrt(np.sum([term.density(eigenvalues) for term in self._terms], axis=0))

        bound = chebyshev.spectral_bound(self._discrete.laplacian)
        polynomial = PolynomialFilter.of(self._discrete.laplacian, bound, root_density)
        if not (self._matrix_free or size > LARGEST_FACTORED):
            if polynomial is None:
                return None
            factoring = _PRODUCTS_A_FACTOR * len(self._terms) * (1 if self._has_root else self._rings**_COST_BY_RINGS)
            no_digits = not self._has_root and self._discrete.condition(self._terms[0]) > MAX_CONDITION
            if not (no_digits or (polynomial.cost < factoring and size >= _SMALLEST_FILTERED)):
                return None

        candidates: list[PolynomialFilter | MultigridFilter | None] = [polynomial]
        if polynomial is None or size >= _SMALLEST_FOR_MULTIGRID:
            candidates.append(MultigridFilter.of(self._mesh, self._discrete, bound, root_density))
        cheapest = min(filter(None, candidates), key=lambda candidate: candidate.cost, default=None)
        if cheapest is None and self._matrix_free:
            raise IllConditionedError(
                f"a matrix-free draw of {self._discrete.model} would take over {chebyshev.MAX_DEGREE:,} "
                "matrix products; use a coarser mesh, a shorter range, or matrix_free=False"
            )
        return cheapest
