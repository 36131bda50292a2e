import numpy as np
import pytest

import spde_sphere as ss
from spde_sphere.linalg.backends import factorize
from spde_sphere.linalg.narrow import solve_columns, times_columns
from spde_sphere.linalg.structure import analyse


@pytest.mark.parametrize("count", [1, 2, 16, 37])
def test_solves_and_products_equal_dense_ones(count, rng):
    prior = ss.Prior(ss.icosphere(3), ss.Matern(range=8000.0))
    matrix, columns = prior.precision, rng.normal(size=(count, prior.mesh.n_vertices)).T
    factor = factorize(matrix, analyse(matrix, prior.mesh.points), "scipy")
    np.testing.assert_allclose(solve_columns(factor, columns), np.linalg.solve(matrix.toarray(), columns), atol=1e-9)
    np.testing.assert_allclose(times_columns(matrix, columns), matrix.toarray() @ columns, atol=1e-9)
