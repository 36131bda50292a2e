"""Which terms make up the mean, and data with their trend taken out."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..fields.prior import Prior
from ..latent.trend import Trend
from ..observations.points import PointData
from ..support.errors import UndeterminedTrendError
from .survey import Datasets, Survey
from .trials import Candidate, Trials, describe_gain, with_noise

_FEWEST = 30  # data that can speak for a trend
_LEAST_SHARE = 0.25  # of the variance, which a trend has to explain to be worth a fit
_SAMPLE = 1000  # data that give the coefficients for all
_SPREAD_OUT = 200  # centres of that sample


def default_trend(datasets: Sequence[PointData]) -> tuple[str, ...]:
    """A constant, and a shrunk effect of each covariate, of the depth and of the time, which may be a curve."""
    names = [name for data in datasets for name in data.covariates]
    names += ["depth"] * all(data.depth is not None for data in datasets)
    names += ["time"] * all(data.time is not None for data in datasets)
    classes = {name for data in datasets for name, values in data.covariates.items() if values.dtype.kind == "U"}
    return "constant", *(f"shrunk({name})" if name in classes else f"curve({name})" for name in sorted(set(names)))


def choose_trend(survey: Survey, trials: Trials, best: Candidate) -> tuple[Sequence[str], Candidate, str]:
    """The trend, the fit with it, and the reason. The Bayesian information criterion decides.

    Data from both hemispheres may have terms in latitude, and data on a plane a slope. Both reach as far as any
    target, so they have to earn their place against a long range, which fades.
    """
    (sample,) = trials.samples
    count = sum(map(len, sample))
    heights = survey.points[:, 2] / (survey.radius or np.inf)
    is_global = np.quantile(heights, 0.05) < -0.5 and np.quantile(heights, 0.95) > 0.5
    is_open = survey.is_gaussian and len(survey.variables) == 1 and count >= _FEWEST
    if not is_open or not (is_global or survey.radius is None):
        return trials.trend, best, ""
    richer = [*trials.trend, "latitude"] if is_global else ["linear", *trials.trend[1:]]
    if _unexplained(survey, sample, richer) > (1 - _LEAST_SHARE) * _unexplained(survey, sample, trials.trend):
        return trials.trend, best, ""
    try:
        other = replace(trials, trend=richer, restricted=False).fit(best, roughly=True)
    except UndeterminedTrendError:
        return trials.trend, best, ""
    gain = other.log_likelihood - replace(trials, restricted=False).fit(best, roughly=True).log_likelihood
    if gain < np.log(count):
        return trials.trend, best, ""
    return richer, replace(trials, trend=richer).fit(other), describe_gain(gain)


def _unexplained(survey: Survey, sample: Datasets, terms: Sequence[str]) -> float:
    values = np.concatenate([data.values for data in sample])
    return float(np.var(Trend.parse(survey.domain, terms).residuals(sample, values - values.mean())))


def less_trend(survey: Survey, datasets: Datasets, best: Candidate, terms: Sequence[str]) -> Datasets:
    """The data less the trend that generalized least squares finds in a sample of them."""
    mask = survey.with_all_categories(survey.samples(_SAMPLE, 1, centres=_SPREAD_OUT)[0])
    prior = Prior(survey.domain, best.model, trend=terms)
    solution = prior.condition(*with_noise(survey.take(datasets, mask), best.noise)).problem.solution
    trend = solution.kriged_trend.trend
    return tuple(data.replace(values=data.values - trend.seen_by(data) @ solution.coefficients) for data in datasets)
