"""A spectral model on a mesh.

With the stiffness K and the lumped mass in local units, C = areas / length^2, let S = C^-1/2 K C^-1/2.
The field is amplitude * density(S)^1/2 * white noise. Length and anisotropy enter only through C and K,
so every precision is positive definite however they vary.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from operator import matmul

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..geometry.elements import stiffness_matrix
from ..geometry.mesh import Mesh
from ..support.errors import IllConditionedError
from ..support.types import Array, Sparse
from .anisotropy import Anisotropy, tensors_from
from .spde import MarkovTerm, SpectralModel

MAX_CONDITION = 3e13  # rounding moves variances by about 1e-16 times the condition number
BARRIER_CONDUCTANCE = 1e-3  # small enough to stop correlation, and large enough to keep the digits
_EIGENVALUE_OVER_DIAGONAL = 1.5  # the largest eigenvalue of S over its diagonal, on an equilateral lattice
_USUAL_SHARE = 0.99  # of the vertices; the rest may have outlying triangles


@dataclass(frozen=True, eq=False)
class Discretization:
    """S and the amplitude of one model."""

    model: SpectralModel
    laplacian: Sparse
    amplitude: Array

    @classmethod
    def of(
        cls, model: SpectralModel, mesh: Mesh, spread: Callable[[str, ArrayLike], Array], barrier: Array | None
    ) -> "Discretization":
        """Assemble on `mesh`. ``spread(name, parameter)`` gives a parameter's value at each of its vertices."""
        points, tensors = mesh.points, None
        ellipse = model.anisotropy
        if ellipse is not None and mesh.radius is None and not (np.ndim(ellipse.ratio) or np.ndim(ellipse.angle)):
            # On a plane one ellipse is a change of coordinates that keeps all areas.
            points = np.column_stack([*ellipse.to_isotropic(x=mesh.x, y=mesh.y), points[:, 2]])
        elif ellipse is not None:
            local = Anisotropy(spread("ratio", ellipse.ratio), spread("angle", ellipse.angle))
            logarithms = local.logarithms(mesh)
            tensors = tensors_from(np.sum([logarithms[corner] for corner in mesh.triangles.T], axis=0) / 3)
        if barrier is not None:
            conductance = np.where(spread("barrier", barrier)[mesh.triangles].any(axis=1), BARRIER_CONDUCTANCE, 1.0)
            tensors = conductance[:, None, None] * (np.eye(3) if tensors is None else tensors)
        lengths = spread(model.length_name, model.length)
        scale = lengths / np.sqrt(mesh.areas)
        std = np.sqrt(spread("variance", model.variance) / model.unscaled_variance(lengths, mesh.radius))
        return cls(model, _scale_in_place(stiffness_matrix(points, mesh.triangles, tensors), scale), std * scale)

    def polynomial(self, coefficients: tuple[float, ...]) -> Sparse:
        """A polynomial of S, by Horner's rule."""
        identity = sp.eye_array(self.laplacian.shape[0], format="csr")
        result = coefficients[-1] * self.laplacian + coefficients[-2] * identity
        for coefficient in coefficients[-3::-1]:
            result = result @ self.laplacian + coefficient * identity
        return result

    def precision(self, term: MarkovTerm) -> Sparse:
        """The precision of one Markov field."""
        built = {factor: self.polynomial(factor) for factor in set(term.factors)}
        product = reduce(matmul, (built[factor] for factor in term.factors))
        return _scale_in_place(product, 1 / (self.amplitude * np.sqrt(term.weight)))

    def condition(self, term: MarkovTerm) -> float:
        """The condition number of a precision, but for a few outlying triangles, which do no harm."""
        top = _EIGENVALUE_OVER_DIAGONAL * np.quantile(self.laplacian.diagonal(), _USUAL_SHARE)
        density = term.density(np.append(0.0, np.geomspace(1e-12 * top, top, 200)))
        return float(density.max() / density.min())

    def require_digits(self, term: MarkovTerm) -> None:
        """Refuse a precision whose factor would be rounding noise."""
        excess = self.condition(term) / MAX_CONDITION
        if excess > 1:
            factor = excess ** (0.5 / term.rings)
            raise IllConditionedError(
                f"{self.model} is too smooth and long-ranged for this mesh: its precision has the condition "
                f"number {excess * MAX_CONDITION:.0e}, beyond float64. Make the mesh {np.ceil(np.log2(factor)):.0f} "
                f"level(s) coarser, divide the {self.model.length_name} by {factor * 1.05:.2f}, or lower nu"
            )


def _scale_in_place(matrix: Sparse, scale: Array) -> Sparse:
    matrix.data *= np.repeat(scale, np.diff(matrix.indptr))
    matrix.data *= scale[matrix.indices]
    return matrix
