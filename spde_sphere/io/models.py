"""Models as versioned JSON."""

import json
from dataclasses import fields, is_dataclass
from typing import Any, NamedTuple

import numpy as np

from ..estimation.fit import FitResult
from ..models import classical
from ..models.anisotropy import Anisotropy
from ..models.base import Model, Sum
from ..models.spde import Markov, Matern
from ..models.tabulated import CovarianceMatrix, PowerSpectrum
from ..support import checks
from ..support.errors import InputError
from ..support.version import VERSION
from .fields import require_known_version
from .files import PathLike, read_lines, replacing

FORMAT, FORMAT_VERSION = "spde_sphere model", 1
_FAMILIES = [
    kind
    for name, kind in vars(classical).items()
    if getattr(kind, "__module__", "") == classical.__name__ and isinstance(kind, type) and name[0] != "_"
]
_TYPES: dict[str, Any] = {
    kind.__name__: kind for kind in (*_FAMILIES, Matern, Markov, Sum, Anisotropy, PowerSpectrum, CovarianceMatrix)
}


class StoredModel(NamedTuple):
    """A `model`; for a fit also its `sigma` and `trend`, and its other results in `metadata`."""

    model: Model
    sigma: Any
    trend: Any
    metadata: dict[str, Any]


def save_model(
    path: PathLike, source: Model | FitResult, *, sigma: Any = None, metadata: dict[str, Any] | None = None
) -> None:
    """Write a model or the result of `fit`, with every digit. `sigma` is the noise to store, if not the fit's."""
    record: dict[str, Any] = {"format": FORMAT, "format_version": FORMAT_VERSION, "sigma": sigma, "trend": None}
    details: dict[str, Any] = {"version": VERSION}
    if isinstance(source, FitResult):
        record.update(sigma=source.sigma if sigma is None else sigma, trend=source.trend)
        kept = ("log_likelihood", "parameters", "standard_errors", "at_bound", "converged", "notes")
        details.update({name: getattr(source, name) for name in kept}, radius=source.prior.mesh.radius)
    record.update(
        metadata={**details, **(metadata or {})}, model=source.model if isinstance(source, FitResult) else source
    )
    text = json.dumps(record, default=_encode, indent=1)
    with replacing(path) as temporary:
        temporary.write_text(text + "\n", encoding="utf-8")


def _encode(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if _TYPES.get(name := type(value).__name__) is not type(value):
        raise InputError(f"a {name} cannot be saved as JSON")
    if is_dataclass(value):
        return {"type": name, **{field.name: getattr(value, field.name) for field in fields(value)}}
    return {"type": name, **({"variances": value.variances} if name == "PowerSpectrum" else {"matrix": value.values})}


def _decode(value: Any) -> Any:
    if isinstance(value, dict):
        return _TYPES[value["type"]](**{name: _decode(item) for name, item in value.items() if name != "type"})
    return tuple(map(_decode, value)) if isinstance(value, list) and value and isinstance(value[0], dict) else value


def load_model(path: PathLike) -> StoredModel:
    """Read what `save_model` wrote."""
    try:
        record = json.loads("\n".join(read_lines(path)))
    except json.JSONDecodeError as error:
        raise InputError(f"{path} is not valid JSON: {error}") from None
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        raise InputError(f"{path} is not a model written by spde_sphere")
    require_known_version(path, record.get("format_version"), FORMAT_VERSION)
    try:
        model, sigma = _decode(record["model"]), record.get("sigma")
        checks.finite("sigma", 0.0 if sigma is None else sigma)
    except (KeyError, TypeError, InputError) as error:
        raise InputError(f"{path} holds a damaged model: {type(error).__name__} {error}") from None
    if not isinstance(model, Model):
        raise InputError(f"{path} holds no model, but {model!r}")
    return StoredModel(
        model, tuple(sigma) if isinstance(sigma, list) else sigma, record.get("trend"), record.get("metadata", {})
    )
