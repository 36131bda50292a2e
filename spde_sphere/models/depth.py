"""A field in three dimensions, whose vertical range is its own."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..geometry.sites import Sites
from ..support import checks
from ..support.errors import InputError
from ..support.types import Array
from .base import Model, extensions, leaves
from .coregionalization import Coregionalization
from .spde import matern_shape


@dataclass(frozen=True, eq=False, repr=False)
class SpaceDepth(Model):
    """The covariance of a horizontal model, times a Matern correlation in depth.

    Data and targets give their ``depth=``. The prior has no mesh: put it on a `Sphere` or a `Plane`.

    Parameters
    ----------
    model
        The covariance at any one depth. It may be a `SpaceTime`. A `Nugget` gives each profile a variation of its own.
    vertical_range
        The difference in depth at which the correlation is near 0.14, in the unit of the depths.
    nu
        The smoothness in depth. Profiles are rough with 0.5, and have a slope with 1.5.
    depths, factors
        The field is multiplied by the `factors` at these ascending `depths`, and by values interpolated between them.
        By default its variance is the same at all depths.

    See Also
    --------
    SpaceTime : The same construction in time.

    Examples
    --------
    >>> from spde_sphere import Matern
    >>> SpaceDepth(Matern(range=3000.0), vertical_range=200.0).vertical_correlation([0.0, 200.0]).round(2)
    array([1.  , 0.14])
    """

    model: Model
    vertical_range: float
    nu: float = 1.5
    depths: tuple[float, ...] = (0.0,)
    factors: tuple[float, ...] = (1.0,)

    def __post_init__(self) -> None:
        is_model = isinstance(self.model, Model) and not self.model.is_intrinsic
        if not is_model or any(isinstance(each, SpaceDepth | Coregionalization) for each in extensions(self.model)):
            raise InputError(f"SpaceDepth takes a horizontal model of one variable that has a sill, got {self.model!r}")
        depths, factors = checks.finite("depths", self.depths), checks.positive_field("factors", self.factors)
        if depths.ndim != 1 or depths.shape != np.shape(factors) or np.any(np.diff(depths) <= 0):
            raise InputError(f"depths must ascend, with one factor for each, got {self.depths!r} and {self.factors!r}")
        attributes = {
            "vertical_range": checks.positive("vertical_range", self.vertical_range),
            "nu": checks.positive("nu", self.nu),
            "depths": tuple(depths.tolist()),
            "factors": tuple(np.asarray(factors).tolist()),
            "variance": self.model.variance,
        }
        for name, value in attributes.items():
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        return f"SpaceDepth({self.model}, vertical_range={self.vertical_range:.6g}, nu={self.nu:g})"

    @property
    def inner(self) -> Model:
        return self.model

    def vertical_correlation(self, lag: ArrayLike) -> Array:
        """Give the correlation at one place between two depths.

        Parameters
        ----------
        lag
            How far apart the depths are.

        Returns
        -------
        array
            The correlations, in the shape of `lag`.
        """
        return matern_shape(np.abs(np.asarray(lag, float)) * np.sqrt(8 * self.nu) / self.vertical_range, self.nu)

    def amplitudes(self, sites: Sites) -> Array:
        return np.interp(sites.known_depths, self.depths, self.factors)

    def between(self, first: Sites, second: Sites, radius: float | None) -> Array:
        vertical = self.vertical_correlation(first.known_depths[:, None] - second.known_depths)
        vertical *= np.outer(self.amplitudes(first), self.amplitudes(second))
        return vertical * self.model.between(first, second, radius)

    def nearness(self, sites: Sites, radius: float | None) -> Array:
        horizontal = max(float(np.mean(getattr(part, "range", 0.0))) for part in leaves(self.model))
        scaled = sites.known_depths * horizontal / self.vertical_range
        return np.column_stack([self.model.nearness(sites, radius), scaled])

    def _covariance(self, distance: Array, radius: float | None) -> Array:
        return self.model.covariance(distance, radius)


def changes_with_depth(model: Model) -> bool:
    """Whether any part is a `SpaceDepth`."""
    return any(isinstance(each, SpaceDepth) for each in extensions(model))
