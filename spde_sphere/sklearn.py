"""`krige` as an estimator of scikit-learn. It needs the extra ``spde_sphere[sklearn]``."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .automatic.krige import krige
from .geometry.coordinates import EARTH_RADIUS
from .models.base import Model
from .observations.points import PointData
from .support.extras import import_extra
from .support.types import Array

if not TYPE_CHECKING:
    import_extra("sklearn", "sklearn")

from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

__all__ = ["KrigingRegressor"]


class KrigingRegressor(RegressorMixin, BaseEstimator):
    """Kriging as a regressor, for pipelines, searches and cross-validation.

    The first two columns of ``X`` are the place, and any others are covariates. Whatever is not given is chosen from
    the data, as by `krige`.

    Parameters
    ----------
    geographic
        Whether the place is a longitude and a latitude in degrees, or else x and y on a plane. Earlier steps of a
        pipeline must leave degrees as they are, and should scale x and y alike.
    value_transform
        The ``transform`` of `krige`. It has another name here, since scikit-learn takes whatever has a ``transform``
        for a transformer.
    nu, scales, anisotropy, noise, model, limits, calibrate, radius
        As for `krige`.

    Attributes
    ----------
    kriging_ : Kriging
        The result of `krige`. Print it to see what was chosen. Its covariates are named as the columns of a DataFrame,
        and else ``x2``, ``x3`` and so on.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : array
        Their names, if ``X`` had any.

    See Also
    --------
    krige : The same with times, depths, likelihoods and several variables.

    Notes
    -----
    It passes scikit-learn's estimator checks. Three groups of them do not apply: it takes no sample weights, since
    kriging weighs data by their errors and their spacing; one target alone, since `krige` co-kriges several; and no
    arrays but NumPy's, on which its solvers are built.

    Examples
    --------
    >>> X = np.random.default_rng(0).uniform(0, 10, (80, 2))
    >>> regressor = KrigingRegressor().fit(X, np.sin(X[:, 0] / 2) + np.cos(X[:, 1] / 3))
    >>> mean, std = regressor.predict([[3.0, 6.0]], return_std=True)
    >>> print(f"{mean[0]:.1f}")
    0.6
    """

    def __init__(
        self,
        geographic: bool = False,
        *,
        value_transform: Any = "auto",
        nu: Any = "auto",
        scales: Any = "auto",
        anisotropy: Any = "auto",
        noise: float | None = None,
        model: Model | None = None,
        limits: tuple[float | None, float | None] | None = None,
        calibrate: bool = True,
        radius: float = EARTH_RADIUS,
    ) -> None:
        self.geographic = geographic
        self.value_transform = value_transform
        self.nu = nu
        self.scales = scales
        self.anisotropy = anisotropy
        self.noise = noise
        self.model = model
        self.limits = limits
        self.calibrate = calibrate
        self.radius = radius

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Choose and fit a model, and condition it on the data.

        Parameters
        ----------
        X
            A row for each measurement: its place, then its covariates.
        y
            The measured values.

        Returns
        -------
        KrigingRegressor
            This estimator.
        """
        table, values = validate_data(
            self, X, y, dtype=float, y_numeric=True, ensure_min_features=2, ensure_min_samples=2
        )
        self._covariates = 2 + _independent_columns(table[:, 2:])
        options = self.get_params(deep=False)
        del options["geographic"]
        options["transform"] = options.pop("value_transform")
        self.kriging_ = krige(PointData(**self._sites(table), values=values), **options)
        return self

    def predict(self, X: ArrayLike, return_std: bool = False) -> Array | tuple[Array, Array]:
        """Predict at places.

        Parameters
        ----------
        X
            Rows with the same columns as in `fit`.
        return_std
            Whether to give the standard deviation too.

        Returns
        -------
        array, or two arrays
            The expected value for each row, and its standard deviation. That leaves out the noise of a new
            measurement, which `predict_quantiles` takes in.
        """
        sites = self._targets(X)
        mean, std = self.kriging_.predict(**sites)
        return (mean, std) if return_std else mean

    def predict_quantiles(self, X: ArrayLike, levels: ArrayLike) -> Array:
        """Give the values that a new measurement stays at or below with given probabilities.

        Parameters
        ----------
        X
            Rows with the same columns as in `fit`.
        levels
            The probabilities. [0.025, 0.975] gives a 95% interval.

        Returns
        -------
        array
            A row for each of ``X``, and a column for each level.
        """
        sites = self._targets(X)
        return self.kriging_.quantiles(np.ravel(levels), **sites).T

    def sample_y(self, X: ArrayLike, n_samples: int = 1, random_state: int | np.random.RandomState | None = 0) -> Array:
        """Draw realizations of the field, without the noise of a measurement.

        Parameters
        ----------
        X
            Rows with the same columns as in `fit`.
        n_samples
            How many realizations.
        random_state
            An int gives the draws of `Kriging.sample` with that seed. None takes NumPy's global generator.

        Returns
        -------
        array
            A row for each of ``X``, and a column for each realization.
        """
        sites = self._targets(X)
        if not isinstance(random_state, int):
            random_state = int(check_random_state(random_state).randint(2**31 - 1))
        return self.kriging_.sample(n_samples, seed=random_state, **sites).T

    def _targets(self, X: ArrayLike) -> dict[str, Any]:
        check_is_fitted(self, "kriging_")
        return self._sites(validate_data(self, X, dtype=float, reset=False))

    def _sites(self, table: Array) -> dict[str, Any]:
        """The keywords of `PointData` and of `Kriging.predict`."""
        names = getattr(self, "feature_names_in_", [f"x{column}" for column in range(table.shape[1])])
        east, north = ("lon", "lat") if self.geographic else ("x", "y")
        covariates = {names[column]: table[:, column] for column in self._covariates}
        return {east: table[:, 0], north: table[:, 1], "covariates": covariates}


def _independent_columns(covariates: Array) -> Array:
    """Those that are no combination of a constant and of earlier ones, as the last column of a one-hot encoding is."""
    spread = np.ptp(covariates, axis=0)
    standard = (covariates - covariates[0]) / np.where(spread > 0, spread, 1.0)
    kept: list[int] = []
    for column in range(standard.shape[1]):
        if np.linalg.matrix_rank(standard[:, [*kept, column]]) > len(kept):
            kept.append(column)
    return np.array(kept, int)
