"""One member of an automatic map: a choice, conditioned on the data."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import cKDTree

from ..fields.distributions import Distributions, LinkedDistributions
from ..fields.effects import FittedEffect, effects_of
from ..fields.field import Field
from ..fields.posterior import Posterior
from ..fields.predictor import Estimate
from ..fields.prior import Prior
from ..fields.queries import Query
from ..fields.response import with_efforts
from ..geometry.sites import Sites
from ..inference.series.solver import SeriesSolver
from ..inference.vecchia.solver import NeighbourSolver
from ..latent.meshless import MeshlessBlock
from ..models.base import extensions, leaves
from ..models.depth import SpaceDepth
from ..models.series import StationSeries
from ..observations.likelihoods import Likelihood
from ..observations.likelihoods.predictive import Predictive
from ..observations.points import PointData
from ..observations.rows import Rows
from ..support.caching import Lazy
from ..support.errors import InputError
from ..support.types import Array
from .calibration import Calibration, Estimates, Spread
from .choice import Choice
from .local import Alternatives, Variants
from .observations import Observations
from .residuals import NEIGHBOURHOODS, Residuals
from .series_residuals import SeriesResiduals
from .transformed import BackTransform, TransformedDistributions

_TINY = 1e-12  # of the prior's variance: what stands for none
_FADING = 4  # the power of the unexplained share of the variance by which a calibration fades


class Member(Lazy):
    """Gives `Estimates` on the scale of its field, and from those `Distributions` in the data's units.

    Methods name a data set by its index, and answer for that set's variable.
    """

    def __init__(self, observations: Observations, choice: Choice, prior: Prior) -> None:
        self.observations = observations
        self.choice = choice
        self.scores = choice.applied(observations.datasets)
        self.posterior: Posterior[Prior] = prior.condition(*self.scores)

    @cached_property
    def field(self) -> Field:
        """The Gaussian field from which expected values come."""
        linked = [index for index, data in enumerate(self.scores) if data.likelihood is not None]
        return self.posterior.response(linked[0]).field if linked else self.posterior

    @property
    def effects(self) -> list[tuple[str, FittedEffect]]:
        """Those of the covariates, each with the name of the scale that it is on."""
        links = {data.likelihood.link if data.likelihood else "identity" for data in self.scores}
        scale = f"the {'transformed ' * any(self.choice.transforms)}values"
        if links != {"identity"}:
            scale = f"the {links.pop()} of the mean" if len(links) == 1 else "the field"
        return [(scale, effect) for effect in effects_of(self.field.problem.solution)]

    def _alike(self, index: int) -> list[int]:
        return self.observations.indices(self.observations.names[index])

    def noise_std(self, index: int) -> float:
        """That of a typical measurement, transformed: at a point, if any was made at one."""
        sets = [self.scores[each] for each in self._alike(index) if self.scores[each].sigma is not None]
        own = [data.errors.variances for data in [data for data in sets if isinstance(data, PointData)] or sets]
        return float(np.sqrt(np.median(np.concatenate(own)))) if own else 0.0

    def prior_variances(self, sites: Sites) -> Array:
        """Those of the field, transformed."""
        latent = self.posterior.problem.latent
        if isinstance(latent, MeshlessBlock):
            return latent.variance_at(sites)
        return Rows.at(latent.mesh, sites).operator @ latent.variance

    def nearness(self, sites: Sites) -> Array:
        """Coordinates in which residuals are alike: those of space, and of any depth."""
        model, radius = self.choice.model, self.observations.radius
        deep = [part.nearness(sites, radius)[:, -1] for part in extensions(model) if isinstance(part, SpaceDepth)]
        return np.column_stack([next(leaves(model)).nearness(sites, radius), *deep[:1]])

    @cached_property
    def left_out(self) -> list[tuple[Array, Array]] | None:
        """Each data set's leave-one-out errors and their variances, where the solver has them at no great cost."""
        if all(data.likelihood is not None for data in self.scores):
            return None
        solution = self.field.problem.solution
        is_series = isinstance(solution.solver, SeriesSolver)
        found = solution.solver.roughly_left_out(solution.mix) if is_series else solution.left_out()  # type: ignore[attr-defined]
        return None if found is None else list(zip(*map(self.observations.split, found), strict=True))

    @cached_property
    def _residuals(self) -> dict[str | None, Residuals]:
        found = {}
        for name in self.observations.variables if self.left_out else ():
            assert self.left_out is not None
            own = self.observations.indices(name)
            errors, variances = np.hstack([self.left_out[index] for index in own])
            found[name] = Residuals(np.vstack([self.nearness(self.scores[k].sites) for k in own]), errors, variances)
        return found

    @cached_property
    def _series_residuals(self) -> SeriesResiduals | None:
        solution = self.field.problem.solution
        if not isinstance(solution.solver, SeriesSolver) or not isinstance(self.choice.model, StationSeries):
            return None
        left_out = solution.solver.roughly_left_out(solution.mix)
        return SeriesResiduals(self.choice.model, solution.solver.table, self.observations.radius, *left_out)

    @cached_property
    def _variants(self) -> Variants | None:
        """For a single variable that does not change with time, whose data can all be compared with each other."""
        solution = self.field.problem.solution
        is_single = all(isinstance(part, SpaceDepth) for part in extensions(self.choice.model))
        if not isinstance(solution.solver, NeighbourSolver) or not is_single:
            return None
        (residuals,) = self._residuals.values()
        return Variants(solution.solver, solution.mix, residuals.typical_variance)

    def estimates(
        self, index: int, rows: Rows, noise_std: ArrayLike | None = None, centres: Sites | None = None
    ) -> Estimates:
        """At rows that are points, or averages about `centres`.

        All that a calibration may need is found, unless the choice's own needs less.
        """
        sites, count = centres or rows.sites, len(rows)
        assert sites is not None
        own = self.choice.calibrations[index] if self.choice.calibrations else None
        is_open = not self.choice.calibrations and self.scores[index].likelihood is None
        centre, variances = self.field.problem.solution.estimate(rows)
        noise = np.broadcast_to(self.noise_std(index) if noise_std is None else noise_std, count)
        prior = self.prior_variances(sites)
        informed = 1 - np.minimum(variances / prior, 1.0) ** _FADING

        (among, remoteness, on_track), roughness = np.zeros((3, count)), np.zeros((count, NEIGHBOURHOODS))
        total = np.maximum(variances + self.noise_std(index) ** 2, _TINY * prior)
        values = self.scores[index].values
        level = np.tanh((centre - values.mean()) / (2 * values.std() or 1.0))
        if (is_open or own) and (in_series := self._series_residuals):
            roughness, among = in_series.roughness(sites, level, (centre - values.min()) / np.sqrt(total))
            remoteness = in_series.remoteness(sites, total)
        elif (is_open or own) and (residuals := self._residuals.get(self.observations.names[index])):
            points = self.nearness(sites)
            (roughness, among), on_track = residuals.roughness(points), residuals.on_track(points)
            if is_open or (own and (own.is_local or own.fading)):
                remoteness = np.log(total / residuals.typical_variance) / 2
        variants = self._variants if is_open or (own and own.reads_variants) else None
        alternatives = variants.at(sites, variances) if variants else Alternatives.none(count)
        return Estimates(
            centre,
            np.sqrt(variances),
            noise,
            informed,
            among,
            remoteness,
            roughness,
            level,
            on_track,
            *alternatives,
            np.empty((count, 0)),
        )

    def _in_spatial_order(self, index: int, rows: Rows) -> Estimates:
        """`estimates`, found for nearby targets one after another, so that their neighbours stay in the cache."""
        if rows.points is None or self.posterior.prior.options.neighbours is None or not len(rows):
            return self.estimates(index, rows)
        order = cKDTree(rows.points.places.points(self.observations.radius), balanced_tree=False).indices
        back = np.argsort(order)
        return Estimates(*(each[back] for each in self.estimates(index, rows[order])))

    def back(self, index: int) -> BackTransform:
        """From the transformed scale of a data set to its units."""
        values = self.observations.values(self.observations.names[index])
        return BackTransform.of(self.choice.transforms[index], self.choice.limits(index), values)

    def distributions(
        self, index: int, estimates: Estimates, calibration: Calibration | None, likelihood: Likelihood | None
    ) -> Distributions:
        """In the data's units. `likelihood` is that of the measurements, if they have one."""
        if likelihood is not None:
            return LinkedDistributions(Predictive(likelihood, estimates.centre, estimates.field_std))
        centre, spread = estimates.centre, Spread.gaussian(len(estimates.centre))
        if calibration is not None:
            centre, spread = calibration.applied(estimates)
            # Two unequal values at nearly one place leave absurd residuals. They may widen a 95% interval, of four
            # standard deviations, to the range of the data and no further.
            widest = np.maximum(np.ptp(self.scores[index].values) / (4 * estimates.total_std), 1.0)
            spread = spread._replace(scale=np.minimum(spread.scale, widest)) if calibration.fading else spread
        return TransformedDistributions(centre, estimates.field_std, estimates.noise_std, spread, self.back(index))

    def at_targets(
        self, index: int, query: Query, efforts: Mapping[str, ArrayLike]
    ) -> tuple[Distributions, Estimate[Array]]:
        """The distributions of typical new measurements, and the Gaussian field's own mean and standard deviation."""
        estimates, likelihood = self._in_spatial_order(index, query.rows), self.scores[index].likelihood
        gaussian = Estimate(estimates.centre, estimates.field_std)
        if likelihood is not None:
            likelihood, knows_effort = with_efforts(likelihood, efforts, query.shape)
            return LinkedDistributions(Predictive(likelihood, *gaussian), knows_effort), gaussian
        if efforts:
            raise InputError(f"{min(efforts)} is for data with a likelihood, and these have none")
        return self.distributions(index, estimates, self.choice.calibrations[index], None), gaussian

    def scores_of(self, index: int, data: PointData) -> PointData:
        """Rows of a data set as the model sees them."""
        return self.choice.scores_of(index, data)

    def likelihood_of(self, index: int, data: PointData) -> Likelihood | None:
        """That of such rows, with any parameters that were fitted."""
        return data.likelihood and data.likelihood.replace(**self.choice.likelihoods[index])

    def estimates_of(self, index: int, scores: PointData) -> Estimates:
        """Of data that were held out, as the model sees them, each with its own error."""
        noise = None if scores.sigma is None else np.sqrt(scores.errors.variances)
        return self.estimates(index, scores.as_rows(self.posterior.domain), noise, scores.sites)

    def of_data(self, index: int, data: PointData) -> Distributions:
        """The distributions of such data, as they were given. Their values are not used."""
        if (
            data.sigma is None and data.likelihood is None
        ):  # which a transform would carry over by the slope at the value
            data = data.replace(values=np.median(self.observations.datasets[index].values))
        estimates = self.estimates_of(index, self.scores_of(index, data))
        return self.distributions(index, estimates, self.choice.calibrations[index], self.likelihood_of(index, data))
