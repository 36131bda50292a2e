"""Models, and all that `krige` chose, as versioned JSON."""

import json
from dataclasses import fields, is_dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..automatic.calibration import Calibration
from ..automatic.choice import Choice
from ..automatic.kriging import Kriging
from ..estimation.fit import FitResult
from ..estimation.transforms import Asinh, BoxCox, NormalScore
from ..latent.trend import TrendLike
from ..models import classical
from ..models.anisotropy import Anisotropy
from ..models.base import Model, Sum, extensions
from ..models.coregionalization import Coregionalization
from ..models.depth import SpaceDepth
from ..models.series import Cycle, Drift, Gain, Lasting, StationSeries, StepEffect
from ..models.spacetime import SpaceTime
from ..models.spde import Markov, Matern
from ..models.tabulated import CovarianceMatrix, PowerSpectrum
from ..support import checks
from ..support.errors import InputError
from ..support.version import VERSION
from .files import PathLike, read_lines, replacing
from .records import require_known_version

FORMAT = "spde_sphere model"
FORMAT_VERSION = 3  # for a choice. A model is written as the oldest version that can hold it
_FAMILIES = [
    kind
    for name, kind in vars(classical).items()
    if isinstance(kind, type) and issubclass(kind, Model) and name[0] != "_"
]
_MODELS: tuple[type, ...] = (
    *_FAMILIES,
    Matern,
    Markov,
    Sum,
    Anisotropy,
    PowerSpectrum,
    CovarianceMatrix,
    SpaceTime,
    SpaceDepth,
    *(StationSeries, StepEffect, Lasting, Gain, Drift, Cycle),
    Coregionalization,
)
_TYPES: dict[str, type] = {kind.__name__: kind for kind in (*_MODELS, Choice, Calibration, Asinh, BoxCox, NormalScore)}
_ARGUMENTS: dict[type, dict[str, str]] = {  # the attribute behind each, for types that are no dataclasses
    PowerSpectrum: {"variances": "variances", "relative_variance": "relative_variance"},
    CovarianceMatrix: {"matrix": "values"},
    NormalScore: {"values": "values", "weights": "weights"},
}


class StoredModel(NamedTuple):
    """What `load_model` gives.

    Attributes
    ----------
    model : Model
        In the data's units. For a result of `krige` it is the `Choice.plain_model`, and `choice` has the whole.
    sigma : float, tuple or None
        The noise, if one was stored.
    trend
        As `Prior` takes it, if one was stored.
    metadata : dict
        The other results of a fit, and what else was saved with it.
    """

    model: Model
    sigma: float | tuple[float, ...] | None
    trend: TrendLike
    metadata: dict[str, Any]

    @property
    def choice(self) -> Choice | None:
        """All that `krige` chose, to pass to it as ``choice=``; None for any other model."""
        found = self.metadata.get("choice")
        return found if isinstance(found, Choice) else None


def save_model(
    path: PathLike,
    source: Model | FitResult | Kriging | Choice,
    *,
    sigma: ArrayLike | None = None,
    metadata: dict[str, Any] | None = None,
) -> None:
    """Write a model as JSON, with every digit.

    Parameters
    ----------
    path
        The file. It is replaced only once the new one is whole.
    source
        A model, the result of `fit`, or the result of `krige` or its `Choice`.
    sigma
        The noise to store, if not the fit's.
    metadata
        Anything else that JSON can hold.
    """
    record: dict[str, Any] = {"format": FORMAT, "format_version": 1, "sigma": sigma, "trend": None}
    details: dict[str, Any] = {"version": VERSION}
    if isinstance(source, Kriging):
        details.update(radius=source.mesh.radius)
        source = source.choice
    if isinstance(source, Choice):
        noise = tuple(each for each in source.plain_noise if each is not None)
        fitted = noise if len(noise) > 1 else next(iter(noise), None)
        record.update(format_version=3, sigma=fitted if sigma is None else sigma, trend=source.trend, choice=source)
        source = source.plain_model
    if isinstance(source, FitResult):
        record.update(sigma=source.sigma if sigma is None else sigma, trend=source.trend)
        kept = ("log_likelihood", "parameters", "standard_errors", "at_bound", "converged", "notes")
        details.update({name: getattr(source, name) for name in kept}, radius=source.prior.mesh.radius)
        source = source.model
    if isinstance(source, Model):
        record.update(format_version=max(record["format_version"], *map(_oldest_version, source.components)))
    record.update(metadata={**details, **(metadata or {})}, model=source)
    text = json.dumps(record, default=_encode, indent=1)
    with replacing(path) as temporary:
        temporary.write_text(text + "\n", encoding="utf-8")


def _oldest_version(part: Model) -> int:
    if part.inner is None and not isinstance(part, StationSeries):
        return 1 if getattr(part, "relative_variance", None) is None else 2
    return 2 if isinstance(part, SpaceTime | Coregionalization) and not any(extensions(part.model)) else 3


def _encode(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if _TYPES.get(name := type(value).__name__) is not type(value):
        raise InputError(f"a {name} cannot be saved as JSON")
    named = {field.name: field.name for field in fields(value)} if is_dataclass(value) else {}
    arguments = _ARGUMENTS.get(type(value), named)
    values = {argument: getattr(value, attribute) for argument, attribute in arguments.items()}
    if isinstance(value, PowerSpectrum) and value.relative_variance is None:
        del values["relative_variance"]  # which version 1 does not know
    return {"type": name, **values}


def _decode(value: Any) -> Any:
    if isinstance(value, dict) and "type" in value:
        return _TYPES[value["type"]](**{name: _decode(item) for name, item in value.items() if name != "type"})
    is_numbers = isinstance(value, list) and value and all(isinstance(item, int | float) for item in value)
    return value if not isinstance(value, list) else tuple(value if is_numbers else map(_decode, value))


def load_model(path: PathLike) -> StoredModel:
    """Read what `save_model` wrote, in this release or any earlier one.

    Parameters
    ----------
    path
        The JSON file.

    Returns
    -------
    StoredModel
    """
    try:
        record = json.loads("\n".join(read_lines(path)))
    except json.JSONDecodeError as error:
        raise InputError(f"{path} is not valid JSON: {error}") from None
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        raise InputError(f"{path} is not a model written by spde_sphere")
    require_known_version(path, record.get("format_version"), FORMAT_VERSION)
    sigma, metadata = record.get("sigma"), record.get("metadata", {})
    try:
        model = _decode(record["model"])
        checks.finite("sigma", 0.0 if sigma is None else sigma)
        if "choice" in record:
            known = {"is_spherical": metadata["radius"] is not None} if "radius" in metadata else {}  # for version 2
            metadata = {**metadata, "choice": _decode(known | record["choice"])}
    except (KeyError, TypeError, InputError) as error:
        raise InputError(f"{path} holds a damaged model: {type(error).__name__} {error}") from None
    if not isinstance(model, Model):
        raise InputError(f"{path} holds no model, but {model!r}")
    return StoredModel(model, tuple(sigma) if isinstance(sigma, list) else sigma, record.get("trend"), metadata)
