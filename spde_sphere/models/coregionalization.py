"""Several variables that share their spatial structure."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..geometry.sites import Sites
from ..support import checks
from ..support.errors import InputError
from ..support.types import Array
from .base import Model, extensions

_ROUNDING = 1e-10  # an eigenvalue of a correlation matrix this near zero is zero


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Coregionalization(Model):
    """The covariance ``sills[i, j] * model.covariance(distance)`` between the variables i and j, for co-kriging.

    A sum of these is a linear model of coregionalization. One on a `Nugget` gives errors that are correlated
    between the variables at one place. `PointData` and `predict` name their variable with ``variable=``.

    Parameters
    ----------
    model
        The spatial structure, usually of variance one. With no mesh it may be a `SpaceTime` or a `SpaceDepth`.
    variables
        Their names.
    sills
        Their covariance matrix, in the products of their units. `fit` finds it; the default is the identity.

    See Also
    --------
    cross_variogram : Shows at which scales two variables go together.

    Notes
    -----
    Without ``variable=``, a `Prior` or a `Posterior` answers for all variables, on an axis before that of the places,
    and realizations are joint. To fit two scales, give `fit` a sum of these models without their sills. It names their
    parameters as in ``"variance[0][Cd]"``. By default it adds a nugget if two variables share ten places or more, and
    `predict` then includes that.

    References
    ----------
    Wackernagel (2003), Multivariate Geostatistics, third edition, Springer.

    Examples
    --------
    >>> import spde_sphere as ss
    >>> model = Coregionalization(ss.Exponential(scale=1.0), ["Cd", "Zn"], [[1.0, 0.8], [0.8, 1.0]])
    >>> zinc = ss.PointData(x=0.0, y=0.0, values=2.0, sigma=0.0, variable="Zn")
    >>> print(f"{ss.Prior(ss.Plane(), model).condition(zinc).predict(x=0.0, y=0.0, variable='Cd').mean:.1f}")
    1.6
    """

    model: Model
    variables: tuple[str, ...]
    sills: Array

    def __init__(self, model: Model, variables: Sequence[str], sills: ArrayLike | None = None) -> None:
        is_model = isinstance(model, Model) and not model.is_intrinsic
        if not is_model or any(isinstance(each, Coregionalization) for each in extensions(model)):
            raise InputError(f"Coregionalization takes a spatial model of one variable that has a sill, got {model!r}")
        names = () if isinstance(variables, str) else tuple(variables)
        if not names or len(set(names)) < len(names) or not all(isinstance(name, str) for name in names):
            raise InputError(f"variables must be a list of different names, got {variables!r}")
        matrix = checks.frozen(checks.symmetric("sills", np.eye(len(names)) if sills is None else sills))
        if len(matrix) != len(names):
            raise InputError(f"lengths differ: sills has {len(matrix)} rows for {len(names)} variables")
        checks.require("the diagonal of sills", matrix.diagonal(), matrix.diagonal() >= 0, "zero or more")
        variance = matrix.diagonal() * np.mean(model.variance)
        attributes = {"model": model, "variables": names, "sills": matrix, "variance": variance}
        for name, value in {**attributes, "is_sparse": model.is_sparse}.items():
            object.__setattr__(self, name, value)
        self.loadings()

    def __repr__(self) -> str:
        sills = [[float(f"{value:.4g}") for value in row] for row in self.sills]
        return f"Coregionalization({self.model}, {list(self.variables)}, {sills})"

    @property
    def inner(self) -> Model:
        return self.model

    def loadings(self) -> Array:
        """A, with A A' = sills: how much of each independent field, a column, each variable takes."""
        stds = np.sqrt(self.sills.diagonal())
        units = np.where(stds > 0, stds, 1.0)
        variances, axes = np.linalg.eigh(self.sills / np.outer(units, units))
        if variances[0] < -_ROUNDING or not stds.any():
            raise InputError(f"sills must be positive semi-definite and not all zero, got {self.sills.tolist()}")
        kept = variances > _ROUNDING
        return units[:, None] * axes[:, kept] * np.sqrt(variances[kept])

    def amplitudes(self, sites: Sites) -> Array:
        return np.sqrt(self.sills.diagonal())[sites.layers(self.variables)]

    def between(self, first: Sites, second: Sites, radius: float | None) -> Array:
        rows, columns = first.layers(self.variables), second.layers(self.variables)
        return self.sills[:, columns][rows] * self.model.between(first, second, radius)

    def nearness(self, sites: Sites, radius: float | None) -> Array:
        return self.model.nearness(sites, radius)

    def _covariance(self, distance: Array, radius: float | None) -> Array:
        raise InputError("several variables have no single covariance; take sills[i, j] * model.covariance(...)")


def variables_of(model: Model) -> tuple[str, ...]:
    """The names that all parts share; none for a model of one variable."""
    found = {part.variables if isinstance(part, Coregionalization) else () for part in model.components}
    if len(found) > 1:
        raise InputError(f"every part of the sum must be a Coregionalization of the same variables, got {model}")
    return found.pop()
