"""The parameters that each kind of model offers to a fit."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any

import numpy as np

from ..models.anisotropy import Anisotropy
from ..models.base import Model, ScaledModel, Sum
from ..models.classical import Nugget, Power
from ..models.coregionalization import Coregionalization
from ..models.depth import SpaceDepth
from ..models.spacetime import SpaceTime
from ..models.spde import MaternShape
from ..support.errors import InputError
from ..support.types import Array, PerVertex

Values = Mapping[str, float]
ELLIPSE = ("along_axes", "along_diagonals")  # exp of the log vector of an Anisotropy
_TIMESCALES = (0.05, 100.0)  # of the shortest interval, and of the whole span: data tell nothing beyond
_STRONGEST = 0.9999  # partial correlation
_WIDEST = 1e8  # the factor by which a variance may leave its first guess


@dataclass
class Parameter:
    """A positive number. The search runs on its logarithm.

    Attributes
    ----------
    power
        How it grows when all covariances are multiplied by a factor: 1 for a variance, 0.5 for a sigma.
    follows
        For a variance, the length that it is tied to in the search, and by which power.
    is_shown
        False where the user sees other numbers that are derived from it.
    """

    start: float
    low: float
    high: float
    power: float = 0.0
    follows: tuple[str, float] | None = None
    is_shown: bool = True
    is_fixed: bool = False
    is_bounded: bool = False  # by the user

    @classmethod
    def size(cls, start: float, power: float, follows: tuple[str, float] | None = None) -> "Parameter":
        """A variance or a standard deviation."""
        return cls(start, start / _WIDEST**power, start * _WIDEST**power, power, follows)


@dataclass
class Context:
    """What the parts of one model share while their parameters are listed."""

    length_bounds: Callable[[ScaledModel, int], tuple[float, float]]  # for a leaf and its index
    leaf_count: int
    times: Array  # the distinct times of the data or the steps
    depths: Array  # and their distinct depths
    parameters: dict[str, Parameter] = field(default_factory=dict)
    leaves_seen: int = 0
    frame: Anisotropy | None = None  # in whose isotropic coordinates the ellipse is searched

    def suffix(self) -> str:
        """For the names of the next leaf."""
        return f"[{self.leaves_seen}]" if self.leaf_count > 1 else ""


class Part(ABC):
    """A model whose parameters have names."""

    @abstractmethod
    def model(self, values: Values) -> Model:
        """The model with these values."""

    def derived(self, values: Values) -> dict[str, float]:
        """What the user sees in place of the parameters that are not shown."""
        return {}


class HeldPart(Part):
    """A model that stays as it is."""

    def __init__(self, model: Model) -> None:
        self._model = model

    def model(self, values: Values) -> Model:
        return self._model


def part_for(model: Model, context: Context) -> Part:
    """Name the parameters of a model, and add them to the context."""
    if isinstance(model, Sum):
        return _SumPart(model, context)
    if isinstance(model, SpaceTime):
        return _SpaceTimePart(model, context)
    if isinstance(model, SpaceDepth):
        return _SpaceDepthPart(model, context)
    if isinstance(model, Coregionalization):
        return _VariablesPart(model, context)
    if isinstance(model, ScaledModel | Nugget | Power):
        return _Leaf(model, context)
    raise InputError(f"{model} has no parameters to fit")


def typical(values: PerVertex) -> float:
    """The geometric mean. A parameter that varies by vertex is fitted as one factor, and reported as this."""
    return float(np.exp(np.mean(np.log(values)))) if np.ndim(values) else float(values)


class _Leaf(Part):
    def __init__(self, model: ScaledModel | Nugget | Power, context: Context) -> None:
        self._model = model
        self._frame = context.frame
        suffix = context.suffix()
        size = "slope" if isinstance(model, Power) else "variance"
        self._attributes = {size + suffix: size}
        follows = None
        if isinstance(model, ScaledModel):
            name = model.length_name + suffix
            bounds = context.length_bounds(model, context.leaves_seen)
            context.parameters[name] = Parameter(typical(getattr(model, model.length_name)), *bounds)
            self._attributes[name] = model.length_name
            follows = name, 2 * getattr(model, "nu", 0.5)
        context.parameters[size + suffix] = Parameter.size(typical(getattr(model, size)), 1.0, follows)
        context.leaves_seen += 1

    def model(self, values: Values) -> Model:
        changes: dict[str, Any] = {}
        for name, attribute in self._attributes.items():
            old = getattr(self._model, attribute)
            changes[attribute] = old * (values[name] / typical(old)) if np.ndim(old) else values[name]
        if ELLIPSE[0] in values and hasattr(self._model, "anisotropy"):
            changes["anisotropy"] = ellipse_of(values, self._frame)
        if "nu" in values and isinstance(self._model, MaternShape):
            changes["nu"] = values["nu"]
        return self._model.replace(**changes)


class _SumPart(Part):
    def __init__(self, model: Sum, context: Context) -> None:
        self._parts = [part_for(each, context) for each in model.components]

    def model(self, values: Values) -> Model:
        return Sum(tuple(part.model(values) for part in self._parts))

    def derived(self, values: Values) -> dict[str, float]:
        return {name: value for part in self._parts for name, value in part.derived(values).items()}


class _SpaceTimePart(Part):
    """A timescale of zero stays zero."""

    def __init__(self, model: SpaceTime, context: Context) -> None:
        self._timescale = model.timescale
        self._name = "timescale" + (context.suffix() if "timescale" in context.parameters else "")
        self._inner = part_for(model.model, context)
        if model.timescale and len(context.times) > 1:
            low, high = _TIMESCALES[0] * np.diff(context.times).min(), _TIMESCALES[1] * np.ptp(context.times)
            context.parameters[self._name] = Parameter(model.timescale, low, high)

    def model(self, values: Values) -> Model:
        return SpaceTime(self._inner.model(values), values.get(self._name, self._timescale))


class _SpaceDepthPart(Part):
    def __init__(self, model: SpaceDepth, context: Context) -> None:
        self._model = model
        self._name = "vertical_range" + (context.suffix() if "vertical_range" in context.parameters else "")
        self._inner = part_for(model.model, context)
        if len(context.depths) > 1:
            low, high = _TIMESCALES[0] * np.diff(context.depths).min(), _TIMESCALES[1] * np.ptp(context.depths)
            context.parameters[self._name] = Parameter(model.vertical_range, low, high)

    def model(self, values: Values) -> Model:
        vertical_range = values.get(self._name, self._model.vertical_range)
        return self._model.replace(model=self._inner.model(values), vertical_range=vertical_range)


class _VariablesPart(Part):
    """The sills are a variance for each variable, and partial correlations, which keep them positive definite.

    A partial correlation is the tanh of its parameter's logarithm. The sills hold the overall size, so the first
    variance of the spatial model is one, and any others are relative to it.
    """

    def __init__(self, model: Coregionalization, context: Context) -> None:
        self._variables = names = model.variables
        self._suffix = suffix = context.suffix()
        before = set(context.parameters)
        self._inner = part_for(model.model, context)
        self._unit, *others = (name for name, each in context.parameters.items() if name not in before and each.power)
        unit = context.parameters.pop(self._unit)
        for name in others:
            context.parameters[name] = replace(
                Parameter.size(context.parameters[name].start / unit.start, 1.0), power=0.0
            )
        stds = np.sqrt(np.maximum(model.sills.diagonal(), model.sills.max() / _WIDEST**2))
        for name, std in zip(names, stds, strict=True):
            context.parameters[f"variance{suffix}[{name}]"] = Parameter.size(std**2 * unit.start, 1.0, unit.follows)
        correlations = model.sills / np.outer(stds, stds) * _STRONGEST
        np.fill_diagonal(correlations, 1.0)
        root = np.linalg.cholesky(correlations)
        limit = float(np.exp(np.arctanh(_STRONGEST)))
        for j, i in combinations(range(len(names)), 2):
            partial = np.clip(root[i, j] / np.linalg.norm(root[i, j:]), -_STRONGEST, _STRONGEST)
            start = float(np.exp(np.arctanh(partial)))
            context.parameters[self._pair("partial", j, i)] = Parameter(start, 1 / limit, limit, is_shown=False)

    def _pair(self, kind: str, first: int, second: int) -> str:
        return f"{kind}{self._suffix}[{self._variables[first]}, {self._variables[second]}]"

    def _correlations(self, values: Values) -> Array:
        root = np.eye(len(self._variables))
        for j, i in combinations(range(len(root)), 2):
            partial = np.tanh(np.log(values[self._pair("partial", j, i)]))
            root[i, j] = root[i, i] * partial
            root[i, i] *= np.sqrt(1 - partial**2)
        return root @ root.T

    def model(self, values: Values) -> Model:
        stds = np.sqrt([values[f"variance{self._suffix}[{name}]"] for name in self._variables])
        sills = self._correlations(values) * np.outer(stds, stds)
        return Coregionalization(self._inner.model({**values, self._unit: 1.0}), self._variables, sills)

    def derived(self, values: Values) -> dict[str, float]:
        correlations = self._correlations(values)
        pairs = combinations(range(len(correlations)), 2)
        return {self._pair("correlation", j, i): float(correlations[i, j]) for j, i in pairs}


def ellipse_of(values: Values, frame: Anisotropy | None) -> Anisotropy:
    """The one ellipse that all parts share."""
    found = Anisotropy.from_log_vector(*(np.log(values[name]) for name in ELLIPSE))
    return found if frame is None else frame.composed(found)
