"""Noise levels and Huber's (1964) weights for magnetic data, by iteratively reweighted least squares."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtr, ndtri

from ..fields.posterior import Posterior
from ..fields.prior import Prior
from ..observations.data import Data, checked_data
from ..observations.magnetic import MagneticData
from ..support import checks
from ..support.errors import ConvergenceError, InputError
from ..support.progress import progress
from ..support.types import Array

_FIRST_NOISE = 0.1  # of the values' rms: too much noise is corrected much sooner than too little
_SETTLED = 0.01  # the rms relative change of a data set's sigmas in one round
_MOST_ROUNDS = 40  # five are usual
_FEWEST_DATA = 10  # whose residuals can give a noise level
_CLIP = 3.0  # standard deviations, beyond which a residual has no say in the noise level
_CLIPPED_STD = float(np.sqrt(chdtr(3, _CLIP**2) / chdtr(1, _CLIP**2)))  # of a standard normal value within that
_MEDIAN_SIZE = float(ndtri(0.75))  # of a standard normal value
_LEVERAGE_VALUES = 20_000  # data times draws, which give the mean leverage to a hundredth
_MOST_DRAWS = 100
_MOST_LEVERAGE = 0.95  # beyond, the residuals say next to nothing of the noise
_SEED = 19_640_301  # any fixed number: the weights depend on the data alone


class Reweighted(NamedTuple):
    """What `reweight` finds.

    Attributes
    ----------
    posterior : Posterior
        The prior conditioned on the reweighted data, which are its `data`.
    noise : array
        The noise level of each magnetic data set, in nT: the rms of its sigmas before any outlier's is raised.
    weights : tuple of array
        For each magnetic data set, the weight of each datum, from 0 to 1. Its sigma was divided by the root of that.
    """

    posterior: Posterior
    noise: Array
    weights: tuple[Array, ...]


def reweight(prior: Prior, *data: Data, huber: float | None = 1.5, fit_noise: bool = True) -> Reweighted:
    """Condition on magnetic data that have outliers, or whose noise is not known.

    Each round conditions the prior, takes a noise level for each data set from its residuals, and lowers the weights
    of large residuals. A data set holds one component, so each file and component gets a level of its own.

    Parameters
    ----------
    prior
        The prior of the radial field, or a joint one.
    *data
        `MagneticData`, and any other data sets, which keep their errors.
    huber
        A residual of z standard deviations beyond this many gets the weight ``huber / z``. None keeps all weights.
    fit_noise
        Whether to scale the sigmas that are given, which keeps their ratios within a data set. A sigma of None is
        always estimated.

    Returns
    -------
    Reweighted
        The posterior, the noise levels and the weights.

    Raises
    ------
    ConvergenceError
        If the weights do not settle.

    Notes
    -----
    A level comes from the residuals within three standard deviations, and allows for the share of the noise that the
    mean has fitted.
    """
    if not isinstance(prior, Prior):
        raise InputError(f"reweight needs a Prior, got {type(prior).__name__}")
    threshold = np.inf if huber is None else checks.positive("huber", huber)
    datasets = list(checked_data(data))
    sets = {k: _Weighted(each, fit_noise) for k, each in enumerate(datasets) if isinstance(each, MagneticData)}
    if not sets:
        raise InputError("reweight needs MagneticData; for outliers among point data, use a StudentT likelihood")
    for _ in progress(range(_MOST_ROUNDS), "reweighting"):
        posterior = prior.condition(*(sets[k].data if k in sets else each for k, each in enumerate(datasets)))
        result = Reweighted(
            posterior, np.array([each.level for each in sets.values()]), tuple(each.weights for each in sets.values())
        )
        change = _update(posterior, list(sets.values()), threshold)
        if change < _SETTLED:
            return result
    raise ConvergenceError(
        f"the weights did not settle: in round {_MOST_ROUNDS} the sigmas still changed by {change:.0%}. The field "
        "can follow so few data that their residuals say little of the noise; give a sigma and fit_noise=False"
    )


def _update(posterior: Posterior, sets: Sequence["_Weighted"], threshold: float) -> float:
    """One round for all data sets. Returns the largest relative change."""
    count = min(-(-_LEVERAGE_VALUES // min(len(each.weights) for each in sets)), _MOST_DRAWS)
    fields = np.concatenate([posterior.mean[None], posterior.sample(count, seed=_SEED)]).reshape(1 + count, -1)
    return max(each.update(each.data.forward(posterior.mesh, fields), threshold) for each in sets)


class _Weighted:
    """One data set with its present noise and weights."""

    def __init__(self, data: MagneticData, fit_noise: bool) -> None:
        self._given = data
        self._fits_noise = fit_noise or data.sigma is None
        if self._fits_noise and len(data) < _FEWEST_DATA:
            raise InputError(f"{len(data)} data are too few for a noise level; give a sigma and fit_noise=False")
        self._noise = np.full(len(data), _FIRST_NOISE * _rms(data.values)) if data.sigma is None else data.sigma
        if not self._noise.all():
            raise InputError("exact data cannot be reweighted; give them a positive sigma")
        self.weights = np.ones(len(data))

    @property
    def level(self) -> float:
        return _rms(self._noise)

    @property
    def _sigma(self) -> Array:
        return self._noise / np.sqrt(self.weights)

    @property
    def data(self) -> MagneticData:
        return self._given.replace(sigma=self._sigma)

    def update(self, predicted: Array, threshold: float) -> float:
        """Take the data that the mean and then some draws predict. Returns the rms relative change of the sigmas."""
        before = self._sigma
        # The mean follows a share of the noise, its leverage, which is also the draws' variance over the noise's.
        leverage = min(_rms((predicted[1:] - predicted[0]) / before) ** 2, _MOST_LEVERAGE)
        sizes = np.abs(self._given.values - predicted[0]) / self._noise / np.sqrt(1 - leverage)
        scale = _robust_scale(sizes) if self._fits_noise else 1.0
        self._noise = scale * self._noise
        self.weights = 1 / np.maximum(sizes / (scale * threshold), 1.0)
        return _rms(np.log(self._sigma / before))


def _robust_scale(sizes: Array) -> float:
    """The standard deviation of the Gaussian bulk of some absolute residuals."""
    rough = np.median(sizes) / _MEDIAN_SIZE
    if not rough > 0:
        raise InputError("most residuals are exactly zero, so they give no noise level; give a sigma, fit_noise=False")
    return _rms(sizes[sizes <= _CLIP * rough]) / _CLIPPED_STD


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
