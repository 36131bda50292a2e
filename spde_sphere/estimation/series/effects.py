"""The level or a slope in time, and the level's trend and cycles, from its estimate at each step."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from ...inference.series.autoregression import Autoregression
from ...models.series import Cycle, Drift, Pattern
from ...support.types import Array
from .fields import PRIOR_SPREAD, minimum

_YEARS = {"360_day": 360.0, "noleap": 365.0, "all_leap": 366.0, "julian": 365.25}  # days
_GREGORIAN_YEAR = 365.2425
_MOST_HARMONICS = 4  # of one cycle; finer detail is left to the level
_NEARLY_WHOLE = 0.9  # of a period of the calendar: a record that long shows its cycle
_OVERSAMPLING = 8  # of a periodogram
_LEAST_SHARE = 1e-8  # of the variance of the estimates


class CourseFit(NamedTuple):
    """The best autoregression about some patterns, whose variances are those that their coefficients suggest."""

    loss: float  # minus the log likelihood
    variance: float
    timescale: float
    patterns: tuple[Pattern, ...]
    residuals: Array


def timescale_bounds(times: Array) -> tuple[float, float]:
    """The logarithms of timescales that are as good as none, and as good as lasting."""
    return float(np.log(np.median(np.diff(times)) / 10)), float(np.log(3 * np.ptp(times)))


@dataclass(frozen=True, eq=False)
class Course:
    """Estimates of a coefficient in time. Their errors are the weather's, and persist as it does."""

    times: Array
    values: Array
    errors: Array
    weather_timescale: float

    def fit(self, patterns: Sequence[Pattern] = ()) -> CourseFit:
        """By maximum likelihood."""
        courses = [pattern.courses(self.times) for pattern in patterns]
        columns = np.column_stack([self.values - self.values.mean(), np.ones(len(self.times)), *courses])
        weather = Autoregression(self.times, self.weather_timescale)
        own = np.array([np.append(0.0, weather.beside / self.errors[1:] / self.errors[:-1]), weather.diagonal])
        own[1] /= self.errors**2
        pulled = weather.precision_times(columns / self.errors[:, None]) / self.errors[:, None]

        def solve(logarithms: Array) -> tuple[float, Array, Array]:
            variance, timescale = np.exp(logarithms)
            process = Autoregression(self.times, timescale)
            root = linalg.cholesky_banded(own + np.array([np.append(0.0, process.beside), process.diagonal]) / variance)
            gram = process.precision_times(columns).T @ linalg.cho_solve_banded((root, False), pulled) / variance
            covariance = np.linalg.inv(gram[1:, 1:])
            coefficients = covariance @ gram[1:, 0]
            log_determinant = 2 * np.log(root[1]).sum() + np.log(variance * process.fresh).sum()
            loss = log_determinant + gram[0, 0] - coefficients @ gram[1:, 0]
            away = (logarithms[1] - start[1]) / PRIOR_SPREAD
            return float(loss + away**2) / 2, coefficients, covariance.diagonal()

        left = columns[:, 0] - columns[:, 1:] @ np.linalg.lstsq(columns[:, 1:], columns[:, 0])[0]
        start = np.log([left.var() + np.median(self.errors) ** 2, np.median(np.diff(self.times))])
        bounds = [(start[0] + np.log(_LEAST_SHARE), start[0] - np.log(_LEAST_SHARE)), timescale_bounds(self.times)]
        best = minimum(lambda logarithms: solve(logarithms)[0] / len(left), start, bounds)
        loss, coefficients, variances = solve(best)
        squares = np.split(coefficients**2 + variances, np.cumsum([1, *(each.shape[1] for each in courses)]))[1:-1]
        found = tuple(replace(each, variance=float(own.mean())) for each, own in zip(patterns, squares, strict=True))
        variance, timescale = np.exp(best).tolist()
        return CourseFit(loss, variance, timescale, found, columns[:, 0] - columns[:, 1:] @ coefficients)

    def fit_with_patterns(self, calendar: str | None) -> CourseFit:
        """With the trend and the cycles that lower the Bayesian information criterion (Schwarz 1978)."""
        best, count = self.fit(), len(self.times)

        def with_(pattern: Pattern, parameters: int) -> CourseFit:
            if count < 2 * (len(best.patterns) + parameters + 1):
                return best
            found = self.fit([*best.patterns, pattern])
            return found if best.loss - found.loss > parameters * np.log(count) / 2 else best

        drift = Drift(origin=float(self.times.mean()))
        shortest, span = 2 * float(np.median(np.diff(self.times))), float(np.ptp(self.times))
        if calendar is None:
            periods = _strongest_period(self.times, self.fit([drift]).residuals) if count > 2 else []
        else:
            known = (_YEARS.get(calendar, _GREGORIAN_YEAR), 7.0, 1.0)
            periods = [period for period in known if _NEARLY_WHOLE * period <= span + shortest / 2]
        for period in periods:
            for harmonic in range(1, _MOST_HARMONICS + 1):
                before = best
                if _NEARLY_WHOLE * period / harmonic > shortest:
                    is_searched = calendar is None and harmonic == 1  # the search is worth two parameters more
                    best = with_(Cycle(period=period / harmonic), 2 + 2 * is_searched)
                if best is before:
                    break
        return with_(drift, 1)


def _strongest_period(times: Array, values: Array) -> list[float]:
    """For times that have no calendar: the peak of the periodogram among periods that the record holds twice."""
    step, since = float(np.median(np.diff(times))), times - times[0]
    step = max(step, since[-1] / len(times) / _OVERSAMPLING)
    gridded = np.bincount(np.round(since / step).astype(int), values)
    frequencies = np.fft.rfftfreq(_OVERSAMPLING * len(gridded), step)
    power = np.abs(np.fft.rfft(gridded, _OVERSAMPLING * len(gridded))) * (frequencies * (since[-1] + step) > 1.9)
    if not power.any():
        return []

    def misfit(frequency: float) -> float:
        terms = np.column_stack([np.ones(len(times)), since, Cycle(period=1 / frequency).courses(since)])
        return float(np.sum((values - terms @ np.linalg.lstsq(terms, values)[0]) ** 2))

    around = frequencies[power.argmax()] + 2 * frequencies[1] * np.array([-1, 1])
    best = optimize.minimize_scalar(misfit, bounds=around, method="bounded", options={"xatol": 1e-4 * frequencies[1]})
    return [1 / float(best.x)]
