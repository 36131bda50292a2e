"""The choice of models, step by step: each step keeps a change only if the likelihood gains enough by it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from ..estimation.penalty import PCPrior
from ..estimation.smoothness import with_nu
from ..geometry.barriers import BarrierMesh
from ..geometry.tracks import lie_on_tracks
from ..models.anisotropy import Anisotropy
from ..models.base import Model, leaves
from ..models.spde import MaternShape
from ..observations.likelihoods import Binomial, Poisson
from ..support.types import Array
from . import structures
from .barriers import prior_on
from .choice import Choice, Specification
from .fitting import Candidate, Fitter, describe_gain
from .observations import Observations
from .priors import (
    MOST_DENSE,
    barrier_to_fit,
    neighbours_for,
    prior_to_fit,
    sample_size,
    takes_mesh,
    takes_propagation,
    uses_neighbours,
)
from .readings import has_many_zeros, has_rates, takes_rates
from .scaling import Name, Scaling
from .series import series_members, series_trend, suits_series
from .transform_scores import Proposal, best_transforms, is_bounded_by_zero
from .trends import default_trend, with_terms_of_place

_WORTH_A_PARAMETER = 1.5  # in log likelihood: between Akaike's price of 1 and a test at 5%, which asks 1.9
_BY_CHANCE = 1.0  # what the two parameters of an ellipse gain on average if there is none
_ROUGH = 0.5  # nu of the exponential model, the smoothest that never overshoots the data along a line
_SHORTEST = {False: 0.3, True: 4.0}  # range, in gaps between the data, by whether a mesh has to carry it
_LONGEST = 3.0  # range, in extents. Data cannot tell longer ones apart
_PRIOR_RANGE = 0.1  # in extents, and ...
_PRIOR_STD = 3.0  # ... in standard deviations of the data: what a weak fit's prior makes unlikely
_UNLIKELY = 0.05
_FEW_FOR_A_SERIES = 1500  # values, which are also enough to choose a transform by


def propose(observations: Observations, specification: Specification) -> list[Choice]:
    """The members that the specification leaves open, fitted. Each `account` holds the reasons alone, by topic.

    Several variables first get their transforms one by one. The first of them also sets the shape of the field.
    """
    if suits_series(observations, specification):
        return _series_members(observations, specification)
    if len(observations.variables) == 1 or specification.model is not None:
        selection = Selection(observations, specification)
        is_one_of_three = has_rates(observations) and has_many_zeros(observations) and takes_rates(specification)
        return [selection.briefly()] if is_one_of_three else selection.run()

    def alone(name: Name, wanted: Specification) -> Choice:
        return Selection(observations.of(name), wanted).run(one_member=True)[0]

    first = alone(observations.variables[0], replace(specification, scales=1))
    field = next(leaves(first.model))
    assert isinstance(field, MaternShape)
    settled = replace(specification, nu=field.nu, anisotropy=field.anisotropy, scales=1)
    each = {name: alone(name, settled) if index else first for index, name in enumerate(observations.variables)}
    transforms = {str(name): choice.transforms[0] for name, choice in each.items()}
    together = replace(settled, transform=transforms, scales=2 if specification.scales == 2 else 1)
    (joint,) = Selection(observations, together).run()
    reasons = [pair for choice in each.values() for pair in choice.account if pair[0].startswith("transform")]
    floors = tuple(each[name].floors[0] for name in observations.names)
    return [replace(joint, floors=floors, account=(*reasons, *joint.account))]


def _series_members(observations: Observations, specification: Specification) -> list[Choice]:
    """A quick, plain model finds the transforms. Few data may not bear a series, so the usual members join theirs."""
    if len(observations) <= _FEW_FOR_A_SERIES:
        usual = Selection(observations, specification).run()
        return [*series_members(observations, specification, usual[:1]), *usual]
    trend = series_trend(observations, specification) if specification.trend == "auto" else specification.trend
    plain = replace(specification, nu=0.5, anisotropy=False, trend=trend)
    return series_members(observations, specification, Selection(observations, plain, _FEW_FOR_A_SERIES).roughly())


class Selection:
    """Chooses for one set of observations, on a sample of them."""

    def __init__(self, observations: Observations, specification: Specification, size: int | None = None) -> None:
        self._observations = observations
        self._wanted = specification
        self._on_mesh = takes_mesh(observations, specification)
        self._sample = observations.sample(size or sample_size(observations)).rough
        self._is_propagated = specification.model is None and takes_propagation(observations)
        if self._is_propagated:
            self._sample = Observations([data.propagated() for data in self._sample.datasets], observations.radius)
        self._shore: BarrierMesh | None = None
        self._scaling = Scaling(observations, self._sample, specification).started()
        self._roughness: Array | None = None
        self._account: dict[str, str] = {}
        self._trend: Sequence[str] = specification.trend
        if specification.trend == "auto":
            self._trend = default_trend(observations.datasets)[specification.mean is not None :]

    def run(self, *, one_member: bool = False) -> list[Choice]:
        """The likeliest member, and others where its ellipse, its smoothness or its transform is in doubt."""
        if (given := self._wanted.model) is not None:
            fitter = self._fitter(given)
            return [
                self._choice((fitter.with_robust_noise if self._wanted.calibrate else fitter.with_noise_only)(given))
            ]
        best = self._with_best_transform(self._with_barrier(self._first()), finds_bound=True)[0]
        best = self._with_best_trend(best)
        best = self._with_best_smoothness(self._reweighted(best))
        best = self._with_more_parts(self._reweighted(best))
        best, others = self._with_best_transform(best)
        best, rivals = self._with_ellipse(best)
        best = self._polished(best)
        members = [self._choice(best)]
        if one_member:
            return members
        members += map(self._choice, rivals)
        if self._needs_rough_member(best):
            return [*members, self._choice(self._roughened(self._on_scale_of(others[0], best) if others else best))]
        for proposal in others:
            members.append(self._choice(self._polished(self._on_scale_of(proposal, best))))
        return members

    def _needs_rough_member(self, best: Candidate) -> bool:
        """Whether a smooth fit may mislead.

        Few data hardly tell the smoothness. Many can be smooth along tracks, and each track still have an error that a
        smooth map would magnify.
        """
        is_open = self._fits_nu and not self._wanted.fixed and self._wanted.scales != 2
        is_smooth = is_open and structures.smoothness_of(best.model) > 1.2 * _ROUGH
        return is_smooth and (self._are_few or lie_on_tracks(cKDTree(self._observations.stations[0])))

    @property
    def _are_few(self) -> bool:
        """Whether the data are so few points that they leave the model in doubt, and another member costs little."""
        return len(self._observations) <= MOST_DENSE and not self._observations.areal and not self._on_mesh

    def _roughened(self, best: Candidate) -> Candidate:
        """One rough scale in place of the model's."""
        fields = [part for part in best.model.components if isinstance(next(leaves(part)), MaternShape)]
        start = best._replace(model=with_nu(max(fields, key=lambda part: float(np.mean(part.variance))), _ROUGH))
        other = self._fitter(start.model).weighted(None).fit(start)
        return other if np.isfinite(other.log_likelihood) else start

    def roughly(self) -> list[Choice]:
        """A single field on each of the best scales, and no further search."""
        best, others = self._with_best_transform(self._first(), finds_bound=True)
        return [self._choice(best), *(self._choice(self._on_scale_of(proposal, best)) for proposal in others)]

    def briefly(self) -> Choice:
        """One scale and no ellipse, in a third of the time. A blend of several such members makes up for the rest."""
        best = self._with_best_smoothness(self._with_best_transform(self._first(), finds_bound=True)[0])
        if self._wanted.scales == 2 or any(isinstance(data.likelihood, Poisson) for data in self._sample.datasets):
            best = self._with_more_parts(best)
        return self._choice(self._with_ellipse(best)[0] if self._wanted.anisotropy is True else best)

    def _fitter(self, guide: Model) -> Fitter:
        """For models like the `guide`, on the present scale and with the present trend."""
        lengths = (0.0, np.inf)
        if self._wanted.model is None:
            extent, gap = self._sample.lengths(structures.ellipse_of(guide))
            shortest = self._usual_width or _SHORTEST[self._on_mesh] * gap
            lengths = min(shortest, extent / 2), _LONGEST * extent
        if self._shore is None:
            prior = prior_to_fit(self._sample, guide, self._trend, self._wanted)
        else:
            prior = prior_on(self._shore, guide, trend=self._trend, padding=self._wanted.mesh is not None)
        return Fitter(prior, self._scaling.scores, lengths, self._wanted.fixed).weighted(self._roughness)

    def _reweighted(self, best: Candidate) -> Candidate:
        """Fit again, with each region weighed by how well this candidate predicts it."""
        self._roughness = self._fitter(best.model).roughness(best)
        return best if self._roughness is None else self._fitter(best.model).fit(best)

    @property
    def _usual_width(self) -> float:
        """Of the areas, if all data are averages, which tell nothing of a shorter range; else zero."""
        areal = self._sample.areal
        if len(areal) < len(self._sample.datasets):
            return 0.0
        return float(np.median(np.concatenate([data.areas.widths(self._sample.radius) for data in areal])))

    def _with_barrier(self, best: Candidate) -> Candidate:
        """From here on, models are fitted with any barrier."""
        self._shore = barrier_to_fit(self._observations, best.model, self._wanted)
        if self._shore is None:
            return best
        best = best._replace(model=structures.for_mesh(best.model))
        return self._fitter(best.model).fit(best)

    def _first(self) -> Candidate:
        """One scale, and whether the survey is a section."""
        wanted = self._wanted

        def fitted(ellipse: Anisotropy | None) -> Candidate:
            start = structures.first_model(
                self._sample, self._scaling.scores, 1.0 if wanted.nu == "auto" else wanted.nu, ellipse
            )
            return self._fitter(start).first(start, guess=isinstance(start, MaternShape) and ellipse is None)

        best = fitted(wanted.anisotropy if isinstance(wanted.anisotropy, Anisotropy) else None)
        if wanted.anisotropy in ("auto", True) and (section := self._observations.section):
            stretched = fitted(section)
            stretched = self._fitter(stretched.model).fit(stretched, ellipse=True)
            best = self._better(best, stretched, self._worth_an_ellipse, "anisotropy")
        return best

    def _with_best_transform(self, best: Candidate, *, finds_bound: bool = False) -> tuple[Candidate, list[Proposal]]:
        """Compare the transforms under the present covariance, and fit again if another wins."""
        name, fitter = self._observations.variables[0], self._fitter(best.model).weighted(None)
        if len(self._scaling.options(name)) == 1:
            return best, []
        may_be_bounded = finds_bound and None in self._scaling.options(name)
        if may_be_bounded and is_bounded_by_zero(fitter, best, self._scaling, name):
            self._scaling = replace(self._scaling, bounded=frozenset([name]))
        likeliest, *others = best_transforms(fitter, best, self._scaling, name)
        return self._on_scale_of(likeliest, best), others

    def _on_scale_of(self, proposal: Proposal, best: Candidate) -> Candidate:
        name = self._observations.variables[0]
        self._account[f"transform {name}"] = proposal.reason
        if proposal.transform == self._scaling.chosen[name]:
            return best
        self._scaling = self._scaling.with_transform(name, proposal.transform)
        best = best._replace(model=structures.with_spreads_by_depth(best.model, self._scaling.scores))
        return self._fitter(best.model).fit(best) if self._roughness is None else self._reweighted(best)

    def _with_best_trend(self, best: Candidate) -> Candidate:
        """Terms in the coordinates reach as far as any target, so they have to beat a long range, which fades."""
        plain, fitter = self._trend, replace(self._fitter(best.model), restricted=False)
        is_open = self._wanted.trend == "auto" and self._wanted.mean is None
        if not is_open or not (richer := with_terms_of_place(self._sample, fitter.sample, plain)):
            return best
        self._trend = richer
        other = replace(self._fitter(best.model), restricted=False).fit(best)
        if (gain := other.log_likelihood - fitter.fit(best).log_likelihood) < np.log(len(self._sample)):
            self._trend = plain
            return best
        self._account["trend"] = describe_gain(gain)
        return self._fitter(best.model).fit(other)

    @property
    def _fits_nu(self) -> bool:
        return self._wanted.nu == "auto" and not self._on_mesh and self._observations.is_gaussian

    def _with_best_smoothness(self, best: Candidate) -> Candidate:
        """On a mesh nu is one or two, since a whole number is a single Markov field."""
        if self._wanted.nu != "auto" or self._wanted.barrier is not None:  # a smoother field would blur the shore
            return best
        fitter = self._fitter(best.model)
        other = fitter.fit(best, smoothness=True)
        if self._on_mesh:
            is_smooth = structures.smoothness_of(other.model) >= 2
            other = fitter.fit(other._replace(model=with_nu(other.model, 2.0))) if is_smooth else best
        return other if np.isfinite(other.log_likelihood) else best

    def _with_more_parts(self, best: Candidate) -> Candidate:
        fitter = self._fitter(best.model)
        wanted = 1 if self._wanted.fixed and self._wanted.scales == "auto" else self._wanted.scales
        if wanted != 1:
            other = structures.with_second_scale(fitter, best, smoothness=self._fits_nu)
            best = self._better(best, other, -np.inf if wanted == 2 else 2 * _WORTH_A_PARAMETER, "scales")
        if self._may_have_nugget:
            best = self._better(best, fitter.fit(structures.with_nugget(best)), _WORTH_A_PARAMETER, "nugget")
        return best

    @property
    def _may_have_nugget(self) -> bool:
        """Whether the data could tell one from noise: places are repeated, or the likelihood has no dispersion."""
        sample = self._sample
        if self._on_mesh or self._wanted.fixed or len(sample.variables) > 1:
            return False
        is_rigid = any(isinstance(data.likelihood, Poisson | Binomial) for data in sample.datasets)
        return is_rigid or len(sample.stations[0]) < len(sample)

    @property
    def _worth_an_ellipse(self) -> float:
        """The price of two parameters by the Bayesian information criterion, since a false one does harm."""
        return -np.inf if self._wanted.anisotropy is True else float(np.log(len(self._sample)))

    def _with_ellipse(self, best: Candidate) -> tuple[Candidate, list[Candidate]]:
        """The better of the model with and without one; and the other, if few data leave that in doubt."""
        if self._wanted.anisotropy not in ("auto", True) or structures.ellipse_of(best.model):
            return best, []
        if self._wanted.anisotropy is not True and not self._observations.is_gaussian:
            return best, []
        worth = self._worth_an_ellipse
        other = structures.with_ellipse(
            self._fitter(best.model), best, min(worth, _BY_CHANCE if self._are_few else worth)
        )
        winner = self._better(best, other, worth, "anisotropy")
        is_in_doubt = self._are_few and _BY_CHANCE < other.log_likelihood - best.log_likelihood < 2 * worth
        return winner, [best if winner is other else other] if is_in_doubt else []

    def _polished(self, best: Candidate) -> Candidate:
        """Fit to the end. If that leaves the range of a single field vague, a prior steadies it."""
        fitter = self._fitter(best.model)
        other = fitter.fit(best, wholly=True, smoothness=self._fits_nu, roughly=False)
        best = other if np.isfinite(other.log_likelihood) else best
        fields = [part for part in leaves(best.model) if isinstance(part, MaternShape)]
        self._account.pop("range", None)
        if not best.is_weak or len(fields) > 1:  # parts share one prior, which would draw their ranges together
            return best
        is_single = self._observations.is_gaussian and len(self._sample.variables) == 1 and not self._wanted.fixed
        spread = _PRIOR_STD * float(np.std(np.concatenate([data.values for data in fitter.sample])))
        length = min(_PRIOR_RANGE * fitter.lengths[1] / _LONGEST, float(fields[0].range) / 2)
        penalty = PCPrior(range=(length, _UNLIKELY), std=(spread, _UNLIKELY) if is_single else None)
        other = replace(fitter, penalty=penalty).fit(best, roughly=False)
        self._account["range"] = "the data determine the range only weakly, so a penalized-complexity prior steadies it"
        return other if np.isfinite(other.log_likelihood) else best

    def _better(self, best: Candidate, other: Candidate, worth: float, topic: str) -> Candidate:
        gain = other.log_likelihood - best.log_likelihood
        if gain > worth:
            self._account[topic] = describe_gain(gain)
        return other if gain > worth else best

    def _choice(self, best: Candidate) -> Choice:
        observations, scaling, given = self._observations, self._scaling, self._wanted.model
        names = observations.names
        if given is None:
            best = structures.rescaled(best, names, scaling.units)
        if given is None and not observations.areal and all(data.sigma is None for data in observations.datasets):
            best = structures.with_noise_apart(best, names)
        plain = structures.rescaled(best, names, {name: scaling.spread(name) for name in names})
        chose_nu = self._wanted.nu == "auto" and given is None
        floors, ceilings = zip(*map(scaling.limits, names), strict=True)
        return Choice(
            model=given or (structures.for_mesh(best.model) if self._on_mesh else best.model),
            trend=tuple(self._trend),
            mean=scaling.mean,
            transforms=tuple(scaling.chosen[name] for name in names),
            noise=best.noise,
            likelihoods=best.likelihoods,
            floors=floors,
            ceilings=ceilings,
            plain_model=structures.for_mesh(with_nu(plain.model, 1.0) if chose_nu else plain.model),
            plain_noise=plain.noise,
            neighbours=neighbours_for(observations)
            if given is None and uses_neighbours(observations) and not self._on_mesh
            else None,
            is_spherical=observations.radius is not None,
            is_propagated=self._is_propagated,
            account=tuple(self._account.items()),
        )
