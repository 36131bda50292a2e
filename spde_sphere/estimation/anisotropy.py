"""Anisotropy without a likelihood: from directional variograms, and from a field's gradients."""

from itertools import compress
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult, least_squares, minimize_scalar
from scipy.spatial import cKDTree

from ..fields.posterior import Posterior
from ..geometry.elements import hat_gradients, stiffness_matrix
from ..geometry.nodes import Nodes, tangent_axes
from ..latent.factoring import factor_on
from ..models.anisotropy import Anisotropy
from ..models.base import Model, ScaledModel
from ..models.classical import ClassicalMatern
from ..observations.points import LocalData
from ..support import checks
from ..support.errors import InputError
from ..support.progress import progress
from ..support.types import Array, PerVertex
from .variogram import Variogram, variogram
from .variogram_fit import fit_variogram

_ROUNDS = 5
_LARGEST_RATIO = 10.0  # a mesh cannot carry a narrower ellipse at an angle to its edges


def anisotropy_from_variograms(
    source: LocalData | Nodes,
    values: ArrayLike | None = None,
    *,
    model: Model | type[Model] = ClassicalMatern,
    directions: int = 8,
    **options: Any,
) -> Anisotropy:
    """Fit a range in each of several directions, with a common sill and nugget, and an ellipse to those.

    Parameters
    ----------
    source, values
        Point or cell data; or a mesh and its fields, as for `variogram`.
    model
        The family, as for `fit_variogram`.
    directions
        How many directions share the half circle; at least three.
    options
        They are passed to `variogram`, such as ``max_distance=``.

    Returns
    -------
    Anisotropy
        Its ratio is at least one.
    """
    angles = np.arange(checks.integer("directions", directions, 3)) * 180 / directions
    common = fit_variogram(variogram(source, values, **options), model)
    if not isinstance(shape := common.model, ScaledModel):
        raise InputError(f"model must be a single family with a range or scale, got {model}")

    each = [variogram(source, values, direction=angle, tolerance=90 / directions, **options) for angle in angles]
    found = np.array([np.count_nonzero(empirical.counts) >= 2 for empirical in each])
    if found.sum() < 3:
        raise InputError(f"only {found.sum()} directions have pairs in two bins; an ellipse needs three")

    def log_stretch(empirical: Variogram, nugget: float) -> OptimizeResult:
        used, rise = empirical.counts > 0, shape.variance + common.nugget - nugget
        distance, observed, counts = empirical.distance[used], empirical.semivariance[used], empirical.counts[used]

        def misfit(trial: float) -> float:
            fitted = nugget + rise * (1 - shape.shape(distance / shape.length / np.exp(trial)))
            return float(counts / distance**2 @ np.log((observed + 1e-300) / (fitted + 1e-300)) ** 2)

        return minimize_scalar(misfit, bounds=(-4.0, 4.0), method="bounded")

    # Over all directions a narrow ellipse looks like a nugget, so the true one may be any part of that.
    trials = [
        [log_stretch(one, nugget) for one in compress(each, found)] for nugget in np.linspace(0, common.nugget, 21)
    ]
    stretches = np.array([end.x for end in min(trials, key=lambda ends: sum(end.fun for end in ends))])
    # Each direction stands for a sector, and a narrow ellipse changes within one.
    turns = np.radians(angles[found, None] + np.linspace(-0.45, 0.45, 10) * 180 / directions)

    def residuals(trial: Array) -> Array:
        lags = np.hypot(*Anisotropy.from_log_vector(*trial[1:]).to_isotropic(x=np.cos(turns), y=np.sin(turns)))
        return trial[0] - np.log(lags.mean(axis=1)) - stretches

    return Anisotropy.from_log_vector(*least_squares(residuals, np.zeros(3), bounds=(-4.0, 4.0)).x[1:])


def anisotropy_from_gradients(mesh: Nodes, fields: ArrayLike) -> Anisotropy:
    """Find the ellipse from the mean outer product of the gradient, which is minus the covariance's Hessian at zero.

    This covariance Hessian identity (Chorti and Hristopulos 2008) needs a differentiable field that the mesh
    resolves; for a rough one it gives too low a ratio.

    Parameters
    ----------
    mesh
        Where the fields live.
    fields
        One value a vertex, or a stack of such fields.

    Returns
    -------
    Anisotropy
        Its ratio is at least one.

    See Also
    --------
    anisotropy_from_variograms : For scattered data.

    References
    ----------
    Chorti and Hristopulos (2008), Non-parametric identification of anisotropic (elliptic) correlations in spatially
    distributed data sets, IEEE Transactions on Signal Processing 56.
    """
    stack = checks.stack("fields", checks.finite("fields", fields), mesh.n_vertices).reshape(-1, mesh.n_vertices)
    products = sum(mesh.areas @ _gradient_products(mesh, field) for field in stack)
    if not np.ptp(stack, axis=1).any():
        raise InputError("the field is constant, so it has no direction")
    return _ellipse(*products, largest=1e6)  # type: ignore[misc]


def with_rough_ellipse(posterior: Posterior) -> Model:
    """The posterior's model with the ellipse of the kriged field's gradients, to start a likelihood search.

    Layers sampled along lines can be joined up in several ways, and each is a maximum of the likelihood.
    A search that starts from a circle often ends on the wrong one.
    """
    (first, *others), mean = posterior.prior.model.components, posterior.mean
    try:
        found = anisotropy_from_gradients(posterior.mesh, mean)
    except InputError:  # a constant field, or nodes on one line
        return posterior.prior.model
    return sum(others, first.replace(anisotropy=Anisotropy(min(found.ratio, _LARGEST_RATIO), found.angle)))


def follow_structure(posterior: Posterior) -> Model:
    """The posterior's model, with ellipses that follow the layers of the kriged field.

    Kriging alternates with the Hessian identity applied locally: the gradient's outer product is smoothed
    over the width of the gaps between the data, below which the kriged field has no structure of its own.
    """
    mesh, model = posterior.mesh, posterior.prior.model
    places = [data.places.points(mesh.radius) for data in posterior.data if isinstance(data, LocalData)]
    gap = np.quantile(cKDTree(np.vstack(places)).query(mesh.points)[0], 0.9) if places else 0.0
    diffusion = max(gap, 2 * mesh.spacing) ** 2 / 2 * stiffness_matrix(mesh.points, mesh.triangles)
    smoother = factor_on(
        mesh, sp.csr_array(diffusion + sp.diags_array(mesh.areas)), mesh.points, posterior.prior.backend
    )
    for _ in progress(range(_ROUNDS), "following the structure"):
        products = _gradient_products(mesh, posterior.mean)
        for _ in range(2):
            products = smoother.solve(mesh.areas[:, None] * products)
        products += 1e-3 * products.mean(axis=0)  # flat patches take the overall ellipse
        model = model.replace(anisotropy=_ellipse(*products.T, largest=_LARGEST_RATIO))
        posterior = posterior.prior.with_model(model).condition(*posterior.data)
    return model


def _gradient_products(mesh: Nodes, field: Array) -> Array:
    """(east^2, east * north, north^2) of the gradient at each vertex, the area-weighted mean of its triangles'."""
    hats, areas = hat_gradients(mesh.points, mesh.triangles)
    index = (mesh.triangles.ravel(), np.repeat(np.arange(len(areas)), 3))
    around = sp.csr_array((np.repeat(areas, 3), index), shape=(mesh.n_vertices, len(areas)))
    gradient = around @ np.einsum("tk,tki->ti", field[mesh.triangles], hats) / (around.sum(axis=1)[:, None] + 1e-300)
    east, north = (np.sum(gradient * axis, axis=1) for axis in tangent_axes(mesh))
    return np.column_stack([east**2, east * north, north**2])


def _ellipse(xx: PerVertex, xy: PerVertex, yy: PerVertex, *, largest: float) -> Anisotropy:
    """The ellipse of a quadratic form: it is long where the form is small."""
    mean, half_gap = (xx + yy) / 2, np.hypot((xx - yy) / 2, xy)
    ratio = np.sqrt((mean + half_gap) / np.maximum(mean - half_gap, (mean + half_gap) / largest**2))
    return Anisotropy(ratio, np.degrees(np.arctan2(-2 * xy, yy - xx)) / 2)
