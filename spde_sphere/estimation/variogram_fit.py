"""Weighted least-squares fits of a model to an empirical variogram."""

from dataclasses import dataclass, fields

import numpy as np
from scipy.optimize import minimize, nnls

from ..models.base import Model, ScaledModel, Sum
from ..models.classical import Power
from ..support import checks
from ..support.errors import InputError
from ..support.types import Array
from .variogram import Variogram

WEIGHTS = ("cressie", "counts", "distance", "equal")
_REWEIGHTINGS = 6  # Cressie's weights depend on the fit, and settle within a few rounds
_NEGLIGIBLE = 1e-9  # of the highest semivariance; stands in for zero, which no weight or model can take
_SHORTEST, _LONGEST = 0.1, 30.0  # lengths, in the first and last distance; beyond them a curve's shape is settled
_TRIALS_A_LENGTH = 40  # random lengths are tried first, since the misfit has several dips
_STARTS_A_LENGTH = 5  # the best trial starts a search, and this many more for each length after the first
_LOG_LENGTH_TOLERANCE = 1e-5  # far below what an empirical variogram can tell


@dataclass(frozen=True, eq=False)
class VariogramFit:
    """The result of `fit_variogram`.

    Attributes
    ----------
    model
        The fitted model, without the nugget.
    nugget
        The jump of the variogram at distance zero, in the square of the values' unit.
    misfit
        The weighted mean squared gap to the empirical variogram, relative to its values.
    variogram
        The empirical variogram.
    """

    model: Model
    nugget: float
    misfit: float
    variogram: Variogram

    @property
    def sigma(self) -> float:
        """The nugget as a measurement error: its square root, in the values' unit."""
        return float(np.sqrt(self.nugget))

    def curve(self, distance: Array) -> Array:
        """Evaluate the fitted variogram.

        Parameters
        ----------
        distance
            Distances, in the unit of the variogram's.

        Returns
        -------
        array
            The semivariance at each, nugget included.
        """
        return self.nugget + self.model.variogram(distance, self.variogram.radius)


def fit_variogram(
    variogram: Variogram, model: Model | type[Model], *, weights: str = "cressie", nugget: bool = True
) -> VariogramFit:
    """Fit the length and variance (or slope) of each term of a model, and a nugget.

    Parameters
    ----------
    variogram
        The empirical variogram.
    model
        A family, such as ``Exponential``; or a model or sum, whose shape parameters are kept.
    weights
        "cressie": pairs / model^2 (Cressie 1985); "counts": pairs; "distance": pairs / distance^2; "equal".
    nugget
        Whether to fit a nugget. If not, it is zero.

    Returns
    -------
    VariogramFit
        The model, the nugget and the misfit.

    See Also
    --------
    variogram : Makes its input.
    fit : Maximum likelihood, which makes better use of the data.

    Notes
    -----
    The result's `sigma` is the root of the nugget, to give the data as their noise.

    References
    ----------
    Cressie (1985), Fitting variogram models by weighted least squares, Mathematical Geology 17.

    Examples
    --------
    >>> import spde_sphere as ss
    >>> section = ss.planar_grid(range(40), range(40))
    >>> fields = ss.Prior(section, ss.Exponential(scale=4.0)).sample(200, seed=1)
    >>> round(fit_variogram(ss.variogram(section, fields), ss.Exponential).model.scale)
    4
    """
    parts = _template(model).components
    used = (variogram.counts > 0) & (variogram.distance > 0)
    distance, observed, counts = (variogram.distance[used], variogram.semivariance[used], variogram.counts[used])
    scaled = [index for index, part in enumerate(parts) if isinstance(part, ScaledModel)]
    if len(observed) < (needed := len(parts) + len(scaled) + nugget):
        raise InputError(f"the variogram has {len(observed)} filled bins, too few for {needed} parameters")
    if not observed.any():
        raise InputError("the variogram is zero everywhere: the values are constant")
    base = {"distance": counts / distance**2, "equal": np.ones(len(counts))}.get(
        checks.choice("weights", weights, WEIGHTS), counts
    )

    def build(log_lengths: Array, sizes: Array) -> list[Model]:
        lengths = dict(zip(scaled, np.exp(log_lengths), strict=True))
        return [_resized(part, lengths.get(index), sizes[index]) for index, part in enumerate(parts)]

    def solve(log_lengths: Array) -> tuple[float, Array]:
        """Variances and nugget enter linearly, so only the lengths need a search."""
        curves = [part.variogram(distance, variogram.radius) for part in build(log_lengths, np.ones(len(parts)))]
        basis = np.column_stack(curves + [np.ones(len(distance))] * nugget)
        norms = np.abs(basis).max(axis=0) + np.finfo(float).tiny
        fitted = observed
        for _ in range(_REWEIGHTINGS if weights == "cressie" else 1):
            relative = np.maximum(fitted / observed.max(), _NEGLIGIBLE) if weights == "cressie" else 1.0
            root = np.sqrt(base / base.sum()) / relative / observed.max()
            sizes, residual = nnls(root[:, None] * basis / norms, root * observed)
            fitted = basis @ (sizes / norms)
        return residual**2, sizes / norms

    low, high = np.log(distance.min() * _SHORTEST), np.log(distance.max() * _LONGEST)
    best = np.empty(0)
    if scaled:
        spread = np.random.default_rng(0).uniform(low, high, (_TRIALS_A_LENGTH * len(scaled), len(scaled)))
        starts = sorted(np.sort(spread, axis=1), key=lambda trial: solve(trial)[0])[
            : 1 + _STARTS_A_LENGTH * (len(scaled) - 1)
        ]
        settings = {
            "method": "Nelder-Mead",
            "bounds": [(low, high)] * len(scaled),
            "options": {"xatol": _LOG_LENGTH_TOLERANCE},
        }
        ends = [minimize(lambda trial: solve(trial)[0], start, **settings) for start in starts]
        best = min(ends, key=lambda end: end.fun).x
    misfit, sizes = solve(best)
    fitted = build(best, np.where(sizes > 0, sizes, _NEGLIGIBLE * observed.max()))
    return VariogramFit(
        fitted[0] if len(fitted) == 1 else Sum(tuple(fitted)), float(sizes[-1] * nugget), misfit, variogram
    )


def _template(model: Model | type[Model]) -> Model:
    if isinstance(model, Model):
        return model
    if isinstance(model, type) and issubclass(model, Power):
        return model()
    if (
        isinstance(model, type)
        and issubclass(model, ScaledModel)
        and "coefficients" not in [f.name for f in fields(model)]
    ):
        return model(**{model.length_name: 1.0})  # type: ignore[arg-type]
    raise InputError(f"model must be a family such as Exponential, or a model with its shape parameters; got {model!r}")


def _resized(part: Model, length: float | None, size: float) -> Model:
    if isinstance(part, ScaledModel):
        return part.replace(**{part.length_name: length, "variance": size})
    if not hasattr(part, "__dataclass_fields__"):
        raise InputError(f"{part} has no parameters to fit")
    return part.replace(**{"slope" if isinstance(part, Power) else "variance": size})
