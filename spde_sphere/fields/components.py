"""The independent parts of a sparse prior: one for each model of a sum."""

from dataclasses import replace
from functools import cached_property, reduce

import numpy as np
import scipy.sparse as sp

from ..geometry.mesh import Mesh
from ..linalg import chebyshev
from ..linalg.factor import Factor, transposed
from ..linalg.selected_inverse import SelectedInverse
from ..models.discrete import MAX_CONDITION, Discretization
from ..models.spde import Matern
from ..support.errors import IllConditionedError
from ..support.memory import require_memory
from ..support.seeds import Streams
from ..support.types import Array, Sparse
from .latent import factor_on

_LARGEST_FACTORED = 3_000_000  # vertices; fixed, so that a seed gives the same field on every machine


def factor_bytes(vertices: int, rings: int, copies: int = 1) -> float:
    """About the memory that a precision and its factor take, before either exists."""
    entries = 4.2 * np.log2(vertices) * rings**1.6 * vertices * copies**2
    return 8 * entries + 36 * copies * vertices * (1 + 3 * rings * (rings + 1))


class NuggetComponent:
    """Independent values."""

    copies, rings = 1, 0

    def __init__(self, variance: Array) -> None:
        self._variance = variance

    def precisions(self) -> list[Sparse]:
        return [sp.diags_array(1 / self._variance, format="csr")]

    def log_determinant(self) -> float:
        return -float(np.log(self._variance).sum())

    def variance(self) -> Array:
        return self._variance

    def covariance_times(self, vectors: Array) -> Array:
        return self._variance[:, None] * vectors

    def draw(self, streams: Streams, purpose: int) -> Array:
        return transposed(streams.normal(len(self._variance), purpose) * np.sqrt(self._variance))


class SpectralComponent:
    """A spectral model: `copies` independent Markov fields on one mesh."""

    def __init__(self, mesh: Mesh, discrete: Discretization, backend: str, matrix_free: bool | None) -> None:
        self._mesh, self._discrete, self._backend, self._matrix_free = mesh, discrete, backend, matrix_free
        self._terms = discrete.model.terms
        self.copies, self.rings = len(self._terms), self._terms[0].rings
        # A whole-number Matern precision is a power of I + S, whose factor is far smaller.
        self._has_root = isinstance(discrete.model, Matern) and set(self._terms[0].factors) == {(1.0, 1.0)}

    def rescaled(self, variance: Array) -> "SpectralComponent":
        """The same correlations with exactly this variance."""
        amplitude = self._discrete.amplitude * np.sqrt(variance / self.variance())
        discrete = replace(self._discrete, amplitude=amplitude)
        return SpectralComponent(self._mesh, discrete, self._backend, self._matrix_free)

    def precisions(self) -> list[Sparse]:
        for term in self._terms:
            self._discrete.require_digits(term)
        return [self._discrete.precision(term) for term in self._terms]

    def _factorize(self, matrix: Sparse) -> Factor:
        return factor_on(self._mesh, matrix, self._mesh.points, self._backend)

    def _require_room(self, rings: int) -> None:
        size = self._mesh.n_vertices
        require_memory(factor_bytes(size, rings) * self.copies, f"a prior on {size:,} vertices", "use a coarser mesh")

    @cached_property
    def factors(self) -> list[Factor]:
        """The factor of each precision."""
        self._require_room(self.rings)
        return [self._factorize(precision) for precision in self.precisions()]

    @cached_property
    def _root(self) -> Factor:
        self._discrete.require_digits(self._terms[0]._replace(factors=((1.0, 1.0),)))
        self._require_room(1)
        return self._factorize(self._discrete.polynomial((1.0, 1.0)))

    def log_determinant(self) -> float:
        known: dict[tuple[float, ...], float] = {(1.0, 1.0): self._root.log_determinant} if self._has_root else {}
        total = -2 * self.copies * np.log(self._discrete.amplitude).sum()
        for term in self._terms:
            for factor in term.factors:
                if factor not in known:
                    known[factor] = self._factorize(self._discrete.polynomial(factor)).log_determinant
                total += known[factor]
            total -= self._mesh.n_vertices * np.log(term.weight)
        return float(total)

    def variance(self) -> Array:
        return np.sum([SelectedInverse(factor).diagonal() for factor in self.factors], axis=0)

    def covariance_times(self, vectors: Array) -> Array:
        if not self._has_root:
            return np.sum([factor.solve(vectors) for factor in self.factors], axis=0)
        amplitude = self._discrete.amplitude[:, None]
        return amplitude * reduce(lambda x, _: self._root.solve(x), range(self.rings), amplitude * vectors)

    def draw(self, streams: Streams, purpose: int) -> Array:
        def noise(copy: int = 0) -> Array:
            return transposed(streams.normal(self._mesh.n_vertices, purpose + copy))

        if self._series is not None:
            fields = chebyshev.apply_series(self._discrete.laplacian, *self._series, noise())
        elif self._has_root:
            fields = self._root.backward(noise()) if self.rings % 2 else noise()
            for _ in range(self.rings // 2):
                fields = self._root.solve(fields)
        else:
            return np.sum([factor.backward(noise(copy)) for copy, factor in enumerate(self.factors)], axis=0)
        fields *= self._discrete.amplitude[:, None]
        return fields

    @cached_property
    def _series(self) -> tuple[float, Array] | None:
        """The interval and coefficients of the polynomial filter, if draws should do without a factor."""
        size = self._mesh.n_vertices
        if self._matrix_free is False or (self._matrix_free is None and size < 10_000 and self._has_root):
            return None

        def root_density(eigenvalues: Array) -> Array:
            return np.sqrt(np.sum([term.density(eigenvalues) for term in self._terms], axis=0))

        bound = chebyshev.spectral_bound(self._discrete.laplacian)
        coefficients = chebyshev.chebyshev_coefficients(root_density, bound)
        if coefficients is None:
            if self._matrix_free:
                raise IllConditionedError(
                    f"a matrix-free draw of {self._discrete.model} would take over {chebyshev.MAX_DEGREE:,} "
                    "matrix products; use a coarser mesh, a shorter range, or matrix_free=False"
                )
            return None
        # What factoring costs, in matrix products for each of about ten draws.
        factoring = 50 * self.copies * (1 if self._has_root else self.rings**1.7)
        no_digits = not self._has_root and self._discrete.condition(self._terms[0]) > MAX_CONDITION
        faster = len(coefficients) < factoring and size >= 10_000
        return (bound, coefficients) if self._matrix_free or faster or no_digits or size > _LARGEST_FACTORED else None
