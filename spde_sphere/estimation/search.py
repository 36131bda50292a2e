"""One likelihood search: from a first guess, through smaller problems, to the maximum."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from ..fields.prior import Prior
from ..geometry.continuum import has_vertices
from ..geometry.icosphere import icosphere
from ..geometry.mesh import Mesh, planar_grid
from ..latent.trend import TrendLike
from ..models.base import ScaledModel, leaves
from ..observations.magnetic import MagneticData
from ..observations.points import LocalData
from ..support.errors import InputError, SpdeSphereWarning
from ..support.threads import serial_blas
from .anisotropy import with_rough_ellipse
from .composite import Piece, Step, is_network, needs_pieces, pieces_of
from .first_guess import first_guess, less_trend
from .fit_result import FitResult
from .likelihood import MarginalLikelihood, Maximum
from .model_parameters import ELLIPSE, Values
from .parameters import ParameterBounds, Parameters
from .penalty import Penalty

_SMALLEST_REFINED = 30_000  # vertices; a smaller mesh is quick enough without a start on a coarser one
_FEWEST_SAMPLED = 30_000  # magnetic data, from which a start on a sample of them pays
_DATA_TO_START = 900  # which fix a range and a variance to about a tenth ...
_LEVEL_TO_START = 5  # ... on a mesh whose spacing is below the height of a satellite
_NEXT_CHANGE = 0.4  # of the last: between the half and the quarter of errors of first and second order
_COMPOSITE = "the likelihood is that of pieces of the record, so the standard errors are somewhat too small"
_FEWEST_LEFT = 3  # data beyond the trend's terms


@dataclass(frozen=True)
class Search:
    """The arguments of `fit`. The prior's model is the starting point, unless that is to be guessed."""

    prior: Prior
    trend: TrendLike
    steps: Sequence[Step]
    guess_model: bool
    fixed: Values
    bounds: ParameterBounds
    restricted: bool
    penalty: Penalty | None
    ellipse: bool = False
    smoothness: bool = False
    holds_model: bool = False  # whether only the noise and the likelihoods are fitted

    def run(self, start: Values | None = None) -> FitResult:
        """Maximize, from `start` for the parameters that it names, and condition on the data."""
        parameters, best = self.maximize(start)
        prior = self.prior.with_model(parameters.model(best.values))
        posteriors = prior.condition_each(parameters.data(step, best.values) for step in self.steps)
        if best.posterior is not None and not needs_pieces(prior, self.steps):
            prior, posteriors = best.posterior.prior, iter([best.posterior])
        first = next(posteriors)
        log_likelihood = best.log_likelihood
        if not needs_pieces(prior, self.steps):
            log_likelihood = sum(each.log_likelihood(restricted=self.restricted) for each in chain([first], posteriors))
        notes = [_COMPOSITE] if needs_pieces(prior, self.steps) and not is_network(prior, self.steps) else []
        noise = tuple(best.values[name] for name in parameters.sigmas.values())
        shown, errors = parameters.report(best.values, best.covariance)
        return FitResult(
            model=prior.model,
            sigma=noise if len(noise) > 1 else next(iter(noise), None),
            trend=self.trend,
            posterior=first,
            log_likelihood=log_likelihood,
            parameters=shown,
            standard_errors={name: each for name, each in errors.items() if name not in {*self.fixed, *best.at_bound}},
            at_bound=tuple(
                dict.fromkeys(
                    "ratio" if name in ELLIPSE else name for name in best.at_bound if name in {*shown, *ELLIPSE}
                )
            ),
            converged=best.converged,
            evaluations=best.evaluations,
            notes=tuple(notes),
        )

    def maximize(self, start: Values | None, *, roughly: bool = False) -> tuple[Parameters, Maximum]:
        """The search alone; `roughly` where it is only to give another its start."""
        self._require_enough_data()
        fullest = max(self.steps, key=lambda step: sum(map(len, step)))
        coarse = None if start else self._on_coarser_mesh() or self._on_fewer_data()
        model, sigmas = first_guess(self.prior, fullest, guess_model=self.guess_model and not coarse)
        spent = 0
        first = next(leaves(model))
        if coarse is not None:
            start, spent = _extrapolated(coarse), coarse.evaluations
        elif self.ellipse and not start and isinstance(first, ScaledModel) and first.anisotropy is None:
            isotropic = replace(self, ellipse=False).run()
            model, spent = isotropic.model, isotropic.evaluations
            if has_vertices(self.prior.mesh) and self.prior.domain is self.prior.mesh:
                model = with_rough_ellipse(isotropic.posterior)
            else:
                start = isotropic.parameters
        prior = self.prior.with_model(model, replace(self.prior.options, guide=self.prior.options.guide or model))
        parameters = Parameters(
            prior, fullest, sigmas, ellipse=self.ellipse, smoothness=self.smoothness, holds_model=self.holds_model
        )
        parameters.restrict(self.fixed, self.bounds)
        parameters.start_from(start or {})
        pieces = pieces_of(prior, self.steps) if needs_pieces(prior, self.steps) else [Piece(prior, self.steps)]
        with serial_blas(sum(map(len, fullest)) ** 2 if prior.is_dense else prior.domain.n_vertices**2):
            best = MarginalLikelihood(pieces, parameters, self.restricted, self.penalty).maximize(roughly=roughly)
        return parameters, best._replace(
            evaluations=spent + best.evaluations, coarser=coarse.values if coarse else None
        )

    def _require_enough_data(self) -> None:
        count = sum(len(data) for step in self.steps for data in step)
        trend = self.prior.problem.trend
        terms = len((trend.for_data(self.steps[0]) if self.steps else trend).flat)
        if count - len(self.steps) * terms < _FEWEST_LEFT:
            raise InputError(
                f"{count} observations are too few to fit a model and a trend of {terms} terms; "
                "give the parameters to a Prior instead"
            )

    def _on_coarser_mesh(self) -> Maximum | None:
        """The maximum with the unknowns on a mesh of twice the spacing, which costs a fifth an evaluation."""
        options = self.prior.options
        are_noisy_points = all(
            isinstance(data, LocalData) and (data.sigma is None or data.sigma.all())
            for step in self.steps
            for data in step
        )
        if self.prior.is_dense or options.barrier is not None or self.prior.steps is not None or not are_noisy_points:
            return None
        meshes = [own or self.prior.mesh for own in options.meshes or [None] * len(list(leaves(self.prior.model)))]
        halved = [_halved(mesh) if isinstance(mesh, Mesh) else None for mesh in meshes]
        if not any(halved):
            return None
        own = tuple(new or old for new, old in zip(halved, options.meshes or halved, strict=True))
        coarse = self.prior.with_model(self.prior.model, replace(options, meshes=own))
        return replace(self, prior=coarse).maximize(None, roughly=True)[1]

    def _on_fewer_data(self) -> Maximum | None:
        """The maximum for a sample of many magnetic data on a coarse icosphere, which need no iteration."""
        mesh, step = self.prior.domain, self.steps[0]
        count = sum(map(len, step))
        is_fine = isinstance(mesh, Mesh) and mesh.level is not None and mesh.level > _LEVEL_TO_START
        are_many = count > _FEWEST_SAMPLED and all(isinstance(data, MagneticData) for data in step)
        if not is_fine or not are_many or mesh.radius is None:
            return None
        generator = np.random.default_rng(0)
        sample = tuple(
            data[generator.permutation(len(data))[: math.ceil(_DATA_TO_START * len(data) / count)]]
            for data in less_trend(self.prior, step)
        )
        try:
            with warnings.catch_warnings(action="ignore", category=SpdeSphereWarning):
                coarse = Prior(icosphere(_LEVEL_TO_START, mesh.radius), self.prior.model)
                return replace(self, prior=coarse, steps=[sample]).maximize(None, roughly=True)[1]
        except InputError:  # the model has values at the vertices of its own mesh, or the data lie too low for this one
            return None


def _extrapolated(coarse: Maximum) -> Values:
    """The values that the next finer mesh is likely to give, going by the last refinement."""
    before = coarse.coarser or coarse.values
    return {
        name: value * np.clip(value / before[name], 0.5, 2.0) ** _NEXT_CHANGE for name, value in coarse.values.items()
    }


def _halved(mesh: Mesh) -> Mesh | None:
    """The mesh of twice the spacing, where it is worth having and its triangles nest."""
    if mesh.n_vertices < _SMALLEST_REFINED:
        return None
    if mesh.level is not None and mesh.radius is not None:
        return icosphere(mesh.level - 1, mesh.radius)
    if len(mesh.shape) == 2 and mesh.radius is None:
        axes = mesh.x[: mesh.shape[1]], mesh.y[:: mesh.shape[1]]
        return planar_grid(*(np.append(axis[:-1:2], axis[-1]) for axis in axes))
    return None
