"""Conditioning on magnetic data as equations for the harmonics at the sources.

Let C be the covariance of the field given all other data, H the analysis into harmonics, K = H C H', and N = S' R^-1 S
the data's normal operator. The data y move the mean by C H' u, where (I + N K) u = S' R^-1 y. That takes products
with C alone, so it serves any prior. K has no inverse or root at hand to make the equations symmetric, hence GMRES.
"""

from collections.abc import Sequence

import numpy as np

from ...linalg.gmres import RESTART, GmresResult, gmres, log_forms
from ...observations.continuation import Altitudes, Profiles, Sources, last_needed, source_radius
from ...observations.information import Information
from ...observations.sensors import Sensors
from ...support.errors import ConvergenceError
from ...support.memory import batches
from ...support.seeds import Purpose, Streams
from ...support.threads import map_threads
from ...support.types import Array
from ..solver import MeshSolver
from .levelling import Levelling
from .preconditioner import Preconditioner

# An error of e in the posterior's own norm moves no linear reading of the field by more than e standard deviations.
MEAN_TOLERANCE = 1e-3
DRAW_TOLERANCE = 0.1  # in all, and so about a thousandth in each of the harmonics that the data decide
_TRUNCATION = 2e-4  # of the operator, in degree and in rank: standard deviations for each harmonic that is decided
_HIGHEST_DEGREE = 1500  # beyond what data can see of sources a hundred km below them
_TRIAL_DRAWS = 4  # give each degree's variance well enough to choose those truncations
_TRIAL_SEED = 20_130_914  # any fixed number: the equations must not depend on the seed of an ensemble
_LEAST_SIGNAL = 1e-8  # squared, against the noise: the floor for degrees that the prior leaves empty
_MOST_CORRECTION = 3.0  # of a variance from the trial draws, by a probe that an uneven prior can mislead
_PATIENCE = 10  # iterations: twice what even coverage takes
_PROBES = 4  # of a log determinant, each of which costs about a solve
_LOG_TOLERANCE = 1e-3  # of each: far below the second differences that a fit takes
_MOST_ITERATIONS = 3000
_BATCH_BYTES = 1e9  # of the directions and fields of right-hand sides that are solved together


class Equations:
    """Coefficients are rows of real harmonics, and fields are columns on the vertices."""

    def __init__(
        self, base: MeshSolver, sensors: Sequence[Sensors], weights: Sequence[Array], amplitude: Array
    ) -> None:
        """`base` has taken all other data, and `amplitude` is roughly the size of the field at each vertex."""
        self.base = base
        mesh = base.latent.mesh
        altitudes = Altitudes(sensors, weights, source_radius(mesh))
        sensitivity = altitudes.sensitivity(_HIGHEST_DEGREE)
        trials = base.draw(Streams(_TRIAL_SEED, range(_TRIAL_DRAWS)))
        spectra = _trial_spectra(base, trials, sensitivity, amplitude)
        n = np.arange(spectra.shape[1])
        signal = spectra.sum(axis=0) * sensitivity[n] / (2 * n + 1)
        self.decided = max(np.sum((2 * n + 1) * signal / (1 + signal)), 1.0)  # about how many harmonics the data decide
        tolerance = _TRUNCATION**2 * self.decided

        self.sources = Sources(mesh, [max(last_needed(each * sensitivity[n], tolerance), 1) for each in spectra])
        n = n[: self.sources.harmonics.degree + 1]
        self.information = Information(sensors, weights, Profiles(altitudes, spectra.sum(axis=0)[n], tolerance))
        self._precision = sensitivity[n] / (4 * np.pi)  # with which the data measure one harmonic
        self._variances = np.maximum(signal[n], _LEAST_SIGNAL) / self._precision
        self._is_isotropic = False
        self._probe_covariance()
        signal = self._variances * self._precision
        self._preconditioner = Preconditioner(self.information, self.sources.radius, np.sqrt(self._variances), signal)
        self._levellings = [
            Levelling(surface, base.latent.variance[part], signal / (1 + signal) * share[n])
            for (surface, part), share in zip(mesh.surfaces.values(), _shares(spectra), strict=True)
            if np.ptp(base.latent.variance[part]) > 0
        ]
        self._trial = self.predicted_right(trials[:, :1], Streams(_TRIAL_SEED + 1, range(1)))
        self._weakest = 1.0
        self.iterations = 0  # that the mean took

    def _probe_covariance(self) -> None:
        """Refine the variance of each degree, and notice if that is all there is to K."""
        harmonics = self.sources.harmonics
        size = np.sqrt(self._precision / (1 + self._variances * self._precision))  # that of a typical solution
        probes = np.random.default_rng(_TRIAL_SEED).choice([-1.0, 1.0], (2, harmonics.size)) * size[harmonics.degrees]
        products = self._covariance_times(probes)
        found = harmonics.by_degree(np.sum(probes * products, axis=0)) / harmonics.by_degree(np.sum(probes**2, axis=0))
        unexplained = (products - found[harmonics.degrees] * probes) * np.sqrt(self._precision)[harmonics.degrees]
        self._is_isotropic = bool(np.linalg.norm(unexplained) < MEAN_TOLERANCE / 10)
        if not self._is_isotropic:
            found = np.clip(found, self._variances / _MOST_CORRECTION, self._variances * _MOST_CORRECTION)
        self._variances = np.maximum(found, _LEAST_SIGNAL / self._precision)

    def to_fields(self, solutions: Array) -> Array:
        """C H' u."""
        return self.base.covariance_times(self.sources.transposed(solutions))

    def _covariance_times(self, coefficients: Array) -> Array:
        if self._is_isotropic:
            return self._variances[self.sources.harmonics.degrees] * coefficients
        return self.sources.analyse(self.to_fields(coefficients))

    def normal_times(self, coefficients: Array) -> Array:
        """N times each row."""
        return np.array(map_threads(self.information.times, coefficients))

    def predicted_right(self, fields: Array, streams: Streams | None = None) -> Array:
        """The right-hand sides for the data that fields predict; with `streams`, plus simulated errors."""
        right = self.normal_times(self.sources.analyse(fields))
        if streams is not None:
            right += map_threads(self.information.noise, streams.generators())
        return right

    def solve_first(self, right: Array) -> Array:
        """Solve for the means, and learn on the way how good the preconditioner is.

        Simulated data go along, which reach every harmonic that a draw will, whatever the real ones are.
        """
        first = np.vstack([self._trial, right[:1]])
        if not self._preconditioner.has_dense_block and not self._coverage_is_even():
            self._preconditioner.add_dense_block()
        result = self._iterate(first, MEAN_TOLERANCE, _MOST_ITERATIONS)
        _require_convergence(result)
        self._weakest = result.weakest
        self.iterations = result.iterations
        return np.vstack([result.solutions[1], self.solve(right[1:], MEAN_TOLERANCE)])

    def _isotropic_times(self, white: Array) -> Array:
        """The preconditioned operator, were the prior as isotropic as the preconditioner supposes."""
        preconditioner = self._preconditioner
        coefficients = preconditioner.colour(white)
        return preconditioner.whiten(coefficients / preconditioner.std**2 + self.normal_times(coefficients))

    def _coverage_is_even(self) -> bool:
        """Whether the preconditioner would soon settle a draw from an isotropic prior."""
        # White noise has a part of size one along every eigenvector, so that none can hide.
        right = np.random.default_rng(_TRIAL_SEED).normal(size=self._trial.shape)
        return gmres(self._isotropic_times, right, DRAW_TOLERANCE, _PATIENCE).excess <= 1

    def log_determinant(self) -> float:
        """An estimate of log det (I + N K).

        In units of the isotropic prior, I + N K = (I + N) (I + P (K - I)), with P = I - (I + N)^-1. The preconditioner
        gives most of the first determinant, and probes find the rest and the second. They are the same for any prior,
        so their error changes smoothly with its parameters, and hardly moves a fit.
        """
        preconditioner, std = self._preconditioner, self._preconditioner.std

        def anisotropic(rows: Array) -> Array:
            excess = self._covariance_times(rows / std) / std - rows
            result = gmres(self._isotropic_times, preconditioner.whiten(excess / std), _LOG_TOLERANCE, _MOST_ITERATIONS)
            _require_convergence(result)
            return rows + excess - preconditioner.colour(result.solutions) / std

        generators = Streams(_TRIAL_SEED, range(_PROBES)).generators(Purpose.VARIANCES)
        probes = np.sign([generator.random(len(std)) - 0.5 for generator in generators])
        operators = [self._isotropic_times] if self._is_isotropic else [self._isotropic_times, anisotropic]
        missed = sum(log_forms(operator, probes, _LOG_TOLERANCE).mean() for operator in operators)
        return float(missed - 2 * preconditioner.log_determinant)

    def batches(self, count: int) -> list[slice]:
        """Cut right-hand sides into sets whose working memory is bounded."""
        directions = min(self.iterations, RESTART) * self.sources.harmonics.size
        return batches(count, 8 * (directions + 6 * self.sources.size), budget=_BATCH_BYTES, least=2)

    def solve(self, right: Array, tolerance: float) -> Array:
        """u for each right-hand side."""
        solutions = np.empty_like(right)
        for part in self.batches(len(right)):
            result = self._iterate(right[part], tolerance, _MOST_ITERATIONS)
            _require_convergence(result)
            solutions[part] = result.solutions
        return solutions

    def _iterate(self, right: Array, tolerance: float, most: int) -> GmresResult:
        preconditioner = self._preconditioner

        def to_solutions(white: Array) -> Array:
            scaled = preconditioner.colour(white) / preconditioner.std
            for levelling in self._levellings:
                scaled = np.array(map_threads(levelling.apply, scaled))
            return scaled / preconditioner.std

        def operator(white: Array) -> Array:
            solutions = to_solutions(white)
            return preconditioner.whiten(solutions + self.normal_times(self._covariance_times(solutions)))

        result = gmres(operator, preconditioner.whiten(right), tolerance, most, self._weakest)
        return result._replace(solutions=to_solutions(result.solutions))


def _trial_spectra(base: MeshSolver, trials: Array, sensitivity: Array, amplitude: Array) -> Array:
    """The mean square that each surface puts in each degree at the highest, as far as the data could matter."""
    mesh = base.latent.mesh
    powers = 2 * np.arange(len(sensitivity)) + 4
    degrees = []
    for surface, part in mesh.surfaces.values():
        greatest = np.mean(amplitude[part] ** 2) * (source_radius(surface) / source_radius(mesh)) ** powers
        degrees.append(max(int(np.count_nonzero(greatest * sensitivity > _TRUNCATION**2)), 1))
    sources = Sources(mesh, np.minimum(degrees, _HIGHEST_DEGREE).tolist())
    squares = np.mean(np.square(map_threads(sources.each_surface, trials.T)), axis=0)
    return sources.harmonics.by_degree(squares) / (4 * np.pi)


def _shares(spectra: Array) -> Array:
    return spectra / np.maximum(spectra.sum(axis=0), np.finfo(float).tiny)


def _require_convergence(result: GmresResult) -> None:
    if not result.excess <= 1:
        raise ConvergenceError(
            f"the iterative solve for the magnetic data did not converge: after {result.iterations:,} iterations the "
            f"residual is still {result.excess:.3g} times its goal. Very precise data over a small part of the sphere "
            "do that; give them a larger sigma, or use fewer"
        )
