"""A prior or posterior on a given mesh: from the model that the options give, or from a fit of what they leave out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..automatic.choice import Choice
from ..estimation.fit import FitResult, fit
from ..fields.field import Field
from ..fields.prior import Prior
from ..geometry.mesh import Mesh
from ..io.models import load_model
from ..latent.trend import TrendLike, listed_terms
from ..models.base import Model
from ..models.depth import SpaceDepth
from ..models.spacetime import SpaceTime
from ..models.spde import Matern
from ..observations.data import Data
from ..support.errors import InputError
from .arguments import Options

AUTOMATIC = "auto"  # the trend that `fit` chooses
_PARAMETERS = ("range", "variance", "timescale", "vertical_range")


class Settings:
    """What is known of the model: all of it, or the `fixed` parameters; the `noise`; the `trend`; a saved `choice`."""

    def __init__(self, options: Options) -> None:
        self.options = options
        self.model: Model | None = None
        self.choice: Choice | None = None
        self.noise: float | tuple[float, ...] | None = options.noise
        self.trend: TrendLike = AUTOMATIC
        self.fixed: dict[str, float] = {
            name: value for name in _PARAMETERS if (value := vars(options)[name]) is not None
        }
        if options.vertical_range and not options.depth:
            raise InputError("--vertical-range is for data at several depths; name their column with --depth")
        if options.model:
            self._load(options.model)
        else:
            self.complete_model()

    def complete_model(self) -> None:
        """Make the Matern `model`, if every one of its parameters is fixed. Its nu is then 1 unless it is given."""
        options = self.options
        is_series = bool(options.time or options.stations)
        needed = {"range", "variance", *["timescale"] * is_series, *["vertical_range"] * bool(options.depth)}
        if needed <= set(self.fixed) and not (options.anisotropy or options.secondary):
            self.model = Matern(range=self.fixed["range"], variance=self.fixed["variance"], nu=options.nu or 1.0)
            if is_series:
                self.model = SpaceTime(self.model, self.fixed["timescale"])
            if options.depth:
                self.model = SpaceDepth(self.model, self.fixed["vertical_range"])

    def _load(self, path: str) -> None:
        if self.fixed or self.options.nu:
            raise InputError("give --model, or --range, --variance and --nu; not both")
        if self.options.anisotropy:
            raise InputError(f"{path} gives the model whole, so it takes no --anisotropy")
        stored = load_model(path)
        if stored.choice is not None and self.options.transform:
            raise InputError(f"{path} settles the transform; give --model or --transform, not both")
        self.model = stored.model
        self.choice = stored.choice
        self.trend = stored.trend or AUTOMATIC
        if self.noise is None and not isinstance(stored.sigma, tuple):
            self.noise = stored.sigma

    @property
    def has_transform(self) -> bool:
        """Whether the saved model is one of transformed values."""
        return self.choice is not None and any(self.choice.transforms)

    @property
    def is_one_gaussian_field(self) -> bool:
        """Whether the `model` says all: there is no transform, calibration, limit, depth or second variable.

        A training image and a known mean are about the values themselves, so with either a saved choice counts as its
        plain model.
        """
        options = self.options
        if self.model is None or options.transform not in (None, "none") or options.secondary or options.depth:
            return False
        is_plain = self.choice is None or not (self.has_transform or any(self.choice.calibrations))
        return bool(options.training or ((is_plain or options.mean is not None) and not options.limits))

    @property
    def has_named_trend(self) -> bool:
        return all(isinstance(term, str) for term in listed_terms(self.trend))

    @property
    def length(self) -> float | None:
        """The range, if it is known before a fit."""
        known = getattr(self.model, "range", self.fixed.get("range"))
        return None if known is None else float(np.median(known))

    def with_noise(self, data: Sequence[Data]) -> list[Data]:
        """The data, with the known noise where they have none of their own."""
        if self.noise is None:
            return list(data)
        return [each.replace(sigma=self.noise) if each.sigma is None and not each.likelihood else each for each in data]

    def trend_with(self, covariates: Sequence[str], mean: float | None) -> TrendLike:
        """The trend for a `mean` that is known or None."""
        if mean is not None:
            return list(covariates) or None
        is_automatic = isinstance(self.trend, str) and self.trend == AUTOMATIC
        if not covariates:
            return self.trend
        terms = ["constant"] if is_automatic else listed_terms(self.trend)
        return [*terms, *(name for name in covariates if name not in [term for term in terms if isinstance(term, str)])]


@dataclass(frozen=True)
class Conditioned:
    """A `field`, its `model` and `trend`, and the `fit` that found them, if one did."""

    field: Field
    model: Model
    trend: TrendLike
    fit: FitResult | None = None

    @property
    def summary(self) -> str:
        return f"model: {self.model}" if self.fit is None else "fitted: " + repr(self.fit).split("\n  note:")[0]

    @property
    def metadata(self) -> dict[str, object]:
        found = {name: getattr(self.model, name, None) for name in ("range", "variance", "nu")}
        is_named = all(isinstance(term, str) for term in listed_terms(self.trend))
        return {
            "model": repr(self.model),
            **{name: value for name, value in found.items() if np.isscalar(value)},
            "trend": self.trend if is_named else "covariates",
        }


def condition(
    settings: Settings, mesh: Mesh, data: Sequence[Data], trend: TrendLike, prior_options: Mapping[str, Any]
) -> Conditioned:
    """Fit whatever is unknown, and condition."""
    options, model = settings.options, settings.model
    knows_errors = all(each.sigma is not None and each.likelihood is None for each in data)
    if model is not None and knows_errors and not options.anisotropy:
        trend = "constant" if isinstance(trend, str) and trend == AUTOMATIC else trend
        return Conditioned(Prior(mesh, model, trend=trend, **prior_options).condition(*data), model, trend)
    if options.model:
        raise InputError(f"{options.model} gives the model whole, so it takes --noise or --sigma")
    if not data:
        raise InputError("with no data to fit, give --range and --variance, --model, or --training")
    found = fit(
        mesh, *data, nu=options.nu, fixed=settings.fixed, anisotropy=options.anisotropy, trend=trend, **prior_options
    )
    return Conditioned(found.posterior, found.model, found.trend, found)
