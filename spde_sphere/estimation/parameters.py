"""All the parameters of a likelihood fit, by name: those of the model, and the unknown noise levels."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..fields.prior import Prior
from ..geometry.continuum import has_vertices
from ..geometry.mesh import Mesh
from ..geometry.nodes import Nodes
from ..models.anisotropy import SECTION, Anisotropy
from ..models.base import Model, ScaledModel, leaves
from ..models.discrete import MAX_CONDITION
from ..models.spde import MaternShape, SpectralModel
from ..observations.data import Data
from ..observations.points import LocalData, PlacedData
from ..support import checks
from ..support.errors import InputError
from ..support.types import Array
from .model_parameters import ELLIPSE, Context, HeldPart, Parameter, Values, ellipse_of, part_for, typical
from .non_gaussian import LikelihoodParameters
from .variogram import extent

ParameterBounds = Mapping[str, tuple[float | None, float | None]]

_NARROWEST_ON_MESH = 50.0  # ratio of an ellipse
_NARROWEST = 1e5  # with no mesh to carry it, as for a section whose axes have different units
NU_BOUNDS = (0.25, 4.0)  # rougher fields are as good as noise, and data cannot tell smoother ones apart
_DENSE_LENGTHS = (1e-5, 100.0)  # in extents of the places
_LONGEST_ON_MESH = 10.0  # extents
_SPACINGS_A_LENGTH = 1 / 3  # the fewest: a coarser mesh makes the field white noise
_SPACINGS_UNPADDED = 0.1  # the same where other software is reproduced, which has no such bound
_CONDITION_A_RING = 30.0  # the margin that keeps a precision's condition number clear of the limit
_LOCATED = 1000  # data that show the spacing of a mesh
_PLAINLY = 0.6  # of a level: a difference in spacing that is more than the unevenness of one level
_NUDGE = 1e-6  # of a logarithm, for the derivatives of derived numbers


class Parameters:
    """The numbers that describe a model and the errors of the data.

    Attributes
    ----------
    all : dict
        Every `Parameter` by name.
    of_model : tuple
        The names that belong to the model.
    sigmas : dict
        The name of each unknown sigma, by the index of its data set.
    """

    def __init__(
        self,
        prior: Prior,
        step: Sequence[Data],
        sigmas: Mapping[int, float],
        *,
        ellipse: bool,
        smoothness: bool,
        holds_model: bool = False,
    ) -> None:
        """The prior's model and `sigmas` are the starting point. `step` is a typical replicate."""
        parts = list(leaves(prior.model))
        layers = _distinct_times(prior, step), _distinct_depths(step)
        context = Context(partial(_length_bounds, prior, step), len(parts), *layers)
        first = getattr(parts[0], "anisotropy", None) or Anisotropy(1.0)
        if ellipse and prior.mesh.radius is None and not np.ndim(first.ratio) and first.ratio > SECTION:
            context.frame = first  # else the search would need the angle to thousandths of a degree
            first = Anisotropy(1.0)
        self._frame = context.frame
        self.holds_model = holds_model
        self._part = HeldPart(prior.model) if holds_model else part_for(prior.model, context)
        self.all = context.parameters
        if ellipse:
            narrowest = _NARROWEST if prior.is_dense else _NARROWEST_ON_MESH
            for name, logarithm in zip(ELLIPSE, first.log_vector, strict=True):
                self.all[name] = Parameter(float(np.exp(np.mean(logarithm))), 1 / narrowest, narrowest, is_shown=False)
        if smoothness:
            self.all["nu"] = Parameter(next(part.nu for part in parts if isinstance(part, MaternShape)), *NU_BOUNDS)
        self.of_model = tuple(self.all)
        self.sigmas = {index: "sigma" if len(sigmas) == 1 else f"sigma[{index}]" for index in sigmas}
        for index, name in self.sigmas.items():
            self.all[name] = Parameter.size(sigmas[index], 0.5)
        self._of_likelihoods = LikelihoodParameters(step, taken=self.all)
        self.all.update(self._of_likelihoods.bounded(self.all) | self._of_likelihoods.all)
        self.of_likelihoods = tuple(self._of_likelihoods.all)

    @property
    def are_covariances(self) -> bool:
        """Whether every parameter acts through the covariance of Gaussian data."""
        return self._of_likelihoods.are_gaussian

    def restrict(self, fixed: Values, bounds: ParameterBounds) -> None:
        """Apply the user's fixed values and bounds."""
        names = [name for name, each in self.all.items() if each.is_shown]
        for name, pair in bounds.items():
            old = self.all[checks.choice("a name in bounds", name, names)]
            if np.shape(np.array(pair, object)) != (2,):
                raise InputError(f"the bounds of {name} must be (low, high), got {pair!r}")
            high = old.high if pair[1] is None else checks.positive(f"the upper bound of {name}", pair[1])
            low = checks.positive(f"the lower bound of {name}", pair[0]) if pair[0] else min(old.low, high / 10)
            if low >= high:
                raise InputError(f"the bounds of {name} must have low < high, got {pair!r}")
            self.all[name] = replace(old, low=low, high=high, is_bounded=True)
        for name, value in fixed.items():
            old = self.all[checks.choice("a name in fixed", name, names)]
            self.all[name] = replace(old, start=checks.positive(name, value), is_fixed=True)

    def start_from(self, values: Values) -> None:
        """Take the values of an earlier fit as the start, wherever it had them."""
        for name, each in self.all.items():
            if name in values and not each.is_fixed:
                each.start = values[name]

    def model(self, values: Values) -> Model:
        """The model with these values."""
        return self._part.model(values)

    def data(self, step: Sequence[Data], values: Values) -> tuple[Data, ...]:
        """The data sets of one replicate, with what was unknown of their errors filled in."""
        return tuple(
            data.replace(sigma=values[self.sigmas[index]]) if index in self.sigmas else data
            for index, data in enumerate(self._of_likelihoods.filled(step, values))
        )

    def _shown(self, values: Values) -> dict[str, float]:
        shown = {name: values[name] for name, each in self.all.items() if each.is_shown} | self._part.derived(values)
        if ELLIPSE[0] in values:
            ellipse = ellipse_of(values, self._frame)
            shown.update(ratio=float(ellipse.ratio), angle=float(ellipse.angle))
        return shown

    def report(self, values: Values, covariance: Array) -> tuple[dict[str, float], dict[str, float]]:
        """What the user sees, and its standard errors, from the covariance of the logarithms."""
        shown = self._shown(values)
        nudged = [self._shown({**values, name: values[name] * np.exp(_NUDGE)}) for name in self.all]
        rates = (np.array([list(each.values()) for each in nudged]) - list(shown.values())) / _NUDGE
        errors = np.sqrt(np.abs(np.einsum("ij,ik,kj->j", rates, covariance, rates)))
        return shown, dict(zip(shown, errors.tolist(), strict=True))


def domain_extent(mesh: Nodes, step: Sequence[Data]) -> float:
    """How far the mesh reaches, or the data if there is none."""
    if has_vertices(mesh):
        return extent(mesh.points, mesh.radius)
    points = [data.places.points(mesh.radius) for data in step if isinstance(data, PlacedData)]
    size = extent(np.vstack(points), mesh.radius) if points else 0.0
    if not size > 0:
        raise InputError("a fit with no mesh needs point data at more than one place")
    return size


def _distinct_times(prior: Prior, step: Sequence[Data]) -> Array:
    found = [prior.steps] if prior.steps else [data.sites.times for data in step if isinstance(data, PlacedData)]
    return np.unique(np.concatenate([[], *(times.numbers for times in found if times is not None)]))


def _distinct_depths(step: Sequence[Data]) -> Array:
    found = [data.depth for data in step if isinstance(data, PlacedData) and data.depth is not None]
    return np.unique(np.concatenate([[], *found]))


def spacing_at_data(mesh: Nodes, step: Sequence[Data]) -> float:
    """The mesh's own `spacing`, unless it is plainly finer or coarser where point data lie."""
    placed = [data for data in step if isinstance(data, LocalData)]
    if not placed or not isinstance(mesh, Mesh) or mesh.level is not None:
        return mesh.spacing
    points = np.vstack([data.places.points(mesh.radius) for data in placed])
    local = mesh.spacing_at(points[:: len(points) // _LOCATED + 1])
    return local if abs(np.log2(local / mesh.spacing)) > _PLAINLY else mesh.spacing


def _length_bounds(prior: Prior, step: Sequence[Data], part: ScaledModel, index: int) -> tuple[float, float]:
    size = domain_extent(prior.mesh, step)
    if prior.is_dense or not isinstance(part, SpectralModel):
        return _DENSE_LENGTHS[0] * size, _DENSE_LENGTHS[1] * size
    unit = typical(getattr(part, part.length_name)) / typical(part.length)
    spacing = spacing_at_data((prior.options.meshes and prior.options.meshes[index]) or prior.mesh, step)
    longest = spacing * np.sqrt(MAX_CONDITION ** (1 / part.terms[0].rings) / _CONDITION_A_RING)
    fewest = _SPACINGS_A_LENGTH if prior.options.padding else _SPACINGS_UNPADDED
    return unit * spacing * fewest, min(unit * longest, _LONGEST_ON_MESH * size)
