"""A prior and a posterior from the data alone."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from ..fields.prior import Prior
from ..geometry.continuum import has_vertices
from ..geometry.layers import Layers
from ..geometry.mesh import Mesh
from ..geometry.nodes import Nodes
from ..latent.trend import Trend, TrendLike
from ..models.base import Model, ScaledModel, leaves
from ..models.classical import ClassicalMatern
from ..models.resolution import resolution_problem
from ..models.spacetime import SpaceTime
from ..models.spde import Matern, MaternShape
from ..observations.data import Data, as_datasets
from ..observations.points import LocalData
from ..support import checks
from ..support.errors import FitWarning, InputError, ResolutionWarning, warn
from .anisotropy import follow_structure
from .composite import Step
from .first_guess import stretched_like
from .fit_result import FitResult
from .non_gaussian import separation_notes
from .parameters import ParameterBounds, spacing_at_data
from .penalty import PCPrior
from .search import Search
from .smoothness import profile_smoothness, with_nu
from .variables import for_variables, without_needless_noise

__all__ = ["FitResult", "fit"]

_ZONAL = ["constant", "latitude"]
_FEWEST_FOR_LATITUDE = 200  # data
_SHARE_OF_LATITUDE = 1 / 3  # of their variance
_BEYOND_DOUBT = 20  # times the penalty of the information criterion, in a squared z score


def fit(
    mesh: Nodes,
    *data: Data,
    model: Model | None = None,
    nu: float | Literal["auto"] | None = None,
    replicates: Iterable[Data | Sequence[Data]] | None = None,
    trend: TrendLike = "auto",
    fixed: Mapping[str, float] | None = None,
    bounds: ParameterBounds | None = None,
    anisotropy: str | None = None,
    restricted: bool = False,
    penalty: PCPrior | None = None,
    **prior_options: Any,
) -> FitResult:
    """Estimate range, variance and noise by maximum likelihood, and condition on the data.

    Parameters
    ----------
    mesh
        As for `Prior`.
    data
        Any mix of data sets. One sigma is estimated for each that has none. Data that name several variables get a
        `Coregionalization`; if it has a nugget, that takes the place of those sigmas.
    model, nu
        The family, shape and starting point; or else the smoothness of a `Matern` model, 1 by default.
        ``nu="auto"`` fits the smoothness too, one for all Matern parts.
    replicates
        In place of `data`: independent realizations, such as years, each a data set or a list of them.
    trend
        As for `Prior`; None for a known mean. "auto" is None if `mean` is given, and else an unknown constant,
        joined by the "latitude" terms where point data show them beyond doubt.
    fixed, bounds
        By name: "range" or "scale", "variance", "timescale", "sigma"; in a sum, "range[0]" and so on.
    anisotropy
        "global" fits one ellipse. "local" then lets it follow the structure of the kriged field.
    restricted
        Maximize the restricted likelihood, which allows for the trend's degrees of freedom.
    penalty
        A `PCPrior` on the range and the standard deviation, for data that determine them poorly.
    prior_options
        Passed to `Prior`. With ``times=``, the default model is a `SpaceTime` one.

    Returns
    -------
    FitResult
        The model, the noise, their standard errors and the posterior.

    See Also
    --------
    krige : Chooses the model too, and calibrates its intervals.
    fit_variogram : The classical fit, by least squares.
    cross_validate : Tests the fitted `prior`.

    Notes
    -----
    A model's other shape parameters are not fitted, and a parameter that varies by vertex is fitted as one factor. A
    parameter that ends on a bound gives a `FitWarning`. After a `ResolutionWarning` the parameters belong to that mesh,
    so refine it or cross-validate. Local ellipses come from the data that are then kriged, so their `std` and
    likelihood are optimistic; their ratios stop at 10.

    Each step costs a factorization, and one more for each free parameter, so `fixed` saves time. On a mesh,
    ``nu="auto"`` tries several values in turn. With over 5,000 data the search ends within about a third of a standard
    error of the maximum. With over 300 the standard errors come from the average information, and can be off by a
    quarter where the model fits poorly.

    A record that is too long for an exact likelihood takes a composite one, over patches of data or windows of three
    steps. Its standard errors are somewhat too small, and windows say little of a long timescale or a lasting pattern.
    Data with a likelihood take Laplace's approximation, with all constants, so different likelihoods for the same
    values can be compared.

    References
    ----------
    Gilmour, Thompson and Cullis (1995), Average information REML: an efficient algorithm for variance parameter
    estimation in linear mixed models, Biometrics 51.

    Varin, Reid and Firth (2011), An overview of composite likelihood methods, Statistica Sinica 21.

    Examples
    --------
    >>> import spde_sphere as ss
    >>> mesh = ss.icosphere(level=4)
    >>> truth = ss.Prior(mesh, ss.Matern(range=5000.0), mean=10.0).sample(seed=1)[0]
    >>> result = fit(mesh, ss.PointData(lon=mesh.lon[:640], lat=mesh.lat[:640], values=truth[:640], sigma=0.01))
    >>> abs(result.model.range - 5000.0) < 2 * result.standard_errors["range"]
    True
    """
    checks.choice("anisotropy", anisotropy, (None, "global", "local"))
    fits_nu = isinstance(nu, str) and bool(checks.choice("nu", nu, ["auto"]))
    if model is not None and nu is not None and not fits_nu:
        raise InputError("give model or nu, not both: a model has its own nu")
    if data and replicates is not None:
        raise InputError("give data or replicates, not both")
    if not isinstance(penalty, PCPrior | None):
        raise InputError(f"penalty must be a PCPrior, got {penalty!r}")
    steps = [step for step in map(as_datasets, [data] if replicates is None else replicates) if step]
    if len({tuple(k for k, each in enumerate(step) if each.sigma is None) for step in steps}) > 1:
        raise InputError("every replicate must leave out the sigma of the same data sets")
    start = _default_model(mesh, 1.0 if nu is None or isinstance(nu, str) else nu) if model is None else model
    if model is None and prior_options.get("times") is not None:
        start = SpaceTime(start, timescale=1.0)
    elif model is None:
        start = for_variables(start, [each for step in steps[:1] for each in step])
    if model is None and anisotropy and (stretched := stretched_like(mesh, start, steps)):
        model = start = stretched
    steps = without_needless_noise(start, steps) if isinstance(start, Model) else steps

    def search_with(terms: TrendLike) -> Search:
        with warnings.catch_warnings(action="ignore", category=ResolutionWarning):
            prior = Prior(mesh, start, trend=terms, **prior_options)
        if fits_nu and not any(isinstance(part, MaternShape) for part in leaves(start)):
            raise InputError(f'nu="auto" needs a Matern model, got {start}')
        search = Search(prior, terms, steps, model is None, fixed or {}, bounds or {}, restricted, penalty)
        return replace(search, ellipse=anisotropy is not None, smoothness=fits_nu and prior.is_dense)

    is_auto = isinstance(trend, str) and trend == "auto"
    search = search_with(trend if not is_auto else None if "mean" in prior_options else "constant")
    profiles_nu = fits_nu and not search.smoothness
    candidates = [search]
    if is_auto and search.trend is not None and _suggests_latitude(search.prior.problem.latent.mesh, steps):
        candidates.insert(0, search_with(_ZONAL))
    if profiles_nu:
        candidates = [_at_nu_of_one(each) for each in candidates]
    search, result = _with_best_trend(candidates)
    if profiles_nu:
        result = profile_smoothness(replace(search, bounds=bounds or {}), result)
    if anisotropy == "local":
        result = _with_local_ellipses(search, result)
    return replace(result, notes=result.notes + _warn(result))


def _default_model(mesh: Nodes, nu: float) -> Model:
    """With no mesh the Bessel form is as good, and far quicker on a sphere."""
    has_mesh = not isinstance(mesh, Nodes) or has_vertices(mesh)
    return (Matern if has_mesh else ClassicalMatern)(range=1.0, nu=nu)


def _at_nu_of_one(search: Search) -> Search:
    bounds = {name: pair for name, pair in search.bounds.items() if name != "nu"}
    return replace(search, prior=search.prior.with_model(with_nu(search.prior.model, 1.0)), bounds=bounds)


def _with_local_ellipses(search: Search, result: FitResult) -> FitResult:
    if not isinstance(search.prior.mesh, Mesh) or not isinstance(result.model, ScaledModel) or len(search.steps) > 1:
        raise InputError('anisotropy="local" needs a Mesh, a single model and no replicates')
    prior = search.prior.with_model(follow_structure(result.posterior))
    local = replace(search, prior=prior, guess_model=False, ellipse=False).run(result.parameters)
    return replace(local, evaluations=result.evaluations + local.evaluations)


def _with_best_trend(candidates: Sequence[Search]) -> tuple[Search, FitResult]:
    """Choose between latitude terms, if they come first, and a constant by the Bayesian information criterion.

    Much on Earth is far warmer or wetter at some latitudes. A stationary model absorbs that only with too
    long a range and too much noise. Clear cases, either way, take one search instead of two.
    """
    first = candidates[0].run()
    penalty = np.log(sum(map(len, first.posterior.data)))
    if len(candidates) == 1 or np.max(np.divide(*first.posterior.trend)[1:] ** 2) > _BEYOND_DOUBT * penalty:
        return candidates[0], first
    plain = candidates[1].run()
    is_zonal = first.posterior.log_likelihood() - plain.posterior.log_likelihood() > penalty
    best = replace(first if is_zonal else plain, evaluations=first.evaluations + plain.evaluations)
    return candidates[not is_zonal], best


def _suggests_latitude(mesh: Nodes, steps: Sequence[Step]) -> bool:
    """Whether many point data span both hemispheres, and latitude explains much of their variance."""
    is_one_globe = len(steps) == 1 and mesh.radius and None in mesh.surfaces and not isinstance(mesh, Layers)
    local = [data for data in steps[0] if isinstance(data, LocalData) and not data.likelihood] if is_one_globe else []
    if sum(map(len, local)) < _FEWEST_FOR_LATITUDE:
        return False
    terms = np.vstack([Trend.parse(mesh, _ZONAL).seen_by(data) for data in local])
    values = np.concatenate([data.values for data in local])
    south, north = np.quantile(terms[:, 1], [0.05, 0.95])
    left = np.var(values - terms @ np.linalg.lstsq(terms, values)[0])
    return bool(south < -0.5 and north > 0.5 and left < (1 - _SHARE_OF_LATITUDE) * np.var(values))


def _warn(result: FitResult) -> tuple[str, ...]:
    notes = [
        f"{name} ended at its bound, {result.parameters[name]:.4g}: the data ask for a value beyond it"
        for name in result.at_bound
        if not name.startswith("freedom")  # either bound of Student's t is a proper answer
    ]
    notes += separation_notes(result.posterior.problem)
    if not result.converged:
        notes.append("the search did not converge; try a model with other starting values")
    for note in notes:
        warn(note, FitWarning)
    prior = result.prior
    if isinstance(prior.mesh, Mesh) and not prior.is_dense and not prior.options.subgrid:
        for index, part in enumerate(leaves(result.model)):
            own = (prior.options.meshes and prior.options.meshes[index]) or prior.mesh
            if problem := resolution_problem(own, part, spacing_at_data(own, result.posterior.data)):
                notes.append(f"{problem}. The parameters are those of this mesh; cross-validate before you use the map")
                warn(notes[-1], ResolutionWarning)
    return tuple(notes)
