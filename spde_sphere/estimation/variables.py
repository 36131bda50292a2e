"""What a fit needs for several variables: a default model, and sills to start from."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from ..models.base import Model, Sum, leaves
from ..models.classical import Nugget
from ..models.coregionalization import Coregionalization, variables_of
from ..observations.data import Data
from ..observations.points import LocalData, PointData
from ..support.errors import FitWarning, InputError, warn
from ..support.types import Array

_FEWEST_SHARED = 10  # places at which two variables were measured, for a correlation between them there
_SAME = 0.99999  # a correlation beyond what the search can reach
_NUGGET_SHARE = 0.25  # of the sills of any other part, for a start
_LEAST_EIGENVALUE = 0.2  # of the first guess of the correlations, which is made pair by pair


def for_variables(spatial: Model, step: Sequence[Data]) -> Model:
    """The default model for these data: `spatial` itself, unless they name several variables.

    If those share places and have no sigma, their errors may be correlated, and become a nugget of the model.
    """
    named = [data for data in step if isinstance(data, LocalData) and data.sites.variable is not None]
    names = list(dict.fromkeys(str(data.sites.variable) for data in named))
    if len(names) < 2:
        return spatial
    model = Coregionalization(spatial, names)
    lack_errors = all(data.sigma is None and data.likelihood is None for data in named)
    points = [data for data in named if isinstance(data, PointData)]
    pairs = (pair for pair in combinations(points, 2) if pair[0].variable != pair[1].variable)
    if lack_errors and any(len(_at_shared_places(*pair)[0]) >= _FEWEST_SHARED for pair in pairs):
        return model + Coregionalization(Nugget(), names)
    return model


def without_needless_noise(model: Model, steps: Sequence[Sequence[Data]]) -> list[tuple[Data, ...]]:
    """Give a sigma of zero to data whose noise could not be told from a nugget of several variables.

    Only a variable that is measured twice at one place shows the difference.
    """
    has_nugget = bool(variables_of(model)) and any(isinstance(leaf, Nugget) for leaf in leaves(model))
    repeated = {name for step in steps for name in variables_of(model) if _repeats_a_place(step, name)}

    def is_needless(data: Data) -> bool:
        lacks_sigma = data.sigma is None and data.likelihood is None
        return has_nugget and lacks_sigma and isinstance(data, PointData) and data.variable not in repeated

    return [tuple(data.replace(sigma=0.0) if is_needless(data) else data for data in step) for step in steps]


def with_rough_sills(model: Model, residuals: Sequence[Data]) -> Model:
    """Parts whose sills were left out share the covariances of the data."""
    parts = [part for part in model.components if isinstance(part, Coregionalization)]
    is_open = [np.array_equal(part.sills, np.eye(len(part.sills))) for part in parts]
    if not any(is_open):
        return model
    covariance = _rough_covariance(parts[0].variables, residuals)
    shares = np.array([_NUGGET_SHARE if isinstance(part.model, Nugget) else 1.0 for part in parts])
    parts = [
        part.replace(sills=covariance * share / np.mean(part.model.variance)) if guess else part
        for part, share, guess in zip(parts, shares / shares.sum(), is_open, strict=True)
    ]
    return parts[0] if len(parts) == 1 else Sum(tuple(parts))


def _of(step: Sequence[Data], name: str) -> list[LocalData]:
    return [data for data in step if isinstance(data, LocalData) and data.sites.variable == name]


def _repeats_a_place(step: Sequence[Data], name: str) -> bool:
    keys = [data.sites.keys(timed=False) for data in _of(step, name)]
    return bool(keys) and len(np.unique(np.concatenate(keys))) < sum(map(len, keys))


def _at_shared_places(first: LocalData, second: LocalData) -> tuple[Array, Array]:
    _, ours, theirs = np.intersect1d(first.sites.keys(timed=True), second.sites.keys(timed=True), return_indices=True)
    return first.values[ours], second.values[theirs]


def _rough_covariance(names: Sequence[str], residuals: Sequence[Data]) -> Array:
    """From the largest data set of each variable. Variables that share few places start as uncorrelated."""
    largest = []
    for name in names:
        varying = [data for data in _of(residuals, name) if data.values.any()]
        if not varying:
            raise InputError(f"there are no data of the variable {name!r} that vary, so it cannot be fitted")
        largest.append(max(varying, key=len))
    correlations = np.eye(len(names))
    for i, j in combinations(range(len(names)), 2):
        one, other = _at_shared_places(largest[i], largest[j])
        if len(one) >= _FEWEST_SHARED and one.any() and other.any():
            correlations[i, j] = correlations[j, i] = one @ other / np.linalg.norm(one) / np.linalg.norm(other)
        if abs(correlations[i, j]) > _SAME:
            warn(
                f"{names[i]!r} and {names[j]!r} are the same quantity but for a unit, which distorts the fit; "
                "leave one out, or merge them",
                FitWarning,
            )
    ridge = max(_LEAST_EIGENVALUE - np.linalg.eigvalsh(correlations)[0], 0.0)
    stds = [np.sqrt(np.mean(data.values**2)) for data in largest]
    return (correlations + ridge * np.eye(len(names))) / (1 + ridge) * np.outer(stds, stds)
