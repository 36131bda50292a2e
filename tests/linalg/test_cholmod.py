import numpy as np
import pytest
import scipy.sparse as sp

import spde_sphere as ss
from spde_sphere.linalg import cholmod
from spde_sphere.linalg.backends import factorize
from spde_sphere.linalg.structure import analyse


@pytest.mark.parametrize("most_narrow", [0, 2**30], ids=["64 bits", "32 bits"])
def test_one_analysis_serves_many_matrices_even_after_an_indefinite_one(backend, most_narrow, monkeypatch, rng):
    monkeypatch.setattr(cholmod, "_MOST_NARROW_ENTRIES", most_narrow)
    mesh = ss.icosphere(2, 1.0)
    stiffness, mass = sp.csr_array(mesh.stiffness_matrix()), mesh.mass_matrix()
    structure, vectors = analyse(stiffness, mesh.points), rng.normal(size=(mesh.n_vertices, 2))
    uncoupled = stiffness.copy()  # the same pattern, full of explicit zeros
    uncoupled.data[:] = 0.0
    uncoupled.setdiag(2.0)
    for matrix in (uncoupled, sp.csr_array(stiffness + mass), sp.csr_array(stiffness + 9 * mass)):
        solved = factorize(matrix, structure, backend).solve(vectors)
        np.testing.assert_allclose(solved, np.linalg.solve(matrix.toarray(), vectors), atol=1e-10)
        with pytest.raises(ss.IllConditionedError):
            factorize(sp.csr_array(stiffness - mass), structure, backend)
