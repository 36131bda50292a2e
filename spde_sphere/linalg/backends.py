"""From a sparse precision or a dense covariance to a `Factor`."""

import os

import numpy as np
from scipy.linalg import lapack

from ..support import checks
from ..support.errors import IllConditionedError, InputError
from ..support.memory import require_memory
from ..support.threads import serial_blas
from ..support.types import Array, Sparse
from . import cholmod, supernodal
from .factor import Factor, transposed
from .structure import Layout, Structure

BACKEND_VARIABLE = "SPDE_SPHERE_BACKEND"
_BACKENDS = {"scipy": supernodal, "cholmod": cholmod}


def available_backends() -> tuple[str, ...]:
    """List the sparse Cholesky back ends that work here.

    Returns
    -------
    tuple of str
        Their names, for ``backend=``. The first is the default.
    """
    return ("scipy",) if cholmod.obstacle() else ("scipy", "cholmod")


def choose_backend(backend: str | None) -> str:
    """The back end named by the argument, else by SPDE_SPHERE_BACKEND, else the default."""
    name = checks.choice("backend", backend or os.environ.get(BACKEND_VARIABLE) or "scipy", _BACKENDS)
    if name == "cholmod" and (obstacle := cholmod.obstacle()):
        raise ImportError(obstacle)
    return name


def factorize(matrix: Sparse, structure: Structure, backend: str) -> Factor:
    """The Cholesky factor of a sparse precision."""
    module = _BACKENDS[backend]
    job = f"the Cholesky factor of {matrix.shape[0]:,} unknowns"
    require_memory(module.BYTES_AN_ENTRY * structure.entries, job, "use a coarser mesh or a smaller nu")
    with serial_blas(structure.entries):
        values = module.factor_values(matrix, structure)
    if values is None or not np.isfinite((factor := Factor(structure, values)).diagonal).all():
        raise IllConditionedError(
            "the precision matrix is not positive definite in float64; use a shorter range, a smaller nu, "
            "a coarser mesh, or a larger sigma"
        )
    return factor


def factorize_covariance(covariance: Array, path: Array) -> Factor:
    """The factor of the inverse of a dense covariance, ordered so that a sweep follows `path`.

    A matrix that is singular to rounding gets the least of 1e-12 to 1e-8 of its diagonal added.
    """
    size = len(path)
    for jitter in (0.0, 1e-12, 1e-10, 1e-8):
        work = covariance[np.ix_(path, path)]
        floor = 1e-13 * (variances := np.maximum(work.diagonal(), 1e-6 * work.diagonal().mean()))
        work.flat[:: size + 1] += jitter * variances
        with serial_blas(work.size):
            upper, failure = lapack.dpotrf(work.T, overwrite_a=True)
        if not failure and np.all(upper.diagonal() ** 2 > floor):
            break
    else:
        raise InputError(
            "the covariance matrix is not positive semi-definite; spde_sphere.climate.clip_eigenvalues "
            "repairs one of your own"
        )
    with serial_blas(upper.size):
        inverse = lapack.dtrtri(upper, overwrite_c=True)[0]
    layout = Layout.of(np.array([0, size]), np.zeros(2, int), np.empty(0, np.int32))
    return Factor(Structure(path[::-1].astype(np.int32), layout), transposed(inverse.T[::-1, ::-1]).ravel())
