"""A map from point data, with nothing set by hand."""

from collections.abc import Mapping, Sequence

from numpy.typing import ArrayLike

from ..geometry.barriers import BarrierLike
from ..geometry.coordinates import EARTH_RADIUS
from ..geometry.nodes import Nodes
from ..latent.trend import listed_terms
from ..models.anisotropy import Anisotropy
from ..models.base import Model
from ..observations.areas import AreaData
from ..observations.points import CellData, PointData
from ..support import checks
from ..support.errors import InputError
from .choice import Auto, Choice, Limits, Specification, TransformLike
from .kriging import Kriging
from .limits import checked_limits
from .observations import Observations

_OF_THE_MODEL = ("nu", "scales", "anisotropy", "fixed")


def krige(
    *data: PointData | CellData | AreaData,
    transform: TransformLike | Mapping[str, TransformLike] = "auto",
    trend: str | Sequence[str] | None = "auto",
    nu: float | Auto = "auto",
    scales: int | Auto = "auto",
    anisotropy: Anisotropy | bool | Auto | None = "auto",
    noise: float | None = None,
    fixed: Mapping[str, float] | None = None,
    model: Model | None = None,
    mesh: Nodes | None = None,
    spacing: float | None = None,
    times: ArrayLike | None = None,
    calibrate: bool = True,
    choice: Choice | None = None,
    radius: float = EARTH_RADIUS,
    limits: Limits | None = None,
    barrier: BarrierLike | None = None,
    mean: float | None = None,
) -> Kriging:
    """Make a map and honest intervals from points or averages over areas, choosing all that is not given.

    The transform, the trend, the smoothness, one or two scales and the anisotropy are chosen by likelihood. A few
    hundred data are kriged all at once, and more by their neighbours, with a smoothing and a direction that adapt from
    place to place. Cross-validation then calibrates the intervals, and weighs the models that were proposed. The result
    does not depend on the order of the rows, on exact copies of them, or on the units.

    Parameters
    ----------
    data
        One or more `PointData`, `CellData` or `AreaData`. Their covariates join the trend, and their times and depths
        join the model. Sets with different names in ``variable=`` are co-kriged. Averages take no transform, and with
        ``sigma=0`` the map reproduces them.
    transform
        "auto", None, "log", "boxcox", "asinh", "normal" for normal scores, or a `Transform`; or a dict of those by
        variable.
    trend
        Names of terms as for `Prior`, covariates among them. None is a known mean of zero.
    nu
        The smoothness of the Matern fields.
    scales
        1 or 2 Matern fields.
    anisotropy
        True fits an ellipse, False or None keeps to a circle, and an `Anisotropy` is used as it is.
    noise
        The standard deviation of a measurement, in the data's units, in place of any that the data have. By default
        it is fitted where they have none.
    fixed
        Parameters of a single field that are held, by name as for `fit`, such as ``{"range": 300.0}``.
    model
        A covariance model of the transformed values, to use as it is. By default they are then not transformed.
    mesh
        A mesh to solve on; or `Sphere()` or `Plane()` for none.
    spacing
        That of the mesh at the data, in the unit of `radius` or of x and y. It implies a mesh.
    times
        The steps of a model in time. By default they are those of the data; add later ones to forecast on a mesh.
    calibrate
        False keeps the model's own Gaussian intervals.
    choice
        An earlier result's `Kriging.choice`, to use for these data in place of choosing again.
    radius
        Of the sphere, for data in longitude and latitude; the Earth's in km by default.
    limits
        (low, high), with None for no limit: what the field can be, in the data's units. By default results stay above
        zero only if the data crowd against it, or call for a transform that implies it.
    barrier
        A function of the coordinates that is true where the field does not exist, such as `gis.barrier` makes of the
        land. Correlation then goes round it. It implies a mesh.
    mean
        A known mean, in the data's units, in place of the trend's constant. By default there is then no transform;
        under one that is given, it is the median.

    Returns
    -------
    Kriging
        It predicts at any places, and prints what was chosen and why.

    See Also
    --------
    fit : The parameters of one given model, with their standard errors, for data of any kind.
    Prior : Kriging with everything given.

    References
    ----------
    Chiles and Delfiner (2012), Geostatistics: Modeling Spatial Uncertainty, second edition, Wiley.

    Vecchia (1988), Estimation and model identification for continuous spatial processes, Journal of the Royal
    Statistical Society B 50.

    Examples
    --------
    >>> import numpy as np
    >>> x, y = np.random.default_rng(0).uniform(0, 10, (2, 80))
    >>> result = krige(PointData(x=x, y=y, values=np.sin(x / 2) + np.cos(y / 3)))
    >>> print(f"{result.predict(x=3.0, y=6.0).mean:.2f} for {np.sin(1.5) + np.cos(2.0):.2f}")
    0.58 for 0.58
    """
    if not isinstance(mesh, Nodes | None) or not isinstance(model, Model | None):
        raise InputError(f"mesh must be a mesh and model a covariance model, got {mesh!r} and {model!r}")
    observations = Observations.checked(data, checks.positive("radius", radius) if mesh is None else mesh.radius, noise)
    specification = Specification(
        transform=transform,
        trend=_terms(trend),
        nu=nu,
        scales=scales,
        anisotropy=anisotropy,
        fixed=fixed or {},
        model=model,
        mean=None if mean is None else checks.number("mean", mean),
        limits=checked_limits(limits),
        barrier=barrier,
        mesh=mesh,
        spacing=None if spacing is None else checks.positive("spacing", spacing),
        times=times,
        calibrate=calibrate,
        choice=choice,
    )
    _check(specification, observations)
    return Kriging.of(observations, specification)


def _terms(trend: str | Sequence[str] | None) -> Sequence[str] | Auto:
    terms = listed_terms(trend)
    names = [term for term in terms if isinstance(term, str)]
    if len(names) < len(terms):
        raise InputError("the trend of krige takes names alone; give the data other terms as covariates=")
    return "auto" if names == ["auto"] else names


def _check(wanted: Specification, observations: Observations) -> None:
    if wanted.mesh is not None and wanted.spacing is not None:
        raise InputError("give mesh or spacing, not both")
    if wanted.scales not in ("auto", 1, 2):
        raise InputError(f'scales must be "auto", 1 or 2, got {wanted.scales!r}')
    if not isinstance(wanted.anisotropy, Anisotropy | bool):
        checks.choice("anisotropy", wanted.anisotropy, ("auto", None))
    if wanted.nu != "auto":
        checks.positive("nu", wanted.nu)
    if isinstance(wanted.transform, Mapping):
        for name in wanted.transform:
            checks.choice("a variable in transform", name, observations.variables)
    if wanted.model is not None and (shaped := wanted.given(*_OF_THE_MODEL)):
        raise InputError(f"give model or {shaped[0]}, not both: a model is used as it is")
    if wanted.mean is not None and (
        len(observations.variables) > 1 or any(data.likelihood for data in observations.datasets)
    ):
        raise InputError("mean is in the data's units, so it needs one variable with no likelihood")
    if not isinstance(wanted.choice, Choice | None):
        raise InputError(f"choice must be that of an earlier result, got {wanted.choice!r}")
    if wanted.choice is not None and wanted.given(*_OF_THE_MODEL, "model", "trend", "transform", "mean"):
        raise InputError("a choice settles the model, its trend and its transform; give it or those, not both")
