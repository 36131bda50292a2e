"""Posterior variances from draws.

A draw x from before the magnetic data splits into what they explain, m, and the independent rest, r. The variance v of
x is exact, so both r^2 and v - m^2 estimate the posterior's, and each is weighed by its precision. What the data
add to the precision of a vertex varies smoothly, so a Wiener filter then takes out most of the sampling noise. Draws
are added until the error that remains, bias included, is estimated to be small enough.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ...geometry.harmonics import HarmonicTransform, RealHarmonics, resolved_degree
from ...geometry.nodes import Nodes
from ...observations.rows import Rows
from ...support.progress import progress
from ...support.seeds import Purpose, Streams
from ...support.threads import map_threads
from ...support.types import Array
from .equations import Equations

# Relative rms errors of a standard deviation. M plain draws have 1 / sqrt(2 M).
_AIM = 0.025  # at the vertices, as estimated, which falls up to a tenth short; the manual promises 0.03
_ROW_ERROR = 0.05  # of any other reading
_ROW_DRAWS = 200  # reach that with no help
_COUNTS = (64, 96, 144, 216, 320, 480, 640)  # the last reaches 0.03 with no help
_GROUPS = 8  # of draws, whose scatter measures the noise
_TOLERANCE = 0.1  # standard deviations in each harmonic that the data decide, which adds a hundredth to its variance
_SEED = 20_131_122  # any fixed number: the variances must not depend on the seed of an ensemble
_STANDS_OUT = 3.5  # standard errors, beyond which a harmonic or a vertex is no noise and escapes the filter
_PINNED = 1e-6  # of the model's variance: where other data leave less, the draws hold only rounding
_TINY = np.finfo(float).tiny


class SampledVariances:
    """Only the small solution of each draw is kept, from which its fields are made again at little cost."""

    def __init__(self, equations: Equations) -> None:
        self._equations = equations
        self._base = equations.base
        self._solutions = np.empty((0, equations.sources.harmonics.size))

    @property
    def count(self) -> int:
        """The number of draws so far."""
        return len(self._solutions)

    def _draws(self, indices: range) -> Iterator[tuple[range, Array, Array]]:
        """Batches of the draws' numbers, of m and of r."""
        equations = self._equations
        for part in progress(equations.batches(len(indices)), "variances"):
            numbers = indices[part]
            streams = Streams(_SEED, numbers)
            before = self._base.draw(streams)
            if (known := max(self.count - numbers.start, 0)) < len(numbers):
                right = equations.predicted_right(before[:, known:], streams[known:].branch(Purpose.DATA_ERRORS))
                solutions = equations.solve(right, _TOLERANCE * np.sqrt(equations.decided))
                self._solutions = np.vstack([self._solutions, solutions])
            explained = equations.to_fields(self._solutions[numbers.start : numbers.stop])
            yield numbers, explained, before - explained

    @cached_property
    def _estimate(self) -> tuple[Array, int]:
        """The variance at each vertex, and the number of draws that it took."""
        latent = self._base.latent
        before = np.maximum(self._base.vertex_variances, _TINY)
        sums = np.zeros((2, _GROUPS, len(before)))
        variances = np.empty(len(before))
        for start, count in zip((0, *_COUNTS), _COUNTS, strict=False):
            for numbers, *parts in self._draws(range(start, count)):
                for total, fields in zip(sums, parts, strict=True):
                    for number, field in zip(numbers, fields.T, strict=True):
                        total[number % _GROUPS] += field**2
            errors = []
            for surface, part in latent.mesh.surfaces.values():
                squares = sums[..., part] * (_GROUPS / count)
                degree = min(resolved_degree(surface.n_vertices), self._equations.sources.harmonics.degree)
                variances[part], error = _smoothed(surface, degree, squares, before[part], latent.variance[part], count)
                errors.append(error)
            if max(errors) <= _AIM:
                break
        return variances, count

    @property
    def at_vertices(self) -> Array:
        """The variance at each vertex."""
        return self._estimate[0]

    def of_rows(self, rows: Rows) -> Array:
        """The variance of each row."""
        operator = rows.operator
        before = np.maximum(self._base.variances(rows), _TINY)
        # A row that averages neighbours has nearly their variance, and the small difference needs few draws.
        vertices, count = self._estimate
        scale = abs(operator) * abs(operator).sum(axis=1)[:, None]
        lost = np.zeros(len(rows))
        for _, explained, _ in self._draws(range(count)):
            lost += np.sum(scale @ explained**2 - (operator @ explained) ** 2, axis=1) / count
        around = scale @ vertices
        variances = around - (scale @ self._base.vertex_variances - before) + lost
        is_rough = np.hypot(_AIM * around, lost / np.sqrt(2 * count)) > _ROW_ERROR * variances
        if is_rough.any():
            rough = operator[np.flatnonzero(is_rough)]
            count = max(count, _ROW_DRAWS)
            squares = np.zeros((2, rough.shape[0]))
            for _, *parts in self._draws(range(count)):
                squares += [np.sum((rough @ fields) ** 2, axis=1) / count for fields in parts]
            variances[is_rough] = np.maximum(_weighed(squares[:, None], before[is_rough])[0][0], 0.0)
        return variances


def _weighed(squares: Array, before: Array) -> tuple[Array, Array]:
    """From the mean m^2 and r^2 of each group, its estimate of the variance; and the weight of r^2 in that."""
    explained, rest = squares
    share = explained.sum(axis=0) / np.maximum(squares.sum(axis=(0, 1)), _TINY)
    weight = share**2 / (share**2 + (1 - share) ** 2)
    return weight * rest + (1 - weight) * (before - explained), weight


def _smoothed(mesh: Nodes, degree: int, squares: Array, before: Array, model: Array, count: int) -> tuple[Array, float]:
    """The variances on one surface, and the estimated rms relative error of their roots where the data reach."""
    groups, weight = _weighed(squares, before)
    raw = np.clip(groups.mean(axis=0), np.minimum(squares[1].mean(axis=0) / 2, before) + _TINY, before)
    is_free = before > _PINNED * model
    # What is filtered is the variance as it would be without the other data, which leave sharp dips.
    gained = np.divide(model * (1 - raw / before), raw, out=np.zeros(len(raw)), where=is_free)
    slope = np.divide(model / (1 + gained), raw, out=np.zeros(len(raw)), where=is_free)
    logs = weight / count - np.log1p(gained)  # the first term is what the logarithm of a noisy value loses
    logs[~is_free] = np.median(logs)
    noises = slope * (groups - groups.mean(axis=0)) / raw / np.sqrt(_GROUPS - 1)
    smooth, risk = _wiener(mesh, degree, logs, noises)
    reach = _STANDS_OUT * slope * np.sqrt(2 * weight / count)
    gained = np.expm1(-np.clip(smooth, logs - reach, logs + reach))
    covered = np.average(weight, weights=mesh.areas) / max(weight.max(), _TINY)
    return before / (1 + np.maximum(gained, 0.0) * before / model), np.sqrt(max(risk, 0.0) / max(covered, _TINY)) / 2


def _wiener(mesh: Nodes, degree: int, field: Array, noises: Array) -> tuple[Array, float]:
    """Filter a field whose noise is like each of `noises`, and estimate the mean square error that remains."""
    harmonics = RealHarmonics(degree)
    transform = HarmonicTransform(mesh.lon, mesh.lat, degree)

    def split(values: Array) -> tuple[Array, Array]:
        """The harmonics, scaled so that their squares sum to the mean square, and the remainder."""
        coefficients = transform.adjoint(mesh.weights * values)
        return harmonics.to_real(coefficients) / np.sqrt(4 * np.pi), values - transform.synthesis(coefficients)

    def powers(coefficients: Array, remainder: Array) -> Array:
        """Of each degree, and last of the remainder."""
        return np.append(harmonics.by_degree(coefficients**2), np.average(remainder**2, weights=mesh.areas))

    (coefficients, remainder), *others = map_threads(split, [field, *noises])
    total = np.maximum(powers(coefficients, remainder), _TINY)
    noise = np.mean([powers(*each) for each in others], axis=0)
    kept = np.maximum(1 - noise / total, 0.0)
    each_noise = (noise[:-1] / (2 * np.arange(degree + 1) + 1))[harmonics.degrees]
    # The edge of a polar gap lies in one order alone.
    each_kept = np.where(coefficients**2 > _STANDS_OUT**2 * each_noise, 1.0, kept[harmonics.degrees])
    filtered = transform.synthesis(harmonics.to_complex(np.sqrt(4 * np.pi) * each_kept * coefficients))
    risk = np.sum(kept**2 * noise + (1 - kept) ** 2 * (total - noise))
    return filtered + kept[-1] * remainder, float(risk)
