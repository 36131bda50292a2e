"""Likelihood fits to a sample of the data, by which candidate models are compared."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..estimation.parameters import NU_BOUNDS
from ..estimation.penalty import Penalty
from ..estimation.search import Search
from ..estimation.variables import without_needless_noise
from ..fields.prior import Prior
from ..inference.laplace import has_likelihood
from ..inference.propagation import needs_propagation
from ..inference.solution import Solution
from ..models.base import Model, ScaledModel, leaves
from ..models.classical import Nugget
from ..models.spde import MaternShape
from ..observations.data import Data
from ..support.errors import ConvergenceError, IllConditionedError, InputError
from ..support.types import Array
from .observations import Datasets

_WEAK = 0.7  # the standard error of a log range from which it counts as weakly determined: a factor of two
_USUAL_SMOOTHNESS = 0.75  # nu before any data, and the spread of its logarithm: most fields lie between 0.35 and 1.7
_SMOOTHNESS_SPREAD = 0.4
_AROUND = 8  # data whose residuals tell the roughness at one of them
_SMOOTHEST = 2.5  # nu: a smoother model gains next to nothing, and overshoots wildly wherever two data disagree
_VARIANCE_STEP = 10.0  # between the multiples of a given model, within which the noise comes out much the same
_NO_NOISE = 1e-4  # of the field's standard deviation, for data too few to tell their noise


class Candidate(NamedTuple):
    """A model, and for each data set the noise or the likelihood that was fitted with it."""

    model: Model
    noise: tuple[float | None, ...] = ()
    likelihoods: tuple[Mapping[str, float], ...] = ()  # the parameters of each
    log_likelihood: float = -np.inf
    is_weak: bool = False  # whether the data say little about its longest range


class SmoothnessPrior:
    """Draws nu toward the usual, since few data hardly tell it, and too smooth a model does much harm.

    A rough field can pass for noise, and a fit then often ends with none. So the prior also keeps the noise off zero
    where the data do not call for that (Chung, Rabe-Hesketh, Dorie, Gelman and Liu 2013).
    """

    sets_scale = False

    def cost(self, model: Model, noise: Sequence[float] = ()) -> float:
        """Minus the log density of log nu, and of the logarithm of the noise's share."""
        nu = next(part.nu for part in leaves(model) if isinstance(part, MaternShape))
        is_single = not np.ndim(model.variance)
        shares = [sigma / np.sqrt(sigma**2 + model.variance) for sigma in noise if is_single]
        return float(np.log(nu / _USUAL_SMOOTHNESS) ** 2 / _SMOOTHNESS_SPREAD**2 / 2 - np.log(shares).sum() / 2)


@dataclass(frozen=True)
class Fitter:
    """Fits models to one `sample`, with the mesh, the trend and the solver of a `prior` whose own model is ignored."""

    prior: Prior
    sample: Datasets
    lengths: tuple[float, float]  # the bounds of every range
    fixed: Mapping[str, float] = field(default_factory=dict)
    penalty: Penalty | None = None
    restricted: bool = True

    def first(self, model: Model, *, guess: bool) -> Candidate:
        """Fit a model. If `guess`, only its family counts."""
        return self._run(Candidate(model), self.sample, guess_model=guess)

    def fit(
        self,
        start: Candidate,
        *,
        ellipse: bool = False,
        smoothness: bool = False,
        roughly: bool = True,
        wholly: bool = False,
    ) -> Candidate:
        """Fit from another candidate's values. One that cannot be computed has no likelihood.

        The parameters of the data's likelihoods are costly to fit, so they keep their values unless `wholly`.
        """
        sample = self.sample if wholly else with_parameters(self.sample, start.likelihoods)
        fitter = replace(self, penalty=SmoothnessPrior()) if smoothness else self
        try:
            return Fitter._run(fitter, start, sample, ellipse=ellipse, smoothness=smoothness, roughly=roughly)
        except (IllConditionedError, ConvergenceError):
            return start._replace(log_likelihood=-np.inf)

    def with_noise_only(self, model: Model) -> Candidate:
        """The model as it is, with the noise and the parameters of the likelihood that each data set lacks."""
        lacks_noise = [data.sigma is None and data.likelihood is None for data in self.sample]
        is_open = [data.likelihood and None in data.likelihood.parameters.values() for data in self.sample]
        if any(lacks_noise) or any(is_open):
            try:
                return self._run(Candidate(model), self.sample, holds_model=True, roughly=False)
            except InputError:  # the data are too few, or constant. Any other fault shows when they are conditioned on
                if any(is_open):
                    raise
        least = _NO_NOISE * float(np.sqrt(np.mean(model.variance))) if np.isfinite(model.variance).all() else 0.0
        noise = tuple(least if lacks else None for lacks in lacks_noise)
        return Candidate(model, noise, tuple(map(_parameters_of, self.sample)))

    def with_robust_noise(self, model: Model) -> Candidate:
        """The same, but the noise does not have to make up for a variance of the model that the data reject.

        It is fitted under multiples of the model, for as long as each step pays the information criterion's price.
        """
        best, price = self.with_noise_only(model), np.log(sum(map(len, self.sample)))
        if not any(best.noise) or not all(isinstance(part, ScaledModel | Nugget) for part in leaves(model)):
            return best
        for factor in (_VARIANCE_STEP, 1 / _VARIANCE_STEP):
            while True:
                other = self.with_noise_only(best.model.mapped(partial(_with_variance_times, factor)))
                if not other.log_likelihood > best.log_likelihood + price:
                    break
                best = other
        return best._replace(model=model)

    def _run(self, start: Candidate, given: Datasets, *, roughly: bool = True, **options: bool) -> Candidate:
        """`options` are those of `Search`."""
        parts = [] if options.get("holds_model") else list(leaves(start.model))
        names = [
            part.length_name + (f"[{index}]" if len(parts) > 1 else "")
            for index, part in enumerate(parts)
            if isinstance(part, ScaledModel)
        ]
        bounds = {name: self.lengths for name in names if name not in self.fixed}
        restricted = self.restricted and (needs_propagation(given) or not has_likelihood(given))
        steps = without_needless_noise(start.model, [given])
        bounds |= {"nu": (NU_BOUNDS[0], _SMOOTHEST)} if options.get("smoothness") else {}
        guess = options.pop("guess_model", False)
        prior = self.prior.with_model(start.model)
        search = Search(prior, None, steps, guess, self.fixed, bounds, restricted, self.penalty, **options)
        known = [sigma for sigma in start.noise if sigma]
        unknown = [index for index, sigma in enumerate(start.noise) if sigma]
        labels = ["sigma"] if len(known) == 1 else [f"sigma[{index}]" for index in unknown]
        parameters, best = search.maximize(dict(zip(labels, known, strict=True)) or None, roughly=roughly)

        errors = dict(zip(parameters.all, np.sqrt(best.covariance.diagonal()), strict=True))
        longest = max(set(bounds) - {"nu"}, key=best.values.__getitem__, default=None)
        fitted = parameters.data(steps[0], best.values)
        needless = [0.0 if old.sigma is None and old.likelihood is None else None for old in given]
        noise = [best.values.get(parameters.sigmas.get(index, ""), none) for index, none in enumerate(needless)]
        return Candidate(
            parameters.model(best.values),
            tuple(noise),
            tuple(map(_parameters_of, fitted)),
            best.log_likelihood,
            longest is not None and (longest in best.at_bound or errors[longest] > _WEAK),
        )

    def solutions(self, candidate: Candidate, versions: Sequence[Datasets]) -> list[Solution]:
        """Condition on several versions of the sample. Those that differ in their values alone share a factor."""
        problem = self.prior.with_model(candidate.model).problem
        return [each.solution for each in problem.given_each(with_noise(each, candidate.noise) for each in versions)]

    def weighted(self, roughness: Array | None) -> "Fitter":
        """The same, with the likelihood of each datum weighed down by the `roughness` around it."""
        prior = self.prior
        return replace(self, prior=prior.with_model(prior.model, replace(prior.options, roughness=roughness)))

    def roughness(self, candidate: Candidate) -> Array | None:
        """The mean size of the leave-one-out residuals around each datum, where neighbours are used.

        Squared errors let the roughest few regions rule a fit. Divided by this, they count as absolute errors do.
        """
        if self.prior.options.neighbours is None or has_likelihood(self.sample):
            return None
        found = self.weighted(None).solutions(candidate, [self.sample])[0].left_out()
        assert found is not None
        sizes = np.abs(found[0]) / np.sqrt(found[1])
        points = np.vstack([candidate.model.nearness(data.sites, self.prior.mesh.radius) for data in self.sample])
        around = sizes[cKDTree(points).query(points, _AROUND)[1]].sum(axis=1) + np.median(sizes)
        return around / np.exp(np.mean(np.log(around))) if around.all() else None

    def profile(self, candidate: Candidate) -> float:
        """The restricted log likelihood of Gaussian data, with all variances scaled by their best common factor."""
        return self.solutions(candidate, [self.sample])[0].evidence(restricted=True).profiled


def _with_variance_times(factor: float, part: Model) -> Model:
    return part.replace(variance=factor * part.variance)


def with_noise(datasets: Datasets, noise: Sequence[float | None]) -> Datasets:
    """Each data set with its fitted sigma, if it has one."""
    return tuple(
        data if sigma is None else data.replace(sigma=sigma) for data, sigma in zip(datasets, noise, strict=True)
    )


def with_parameters(datasets: Datasets, parameters: Sequence[Mapping[str, float]]) -> Datasets:
    """Each data set with these parameters in its likelihood, if it has one."""
    pairs = zip(datasets, parameters, strict=True)
    return tuple(data.with_likelihood(data.likelihood and data.likelihood.replace(**values)) for data, values in pairs)


def _parameters_of(data: Data) -> dict[str, float]:
    return {} if data.likelihood is None else {name: data.likelihood.known(name) for name in data.likelihood.parameters}


def describe_gain(gain: float) -> str:
    """The reason for a choice."""
    return f"the log likelihood gains {gain:.1f}" if gain < 100 else f"the log likelihood gains {gain:,.0f}"
