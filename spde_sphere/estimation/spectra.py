"""The spherical-harmonic spectrum of fields, and the sparse model that fits a spectrum."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike
from scipy.optimize import least_squares

from ..geometry.coordinates import EARTH_RADIUS
from ..geometry.harmonics import HarmonicTransform, resolved_degree
from ..geometry.nodes import Nodes
from ..models.spde import Markov, Matern, SpectralModel
from ..support import checks
from ..support.errors import InputError
from ..support.progress import progress
from ..support.types import Array

_NO_POWER = 1e-20  # of the strongest degree; less is rounding
_LOG_NU_LIMIT = 3.0  # a fitted smoothness stays between about 0.05 and 20
_LOG_LENGTH_LIMITS = (-5.0, 8.0)  # about the spectrum's typical wavelength; beyond them its shape no longer changes
_MATERN_SHIFTS = (0.0, 2.0)  # logarithms of the starting ranges, about that wavelength
_MARKOV_STARTS = 6  # random polynomials, since their likelihood has several peaks
_HIGHEST_ORDER = 6  # a wider precision costs too much to factor
_FLOOR = 0.01  # added to a polynomial's first and last terms: keeps resonances blunt enough for a mesh
_SEARCH = {"diff_step": 1e-5, "max_nfev": 60}  # steps well above the rounding of a spectrum's sum


def analyse_fields(mesh: Nodes, fields: ArrayLike, degree: int | None) -> tuple[HarmonicTransform, Array]:
    """The complex coefficients of each field, and the transform that explains their order."""
    mesh.require_sphere("harmonic analysis")
    if not mesh.is_global:
        raise InputError("harmonic analysis needs nodes that cover the whole sphere")
    is_gauss = len(mesh.shape) == 2
    highest = mesh.shape[0] - 1 if is_gauss else resolved_degree(mesh.n_vertices)
    degree = highest if degree is None else checks.integer("degree", degree, 1, highest)
    stack = checks.stack("fields", checks.finite("fields", fields), mesh.n_vertices)
    # Products of two harmonics integrate exactly up to half the highest degree; least squares does the rest.
    transform = HarmonicTransform(mesh.lon, mesh.lat, degree)
    rows = progress(stack.reshape(-1, mesh.n_vertices), "analysis")
    exact = is_gauss or 2 * degree <= min(highest, 600)
    coefficients = [transform.adjoint(mesh.weights * f) if exact else transform.analysis(f, mesh.weights) for f in rows]
    return transform, np.reshape(coefficients, (*stack.shape[:-1], -1))


def spectrum(mesh: Nodes, fields: ArrayLike, degree: int | None = None) -> Array:
    """Split the mean square of a field among the degrees of the spherical harmonics.

    Parameters
    ----------
    mesh
        Nodes that cover the whole sphere.
    fields
        One value a vertex, such as a training image; or a stack of fields, whose spectra are averaged.
    degree
        The highest degree. It is at most, and by default, the highest that the nodes resolve: about
        sqrt(n_vertices / 2.2).

    Returns
    -------
    array (degree + 1,)
        What each degree from 0 adds to the mean square, in the square of the field's unit.

    Examples
    --------
    >>> from spde_sphere import icosphere
    >>> mesh = icosphere(level=3, radius=1.0)
    >>> spectrum(mesh, 2 + 3 * mesh.points[:, 2], degree=2).round(6)
    array([4., 3., 0.])
    """
    transform, coefficients = analyse_fields(mesh, fields, degree)
    return np.mean([transform.variances(row) for row in coefficients.reshape(-1, len(transform.orders))], axis=0)


def fit_spectrum(
    variances: ArrayLike,
    family: type[SpectralModel] = Matern,
    *,
    radius: float = EARTH_RADIUS,
    nu: float | None = 1.0,
    order: int = 2,
    variance: float | None = None,
) -> SpectralModel:
    """Find the `Matern` or `Markov` model that is most likely to have given a spectrum (Whittle's likelihood).

    Parameters
    ----------
    variances
        The variance in each degree from 0, as `spectrum` gives it. Degree 0, the mean, and degrees with no power are
        left out.
    family
        The class `Matern` or `Markov`.
    radius
        The radius of the sphere, which sets the unit of the model's length. The default is the Earth's, in km.
    nu
        The smoothness of a `Matern` model; None fits it too.
    order
        The degree of a `Markov` model's polynomial. Each one more widens the precision by a ring.
    variance
        Holds the model's variance, tail included, at this value. By default it is fitted.

    Returns
    -------
    Matern or Markov
        The fitted model.
    """
    observed = checks.finite("variances", variances)
    checks.require("variances", observed, observed >= 0, "zero or more")
    degrees = (
        np.flatnonzero(observed[1:] > _NO_POWER * observed.max()) + 1
        if observed.ndim == 1 and observed.size
        else np.empty(0, int)
    )
    if len(degrees) < 3:
        raise InputError(f"variances must be one value a degree, with power in three or more; got {len(degrees)}")
    typical = np.log(radius / np.average(degrees, weights=observed[degrees]))
    build: Callable[[Array], SpectralModel]
    if family is Matern:
        starts = [np.array([typical + shift, *([0.0] if nu is None else [])]) for shift in _MATERN_SHIFTS]

        def build(x: Array) -> SpectralModel:
            return Matern(range=np.exp(x[0]), nu=nu or np.exp(np.clip(x[1], -_LOG_NU_LIMIT, _LOG_NU_LIMIT)))

    elif family is Markov:
        order = checks.integer("order", order, 2, _HIGHEST_ORDER)
        starts = [np.array([typical, *np.random.default_rng(k).normal(size=order - 1)]) for k in range(_MARKOV_STARTS)]

        def build(x: Array) -> SpectralModel:
            """P(k^2) = |h(ik)|^2 for a real polynomial h, which is every polynomial that is never negative."""
            signed = np.array([1.0, *x[1:], 1.0]) * (-1.0) ** (np.arange(order + 1) // 2)
            polynomial = Polynomial(signed[::2]) ** 2 + Polynomial([0, 1]) * Polynomial(signed[1::2]) ** 2
            floor = _FLOOR * Polynomial.basis(order) + _FLOOR
            return Markov(
                scale=np.exp(x[0]), coefficients=(np.array((polynomial + floor).coef, float) / (1 + _FLOOR)).tolist()
            )

    else:
        raise InputError(f"family must be Matern or Markov, got {family!r}")
    modes = 2 * degrees + 1

    def scaled(x: Array) -> tuple[SpectralModel, Array]:
        model = build(np.append(np.clip(x[0], *np.add(typical, _LOG_LENGTH_LIMITS)), x[1:]))
        ratio = observed[degrees] / model.spectrum(int(degrees[-1]), radius)[degrees]
        size = np.average(ratio, weights=modes) if variance is None else checks.positive("variance", variance)
        return model.replace(variance=size), ratio / size

    def deviance(x: Array) -> Array:
        ratio = scaled(x)[1]
        return np.sign(ratio - 1) * np.sqrt(modes * np.maximum(ratio - 1 - np.log(ratio), 0.0))

    fits = [least_squares(deviance, start, **_SEARCH) for start in starts]
    return scaled(min(fits, key=lambda result: result.cost).x)[0]
